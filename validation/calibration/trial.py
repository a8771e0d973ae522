"""One random model, and the record of how each stated error fared on it."""

import contextlib
import functools
import math
import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import actinbundle as ab
from stochastic.cost import core_seconds
from stochastic.resolution import sampling_grid
from theory.timescale import tau_estimate

MEMORY = 2.0
"""In GB, so that a worker on every core fits."""
_LARGEST_TABLE = 6e6
"""Entries. A larger force table takes a sampler longer to build than a whole trial may."""


class Outcome(NamedTuple):
    quantity: str
    verdict: str
    """ "judged", "refused" by the toolkit, or "unjudged" for want of an affordable better route."""
    miss: float = math.nan
    """The distance from the truth, in stated errors. A limit or a piece of advice has 0 if it holds."""
    detail: str = ""


class Unjudged(Exception):
    """There is no better route to this number in the time that a trial has."""


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(math.exp(random.uniform(math.log(low), math.log(high))))


def draw_model(random: np.random.Generator) -> ab.Model:
    """Few and floppy filaments are favoured: only they have exact kinetics, or escapes, to judge by."""
    count = round(log_uniform(random, 0.6, 4.4 if random.random() < 0.3 else 64.4))
    density = 1 + log_uniform(random, 0.1, 19)
    persistence = (
        math.inf
        if random.random() < 0.15
        else log_uniform(random, 300, 1e4 if random.random() < 0.4 else 1e6)
    )
    onset = min(math.sqrt(persistence / math.log(density)), 1e4 if math.isfinite(persistence) else 200)
    length = (
        log_uniform(random, 2, 1.3 * onset) if random.random() < 0.65 else onset * random.uniform(0.3, 1.3)
    )
    return ab.Model(
        count,
        density,
        ab.Trap(count * math.log(density) / max(length, 2)),
        persistence_length=persistence,
        epsilon=0.0 if random.random() < 0.75 else log_uniform(random, 0.05, 5),
        arrangement=str(random.choice(["staggered", "unstaggered"])),
    )


def stall_length(model: ab.Model) -> float:
    return model.rest_length + model.filaments * math.log(model.density) / model.stiffness


def require(condition: Any) -> None:
    if not condition:
        raise Unjudged


def affordable_time(model: ab.Model, seconds: float, length: float | None = None) -> float:
    """How much time, summed over replicas, can be sampled in about `seconds`."""
    reach = stall_length(model) + 6 / math.sqrt(model.stiffness) if length is None else length
    require(model.rigid or reach**2 * sampling_grid(model) < _LARGEST_TABLE)
    return seconds / core_seconds(model)


def better(route: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A reference. If the toolkit refuses that, the number under test has not been refused."""
    try:
        return route(*arguments, **options)
    except (ab.InputError, ab.ConvergenceError):
        raise Unjudged from None


class Trial:
    def __init__(self, seed: int, index: int) -> None:
        self.index = index
        self.random = np.random.default_rng([seed, index])
        self.model = draw_model(self.random)
        self.outcomes: list[Outcome] = []
        self.rough_tau = tau_estimate(self.model).value

    def change_to(self, **values: Any) -> None:
        self.model = self.model.replace(**values)
        self.rough_tau = tau_estimate(self.model).value

    def seed(self) -> int:
        return int(self.random.integers(2**52))

    @functools.cached_property
    def equilibrium(self) -> Any:
        return ab.equilibrium(self.model)

    @contextlib.contextmanager
    def attempt(self, *quantities: str) -> Iterator[None]:
        """Count a refusal, or the want of a reference, against each of the `quantities`."""
        try:
            yield
        except Unjudged as want:
            where = " < ".join(
                f"{frame.name}:{frame.lineno}" for frame in traceback.extract_tb(want.__traceback__)[-2:1:-1]
            )
            self.outcomes += [Outcome(quantity, "unjudged", detail=where) for quantity in quantities]
        except (ab.InputError, ab.ConvergenceError) as error:
            self.outcomes += [Outcome(quantity, "refused", detail=str(error)) for quantity in quantities]

    def statistical(self, quantity: str, found: tuple[float, float], truth: tuple[float, float]) -> None:
        """Both are (value, error). A truth that is itself sampled widens the error that is allowed."""
        self._judge(quantity, found, truth, math.hypot(found[1], truth[1]), truth[1] > 3 * found[1])

    def numerical(self, quantity: str, found: tuple[float, float], truth: tuple[float, float]) -> None:
        self._judge(
            quantity, found, truth, found[1] + truth[1], truth[1] > max(found[1], 1e-6 * abs(truth[0]))
        )

    def _judge(
        self, quantity: str, found: tuple[float, float], truth: tuple[float, float], error: float, vague: bool
    ) -> None:
        difference, detail = float(found[0] - truth[0]), f"{found} against {truth}"
        if vague:
            self.outcomes.append(Outcome(quantity, "unjudged"))  # that route is not the better one here
        else:
            miss = difference / float(error) if error else math.inf if difference else 0.0
            self.outcomes.append(Outcome(quantity, "judged", miss, detail))

    def holds(self, quantity: str, true: bool, detail: str = "") -> None:
        self.outcomes.append(Outcome(quantity, "judged", 0.0 if true else 2.0, detail))


def pair(result: Any, name: str) -> tuple[float, float]:
    return float(getattr(result, name)), float(getattr(result, f"{name}_error"))
