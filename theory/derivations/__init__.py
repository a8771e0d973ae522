"""The paper's formulas, each reached by sympy from its premises, with d, k_BT and W_0 kept as symbols."""

from dataclasses import dataclass

import sympy as sp

from theory.core.checks import choice
from theory.core.console import legible
from theory.core.types import Quantity

# Importing a module registers its derivations.
from theory.derivations import bending, kinetics, lengths, scales, split, switching  # noqa: F401
from theory.derivations.evaluation import evaluate
from theory.derivations.notation import as_latex, definitions
from theory.derivations.symbols import DERIVATIONS
from theory.model.parameters import Model


@dataclass(frozen=True, repr=False)
class Derivation:
    """What `derive` returns: the `expression`, and a `description` of the premises it rests on.

    Printing it defines each symbol, and names the paper's equation.
    """

    name: str
    expression: sp.Basic
    description: str

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The expression's symbols by name, such as "rho", "F" and "N_f", for `subs` and `diff`."""
        return {symbol.name: symbol for symbol in sorted(self.expression.free_symbols, key=str)}

    @property
    def latex(self) -> str:
        """The equation, with its left side."""
        known = DERIVATIONS.get(self.name)
        return f"{known.left_side if known else self.name} = {as_latex(self.expression)}"

    def evaluate(self, model: Model, **values: Quantity) -> float:
        """The formula's value for a model, in reduced units.

        Symbols that the model does not fix are given by name, in reduced units or with a unit. In a trap, F
        follows from L. A model for which the formula does not hold is refused.

        Examples
        --------
        >>> model = ab.Model(32, 2.5, ab.ConstantForce(12))
        >>> round(ab.derive("velocity_blended").evaluate(model, L=40), 3)
        0.356
        """
        return evaluate(self.name, self.expression, model, values)

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"

    def __repr__(self) -> str:
        known = DERIVATIONS.get(self.name)
        source = f"\nThis is the paper's eq. ({known.equation})." if known and known.equation else ""
        parts = (self.description + source, f"{self.name} = {self.expression}", definitions(self.expression))
        return legible("\n\n".join(parts).strip())


def derive(name: str) -> Derivation:
    """One of the model's formulas, as sympy reaches it from its premises.

    Parameters
    ----------
    name
        Such as "stall_force". An unknown name lists them all.

    Returns
    -------
    Derivation
        The sympy `expression`, with d, k_BT and W₀ as symbols, its `symbols` and its `latex`.
        `evaluate(model)` gives its value.

    Examples
    --------
    >>> ab.derive("stall_force").expression
    N_f*k_BT*log(rho)/d
    """
    function = DERIVATIONS[choice("derivation", name, DERIVATIONS)].function
    return Derivation(
        name, function(), "\n".join(line.strip() for line in (function.__doc__ or "").strip().splitlines())
    )
