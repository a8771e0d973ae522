"""Any solver over a grid of parameters, on local processes or a cluster, into one Dataset."""

import contextlib
import inspect
import itertools
import json
import math
import queue
import signal
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import actinbundle
from actinbundle.solvers.cluster import connect
from actinbundle.storage.checkpoint import Checkpoint
from actinbundle.storage.disk import check_output
from actinbundle.storage.results import as_dataset, save
from stochastic.streams import choose_seed
from theory import VERSION
from theory.core.checks import choice, is_list, whole
from theory.core.errors import InputError
from theory.core.progress import progress_bar
from theory.core.quantities import portable
from theory.core.threads import THREADS_VARIABLE, cores
from theory.core.units import reduce_array
from theory.model.keys import MODEL_KEYS, model_from_dict, model_to_dict, overlay
from theory.model.parameters import Model
from theory.results.datasets import file_attributes, plain, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

SOLVERS = (
    "theory",
    "equilibrium",
    "spectrum",
    "transient",
    "velocity",
    "friction",
    "escape",
    "barrier",
    "simulate",
    "compare",
)
MAX_POINTS = 100_000
_KINDS = {
    "trap": "stiffness",
    "force": "force",
    "persistence": "length",
    "length": "length",
    "start": "length",
}
Point = dict[str, Any]


def _function(solver: str) -> Callable[..., Any]:
    return getattr(actinbundle, "closed_forms" if solver == "theory" else solver)


def solve_point(solver: str, keys: Point, options: Point) -> Point:
    """One point as plain arrays, or {"failure": reason}.

    Distributions, whose axes vary by model, are left out.
    """
    try:
        dataset = as_dataset(_function(solver)(model_from_dict(keys), **options))
    except Exception as error:  # whatever went wrong here must not cost the other points
        return {
            "failure": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        }
    shared = {"mode", "quantity", "route"} | ({"time"} if "times" in options else set())
    shared |= {"force"} if options.get("forces") is not None else set()
    if solver == "simulate":
        dataset = dataset.drop_vars("seed").assign(
            seed=options["seed"], escaped=dataset.first_escape_time.count()
        )
    dataset["notes"] = dataset.attrs.get("notes", "")
    kept = {
        str(name): variable for name, variable in dataset.variables.items() if set(variable.dims) <= shared
    }
    layout = {name: (variable.dims, variable.attrs) for name, variable in kept.items()}
    return {"layout": json.dumps(layout), **{name: variable.values for name, variable in kept.items()}}


def _local(tasks: dict[int, tuple[Any, ...]], workers: int) -> Generator[tuple[int, Point], None, None]:
    """Each spawned worker has a pool to itself, so one that is killed takes only its own point with it."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    single[THREADS_VARIABLE] = str(max(cores() // workers, 1))
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pools = []

    def start() -> Any:
        deaf = (signal.SIGINT, signal.SIG_IGN)  # this process hears Ctrl-C, and ends the workers
        pools.append(ProcessPoolExecutor(1, timeout=20, env=single, initializer=signal.signal, initargs=deaf))
        return pools[-1]

    def run(index: int) -> tuple[int, Point]:
        pool = idle.get()
        try:
            return index, pool.submit(solve_point, *tasks[index]).result()
        except BrokenProcessPool:
            pool = start()
            return index, {
                "failure": "The worker was killed, most often for want of memory. Use fewer workers."
            }
        finally:
            idle.put(pool)

    for _ in range(workers):
        idle.put(start())
    threads = ThreadPoolExecutor(workers)
    try:
        yield from (
            future.result() for future in as_completed([threads.submit(run, index) for index in tasks])
        )
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(wait=True, kill_workers=True)


def _remote(tasks: dict[int, tuple[Any, ...]], client: Any) -> Generator[tuple[int, Point], None, None]:
    import distributed

    futures = {client.submit(solve_point, *task, pure=False): index for index, task in tasks.items()}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield (
                    futures[future],
                    {"failure": "This point killed every worker that tried it. Give workers more memory."},
                )
    finally:
        client.cancel(list(futures))


def _axis(model: Model, name: str, values: Any) -> list[Any]:
    """One axis in reduced units. A value that is out of range stays, to fail at its own points."""
    if not is_list(values) or not len(values):
        raise InputError(f"The values of {name} must be a list with at least one entry.")
    if np.ma.is_masked(values):
        raise InputError(f"Some values of {name} are masked. Leave them out.")
    if name in _KINDS:
        axis = reduce_array(model.units, name, values, _KINDS[name]).tolist()
    else:
        axis = np.asarray([portable(name, value) for value in values]).tolist()
    if len(set(map(str, axis))) < len(axis):
        raise InputError(f"The values of {name} repeat. List each once.")
    return axis


def _assemble(points: dict[int, Point], axes: dict[str, list[Any]]) -> "xr.Dataset":
    import xarray as xr

    shape = tuple(map(len, axes.values()))
    variables: dict[str, Any] = {}
    layout = {
        name: entry
        for _, point in sorted(points.items())
        for name, entry in json.loads(str(point.get("layout", "{}"))).items()
    }
    for name, (dims, attributes) in (
        layout | {"failure": ([], {"long_name": "why this point failed"})}
    ).items():
        present = {index: np.asarray(point[name]) for index, point in points.items() if name in point}
        example = next(iter(present.values()), np.array(""))
        if name in axes or any(value.shape != example.shape for value in present.values()):
            continue
        if dims == [name]:
            variables[name] = (dims, example, attributes)
            continue
        blank = "" if example.dtype.kind in "UO" else -1 if name == "seed" else np.nan
        values = np.array([present.get(index, np.full(example.shape, blank)) for index in range(len(points))])
        variables[name] = ((*axes, *dims), values.reshape(*shape, *example.shape), attributes)
    coordinates = {
        name: (name, values, variable_attributes(name, _KINDS.get(name, ""))) for name, values in axes.items()
    }
    return xr.Dataset(variables, coordinates)


def sweep(
    model: Model,
    solver: str,
    over: Mapping[str, Any],
    *,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> "xr.Dataset":
    """Run `solver`, named as its command, on every combination of the values in `over`.

    `over` maps keys of a model file ("filaments", "trap", ...) or options of the solver ("length") to lists.
    Other keywords go to the solver. A point that fails holds NaN, and its reason in `failure`.
    Point number i, counted in C order, uses the seed `seed` + i.

    out: a file for the result. Finished points are kept beside it, and the same call resumes.
    workers, client: local processes (default: one a core), or a dask.distributed Client or address.
    """
    accepted = inspect.signature(_function(choice("solver", solver, SOLVERS))).parameters
    tunable = [
        name
        for name in accepted
        if name not in ("model", "seed", "progress", "out", "overwrite", "client", "statistics_only")
    ]
    for name in options:
        choice(f"option of {solver}", name, tunable)
    if "times" in accepted and "times" not in options:
        raise InputError(
            f"A sweep of {solver} needs output times: give `times`, or --time on the command line."
        )
    if not over:
        raise InputError("A sweep needs something to vary, as in --vary trap=0.05,0.1.")
    whole(
        "the number of points",
        math.prod(len(v) for v in over.values() if hasattr(v, "__len__")) or 1,
        high=MAX_POINTS,
    )
    axes = {
        choice("parameter", name, (*MODEL_KEYS, *tunable)): _axis(model, name, values)
        for name, values in over.items()
    }
    options = {name: portable(name, value) for name, value in options.items()}
    workers = cores() if workers is None else whole("workers", workers, high=1024)
    checkpoint = None if out is None else Checkpoint(check_output(out, overwrite))
    seed = choose_seed(checkpoint.stored().get("seed") if seed is None and checkpoint else seed)
    description = json.dumps(plain(options), default=str, sort_keys=True)
    if checkpoint:
        request = {
            "model": model_to_dict(model),
            "solver": solver,
            "grid of values": repr(axes),
            "option": description,
        }
        checkpoint.open(request | {"seed": seed, "version": VERSION})

    points, tasks = {}, {}
    for index, values in enumerate(itertools.product(*axes.values())):
        if checkpoint and (saved := checkpoint.read(index)):
            points[index] = saved
            continue
        changes = dict(zip(axes, values, strict=True))
        fixed = {"seed": (seed + index) % 2**63, "progress": False, "statistics_only": True}
        keys = overlay(
            model_to_dict(model), {name: value for name, value in changes.items() if name in MODEL_KEYS}
        )
        own = {name: value for name, value in (options | changes | fixed).items() if name in accepted}
        tasks[index] = (solver, keys, own)
    with connect(client) as cluster, progress_bar(f"sweep of {solver}", len(tasks), progress) as report:
        results = _remote(tasks, cluster) if cluster else _local(tasks, max(min(workers, len(tasks)), 1))
        with contextlib.closing(results):
            for index, point in results:
                points[index] = point
                if checkpoint and "failure" not in point:  # a failed point is tried again on resuming
                    checkpoint.write(index, point)
                report(1)
    dataset = _assemble(points, axes)
    dataset.attrs = file_attributes("sweep", model) | {
        "solver": solver,
        "options": description,
        "swept": " ".join(axes),
        "seed": seed,
    }
    if checkpoint and out is not None:
        save(dataset, out, overwrite=overwrite)
        checkpoint.remove()
    return dataset
