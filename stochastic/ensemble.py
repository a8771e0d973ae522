"""Run the batches of a plan, on local threads or a cluster, and gather them into a Dataset."""

import collections
import contextlib
import functools
import math
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from stochastic.plan import Plan, Store, moments, run_batch
from stochastic.sampler import Arrays, unseen_pushes
from theory.core.progress import progress_bar
from theory.core.threads import cores
from theory.model.parameters import Model
from theory.results.datasets import file_attributes, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

OBSERVED = {
    "length": ("wall position L", "length"),
    "force": ("bundle force", "force"),
    "touching": ("touching filaments", ""),
    "mean_size": ("mean filament size", ""),
}
AVERAGED = ("length", "force", "touching")


def _in_order(
    submit: Callable[[range], Any], batches: list[range], ahead: Callable[[], int]
) -> Iterator[tuple[range, Any]]:
    """Results in the order of the batches, with few enough in flight that memory stays flat."""
    pending: collections.deque[tuple[range, Any]] = collections.deque()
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
    work: Callable[[range, np.ndarray], Any], batches: list[range], threads: int | None = None
) -> Generator[tuple[range, Any], None, None]:
    """Each batch with `work(batch, stop)`. `stop[0]` is set on an error or Ctrl-C, to end the others."""
    threads = threads or cores()
    stop, pool = np.zeros(1, np.uint8), ThreadPoolExecutor(threads)
    try:
        yield from _in_order(lambda batch: pool.submit(work, batch, stop), batches, lambda: 4 * threads)
    finally:
        stop[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)


def _remote(
    plan: Plan, checkpoint: Store | None, client: Any, report: Callable[[float], None]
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
        return 8 * max(threads(int(time.monotonic())), 4)

    results, wanted = (
        _in_order(lambda batch: client.submit(run_batch, plan, batch, pure=False), missing, ahead),
        set(missing),
    )
    for batch in batches:
        if batch not in wanted:
            yield batch, run_batch(plan, batch, checkpoint, report=report)
            continue
        records = next(results)[1]
        if checkpoint:
            checkpoint.write(batch.start, records | {"now": math.nextafter(plan.times[-1], math.inf)})
        report(len(batch))
        yield batch, records


def pool_moments(first: np.ndarray, count: int, second: np.ndarray, added: int) -> np.ndarray:
    """The `moments` of two groups of replicas together."""
    shift, share = second[0] - first[0], added / (count + added)
    return np.stack([first[0] + share * shift, first[1] + second[1] + count * share * shift**2])


def gather(
    plan: Plan,
    *,
    checkpoint: Store | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> tuple[Arrays, Arrays]:
    """Run the plan.

    Returns the records of every replica that are kept, and the `moments` of each observable.
    """
    kept: Arrays = {}
    pooled = {name: np.zeros((2, len(plan.times))) for name in AVERAGED}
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
                for name in AVERAGED:
                    part = records[name] if plan.statistics_only else moments(records[name])
                    pooled[name] = pool_moments(pooled[name], batch.start, part, len(batch))
                for name in ["escape_time"] if plan.statistics_only else records:
                    if name not in kept:
                        kept[name] = np.empty((plan.replicas, *records[name].shape[1:]), records[name].dtype)
                    kept[name][batch.start : batch.stop] = records[name]
    return kept, pooled


def statistics(
    pooled: Arrays, replicas: int, model: Model, grid: int
) -> dict[str, tuple[str, np.ndarray, dict[str, str]]]:
    """Dataset variables for the mean, its standard error and the spread. One replica has no spread: NaN."""
    variables = {}
    for name, (mean, squares) in pooled.items():
        label, kind = OBSERVED[name]
        spread = np.sqrt(squares / (replicas - 1)) if replicas > 1 else np.full(len(mean), np.nan)
        error = spread / math.sqrt(replicas)
        if name == "force":
            error = np.maximum(error, unseen_pushes(model, grid, pooled["length"][0], replicas))
        variables[f"mean_{name}"] = ("time", mean, variable_attributes(f"mean {label}", kind))
        variables[f"mean_{name}_error"] = ("time", error, variable_attributes(f"error of mean {label}", kind))
        variables[f"{name}_std"] = (
            "time",
            spread,
            variable_attributes(f"standard deviation of {label}", kind),
        )
    return variables


def to_dataset(plan: Plan, kept: Arrays, pooled: Arrays) -> "xr.Dataset":
    import xarray as xr

    variables: dict[str, Any] = statistics(pooled, plan.replicas, plan.model, plan.sampler.grid)
    for name, (label, kind) in OBSERVED.items():
        if name in kept:
            variables[name] = (("replica", "time"), kept[name], variable_attributes(label, kind))
    if "sizes" in kept:
        variables["sizes"] = (
            ("replica", "time", "filament"),
            kept["sizes"],
            variable_attributes("filament size j", ""),
        )
    escapes = kept["escape_time"]
    variables["escape_time"] = (("replica", "filament"), escapes, variable_attributes("escape time", "time"))
    variables["first_escape_time"] = (
        "replica",
        np.fmin.reduce(escapes, axis=1),
        variable_attributes("first escape time", "time"),
    )
    coordinates = {
        "time": ("time", plan.times, variable_attributes("time", "time")),
        "replica": np.arange(plan.replicas),
        "seed": ("replica", np.full(plan.replicas, plan.seed)),
    }
    run = {
        "seed": plan.seed,
        "grid": plan.sampler.grid,
        "method": plan.sampler.method,
        "start": plan.start.label,
    }
    return xr.Dataset(variables, coordinates, file_attributes("simulation", plan.model) | run)


def sample(plan: Plan, progress: bool | None = None) -> "xr.Dataset":
    """Run a plan on the local cores."""
    return to_dataset(plan, *gather(plan, progress=progress))
