"""The force law of one filament."""

import sympy as sp

from theory.derivations.symbols import L, a, b, contour, derivation, eta, kT, n, only_root, persistence, rho

alpha = sp.Function("alpha", positive=True)
j = sp.Symbol("j", integer=True, positive=True)


def free_energy(size: sp.Expr) -> sp.Expr:
    """The premise: compression, less the gain from assembling the monomers."""
    return -kT * sp.log(alpha(size, L)) - (size - 2) * kT * sp.log(rho)


@derivation(r"\bar{f}_j", equation="8")
def filament_force() -> sp.Expr:
    """The force of one filament, −∂w_j/∂L."""
    return -free_energy(j).diff(L)


@derivation(r"Z(\eta)", equation="F4")
def weak_bending_weight() -> sp.Expr:
    """Z(η), the chance that diffusion from the middle of the slab |x| < 1 survives to time η.

    A constant is expanded in the slab's even modes, and each mode decays at its own rate.
    """
    x = sp.Symbol("x", real=True)
    wave = sp.Symbol("q", positive=True)
    mode = sp.cos(wave * x)
    share = sp.integrate(mode, (x, -1, 1)) / sp.integrate(mode**2, (x, -1, 1))
    term = (share * sp.exp(eta * mode.diff(x, 2) / mode)).subs(wave, (n - sp.S.Half) * sp.pi)
    return sp.Sum(sp.simplify(sp.expand(term)), (n, 1, sp.oo))


def partial_weight(terms: int) -> sp.Expr:
    return sum(weak_bending_weight().function.subs(n, index) for index in range(1, terms + 1))


@derivation("f_b", equation="10")
def buckling_force() -> sp.Expr:
    """The plateau f_b of k_BT ∂ ln Z/∂L at large η = (L_c − L) ℓ_p/L_c²."""
    compression = (contour - L) * persistence / contour**2
    return kT * compression.diff(L) * sp.limit(sp.log(partial_weight(3)).diff(eta), eta, sp.oo)


def strong_force() -> sp.Expr:
    """The premise: the paper's fit to Monte Carlo data, for a compression of a tenth or more."""
    compression = 1 - L / contour
    return buckling_force() * (1 + (a + b * compression**2) / (1 - compression) ** 2)


@derivation(r"\Delta w")
def strong_bending_work() -> sp.Expr:
    """The work of the strong-bending force from a compression of one tenth down to the gap L."""
    primitive = sp.integrate(sp.expand(sp.simplify(strong_force())), L)
    return sp.factor_terms(sp.expand(primitive.subs(L, sp.Rational(9, 10) * contour) - primitive))


@derivation("f_{esc}", equation="F7")
def escaped_force() -> sp.Expr:
    """The force of an escaped filament: the slope of that work as L_c grows without bound."""
    return sp.factor(sp.limit(-strong_bending_work().diff(L), contour, sp.oo))


@derivation("f_{esc}")
def escaped_force_elastica() -> sp.Expr:
    """The force of an escaped filament by Euler's elastica, which turns from the seed to lie along the wall.

    Its shape makes the bending energy, plus the force times the gap, stationary. Any length may lie flat at
    no cost, so the first integral of that problem is zero. The gap is then the integral of the cosine of the
    filament's angle over a quarter turn.
    """
    force, curvature, cosine = sp.symbols("f c u", positive=True)
    density = kT * persistence * curvature**2 / 2 + force * cosine
    bend = only_root(curvature * density.diff(curvature) - density, curvature)
    advance = sp.powsimp(cosine / bend) / sp.sqrt(1 - cosine**2)  # the angle changes by du/√(1 − u²)
    gap = sp.gammasimp(sp.hyperexpand(sp.integrate(advance, (cosine, 0, 1))))
    return only_root(gap - L, force)
