"""A load that acts on both rates: a share θ slows growth, and the rest speeds shrinking."""

import sympy as sp

from theory.derivations.symbols import W0, F, N, d, derivation, in_mu, in_rho, kT, mu, only_root, rho

theta = sp.Symbol("theta", nonnegative=True)
room = sp.Symbol("R", positive=True)


def growth() -> sp.Expr:
    """The premise. R is the wall's summed weight with the filament one longer, over that without."""
    return W0 * rho * room**theta


@derivation("W")
def shrink_rate_split() -> sp.Expr:
    """The off rate in detailed balance with growth at W_0 ρ R^θ, where the monomer gains a weight ρ R."""
    rate = sp.Symbol("W")
    return sp.powsimp(only_root(growth() - rate * rho * room, rate))


@derivation("V")
def velocity_one_filament() -> sp.Expr:
    """V(F) of one rigid filament with a load split θ. R is the chance that a fast wall leaves a gap of d."""
    gap = sp.Symbol("g", positive=True)
    weight = sp.exp(-F * gap / kT)
    chance = sp.integrate(weight, (gap, d, sp.oo)) / sp.integrate(weight, (gap, 0, sp.oo))
    return d * sp.powsimp((growth() - shrink_rate_split()).subs(room, chance))


@derivation("V^{PLS}")
def velocity_pls_split() -> sp.Expr:
    """V(F) under perfect load sharing with a load split θ: each filament bears F/N_f."""
    return velocity_one_filament().subs(F, F / N)


@derivation("F_s")
def stall_force_split() -> sp.Expr:
    """F_s with a load split: θ drops out, for any bundle.

    Adding one monomer to every filament, in any order, moves the whole bundle by d. Along that cycle the
    ratios R multiply to exp(−F d/k_BT). Each step's rate over its reverse is free of θ, and so is the load at
    which their product is 1, where no current flows.
    """
    each = sp.simplify(growth() / shrink_rate_split())
    if each.has(theta) or (each / room).has(room):
        raise ArithmeticError("A step's rate over its reverse is not ρ R.")
    affinity = N * sp.log(in_mu(each / room)) - F * d / kT
    return in_rho(only_root(affinity, F))


@derivation(r"\gamma^{PLS}")
def friction_pls_split() -> sp.Expr:
    """γ^PLS = −1/V′(F_s) with a load split θ."""
    slope = in_mu(velocity_pls_split().diff(F)).subs(F, N * kT * mu / d)
    return sp.simplify(in_rho(sp.simplify(-1 / slope)))
