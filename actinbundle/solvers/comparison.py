"""The result of `compare`: the routes' values, and the checks between them."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mastereq.transient.solver import Transient
from stochastic.cost import core_seconds
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from stochastic.floors import sampling_error
from theory.core.budget import Budget, Stated, bias, stacked
from theory.core.checks import Limits
from theory.core.types import Estimate, Json
from theory.core.units import unit_name
from theory.core.vector import TINY
from theory.dynamics import state as dynamic
from theory.equilibrium import Equilibrium
from theory.kinetics import kinetics_of
from theory.model.parameters import Model
from theory.results.base import Result, labelled, stated, with_errors
from theory.results.datasets import plain
from theory.results.display import Table, with_error

if TYPE_CHECKING:
    import xarray as xr

LIMIT = 4.0
"""Two values agree if they are within this many standard errors."""
QUANTITIES = {
    "mean_length": ("mean length ⟨L⟩", "length"),
    "length_std": ("spread σ", "length"),
    "stall_force": ("stalling force", "force"),
    "tau": ("τ^OT", "time"),
}
LABELS = dynamic.QUANTITIES | QUANTITIES
"""The label and the kind of unit of all that any model has compared."""
_JUDGED = (("theory", "exact"), ("theory", "sampled"), ("exact", "sampled"))
_ABSENT = Stated(math.nan, Budget(bias("no value", math.nan)))
_SAME = 1e-9
"""Values this close agree, whatever errors they state."""
_RISE_TAUS = 2.5
_RISE_POINTS = 41
"""The relaxation curve's length in τ, and its points."""
_RISE_SECONDS = 5.0
"""It gets fewer replicas, and then a shorter time, where all would take more core-seconds than this."""
_LEAST_REPLICAS = 64
_REPLICAS = 500
_EXPLICIT_REPLICAS = 256
_BINS_A_SPREAD = 3
_HISTOGRAM_SPREADS = 4.5
"""The histogram of L reaches this many σ to either side."""


class Check(NamedTuple):
    quantity: str
    first: str
    second: str
    deviation: float
    """The first value less the second, in combined standard errors."""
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
    """Whether two routes' values of one quantity agree."""
    deviation = (a.value - b.value) / max(math.hypot(a.error, b.error), _SAME * abs(b.value), TINY)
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
    length: np.ndarray | None = labelled("wall position L", "length", "length")
    theory_probability: np.ndarray | None = labelled("probability of each bin", "", "length")
    sampled_probability: np.ndarray | None = labelled("probability of each bin", "", "length")
    sampled_probability_error: np.ndarray | None
    rates: np.ndarray | None = labelled("relaxation rate", "rate", "mode", default=None)
    rates_error: np.ndarray | None = None

    def _tables(self, lab: bool = False) -> list[Table]:
        shown = ~np.isnan(self.value).all(axis=0)
        has_tau = kinetics_of(self.model).has_equilibrium
        names = LABELS | ({} if has_tau else {"tau": ("correlation time", "time")})
        values: Table = [("", *self.route[shown], "unit")]
        for name, row, errors in zip(self.quantity, self.value, self.value_error, strict=True):
            label, kind = names[name]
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
            label = names.get(check.quantity, ("⟨L(t)⟩, worst time",))[0]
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


class Route(NamedTuple):
    """The values that one route gives, by their field names."""

    values: dict[str, Stated]
    notes: tuple[str, ...] = ()


class Histogram(NamedTuple):
    length: np.ndarray
    theory: np.ndarray
    sampled: np.ndarray
    sampled_error: np.ndarray


class Rise(NamedTuple):
    """⟨L(t)⟩ from L(0) = 5."""

    run: "xr.Dataset"
    exact: Transient | None = None


def cross_checks(routes: dict[str, Route], quantities: Collection[str]) -> list[Check]:
    """A check for each quantity and each two routes that give it."""
    return [
        judge(name, first, second, routes[first].values[name].estimate, routes[second].values[name].estimate)
        for name in quantities
        for first, second in _JUDGED
        if name in routes[first].values and name in routes[second].values
    ]


def rise_times(model: Model, tau: float) -> np.ndarray:
    longest = _RISE_SECONDS / core_seconds(model) / _LEAST_REPLICAS
    return np.linspace(0, float(f"{min(_RISE_TAUS * tau, longest):.2g}"), _RISE_POINTS)


def sampled_rise(model: Model, tau: float, seed: int, progress: bool | None, limits: Limits) -> "xr.Dataset":
    times = rise_times(model, tau)
    affordable = _RISE_SECONDS / core_seconds(model) / times[-1]
    replicas = int(np.clip(affordable, _LEAST_REPLICAS, _EXPLICIT_REPLICAS if model.epsilon else _REPLICAS))
    return sample(make_plan(model, times, replicas, seed, statistics_only=True, **limits), progress)


def histogram(run: "xr.Dataset", spread: float, centre: float, exact: Equilibrium | None) -> Histogram:
    """P(L) of a run in bins of its grid, and in the same bins that of the `exact` equilibrium."""
    grid = int(run.attrs["grid"])
    width = max(round(spread * grid / _BINS_A_SPREAD), 1)
    first = round(max(centre - _HISTOGRAM_SPREADS * spread, 0) * grid)
    edges = (
        first - 0.5 + width * np.arange(round(2 * _HISTOGRAM_SPREADS * spread * grid / width) + 2)
    ) / grid
    shares = np.array([np.histogram(row, edges)[0] / len(row) for row in run.length.values])
    return Histogram(
        (edges[1:] + edges[:-1]) / 2,
        np.histogram(exact.length, edges, weights=exact.probability)[0]
        if exact
        else np.full(len(edges) - 1, np.nan),
        shares.mean(axis=0),
        shares.std(axis=0, ddof=1) / math.sqrt(len(shares)),
    )


def tabulated(
    model: Model,
    seed: int,
    routes: dict[str, Route],
    checks: list[Check],
    shape: Histogram | None,
    rise: Rise,
    rates: Stated | None = None,
    quantities: Collection[str] = tuple(QUANTITIES),
) -> Comparison:
    """The routes' values, checks and curves as one result."""
    cells = [route.values.get(name, _ABSENT) for name in quantities for route in routes.values()]
    flat = Stated(np.array([cell.value for cell in cells]), stacked([cell.budget for cell in cells]))
    numbers = with_errors(
        value=flat.entry(np.arange(len(cells)).reshape(len(quantities), -1)),
        sampled_length=Stated(rise.run.mean_length.values, sampling_error(rise.run.mean_length_error.values)),
        exact_length=stated(rise.exact, "mean_length") if rise.exact else None,
        sampled_probability=Stated(shape.sampled, sampling_error(shape.sampled_error)) if shape else None,
        rates=rates,
    )
    return Comparison(
        model=model,
        checks=tuple(checks),
        agree=all(check.passed for check in checks),
        seed=seed,
        quantity=np.array(list(quantities)),
        route=np.array(list(routes)),
        time=rise.run.time.values,
        **numbers,
        length=shape.length if shape else None,
        theory_probability=shape.theory if shape else None,
        notes=tuple(note for route in routes.values() for note in route.notes),
    )
