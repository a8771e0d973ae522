"""Rates, velocities and frictions."""

from collections.abc import Callable

import sympy as sp

from theory.derivations.bending import free_energy, j
from theory.derivations.lengths import escape_onset_length, stall_force
from theory.derivations.symbols import W0, D, F, L, N, d, delta, derivation, kappa, kT, only_root, rho, rise

_DIGITS = 30

potential = sp.Function("U")
density = sp.Function("P")
gamma_sr = sp.Symbol("gamma_SR", positive=True)
V_of_trap = sp.Function("V")


@derivation("U(j, L)", equation="11")
def growth_rate() -> sp.Expr:
    """U(j, L): the only growth rate in detailed balance with shrinking at W_0."""
    rate = sp.Symbol("U")
    return sp.simplify(
        only_root(rate - W0 * sp.exp(sp.expand((free_energy(j) - free_energy(j + 1)) / kT)), rate)
    )


@derivation("W(x)", equation="E3")
def hop_rate() -> sp.Expr:
    """The rate of a wall hop that raises the energy by x k_BT.

    It is the steady flux up a linear ramp into an empty cell.
    """
    y = sp.Symbol("y", real=True)
    flux = sp.Symbol("J")
    slope = sp.Symbol("s", positive=True)
    current = -D * (density(y).diff(y) + slope / delta * density(y))
    profile = sp.dsolve(current - flux, density(y), ics={density(0): 1 / delta}).rhs
    return sp.simplify(only_root(profile.subs(y, delta), flux)).subs(slope, rise)


@derivation("W(x)/W(-x)")
def hop_balance() -> sp.Expr:
    """A hop's rate over its reverse. Detailed balance needs exp(−x)."""
    return sp.simplify(hop_rate() / hop_rate().subs(rise, -rise))


@derivation(r"\partial P/\partial t", equation="E1")
def fokker_planck() -> sp.Expr:
    """∂P/∂t from the hops, as the grid step goes to 0."""
    u = sp.symbols("u0:3")
    p = sp.symbols("p0:3")
    rate = sp.series(hop_rate(), rise, 0, 3).removeO()
    change = 0
    for step in (delta, -delta):
        climb = (u[1] * step + u[2] * step**2 / 2) / kT
        change += (
            rate.subs(rise, -climb) * (p[0] + p[1] * step + p[2] * step**2 / 2)
            - rate.subs(rise, climb) * p[0]
        )
    names = {u[k]: potential(L).diff(L, k) for k in (1, 2)} | {p[k]: density(L).diff(L, k) for k in range(3)}
    return sp.limit(sp.expand(change), delta, 0).subs(names)


@derivation("V^{PLS}", equation="15")
def velocity_pls() -> sp.Expr:
    """V(F) under perfect load sharing: each filament is a ratchet against F/N_f, with a fast wall."""
    gap = sp.Symbol("g", positive=True)
    weight = sp.exp(-F / N * gap / kT)
    room = sp.integrate(weight, (gap, d, sp.oo)) / sp.integrate(weight, (gap, 0, sp.oo))
    return d * W0 * (rho * room - 1)


@derivation(r"\gamma^{PLS}", equation="22")
def friction_pls() -> sp.Expr:
    """γ^PLS = −1/V′(F_s)."""
    return sp.simplify(-1 / velocity_pls().diff(F).subs(F, stall_force()))


def _geometric_moment(x: sp.Expr, power: sp.Expr) -> sp.Expr:
    """Σ (m/N) x^m for m from 1 to N − 1, given `power` = x^N."""
    y = sp.Symbol("y", positive=True)
    total = sp.summation(y**j, (j, 0, N - 1)).args[-1].expr  # the branch y ≠ 1
    return sp.expand(y * total.diff(y) / N).subs(y**N, power).subs(y, x)


def _staggered_balance(
    count: sp.Expr, a: sp.Expr, q: sp.Expr, moment: Callable[[sp.Expr], sp.Expr]
) -> sp.Expr:
    """The premise of the staggered rigid curve, which is 0 at a = (1 + v)/ρ, with q = exp(−F d/N_f k_BT).

    `moment` gives Σ (m/N_f) x^m for m from 1 to N_f − 1.
    """
    advance = rho * (q**count + (1 - a) * moment(q))
    retreat = a**count / a + (1 - a) * moment(a) / a
    return advance - retreat - (rho * a - 1)


class v_SR(sp.Function):  # sympy prints a function by the name of its class
    """The staggered rigid velocity over d W_0, as a function of F d/k_BT, N_f and ρ.

    It is the root of a polynomial of degree N_f, so it takes a value only once its arguments are numbers.
    """

    @classmethod
    def eval(cls, load: sp.Expr, count: sp.Expr, density: sp.Expr) -> sp.Expr | None:
        if not (load.is_number and count.is_number and density.is_number):
            return None
        if not (load.is_nonnegative and density > 1):
            return sp.nan
        if load.is_zero:
            return density - 1
        size = int(count)
        a = sp.Symbol("a", positive=True)
        q = sp.exp(-load / size).evalf(_DIGITS)
        balance = _staggered_balance(size, a, q, lambda x: sp.Add(*(m * x**m for m in range(size))) / size)
        return density * sp.nsolve(sp.expand(balance.subs(rho, density)), a, (0, 1), solver="bisect") - 1


@derivation(r"\gamma^{SR}", equation="23")
def friction_sr() -> sp.Expr:
    """γ^SR = −1/V′(F_s) of the mean-field staggered rigid curve, by implicit differentiation.

    The premise is the balance in docs/model.md, in a = (1 + v)/ρ and q = exp(−F d/N_f k_BT).
    """
    a, q, power = sp.symbols("a q t", positive=True)
    balance = _staggered_balance(N, a, q, lambda x: _geometric_moment(x, x**N))

    def at_stall(expression: sp.Expr) -> sp.Expr:
        return sp.cancel(
            sp.together(expression.subs({a**N: power, q**N: power}).subs({a: 1 / rho, q: 1 / rho}))
        )

    if at_stall(balance) != 0:
        raise ArithmeticError("The staggered rigid curve does not stall at F_s.")
    load = sp.exp(-F * d / (N * kT))
    slope = -d * W0 * rho * at_stall(balance.diff(q)) / at_stall(balance.diff(a)) * load.diff(F) / load / rho
    return sp.factor(-1 / slope).subs(power, rho**-N)


@derivation(r"\gamma^{SR}")
def friction_sr_large() -> sp.Expr:
    """γ^SR once ρ^(−N_f) is negligible."""
    return sp.factor(friction_sr().subs(rho**-N, 0))


def _blend(rigid: sp.Expr) -> sp.Expr:
    weight = (L / escape_onset_length()) ** 2
    return weight * velocity_pls() + (1 - weight) * rigid


@derivation("V(F, L)", equation="18")
def velocity_blended() -> sp.Expr:
    """The paper's ansatz for V(F, L): perfect load sharing, weighted by the share of filaments that touch.

    That share goes as 1/f_b, so as L², and is taken to reach 1 at L_l.
    """
    return _blend(d * W0 * v_SR(F * d / kT, N, rho))


@derivation(r"\gamma(L)", equation="21")
def friction_blended() -> sp.Expr:
    """γ(L) = −1/(∂V/∂F) of the ansatz at F_s, with γ^SR as a symbol."""
    slope = _blend((stall_force() - F) / gamma_sr).diff(F)
    return -1 / sp.collect(sp.expand(sp.simplify(slope.subs(F, stall_force()))), L)


@derivation(r"(\partial V/\partial F)_L", equation="C1")
def change_of_variables() -> sp.Expr:
    """∂V/∂F at fixed L, from V(F, κ_T) with κ_T = F/L."""
    shift = sp.Symbol("h", real=True)
    # Raising F by h at fixed L raises κ_T by h/L.
    return V_of_trap(F + shift, kappa + shift * (F / L).diff(F)).diff(shift).subs(shift, 0).doit()
