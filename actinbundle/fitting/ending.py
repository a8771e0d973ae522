"""Where the fitted bundle ends up, and how fast, whether or not the trace shows it."""

import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.curvefit import LARGEST_CHECKED
from actinbundle.fitting.modelfit import ModelFit
from actinbundle.solvers.friction import friction
from stochastic.estimators.steady import steady_state
from stochastic.estimators.variational import is_tight, rayleigh_bound
from theory import formulas
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits
from theory.core.errors import InputError, NoWellError
from theory.core.types import Estimate
from theory.hydrolysis import summed_stall
from theory.model.parameters import MAX_FILAMENTS, Model
from theory.model.wall import grid_at_least
from theory.timescale import Rough, correlation_estimate, tau_estimate
from theory.well import find_well

Z95 = 1.96
_TAU_PRECISION = 0.08
"""Of a sampled τ. The count's own interval is seldom narrower."""
_TIGHT_GAP, _LOOSE_GAP = 0.02, 0.15
"""How far below τ^OT its variational bound typically lies, where it is known to be tight and elsewhere."""


class Ending(NamedTuple):
    """Where a bundle ends up, and how fast. Each array holds a value and the two ends of its interval."""

    plateau: np.ndarray
    stall_force: np.ndarray
    tau: np.ndarray
    friction: np.ndarray
    bound: Estimate | None = None


def _settling(bundle: Model, seed: int) -> tuple[float, Rough, Estimate | None]:
    """The plateau, the time that it is approached in, and any lower bound on that."""
    if bundle.hydrolysis:
        limits = Limits(memory_limit=MEMORY_LIMIT, time_limit=TIME_LIMIT)
        sampled = steady_state(bundle, seed, _TAU_PRECISION, limits, False)
        tau, error = sampled.correlation.estimate
        return sampled.level.mean_length, Rough(tau, error / tau), None
    length = find_well(bundle, grid_at_least(bundle, 16), 0.5).mean
    if bundle.filaments > LARGEST_CHECKED:
        return length, tau_estimate(bundle), None
    if bundle.load_split < 1:
        found = friction(bundle, precision=_TAU_PRECISION, seed=seed, progress=False)
        return length, Rough(found.tau, found.tau_error / found.tau), None
    bounds = rayleigh_bound(bundle, seed, 0.03, MEMORY_LIMIT)
    bound, gap = (
        bounds.tau.entry(-1).estimate,
        _TIGHT_GAP if is_tight(bundle) else _LOOSE_GAP,
    )
    return length, Rough(bound.value, math.hypot(bound.error / bound.value, gap)), bound


def ending_of(found: ModelFit, bundle: Model, seed: int) -> Ending:
    """That of the likeliest bundle, carried over the posterior's interval."""
    relative, unknown = found.push / formulas.stall_force(bundle), np.full(3, math.nan)
    if bundle.hydrolysis and not found.posterior.counting:
        densities = np.exp(np.minimum(found.push / bundle.filaments, 13))
        stalls = np.array([summed_stall(bundle.replace(density=density)) for density in densities])
        relative = np.where(np.isfinite(relative), stalls / summed_stall(bundle), math.inf)
    force = relative * np.divide(
        found.force, found.push, out=np.ones(3), where=np.isfinite(found.push) & (found.push > 0)
    )
    try:
        length, (tau, doubt), bound = _settling(bundle, seed)
    except InputError as error:
        scale = relative ** (1 / 3) if found.posterior.counting else np.ones(3)
        if isinstance(error, NoWellError):  # it ends at L_esc, and has no equilibrium to relax to
            return Ending(
                (formulas.escaped_length(bundle) - bundle.rest_length) * scale,
                force * summed_stall(bundle),
                unknown,
                unknown,
            )
        return Ending(unknown, unknown, unknown, unknown)
    length -= bundle.rest_length
    rough = correlation_estimate(bundle)
    ends = [_scaled_tau(found, bundle, value) / rough for value in found.value]
    spread = np.hypot(np.log([min(ends), max(ends)]), Z95 * doubt)
    with_trap = np.hypot(spread, Z95 * found.evidence.doubts.trap)
    return Ending(
        length * relative,
        force * length * bundle.stiffness,
        tau * np.exp([0, -with_trap[0], with_trap[1]]),
        bundle.stiffness * tau * np.exp([0, -spread[0], spread[1]]),
        bound,
    )


def _scaled_tau(found: ModelFit, bundle: Model, value: float) -> float:
    if math.isinf(value):
        return math.inf
    if not found.posterior.counting:
        return correlation_estimate(bundle.replace(density=math.exp(value)))
    count = min(max(round(value), 1), MAX_FILAMENTS)
    return correlation_estimate(bundle.replace(filaments=count)) * value / count
