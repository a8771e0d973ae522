"""τ^OT from the decay of correlations in the steady part of a run."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochastic.estimators.floors import decay_floor
from stochastic.estimators.runs import Steady, jackknife, require_replicas
from theory.core.errors import InputError
from theory.core.threads import limited
from theory.core.types import Quantity
from theory.filament.layer import unseen_share
from theory.model.wall import load_force
from theory.results.base import Result, labelled
from theory.results.datasets import model_of
from theory.timescale import crowded_modes, slow_mode_tails

if TYPE_CHECKING:
    import xarray as xr

_FIRST_LAGS = (0.2, 0.6, 1.0, 1.5)
"""In τ. Each is tried in turn, until a later pair of lags gives the same answer."""
_LEAST_TOTAL = 200
"""In τ, over all replicas."""
_DEGREE = 3
_SETTLED = 0.1
"""What remains of the transient may be this share of σ."""
_CROWDED_ERROR = 0.05
_ESCAPE_ERROR = 15.0
"""The relative error in τ for each escape per τ: z² − 1, for a loss at z ≈ 4 σ from the centre."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RelaxationTime(Result):
    """What `relaxation_time` returns."""

    KIND = "relaxation_time"
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_error: float
    window_shift: float = labelled("change with later lags", "time")
    window_shift_error: float
    seed: int = labelled("seed")


def _continued(size: np.ndarray, whole: np.ndarray, lag: int) -> np.ndarray:
    """Standardised sizes. A replica that escapes goes on as it would on average if it turned back instead."""
    size = (size - size[whole].mean()) / size[whole].std()
    last = whole.sum(axis=1, keepdims=True) - 1
    since = np.maximum(np.arange(size.shape[1]) - last, 0)
    return np.where(whole, size, np.take_along_axis(size, last, axis=1) * np.exp(-since / lag))


def _slowest_observable(first: np.ndarray, whole: np.ndarray, lag: int) -> np.ndarray:
    """The cubic in the standardised size that keeps most of its correlation over `lag`.

    The size alone holds enough of the second mode to make τ 1 to 10% too short.
    """
    powers = np.polynomial.polynomial.polyvander(first[whole], _DEGREE)
    scales, axes = np.linalg.eigh(np.cov(powers[:, 1:].T))
    # With only a few distinct sizes, some polynomials are the same function.
    frame = axes[:, scales > 1e-9] / np.sqrt(scales[scales > 1e-9])
    terms = [first] + [whole * (first**power - powers[:, power].mean()) for power in range(2, _DEGREE + 1)]
    basis = np.tensordot(frame.T, terms, 1)
    kept = np.einsum("art,brt->ab", (whole * basis)[..., :-lag], basis[..., lag:])
    return np.tensordot(np.linalg.eigh(kept + kept.T)[1][:, -1], basis, 1)


def _decay(values: np.ndarray, whole: np.ndarray, first: int, gap: int) -> tuple[np.ndarray, np.ndarray]:
    """τ in samples from lags `first` and `first + gap`, and its change one gap later, with errors."""
    origins, lags = whole * values, first + gap * np.arange(3)
    terms = [whole, origins, *(whole[:, :-k] for k in lags), *(origins[:, :-k] * values[:, k:] for k in lags)]

    def estimate(mean: np.ndarray) -> np.ndarray:
        correlation = mean[5:] / mean[2:5] - (mean[1] / mean[0]) ** 2
        tau = gap / np.log(correlation[:2] / correlation[1:])
        return np.array([tau[0], tau[1] - tau[0]])

    with np.errstate(all="ignore"):
        return jackknife(np.stack([term.mean(axis=1) for term in terms], axis=1), estimate)


def _settled(run: "xr.Dataset", after: Quantity | None) -> Steady:
    steady = Steady(run, after)
    if not np.allclose(np.diff(steady.time), steady.interval):
        raise InputError("Correlations need evenly spaced output times.")
    excess = steady.remaining(steady.time[:1])[0] / (_SETTLED * steady.part.length.values[steady.whole].std())
    if excess <= 1:
        return steady
    start = steady.time[0] + steady.tau * math.log(excess)
    if after is not None or start + 3 * steady.tau > steady.time[-1]:
        raise steady.not_reached(steady.remaining(steady.time[:1])[0], start + 5 * steady.tau)
    return steady.later(start)


def _doubts(steady: Steady) -> tuple[float, list[str]]:
    """The relative error in τ that sampling cannot show, and notes on it."""
    model, notes = steady.model, list(steady.notes)
    if crowded := crowded_modes(model):
        notes.append(
            "This bundle has so little room that other modes are nearly as slow, and the sampled τ^OT can be "
            "up to 10% low. Its error includes 5% for that."
        )
    if (escaping := _ESCAPE_ERROR * steady.escapes_per_tau) > 0.01:
        notes.append(
            f"The escapes blur τ^OT by {escaping:.0%}, which is in its error. `friction` avoids them."
        )
    grid, force = int(steady.run.attrs["grid"]), load_force(model, steady.level)
    unseen = 0.0 if model.grid else unseen_share(model, grid, steady.level, force)
    return math.hypot(_CROWDED_ERROR * crowded, escaping, unseen), notes


@limited
def relaxation_time(run: "xr.Dataset", after: Quantity | None = None) -> RelaxationTime:
    """τ^OT from the decay of correlations in the steady part of a run: τ = Δ / ln[C(t)/C(t + Δ)].

    C belongs to a function of the mean size that is nearly the slowest mode, so there is no transient to fit
    around. The lag t starts at 0.2 τ and moves out while a later one gives a significantly longer value.

    Parameters
    ----------
    run
        From `simulate`, with evenly spaced times and 200 τ in all.
    after
        Where the steady part begins, as for `plateau`.

    Returns
    -------
    RelaxationTime
        `tau` in 1/W₀ with its standard error, and its change with later lags.

    Examples
    --------
    >>> run = ab.simulate(ab.Model(1, 2.5, ab.Trap(0.1)), range(300), seed=1, start="equilibrium")
    >>> decay = ab.relaxation_time(run)
    >>> abs(decay.tau - ab.spectrum(decay.model).tau) < 3 * decay.tau_error
    True
    """
    if model_of(require_replicas(run)).hydrolysis:
        raise InputError(
            "τ^OT rests on detailed balance, and with hydrolysis there is no equilibrium. Use `compare`, "
            "which gives the correlation time."
        )
    steady = _settled(run, after)
    whole, lag = steady.rows(steady.whole), steady.lag
    if lag < 3:
        raise InputError("The output times are too far apart to resolve τ. Use an interval below τ/4.")
    gap = max(round(0.6 * lag), 1)
    size = _continued(steady.rows(steady.part.mean_size.values), whole, lag)
    values = _slowest_observable(size, whole, min(gap, size.shape[1] - 1))
    for first in (max(round(share * lag), 1) for share in _FIRST_LAGS):
        if 2 * (first + 2 * gap) > size.shape[1] or whole.sum() * steady.interval < _LEAST_TOTAL * steady.tau:
            break
        value, error = np.multiply(_decay(values, whole, first, gap), steady.interval)
        # Faster modes can only make later lags give a longer τ, so a shorter one there is noise.
        if value[0] > 0 and value[1] < 3 * error[1]:
            doubt, notes = _doubts(steady)
            spans = np.array([first, first + gap, whole[:, first + gap :].sum()]) * steady.interval
            # The squared noise grows in proportion to the mode's kurtosis.
            least = decay_floor(*spans / value[0]) * math.sqrt(slow_mode_tails(steady.model))
            noise = max(error[0] / value[0], least)
            return RelaxationTime(
                model=steady.model,
                tau=float(value[0]),
                tau_error=float(value[0]) * math.hypot(noise, doubt),
                window_shift=float(value[1]),
                window_shift_error=float(error[1]),
                seed=int(run.seed[0]),
                notes=tuple(notes),
            )
    raise InputError(
        "The run is too short to isolate the slowest mode: it needs several τ in equilibrium in each replica "
        "and 200 τ in all. Run longer, with start='equilibrium'."
    )
