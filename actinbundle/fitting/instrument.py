"""What a user says of the instrument: where its zero lies, and how well each input is known."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm

from actinbundle.fitting.evidence import Doubts
from actinbundle.fitting.joint.search import Blurs
from actinbundle.fitting.joint.unknowns import Freed
from actinbundle.fitting.record import white_variance
from actinbundle.traces.trace import Trace, in_units
from theory.core.checks import real
from theory.core.errors import InputError
from theory.core.quantities import bare, convert
from theory.core.types import Json, Quantity
from theory.filament.weights import SEED
from theory.model.keys import model_from_dict, model_to_dict, overlay
from theory.model.parameters import Model, load_of

_FIRST_SHARE = 1 / 2000
"""With `zero="start"`, the zero comes from this share of the samples, or from the first one."""
_LARGEST_DOUBT = 0.3
"""Relative. The fit follows the stiffness and the density to first order only."""
Lengths = list[tuple[np.ndarray, np.ndarray]]
"""The times and the lengths of each trace."""


class Instrument(NamedTuple):
    """What the user knows of the instrument, as given."""

    trap_error: Quantity | None
    density_error: Quantity | None
    zero_error: Quantity | None
    drift: Quantity | None
    filter: Quantity | None


def _first_samples(values: np.ndarray) -> int:
    return max(int(len(values) * _FIRST_SHARE), 1)


def from_first_samples(known: Model, lengths: Lengths, doubts: Doubts) -> tuple[Lengths, Doubts]:
    """The lengths and the error of their zero, if that was read from the first samples.

    Those are noisy. And the wall is not at its zero then, but anywhere that the trap and the seeds allow.
    """
    width = load_of(known).thermal_width
    wall = truncnorm((SEED - 1 - known.rest_length) / width, math.inf, scale=width)
    noise = max(white_variance(length).mean() / _first_samples(length) for _, length in lengths)
    error = math.sqrt(doubts.zero**2 + max(noise, wall.var()))
    return [(time, length + wall.mean()) for time, length in lengths], doubts._replace(zero=error)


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


def _relative(name: str, value: Quantity, reduce: Callable[[Quantity], float], stated: float) -> float:
    share = _percent(name, value)
    share = real(name, reduce(value), zero=True) / stated if share is None else share
    if share > _LARGEST_DOUBT:
        raise InputError(
            f"{name} is {share:.0%} of the value, and the fit follows errors up to {_LARGEST_DOUBT:.0%}. "
            "A bare number is in reduced units; write a relative error as '10%'."
        )
    return share


def doubts_of(
    known: Model, names: list[str], keys: Json, trace: Trace, zero: Quantity, given: Instrument
) -> Doubts:
    units, found = known.units, {}

    def density(value: Quantity) -> float:
        if bare(value) is not None or "concentration" not in keys:
            return units.reduce("density_error", value, "")
        return (
            known.density
            * convert("density_error", value, "uM")
            / convert("concentration", keys["concentration"], "uM")
        )

    if (value := given.trap_error) is not None:
        if not load_of(known).confines:
            raise InputError(
                "A constant force has no stiffness. Give --force-error in place of --trap-error."
            )
        found["trap"] = _relative(
            "trap_error", value, lambda it: units.reduce("trap_error", it, "stiffness"), known.stiffness
        )
    if (value := given.density_error) is not None:
        if "density" in names:
            raise InputError("The density is what is being inferred. Leave out --density-error.")
        found["density"] = _relative("density_error", value, density, known.density)
    if (value := given.zero_error) is not None:
        if (share := _percent("zero_error", value)) is None:
            error = real("zero_error", units.reduce("zero_error", value, trace.kind), zero=True)
        elif not (error := share * abs(_origin(trace, known, zero))) and share:
            raise InputError(
                "A percentage of a zero of 0 is nothing. Give --zero-error as a quantity, such as '20 nm'."
            )
        found["zero"] = error / (known.stiffness if trace.kind == "force" else 1)
    if given.drift is not None:
        found["drift"] = real("drift", units.reduce("drift", given.drift, "velocity"), zero=True)
    if given.filter is not None:
        found["response"] = real("filter", units.reduce("filter", given.filter, "time"), zero=True)
    return Doubts(**found)


def _moved(model: Model, key: str, step: float) -> Model:
    keys = model_to_dict(model)
    return model_from_dict(overlay(keys, {key: keys.get(key, 0.0) + step}))


def blurs_of(freed: Freed, doubts: Doubts, errors: Json) -> Blurs:
    """The stated errors of the model's keys. `errors` holds those that only a joint fit takes, as given."""
    model = freed.model
    steps = {"trap": doubts.trap * model.stiffness, "density": doubts.density * model.density}
    for key, value in errors.items():
        name = f"{key}_error"
        applies = {
            "persistence": not model.rigid,
            "rest_length": model.stiffness,
            "force": not model.stiffness,
        }
        if key in freed.names or not applies[key]:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(
                f"The {key.replace('_', ' ')} is inferred, or the model has none. Leave out {flag}."
            )
        share = _percent(name, value)
        size = (
            model.units.reduce(name, value, "force" if key == "force" else "length")
            if share is None
            else share * abs(freed.keys.get(key, 0.0))
        )
        steps[key] = real(name, size, zero=True)
    return {key: functools.partial(_moved, key=key, step=step) for key, step in steps.items() if step}
