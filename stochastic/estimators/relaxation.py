"""τ^OT from the decay of correlations in the steady part of a run."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochastic import floors, grid_errors
from stochastic.estimators.runs import Steady, jackknife, require_replicas
from theory.core.budget import Stated, Term, scatter
from theory.core.errors import InputError
from theory.core.threads import limited
from theory.core.types import Quantity
from theory.kinetics import kinetics_of
from theory.results.base import Result, labelled, with_errors
from theory.results.datasets import model_of
from theory.timescale import TO_SOLVED_TAUS, crowded_modes, slow_mode_tails

if TYPE_CHECKING:
    import xarray as xr

_FIRST_LAGS = (0.2, 0.6, 1.0, 1.5)
"""The first lag, in τ. Each is tried in turn, until a later pair of lags gives the same answer."""
_LEAST_TOTAL = 200
"""A run must span this many τ, over all its replicas."""
_DEGREE = 3
_SETTLED = 0.1
"""What remains of the transient may be this share of σ."""
_CROWDED_ERROR = 0.05
"""The relative error in τ from other modes, where they are nearly as slow."""
_ESCAPE_ERROR = 15.0
"""The relative error in τ for each escape per τ: z² − 1, for a loss at z ≈ 4 σ from the centre."""
_GAP = 0.6
"""The distance between two lags, in τ."""
_LAGS = 3
"""Two lags give τ, and a third checks it."""
_FEWEST_SAMPLES = 3
"""The fewest output times within one τ."""
_SIGNIFICANT = 3
"""A τ that later lags lengthen by this many errors has not settled."""
_LEAST_TAUS = 3
_ADVISED_TAUS = 5
"""Past its transient a run needs the first number of τ, and a refusal advises this."""
_SAME_FUNCTION = 1e-9
_NOTABLE = 0.01


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RelaxationTime(Result):
    """What `relaxation_time` returns."""

    KIND = "relaxation_time"
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_error: float
    window_shift: float = labelled("change with later lags", "time")
    window_shift_error: float
    seed: int = labelled("seed")
    grid: int | None = labelled("grid M", default=None)


def _continued(size: np.ndarray, intact: np.ndarray, lag: int) -> np.ndarray:
    """Standardised sizes. A replica that escapes goes on as it would on average if it turned back instead."""
    size = (size - size[intact].mean()) / size[intact].std()
    last = intact.sum(axis=1, keepdims=True) - 1
    since = np.maximum(np.arange(size.shape[1]) - last, 0)
    return np.where(intact, size, np.take_along_axis(size, last, axis=1) * np.exp(-since / lag))


def _slowest_observable(first: np.ndarray, intact: np.ndarray, lag: int) -> np.ndarray:
    """The cubic in the standardised size that keeps most of its correlation over `lag`.

    This is time-lagged independent component analysis (Molgedey and Schuster, PRL 72, 3634, 1994).
    The size alone holds enough of the second mode to make τ 1 to 10% too short.
    """
    powers = np.polynomial.polynomial.polyvander(first[intact], _DEGREE)
    scales, axes = np.linalg.eigh(np.cov(powers[:, 1:].T))
    # With only a few distinct sizes, some polynomials are the same function.
    frame = axes[:, scales > _SAME_FUNCTION] / np.sqrt(scales[scales > _SAME_FUNCTION])
    terms = [first] + [intact * (first**power - powers[:, power].mean()) for power in range(2, _DEGREE + 1)]
    basis = np.tensordot(frame.T, terms, 1)
    kept = np.einsum("art,brt->ab", (intact * basis)[..., :-lag], basis[..., lag:])
    return np.tensordot(np.linalg.eigh(kept + kept.T)[1][:, -1], basis, 1)


def _decay(values: np.ndarray, intact: np.ndarray, first: int, gap: int) -> tuple[np.ndarray, np.ndarray]:
    """τ in samples from lags `first` and `first + gap`, and its change one gap later, with errors."""
    origins = intact * values
    lags = first + gap * np.arange(_LAGS)
    terms = [
        intact,
        origins,
        *(intact[:, :-k] for k in lags),
        *(origins[:, :-k] * values[:, k:] for k in lags),
    ]

    def estimate(mean: np.ndarray) -> np.ndarray:
        pairs, products = np.split(mean[2:], 2)
        correlation = products / pairs - (mean[1] / mean[0]) ** 2
        tau = gap / np.log(correlation[:2] / correlation[1:])
        return np.array([tau[0], tau[1] - tau[0]])

    with np.errstate(all="ignore"):
        return jackknife(np.stack([term.mean(axis=1) for term in terms], axis=1), estimate)


def _settled(run: "xr.Dataset", after: Quantity | None) -> Steady:
    """The part of a run in which its transient no longer matters."""
    steady = Steady(run, after)
    if not np.allclose(np.diff(steady.time), steady.interval):
        raise InputError("Correlations need evenly spaced output times.")
    excess = steady.remaining(steady.time[:1])[0] / (_SETTLED * steady.spread)
    if excess <= 1:
        return steady
    start = steady.time[0] + steady.tau * math.log(excess)
    if after is not None or start + _LEAST_TAUS * steady.tau > steady.time[-1]:
        raise steady.not_reached(steady.remaining(steady.time[:1])[0], start + _ADVISED_TAUS * steady.tau)
    return steady.later(start)


def _systematic_errors(steady: Steady) -> tuple[list[Term], list[str]]:
    """The relative errors in τ that sampling cannot show, and notes on them."""
    model = steady.model
    notes = list(steady.notes)
    if crowded := crowded_modes(model):
        notes.append(
            "This bundle has so little room that other modes are nearly as slow, and the sampled τ^OT can be "
            "up to 10% low. Its error includes 5% for that."
        )
    if (escaping := _ESCAPE_ERROR * steady.escapes_per_tau) > _NOTABLE:
        notes.append(
            f"The escapes blur τ^OT by {escaping:.0%}, which is in its error. `friction` avoids them."
        )
    terms = [
        scatter("other slow modes", _CROWDED_ERROR * crowded, fitted_to=TO_SOLVED_TAUS),
        scatter("escapes", escaping),
        *grid_errors.of_rates(model, int(steady.run.attrs["grid"]), steady.level),
    ]
    return terms, notes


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
    kinetics = kinetics_of(model_of(require_replicas(run)))
    if kinetics.switching:
        raise InputError(
            f"With {kinetics.name}, the mean size does not show the slowest mode. Use `spectrum` for the "
            "τ^OT of capped filaments, or `dynamics` for the steady state with catastrophes."
        )
    if not kinetics.has_equilibrium:
        raise InputError(
            f"τ^OT rests on detailed balance, and with {kinetics.name} there is no equilibrium. Use "
            "`compare`, which gives the correlation time."
        )
    steady = _settled(run, after)
    intact = steady.rows(steady.intact)
    lag = steady.lag
    if lag < _FEWEST_SAMPLES:
        raise InputError("The output times are too far apart to resolve τ. Use an interval below τ/4.")
    gap = max(round(_GAP * lag), 1)
    size = _continued(steady.rows(steady.part.mean_size.values), intact, lag)
    values = _slowest_observable(size, intact, min(gap, size.shape[1] - 1))
    for first in (max(round(share * lag), 1) for share in _FIRST_LAGS):
        if (
            2 * (first + 2 * gap) > size.shape[1]
            or intact.sum() * steady.interval < _LEAST_TOTAL * steady.tau
        ):
            break
        value, error = np.multiply(_decay(values, intact, first, gap), steady.interval)
        # Faster modes can only make later lags give a longer τ, so a shorter one there is noise.
        if value[0] > 0 and value[1] < _SIGNIFICANT * error[1]:
            tau = float(value[0])
            systematic, notes = _systematic_errors(steady)
            spans = np.array([first, first + gap, intact[:, first + gap :].sum()]) * steady.interval
            # The squared noise grows in proportion to the mode's kurtosis.
            predicted = floors.of_decay_time(*spans / tau) * math.sqrt(slow_mode_tails(steady.model))
            relative = floors.sampling_error(error[0] / tau, predicted, TO_SOLVED_TAUS).plus(*systematic)
            return RelaxationTime(
                model=steady.model,
                **with_errors(
                    tau=Stated(tau, relative.times(tau)),
                    window_shift=Stated(float(value[1]), floors.sampling_error(error[1])),
                ),
                seed=int(run.seed[0]),
                grid=int(run.attrs["grid"]),
                notes=tuple(notes),
            )
    raise InputError(
        "The run is too short to isolate the slowest mode: it needs several τ in equilibrium in each replica "
        "and 200 τ in all. Run longer, with start='equilibrium'."
    )
