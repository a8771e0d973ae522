"""The free-energy barrier to escape against L, and the lifetime it implies for a bundle of any size."""

import math
from dataclasses import dataclass

import numpy as np

from theory import reach
from theory.core.errors import NoWellError
from theory.crossing import log_lifetime
from theory.filament.weights import SEED, can_escape, escape_size, free_energy
from theory.landscape import length_scale
from theory.model.parameters import Model
from theory.results.base import Result, labelled, with_errors
from theory.well import rough_well

_CAPPED = "This force law caps sizes at z*, so nothing escapes. The barrier shown is the climb up to z*."
_NO_WELL = "The model has no metastable well, so no lifetime follows from the barrier."
_CURVE_ONSETS = 2.5
"""The curves run to this multiple of L_l, by when the barrier is gone."""
_CURVE_POINTS = 601


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Barrier(Result):
    """What `barrier` returns. Its curves are exact to rounding for one filament behind a fixed wall."""

    KIND = "barrier"
    CURVE = ("length", "barrier", "log10_time")
    barrier_at_plateau: float | None = labelled("barrier at the plateau", "energy")
    log10_lifetime: float | None = labelled("log₁₀ of the estimated lifetime × W₀")
    log10_lifetime_error: float | None
    length: np.ndarray = labelled("wall position L", "length", "length")
    barrier: np.ndarray = labelled("barrier to escape", "energy", "length")
    log10_time: np.ndarray = labelled("log₁₀ of one filament's escape time × W₀", "", "length")


def fixed_wall(model: Model, gap: float) -> tuple[float, float]:
    """The barrier, and ln of the mean time for a just-touching filament to pass z*, behind a fixed wall.

    The sizes form a birth-death chain, so the time is Σ_{i ≤ z*} (Σ_{m ≤ i} w_m) / w_{i+1} in its weights w.
    """
    energy = free_energy(model, np.arange(SEED, escape_size(gap) + 2), gap)
    first = min(max(math.floor(gap) + 1 - SEED, 0), len(energy) - 2)
    steps = np.logaddexp.accumulate(-energy[:-1]) + energy[1:]
    climb = energy - np.minimum.accumulate(energy)
    if not can_escape(model):  # the size past z* has no weight at all
        return float(climb[:-1].max()), math.inf
    return float(climb.max()), float(np.logaddexp.reduce(steps[first:]))


def barrier(model: Model) -> Barrier:
    """The free-energy barrier to escape at each L, and a quick estimate of the bundle's lifetime.

    The barrier is the largest rise of w_j = −ln α_j − (j − 2) ln ρ on the way from a straight filament to an
    escaped one. The lifetime comes from one filament that bends while the rest follow the wall; `escape`
    measures it.

    Parameters
    ----------
    model
        A flexible bundle.

    Returns
    -------
    Barrier
        `barrier` in kT against `length` in d, and `log10_lifetime`, of a time in 1/W₀.

    Examples
    --------
    >>> found = ab.barrier(ab.Model(8, 2.5, ab.Trap(0.12)))
    >>> round(found.barrier_at_plateau), round(found.log10_lifetime)
    (23, 9)
    """
    reach.require("barrier", model)
    scale = length_scale(model)
    length = np.linspace(2, 2 + _CURVE_ONSETS * scale, _CURVE_POINTS)
    heights, log_time = np.array([fixed_wall(model, gap) for gap in length]).T
    at_plateau = None
    lifetime = None
    notes = [] if can_escape(model) else [_CAPPED]
    try:
        well = rough_well(model.replace(grid=None))
        at_plateau = fixed_wall(model, well.mean)[0]
        if can_escape(model):
            lifetime = log_lifetime(model).times(1 / math.log(10))
    except NoWellError:
        notes.append(f"{_NO_WELL} {reach.advice(model, reach.LIFETIME)}".strip())
    return Barrier(
        model=model,
        barrier_at_plateau=at_plateau,
        **with_errors(log10_lifetime=lifetime),
        length=length,
        barrier=heights,
        log10_time=log_time / math.log(10),
        notes=tuple(notes),
    )
