"""The result of `compare`: the routes' values, and the checks between them."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from theory.core.types import Estimate, Json
from theory.core.units import unit_name
from theory.results.base import Result, labelled
from theory.results.datasets import plain
from theory.results.display import Table, with_error

if TYPE_CHECKING:
    import xarray as xr

LIMIT = 4.0
"""Standard errors within which two values agree."""
QUANTITIES = {
    "mean_length": ("mean length ⟨L⟩", "length"),
    "length_std": ("spread σ", "length"),
    "stall_force": ("stalling force", "force"),
    "tau": ("τ^OT", "time"),
}
ROUTES = ("formula", "theory", "exact", "sampled")


class Check(NamedTuple):
    quantity: str
    first: str
    second: str
    deviation: float
    """First less second, in combined standard errors."""
    passed: bool

    @property
    def bound(self) -> bool:
        """Whether the first value is a lower bound, so that passing means only that it is not above."""
        return _is_bound(self.quantity, self.first)

    @property
    def verdict(self) -> str:
        if self.bound:
            return "bound holds" if self.passed else "BOUND VIOLATED"
        return "agree" if self.passed else "DISAGREE"


def _is_bound(quantity: str, route: str) -> bool:
    return (quantity, route) == ("tau", "theory")


def judge(quantity: str, first: str, second: str, a: Estimate, b: Estimate) -> Check:
    deviation = (a.value - b.value) / max(math.hypot(a.error, b.error), 1e-9 * abs(b.value), 1e-300)
    passed = (deviation if _is_bound(quantity, first) else abs(deviation)) <= LIMIT
    return Check(quantity, first, second, deviation, bool(passed))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """What `compare` returns. `value[quantity, route]` is NaN where a route does not apply."""

    KIND = "comparison"
    checks: tuple[Check, ...]
    agree: bool = labelled("every check passed")
    seed: int = labelled("seed")
    quantity: np.ndarray = labelled("quantity", "", "quantity")
    route: np.ndarray = labelled("route", "", "route")
    value: np.ndarray = labelled("value", "", "quantity", "route")
    value_error: np.ndarray
    time: np.ndarray = labelled("time", "time", "time")
    sampled_length: np.ndarray = labelled("mean length ⟨L⟩", "length", "time")
    sampled_length_error: np.ndarray
    exact_length: np.ndarray | None = labelled("mean length ⟨L⟩", "length", "time", default=None)
    exact_length_error: np.ndarray | None = None
    length: np.ndarray = labelled("wall position L", "length", "length")
    theory_probability: np.ndarray = labelled("probability of each bin", "", "length")
    sampled_probability: np.ndarray = labelled("probability of each bin", "", "length")
    sampled_probability_error: np.ndarray
    rates: np.ndarray | None = labelled("relaxation rate", "rate", "mode", default=None)
    rates_error: np.ndarray | None = None

    def _tables(self, lab: bool = False) -> list[Table]:
        shown = ~np.isnan(self.value).all(axis=0)
        values: Table = [("", *self.route[shown], "unit")]
        for (name, (label, kind)), row, errors in zip(
            QUANTITIES.items(), self.value, self.value_error, strict=True
        ):
            scale = self.model.units.scale(kind) if lab else 1.0
            cells = [
                "" if math.isnan(value) else "≥ " * _is_bound(name, route) + with_error(value, error)
                for route, value, error in zip(
                    self.route[shown], row[shown] * scale, errors[shown] * scale, strict=True
                )
            ]
            values.append((label, *cells, unit_name(kind, lab)))
        checks: Table = [("check", "routes", "standard errors", "verdict")]
        for check in self.checks:
            label = QUANTITIES.get(check.quantity, ("⟨L(t)⟩, worst time",))[0]
            checks.append(
                (
                    label,
                    f"{check.first} − {check.second}",
                    f"{check.deviation:+.1f}",
                    check.verdict,
                )
            )
        return [values, checks, *super()._tables(lab)]

    def to_dict(self) -> Json:
        return super().to_dict() | {
            "checks": plain([check._asdict() | {"bound": check.bound} for check in self.checks])
        }

    def to_dataset(self) -> "xr.Dataset":
        columns = [
            (name, [getattr(check, name) for check in self.checks]) for name in (*Check._fields, "bound")
        ]
        return (
            super()
            .to_dataset()
            .assign({f"check_{name}": ("check", np.array(values)) for name, values in columns})
        )
