"""Changes of a model in time: as a user writes them, and checked in reduced units."""

import dataclasses
import itertools
from dataclasses import dataclass

from theory.core.checks import is_list, real
from theory.core.errors import InputError
from theory.core.quantities import convert
from theory.core.types import Json, Quantity
from theory.core.units import TIME_ROUNDING, Monomers, Units
from theory.model.ranges import reduced

MAX_CHANGES = 10_000
_EXAMPLE = '"300 s: density=0"'


@dataclass(frozen=True)
class Change:
    """New values for the solution or the load, which hold from a time on. The rest stays as it was.

    Parameters
    ----------
    at
        The time, in 1/W₀ or with a unit.
    density, concentration
        One of the two; 0 is a washout. Any other concentration needs a model that was given `Monomers`.
    force
        A constant load, in place of any trap.
    trap
        A trap's stiffness, in place of any constant load.
    rest_length
        Where that trap holds the wall without filaments.

    Examples
    --------
    >>> washout = ab.Change(at="300 s", density=0)
    >>> ab.Model(1, 2.5, ab.ConstantForce(0), changes=[washout]).changes[0].at
    420.0
    """

    at: Quantity
    _: dataclasses.KW_ONLY
    density: Quantity | None = None
    concentration: Quantity | None = None
    force: Quantity | None = None
    trap: Quantity | None = None
    rest_length: Quantity | None = None


SETTINGS = tuple(field.name for field in dataclasses.fields(Change) if field.name != "at")


def change_to_dict(change: Change) -> Json:
    """The time and the settings that the change makes."""
    return {name: value for name, value in vars(change).items() if value is not None}


def _split(text: str) -> list[tuple[str, str]]:
    """The names and values in text such as "300 s: density=0, force=1 pN"."""
    time, colon, settings = text.rpartition(":")
    pairs = [setting.partition("=") for setting in settings.split(",")]
    if not (colon and time.strip() and all(equals and value.strip() for _, equals, value in pairs)):
        raise InputError(
            f"Cannot read the change {text!r}. Write a time, a colon and settings split by commas, as in "
            f"{_EXAMPLE}."
        )
    return [("at", time.strip()), *((name, value.strip()) for name, _, value in pairs)]


def _as_change(entry: object) -> Change:
    """A change from the text of a flag, or from a table of a model file."""
    if isinstance(entry, Change):
        return entry
    if not isinstance(entry, str | dict):
        raise InputError(f"A change must be a Change, or text such as {_EXAMPLE}, not {entry!r}.")
    values: Json = {}
    for written, value in _split(entry) if isinstance(entry, str) else entry.items():
        name = str(written).strip().lower().replace("-", "_")
        if name not in ("at", *SETTINGS):
            raise InputError(f"{name!r} cannot change in time. A change sets {', '.join(SETTINGS)}.")
        if name in values:
            raise InputError(f"One change gives {name} twice. Keep one.")
        values[name] = value
    if "at" not in values:
        raise InputError('A change needs its time, as in at = "300 s".')
    return Change(**values)


def _density_of(concentration: Quantity, on_rate: Quantity | None, units: Units) -> float:
    if not real("concentration", convert("concentration", concentration, "uM"), zero=True):
        return 0.0
    if on_rate is None:
        raise InputError(
            "A new concentration needs the on rate. Give the model --concentration and --on-rate, or change "
            "the density instead."
        )
    return Monomers(concentration, on_rate).density(units)


def _reduced(change: Change, on_rate: Quantity | None, units: Units) -> Change:
    at = real("the time of a change", units.reduce("the time of a change", change.at, "time"), zero=True)
    given = {name: value for name, value in change_to_dict(change).items() if name != "at"}
    if not given:
        raise InputError(f"The change at t = {at:g} sets nothing. Give one of {', '.join(SETTINGS)}.")
    for one, other in (("density", "concentration"), ("force", "trap"), ("force", "rest_length")):
        if one in given and other in given:
            raise InputError(f"The change at t = {at:g} gives both {one} and {other}. Keep one of them.")
    if "concentration" in given:
        given["density"] = _density_of(given.pop("concentration"), on_rate, units)
    return Change(
        at, **{name: reduced(name, value, units, name == "density") for name, value in given.items()}
    )


def read_changes(entries: object) -> list[Change]:
    """The changes as they were given, from one or a list of `Change`, text or tables."""
    if isinstance(entries, str | dict | Change):
        entries = [entries]
    if not is_list(entries):
        raise InputError(f"changes must be a list of Change, not {entries!r}.")
    if len(entries) > MAX_CHANGES:
        raise InputError(f"{len(entries):,} changes are over the limit of {MAX_CHANGES:,}. Use fewer steps.")
    return list(map(_as_change, entries))


def checked_changes(given: list[Change], on_rate: Quantity | None, units: Units) -> tuple[Change, ...]:
    """The changes in reduced units and in order of time, each with a density in place of a concentration."""
    changes = sorted((_reduced(change, on_rate, units) for change in given), key=time_of)
    for earlier, later in itertools.pairwise(map(time_of, changes)):
        if later - earlier <= TIME_ROUNDING * later:
            raise InputError(
                f"Two changes are at the same time, t = {later:g} ({later * units.scale('time'):g} s). Put "
                "their settings in one change."
            )
    return tuple(changes)


def time_of(change: Change) -> float:
    """The time of a change that has been checked."""
    return real("the time of a change", change.at, zero=True)
