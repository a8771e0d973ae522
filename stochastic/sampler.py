"""What the two samplers share: their grid, their cost, and tables that grow as the bundle does."""

import importlib.util
import math
import threading
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from theory import formulas
from theory.core.errors import InputError
from theory.filament.layer import resolving_grid
from theory.filament.rates import bundle_force
from theory.filament.tables import Contact, contact_tables, load_steps
from theory.laws.weak import buckling_force
from theory.model.parameters import Model
from theory.model.wall import grid_at_least, load_force

Arrays = dict[str, np.ndarray]
_FEW_BLOWS = 100
_FINEST, _FINEST_EXPLICIT, _WIDEST = 512, 32, 2500
"""Finer grids, or windows of more points, cost more than they are worth. Errors allow for it."""


class Stopped(Exception):
    """The caller asked a running sampler to stop."""


def sampling_grid(model: Model) -> int:
    """M for a sampler. The grid shifts L by at most half a step, which is far below its spread."""
    if model.epsilon:
        return grid_at_least(model, 16)
    if model.rigid:
        return grid_at_least(model, 256 if model.stiffness > 1e-5 or model.force else 32)
    soft = model.density > 1 and 0 < model.stiffness < formulas.threshold_stiffness(model) / 2
    return grid_at_least(model, 16 if soft else 32)


def _window(load: float) -> float:
    """The width of the fast wall's window in monomers. It reaches 23 kT up the load from the longest tip."""
    return 1 + 23 / max(load, 0.01)


def resolved(model: Model, precision: float, length: float | None = None) -> Model:
    """The model on a grid fine enough for rates good to `precision`, at `length` or else at L_s."""
    if length is None:
        length = model.filaments * max(math.log(model.density), 0) / model.stiffness
    load = load_force(model, length)
    finest = _FINEST_EXPLICIT if model.epsilon else min(_FINEST, _WIDEST / _window(load))
    grid = resolving_grid(model, sampling_grid(model), length, load, precision, finest)
    return model if grid == sampling_grid(model) else model.replace(grid=grid)


def unseen_pushes(model: Model, grid: int, length: Any, samples: int) -> Any:
    """The least standard error of a mean force.

    Stiff filaments push in rare, large blows. A sample with few of them, or none, has too little scatter.
    """
    load = load_force(model, length)
    blow = np.minimum(grid, buckling_force(np.maximum(length, 1.0), model.persistence_length))
    return np.where(
        samples * load < _FEW_BLOWS * blow, np.sqrt(np.maximum(blow - load, 0) * load / samples), 0
    )


def core_seconds(model: Model) -> float:
    """A rough cost of one replica for one unit of time, used to refuse runs that would take days."""
    candidates = model.filaments * (1 + model.density)
    if model.rigid and not model.epsilon:
        return candidates * 2e-8
    if not model.epsilon:
        load = model.force or model.filaments * abs(math.log(model.density)) + math.sqrt(model.stiffness)
        return candidates * (3e-8 + 3e-10 * sampling_grid(model) * _window(load))
    return 2 * sampling_grid(model) ** 2 / model.epsilon * 1e-8 + candidates * 2e-6


class Sampler(ABC):
    """Advances batches of replicas. One sampler serves many threads.

    `frozen` freezes the force law at that contour length, for a steady velocity. `held` stops sizes at
    the crest of the barrier to escape, as the master equation does for relaxation.
    """

    method: str
    batch: int
    """Replicas advanced together."""
    quantum: float
    """A run can pause and resume at multiples of this time."""

    halting = False
    """Whether a replica may be left at its first escape. Its later records then mean nothing."""
    backward = False
    """Whether "escape_time" marks a shrinking from past z*: an escape, for a path that is read backwards."""

    def __init__(self, model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> None:
        self.model, self.frozen, self.memory_limit, self.held = model, frozen, memory_limit, held
        self.grid = sampling_grid(model)
        self.reach = self.sizes = 0
        self.tables: Any = None
        self._lock = threading.Lock()

    def cover(self, reach: float, sizes: int) -> tuple[Any, int, int]:
        """Tables for walls up to `reach` and sizes below `sizes` at least, with what they do cover."""
        with self._lock:
            if reach > self.reach or sizes > self.sizes:
                reach, sizes = max(math.ceil(reach), self.reach), max(sizes, self.sizes)
                contact = contact_tables(
                    self.model, self.grid, reach, sizes, self.frozen, self.memory_limit, self.held
                )
                self.tables, self.reach, self.sizes = self._derive(contact, reach), reach, sizes
            return self.tables, self.reach, self.sizes

    def _force(self, wall: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """The bundle force, from the change in −Σ ln α for a hop forwards and backwards."""
        curvature, slope = load_steps(self.model, self.grid)
        forward = rises[..., 0] + curvature * (2.0 * wall + 1) + slope
        backward = rises[..., 1] - curvature * (2.0 * wall - 1) - slope
        force = bundle_force(load_force(self.model, wall / self.grid), forward, backward, self.grid)
        return np.where((rises == 0).all(axis=-1), 0.0, force)

    @abstractmethod
    def _derive(self, contact: Contact, reach: int) -> Any:
        """The sampler's own form of the tables."""

    @abstractmethod
    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        """The state at t = 0. It holds "sizes" and "escape_time" among others."""

    @abstractmethod
    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        """Stop advancing the replicas marked True."""

    @abstractmethod
    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        """Advance `state` in place to just before `until`, and return the records at `times`.

        The records are "wall", "force", "touching", "total_size" and, if `sizes`, "sizes". Raises `Stopped`
        soon after `stop[0]` is set.
        """


def make_sampler(model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> Sampler:
    if model.epsilon:
        if importlib.util.find_spec("jax") is None:
            raise InputError(
                "Sampling an explicit wall needs JAX, which is not installed (it has no build for Intel "
                "Macs). Use the fast wall, --epsilon 0, or install jax."
            )
        from stochastic.explicit import ExplicitWall

        return ExplicitWall(model, frozen, memory_limit, held)
    from stochastic.fastwall import FastWall

    return FastWall(model, frozen, memory_limit, held)
