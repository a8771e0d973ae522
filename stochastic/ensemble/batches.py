"""Run the batches of a plan, on local threads or a cluster, and gather them into a Dataset."""

import collections
import contextlib
import functools
import math
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from stochastic.cost import core_seconds
from stochastic.ensemble.dataset import as_run, averaged, moments, pool_moments
from stochastic.ensemble.plan import Plan
from stochastic.sampler import Arrays
from theory.core.progress import progress_bar
from theory.core.threads import cores
from theory.kinetics import kinetics_of

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


_SEGMENT = 1.0
"""The seconds of work between two chances to report or save."""
_SAVE_EVERY = 2.0
"""The least seconds between two checkpoints."""
_MOST_TIMES = 20_000
"""The most output times in one segment, which bounds its memory."""


Outcome = TypeVar("Outcome", covariant=True)
_WORK_A_SAVE = 20
"""A batch works at least this many times as long as it took to save."""
_AHEAD = 4
"""How many batches wait for each thread."""
_REMOTE_AHEAD = 8
_FEWEST_REMOTE_THREADS = 4
"""On a cluster more wait, and a small one is fed as if it had this many threads."""


class _Pending(Protocol[Outcome]):
    """A future, of a thread or of a cluster."""

    def result(self) -> Outcome: ...

    def cancel(self) -> object: ...


class Store(Protocol):
    """Where batches are checkpointed, by the index of their first replica."""

    def read(self, index: int) -> Arrays: ...

    def write(self, index: int, arrays: Mapping[str, np.ndarray | float | str]) -> None: ...


def _observe(plan: Plan, raw: Arrays) -> Arrays:
    records = {
        "length": raw["wall"] / plan.sampler.grid,
        "force": raw["force"],
        "touching": raw["touching"],
        "mean_size": raw["total_size"] / plan.model.filaments,
    }
    records |= {name: raw[name] for name in kinetics_of(plan.model).records}
    if plan.statistics_only:
        return {name: moments(values) for name, values in records.items()}
    return records | {name: raw[name] for name in ("sizes", "subunit_state") if name in raw}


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
    sampler = plan.sampler
    times = plan.times
    end = math.nextafter(times[-1], math.inf)
    stop = np.zeros(1, np.uint8) if stop is None else stop
    saved = checkpoint.read(replicas.start) if checkpoint else {}
    now = float(saved.pop("now", 0.0))
    state = {
        name.removeprefix("state."): saved.pop(name) for name in list(saved) if name.startswith("state.")
    }
    if now < end and not state:
        state = sampler.begin(plan.seed, replicas, *plan.start.draw(plan.seed, replicas))
    report(len(replicas) * now / end)
    parts = [saved] if saved else []
    due = time.monotonic() + _SAVE_EVERY
    span = _SEGMENT / (
        core_seconds(plan.model, plan.options.frozen)
        * (sampler.batch if plan.model.epsilon else len(replicas))
    )
    while now < end:
        first = int(np.searchsorted(times, now))
        crowded = times[first + _MOST_TIMES] if first + _MOST_TIMES < len(times) else math.inf
        until = min(
            (math.floor(min(now + span, crowded) / sampler.pause_interval) + 1) * sampler.pause_interval, end
        )
        inside = times[first : np.searchsorted(times, until)]
        parts.append(_observe(plan, sampler.advance(state, until, inside, plan.sizes, stop)))
        report(len(replicas) * (until - now) / end)
        now = until
        if now == end or (checkpoint and time.monotonic() > due):
            began = time.monotonic()
            parts = [{name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}]
            if now == end:
                parts[0]["escape_time"] = state["escape_time"]
                state = {}
            if checkpoint:
                checkpoint.write(
                    replicas.start, parts[0] | {"now": now} | {f"state.{k}": v for k, v in state.items()}
                )
            due = time.monotonic() + max(_SAVE_EVERY, _WORK_A_SAVE * (time.monotonic() - began))
    return parts[0]


def _in_order(
    submit: Callable[[range], _Pending[Outcome]], batches: list[range], ahead: Callable[[], int]
) -> Iterator[tuple[range, Outcome]]:
    """Results in the order of the batches, with few enough in flight that memory stays flat."""
    pending: collections.deque[tuple[range, _Pending[Outcome]]] = collections.deque()
    try:
        for count, batch in enumerate(batches, start=1):
            pending.append((batch, submit(batch)))
            while pending and (len(pending) >= ahead() or count == len(batches)):
                result = pending[0][1].result()
                yield pending.popleft()[0], result
    finally:
        for _, future in pending:
            future.cancel()


def on_threads(
    work: Callable[[range, np.ndarray], Outcome], batches: list[range], threads: int | None = None
) -> Generator[tuple[range, Outcome], None, None]:
    """Each batch with `work(batch, stop)`. `stop[0]` is set on an error or Ctrl-C, to end the others."""
    threads = threads or cores()
    stop = np.zeros(1, np.uint8)
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_order(lambda batch: pool.submit(work, batch, stop), batches, lambda: _AHEAD * threads)
    finally:
        stop[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)


def _remote(
    plan: Plan, checkpoint: Store | None, client: "Client", report: Callable[[float], None]
) -> Generator[tuple[range, Arrays], None, None]:
    """Workers need no shared disk: this process saves each batch as it arrives."""
    batches = plan.batches()
    missing = [
        batch for batch in batches if not (checkpoint and "escape_time" in checkpoint.read(batch.start))
    ]

    @functools.lru_cache(maxsize=1)
    def threads(second: int) -> int:
        return sum(client.nthreads().values())

    def ahead() -> int:
        """Asked afresh each second, because queued workers arrive during the run."""
        return _REMOTE_AHEAD * max(threads(int(time.monotonic())), _FEWEST_REMOTE_THREADS)

    results = _in_order(lambda batch: client.submit(run_batch, plan, batch, pure=False), missing, ahead)
    wanted = set(missing)
    for batch in batches:
        if batch not in wanted:
            yield batch, run_batch(plan, batch, checkpoint, report=report)
            continue
        records = next(results)[1]
        if checkpoint:
            checkpoint.write(batch.start, records | {"now": math.nextafter(plan.times[-1], math.inf)})
        report(len(batch))
        yield batch, records


def gather(
    plan: Plan,
    *,
    checkpoint: Store | None = None,
    threads: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> tuple[Arrays, Arrays]:
    """Run the plan.

    Returns the records of every replica that are kept, and the `moments` of each observable.
    """
    kept: Arrays = {}
    pooled = {name: np.zeros((2, len(plan.times))) for name in averaged(plan.model)}
    with progress_bar(plan.sampler.method, plan.replicas, progress) as report:
        results = (
            _remote(plan, checkpoint, client, report)
            if client
            else on_threads(
                lambda batch, stop: run_batch(plan, batch, checkpoint, stop, report), plan.batches(), threads
            )
        )
        with contextlib.closing(results):
            for batch, records in results:
                for name in pooled:
                    part = records[name] if plan.statistics_only else moments(records[name])
                    pooled[name] = pool_moments(pooled[name], batch.start, part, len(batch))
                for name in ["escape_time"] if plan.statistics_only else records:
                    if name not in kept:
                        kept[name] = np.empty((plan.replicas, *records[name].shape[1:]), records[name].dtype)
                    kept[name][batch.start : batch.stop] = records[name]
    return kept, pooled


def sample(plan: Plan, progress: bool | None = None) -> "xr.Dataset":
    """Run a plan on the local cores."""
    return as_run(plan, *gather(plan, progress=progress)).to_dataset()
