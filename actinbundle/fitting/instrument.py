"""What a user says of the instrument: where its zero lies, and how well each input is known."""

import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.nuisance import Nuisance
from actinbundle.fitting.engine.unknowns import FreeParameters
from actinbundle.fitting.records.noise import white_variance
from actinbundle.fitting.records.recordings import Imperfections
from actinbundle.traces.trace import Trace, in_units
from theory.core.checks import real
from theory.core.errors import InputError
from theory.core.quantities import bare, convert
from theory.core.types import Json, Quantity
from theory.filament.weights import SEED
from theory.model.keys import values_of
from theory.model.laboratory import KEY_KINDS
from theory.model.parameters import Model, load_of

_FIRST_SHARE = 1 / 2000
"""With `zero="start"`, the zero comes from this share of the samples, or from the first one."""
_LARGEST_ERROR = 0.3
"""Relative. The fit follows a stated error to first order only."""
_FREE_ZERO = 10
"""An error of the zero of this many times a trace's range leaves only its shape to count."""
Lengths = list[tuple[np.ndarray, np.ndarray]]
"""The times and the lengths of each trace."""


class Instrument(NamedTuple):
    """What the user knows of the instrument, as given."""

    zero_error: Quantity | None
    drift: Quantity | None
    filter: Quantity | None


def _first_samples(values: np.ndarray) -> int:
    return max(int(len(values) * _FIRST_SHARE), 1)


def from_first_samples(
    known: Model, lengths: Lengths, imperfections: Imperfections
) -> tuple[Lengths, Imperfections]:
    """The lengths and the error of their zero, if that was read from the first samples.

    Those are noisy. And the wall is not at its zero then, but anywhere that the trap and the seeds allow.
    """
    from scipy.stats import truncnorm

    width = load_of(known).thermal_width
    wall = truncnorm((SEED - 1 - known.rest_length) / width, math.inf, scale=width)
    noise = max(
        white_variance(np.arange(len(length)), length).mean() / _first_samples(length)
        for _, length in lengths
    )
    error = math.sqrt(imperfections.zero**2 + max(noise, wall.var()))
    return [(time, length + wall.mean()) for time, length in lengths], imperfections._replace(zero=error)


def with_free_zero(lengths: Lengths, imperfections: Imperfections) -> Imperfections:
    """The imperfections if the first samples say nothing of where the seeds are."""
    return imperfections._replace(
        zero=_FREE_ZERO * max(np.ptp(length) for _, length in lengths), free_zero=True
    )


def _origin(trace: Trace, model: Model, zero: Quantity) -> float:
    if isinstance(zero, str) and zero == "start":
        return float(in_units(trace, model.units)[1][: _first_samples(trace.value)].mean())
    if not math.isfinite(origin := model.units.reduce("zero", zero, trace.kind)):
        raise InputError(f"zero must be a finite quantity or 'start', not {zero!r}.")
    return origin


def lengths_of(trace: Trace, model: Model, zero: Quantity, flip: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times of a trace, and the wall's distances from where the load vanishes."""
    time, value = in_units(trace, model.units)
    if np.ptp(value) == 0:
        raise InputError(
            f"{trace.name} is constant. Check that the right column was read (--position-column)."
        )
    if trace.kind == "force" and (model.changes or not load_of(model).confines):
        raise InputError("A force gives the wall's position only in one fixed trap. Fit a position instead.")
    scale = (-1 if flip else 1) / (model.stiffness if trace.kind == "force" else 1)
    return time, (value - _origin(trace, model, zero)) * scale


def _percent(name: str, value: Quantity) -> float | None:
    """The fraction that "10%" stands for, or None if `value` is not written so."""
    if isinstance(value, str) and value.strip().endswith("%"):
        number = bare(value.strip()[:-1])
        return real(name, value if number is None else number, zero=True) / 100
    return None


def _zero_error(model: Model, trace: Trace, zero: Quantity, value: Quantity) -> float:
    if (share := _percent("zero_error", value)) is None:
        error = real("zero_error", model.units.reduce("zero_error", value, trace.kind), zero=True)
    elif not (error := share * abs(_origin(trace, model, zero))) and share:
        raise InputError(
            "A percentage of a zero of 0 is nothing. Give --zero-error as a quantity, such as '20 nm'."
        )
    return error / (model.stiffness if trace.kind == "force" else 1)


def imperfections_of(model: Model, trace: Trace, zero: Quantity, given: Instrument) -> Imperfections:
    """What was given of the instrument, in reduced units."""

    def reduced(name: str, value: Quantity | None, kind: str) -> float:
        return 0.0 if value is None else real(name, model.units.reduce(name, value, kind), zero=True)

    return Imperfections(
        zero=0.0 if given.zero_error is None else _zero_error(model, trace, zero, given.zero_error),
        drift=reduced("drift", given.drift, "velocity"),
        response=reduced("filter", given.filter, "time"),
    )


def _require_present(free: FreeParameters, key: str) -> None:
    model = free.model
    in_trap = bool(values_of(model, "trap"))
    flag = f"--{key.replace('_', '-')}-error"
    if key == "trap" and not in_trap:
        raise InputError("A constant force has no stiffness. Give --force-error in place of --trap-error.")
    if key in free.names:
        raise InputError(f"The {key.replace('_', ' ')} is what is being inferred. Leave out {flag}.")
    has = {"persistence": not model.rigid, "rest_length": in_trap}
    if not has.get(key, any(values_of(model, key))):
        raise InputError(f"The model has no {key.replace('_', ' ')} that could be off. Leave out {flag}.")


def _nuisance(free: FreeParameters, keys: Json, key: str, error: Quantity) -> Nuisance:
    name = f"{key}_error"
    value = next(filter(None, values_of(free.model, key)), 0.0)
    if (share := _percent(name, error)) is not None:
        size = share * abs(value)
    elif key == "density" and "concentration" in keys and bare(error) is None:
        size = value * convert(name, error, "uM") / convert("concentration", keys["concentration"], "uM")
    else:
        size = free.model.units.reduce(name, error, KEY_KINDS.get(key, ""))
    size = real(name, size, zero=True)
    if key == "rest_length":
        if share and not size:
            raise InputError(
                "A percentage of a rest length of 0 is nothing. Give a quantity, such as '20 nm'."
            )
        return Nuisance(key, value, size)
    if (share := size / value if share is None else share) > _LARGEST_ERROR:
        raise InputError(
            f"{name} is {share:.0%} of the value, and the fit follows errors up to {_LARGEST_ERROR:.0%}. "
            "A bare number is in reduced units; write a relative error as '10%'."
        )
    return Nuisance(key, value, share)


def nuisances_of(free: FreeParameters, keys: Json, errors: dict[str, Quantity | None]) -> list[Nuisance]:
    """The stated `errors` of the model's `keys`, both as the user gave them."""
    nuisances = []
    for key, error in errors.items():
        if error is not None:
            _require_present(free, key)
            nuisances.append(_nuisance(free, keys, key, error))
    return [nuisance for nuisance in nuisances if nuisance.error]
