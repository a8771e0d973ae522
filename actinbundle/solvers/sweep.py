"""Any solver over a grid of parameters, on local processes or a cluster, into one Dataset."""

import contextlib
import inspect
import itertools
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from actinbundle.solvers.cluster import connect
from actinbundle.solvers.points import KINDS, Point, Task, assemble, solver_function
from actinbundle.solvers.workers import run_here, run_on_cluster
from actinbundle.storage.checkpoint import Checkpoint
from actinbundle.storage.disk import check_output
from actinbundle.storage.results import save
from stochastic.streams import choose_seed, later_seed
from theory import VERSION, reach
from theory.core.checks import choice, count_entries, is_list, whole
from theory.core.errors import InputError
from theory.core.progress import progress_bar
from theory.core.quantities import portable
from theory.core.threads import cores
from theory.core.types import Json, Quantities
from theory.core.units import reduce_array
from theory.model.keys import MODEL_KEYS, model_to_dict, overlay
from theory.model.parameters import Model
from theory.results.datasets import file_attributes, format_for, plain

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_NOT_SWEPT = ("generator", "fit")
MAX_POINTS = 100_000
_SET_BY_THE_SWEEP = ("model", "seed", "progress", "out", "overwrite", "client", "statistics_only")
_MOST_WORKERS = 1024


def solvers() -> list[str]:
    """The solvers that a sweep can run."""
    return list(dict.fromkeys(entry.solver for entry in reach.METHODS if entry.solver not in _NOT_SWEPT))


def _axis(model: Model, name: str, values: Quantities) -> list[object]:
    """One axis in reduced units. A value that is out of range stays, to fail at its own points."""
    if not is_list(values) or not len(values):
        raise InputError(f"The values of {name} must be a list with at least one entry.")
    if np.ma.is_masked(values):
        raise InputError(f"Some values of {name} are masked. Leave them out.")
    if name in KINDS:
        axis = reduce_array(model.units, name, values, KINDS[name]).tolist()
    else:
        axis = np.asarray([portable(name, value) for value in values]).tolist()
    if len(set(map(str, axis))) < len(axis):
        raise InputError(f"The values of {name} repeat. List each once.")
    return axis


class _Request(NamedTuple):
    model: Model
    solver: str
    axes: Json
    options: Json

    @property
    def description(self) -> str:
        return json.dumps(plain(self.options), default=str, sort_keys=True)

    def identity(self, seed: int) -> Json:
        """All that determines the result, for a checkpoint to compare."""
        return {
            "model": model_to_dict(self.model),
            "solver": self.solver,
            "grid of values": repr(self.axes),
            "option": self.description,
            "seed": seed,
            "version": VERSION,
        }


def _parameters(solver: str) -> list[str]:
    return list(inspect.signature(solver_function(solver)).parameters)


def _checked(model: Model, solver: str, over: Mapping[str, Quantities], options: Json) -> _Request:
    tunable = [
        name for name in _parameters(choice("solver", solver, solvers())) if name not in _SET_BY_THE_SWEEP
    ]
    for name in options:
        choice(f"option of {solver}", name, tunable)
    if "times" in tunable and "times" not in options:
        raise InputError(
            f"A sweep of {solver} needs output times: give `times`, or --time on the command line."
        )
    if not over:
        raise InputError("A sweep needs something to vary, as in --vary trap=0.05,0.1.")
    whole("the number of points", math.prod(map(count_entries, over.values())) or 1, high=MAX_POINTS)
    axes = {
        choice("parameter", name, (*MODEL_KEYS, *tunable)): _axis(model, name, values)
        for name, values in over.items()
    }
    return _Request(model, solver, axes, {name: portable(name, value) for name, value in options.items()})


def _tasks(request: _Request, seed: int) -> dict[int, Task]:
    tasks = {}
    accepted = _parameters(request.solver)
    keys = model_to_dict(request.model)
    for index, values in enumerate(itertools.product(*request.axes.values())):
        changes = dict(zip(request.axes, values, strict=True))
        fixed = {"seed": later_seed(seed, index), "progress": False, "statistics_only": True}
        tasks[index] = Task(
            request.solver,
            overlay(keys, {name: value for name, value in changes.items() if name in MODEL_KEYS}),
            {name: value for name, value in (request.options | changes | fixed).items() if name in accepted},
        )
    return tasks


def _solve(
    tasks: dict[int, Task],
    checkpoint: Checkpoint | None,
    workers: int,
    client: "Client | str | None",
    progress: bool | None,
) -> dict[int, Point]:
    """Every point, from the checkpoint if it is there. A failed one is tried again on resuming."""
    points: dict[int, Point] = {
        index: saved for index in tasks if checkpoint and (saved := checkpoint.read(index))
    }
    left = {index: task for index, task in tasks.items() if index not in points}
    with (
        connect(client) as cluster,
        progress_bar(f"sweep of {tasks[0].solver}", len(left), progress) as report,
    ):
        results = (
            run_on_cluster(left, cluster) if cluster else run_here(left, max(min(workers, len(left)), 1))
        )
        with contextlib.closing(results):
            for index, point in results:
                points[index] = point
                if checkpoint and "failure" not in point:
                    checkpoint.write(index, point)
                report(1)
    return points


def sweep(
    model: Model,
    solver: str,
    over: Mapping[str, Quantities],
    *,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: "Client | str | None" = None,
    progress: bool | None = None,
    **options: object,
) -> "xr.Dataset":
    """Run a solver on every combination of some parameters' values.

    Parameters
    ----------
    model
        What the points have in common.
    solver
        The name of its command, such as "spectrum".
    over
        Lists of values, by keys of a model file ("trap") or by options of the solver ("length").
    seed
        Point number i, counted in C order, uses `seed` + i. Default: chosen and reported.
    out, overwrite
        A file for the result, and whether to replace it. Finished points are kept beside it, and the same
        call resumes.
    workers
        Local processes. Default: one a core.
    client
        A dask.distributed Client, or a scheduler's address.
    progress
        Show a progress bar. Default: on a terminal.
    **options
        Go to the solver.

    Returns
    -------
    xarray.Dataset
        The solver's results in reduced units, with a dimension for each list. A point that fails holds NaN,
        and its reason in `failure`.

    Examples
    --------
    >>> model = ab.Model(4, 2.5, ab.Trap(0.1))
    >>> ab.sweep(model, "equilibrium", {"trap": [0.1, 0.2]}, workers=1).mean_length.values.round(1)
    array([37. , 18.4])
    """
    request = _checked(model, solver, over, options)
    workers = cores() if workers is None else whole("workers", workers, high=_MOST_WORKERS)
    checkpoint = None if out is None else Checkpoint(check_output(out, overwrite))
    seed = choose_seed(checkpoint.stored().get("seed") if seed is None and checkpoint else seed)
    if checkpoint:
        checkpoint.open(request.identity(seed))
    dataset = assemble(_solve(_tasks(request, seed), checkpoint, workers, client, progress), request.axes)
    dataset.attrs = file_attributes("sweep", model) | {
        "actinbundle_format": format_for(model, request.axes),
        "solver": solver,
        "options": request.description,
        "swept": " ".join(request.axes),
        "seed": seed,
    }
    if checkpoint and out is not None:
        save(dataset, out, overwrite=overwrite)
        checkpoint.remove()
    return dataset
