"""What a fit took as exact, and how far a typical error in each would move its answer.

The list is made from the keys of the model, so that none can be left out. A key whose effect is not worked
out here is still named.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.library import mean_course
from actinbundle.fitting.modelfit import ModelFit
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import MODEL_KEYS, model_from_dict, model_to_dict, overlay
from theory.model.kinetics import RATE_KEYS
from theory.model.parameters import Model
from theory.timescale import free_travel

_TYPICAL_SHARE = 0.1
TYPICAL_LENGTH = "20 nm"
TYPICAL_DRIFT = "2 nm/min"
_TYPICAL_PERSISTENCE = 0.8
"""Measurements of actin's persistence length differ by about this factor."""
_ACTIN_PERSISTENCE = "14.5 um"
NO_ASSUMPTIONS = ("concentration", "on_rate", "grid")
"""The first two are part of the density, and the grid is none of the experiment's."""
_NAMES = {
    "filaments": "the count",
    "trap": "the stiffness",
    "change": "no other change in time",
    "adp_off_rate": "the ADP off rate",
    "adp_pi_off_rate": "the ADP-Pi off rate",
    "persistence": "the persistence length",
    "epsilon": "a fast wall",
    "arrangement": "the seeds' arrangement",
    "hydrolysis": "hydrolysis",
}


class Effect(NamedTuple):
    size: str
    """The error that was tried, in words."""
    log_factor: float
    """By how much it moves ln N_f, or ln ln ρ."""


def name_of(key: str) -> str:
    """A key of the model, in words."""
    return _NAMES.get(key, f"the {key.replace('_', ' ')}")


def assumed_keys(found: ModelFit) -> list[str]:
    """The keys of the model that were neither inferred nor given an error."""
    doubts = found.evidence.doubts
    free = {
        found.evidence.ladder.unknown,
        "force",
        "change",
        *(name for name in ("trap", "density") if getattr(doubts, name)),
    }
    free |= set() if found.posterior.known.hydrolysis else set(RATE_KEYS)
    free |= {"force_law"} if found.posterior.known.rigid else set()
    return [key for key in MODEL_KEYS if key not in (*free, *NO_ASSUMPTIONS)]


def _other_value(model: Model, key: str) -> tuple[str, Json] | None:
    """Another value for a key that changes the sampled bundle: in words, and as the keys that state it."""
    if key == "rest_length":
        further = model.rest_length + model.units.reduce("rest length", TYPICAL_LENGTH, "length")
        return TYPICAL_LENGTH, {key: further}
    if key == "persistence" and model.rigid:
        return _ACTIN_PERSISTENCE, {key: _ACTIN_PERSISTENCE}
    if key == "persistence":
        return f"{1 - _TYPICAL_PERSISTENCE:.0%}", {key: _TYPICAL_PERSISTENCE * model.persistence_length}
    if key == "force_law":
        return (
            ("the paper's", {key: "full"})
            if model.force_law != "full"
            else ("the elastica", {key: "elastica"})
        )
    if key == "hydrolysis":
        return ("leaving it out", {key: "none"}) if model.hydrolysis else ("adding actin's", {key: "actin"})
    if key == "filaments":
        return "one more", {key: model.filaments + 1}
    if key in ("trap", "force", "density", *RATE_KEYS):
        return f"{_TYPICAL_SHARE:.0%}", {key: (1 + _TYPICAL_SHARE) * model_to_dict(model)[key]}
    if key == "arrangement":
        other = "unstaggered" if model.arrangement == "staggered" else "staggered"
        return other, {key: other}
    return None


def typically_wrong(model: Model, key: str) -> tuple[str, Model]:
    """A typical error in one key, in words, and the model that has it. Raises if there is none to try."""
    if (altered := _other_value(model, key)) is None:
        raise InputError(f"No other value is tried for {key}.")
    size, keys = altered
    return size, model_from_dict(overlay(model_to_dict(model.replace(grid=None)), keys))


def _by_sampling(found: ModelFit, key: str) -> Effect | None:
    """The effect of one key, from a few replicas with another value. It is None if they would take long."""
    evidence = found.evidence
    model = evidence.ladder.model(evidence.best)
    own = evidence.libraries[evidence.best]
    try:
        size, other = typically_wrong(model, key)
        course = mean_course(other, evidence.horizon, evidence.doubts.response, evidence.seed)
    except InputError:
        return None
    delay = free_travel(other, 0) - free_travel(model, 0)

    def change(index: int) -> np.ndarray:
        since = found.since_start(index)
        return np.interp(since + delay, own.time, course) - np.interp(since, own.time, own.mean)

    return Effect(size, found.response(change))


def _along_ridge(found: ModelFit, by: str) -> float:
    return found.response(lambda index: found.evidence.ridge(index, by)[found.point.starts[index]])


def _of_stiffness(found: ModelFit) -> Effect:
    slowing = _along_ridge(found, found.evidence.ladder.unknown)
    return Effect(f"{_TYPICAL_SHARE:.0%}", math.log1p(_TYPICAL_SHARE) * (1 - slowing))


def _of_density(found: ModelFit) -> Effect:
    change = math.log1p(math.log1p(_TYPICAL_SHARE) / math.log(found.posterior.known.density))
    speeding = _along_ridge(found, "density") - _along_ridge(found, "filaments")
    return Effect(f"{_TYPICAL_SHARE:.0%}", change * (1 + speeding))


def _of_off_rate(found: ModelFit) -> Effect:
    """At a given density, the off rate only sets the clock."""
    own = found.evidence.libraries[found.evidence.best]

    def change(index: int) -> np.ndarray:
        since = found.since_start(index)
        return np.interp((1 + _TYPICAL_SHARE) * since, own.time, own.mean) - np.interp(
            since, own.time, own.mean
        )

    return Effect(f"{_TYPICAL_SHARE:.0%}", found.response(change))


def _of_instrument(found: ModelFit) -> dict[str, Effect | None]:
    records = found.evidence.records
    doubts = found.evidence.doubts
    units = found.posterior.known.units
    effects: dict[str, Effect | None] = {}
    if not doubts.zero:
        zero = units.reduce("zero", TYPICAL_LENGTH, "length")
        effects["the zero"] = Effect(TYPICAL_LENGTH, found.response(lambda at: zero + 0 * records[at].length))
    if not doubts.drift:
        drift = units.reduce("drift", TYPICAL_DRIFT, "velocity")
        moved = found.response(lambda at: drift * (records[at].onset + records[at].middle))
        effects["no drift"] = Effect(TYPICAL_DRIFT, moved)
    return effects


_DIRECT: dict[str, Callable[[ModelFit], Effect | None]] = {
    "trap": _of_stiffness,
    "density": _of_density,
    "off_rate": _of_off_rate,
}


def assumptions(found: ModelFit) -> str:
    """The note on all that was assumed exact, with the largest effects first."""
    effects = {
        name_of(key): _DIRECT.get(key, functools.partial(_by_sampling, key=key))(found)
        for key in assumed_keys(found)
    }
    effects |= _of_instrument(found)
    known = {name: effect for name, effect in effects.items() if effect}
    listed = "; ".join(
        f"{name} ({known[name].size} moves it by {found.moved(known[name].log_factor):.2g})"
        for name in sorted(known, key=lambda name: -abs(known[name].log_factor))
    )
    answer = "count" if found.posterior.counting else "density"
    rest = ", ".join(name for name in effects if name not in known)
    return (
        f"Assumed exact, with the rough effect of a typical error on the {answer}: {listed}. "
        f"Also assumed, with no effect worked out: {rest}."
    )
