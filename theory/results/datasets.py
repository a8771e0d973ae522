"""The attributes that make a Dataset a stored result, and values as JSON."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from theory import VERSION
from theory.core.types import Json
from theory.core.units import unit_name
from theory.model.keys import model_from_dict, model_to_dict
from theory.model.parameters import Model, switching_keys
from theory.model.switching import SWITCHING_DEFAULTS

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 4
"""Format 2 adds a load split and hydrolysis; format 3 further force laws, a rest length and changes; and
format 4 tips that switch."""
_FIRST_LAWS = ("full", "weak")


def format_for(model: Model, swept: Json | None = None) -> int:
    """The earliest format that can state the model, and the values of any keys that a sweep gives it.

    So every release which knows the model reads the file, and every other refuses it.
    """
    swept = swept or {}
    if switching_keys(model) or swept.keys() & SWITCHING_DEFAULTS.keys():
        return 4
    laws = {model.force_law, *swept.get("force_law", ())}
    if (
        laws - {*_FIRST_LAWS}
        or model.rest_length
        or model.changes
        or swept.keys() & {"rest_length", "change"}
    ):
        return 3
    return 1 if model.paper_kinetics else 2


def file_attributes(kind: str, model: Model) -> Json:
    return {
        "actinbundle_format": format_for(model),
        "actinbundle_version": VERSION,
        "result": kind,
        "model": json.dumps(model_to_dict(model)),
    }


def model_of(dataset: "xr.Dataset") -> Model:
    return model_from_dict(json.loads(dataset.attrs["model"]))


def variable_attributes(label: str, kind: str) -> dict[str, str]:
    return {"long_name": label, "quantity": kind, "units": unit_name(kind) or "1"}


def plain(value: Any) -> Any:
    """A value as strict JSON takes it: arrays become lists, and NaN and infinity null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
