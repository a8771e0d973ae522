"""An estimate of τ^OT from one filament's equilibrium, to plan with and to tell when a run is too short.

It takes milliseconds for any bundle. It is never reported as τ^OT; `friction` gives that.
"""

import math
from typing import NamedTuple

import numpy as np

from theory import formulas
from theory.filament.rates import shrink_factor
from theory.filament.weights import SEED, free_energy, size_limit
from theory.hydrolysis import lookalike, single_stall
from theory.laws.weak import buckling_force
from theory.model.parameters import Model
from theory.well import filament_sums

_PHASES = 256
"""Wall positions across one monomer."""
_MOST_SIZES = 1500
_RIPPLE_POWER = 0.75
"""The wall's fast motion evens out part of the ripple. This power is fitted to the variational bound."""
_LIFTED = 0.5
"""At θ = 0, in the logarithm. It is fitted to `spectrum` and to sampled τ."""
_AGEING_MATTERS = 30
"""In τ. Subunits that outlive this lie so deep that their age has little effect on L."""
_STEEP_STEP = 0.6
"""From this κ_T × step² on, `spectrum` finds the second rate below 1.6 times the first, in place of twice."""


class Rough(NamedTuple):
    """A value that is good to a factor of exp(`log_error`)."""

    value: float
    log_error: float


def _against_slow_wall(model: Model, gap: np.ndarray) -> float:
    """One filament's friction on a wall that creeps through `gap`: Σ_j (∂C_j/∂L)²/p_{j+1}, with C its CDF."""
    limit = int(size_limit(model, gap[0], crest=True))
    depth = min(math.ceil(15 / math.log(model.density)), _MOST_SIZES)
    sizes = np.arange(max(int(gap[0]) - depth, SEED), min(limit, int(gap[0]) + depth) + 2)
    energy = free_energy(model, sizes, gap[:, None])
    chance = np.exp(energy.min(axis=1, keepdims=True) - energy)
    chance /= chance.sum(axis=1, keepdims=True)
    beyond = chance[:, :0:-1].cumsum(axis=1)[:, ::-1]
    flow, upper = np.diff(beyond, axis=0) * _PHASES, (chance[1:, 1:] + chance[:-1, 1:]) / 2
    return float((flow**2 / np.maximum(upper, 1e-30)).sum(axis=1).mean())


def _log_ripple(model: Model, gap: np.ndarray) -> float:
    """ln of the slowing by steps in P(L) when all tips meet the wall at once (Lifson and Jackson, 1962)."""
    ripple = filament_sums(model, gap, size_limit(model, gap, True))[0] - gap * math.log(model.density)

    def slowing(energy: np.ndarray) -> float:
        return float(np.logaddexp.reduce(energy) + np.logaddexp.reduce(-energy))

    return _RIPPLE_POWER * (slowing(model.filaments * ripple) - slowing(ripple))


def friction_estimate(model: Model, length: float) -> Rough:
    """γ of a bundle that stalls at `length`, without the wall's own drag."""
    if model.density <= 1:
        return Rough(float(model.filaments), 1.0)
    gap = math.floor(max(length, 2.0)) + (np.arange(_PHASES + 1) + 0.5) / _PHASES
    # Bending and the wall's own excursions each make room for a monomer, so their excess frictions add as
    # resistances in parallel.
    excess = formulas.friction_sr(model) / model.filaments - 1
    if excess > 0 and buckling_force(gap[0], model.persistence_length) < _PHASES:
        excess = 1 / (1 / excess + 1 / max(_against_slow_wall(model, gap) - 1, 1e-9))
    log_ripple = _log_ripple(model, gap[1:]) if model.arrangement == "unstaggered" else 0.0
    slowing, split = math.log1p(excess) + min(log_ripple, 600), model.load_split
    # A load that also speeds shrinking lets the leading tips give way, which lifts part of the slowing.
    kept = 1 - _LIFTED * (1 - split)
    log_error = 0.3 + 0.25 * log_ripple + 0.3 * (1 - split) * slowing
    return Rough(formulas.friction_pls(model) * math.exp(kept * slowing), log_error)


def _correlation_with_hydrolysis(model: Model, length: float | None) -> float:
    alike = lookalike(model)
    slower = single_stall(model).friction * shrink_factor(1 / alike.density, model.load_split)
    return tau_estimate(alike, length).value * slower


def correlation_estimate(model: Model) -> float:
    """The time over which L forgets. With hydrolysis the subunits' ages may take longer to settle."""
    return _correlation_with_hydrolysis(model, None) if model.hydrolysis else tau_estimate(model).value


def tau_estimate(model: Model, length: float | None = None) -> Rough:
    """τ^OT near `length`, by default the stalling length. Under a constant load, the time to settle."""
    if model.hydrolysis:
        quick = _correlation_with_hydrolysis(model, length)
        return Rough(max(quick, min(model.ageing.time, _AGEING_MATTERS * quick)), 0.7)
    push = model.filaments * math.log(model.density)
    if length is None:
        length = max(push, 0) / model.stiffness if model.stiffness else 2.0
    friction, log_error = friction_estimate(model, min(length, 1e6))
    # The sizes' entropy stiffens a short bundle, and a load beyond stall confines one as a trap would.
    stiffness = model.stiffness + (max(model.force - push, 0) / 2) ** 2 / model.filaments
    bundle = (friction + model.epsilon) / max(stiffness, 1e-12)
    # One filament's own size relaxes no faster than by drifting to the wall, or by diffusing to it.
    reach = length + math.sqrt(model.filaments / max(stiffness, 1e-12))
    single = 1 / ((1 - math.sqrt(model.density)) ** 2 + (math.pi / reach) ** 2)
    single /= shrink_factor(1 / max(model.density, 1), model.load_split)
    return Rough(max(bundle, single), log_error)


def settling_time(model: Model, start: float, end: float) -> float:
    """A generous time for the wall to get from `start` to its plateau at `end`, and to forget the start."""
    slowest = max(tau_estimate(model, length).value for length in np.linspace(max(start, end / 2), end, 4))
    return slowest * (3 + math.log(1 + abs(end - start) * math.sqrt(model.stiffness or 1)))


def _coarseness(model: Model) -> float:
    """κ_T × step²: the squared step by which the wall moves on, over its variance."""
    return model.stiffness / (1 if model.arrangement == "unstaggered" else model.filaments) ** 2


def _shortness(model: Model) -> float:
    """The tips' lag behind the wall, 1/ln ρ, over the stalling length."""
    room = model.filaments * math.log(max(model.density, 1)) ** 2
    return model.stiffness / room if room else math.inf


def crowded_modes(model: Model) -> bool:
    """Whether the slowest mode is hardly slower than the next.

    That is so in a bundle hardly longer than its tips lag, and where the wall has only a few steps to visit.
    """
    return _shortness(model) > 1 / 4 or _coarseness(model) > _STEEP_STEP


def slow_mode_tails(model: Model) -> float:
    """Roughly, the kurtosis of the slowest mode over a Gaussian's.

    Short bundles and coarse steps make the mode lopsided. The coefficients are fitted to the scatter of
    sampled τ in random models.
    """
    alike = lookalike(model)
    # The wall's own drag is linear, and an even split bends the two rates equally in opposite ways.
    bent = (2 * alike.load_split - 1) * alike.filaments / (alike.filaments + alike.epsilon)
    coarse = min(4 * _coarseness(alike), 6) * bent**2
    return 1 + coarse + min(1.5 * _shortness(alike), 3 / math.sqrt(alike.filaments))
