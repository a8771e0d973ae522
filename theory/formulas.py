"""The paper's closed forms.

`theory.derivations` reaches each from its premises, and tests compare the two.
"""

import math

import numpy as np

from theory import laws
from theory.core.errors import InputError
from theory.core.types import Numbers
from theory.filament.rates import growth_factor, shrink_factor
from theory.laws import full
from theory.model.parameters import Model, law_of, load_of

_LARGEST_SHARE = 300
"""A force on one filament is held to this, so that its Boltzmann factor does not underflow."""
_BISECTIONS = 55
"""These reach the last digit of a root between 0 and 1."""


def _log_density(model: Model, what: str) -> float:
    if model.density <= 1:
        raise InputError(
            f"{what} needs a density above 1, where filaments grow; this one is {model.density:g}."
        )
    return math.log(model.density)


def stall_force(model: Model) -> float:
    """F_s = N_f ln ρ. See the paper's eq. (1)."""
    return model.filaments * _log_density(model, "The stalling force")


def stall_length(model: Model) -> float:
    """L_s = L₀ + F_s / κ_T, or 0 if the trap presses on the seeds with more than F_s."""
    return load_of(model).balance(stall_force(model))


def flexible_length(model: Model, steps: int = 3) -> float:
    """L̄(n), where bending by n seed spacings becomes thermal. Λ is L̄(3).

    See the paper's eqs. (16) and (17).
    """
    energy = 1 + _log_density(model, "Λ")
    return math.pi / 2 * math.sqrt(steps * law_of(model).persistence / (model.filaments * energy))


def escape_onset_length(model: Model) -> float:
    """L_l = √(ℓ_p / ln ρ). See the paper's eq. (2)."""
    return math.sqrt(law_of(model).persistence / _log_density(model, "L_l"))


def escaped_push(model: Model) -> float:
    """An escaped filament pushes with this over L². For a capped law it is the paper's, to scale.

    See the paper's eq. (F7).
    """
    law = law_of(model)
    return (law if laws.lets_escape(law) else full.Law(law.persistence)).escaped_push


def escaped_length(model: Model) -> float:
    """L_esc, where N_f escaped filaments balance the load. See the paper's eq. (F8)."""
    return load_of(model).bent_balance(model.filaments * escaped_push(model))


def capped_length(model: Model) -> float:
    """Where the load stops filaments that a capped law holds at z*, which is π/2 times their gap.

    Each then gains π/2 monomers as the wall moves by one, and stores the energy (π/2 − 1) ℓ_p/L of the weak
    law. So it pushes with (π/2) ln ρ + (π/2 − 1) ℓ_p/L².
    """
    from scipy.optimize import brentq

    load = load_of(model)
    growth = math.pi / 2 * stall_force(model)
    bending = model.filaments * (math.pi / 2 - 1) * law_of(model).persistence
    longest = 2 * max(load.balance(2 * growth), load.bent_balance(2 * bending))
    return float(brentq(lambda length: length**2 * (load.force(length) - growth) - bending, 0, longest))


def threshold_stiffness(model: Model) -> float:
    """The κ_T at which L_esc = L_s. Softer traps let filaments escape. With a long rest, all do.

    See the paper's eq. (F9).
    """
    cube = _log_density(model, "The threshold stiffness") ** 3
    balanced = math.sqrt(escaped_push(model) / math.log(model.density))
    stretched = 1 - load_of(model).rest / balanced
    return model.filaments * math.sqrt(cube / escaped_push(model)) / stretched if stretched > 0 else math.inf


def stiffness_for(model: Model, length: float) -> float:
    """The κ_T at which the bundle stalls at `length`; infinite if the wall rests beyond that anyway."""
    stretch = length - load_of(model).rest
    return stall_force(model) / stretch if stretch > 0 else math.inf


def ratchet_velocity(model: Model, force: Numbers) -> np.ndarray:
    """V(F) of one filament behind the fast wall, the Brownian ratchet: ρ exp(−θF) − exp((1 − θ)F)."""
    room = np.exp(-np.minimum(force, _LARGEST_SHARE))
    return model.density * growth_factor(room, model.load_split) - shrink_factor(room, model.load_split)


def velocity_pls(model: Model, force: Numbers) -> np.ndarray:
    """V(F) under perfect load sharing, where each filament bears F/N_f. See the paper's eq. (15)."""
    return ratchet_velocity(model, np.asarray(force) / model.filaments)


def velocity_sr(model: Model, force: Numbers) -> np.ndarray:
    """V(F) of a staggered rigid bundle, at θ = 1, in the mean-field form given in docs/model.md."""
    _log_density(model, "The staggered rigid curve")
    count = model.filaments
    rho = model.density
    steps = np.arange(1, count)
    load = np.asarray(force, dtype=float)[..., None]
    low = np.zeros(load.shape)
    high = np.ones(load.shape)
    pushes = (steps / count * np.exp(-load * steps / count)).sum(-1, keepdims=True)
    # Bisection on a = (1 + v)/ρ, for all forces at once. At F = 0 the root is the end a = 1.
    for _ in range(_BISECTIONS):
        a = (low + high) / 2
        pulls = (steps / count * a ** (steps - 1)).sum(-1, keepdims=True)
        faster = rho * (np.exp(-load) + (1 - a) * pushes) - a ** (count - 1) - (1 - a) * pulls > rho * a - 1
        low = np.where(faster, a, low)
        high = np.where(faster, high, a)
    return rho * low[..., 0] - 1


def friction_pls(model: Model) -> float:
    """γ^PLS = N_f ρ^(θ − 1). See the paper's eq. (22)."""
    _log_density(model, "The friction at stall")
    return model.filaments / shrink_factor(1 / model.density, model.load_split)


def friction_sr(model: Model) -> float:
    """γ^SR = −1 / V'(F_s) of `velocity_sr`, by implicit differentiation at a = 1/ρ.

    See the paper's eq. (23).
    """
    _log_density(model, "The friction at stall")
    count = model.filaments
    a = 1 / model.density
    steps = np.arange(1, count)
    share = steps / count
    by_force = (a**count + (1 - a) * (share**2 * a**steps).sum()) / a
    by_a = 1 / a + (count - 1) * a ** (count - 2) + (1 - a) * (share * (steps - 1) * a ** (steps - 2.0)).sum()
    return float(a * by_a / by_force)


def blend(model: Model, length: Numbers) -> np.ndarray:
    """b(L) = (L/L_l)², the weight of perfect load sharing in the paper's ansatz."""
    return (np.asarray(length) / escape_onset_length(model)) ** 2


def velocity_blended(model: Model, force: Numbers, length: Numbers) -> np.ndarray:
    """The paper's ansatz for V(F, L), eq. (18). Times F it is the power of eq. (19)."""
    weight = blend(model, length)
    return weight * velocity_pls(model, force) + (1 - weight) * velocity_sr(model, force)


def friction_blended(model: Model, length: Numbers) -> np.ndarray:
    """The friction of `velocity_blended` at stall. See the paper's eq. (21)."""
    weight = blend(model, length)
    return 1 / (weight / friction_pls(model) + (1 - weight) / friction_sr(model))
