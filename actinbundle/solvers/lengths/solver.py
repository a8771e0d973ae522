"""The three lengths of a bundle, each measured beside the paper's formula."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from actinbundle.solvers.lengths.escaped import escaped_length
from actinbundle.solvers.lengths.flexible import flexible_length
from actinbundle.solvers.lengths.onset import onset_length
from actinbundle.solvers.lengths.reading import Reading
from stochastic.streams import choose_seed
from theory import formulas, reach
from theory.core.budget import Stated
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, between
from theory.core.errors import LimitError
from theory.core.progress import progress_bar
from theory.core.refinement import missed_tolerance
from theory.core.threads import limited
from theory.core.types import Json, Quantity
from theory.core.units import unit_name
from theory.model.parameters import Model
from theory.results.base import Result, labelled, with_errors
from theory.results.display import Table, with_error
from theory.results.notes import Note

PRECISION = 0.005
_PRECISIONS = (1e-4, 0.05)
_LOAD_SHARES = (0.01, 0.99)
_GAINS = (1e-3, 1e3)
_LIFETIMES = (1e3, 1e100)
_SEEDS = 2**31
_NOT_STATISTICAL = (
    "Its error includes terms that more sampling would not reduce, or sampling has reached its limit."
)


class Length(NamedTuple):
    """The fields of one length."""

    name: str
    symbol: str
    places: str
    curve: str


LENGTHS = (
    Length("flexible_length", "Λ", "frozen_length", "velocity_gain"),
    Length("escape_onset_length", "L_l", "stall_length", "log10_lifetime"),
    Length("escaped_length", "L_esc", "contour_length", "mean_length"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lengths(Result):
    """What `lengths` returns. A measurement that is None is left out for a reason in the `notes`."""

    KIND = "lengths"
    flexible_length: float = labelled("Λ by the formula", "length")
    measured_flexible_length: float | None = labelled("Λ", "length")
    measured_flexible_length_error: float | None
    flexible_length_ratio: float | None = labelled("Λ over its formula")
    flexible_length_ratio_error: float | None
    escape_onset_length: float = labelled("L_l by the formula", "length")
    measured_escape_onset_length: float | None = labelled("L_l", "length")
    measured_escape_onset_length_error: float | None
    escape_onset_length_ratio: float | None = labelled("L_l over its formula")
    escape_onset_length_ratio_error: float | None
    escaped_length: float = labelled("L_esc by the formula", "length")
    measured_escaped_length: float | None = labelled("L_esc", "length")
    measured_escaped_length_error: float | None
    escaped_length_ratio: float | None = labelled("L_esc over its formula")
    escaped_length_ratio_error: float | None
    load_share: float = labelled("load for Λ, over F_s")
    gain: float = labelled("gain at Λ")
    lifetime: float = labelled("lifetime at L_l", "time")
    seed: int | None = labelled("seed")
    frozen_length: np.ndarray | None = labelled("length L", "length", "frozen_length")
    velocity_gain: np.ndarray | None = labelled("V over the rigid V, less 1", "", "frozen_length")
    velocity_gain_error: np.ndarray | None
    stall_length: np.ndarray | None = labelled("stalling length L_s", "length", "stall_length")
    log10_lifetime: np.ndarray | None = labelled("log₁₀ of the lifetime × W₀", "", "stall_length")
    log10_lifetime_error: np.ndarray | None
    contour_length: np.ndarray | None = labelled("contour length", "length", "contour_length")
    mean_length: np.ndarray | None = labelled("mean length ⟨L⟩", "length", "contour_length")
    mean_length_error: np.ndarray | None

    def _cell(self, name: str, scale: float) -> str:
        value = getattr(self, name)
        error = getattr(self, f"{name}_error", None)
        if value is None or math.isinf(value):
            return ""
        return f"{value * scale:.4g}" if error is None else with_error(value * scale, error * scale)

    def _tables(self, lab: bool = False) -> list[Table]:
        scale = self._scale("length", lab)
        rows: Table = [("", "formula", "measured", "unit", "ratio")]
        for name, symbol, *_ in LENGTHS:
            cells = (self._cell(name, scale), self._cell(f"measured_{name}", scale))
            rows.append((symbol, *cells, unit_name("length", lab), self._cell(f"{name}_ratio", 1)))
        return [rows, [("", "value"), ("seed", str(self.seed))]] if self.seed is not None else [rows]


def _seeds(seed: int, purpose: int) -> Iterator[int]:
    """Seeds for one length's runs, which share none with another length or a neighbouring seed."""
    random = np.random.default_rng([seed, purpose])
    return (int(random.integers(_SEEDS)) for _ in itertools.count())


def _within_limits(measure: Callable[[], Reading]) -> Reading:
    """A measurement that is too large to make does not cost the other two."""
    try:
        return measure()
    except LimitError as error:
        return Reading(None, f"It could not be measured. {error}")


def _joined(*parts: str) -> Note:
    note = Note(" ".join(parts))
    note.lab = " ".join(getattr(part, "lab", part) for part in parts)
    return note


def _criteria(model: Model, load_share: float, gain: float, lifetime: float) -> tuple[str, ...]:
    lasting = (
        "L_l is the stalling length of the trap in which the bundle lasts {time} before its first escape."
    )
    return (
        f"Λ is the length at which V, under {load_share:g} F_s, is {100 * gain:g}% above the rigid velocity.",
        Note.of(model, lasting, time=lifetime),
        "L_esc is where this load holds the wall once all filaments have escaped and grown without bound.",
    )


@limited
def lengths(
    model: Model,
    *,
    load_share: float = 0.4,
    gain: float = 0.1,
    lifetime: Quantity = 1e6,
    precision: float = PRECISION,
    seed: int | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Lengths:
    """The paper's Λ, L_l and L_esc, eqs. (17), (2) and (F8), each beside a measurement.

    The paper gives no criteria, so those of Λ and L_l are options. Only L_esc depends on the model's load.

    Parameters
    ----------
    model
        A flexible bundle that grows.
    load_share, gain
        Λ is the length at which V, under `load_share` × F_s, exceeds that of rigid filaments by the share
        `gain`.
    lifetime
        L_l is the stalling length of the trap in which the first escape takes this long on average, in 1/W₀
        or with a unit.
    precision
        The relative error to aim for.
    seed
        Default: chosen and reported.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours, for each run. A length that needs more is left out, with a note.

    Returns
    -------
    Lengths
        The formulas `flexible_length`, `escape_onset_length` and `escaped_length`, in d. Each has a
        measurement with `measured_` before its name, and their quotient with `_ratio` after it.

    Examples
    --------
    >>> found = ab.lengths(ab.Model(1, 2.5, ab.Trap(0.01), persistence_length=1000), seed=1)
    >>> found.measured_flexible_length, round(found.escaped_length_ratio, 1)
    (None, 1.0)
    """
    reach.require("lengths", model)
    share = between("load share", load_share, *_LOAD_SHARES)
    excess = between("gain", gain, *_GAINS)
    time = between("lifetime", model.units.reduce("lifetime", lifetime, "time"), *_LIFETIMES)
    aim = between("precision", precision, *_PRECISIONS)
    chosen = choose_seed(seed)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    measures = (
        lambda: flexible_length(model, share, excess, aim, _seeds(chosen, 0), limits),
        lambda: onset_length(model, time, aim, _seeds(chosen, 1), limits),
        lambda: escaped_length(model, aim, _seeds(chosen, 2), limits),
    )
    readings = []
    with progress_bar("the three lengths", len(measures), progress) as report:
        for measure in measures:
            readings.append(_within_limits(measure))
            report(1)

    fields: Json = {}
    measured: dict[str, Stated | None] = {}
    notes: list[str] = []
    for length, reading, criterion in zip(
        LENGTHS, readings, _criteria(model, share, excess, time), strict=True
    ):
        formula = getattr(formulas, length.name)(model)
        found = reading.length
        fields[length.name] = formula
        fields[length.places] = reading.places
        measured[f"measured_{length.name}"] = found
        measured[f"{length.name}_ratio"] = found.times(1 / formula) if found else None
        measured[length.curve] = reading.curve
        notes.append(criterion if found else _joined(criterion, "It is left out.", reading.reason))
        if found:
            notes += missed_tolerance([(length.symbol, found.value, found.error, aim)], _NOT_STATISTICAL)
    flexible, onset, _ = (reading.length for reading in readings)
    if flexible and onset and flexible.value > onset.value:
        notes.append(
            "Λ lies past the measured L_l, so a bundle that stalls there escapes within that lifetime."
        )
    return Lengths(
        model=model,
        **fields,
        **with_errors(**measured),
        load_share=share,
        gain=excess,
        lifetime=time,
        seed=chosen if any(reading.is_sampled for reading in readings) else None,
        notes=tuple(notes),
    )
