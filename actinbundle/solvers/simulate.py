"""Ensembles of trajectories: running, resuming and merging them."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from actinbundle.solvers.cluster import cluster_threads, connect
from actinbundle.storage.checkpoint import Checkpoint
from actinbundle.storage.disk import check_output
from actinbundle.storage.frames import is_csv, require_rows
from actinbundle.storage.results import save
from stochastic.ensemble.batches import gather
from stochastic.ensemble.dataset import Run, as_run
from stochastic.ensemble.plan import make_plan
from stochastic.streams import choose_seed
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, whole
from theory.core.threads import MOST_THREADS, limited
from theory.core.types import Quantities, Quantity
from theory.model.parameters import Model

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client


@limited
def simulate(
    model: Model,
    times: Quantities,
    *,
    replicas: int = 100,
    seed: int | None = None,
    start: Quantity | None = None,
    initial_sizes: ArrayLike | None = None,
    sizes: bool = False,
    statistics_only: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    lab: bool = False,
    threads: int | None = None,
    client: "Client | str | None" = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> "xr.Dataset":
    """Sample trajectories of the model's Markov chain, exactly.

    A filament grows at ρ α_{j+1}/α_j and shrinks at 1. At ε = 0 that is averaged over the wall's position;
    above, the wall hops as in the paper's Explicit Wall Algorithm.

    Parameters
    ----------
    model
        Any bundle.
    times
        Increasing output times, in 1/W₀ or with a unit.
    replicas
        The number of independent trajectories.
    seed
        Default: chosen and reported.
    start
        L(0), in d or with a unit, behind which the sizes are in equilibrium (default 5); or "equilibrium",
        for the wall too.
    initial_sizes
        Shape (N_f,) or (replicas, N_f). An explicit wall starts at `start`, or at the longest tip.
    sizes
        Also keep every filament's size, so that `plot` can draw the bundle.
    statistics_only
        Keep only the means and the escape times.
    out, overwrite, lab
        A file for the result, as for `save`. The run checkpoints beside it, and the same call resumes.
    threads
        Default: one a core.
    client
        A dask.distributed Client, or a scheduler's address.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    xarray.Dataset
        `length` (d), `force` (kT/d), `touching` and `mean_size` by (replica, time); their means with errors;
        and `escape_time` by (replica, filament), NaN where there was none.

    Examples
    --------
    >>> run = ab.simulate(ab.Model(8, 2.5, ab.Trap(0.2)), range(100), replicas=20, seed=1)
    >>> run.length.shape
    (20, 100)
    """
    checkpoint = None if out is None else Checkpoint(check_output(out, overwrite))
    if seed is None and checkpoint:
        seed = checkpoint.stored().get("seed")
    threads = None if threads is None else whole("threads", threads, high=MOST_THREADS)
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
        if out is not None and is_csv(out):
            require_rows(len(plan.times) * (1 if statistics_only else plan.replicas))
        if checkpoint:
            checkpoint.open(plan.request())
        gathered = gather(plan, checkpoint=checkpoint, threads=threads, client=cluster, progress=progress)
    run = as_run(plan, *gathered).to_dataset()
    if checkpoint and out is not None:
        save(run, out, overwrite=overwrite, lab=lab)
        checkpoint.remove()
    return run


def means_only(
    model: Model,
    times: np.ndarray,
    *,
    replicas: int,
    start: Quantity,
    threads: int | None,
    seed: int | None,
    memory_limit: float,
    time_limit: float,
) -> Run:
    """`simulate` on this machine, for a command that only prints the means."""
    threads = None if threads is None else whole("threads", threads, high=MOST_THREADS)
    plan = make_plan(
        model,
        times,
        replicas,
        choose_seed(seed),
        start=start,
        statistics_only=True,
        memory_limit=memory_limit,
        time_limit=time_limit,
        workers=threads,
    )
    return as_run(plan, *gather(plan, threads=threads))
