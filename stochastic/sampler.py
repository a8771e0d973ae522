"""What the two samplers share: their grid, and tables that grow as the bundle does."""

import math
import threading
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from stochastic.resolution import sampling_grid
from theory.filament.rates import bundle_force
from theory.filament.tables import Contact, contact_tables
from theory.model.loads import Load
from theory.model.parameters import Model
from theory.model.stages import Stage, stages_of

Arrays = dict[str, np.ndarray]
Tables = TypeVar("Tables")
FAST_BATCH = 25
EXPLICIT_BATCH = 128
"""How many replicas each sampler advances together on a processor's core."""


class Stopped(Exception):
    """The caller asked a running sampler to stop."""


class Sampler(ABC, Generic[Tables]):
    """Advances batches of replicas. One sampler serves many threads.

    `frozen` freezes the force law at that contour length, for a steady velocity. `held` stops sizes at
    the crest of the barrier to escape, as the master equation does for relaxation.
    """

    method: str
    batch: int
    """How many replicas are advanced together."""
    quantum: float
    """A run can pause and resume at multiples of this time."""

    halting = False
    """Whether a replica may be left at its first escape. Its later records then mean nothing."""
    old = False
    """Whether the subunits at t = 0 have aged fully, where there is hydrolysis."""
    backward = False
    """Whether "escape_time" marks a shrinking from past z*: an escape, for a path that is read backwards."""

    def __init__(self, model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> None:
        self.model = model
        self.frozen = frozen
        self.memory_limit = memory_limit
        self.held = held
        self.stages = stages_of(model)
        self.grid = sampling_grid(model)
        self.wall_limit = self.sizes = 0
        self.tables: Tables
        self._lock = threading.Lock()

    def cover(self, wall_limit: float, sizes: int) -> tuple[Tables, int, int]:
        """Tables for walls up to `wall_limit` and sizes below `sizes` at least, with what they do cover."""
        with self._lock:
            if wall_limit > self.wall_limit or sizes > self.sizes:
                wall_limit = max(math.ceil(wall_limit), self.wall_limit)
                sizes = max(sizes, self.sizes)
                contact = contact_tables(
                    self.model, self.grid, wall_limit, sizes, self.frozen, self.memory_limit, self.held
                )
                self.tables = self._derive(contact, wall_limit)
                self.wall_limit = wall_limit
                self.sizes = sizes
            return self.tables, self.wall_limit, self.sizes

    def _force(self, load: Load, wall: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """The bundle force, from the change in −Σ ln α for a hop forwards and backwards."""
        curvature, slope = load.steps(self.grid)
        forward = rises[..., 0] + curvature * (2.0 * wall + 1) + slope
        backward = rises[..., 1] - curvature * (2.0 * wall - 1) - slope
        force = bundle_force(load.force(wall / self.grid), forward, backward, self.grid)
        return np.where((rises == 0).all(axis=-1), 0.0, force)

    def log_sums(self, sizes: np.ndarray) -> np.ndarray:
        """ln Z(j), the wall's summed weight, for sizes of shape (..., N_f). Only the fast wall has it."""
        raise NotImplementedError

    @abstractmethod
    def _derive(self, contact: Contact, wall_limit: int) -> Tables:
        """The sampler's own form of the tables."""

    @abstractmethod
    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        """The state at t = 0. It holds "sizes" and "escape_time" among others."""

    @abstractmethod
    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        """Stop advancing the replicas marked True."""

    @abstractmethod
    def _within(
        self, stage: Stage, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        """`advance`, for times that lie within one stage."""

    @abstractmethod
    def _hand_on(self, ended: Stage, following: Stage, state: Arrays, stop: np.ndarray) -> None:
        """Turn a state that was advanced to the end of a stage into the first state of the next."""

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        """Advance `state` in place to just before `until`, and return the records at `times`.

        The records are "wall", "force", "touching", "total_size" and, if `sizes`, "sizes"; and with
        hydrolysis, those of `fastwall.subunits`. Raises `Stopped` soon after `stop[0]` is set.
        """
        parts = []
        while True:
            index = int(state.get("stage", 0))
            stage = self.stages[index]
            inside = times[slice(*np.searchsorted(times, [stage.start, stage.end]))]
            parts.append(self._within(stage, state, min(until, stage.end), inside, sizes, stop))
            if until <= stage.end:
                return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
            self._hand_on(stage, self.stages[index + 1], state, stop)
            state["stage"] = np.array(index + 1)
