"""Ensembles of trajectories: running, resuming and merging them."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from actinbundle.checkpoint import Checkpoint
from actinbundle.cluster import cluster_threads, connect
from actinbundle.disk import check_output
from actinbundle.files import as_dataset, save
from stochastic.ensemble.batches import gather
from stochastic.ensemble.dataset import AVERAGED, moments, pool_moments, statistics, to_dataset
from stochastic.ensemble.plan import make_plan
from stochastic.streams import choose_seed
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, whole
from theory.core.errors import InputError
from theory.core.threads import limited
from theory.model.parameters import Model
from theory.results.datasets import model_of

if TYPE_CHECKING:
    import xarray as xr


@limited
def simulate(
    model: Model,
    times: Any,
    *,
    replicas: int = 100,
    seed: int | None = None,
    start: Any = None,
    initial_sizes: Any = None,
    sizes: bool = False,
    statistics_only: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> "xr.Dataset":
    """Sample trajectories: with the fast-wall sampler at ε = 0, and the Explicit Wall Algorithm above.

    The Dataset holds `length`, `force`, `touching` and `mean_size` by (replica, time); `escape_time` by
    (replica, filament), NaN where there was none; and means over replicas with their errors.

    start: L(0), behind which the sizes are in equilibrium (default 5); or "equilibrium", for the wall too.
    initial_sizes: shape (N_f,) or (replicas, N_f). An explicit wall starts at `start`, or at the longest tip.
    sizes: also keep every filament's size. statistics_only: keep only the means and escape times.
    out: a file for the result. The run checkpoints beside it, and the same call resumes.
    client: a dask.distributed Client, or a scheduler's address.
    memory_limit, time_limit: in GB and hours. A larger run is refused.
    """
    checkpoint = None if out is None else Checkpoint(check_output(out, overwrite))
    if seed is None and checkpoint:
        seed = checkpoint.stored().get("seed")
    threads = None if threads is None else whole("threads", threads, high=4096)
    with connect(client) as cluster:
        plan = make_plan(
            model,
            times,
            replicas,
            choose_seed(seed),
            start=start,
            initial_sizes=initial_sizes,
            sizes=sizes,
            statistics_only=statistics_only,
            memory_limit=memory_limit,
            time_limit=time_limit,
            workers=cluster_threads(cluster) if cluster else threads,
        )
        if checkpoint:
            checkpoint.open(plan.request())
        gathered = gather(plan, checkpoint=checkpoint, threads=threads, client=cluster, progress=progress)
    run = to_dataset(plan, *gathered)
    if checkpoint and out is not None:
        save(run, out, overwrite=overwrite)
        checkpoint.remove()
    return run


def merge(runs: Iterable[Any]) -> "xr.Dataset":
    """Join runs (Datasets or files) that differ only in their seeds and replica counts."""
    import xarray as xr

    datasets = [as_dataset(run) for run in runs]
    if not datasets or any(run.attrs["result"] != "simulation" for run in datasets):
        raise InputError("Only results of `simulate` can be merged. Give one or more of them.")
    first, seen = datasets[0], set()  # type: ignore[var-annotated]
    for run in datasets:
        same = {key: run.attrs[key] == first.attrs[key] for key in ("model", "grid", "start")}
        same |= {"output times": run.time.equals(first.time), "kept variables": set(run) == set(first)}
        if differing := [key for key, equal in same.items() if not equal]:
            raise InputError(
                f"The runs differ in their {', '.join(differing)}. Merge only repeats of one run."
            )
        seeds = set(run.seed.values.tolist())
        if repeated := seeds & seen:
            raise InputError(
                f"Seed {min(repeated)} occurs twice, so its replicas would count twice. Leave one run out."
            )
        seen |= seeds
    merged = xr.concat(
        [run[[name for name in run if "replica" in run[name].dims]] for run in datasets],
        "replica",
        data_vars="all",
    )
    pooled, count = {name: np.zeros((2, first.sizes["time"])) for name in AVERAGED}, 0
    for run in datasets:
        added = run.sizes["replica"]
        for name in pooled:
            part = np.stack(
                [run[f"mean_{name}"].values, np.nan_to_num(run[f"{name}_std"].values) ** 2 * (added - 1)]
            )
            if name in run:  # right also for a run from which replicas were dropped
                part = moments(run[name].values)
            pooled[name] = pool_moments(pooled[name], count, part, added)
        count += added
    merged = merged.assign_coords(replica=np.arange(count), time=first.time).assign(
        statistics(pooled, count, model_of(first), int(first.attrs["grid"]))
    )
    merged.attrs = first.attrs | {"seed": sorted(seen)}
    return merged
