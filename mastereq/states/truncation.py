"""How a finite set of states is made large enough for a question.

A question is first solved on a guess at the states. States are then added where the solution's probability
leaves the set, until that probability is small and the answer has stopped changing. The error compares the
last two sets, of which the second is always truly larger.
"""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from mastereq.states.lattice import locate, strides
from theory.core.budget import Budget, Stated, bias, floor
from theory.core.errors import ConvergenceError
from theory.core.refinement import FINER_SOLUTIONS
from theory.core.vector import TINY
from theory.filament.weights import SEED

_MOST_ROUNDS = 40
_IGNORED_SHARE = 0.02
"""No states are added around those that together hold this share of the probability that leaves."""
_LEAST_FALL = 0.7
"""The change between two sets measures an error only if the probability that leaves has fallen to this
share."""
_SLOWEST_FALL = 0.005
"""A change is extrapolated as if at least this share of the probability that leaves had gone."""
_MEASURED = 2
"""Where it has, the error is at least this many times the effect that it seems to have."""
_UNMEASURED = 20
"""Where it has not, the error is at least this many times that."""
_AIM = 0.5
"""The next set is sized to bring the error to this share of what is allowed."""
_CLOSE = 5
"""A set is nearly large enough if what leaves it has no more than this many times the effect allowed."""
_SAME_LEAK = 2
"""States serve another grid if no more than this many times as much probability leaves them there."""
_MOST_GROWTH = 2
"""A round adds at most this many times as many layers as the one before, since it only extrapolates.
It adds no more layers than before if the states have just grown by this factor."""


class Extent(NamedTuple):
    """A set of states, described so that it serves any grid."""

    sizes: np.ndarray
    """One row for each set of sizes, in key order."""
    floor: np.ndarray
    """For each row, the ln weight down to which an explicit wall's positions are kept."""

    def rows(self, which: np.ndarray) -> "Extent":
        return Extent(self.sizes[which], self.floor[which])

    def among(self, others: "Extent") -> np.ndarray:
        """Which of the rows are rows of `others`."""
        steps = strides(max(self.sizes.max(initial=0), others.sizes.max(initial=0)) + 1, self.sizes.shape[1])
        return locate(others.sizes @ steps, self.sizes @ steps) >= 0


def union(*parts: Extent) -> Extent:
    """All the states of the parts. A row that occurs twice keeps its lower floor."""
    sizes, floors = map(np.concatenate, zip(*parts, strict=True))
    keys = sizes @ strides(sizes.max(initial=0) + 1, sizes.shape[1])
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return Extent(sizes[order[first]], np.minimum.reduceat(floors[order], first))


def surrounded(
    extent: Extent, chosen: np.ndarray, layers: int, fold: Callable[[Extent], Extent] = lambda rows: rows
) -> Extent:
    """`extent` with all that lies within so many monomers of the `chosen` rows.

    Each layer also takes an explicit wall 1 k_BT further. In a frame that moves with the bundle, `fold` maps
    rows to those that stand for them.
    """
    one_each = np.eye(extent.sizes.shape[1], dtype=extent.sizes.dtype)
    front = Extent(extent.sizes[chosen], extent.floor[chosen] - layers)
    parts = [extent, front]
    behind = front
    for _ in range(layers):
        moved = union(*(fold(front._replace(sizes=front.sizes + step)) for step in (*one_each, *-one_each)))
        moved = moved.rows(moved.sizes.min(axis=1) >= SEED)
        parts.append(moved)
        is_new = ~(moved.among(extent) | moved.among(front) | moved.among(behind))
        behind = front
        front = moved.rows(is_new)
    return union(*parts)


class Solved(Protocol):
    """What a question gives on one set of states."""

    @property
    def extent(self) -> Extent:
        """The states that were used."""

    @property
    def values(self) -> np.ndarray: ...

    @property
    def allowed(self) -> np.ndarray:
        """The error that the truncation may cause in each value."""

    @property
    def leak(self) -> np.ndarray:
        """By value and by row, the probability that leaves, times its effect on that value."""


Solution = TypeVar("Solution", bound=Solved)


class Enlarged(NamedTuple, Generic[Solution]):
    """The solution on the last set of states, and its values with their errors."""

    larger: Solution
    found: Stated
    smaller: Solution
    """The one before it, if that is good enough to measure other errors on, and otherwise the same."""


def leaking_rows(solution: Solved) -> np.ndarray:
    """The rows through which nearly all the probability leaves, for each value to which that matters."""
    urgency = solution.leak.sum(axis=1) / solution.allowed
    is_leaking = np.zeros(solution.leak.shape[1], bool)
    for leak in solution.leak[urgency >= min(urgency.max(), _AIM / _UNMEASURED)]:
        order = np.argsort(leak)
        is_leaking[order[np.cumsum(leak[order]) > _IGNORED_SHARE * leak.sum()]] = True
    return np.flatnonzero(is_leaking)


class Truncation(NamedTuple, Generic[Solution]):
    """A question, as far as the choice of its states goes."""

    solve: Callable[[Extent, int], Solution]
    """Solves it on some states and a grid."""
    grow: Callable[[Extent, np.ndarray, int], Extent]
    """Adds states as `surrounded` does."""
    first_layers: int

    def enlarged(self, guess: Extent, grid: int) -> Enlarged[Solution]:
        """Solve on ever more states until every value is good to what it is `allowed`.

        An error is taken to be in proportion to the probability that leaves. The change between two sets then
        gives the error of the smaller one, which is stated for the larger.
        """
        layers = self.first_layers
        larger = self.solve(guess, grid)
        for _ in range(_MOST_ROUNDS):
            smaller = larger
            larger = self.solve(self.grow(smaller.extent, leaking_rows(smaller), layers), grid)
            before = smaller.leak.sum(axis=1)
            after = larger.leak.sum(axis=1)
            fall = after / np.maximum(before, after + TINY)
            is_measured = fall <= _LEAST_FALL
            cut = bias("cut", abs(larger.values - smaller.values) / np.maximum(1 - fall, _SLOWEST_FALL))
            at_edge = after * np.where(is_measured, _MEASURED, _UNMEASURED)
            budget = Budget(cut, floor(cut, "probability at the edge", at_edge, FINER_SOLUTIONS))
            if (budget.total <= larger.allowed).all():
                is_close = (before <= _CLOSE * smaller.allowed).all()
                return Enlarged(larger, Stated(larger.values, budget), smaller if is_close else larger)
            # The next round will state the error of this larger set.
            excesses = np.maximum(budget.total * fall, at_edge) / (_AIM * larger.allowed)
            worst = excesses.argmax()
            has_swollen = len(larger.extent.sizes) > _MOST_GROWTH * len(smaller.extent.sizes)
            layers = self._next_layers(
                layers, excesses[worst], fall[worst], 1 if has_swollen else _MOST_GROWTH
            )
        raise ConvergenceError(
            "The answer did not settle as states were added. Loosen --tolerance, or sample."
        )

    def _next_layers(self, layers: int, excess: float, fall: float, most: float) -> int:
        """The layers that should remove this `excess` of error, if the last ones gave that `fall`.

        They are at `most` so many times as many.
        """
        if excess <= 1:
            return self.first_layers
        gained = -math.log(max(fall, TINY))
        wanted = max(math.log(excess), 1)
        return math.ceil(layers * wanted / max(gained, wanted / most))

    def on_other_grids(self, known: Solution) -> Callable[[int], Solution]:
        """A solver for other grids, on the states of `known`, or on more once a grid needs them."""

        def solve(grid: int) -> Solution:
            nonlocal known
            found = self.solve(known.extent, grid)
            usual = np.maximum(_SAME_LEAK * known.leak.sum(axis=1), found.allowed)
            known = (
                found if (found.leak.sum(axis=1) <= usual).all() else self.enlarged(found.extent, grid).larger
            )
            return known

        return solve
