"""⟨L⟩, σ and the bundle force in the steady part of a run."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochastic.estimators.floors import plateau_floors
from stochastic.estimators.runs import Steady, jackknife
from stochastic.resolution import unseen_pushes
from theory.core.errors import InputError
from theory.core.threads import limited
from theory.core.types import Quantity
from theory.equilibrium import equilibrium
from theory.results.base import Result, labelled

if TYPE_CHECKING:
    import xarray as xr

_SETTLED = 0.3
"""What remains of the transient may be this share of the statistical error."""
_DRIFTING = 5.0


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
    whole = steady.rows(steady.whole)
    offset = whole * (steady.rows(steady.part.length.values) - steady.level)
    force, half = whole * steady.rows(steady.part.force.values), whole.shape[1] // 2
    drift = whole[:, -half:] * (offset[:, -half:] - offset[:, :half])
    sums = np.stack([term.mean(axis=1) for term in (whole, offset, offset**2, force, drift)], axis=1)

    def estimate(mean: np.ndarray) -> np.ndarray:
        _, shift, square, force, drift = mean / mean[0]
        return np.array([steady.level + shift, math.sqrt(max(square - shift**2, 0)), force, drift])

    return jackknife(sums, estimate)


def _escape_error(steady: Steady) -> np.ndarray:
    """The weight of the last climbs to escape. An equilibrium would hold each as a return, too."""
    if not steady.escapes:
        return np.zeros(3)
    lead = steady.run.first_escape_time.values[:, None] - steady.time
    offset = (steady.part.length.values - steady.level)[steady.whole & (lead < 3 * steady.tau)]
    spread, samples = steady.part.length.values[steady.whole].std(), steady.whole.sum()
    shift = abs(offset.sum()) / samples
    return np.array(
        [shift, abs((offset**2 - spread**2).sum()) / samples / (2 * spread), steady.model.stiffness * shift]
    )


def _grid_error(steady: Steady, error: float) -> np.ndarray:
    """How far the sampler's grid moves the averages, unless the model asks for that grid."""
    model, grid = steady.model, int(steady.run.attrs["grid"])
    if model.grid or 1 / grid < error / 2:
        return np.zeros(3)
    try:
        state = equilibrium(model.replace(grid=grid))
    except InputError:
        return np.array([1, 1, model.stiffness]) * 0.5 / grid
    return np.array([state.mean_length_error, state.length_std_error, state.stall_force_error])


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
    starts = np.linspace(steady.time[0], steady.time[-1], 6)[1:-1] if after is None else np.empty(0)
    remaining = steady.remaining
    for start in (*starts, None):
        value, error = _averages(steady)
        bias = float(remaining(steady.time).mean())
        if bias <= _SETTLED * error[0] and abs(value[3]) <= _DRIFTING * error[3]:
            break
        if start is None:
            distance = max(bias, abs(value[3]))
            wait = steady.tau * (2 + math.log(max(distance / max(error[0], 1e-9), 1)))
            raise steady.not_reached(distance, steady.time[-1] + wait)
        steady = steady.later(start)
    pushes = unseen_pushes(steady.model, int(run.attrs["grid"]), value[0], steady.whole.sum())
    error = np.maximum(error[:3], np.append(plateau_floors(steady), pushes))
    transient = bias * np.array([1, 0, steady.model.stiffness])
    errors = np.linalg.norm([error, transient, _escape_error(steady), _grid_error(steady, error[0])], axis=0)
    return Plateau(
        model=steady.model,
        mean_length=float(value[0]),
        mean_length_error=float(errors[0]),
        length_std=float(value[1]),
        length_std_error=float(errors[1]),
        stall_force=float(value[2]),
        stall_force_error=float(errors[2]),
        seed=int(run.seed[0]),
        notes=tuple(steady.notes),
    )
