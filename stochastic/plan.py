"""A checked request for an ensemble, and the work of one batch of its replicas."""

import functools
import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from stochastic.sampler import Arrays, Sampler, core_seconds, make_sampler, sampling_grid
from stochastic.start import Start
from theory import VERSION
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, count_times, require_memory, require_time, whole
from theory.core.errors import InputError
from theory.core.threads import cores
from theory.core.units import output_times
from theory.filament.tables import tail_sums
from theory.model.keys import model_to_dict
from theory.model.parameters import Model

_SEGMENT, _SAVE_EVERY = 1.0, 2.0  # seconds


class Store(Protocol):
    """Where batches are checkpointed, by the index of their first replica."""

    def read(self, index: int) -> Arrays: ...

    def write(self, index: int, arrays: dict[str, Any]) -> None: ...


@functools.lru_cache(maxsize=1)
def shared_sampler(model: Model, frozen: float | None, memory_limit: float, held: bool) -> Sampler:
    """One sampler, and so one set of tables, for all the batches that a process runs."""
    return make_sampler(model, frozen, memory_limit, held)


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    times: np.ndarray
    replicas: int
    seed: int
    start: Start
    sizes: bool
    statistics_only: bool
    frozen: float | None
    memory_limit: float
    held: bool

    @property
    def sampler(self) -> Sampler:
        return shared_sampler(self.model, self.frozen, self.memory_limit, self.held)

    def batches(self) -> list[range]:
        size = self.sampler.batch
        return [range(first, min(first + size, self.replicas)) for first in range(0, self.replicas, size)]

    def request(self) -> dict[str, Any]:
        """All that determines the result, for a checkpoint to compare."""
        given = b"" if self.start.sizes is None else self.start.sizes.tobytes()
        return {
            "model": model_to_dict(self.model),
            "time grid": hashlib.sha256(self.times.tobytes()).hexdigest(),
            "replica count": self.replicas,
            "seed": self.seed,
            "start": [self.start.label, hashlib.sha256(given).hexdigest()],
            "output": [self.sizes, self.statistics_only],
            "version or device": [VERSION, self.sampler.batch],
        }


def make_plan(
    model: Model,
    times: Any,
    replicas: int,
    seed: int,
    *,
    start: Any = None,
    initial_sizes: Any = None,
    sizes: bool = False,
    statistics_only: bool = False,
    frozen: float | None = None,
    held: bool = False,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
    workers: float | None = None,
) -> Plan:
    """Check a request, and refuse it at once if it is too large."""
    replicas = whole("replicas", replicas)
    if sizes and statistics_only:
        raise InputError("Sizes cannot be kept when only statistics are. Ask for one of the two.")
    remedy = "Use fewer replicas or output times" + ("" if statistics_only else ", keep --statistics-only")
    each = 32 + 4 * model.filaments * sizes
    points = count_times(times)
    # Writing a file holds a second copy of the records.
    kept = 200 * points + replicas * (24 * model.filaments + (0 if statistics_only else 2 * each * points))
    require_memory(kept, memory_limit, f"A run of {replicas:,} replicas and {points:,} output times", remedy)
    times = output_times(model.units, times)
    lanes = max(replicas, 16) if model.epsilon else replicas
    parallel = min(workers or cores(), math.ceil(replicas / (128 if model.epsilon else 25)))
    advice = "Use the fast wall (--epsilon 0)" if model.epsilon else "Use fewer replicas or a shorter time"
    require_time(core_seconds(model) * lanes * times[-1] / parallel, time_limit, advice)
    grid = sampling_grid(model)
    if not model.epsilon and not model.stiffness:
        tail_sums(model, grid, 1)  # refuses a load of zero
    begin = Start(model, grid, start, initial_sizes, replicas)
    return Plan(model, times, replicas, seed, begin, sizes, statistics_only, frozen, memory_limit, held)


def moments(values: np.ndarray) -> np.ndarray:
    """The mean over replicas and the sum of squared deviations, shape (2, times)."""
    mean = values.mean(axis=0)
    return np.stack([mean, ((values - mean) ** 2).sum(axis=0)])


def _observe(plan: Plan, raw: Arrays) -> Arrays:
    records = {
        "length": raw["wall"] / plan.sampler.grid,
        "force": raw["force"],
        "touching": raw["touching"],
        "mean_size": raw["total_size"] / plan.model.filaments,
    }
    if plan.statistics_only:
        return {name: moments(values) for name, values in records.items()}
    return records | ({"sizes": raw["sizes"]} if plan.sizes else {})


def run_batch(
    plan: Plan,
    replicas: range,
    checkpoint: Store | None = None,
    stop: np.ndarray | None = None,
    report: Callable[[float], None] = lambda done: None,
) -> Arrays:
    """Run some replicas to the end, in segments of about a second between which they can be saved.

    Returns the records, which have time on axis 1, with "escape_time".
    """
    sampler, times = plan.sampler, plan.times
    end, stop = math.nextafter(times[-1], math.inf), np.zeros(1, np.uint8) if stop is None else stop
    saved = checkpoint.read(replicas.start) if checkpoint else {}
    now = float(saved.pop("now", 0.0))
    state = {name[6:]: saved.pop(name) for name in list(saved) if name.startswith("state.")}
    if now < end and not state:
        state = sampler.begin(plan.seed, replicas, *plan.start.draw(plan.seed, replicas))
    report(len(replicas) * now / end)
    parts, due = [saved] if saved else [], time.monotonic() + _SAVE_EVERY
    span = _SEGMENT / (core_seconds(plan.model) * (sampler.batch if plan.model.epsilon else len(replicas)))
    while now < end:
        first = int(np.searchsorted(times, now))
        crowded = times[min(first + 20_000, len(times) - 1)] if first + 20_000 < len(times) else math.inf
        until = min((math.floor(min(now + span, crowded) / sampler.quantum) + 1) * sampler.quantum, end)
        inside = times[first : np.searchsorted(times, until)]
        parts.append(_observe(plan, sampler.advance(state, until, inside, plan.sizes, stop)))
        report(len(replicas) * (until - now) / end)
        now = until
        if now == end or (checkpoint and time.monotonic() > due):
            began = time.monotonic()
            parts = [{name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}]
            if now == end:
                parts[0]["escape_time"], state = state["escape_time"], {}
            if checkpoint:
                checkpoint.write(
                    replicas.start, parts[0] | {"now": now} | {f"state.{k}": v for k, v in state.items()}
                )
            due = time.monotonic() + max(_SAVE_EVERY, 20 * (time.monotonic() - began))
    return parts[0]
