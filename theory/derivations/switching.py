"""One rigid filament with catastrophes and rescues, under a constant load."""

import sympy as sp

from theory.derivations.symbols import W0, F, d, derivation, kT, only_root, rho

time, shrink, rescue, growth, ratio = sp.symbols("T k_s k_r U lambda", positive=True)


@derivation("V")
def velocity_switching() -> sp.Expr:
    """V far from the seed: what a cycle gains, over its duration.

    A tip grows for the mean time T, whatever the number of steps. It then loses monomers at the rate k_s,
    until it is rescued at the rate k_r.
    """
    gain = d * ((growth - W0) * time - shrink / rescue)
    return sp.factor(gain / (time + 1 / rescue)).subs(growth, W0 * rho * sp.exp(-F * d / kT))


@derivation("k_r^*")
def critical_rescue_rate() -> sp.Expr:
    """The boundary between bounded and unbounded growth. With more rescues than this, V is positive."""
    return sp.simplify(only_root(velocity_switching(), rescue))


def _odds_of_shrinking() -> sp.Expr:
    """b, from the premise that no net flow passes between two sizes."""
    odds = sp.Symbol("b")
    return only_root(growth - ratio * (W0 + shrink * odds), odds)


@derivation(r"\lambda")
def size_ratio_switching() -> sp.Expr:
    """λ in bounded growth, for a catastrophe in one step. U is the growth rate, W_0 ρ exp(−F d/k_BT).

    A tip with x monomers beyond its seed is growing with the chance c λ^x and, if x > 0, shrinking with
    c b λ^x. No net flow passes between two sizes, and none into a shrinking state. That leaves a quadratic,
    whose smaller root is λ.
    """
    odds = _odds_of_shrinking()
    balance = 1 / time + shrink * odds * ratio - (shrink + rescue) * odds
    _, linear, constant = sp.Poly(sp.numer(sp.together(balance)), ratio).monic().all_coeffs()
    middle = sp.expand(-linear / 2)
    return middle - sp.sqrt(middle**2 - sp.factor(constant))


@derivation(r"\langle L \rangle")
def mean_length_switching() -> sp.Expr:
    """⟨L⟩ in bounded growth, with U and λ as in `size_ratio_switching`.

    The wall lies k_BT/F beyond the tip on average. Without a load, leave that term out.
    """
    odds = _odds_of_shrinking()
    total = 1 / (1 - ratio)  # the sum of λ^x
    monomers = (1 + odds) * ratio * total.diff(ratio) / (total + odds * (total - 1))
    return d * (1 + sp.factor(monomers)) + kT / F
