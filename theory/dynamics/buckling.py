"""What a result for rigid filaments with catastrophes says of buckling, which it leaves out."""

import math

import numpy as np

from theory.kinetics import kinetics_of
from theory.model.parameters import Model, law_of, load_of
from theory.model.stages import load_in_time
from theory.results.notes import Note

_SPREADS = 2
"""A run is judged this many standard deviations beyond its mean length."""
_MICROTUBULE = "5 mm"
"""Its persistence length (Gittes et al., J. Cell Biol. 120, 923, 1993)."""


def _buckling_force(model: Model, persistence: float) -> float:
    """That of a filament of unit length. It falls as the square of the length."""
    return law_of(model.replace(persistence_length=1.0)).buckling_force(1.0) * persistence


def buckling_notes(model: Model, length: float, force: float, where: str) -> list[str]:
    """Below which persistence length one filament would buckle under this force at this length."""
    if not model.rigid or force <= 0:
        return []
    text = (
        f"The filaments are taken as rigid. At L = {{length}}, {where}, one that bears the load of {{force}} "
        "would have buckled if its persistence length were below {length_persistence}."
    )
    persistence = force * length**2 / _buckling_force(model, 1.0)
    return [Note.of(model, text, length=length, force=force, length_persistence=persistence)]


def notes_on_a_run(model: Model, times: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> list[str]:
    """`buckling_notes` for the time at which a run comes nearest to buckling."""
    if "shrinking" not in kinetics_of(model).records:
        return []
    length = mean + _SPREADS * np.nan_to_num(spread)
    force = load_in_time(model, times, length)
    worst = np.argmax(force * length**2)
    where = f"which is {_SPREADS} σ beyond the mean at the worst time"
    return buckling_notes(model, length[worst], force[worst], where)


def notes_on_endless_growth(model: Model) -> list[str]:
    load = load_of(model)
    if load.is_zero:
        return []
    text = (
        "The filaments are taken as rigid, but in the end they would buckle at any persistence length. With "
        f"a microtubule's {_MICROTUBULE}, one that bears the load does so at L = {{length}}."
    )
    persistence = model.units.reduce("persistence length", _MICROTUBULE, "length")
    return [Note.of(model, text, length=math.sqrt(_buckling_force(model, persistence) / load.force(0.0)))]
