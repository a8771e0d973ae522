"""What a fit took as exact, and how far a typical error in each would move its answer.

The list is made from the keys of the model, so that none can be left out. A key whose effect is not worked
out here is still named.
"""

import math
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.problem import Effort, Problem
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.unknowns import PUSHING, Scale
from theory.core.errors import InputError
from theory.core.threads import cores
from theory.model.hydrolysis import RATE_KEYS
from theory.model.keys import MODEL_KEYS, adjusted, values_of, with_keys
from theory.model.parameters import Model
from theory.model.switching import CATASTROPHE_DEFAULTS, SWITCHING_DEFAULTS, SWITCHING_KINDS
from theory.results.notes import Note, Tabulated

TYPICAL_SHARE = 0.1
TYPICAL_LENGTH = "20 nm"
TYPICAL_DRIFT = "2 nm/min"
_TYPICAL_PERSISTENCE = 0.8
"""Measurements of actin's persistence length differ by about this factor."""
_ACTIN_PERSISTENCE = "14.5 um"
_LARGEST_MOVE = 2.0
"""An effect is worked out to first order, so a larger one than this in the logarithm means nothing more."""
_REPLICAS = 32
_RESOLVED = 0.5
"""The first many replicas cannot tell an effect from none below the second many standard errors."""
_LEAST_SECONDS = 3.0
"""One effect may take so many core-seconds, or as many as the likeliest sample did."""
NO_ASSUMPTIONS = (
    *("concentration", "on_rate", "growth_speed", "grid"),
    *(SWITCHING_DEFAULTS.keys() - {"catastrophe_time", "capping_rate"}),
)
"""The first three are part of the density, and the grid is none of the experiment's. The last are part of
catastrophes and of capping."""
_NAMES = {
    "filaments": "the count",
    "trap": "the stiffness",
    "change": "no unstated change in time",
    "adp_off_rate": "the ADP off rate",
    "adp_pi_off_rate": "the ADP-Pi off rate",
    "persistence": "the persistence length",
    "epsilon": "a fast wall",
    "arrangement": "the seeds' arrangement",
    "hydrolysis": "hydrolysis",
    "capping_rate": "no capping",
    "catastrophe_steps": "the number of steps",
    "drift": "no drift",
}


class Shift(NamedTuple):
    """What a typical error in something would add to the data."""

    size: str
    """That error, in words."""
    parts: Sequence[np.ndarray]


class Effect(NamedTuple):
    errors: float
    """Its size in standard errors of the unknown."""
    on: str
    amount: str


def name_of(key: str) -> str:
    """A key of the model, in words."""
    return _NAMES.get(key, f"the {key.replace('_', ' ')}")


def _assumed_keys(found: Solution) -> list[str]:
    """The keys that the model has, and that were neither inferred nor given an error."""
    model = found.free.model
    free = {*found.free.names, *(nuisance.key for nuisance in found.nuisances), *NO_ASSUMPTIONS}
    free |= {"hydrolysis"} if free & set(RATE_KEYS) else set()
    free |= set() if model.hydrolysis else set(RATE_KEYS)
    free |= {"force_law"} if found.model.rigid else set()
    free |= {key for key in ("force", "trap", "rest_length") if not values_of(model, key)}
    if model.catastrophe_time:
        free -= CATASTROPHE_DEFAULTS.keys() - set(found.free.names)
    return [key for key in MODEL_KEYS if key not in free]


def _altered(model: Model, key: str) -> tuple[str, Model] | None:
    """A typical error in a key that changes the sampled bundle: in words, and as the model that has it."""
    if key == "rest_length":
        further = model.units.reduce("rest length", TYPICAL_LENGTH, "length")
        return TYPICAL_LENGTH, adjusted(model, key, lambda rest: rest + further)
    if key == "persistence" and not model.rigid:
        share = _TYPICAL_PERSISTENCE
        return f"{1 - share:.0%}", adjusted(model, key, lambda length: share * length)
    if key == "filaments":
        return "one more", adjusted(model, key, lambda count: count + 1)
    if key in ("trap", "force", "density", *RATE_KEYS, *SWITCHING_KINDS) and any(values_of(model, key)):
        return f"{TYPICAL_SHARE:.0%}", adjusted(model, key, lambda value: (1 + TYPICAL_SHARE) * value)
    arrangement = "unstaggered" if model.arrangement == "staggered" else "staggered"
    choices = {
        "persistence": (_ACTIN_PERSISTENCE, _ACTIN_PERSISTENCE),
        "force_law": ("the elastica", "elastica") if model.force_law == "full" else ("the paper's", "full"),
        "hydrolysis": ("leaving it out", "none") if model.hydrolysis else ("adding actin's", "actin"),
        "arrangement": (arrangement, arrangement),
    }
    if key not in choices or (key == "persistence" and model.catastrophe_time):
        return None
    words, value = choices[key]
    return words, with_keys(model, {key: value})


def _by_sampling(problem: Problem, found: Solution, key: str) -> Shift | None:
    """The shift from a few replicas with another value. It is None if they would take long."""
    usual = found.nearest
    try:
        if (altered := _altered(usual.model, key)) is None:
            return None
        size, model = altered
        longest = max(_LEAST_SECONDS, usual.seconds)
        other = problem.sample(model, Effort(seconds=0.0, fewest=_REPLICAS, most=_REPLICAS, longest=longest))
    except InputError:
        return None
    return Shift(size, found.shifts_to(other))


def _amount(found: Solution, unknown: int, move: float) -> str:
    """A move of a transformed unknown, in words."""
    scale = found.free.unknowns[unknown]
    if scale.scale == Scale.LINEAR:
        return f"{move * scale.unit:.2g}" + (" monomers" if scale.key == "rest_length" else "")
    if scale.key in PUSHING:
        ends = scale.value(found.interval(unknown)[0] + np.array([0, min(move, _LARGEST_MOVE)]))
        return f"{np.ptp(ends):.2g}"
    return (
        f"{math.expm1(move):.1%}"
        if move < math.log(2)
        else f"a factor of {math.exp(min(move, _LARGEST_MOVE)):.2g}"
    )


def effect_of(found: Solution, shifts: Sequence[np.ndarray]) -> Effect:
    """The effect of `shifts` of the data on the unknown that they move most."""
    errors = np.sqrt(found.local_spread.diagonal())
    relative = abs(found.response(shifts)) / errors
    most = int(relative[: len(found.free.names)].argmax())
    move = max(relative[most], _RESOLVED) * errors[most]
    amount = _amount(found, most, move)
    if move > _LARGEST_MOVE and found.free.unknowns[most].scale != Scale.LINEAR:
        amount = f"more than {amount}" if relative[most] > _RESOLVED else "less than its own interval"
    elif relative[most] <= _RESOLVED:
        amount = f"less than {amount}"
    return Effect(float(relative[most]), name_of(found.free.names[most]), amount)


def _amount_in_units(found: Solution, effect: Effect) -> str:
    """The effect's amount, with a twin in nm if it is a number of monomers."""
    monomers = re.search(r"(\S+) monomers", effect.amount)
    if monomers is None:
        return effect.amount
    return Note.of(found.model, effect.amount.replace(monomers[0], "{length}"), length=float(monomers[1]))


def assumptions(problem: Problem, found: Solution, known: Mapping[str, Shift]) -> Tabulated:
    """The note on all that was assumed exact, with the largest effects first.

    `known` holds the shifts that need no sampling, under the keys of the model or of the instrument.
    """
    keys = _assumed_keys(found)
    with ThreadPoolExecutor(cores()) as pool:  # one model's few replicas would not fill the cores
        each = pool.map(lambda key: known.get(key) or _by_sampling(problem, found, key), keys)
        shifts = dict(zip(keys, each, strict=True))
    shifts |= {key: shift for key, shift in known.items() if key not in MODEL_KEYS}
    rows = [
        (effect_of(found, shift.parts), name_of(key), shift.size) for key, shift in shifts.items() if shift
    ]
    rows.sort(reverse=True)
    (first, *others) = found.free.names
    listed = "; ".join(
        f"{name} ({size} moves {effect.on if others else 'it'} by {effect.amount})"
        for effect, name, size in rows
    )
    answer = "" if others else f" on {name_of(first)}"
    absent = {} if found.model.catastrophe_time else {"catastrophe_time": "no catastrophes"}
    unknown = ", ".join(absent.get(key) or name_of(key) for key, shift in shifts.items() if not shift)
    rest = f"Also assumed, with no effect worked out: {unknown}."
    note = Tabulated(f"Assumed exact, with the rough effect of a typical error{answer}: {listed}. {rest}")
    note.rest = rest
    note.table = [
        ("assumed exact", "a typical error", "moves", "by roughly"),
        *((name, size, effect.on, _amount_in_units(found, effect)) for effect, name, size in rows),
    ]
    return note
