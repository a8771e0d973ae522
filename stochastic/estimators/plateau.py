"""⟨L⟩, σ and the bundle force in the steady part of a run."""

import contextlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochastic import floors
from stochastic.estimators.runs import Steady, jackknife
from theory.core.budget import Stated, scatter
from theory.core.errors import InputError
from theory.core.threads import limited
from theory.core.types import Quantity
from theory.equilibrium import equilibrium
from theory.kinetics import kinetics_of
from theory.model.parameters import load_of
from theory.results.base import Result, labelled, with_errors
from theory.well import find_well

if TYPE_CHECKING:
    import xarray as xr

_SETTLED = 0.3
"""What remains of the transient may be this share of the statistical error."""
_DRIFTING = 5.0
"""A run has not settled if its two halves differ by this many errors."""
_LENGTH, _SPREAD, _FORCE, _DRIFT = range(4)
"""The order of the averages in every array here."""
_LATER_STARTS = 4
"""How many later starts of the steady part are tried."""
_CLIMB_TAUS = 3
"""The climb to an escape is taken to last this many τ."""
_SECOND_LAG = 0.6
"""The slow mode's share of L is read between lag 1 and this share of the correlation time."""
_LEAST_ERROR = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plateau(Result):
    """What `plateau` returns."""

    KIND = "plateau"
    mean_length: float = labelled("mean length ⟨L⟩", "length")
    mean_length_error: float
    length_std: float = labelled("standard deviation σ", "length")
    length_std_error: float
    stall_force: float = labelled("mean bundle force", "force")
    stall_force_error: float
    seed: int = labelled("seed")


def _averages(steady: Steady) -> tuple[np.ndarray, np.ndarray]:
    """⟨L⟩, σ, the force and the change of L between the two halves, with standard errors."""
    intact = steady.rows(steady.intact)
    offset = intact * (steady.rows(steady.part.length.values) - steady.level)
    force = intact * steady.rows(steady.part.force.values)
    half = intact.shape[1] // 2
    drift = intact[:, -half:] * (offset[:, -half:] - offset[:, :half])
    sums = np.stack([term.mean(axis=1) for term in (intact, offset, offset**2, force, drift)], axis=1)

    def estimate(mean: np.ndarray) -> np.ndarray:
        _, shift, square, force, drift = mean / mean[0]
        return np.array([steady.level + shift, math.sqrt(max(square - shift**2, 0)), force, drift])

    return jackknife(sums, estimate)


def _escape_error(steady: Steady) -> np.ndarray:
    """The weight of the last climbs to escape. An equilibrium would hold each as a return, too."""
    if not steady.escapes:
        return np.zeros(_DRIFT)
    lead = steady.run.first_escape_time.values[:, None] - steady.time
    offset = (steady.part.length.values - steady.level)[steady.intact & (lead < _CLIMB_TAUS * steady.tau)]
    spread = steady.part.length.values[steady.intact].std()
    samples = steady.intact.sum()
    shift = abs(offset.sum()) / samples
    return np.array(
        [
            shift,
            abs((offset**2 - spread**2).sum()) / samples / (2 * spread),
            load_of(steady.model).curvature * shift,
        ]
    )


def _grid_error(steady: Steady, error: float) -> np.ndarray:
    """How far the sampler's grid moves the averages, unless the model asks for that grid."""
    model = steady.model
    grid = int(steady.run.attrs["grid"])
    if model.grid or 1 / grid < error / 2:
        return np.zeros(_DRIFT)
    try:
        state = equilibrium(model.replace(grid=grid))
    except InputError:
        return np.array([1, 1, load_of(model).curvature]) * 0.5 / grid
    return np.array([state.mean_length_error, state.length_std_error, state.stall_force_error])


def _moments(steady: Steady) -> list[float]:
    """The second to fourth central moments of L: the equilibrium's, or the run's own where there is none."""
    length = steady.part.length.values[steady.intact]
    weight = None
    if kinetics_of(steady.model).has_equilibrium:
        with contextlib.suppress(InputError):
            well = find_well(steady.model, int(steady.run.attrs["grid"]), crest=True)
            length = well.length
            weight = well.probability
    offset = length - np.average(length, weights=weight)
    square = offset * offset
    return [float(np.average(square * other, weights=weight)) for other in (1, offset, square)]


def _correlation(steady: Steady, variance: float) -> np.ndarray:
    """The correlation of L at lags of 1, 2, …, taken as instant noise plus one slow mode."""
    intact = steady.intact
    count = len(steady.time)
    offset = intact * (steady.part.length.values - steady.level)
    far = min(max(round(_SECOND_LAG * steady.lag), 2), count // 2)
    total, near, later = (
        np.einsum("rt,rt->", offset[:, : count - lag], offset[:, lag:]) / max(intact[:, lag:].sum(), 1)
        for lag in (0, 1, far)
    )
    if min(near, later) <= 0:
        return np.zeros(count - 1)
    kept = min((later / near) ** (1 / (far - 1)), math.exp(-steady.interval / steady.tau))
    # The quick part is measured well, so any variance that the run lacks belongs to the slow mode.
    quick = total - near / max(kept, near / total)
    return max(1 - quick / variance, 0) * kept ** np.arange(1, count)


def predicted_scatter(steady: Steady, length: np.ndarray) -> np.ndarray:
    """The scatter of ⟨L⟩, σ and the force that the model predicts for this run."""
    samples = steady.intact.sum()
    moments = _moments(steady)
    of_wall = np.zeros(2)
    if moments[0]:
        of_wall = floors.of_mean_and_spread(moments, _correlation(steady, moments[0]), samples)
    return np.append(
        of_wall,
        floors.of_force(
            steady.model, int(steady.run.attrs["grid"]), steady.time[:1], np.atleast_1d(length), samples
        ),
    )


@limited
def plateau(run: "xr.Dataset", after: Quantity | None = None) -> Plateau:
    """⟨L⟩, σ and the bundle force, averaged over the replicas and the steady part of a run.

    A run that is too short for its transient to fall below its error is refused. The errors allow for
    correlations in time, the sampler's grid and any escapes.

    Parameters
    ----------
    run
        From `simulate`.
    after
        Where the steady part begins, in 1/W₀ or with a unit. Default: at once for a run started in
        equilibrium; otherwise half way, or later if the transient needs it.

    Returns
    -------
    Plateau
        `mean_length` and `length_std` in d and `stall_force` in kT/d, with standard errors.

    Examples
    --------
    >>> run = ab.simulate(ab.Model(1, 2.5, ab.Trap(0.1)), range(300), seed=1, start="equilibrium")
    >>> level = ab.plateau(run)
    >>> abs(level.mean_length - ab.equilibrium(level.model).mean_length) < 3 * level.mean_length_error
    True
    """
    steady = Steady(run, after)
    starts = np.linspace(steady.time[0], steady.time[-1], _LATER_STARTS + 2)[1:-1] if after is None else ()
    remaining = steady.remaining
    for start in (*starts, None):
        value, noise = _averages(steady)
        left = float(remaining(steady.time).mean())
        if left <= _SETTLED * noise[_LENGTH] and abs(value[_DRIFT]) <= _DRIFTING * noise[_DRIFT]:
            break
        if start is None:
            distance = max(left, abs(value[_DRIFT]))
            wait = steady.tau * (2 + math.log(max(distance / max(noise[_LENGTH], _LEAST_ERROR), 1)))
            raise steady.not_reached(distance, steady.time[-1] + wait)
        steady = steady.later(start)
    sampling = floors.sampling_error(noise[:_DRIFT], predicted_scatter(steady, value[_LENGTH]))
    budget = sampling.plus(
        scatter("what remains of the transient", left * np.array([1, 0, load_of(steady.model).curvature])),
        scatter("escapes", _escape_error(steady)),
        scatter("grid", _grid_error(steady, sampling.total[_LENGTH])),
    )
    averages = Stated(value[:_DRIFT], budget)
    return Plateau(
        model=steady.model,
        **with_errors(
            mean_length=averages.entry(_LENGTH),
            length_std=averages.entry(_SPREAD),
            stall_force=averages.entry(_FORCE),
        ),
        seed=int(run.seed[0]),
        notes=tuple(steady.notes),
    )
