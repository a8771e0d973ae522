"""One point of a sweep as plain arrays, and many points as one Dataset."""

import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import actinbundle
from actinbundle.storage.results import as_dataset
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import model_from_dict
from theory.model.kinetics import RATE_KEYS
from theory.results.base import Result
from theory.results.datasets import variable_attributes

if TYPE_CHECKING:
    import xarray as xr

KINDS = {
    "trap": "stiffness",
    "force": "force",
    "rest_length": "length",
    "persistence": "length",
    "length": "length",
    "start": "length",
    **dict.fromkeys(RATE_KEYS, "rate"),
}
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
        dataset = as_dataset(solver_function(solver)(model_from_dict(keys), **options))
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


def assemble(points: dict[int, Point], axes: Json) -> "xr.Dataset":
    import xarray as xr

    shape = tuple(map(len, axes.values()))
    variables: dict[str, tuple[object, ...]] = {}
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
        name: (name, values, variable_attributes(name, KINDS.get(name, ""))) for name, values in axes.items()
    }
    return xr.Dataset(variables, coordinates)
