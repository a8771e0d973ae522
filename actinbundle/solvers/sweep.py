"""Any solver over a grid of parameters, on local processes or a cluster, into one Dataset."""

import contextlib
import inspect
import itertools
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from actinbundle.solvers.axes import Axis, laboratory_unit, make_axes
from actinbundle.solvers.cluster import connect
from actinbundle.solvers.models import MODEL, axis_of_models, checked_models, with_differences
from actinbundle.solvers.points import Point, Task, assemble, solver_function
from actinbundle.solvers.workers import run_here, run_on_cluster
from actinbundle.storage.checkpoint import Checkpoint
from actinbundle.storage.disk import check_output
from actinbundle.storage.results import save
from stochastic.streams import choose_seed, later_seed
from theory import VERSION, reach
from theory.core.checks import choice, count_entries, whole
from theory.core.errors import InputError, InputWarning
from theory.core.progress import progress_bar
from theory.core.quantities import portable
from theory.core.threads import cores
from theory.core.types import Json, Quantities
from theory.model.keys import MODEL_KEYS, keys_as_given, model_to_dict, overlay, with_keys
from theory.model.laboratory import MONOMER_UNITS, SCALE_UNITS
from theory.model.parameters import Model
from theory.results.datasets import file_attributes, format_for, plain

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_NOT_SWEPT = ("generator", "jax_sampler", "fit")
MAX_POINTS = 100_000
_SET_BY_THE_SWEEP = ("model", "seed", "progress", "out", "overwrite", "lab", "client", "statistics_only")
_MOST_WORKERS = 1024


def solvers() -> list[str]:
    """The solvers that a sweep can run."""
    return list(dict.fromkeys(entry.solver for entry in reach.METHODS if entry.solver not in _NOT_SWEPT))


class _Request(NamedTuple):
    models: list[Model]
    solver: str
    axes: dict[str, Axis]
    options: Json

    @property
    def values(self) -> dict[str, list[object]]:
        return {name: axis.values for name, axis in self.axes.items()}

    @property
    def description(self) -> str:
        return json.dumps(plain(self.options), default=str, sort_keys=True)

    def identity(self, seed: int) -> Json:
        """All that determines the result, for a checkpoint to compare."""
        return {
            "model": plain(keys_as_given(self.models[0])),
            "solver": self.solver,
            "grid of values": repr(self.values),
            "option": self.description,
            "seed": seed,
            "version": VERSION,
        }


def _parameters(solver: str) -> list[str]:
    return list(inspect.signature(solver_function(solver)).parameters)


def _checked(
    model: Model | Sequence[Model], solver: str, over: Mapping[str, Quantities], options: Json
) -> _Request:
    models = checked_models(model)
    is_listed = not isinstance(model, Model)
    tunable = [
        name for name in _parameters(choice("solver", solver, solvers())) if name not in _SET_BY_THE_SWEEP
    ]
    for name in options:
        choice(f"option of {solver}", name, tunable)
    if "times" in tunable and "times" not in options:
        raise InputError(
            f"A sweep of {solver} needs output times: give `times`, or --time on the command line."
        )
    if not (over or is_listed):
        raise InputError("A sweep needs something to vary, as in --vary trap=0.05,0.1.")
    whole(
        "the number of points",
        len(models) * math.prod(map(count_entries, over.values())) or 1,
        high=MAX_POINTS,
    )
    for name in over:
        choice("parameter", name, (*MODEL_KEYS, *tunable))
    fixed = {name: portable(name, value, laboratory_unit(name)) for name, value in options.items()}
    axes = {MODEL: axis_of_models(models)} if is_listed else {}
    return _Request(models, solver, axes | make_axes(over, models[0].units), fixed)


def _warn_if_idle(request: _Request) -> None:
    """Warn of a scale or a rate that leaves the reduced model as it is, since the answers are then equal."""
    keys = {name: values for name, values in request.values.items() if name in MODEL_KEYS}
    last = {name: values[-1] for name, values in keys.items()}
    for name in keys.keys() & (SCALE_UNITS | MONOMER_UNITS):
        reduced = []
        for value in keys[name]:
            with contextlib.suppress(InputError):
                point = model_to_dict(with_keys(request.models[0], last | {name: value}))
                reduced.append(point | dict.fromkeys(SCALE_UNITS))
        if len(reduced) > 1 and all(point == reduced[0] for point in reduced):
            effect = "only the values that --lab shows" if name in SCALE_UNITS else "nothing"
            warnings.warn(
                f"The model has no value in laboratory units that {name} converts, so it changes {effect}. "
                "Bare numbers, and the density, are already reduced.",
                InputWarning,
                stacklevel=3,
            )


def _tasks(request: _Request, seed: int) -> dict[int, Task]:
    """Each point builds its model from keys, as `with_keys` does, so that a bad value fails at that point."""
    tasks = {}
    accepted = _parameters(request.solver)
    common = keys_as_given(request.models[0])
    for index, values in enumerate(itertools.product(*request.values.values())):
        changes = dict(zip(request.axes, values, strict=True))
        keys = cast(Json, changes.pop(MODEL, common))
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
    model: Model | Sequence[Model],
    solver: str,
    over: Mapping[str, Quantities] | None = None,
    *,
    seed: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    lab: bool = False,
    workers: int | None = None,
    client: "Client | str | None" = None,
    progress: bool | None = None,
    **options: object,
) -> "xr.Dataset":
    """Run a solver on every combination of some parameters' values.

    Parameters
    ----------
    model
        What the points have in common. Or a list of models, which becomes the first dimension, "model". The
        keys in which they differ are its coordinates.
    solver
        The name of its command, such as "spectrum".
    over
        Lists of values, by keys of a model file ("trap") or by options of the solver ("length"). A key
        acts as its flag does: a new temperature converts anew all that the model was given with units.
    seed
        Point number i, counted in C order, uses `seed` + i. Default: chosen and reported.
    out, overwrite, lab
        A file for the result, as for `save`. Finished points are kept beside it, and the same call resumes.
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
        and its reason in `failure`. If the scales vary, each point is in its own reduced units.

    Examples
    --------
    >>> model = ab.Model(4, 2.5, ab.Trap(0.1))
    >>> ab.sweep(model, "equilibrium", {"trap": [0.1, 0.2]}, workers=1).mean_length.values.round(1)
    array([37. , 18.4])
    >>> models = [ab.Model(count, 2.5, ab.Trap(0.05 * count)) for count in (1, 2)]
    >>> ab.sweep(models, "equilibrium", workers=1).trap.values
    array([0.05, 0.1 ])
    """
    request = _checked(model, solver, over or {}, options)
    _warn_if_idle(request)
    workers = cores() if workers is None else whole("workers", workers, high=_MOST_WORKERS)
    checkpoint = None if out is None else Checkpoint(check_output(out, overwrite))
    seed = choose_seed(checkpoint.stored().get("seed") if seed is None and checkpoint else seed)
    if checkpoint:
        checkpoint.open(request.identity(seed))
    dataset = assemble(_solve(_tasks(request, seed), checkpoint, workers, client, progress), request.axes)
    if MODEL in request.axes:
        dataset = with_differences(dataset, request.models, request.axes)
    dataset.attrs = file_attributes("sweep", request.models[0]) | {
        "actinbundle_format": max(format_for(each, request.values) for each in request.models),
        "solver": solver,
        "options": request.description,
        "swept": " ".join(request.axes),
        "seed": seed,
    }
    if checkpoint and out is not None:
        save(dataset, out, overwrite=overwrite, lab=lab)
        checkpoint.remove()
    return dataset
