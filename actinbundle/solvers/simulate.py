"""Ensembles of trajectories: running, resuming and merging them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from actinbundle.solvers.cluster import cluster_threads, connect
from actinbundle.storage.checkpoint import Checkpoint
from actinbundle.storage.disk import check_output
from actinbundle.storage.results import save
from stochastic.ensemble.batches import gather
from stochastic.ensemble.dataset import to_dataset
from stochastic.ensemble.plan import make_plan
from stochastic.streams import choose_seed
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, whole
from theory.core.threads import limited
from theory.model.parameters import Model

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
