"""One point of a sweep as plain arrays, and many points as one Dataset."""

import json
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import actinbundle
from actinbundle.solvers.axes import Axis
from actinbundle.storage.results import as_dataset
from theory.core.errors import InputError, InputWarning
from theory.core.types import Json
from theory.core.units import TimeGrid
from theory.model.keys import model_from_dict
from theory.results.base import Result
from theory.results.datasets import variable_attributes

if TYPE_CHECKING:
    import xarray as xr

Point = Mapping[str, np.ndarray | str]
"""A solver's variables, with their dimensions as JSON in "layout"; or only a "failure"."""


class Task(NamedTuple):
    solver: str
    keys: Json
    options: Json


def solver_function(solver: str) -> Callable[..., "Result | xr.Dataset"]:
    return getattr(actinbundle, "closed_forms" if solver == "theory" else solver)


def solve_point(solver: str, keys: Json, options: Json) -> Point:
    """One point as plain arrays, or {"failure": reason}.

    Distributions, whose axes vary by model, are left out.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the sweep itself gives those
            model = model_from_dict(keys)
        if isinstance(grid := options.get("times"), TimeGrid):
            options = options | {"times": grid.times(model.units)}
        dataset = as_dataset(solver_function(solver)(model, **options))
    except Exception as error:  # whatever went wrong here must not cost the other points
        return {
            "failure": str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        }
    shared = {"mode", "quantity", "route"} | ({"time"} if "times" in options else set())
    shared |= {"force"} if options.get("forces") is not None else set()
    if solver == "simulate":
        escaped = (
            (),
            int(dataset.first_escape_time.count()),
            variable_attributes("replicas with an escape", ""),
        )
        dataset = dataset.drop_vars("seed").assign(seed=options["seed"], escaped=escaped)
    dataset["notes"] = dataset.attrs.get("notes", "")
    kept = {
        str(name): variable for name, variable in dataset.variables.items() if set(variable.dims) <= shared
    }
    layout = {name: (variable.dims, variable.attrs) for name, variable in kept.items()}
    return {"layout": json.dumps(layout), **{name: variable.values for name, variable in kept.items()}}


def _stacked(name: str, present: dict[int, np.ndarray], count: int) -> np.ndarray:
    """One variable of all points, along a new first axis. What a point lacks is NaN, or empty text."""
    example = next(iter(present.values()), np.array(""))
    shape = np.max([value.shape for value in (example, *present.values())], axis=0).astype(int)
    is_whole = len(present) == count and all(value.shape == example.shape for value in present.values())
    if is_whole:
        return np.array([present[index] for index in range(count)])
    blank = np.array("" if example.dtype.kind in "UO" else -1 if name == "seed" else np.nan)
    kind = np.result_type(blank.dtype, *{value.dtype for value in present.values()})
    values = np.full((count, *shape), blank, kind)
    for index, value in present.items():
        values[index, ...][tuple(map(slice, value.shape))] = value
    return values


def assemble(points: dict[int, Point], axes: dict[str, Axis]) -> "xr.Dataset":
    """The points as one Dataset. A coordinate in which they differ gains the swept dimensions."""
    import xarray as xr

    shape = tuple(len(axis.values) for axis in axes.values())
    variables: dict[str, tuple[object, ...]] = {}
    layout = {
        name: entry
        for _, point in sorted(points.items())
        for name, entry in json.loads(str(point.get("layout", "{}"))).items()
    }
    layout["failure"] = ([], {"long_name": "why this point failed"})
    for name, (dims, attributes) in layout.items():
        present = {index: np.asarray(point[name]) for index, point in points.items() if name in point}
        if name in axes or any(value.ndim != len(dims) for value in present.values()):
            continue
        first = next(iter(present.values()), np.empty(0))
        if dims == [name] and all(np.array_equal(value, first) for value in present.values()):
            variables[name] = (dims, first, attributes)
        else:
            values = _stacked(name, present, len(points))
            variables[name] = ((*axes, *dims), values.reshape(*shape, *values.shape[1:]), attributes)
    coordinates = {name: (name, axis.coordinate, axis.attributes) for name, axis in axes.items()}
    return xr.Dataset(variables, coordinates)
