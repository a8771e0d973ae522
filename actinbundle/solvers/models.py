"""A list of models as one axis of a sweep, so that several keys can change together."""

import json
import math
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

from actinbundle.solvers.axes import KINDS, Axis
from theory import reach
from theory.core.checks import is_list
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import keys_as_given, model_to_dict
from theory.model.parameters import Model
from theory.results.datasets import plain, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

MODEL = "model"
"""The name of that axis."""
WHOLE_MODEL = "model_keys"
_LEFT_OUT = {"rest_length": 0.0, "load_split": 1.0, "catastrophe_steps": 1}
"""What a model means by leaving out these keys. Any other that it lacks has no value."""


def checked_models(model: Model | Sequence[Model]) -> list[Model]:
    models = list(model) if is_list(model) else [model]
    listed = [each for each in models if isinstance(each, Model)]
    if not models or len(listed) < len(models):
        raise InputError("A sweep takes a Model, or a list of one or more. Build each with Model(...).")
    if len({each.units for each in listed}) > 1:
        raise InputError(
            "The models of a sweep must share their units. To change a scale, vary it by its key, as in "
            "{'temperature': [290, 300]}."
        )
    for each in listed:
        reach.require_known(each)
    return listed


def axis_of_models(models: list[Model]) -> Axis:
    return Axis(
        [keys_as_given(model) for model in models], range(len(models)), variable_attributes(MODEL, "")
    )


def _coordinate(values: list[object]) -> list[object]:
    """One key of every model: as numbers if all are, and otherwise as text."""
    numbers = [math.nan if value is None else math.inf if value == "inf" else value for value in values]
    if all(isinstance(number, int | float) for number in numbers):
        return numbers
    return [value if isinstance(value, str) else json.dumps(plain(value)) for value in values]


def with_differences(sweep: "xr.Dataset", models: list[Model], swept: Container[str]) -> "xr.Dataset":
    """The sweep with a coordinate for each key in which its models differ, and one with each whole model.

    A key that the solver reports itself, such as its grid, is left to it.
    """
    keys = [model_to_dict(model) for model in models]
    whole = [json.dumps(plain(each)) for each in keys]
    coordinates: Json = {WHOLE_MODEL: (MODEL, whole, variable_attributes("the model's keys", ""))}
    for name in dict.fromkeys(name for each in keys for name in each):
        values = [each.get(name, _LEFT_OUT.get(name)) for each in keys]
        if name not in swept and name not in sweep.variables and values.count(values[0]) < len(values):
            coordinates[name] = (MODEL, _coordinate(values), variable_attributes(name, KINDS.get(name, "")))
    return sweep.assign_coords(coordinates)
