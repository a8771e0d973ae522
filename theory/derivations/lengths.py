"""The stalling force, and the three lengths that bound the regimes."""

import sympy as sp

from theory.derivations.bending import buckling_force, escaped_force, escaped_force_elastica, j
from theory.derivations.symbols import (
    L,
    N,
    contour,
    d,
    derivation,
    in_mu,
    in_rho,
    kappa,
    kT,
    mu,
    n,
    only_root,
    rest,
)


@derivation("F_s", equation="1")
def stall_force() -> sp.Expr:
    """F_s: the free energy that N_f rigid filaments gain per length when the wall is far from the seeds."""
    excess = sp.Symbol("s", positive=True)
    ratio = sp.Symbol("r", positive=True)
    # A wall n monomers out admits sizes 2 to n + 1. The first branch of the sum is the case ρ = 1.
    weight = sp.summation(ratio**j, (j, 0, n - 1)).subs(ratio, 1 + excess)
    gain = sp.limit(sp.simplify(weight.subs(n, n + 1) / weight), n, sp.oo)
    return in_rho(N * kT * sp.log(gain.subs(excess, sp.exp(mu) - 1)) / d)


@derivation(r"\bar{L}(n)", equation="16")
def bending_length() -> sp.Expr:
    """L̄(n), where bending by n seed spacings, less the gain of one monomer, costs k_BT."""
    cost = n * d / N * buckling_force().subs(contour, L) - kT * mu
    return in_rho(only_root(cost - kT, L))


@derivation(r"\Lambda", equation="17")
def flexible_length() -> sp.Expr:
    """Λ = L̄(3). The 3 is the paper's reading of its simulations."""
    return bending_length().subs(n, 3)


@derivation("L_l", equation="2")
def escape_onset_length() -> sp.Expr:
    """L_l, where a filament bent to a quarter circle weighs as much as a straight one.

    It rests on an approximation: the force stays at its buckling value all the way to L_c = πL/2, a
    compression of 36%, and the prefactor 4/π of Z is dropped. The full law stiffens, and gives 4% more.
    """
    gap = sp.Symbol("g", positive=True)
    cost = sp.integrate(buckling_force(), (gap, L, contour)) - kT * mu * (contour - L) / d
    return in_rho(only_root(sp.simplify(cost.subs(contour, sp.pi * L / 2)), L))


@derivation(r"L_l/\Lambda")
def length_ratio() -> sp.Expr:
    """L_l/Λ, the width of the flexible regime. ℓ_p drops out."""
    return in_rho(sp.simplify(in_mu(escape_onset_length() / flexible_length())))


def _balanced_by_trap(force: sp.Expr) -> sp.Expr:
    """The L at which N_f filaments balance the trap, if each pushes with a `force` that falls as 1/L²."""
    cube = sp.Symbol("c", positive=True)
    balance = sp.expand((N * force - kappa * L) * L**2).subs(L**3, cube)
    return only_root(balance, cube) ** sp.Rational(1, 3)


@derivation("L_{esc}", equation="F8")
def escaped_length() -> sp.Expr:
    """L_esc, where N_f escaped filaments balance the trap."""
    return _balanced_by_trap(escaped_force())


@derivation("L_{esc}")
def escaped_length_elastica() -> sp.Expr:
    """L_esc under the elastica law."""
    return _balanced_by_trap(escaped_force_elastica())


@derivation(r"\bar{\kappa}_T", equation="F9")
def threshold_stiffness() -> sp.Expr:
    """The κ_T at which L_esc equals the stalling length F_s/κ_T."""
    return in_rho(only_root(escaped_length() ** 3 - (in_mu(stall_force()) / kappa) ** 3, kappa))


@derivation("L_s")
def stall_length_rest() -> sp.Expr:
    """L_s in a trap with the rest length L₀."""
    length = sp.Symbol("x", real=True)
    return only_root(kappa * (length - rest) - stall_force(), length)


@derivation("L_{esc}")
def escaped_length_rest() -> sp.Expr:
    """L_esc in a trap with the rest length L₀.

    The balance is a cubic in L. Vieta's substitution turns it into a quadratic in w³, whose larger root
    gives the one positive length. For a negative L₀ that root may be complex, while the length is real.
    """
    w, cube, volume = sp.symbols("w c v")
    length = rest / 3 + w + rest**2 / (9 * w)
    balance = sp.expand((length**2 * (length - rest) - volume) * w**3).subs(w**3, cube)
    larger = max(sp.solve(balance, cube), key=lambda root: root.subs({rest: 0, volume: 1}))
    return length.subs(w, larger ** sp.Rational(1, 3)).subs(volume, escaped_length() ** 3)


@derivation(r"\bar{\kappa}_T")
def threshold_stiffness_rest() -> sp.Expr:
    """The κ_T at which L_esc equals L_s in a trap with the rest length L₀.

    Escaped filaments push with F_s at one length. If L₀ is beyond that, no trap meets the threshold.
    """
    balanced = only_root(N * escaped_force() - in_mu(stall_force()), L)
    return in_rho(only_root(in_mu(stall_length_rest()) - balanced, kappa))


@derivation(r"\partial \ln(\Lambda, L_l, L_{esc}, \bar{\kappa}_T)/\partial \ln N_f")
def filament_scaling() -> sp.Expr:
    """The powers of N_f in Λ, L_l, L_esc and the threshold stiffness."""
    forms = (flexible_length(), escape_onset_length(), escaped_length(), threshold_stiffness())
    return sp.Tuple(*(sp.simplify(N * in_mu(form).diff(N) / in_mu(form)) for form in forms))
