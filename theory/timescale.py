"""An estimate of τ^OT from one filament's equilibrium, to plan with and to tell when a run is too short.

It takes milliseconds for any bundle. It is never reported as τ^OT; `friction` gives that.
"""

import math
from typing import NamedTuple

import numpy as np

from theory import formulas
from theory.filament.rates import shrink_factor
from theory.filament.weights import SEED, free_energy, size_limit
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, law_of, load_of
from theory.well import filament_sums

_PHASES = 256
"""How many wall positions are taken across one monomer."""
_MOST_SIZES = 1500
_DEPTH = 15
"""Sizes count as far from the wall as their ln weight takes to fall by this, but no more than the above."""
_RIPPLE_POWER = 0.75
"""The wall's fast motion evens out part of the ripple. This power is fitted to the variational bound."""
_LIFTED = 0.5
"""The share of ln of the slowing that a load split of 0 lifts. It is fitted to `spectrum` and to sampled
τ."""
_AGEING_MATTERS = 30
"""Subunits that outlive this many τ lie so deep that their age has little effect on L."""
_STEEP_STEP = 0.6
"""From this κ_T × step² on, `spectrum` finds the second rate below 1.6 times the first, in place of twice."""
TO_SOLVED_TAUS = "exact and sampled τ of random models"
"""What the coefficients in this module were fitted to."""
PLAIN_LOG_ERROR = 0.3
"""The error of ln γ for staggered seeds and the paper's rates."""
_RIPPLE_LOG_ERROR = 0.25
"""What is added to it for each unit of ln of the slowing by steps."""
_SPLIT_LOG_ERROR = 0.3
"""And for each unit of ln of the slowing, at a load split of 0."""
_AGEING_LOG_ERROR = 0.7
"""The error of ln τ where tips have several states. It was chosen for hydrolysis."""
_IMPOSSIBLE = 1e-30
"""A smaller chance counts as this."""
_LEAST_EXCESS = 1e-9
_LARGEST_LOG = 600
_LONGEST = 1e6
"""A longer bundle has the same friction, and its gaps would lose their digits."""
_LEAST_CURVATURE = 1e-12
"""Stands for a load that does not hold the bundle at all."""
_FORGETTING_TAUS = 3
"""Once it has arrived, a bundle forgets its start within this many τ."""
_WAY_POINTS = 4
_SHORT = 1 / 4
"""Tips that lag by this share of the bundle's length make its modes crowd."""
_TAILS_OF_STEPS = 4
_MOST_TAILS_OF_STEPS = 6
"""How the kurtosis grows with the coarseness of the wall's steps, and its limit."""
_TAILS_OF_SHORTNESS = 1.5
_MOST_TAILS_OF_SHORTNESS = 3
"""The same for a short bundle. Its limit falls as the root of the number of filaments."""


class Rough(NamedTuple):
    """A value that is good to a factor of exp(`log_error`)."""

    value: float
    log_error: float


def _against_slow_wall(model: Model, gap: np.ndarray) -> float:
    """One filament's friction on a wall that creeps through `gap`: Σ_j (∂C_j/∂L)²/p_{j+1}, with C its CDF."""
    limit = int(size_limit(model, gap[0], crest=True))
    depth = min(math.ceil(_DEPTH / math.log(model.density)), _MOST_SIZES)
    sizes = np.arange(max(int(gap[0]) - depth, SEED), min(limit, int(gap[0]) + depth) + 2)
    energy = free_energy(model, sizes, gap[:, None])
    chance = np.exp(energy.min(axis=1, keepdims=True) - energy)
    chance /= chance.sum(axis=1, keepdims=True)
    beyond = chance[:, :0:-1].cumsum(axis=1)[:, ::-1]
    flow = np.diff(beyond, axis=0) * _PHASES
    upper = (chance[1:, 1:] + chance[:-1, 1:]) / 2
    return float((flow**2 / np.maximum(upper, _IMPOSSIBLE)).sum(axis=1).mean())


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
    if excess > 0 and law_of(model).buckling_force(gap[0]) < _PHASES:
        excess = 1 / (1 / excess + 1 / max(_against_slow_wall(model, gap) - 1, _LEAST_EXCESS))
    log_ripple = _log_ripple(model, gap[1:]) if model.arrangement == "unstaggered" else 0.0
    slowing = math.log1p(excess) + min(log_ripple, _LARGEST_LOG)
    split = model.load_split
    # A load that also speeds shrinking lets the leading tips give way, which lifts part of the slowing.
    kept = 1 - _LIFTED * (1 - split)
    log_error = PLAIN_LOG_ERROR + _RIPPLE_LOG_ERROR * log_ripple + _SPLIT_LOG_ERROR * (1 - split) * slowing
    return Rough(formulas.friction_pls(model) * math.exp(kept * slowing), log_error)


def correlation_estimate(model: Model, length: float | None = None) -> float:
    """The time over which L forgets. The tips' own states may take longer to settle."""
    kinetics = kinetics_of(model)
    return _ratchet_tau(kinetics.equivalent(), length).value * kinetics.slowing()


def tau_estimate(model: Model, length: float | None = None) -> Rough:
    """τ^OT near `length`, by default the stalling length. Under a constant load, the time to settle."""
    kinetics = kinetics_of(model)
    if len(kinetics.states) == 1:
        return _ratchet_tau(model, length)
    quick = correlation_estimate(model, length)
    tips = kinetics.slowest_time
    return Rough(
        max(quick, min(tips, _AGEING_MATTERS * quick) if kinetics.has_memory else tips), _AGEING_LOG_ERROR
    )


def _ratchet_tau(model: Model, length: float | None) -> Rough:
    """`tau_estimate` for tips of a single state."""
    load = load_of(model)
    push = model.filaments * math.log(model.density)
    if length is None:
        length = load.balance(max(push, 0)) if load.confines else 2.0
    friction, log_error = friction_estimate(model, min(length, _LONGEST))
    # The sizes' entropy stiffens a short bundle, and a load beyond stall confines one as a trap would.
    stiffness = load.curvature + (load.surplus(push) / 2) ** 2 / model.filaments
    bundle = (friction + model.epsilon) / max(stiffness, _LEAST_CURVATURE)
    # One filament's own size relaxes no faster than by drifting to the wall, or by diffusing to it.
    distance = length + math.sqrt(model.filaments / max(stiffness, _LEAST_CURVATURE))
    single = 1 / ((1 - math.sqrt(model.density)) ** 2 + (math.pi / distance) ** 2)
    single /= shrink_factor(1 / max(model.density, 1), model.load_split)
    return Rough(max(bundle, single), log_error)


def free_travel(model: Model, start: float) -> float:
    """About how long filaments take from `start` to a wall that rests beyond it, by drift or by diffusion."""
    distance = max(load_of(model).rest - start, 0)
    drift = kinetics_of(model).equivalent().density - 1
    return min(distance / drift, distance**2) if drift > 0 else 0.0


def settling_time(model: Model, start: float, end: float) -> float:
    """A generous time for the wall to get from `start` to its plateau at `end`, and to forget the start."""
    slowest = max(
        tau_estimate(model, length).value for length in np.linspace(max(start, end / 2), end, _WAY_POINTS)
    )
    width = load_of(model).thermal_width if load_of(model).confines else 1.0
    return free_travel(model, start) + slowest * (_FORGETTING_TAUS + math.log(1 + abs(end - start) / width))


def _coarseness(model: Model) -> float:
    """κ_T × step²: the squared step by which the wall moves on, over its variance."""
    return load_of(model).curvature / (1 if model.arrangement == "unstaggered" else model.filaments) ** 2


def _shortness(model: Model) -> float:
    """The tips' lag behind the wall, 1/ln ρ, over the stalling length."""
    log_rho = math.log(max(model.density, 1))
    room = log_rho * load_of(model).balance(model.filaments * log_rho) if log_rho else 0.0
    return 1 / room if room else math.inf


def crowded_modes(model: Model) -> bool:
    """Whether the slowest mode is hardly slower than the next.

    That is so in a bundle hardly longer than its tips lag, and where the wall has only a few steps to visit.
    """
    return _shortness(model) > _SHORT or _coarseness(model) > _STEEP_STEP


def slow_mode_tails(model: Model) -> float:
    """Roughly, the kurtosis of the slowest mode over a Gaussian's.

    Short bundles and coarse steps make the mode lopsided. The coefficients are fitted to the scatter of
    sampled τ in random models.
    """
    alike = kinetics_of(model).equivalent()
    # The wall's own drag is linear, and an even split bends the two rates equally in opposite ways.
    bent = (2 * alike.load_split - 1) * alike.filaments / (alike.filaments + alike.epsilon)
    coarse = min(_TAILS_OF_STEPS * _coarseness(alike), _MOST_TAILS_OF_STEPS) * bent**2
    return (
        1
        + coarse
        + min(_TAILS_OF_SHORTNESS * _shortness(alike), _MOST_TAILS_OF_SHORTNESS / math.sqrt(alike.filaments))
    )
