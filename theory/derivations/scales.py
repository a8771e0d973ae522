"""The time scales, each as the decay time of its equation of motion."""

from collections.abc import Callable

import sympy as sp

from theory.derivations.symbols import W0, contour, d, derivation, kappa, kT, persistence, xi

t, x = sp.symbols("t x", positive=True)
mass, drag = sp.symbols("M xi_c", positive=True)


def _decay_time(equation: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
    amplitude = sp.Function("A")(t)
    solution = sp.dsolve(sp.simplify(equation(amplitude)), amplitude).rhs
    return sp.simplify(-solution / solution.diff(t))


@derivation(r"\tau_D")
def diffusion_time() -> sp.Expr:
    """τ_D: the decay of a ripple of scale d in the wall's distribution, with D = k_BT/ξ."""
    ripple = sp.cos(x / d)
    return _decay_time(lambda size: size.diff(t) - kT / xi * size * ripple.diff(x, 2) / ripple)


@derivation(r"\epsilon")
def epsilon() -> sp.Expr:
    """ε = τ_D/τ_chem: what multiplies ∂P/∂t in the wall's equation when time is counted in 1/W_0."""
    return diffusion_time() / _decay_time(lambda bound: bound.diff(t) + W0 * bound)


@derivation(r"\tau_{intra}")
def bending_time() -> sp.Expr:
    """τ_intra: the slowest bending mode under a drag ξ_c per length.

    The mode is taken as a quarter wave, as in the paper. The exact clamped mode is twice as fast.
    """
    mode = sp.cos(sp.pi * x / (2 * contour))
    return _decay_time(lambda size: drag * size.diff(t) + kT * persistence * size * mode.diff(x, 4) / mode)


@derivation(r"\tau_{inertia}")
def inertia_time() -> sp.Expr:
    """τ_inertia: the loss of the bead's momentum to the solvent."""
    return _decay_time(lambda speed: mass * speed.diff(t) + xi * speed)


@derivation(r"\tau_{free}")
def free_time() -> sp.Expr:
    """τ_free: the return of a bead to the centre of an empty trap."""
    return _decay_time(lambda place: xi * place.diff(t) + kappa * place)
