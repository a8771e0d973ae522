"""An error as a budget of named terms. This is the one place where terms are combined.

Independent scatter adds in quadrature. Bounds on a bias add to that in full. A floor is a second estimate of
another term, and the larger of the two counts.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from theory.core.types import Estimate, Json, Numbers


@dataclass(frozen=True, eq=False)
class Term:
    """One cause of error, in the unit of the value."""

    name: str
    size: Numbers
    adds: Literal["in quadrature", "in full"]
    fitted_to: str = ""
    """What its coefficients were chosen to match. It is empty if the term is derived."""
    floor_of: str = ""
    """The term whose least size this is, if it is a floor."""

    def to_dict(self) -> Json:
        return {
            "name": self.name,
            "size": self.size,
            "adds": f"as a floor of {self.floor_of}" if self.floor_of else self.adds,
            "origin": "fitted" if self.fitted_to else "derived",
            "fitted_to": self.fitted_to or None,
        }


def scatter(name: str, size: Numbers, fitted_to: str = "") -> Term:
    """A standard error, or an uncertainty that is as likely to go either way."""
    return Term(name, size, "in quadrature", fitted_to)


def bias(name: str, size: Numbers, fitted_to: str = "") -> Term:
    """A bound on how far a numerical method may be off."""
    return Term(name, size, "in full", fitted_to)


def floor(of: Term, name: str, size: Numbers, fitted_to: str = "") -> Term:
    """The least that the term `of` can be, where its own estimate may be small by chance."""
    return Term(name, size, of.adds, fitted_to, of.name)


class Budget:
    """The terms of one value's error, or of an array of values."""

    def __init__(self, *terms: Term) -> None:
        self.terms = terms

    def plus(self, *terms: Term) -> "Budget":
        return Budget(*self.terms, *terms)

    def of(self, name: str) -> "Budget":
        """The term of this name, with its floors."""
        return Budget(*(term for term in self.terms if name in (term.name, term.floor_of)))

    def times(self, factor: Numbers) -> "Budget":
        """The budget of a value that moves `factor` times as far as this one."""
        return Budget(*(replace(term, size=term.size * np.abs(factor)) for term in self.terms))

    def __getitem__(self, index: Any) -> "Budget":
        """The budget of some entries of an array of values."""
        shape = np.shape(self.total)
        return Budget(*(replace(term, size=np.broadcast_to(term.size, shape)[index]) for term in self.terms))

    def _counted(self, term: Term) -> Numbers:
        floors = (other.size for other in self.terms if other.floor_of == term.name)
        return functools.reduce(np.maximum, floors, term.size)

    @property
    def total(self) -> Any:
        """The error: a float for one value, and an array for an array."""
        causes = [term for term in self.terms if not term.floor_of]
        scatters: list[Any] = [self._counted(term) for term in causes if term.adds == "in quadrature"]
        biases = (self._counted(term) for term in causes if term.adds == "in full")
        total = functools.reduce(np.hypot, scatters, 0.0) + sum(biases)
        return total if np.ndim(total) else float(total)

    def to_list(self) -> list[Json]:
        """The terms that are not zero throughout."""
        return [term.to_dict() for term in self.terms if np.any(term.size)]


def stacked(budgets: list[Budget]) -> Budget:
    """The budget of an array of values, from that of each. A term that one of them lacks is 0 there."""
    kinds = {(term.name, term.adds): term for budget in budgets for term in budget.terms}
    sizes = [{(term.name, term.adds): term.size for term in budget.terms} for budget in budgets]
    terms = [
        replace(term, size=np.array([by_kind.get(key, 0.0) for by_kind in sizes]))
        for key, term in kinds.items()
    ]
    return Budget(*terms) if terms else Budget(bias("none", np.zeros(len(budgets))))


class Stated(NamedTuple):
    """A value, or an array of them, with the budget of its error."""

    value: Any
    budget: Budget

    @property
    def error(self) -> Any:
        return self.budget.total

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.error)

    def times(self, factor: Numbers) -> "Stated":
        return Stated(self.value * factor, self.budget.times(factor))

    def inverse(self) -> "Stated":
        """One over the value, such as a time from a rate."""
        return Stated(1 / self.value, self.budget.times(1 / self.value / self.value))

    def entry(self, index: Any) -> "Stated":
        """Some entries of an array of values. A single one becomes a float."""
        value = self.value[index]
        return Stated(value if np.ndim(value) else float(value), self.budget[index])
