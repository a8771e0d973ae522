"""A model as the keys of a model file, which are also the names of the flags."""

import dataclasses
from collections.abc import Callable

from theory.core.checks import choice
from theory.core.errors import InputError
from theory.core.types import Json
from theory.core.units import Monomers, Units
from theory.model.changes import change_to_dict, checked_changes, read_changes
from theory.model.hydrolysis import RATE_KEYS, Hydrolysis, preset
from theory.model.laboratory import SCALE_UNITS, laboratory_keys
from theory.model.parameters import ConstantForce, Model, Trap, load_of, loads_after, switching_keys
from theory.model.switching import SWITCHING_DEFAULTS


def model_to_dict(model: Model) -> Json:
    """The model under the keys of a model file, fit for JSON."""
    return {
        "filaments": model.filaments,
        "density": model.density,
        **load_of(model).keys,
        "persistence": "inf" if model.rigid else model.persistence_length,
        "epsilon": model.epsilon,
        **({} if model.grid is None else {"grid": model.grid}),
        "arrangement": model.arrangement,
        "force_law": model.force_law,
        **dataclasses.asdict(model.units),
        **({} if model.load_split == 1 else {"load_split": model.load_split}),
        **(dataclasses.asdict(model.hydrolysis) if model.hydrolysis else {}),
        **switching_keys(model),
        **({"change": list(map(change_to_dict, model.changes))} if model.changes else {}),
    }


_OPTIONAL = (
    *("persistence", "epsilon", "grid", "arrangement", "force_law", "load_split", "growth_speed"),
    *SWITCHING_DEFAULTS,
)
MODEL_KEYS = (
    "filaments",
    "density",
    "concentration",
    "on_rate",
    "trap",
    "rest_length",
    "force",
    *_OPTIONAL,
    *SCALE_UNITS,
    "hydrolysis",
    *RATE_KEYS,
    "change",
)
_RIVALS = (("density", "concentration", "growth_speed"), ("trap", "force"))
"""A model has exactly one key of each of these groups."""


def _hydrolysis(values: Json) -> Hydrolysis | None:
    """Single rates win over those of a preset."""
    named = preset(values.get("hydrolysis"))
    rates = {key: values[key] for key in RATE_KEYS if key in values}
    if rates and named is None and "hydrolysis" in values:
        raise InputError(f"Both {min(rates)} and no hydrolysis are asked for. Keep one of them.")
    return dataclasses.replace(named or Hydrolysis(), **rates) if rates else named


def model_from_dict(values: Json) -> Model:
    """Build a model from the keys of a model file, which are also the names of the flags."""
    for key in values:
        choice("key", key, MODEL_KEYS)
    for group in (("filaments",), *_RIVALS):
        given = [key for key in values if key in group]
        if len(given) > 1:
            raise InputError(f"Both {given[0]} and {given[1]} are given. Keep one of them.")
        if not given:
            flags = " or ".join(f"--{key.replace('_', '-')}" for key in group)
            raise InputError(f"The model has no {' or '.join(group)}. Give {flags}, or a model file with it.")
    if "concentration" in values and "on_rate" not in values:
        raise InputError("A concentration needs an on rate too, as in --on-rate '11.6 /uM/s'.")
    units = Units(**{key: values[key] for key in SCALE_UNITS if key in values})
    rest = values.get("rest_length", 0.0)
    if "force" in values and units.reduce("rest length", rest, "length"):
        raise InputError("A constant force has no rest length. Give --trap, or leave out --rest-length.")
    options = {
        key.replace("persistence", "persistence_length"): values[key] for key in _OPTIONAL if key in values
    }
    changes = read_changes(values.get("change", ()))
    model = Model(
        values["filaments"],
        Monomers(values["concentration"], values["on_rate"])
        if "concentration" in values
        else values.get("density"),
        Trap(values["trap"], rest) if "trap" in values else ConstantForce(values["force"]),
        units=units,
        changes=checked_changes(changes, values.get("on_rate"), units),
        hydrolysis=_hydrolysis(values),
        **options,
    )
    # Keys can give an on rate beside a plain density, for their changes. A Model has no argument for that.
    on_rate = {"on_rate": values["on_rate"]} if values.get("on_rate") is not None else {}
    model._remember(model._laboratory | laboratory_keys(on_rate, list(map(change_to_dict, changes))))
    return model


def overlay(base: Json, changes: Json) -> Json:
    """Model keys with `changes` on top. A change also displaces its rival: a force replaces a trap."""
    displaced = {key for group in _RIVALS if changes.keys() & set(group) for key in group}
    displaced |= set(RATE_KEYS if "hydrolysis" in changes else ())
    if "force" in changes:
        displaced.add("rest_length")
    if str(base.get("hydrolysis")).strip().lower() == "none" and changes.keys() & set(RATE_KEYS):
        displaced.add("hydrolysis")
    return {key: value for key, value in base.items() if key not in displaced} | changes


def keys_as_given(model: Model) -> Json:
    """The model's keys, with each that was given in laboratory units still in those."""
    return overlay(model_to_dict(model), model._laboratory)


def with_keys(model: Model, values: Json) -> Model:
    """The model with new values for some keys, as flags on top of its file would give it.

    All that follows from a key changes with it, in every stage. A new off rate, for example, gives each
    concentration another density, and moves a change at "3 s" to another reduced time.
    """
    return model_from_dict(overlay(keys_as_given(model), values))


def _settings(model: Model) -> list[Json]:
    """The keys of the model, and those that each change sets. A new trap states its rest length too."""
    first = model_to_dict(model)
    if load_of(model).confines:
        first["rest_length"] = model.rest_length
    changes = first.pop("change", [])
    for change, load in zip(changes, loads_after(model), strict=True):
        if isinstance(load, Trap) and "trap" in change:
            change["rest_length"] = load.rest_length
    return [first, *changes]


def values_of(model: Model, key: str) -> list[float]:
    """The reduced values that a numerical key takes, in order of time. There are none if no stage has it."""
    return [float(settings[key]) for settings in _settings(model) if key in settings]


def adjusted(model: Model, key: str, adjust: Callable[[float], float]) -> Model:
    """The model with each of the values of `key` adjusted, as an error of calibration moves them all."""
    first, *changes = (
        settings | {key: float(adjust(float(settings[key])))} if key in settings else settings
        for settings in _settings(model)
    )
    new = {key: first[key]} if key in first else {}
    return with_keys(model, new | {"change": changes})
