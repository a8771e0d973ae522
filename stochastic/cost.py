"""What sampling costs, from measured speeds. These estimates size default runs and refuse endless ones.

They are not physics. Apart from the speed of the machine they are good to a factor of three, which
`make bench` tests.
"""

import functools
import math

from stochastic.resolution import most_unlisted, sampling_grid, widest_ratio
from theory import formulas
from theory.filament.layer import buckling_at
from theory.filament.tables import require_table
from theory.filament.weights import can_escape
from theory.kinetics import kinetics_of
from theory.model.parameters import Model, law_of, load_of
from theory.model.stages import stages_of

_NANOSECOND = 1e-9
OUTPUT_SECONDS = 5e-7
"""The time to record one replica at one output time."""
_HOP_SECONDS = 1e-8
_EXPLICIT_CANDIDATE_SECONDS = 2e-6

# The rest are nanoseconds for one candidate of the fast wall: a fixed part, and a part for each of something.
_RIGID = 13.0
_RIGID_SPLIT = 35
_NEW_LEADER = 100
_AGEING = 8
_SWITCHING = 20.0
_WINDOW = 30
_WINDOW_A_POINT = 0.22
_BENT_WINDOW_A_POINT = 1.5
_MOVING_WINDOW = 200
"""This is paid when the leader steps, and so is shared among the filaments."""
_DRAW = 110
_DRAW_A_FILAMENT = 6
_BOUNDED_SPLIT = 100
_SPLIT = 300
_SPLIT_A_POINT = 0.4
_ESCAPED_SPLIT = 800
_ESCAPED_SPLIT_A_POINT = 4

_STRONG_SPLIT = 0.25
"""Below this load split, a candidate's fixed part doubles."""
_DOUBLING_FILAMENTS = 40
"""With a load split, so many filaments double the cost of a candidate."""
_MOST_TOUCHING = 64
_WINDOW_ENERGY = 30.0
"""The window reaches down from the longest tip until bending has cost this many kT."""
_SPARE_POINTS = 32
_ESCAPING_FORCE = 3
"""Filaments are taken to escape where their buckling force is below this many times their own push."""


def _usual_length(model: Model, push: float) -> tuple[float, bool]:
    """The length at which a bundle spends most of a long run, and whether its filaments have escaped."""
    load = load_of(model)
    if load.confines:
        length = load.balance(push) + load.thermal_width
    elif load.surplus(push):
        length = 2 + model.filaments / load.surplus(push)
    else:
        length = math.sqrt(model.filaments * formulas.escaped_push(model) / (load.force(0.0) or 1))
    yields = law_of(model).buckling_force(length) < _ESCAPING_FORCE * push / model.filaments
    escaped = can_escape(model) and yields
    return formulas.escaped_length(model) if escaped and load.confines else length, escaped


def _flexible_nanoseconds(model: Model, frozen: float | None) -> float:
    """The time for one candidate of a flexible bundle."""
    count = model.filaments
    length, escaped = (
        (frozen, False) if frozen else _usual_length(model, max(kinetics_of(model).summed_stall(), 0))
    )
    yielding = _WINDOW_ENERGY / buckling_at(model, length)
    depth = min(yielding, math.sqrt(2 * yielding / count) * 2 + yielding / count, length)
    points = sampling_grid(model) * (1 + depth) + _SPARE_POINTS
    if model.load_split < 1 and escaped:
        return _ESCAPED_SPLIT + _ESCAPED_SPLIT_A_POINT * points
    log_speeding = (1 - model.load_split) * buckling_at(model, length)
    if model.load_split < 1 and not frozen and log_speeding < math.log(most_unlisted(model)):
        candidates = (model.density + math.exp(log_speeding)) / (model.density + 1)
        return (_BOUNDED_SPLIT + _MOVING_WINDOW / count) * candidates
    if model.load_split < 1:
        alone = _SPLIT + _SPLIT_A_POINT * points + _SPLIT * (model.load_split < _STRONG_SPLIT)
        return alone * (1 + min(count, _MOST_TOUCHING) / _DOUBLING_FILAMENTS)
    windowed = _WINDOW + (_BENT_WINDOW_A_POINT if escaped else _WINDOW_A_POINT) * points
    drawn = _DRAW + _DRAW_A_FILAMENT * count if widest_ratio(model, frozen) else math.inf
    return _MOVING_WINDOW / count + min(windowed, drawn)


def candidate_rate(model: Model) -> float:
    """How many candidates for a move the whole bundle has in one unit of time."""
    kinetics = kinetics_of(model)
    if rates := kinetics.switching:  # a tip cannot lose more by shrinking than it has gained
        shrinking = min(model.density, rates.shrink_rate) / 2
        return model.filaments * (1 + model.density + rates.steps / rates.stalled_time + shrinking)
    return model.filaments * (max(kinetics.off_rates) + model.density)


def require_tables(model: Model, grid: int, end: float, frozen: float | None, memory_limit: float) -> None:
    """Refuse at once flexible tips that switch, if they are sure to outgrow the force table by `end`."""
    rates = kinetics_of(model).switching
    if not rates or model.rigid or frozen:
        return
    first = stages_of(model)[0]
    load = load_of(first.model)
    density = first.model.density
    grown = (density - 1) * min(rates.growth_time(density), first.end, end)
    held = min(load.balance(math.log(max(density, 1))), formulas.escaped_length(first.model))
    if not load.is_zero:
        require_table(model, grid, math.ceil(max(load.rest, min(grown, held))), 0, memory_limit)


def run_seconds(model: Model, end: float, frozen: float | None = None) -> float:
    """The cost of one replica from t = 0 to `end`, through all the model's stages."""
    return sum(
        core_seconds(stage.model, frozen) * max(min(stage.end, end) - stage.start, 0)
        for stage in stages_of(model)
    )


@functools.lru_cache(maxsize=16)
def core_seconds(model: Model, frozen: float | None = None) -> float:
    """The cost of one replica for one unit of time, in the dearest stage if there are several."""
    if model.changes:
        return max(core_seconds(stage.model, frozen) for stage in stages_of(model))
    if model.epsilon:
        hops = 2 * sampling_grid(model) ** 2 / model.epsilon
        return hops * _HOP_SECONDS + candidate_rate(model) * _EXPLICIT_CANDIDATE_SECONDS
    if kinetics_of(model).switching and (model.rigid or load_of(model).is_zero):
        each = _SWITCHING
    elif load_of(model).is_zero:
        each = _RIGID
    elif not model.rigid:
        each = _flexible_nanoseconds(model, frozen)
    elif model.load_split < 1:
        each = _RIGID_SPLIT + _NEW_LEADER / model.filaments
    else:
        each = _RIGID
    return _NANOSECOND * candidate_rate(model) * (each + _AGEING * kinetics_of(model).has_memory)
