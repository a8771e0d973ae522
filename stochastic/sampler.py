"""What a sampler must do, and how one follows a model through its stages."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from theory.core.checks import MEMORY_LIMIT
from theory.model.parameters import Model
from theory.model.stages import Stage

Arrays = dict[str, np.ndarray]
FAST_BATCH = 25
EXPLICIT_BATCH = 128
"""How many replicas each sampler advances together on a processor's core."""


class Stopped(Exception):
    """The caller asked a running sampler to stop."""


class Options(NamedTuple):
    """How an estimator may want a model sampled."""

    memory_limit: float = MEMORY_LIMIT
    frozen: float | None = None
    """The contour length at which the force law is frozen, for a steady velocity."""
    held: bool = False
    """Whether sizes stop at the crest of the barrier to escape, as in the master equation for relaxation."""
    aged: bool = False
    """Whether the states of subunits and tips have aged fully at t = 0."""
    halting: bool = False
    """Whether a replica may be left at its first escape. Its later records then mean nothing."""
    backward: bool = False
    """Whether "escape_time" marks a shrinking from past z*: an escape, for a path that is read backwards."""
    longest_pause_interval: float = math.inf
    """A limit on `Sampler.pause_interval`, for a caller that looks at its replicas often."""


class Sampler(Protocol):
    """Advances batches of replicas of one model. One sampler serves many threads."""

    model: Model
    method: str
    grid: int
    batch: int
    """How many replicas are advanced together."""
    pause_interval: float
    """A run can pause and resume at multiples of this time."""

    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        """The state at t = 0. It holds "sizes" and "escape_time" among others."""

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        """Advance `state` in place to just before `until`, and return the records at `times`.

        The records are "wall", "force", "touching", "total_size", those that the kinetics name and, if
        `sizes`, "sizes". Raises `Stopped` soon after `stop[0]` is set.
        """

    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        """Stop advancing the replicas marked True."""


def through_stages(
    stages: tuple[Stage, ...],
    state: Arrays,
    until: float,
    times: np.ndarray,
    within: Callable[[Stage, float, np.ndarray], Arrays],
    hand_on: Callable[[Stage, Stage], None],
) -> Arrays:
    """`Sampler.advance`, from a way to advance `within` one stage and a way to `hand_on` to the next."""
    parts = []
    while True:
        index = int(state.get("stage", 0))
        stage = stages[index]
        inside = times[slice(*np.searchsorted(times, [stage.start, stage.end]))]
        parts.append(within(stage, min(until, stage.end), inside))
        if until <= stage.end:
            return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
        hand_on(stage, stages[index + 1])
        state["stage"] = np.array(index + 1)
