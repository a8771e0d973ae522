"""The paper's formulas, each reached by sympy from its premises, with d, k_BT and W_0 kept as symbols."""

from dataclasses import dataclass

import sympy as sp

from theory.core.checks import choice
from theory.core.console import legible

# Importing a module registers its derivations.
from theory.derivations import bending, kinetics, lengths, scales, split, switching  # noqa: F401
from theory.derivations.symbols import DERIVATIONS


@dataclass(frozen=True, repr=False)
class Derivation:
    """What `derive` returns: the `expression`, and a `description` of the premises it rests on."""

    name: str
    expression: sp.Basic
    description: str

    @property
    def latex(self) -> str:
        return str(sp.latex(self.expression))

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"

    def __repr__(self) -> str:
        return legible(f"{self.description}\n\n{self.name} = {self.expression}")


def derive(name: str) -> Derivation:
    """One of the model's formulas, as sympy reaches it from its premises.

    Parameters
    ----------
    name
        Such as "stall_force". An unknown name lists them all.

    Returns
    -------
    Derivation
        The sympy `expression`, with d, k_BT and W₀ as symbols, and its `latex`.

    Examples
    --------
    >>> ab.derive("stall_force").expression
    N_f*k_BT*log(rho)/d
    """
    function = DERIVATIONS[choice("derivation", name, DERIVATIONS)]
    return Derivation(
        name, function(), "\n".join(line.strip() for line in (function.__doc__ or "").strip().splitlines())
    )
