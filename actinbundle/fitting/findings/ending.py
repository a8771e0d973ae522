"""Where the fitted bundle ends up, and how fast, whether or not the trace shows it."""

import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.curve.findings import LARGEST_CHECKED
from actinbundle.fitting.engine.posterior import quantiles_of
from actinbundle.fitting.engine.solution import Solution
from actinbundle.solvers.friction import friction
from stochastic.estimators.steady import steady_state
from stochastic.estimators.variational import is_tight, rayleigh_bound
from theory import formulas
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits
from theory.core.errors import InputError, NoWellError
from theory.core.types import Estimate
from theory.filament.weights import can_escape
from theory.kinetics import kinetics_of
from theory.model.parameters import MAX_FILAMENTS, Model
from theory.model.wall import grid_at_least
from theory.timescale import Rough, correlation_estimate, tau_estimate
from theory.well import find_well

Z95 = 1.96
_TAU_PRECISION = 0.08
"""Of a sampled τ. The count's own interval is seldom narrower."""
_TIGHT_GAP, _LOOSE_GAP = 0.02, 0.15
"""How far below τ^OT its variational bound typically lies, where it is known to be tight and elsewhere."""

_BOUND_PRECISION = 0.03
_BOUND_EFFORT = 0.3
"""The bound is sampled in small groups, since its gap to τ^OT is about as large as that precision."""
_LEAST_GRID = 16
_WELL_TOLERANCE = 0.5
_STALL_NODES = 9
"""The stalling force is worked out at so many densities, and interpolated."""
_NOT_KNOWN = np.full(3, math.nan)


class Ending(NamedTuple):
    """Where a bundle ends up, and how fast. Each array holds a value and the two ends of its interval."""

    plateau: np.ndarray
    stall_force: np.ndarray
    tau: np.ndarray
    friction: np.ndarray
    bound: Estimate | None = None


def _settling(bundle: Model, seed: int) -> tuple[float, Rough, Estimate | None]:
    """The plateau, the time that it is approached in, and any lower bound on that."""
    if not kinetics_of(bundle).has_equilibrium:
        limits = Limits(memory_limit=MEMORY_LIMIT, time_limit=TIME_LIMIT)
        sampled = steady_state(bundle, seed, _TAU_PRECISION, limits, False)
        tau, error = sampled.correlation.estimate
        return sampled.level.mean_length, Rough(tau, error / tau), None
    length = find_well(bundle, grid_at_least(bundle, _LEAST_GRID), _WELL_TOLERANCE).mean
    if bundle.filaments > LARGEST_CHECKED:
        return length, tau_estimate(bundle), None
    if bundle.load_split < 1:
        found = friction(bundle, precision=_TAU_PRECISION, seed=seed, progress=False)
        return length, Rough(found.tau, found.tau_error / found.tau), None
    bound = rayleigh_bound(bundle, seed, _BOUND_PRECISION, MEMORY_LIMIT, _BOUND_EFFORT).tau.entry(-1).estimate
    gap = _TIGHT_GAP if is_tight(bundle) else _LOOSE_GAP
    return length, Rough(bound.value, math.hypot(bound.error / bound.value, gap)), bound


def _stalls(found: Solution) -> np.ndarray:
    """The stalling force at each point of the posterior, over that of the likeliest bundle."""
    bundle = found.model
    logarithms = np.log(found.values("density"))
    nodes = np.unique(np.linspace(logarithms.min(), logarithms.max(), _STALL_NODES))
    stalls = [kinetics_of(bundle.replace(density=math.exp(node))).summed_stall() for node in nodes]
    more = found.values("filaments") / bundle.filaments
    return more * np.interp(logarithms, nodes, stalls) / kinetics_of(bundle).summed_stall()


def _carried(found: Solution, values: np.ndarray) -> np.ndarray:
    """The median and the interval of something that grows with the unknowns. It is open where they are."""
    summary = quantiles_of(values, found.particles.weights)
    summary[1:] = np.where(found.is_open.any(axis=1), [0, math.inf], summary[1:])
    return summary


def _rough_tau(bundle: Model, key: str, value: float) -> float:
    """An estimate of τ with another count or density. It is infinite at an open end."""
    if not 0 < value < math.inf:
        return math.inf
    if key == "density":
        return correlation_estimate(bundle.replace(density=value))
    count = min(max(round(value), 1), MAX_FILAMENTS)
    return correlation_estimate(bundle.replace(filaments=count)) * value / count


def _tau_spread(found: Solution) -> np.ndarray:
    """By how much ln τ falls and rises over the intervals of the unknowns, in a trap that is as stated."""
    bundle = found.model
    squares = np.zeros(2)
    for number, unknown in enumerate(found.free.unknowns):
        ends = [
            _rough_tau(bundle, unknown.key, float(value)) for value in unknown.value(found.interval(number))
        ]
        squares += np.log(np.array([min(ends), max(ends)]) / correlation_estimate(bundle)) ** 2
    return np.sqrt(squares)


def _escaped(found: Solution) -> np.ndarray:
    """The plateau of bent filaments, which goes with (N_f ℓ_p/κ_T)^(1/3) whatever the density."""
    bundle = found.model
    if not can_escape(bundle):  # filaments that are held at z* push as they grow, so it goes with the stall
        plateau = formulas.capped_length(bundle) - bundle.rest_length
        return plateau * _carried(found, _stalls(found) * bundle.stiffness / found.values("trap"))
    likeliest = bundle.filaments * bundle.persistence_length / bundle.stiffness
    longer = np.cbrt(
        found.values("filaments") * found.values("persistence") / found.values("trap") / likeliest
    )
    plateaus = (formulas.escaped_length(bundle) - bundle.rest_length) * longer
    return (
        quantiles_of(plateaus, found.particles.weights)
        if found.free.count is None
        else _carried(found, plateaus)
    )


def ending_of(found: Solution, seed: int) -> Ending:
    """That of the likeliest bundle in its trap, carried over the posterior of the count and the density."""
    bundle = found.model
    stalls = _stalls(found)
    try:
        length, (tau, uncertainty), bound = _settling(bundle, seed)
    except NoWellError:  # it ends at L_esc, and has no equilibrium to relax to
        return Ending(
            _escaped(found),
            _carried(found, stalls) * kinetics_of(bundle).summed_stall(),
            _NOT_KNOWN,
            _NOT_KNOWN,
        )
    except InputError:
        return Ending(_NOT_KNOWN, _NOT_KNOWN, _NOT_KNOWN, _NOT_KNOWN)
    length -= bundle.rest_length
    spread = np.hypot(_tau_spread(found), Z95 * uncertainty)
    trap_error = sum(nuisance.error for nuisance in found.nuisances if nuisance.key == "trap")
    with_trap = np.hypot(spread, Z95 * trap_error)
    return Ending(
        length * _carried(found, stalls * bundle.stiffness / found.values("trap")),
        length * bundle.stiffness * _carried(found, stalls),
        tau * np.exp([0, -with_trap[0], with_trap[1]]),
        bundle.stiffness * tau * np.exp([0, -spread[0], spread[1]]),
        bound,
    )
