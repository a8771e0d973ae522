"""What each symbol of a derivation means, and how a formula is typeset."""

from typing import NamedTuple

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from theory.derivations.symbols import kT, persistence
from theory.laws import full


class Meaning(NamedTuple):
    text: str
    kind: str = ""
    """Its kind of unit."""


MEANINGS = {
    "d": Meaning("the length that one monomer adds", "length"),
    "k_BT": Meaning("the thermal energy", "energy"),
    "W_0": Meaning("the rate at which a tip loses monomers", "rate"),
    "N_f": Meaning("the number of filaments"),
    "rho": Meaning("the monomer concentration over the critical one"),
    "ell_p": Meaning("the persistence length", "length"),
    "kappa_T": Meaning("the trap's stiffness", "stiffness"),
    "L_0": Meaning("the trap's rest length", "length"),
    "F": Meaning("the load", "force"),
    "L": Meaning("the wall's distance from the seeds", "length"),
    "L_c": Meaning("a filament's contour length", "length"),
    "j": Meaning("a filament's size; its contour length is (j − 1) d"),
    "n": Meaning("a whole number: of seed spacings in L̄(n), and of the mode in a sum"),
    "a": Meaning(f"the constant in the paper's fit of the strong-bending force, eq. (F5): {full.A}"),
    "b": Meaning(f"the coefficient of the squared compression in that fit: {full.B}"),
    "eta": Meaning("the reduced compression (L_c − L) ℓ_p/L_c²"),
    "alpha": Meaning("the Boltzmann weight of a filament against the wall, over that of a free one"),
    "D": Meaning("the wall's diffusion coefficient"),
    "xi": Meaning("the wall's drag coefficient, k_BT/D", "friction"),
    "xi_c": Meaning("a filament's drag coefficient for each unit of length"),
    "M": Meaning("the bead's mass"),
    "delta": Meaning("the step of the wall's grid", "length"),
    "x": Meaning("the rise of the energy in one hop, over k_BT"),
    "P": Meaning("the probability density of the wall's position"),
    "U": Meaning("a tip's growth rate; as U(L), the wall's potential energy", "rate"),
    "V": Meaning("the velocity, as a function of the load and the trap's stiffness"),
    "v_SR": Meaning("the velocity of a staggered rigid bundle, over d W_0"),
    "gamma_SR": Meaning("the friction of a staggered rigid bundle at stall", "friction"),
    "theta": Meaning("the share of the load's effect that slows growth"),
    "R": Meaning("the wall's summed weight with the filament one longer, over that without"),
    "T": Meaning("the mean time to a catastrophe", "time"),
    "k_s": Meaning("the rate at which a shrinking tip loses monomers", "rate"),
    "k_r": Meaning("the rate of rescue", "rate"),
    "lambda": Meaning("the probability of a size, over that of the one before"),
}
_THERMAL_ENERGY = "k_B T"
_NAMES = {kT: _THERMAL_ENERGY, persistence: r"\ell_p"}


def names_in(expression: sp.Basic) -> set[str]:
    """The names of the symbols, and of the functions that are not sympy's own."""
    functions = {type(call).__name__ for call in expression.atoms(sp.Function)}
    symbols = {symbol.name for symbol in expression.atoms(sp.Symbol) if not symbol.is_Dummy}
    return symbols | {name for name in functions if not hasattr(sp, name)}


def definitions(expression: sp.Basic) -> str:
    """A line for each symbol that the expression prints."""
    used = names_in(expression)
    return "\n".join(f"  {name:9}{meaning.text}" for name, meaning in MEANINGS.items() if name in used)


class _Printer(LatexPrinter):
    """sympy's LaTeX, with the roots of a product under one radical."""

    def parenthesize_super(self, base: str) -> str:
        return rf"\left({base}\right)" if base == _THERMAL_ENERGY else str(super().parenthesize_super(base))

    def _print_log(self, call: sp.log, exp: str | None = None) -> str:
        (argument,) = call.args
        text = rf"\ln {self.parenthesize(argument, PRECEDENCE['Pow'])}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text

    def _print_Mul(self, product: sp.Mul) -> str:
        powers = [factor.as_base_exp() for factor in product.args]
        roots = [(base, power) for base, power in powers if power.is_Rational and not power.is_Integer]
        if len(roots) < 2:
            return str(super()._print_Mul(product))
        order = sp.ilcm(*(power.q for _, power in roots))
        inside = self._print(sp.Mul(*(base ** (power * order) for base, power in roots)))
        outside = sp.Mul(*(base**power for base, power in powers if (base, power) not in roots))
        radical = rf"\sqrt{{{inside}}}" if order == 2 else rf"\sqrt[{order}]{{{inside}}}"
        if outside in (1, -1):
            return "- " * (outside == -1) + radical
        return f"{self.parenthesize(outside, PRECEDENCE['Add'])} {radical}"


def as_latex(expression: sp.Basic) -> str:
    return str(_Printer({"symbol_names": _NAMES}).doprint(expression))
