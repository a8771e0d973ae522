"""The symbols of the derivations, and their registry."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

d, kT, W0, D, xi = sp.symbols("d k_BT W_0 D xi", positive=True)
rho, kappa, F, L, contour, persistence = sp.symbols("rho kappa_T F L L_c ell_p", positive=True)
a, b, eta, delta = sp.symbols("a b eta delta", positive=True)
N, n = sp.symbols("N_f n", positive=True, integer=True)
rest = sp.Symbol("L_0", real=True)
rise = sp.Symbol("x", real=True)
mu = sp.Symbol("mu", positive=True)
"""ln ρ. Working in μ > 0 tells sympy that ρ > 1."""

Derive = Callable[[], sp.Expr]


class Registered(NamedTuple):
    function: Derive
    left_side: str
    """In LaTeX."""
    equation: str
    """Its number in the paper, if it is there."""


DERIVATIONS: dict[str, Registered] = {}


def derivation(left_side: str, equation: str = "") -> Callable[[Derive], Derive]:
    """Register a derivation under its function's name. It is worked out once."""

    def register(function: Derive) -> Derive:
        DERIVATIONS[function.__name__] = Registered(functools.cache(function), left_side, equation)
        return DERIVATIONS[function.__name__].function

    return register


def in_mu(expression: sp.Expr) -> sp.Expr:
    return expression.subs(rho, sp.exp(mu))


def in_rho(expression: sp.Expr) -> sp.Expr:
    return expression.subs(mu, sp.log(rho))


def only_root(equation: sp.Expr, unknown: sp.Expr) -> sp.Expr:
    (root,) = sp.solve(equation, unknown)
    return root
