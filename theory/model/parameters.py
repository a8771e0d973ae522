"""The model: one immutable, validated description that every solver takes."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from theory import laws
from theory.core.checks import keyword, real, whole
from theory.core.console import legible
from theory.core.errors import InputError, InputWarning
from theory.core.types import Json, Quantity
from theory.core.units import Monomers, Units, with_unit
from theory.model.changes import Change, change_to_dict, checked_changes, read_changes, time_of
from theory.model.hydrolysis import RATE_KEYS, Ageing, Hydrolysis, in_reduced_units, preset
from theory.model.laboratory import KEY_KINDS, laboratory_keys
from theory.model.loads import Clamp, Load, Spring
from theory.model.ranges import reduced, within_range
from theory.model.switching import SWITCHING_DEFAULTS, checked_switching

ACTIN = Units()
MAX_FILAMENTS = 10_000
MAX_GRID = 2**16
_LISTED_CHANGES = 3
"""The line that describes a model spells out no more changes than these."""
_SYMBOLS = {"density": "ρ", "force": "F", "trap": "κ_T", "rest_length": "L₀", "persistence": "ℓ_p"}
_KEYS_OF_FIELDS = {
    "density": ("concentration", "growth_speed"),
    "load": ("trap", "rest_length", "force"),
    "persistence_length": ("persistence",),
    "hydrolysis": RATE_KEYS,
    "changes": ("change",),
}
"""The keys with units that each field of a model holds, where those are not the field's own name."""


@dataclass(frozen=True)
class Trap:
    """An optical trap: the load is κ_T (L − L₀).

    Parameters
    ----------
    stiffness
        κ_T, in kT/d² or with a unit.
    rest_length
        L₀, where the wall rests without filaments, in d or with a unit. The paper has 0. A negative one
        presses the wall on the seeds.

    Examples
    --------
    >>> ab.Model(1, 2.5, ab.Trap(0.1, rest_length="27 nm")).rest_length
    10.0
    """

    stiffness: Quantity
    rest_length: Quantity = 0.0


@dataclass(frozen=True)
class ConstantForce:
    """A constant load F on the wall.

    Parameters
    ----------
    force
        F, in kT/d or with a unit.

    Examples
    --------
    >>> round(ab.Model(1, 2.5, ab.ConstantForce("1 pN")).force, 3)
    0.652
    """

    force: Quantity


def _require_no_override(load: Trap | ConstantForce) -> None:
    """Refuse a subclass that states a potential of its own, since only the load's numbers are read."""
    questions = {name for name in vars(Load) if not name.startswith("_")}
    numbers = {field.name for field in dataclasses.fields(Trap if isinstance(load, Trap) else ConstantForce)}
    ignored = [
        name
        for name in sorted(questions | numbers)
        if hasattr(type(load), name) and (name not in numbers or callable(getattr(type(load), name)))
    ]
    if ignored:
        raise InputError(
            f"{type(load).__name__} defines {' and '.join(ignored)}, which no solver would use: they read a "
            f"load's {' and '.join(sorted(numbers))} alone. Remove or rename that, and give those numbers."
        )


def _reduced_load(load: Trap | ConstantForce | None, units: Units) -> Trap | ConstantForce:
    if isinstance(load, Trap | ConstantForce):
        _require_no_override(load)
    if isinstance(load, Trap):
        return Trap(reduced("trap", load.stiffness, units), reduced("rest_length", load.rest_length, units))
    if isinstance(load, ConstantForce):
        return ConstantForce(reduced("force", load.force, units))
    raise InputError(f"load must be Trap(stiffness) or ConstantForce(force), not {load!r}.")


def _reduced_density(density: float | Monomers | None, speed: Quantity | None, units: Units) -> float:
    if (density is None) == (speed is None):
        raise InputError("A model needs either a density or a growth speed. Give one of the two.")
    if speed is not None:
        return 1 + real("growth speed", units.reduce("growth speed", speed, "velocity"), zero=True)
    if isinstance(density, Monomers):
        return density.density(units)
    return units.reduce("density", cast(float, density), "")


def _load_keys(load: Trap | ConstantForce | None) -> Json:
    if isinstance(load, Trap):
        return {"trap": load.stiffness, "rest_length": load.rest_length}
    return {"force": load.force} if load else {}


@dataclass(frozen=True, init=False)
class Model:
    """A bundle of growing filaments, and the load that it pushes.

    Bare numbers are reduced units, in which d = k_BT = W₀ = 1. Text such as "14.5 um" and pint quantities are
    converted with `units`.

    Parameters
    ----------
    filaments
        N_f.
    density
        ρ, the rate at which a free tip gains monomers over the rate at which it loses them; or `Monomers`.
    load
        A `Trap` or a `ConstantForce`.
    persistence_length
        ℓ_p, in d; `math.inf` is rigid.
    epsilon
        ε = W₀ d²/D, the time the wall takes to diffuse over one monomer. 0 is the fast wall.
    grid
        M, the wall's positions per monomer. None lets each solver choose and report it.
    arrangement
        "staggered" or "unstaggered" seeds.
    force_law
        "full", the paper's; "elastica", exact at strong bending; or "weak", with sizes capped at z*.
    units
        The scales of the reduced units.
    load_split
        θ, from 0 to 1: the share of the load's effect that slows growth. The rest speeds shrinking.
    hydrolysis
        A `Hydrolysis`, or "actin". Default: none, as in the paper.
    changes
        Each `Change` sets the density or the load anew from its time on.
    growth_speed
        ρ − 1, the speed of a free tip, in d W₀ or with a unit. It replaces the density.
    catastrophe_time, stalled_catastrophe_time
        The mean time for which a free tip grows before it starts to shrink, and that of a stalled tip, in
        1/W₀ or with a unit. Between the two it is linear in the speed. Default: no catastrophes; and the two
        times are equal.
    catastrophe_steps
        The number of equal steps that lead to a catastrophe.
    shrink_rate, rescue_rate
        The rates at which a shrinking tip loses monomers and is rescued, in W₀ or with a unit. The first may
        also be a speed.
    capping_rate, uncapping_rate
        The rates at which a tip is capped and freed again. A capped tip neither grows nor shrinks.

    Examples
    --------
    >>> model = ab.Model(8, 2.5, ab.Trap("0.1 pN/nm"))
    >>> round(model.stiffness, 4), model.replace(filaments=4).filaments
    (0.1761, 4)
    """

    filaments: int
    density: float
    load: Trap | ConstantForce
    persistence_length: float
    epsilon: float
    grid: int | None
    arrangement: str
    force_law: str
    units: Units
    load_split: float
    hydrolysis: Hydrolysis | None
    changes: tuple[Change, ...]
    catastrophe_time: float | None
    stalled_catastrophe_time: float | None
    catastrophe_steps: int
    shrink_rate: float | None
    rescue_rate: float
    capping_rate: float | None
    uncapping_rate: float
    _laboratory: ClassVar[Json] = {}
    """The keys that were given with a unit. Each model sets its own, and they do not count for equality."""

    def __init__(
        self,
        filaments: int,
        density: float | Monomers | None = None,
        load: Trap | ConstantForce | None = None,
        *,
        persistence_length: Quantity = 5370.0,
        epsilon: float = 0.0,
        grid: int | None = None,
        arrangement: str = "staggered",
        force_law: str = "full",
        units: Units = ACTIN,
        load_split: float = 1.0,
        hydrolysis: Hydrolysis | str | None = None,
        changes: Sequence[Change] = (),
        growth_speed: Quantity | None = None,
        catastrophe_time: Quantity | None = None,
        stalled_catastrophe_time: Quantity | None = None,
        catastrophe_steps: int = 1,
        shrink_rate: Quantity | None = None,
        rescue_rate: Quantity = 0.0,
        capping_rate: Quantity | None = None,
        uncapping_rate: Quantity = 0.0,
    ) -> None:
        if not isinstance(units, Units):
            raise InputError(f"units must be a Units object, not {units!r}.")
        reduced_load = _reduced_load(load, units)
        rates = preset(hydrolysis)
        steps = read_changes(changes)
        rho = _reduced_density(density, growth_speed, units)
        if rates and growth_speed is not None:
            raise InputError(
                "With hydrolysis the growth speed does not fix the density, since old tips come off at other "
                "rates. Give --density or --concentration."
            )
        switching = {
            "catastrophe_time": catastrophe_time,
            "stalled_catastrophe_time": stalled_catastrophe_time,
            "catastrophe_steps": catastrophe_steps,
            "shrink_rate": shrink_rate,
            "rescue_rate": rescue_rate,
            "capping_rate": capping_rate,
            "uncapping_rate": uncapping_rate,
        }
        persistence = units.reduce("persistence length", persistence_length, "length")
        persistence = real("persistence length", persistence, infinite=True)
        wall = real("epsilon", units.reduce("epsilon", epsilon, ""), zero=True)
        values = {
            "filaments": whole("filaments", filaments, high=MAX_FILAMENTS),
            "density": within_range("density", real("density", rho)),
            "load": reduced_load,
            "persistence_length": within_range("persistence length", persistence),
            "epsilon": within_range("epsilon", wall),
            "grid": None if grid is None else whole("grid", grid, high=MAX_GRID),
            "arrangement": keyword("arrangement", arrangement, ("staggered", "unstaggered")),
            "force_law": keyword("force law", force_law, laws.names()),
            "units": units,
            "load_split": real("load split", units.reduce("load split", load_split, ""), zero=True),
            "hydrolysis": in_reduced_units(rates, units),
            "changes": checked_changes(steps, getattr(density, "on_rate", None), units),
            **checked_switching(switching, rho, units),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        self._check_together()
        given = (
            _load_keys(load) | {"persistence": persistence_length, "growth_speed": growth_speed} | switching
        )
        given |= vars(density) if isinstance(density, Monomers) else {}
        given |= vars(rates) if rates else {}
        self._remember(laboratory_keys(given, list(map(change_to_dict, steps))))

    def _remember(self, keys: Json) -> None:
        object.__setattr__(self, "_laboratory", keys)

    def _check_together(self) -> None:
        loads_after(self)
        if self.load_split > 1:
            raise InputError(f"load split must be from 0 to 1, not {self.load_split:g}.")
        if self.catastrophe_time or self.capping_rate:
            self._check_switching()
        if self.epsilon and not self.paper_kinetics:
            raise InputError(
                "A load split and hydrolysis are defined for the fast wall only: the split is of a rate "
                "that is averaged over the wall, and the explicit sampler holds no subunits. Use --epsilon "
                "0, which is close to any experiment."
            )
        if self.grid is not None and self.grid % self._grid_unit:
            raise InputError(
                f"grid {self.grid} does not hold {self.filaments} staggered seeds. "
                f"Use a multiple of {self._grid_unit}, or leave the grid out."
            )

    def _check_switching(self) -> None:
        switching = "Catastrophes are" if self.catastrophe_time else "Capping is"
        for present, other, remedy in (
            (self.hydrolysis, "hydrolysis", "--hydrolysis none"),
            (self.load_split < 1, "a load split", "--load-split 1"),
            (self.epsilon, "an explicit wall", "--epsilon 0"),
        ):
            if present:
                raise InputError(f"{switching} not defined together with {other}. Use {remedy}.")

    def replace(self, **changes: Any) -> "Model":
        """A copy with some parameters changed. The others keep their reduced values.

        That holds for new `units` too, so a trap that was given as "0.1 pN/nm" is then no longer 0.1 pN/nm,
        and a warning says so. To keep the laboratory values, give them again, or build a new `Model`.

        Examples
        --------
        >>> warm = ab.Units(temperature="37 degC")
        >>> model = ab.Model(8, 2.5, ab.Trap("0.1 pN/nm")).replace(units=warm, load=ab.Trap("0.1 pN/nm"))
        >>> round(model.stiffness * warm.scale("stiffness"), 6)
        0.1
        """
        if "growth_speed" in changes:
            changes.setdefault("density", None)
        other = dataclasses.replace(self, **changes)
        replaced = {key for field in changes for key in _KEYS_OF_FIELDS.get(field, (field,))}
        if "on_rate" in other._laboratory and "on_rate" in self._laboratory:
            replaced.add("change")  # their concentrations were converted with the former on rate
        kept = {key: value for key, value in self._laboratory.items() if key not in replaced}
        if other.units == self.units:
            other._remember(kept | other._laboratory)
        elif names := [key for key in kept if key != "on_rate"]:
            warnings.warn(
                f"Model.replace keeps the reduced values of {', '.join(names)}, which in the new units are "
                "not the laboratory values that were given. To convert them, give them again, as in "
                "model.replace(units=units, load=Trap('0.1 pN/nm')), or build a new Model with these units.",
                InputWarning,
                stacklevel=2,
            )
        return other

    @property
    def rigid(self) -> bool:
        return math.isinf(self.persistence_length)

    @property
    def paper_kinetics(self) -> bool:
        """Whether the rates are the paper's: tips of one state, and an off rate that ignores the load."""
        return self.load_split == 1 and not (self.hydrolysis or self.catastrophe_time or self.capping_rate)

    @property
    def ageing(self) -> Ageing:
        """The rates of hydrolysis; without it, ones that change nothing."""
        return (
            Ageing(*dataclasses.astuple(self.hydrolysis))
            if self.hydrolysis
            else Ageing(0.0, 0.0, 0.0, 1.0, 1.0)
        )

    @property
    def stiffness(self) -> float:
        """κ_T, or 0 under a constant load."""
        return cast(float, self.load.stiffness) if isinstance(self.load, Trap) else 0.0

    @property
    def rest_length(self) -> float:
        """L₀, or 0 under a constant load."""
        return cast(float, self.load.rest_length) if isinstance(self.load, Trap) else 0.0

    @property
    def force(self) -> float:
        """The constant load F, or 0 in a trap."""
        return cast(float, self.load.force) if isinstance(self.load, ConstantForce) else 0.0

    @property
    def seeds(self) -> np.ndarray:
        """The seeds' offsets h_n, in d, as in the paper's eq. (3). Filament n has the gap L − h_n."""
        if self.arrangement == "unstaggered":
            return np.zeros(self.filaments)
        return (np.arange(self.filaments) + 0.5) / self.filaments - 0.5

    @property
    def _grid_unit(self) -> int:
        if self.arrangement == "unstaggered":
            return 1
        return self.filaments if self.filaments % 2 else 2 * self.filaments

    def __str__(self) -> str:
        return legible(describe(self))


def describe(model: Model, load: bool = True, lab: bool = False) -> str:
    """The model in one line of symbols, in reduced or in laboratory units."""

    def shown(value: float, kind: str, digits: int = 6) -> str:
        return with_unit(value, kind, model.units, digits) if lab else f"{value:.{digits}g}"

    def stated(values: Json) -> str:
        named = {key: value for key, value in values.items() if key in _SYMBOLS}
        return ", ".join(
            f"{_SYMBOLS[key]} = {shown(value, KEY_KINDS.get(key, ''))}" for key, value in named.items()
        )

    parts = [f"N_f = {model.filaments} ({model.arrangement})", stated({"density": model.density})]
    if load:
        parts.append(stated(load_of(model).keys))
    bending = stated({"persistence": model.persistence_length})
    parts.append("rigid" if model.rigid else f"{bending}, {model.force_law} law")
    parts.append(f"ε = {model.epsilon:g}" if model.load_split == 1 else f"θ = {model.load_split:g}")
    if model.hydrolysis:
        parts.append(f"hydrolysis ({', '.join(shown(rate, 'rate', 3) for rate in model.ageing)})")
    if model.catastrophe_time and model.shrink_rate:
        parts.append(f"catastrophe after {shown(model.catastrophe_time, 'time', 3)}")
        if model.stalled_catastrophe_time:
            parts[-1] += f" ({shown(model.stalled_catastrophe_time, 'time', 3)} stalled)"
        if model.catastrophe_steps > 1:
            parts[-1] += f" in {model.catastrophe_steps} steps"
        parts.append(f"shrinking at {shown(model.shrink_rate, 'velocity', 3)}")
        parts.append(f"rescue at {shown(model.rescue_rate, 'rate', 3)}" if model.rescue_rate else "no rescue")
    if model.capping_rate:
        parts.append(f"capping at {shown(model.capping_rate, 'rate', 3)}")
        parts.append(f"uncapping at {shown(model.uncapping_rate, 'rate', 3)}")
    times = [shown(time_of(change), "time") for change in model.changes]
    if len(times) > _LISTED_CHANGES:
        changes = [f"{len(times):,} changes from t = {times[0]} to {times[-1]}"]
    else:
        settings = (stated(change_to_dict(change)) for change in model.changes)
        changes = [f"{setting} from t = {time}" for setting, time in zip(settings, times, strict=True)]
    return "; ".join([", ".join(parts), *changes])


def switching_keys(model: Model) -> Json:
    """Those keys of tips that switch which the model sets."""
    values = {key: getattr(model, key) for key in SWITCHING_DEFAULTS}
    return {key: value for key, value in values.items() if value != SWITCHING_DEFAULTS[key]}


def loads_after(model: Model) -> list[Trap | ConstantForce]:
    """The load after each change. A trap keeps the last rest length that was given."""
    load = model.load
    rest: Quantity = model.rest_length
    loads = []
    for change in model.changes:
        rest = rest if change.rest_length is None else change.rest_length
        if change.force is not None:
            load = ConstantForce(change.force)
        elif change.trap is not None:
            load = Trap(change.trap, rest)
        elif isinstance(load, Trap):
            load = Trap(load.stiffness, rest)
        elif change.rest_length is not None:
            raise InputError(
                f"The change at t = {change.at:g} sets a rest length under a constant force, which has none. "
                "Give it a trap too."
            )
        loads.append(load)
    return loads


def load_of(model: Model) -> Load:
    """The model's load, as the solvers question it."""
    return Spring(model.stiffness, model.rest_length) if isinstance(model.load, Trap) else Clamp(model.force)


def law_of(model: Model) -> laws.BendingLaw:
    """The model's force law. Solvers take every scale of bending from it, and none from the model."""
    return laws.load(model.force_law, model.persistence_length)


def free_push(model: Model) -> float:
    """The force N_f ln ρ that growth exerts with the paper's kinetics, or 0 if the filaments do not grow."""
    return model.filaments * math.log(max(model.density, 1))
