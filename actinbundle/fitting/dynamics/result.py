"""The result of `fit_dynamics`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.traces.trace import READING_HEADING, Reading
from theory.core.types import Json
from theory.results.base import Result, labelled
from theory.results.display import Table
from theory.results.notes import Caution

if TYPE_CHECKING:
    import xarray as xr

_LISTED_SOURCES = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DynamicsFit(Result):
    """What `fit_dynamics` returns. Intervals are 95%, and an open end is infinite or 0.

    `model` has the fitted values, with a whole number of steps, and assumed values for the rest. `goodness`
    is the chance that times to catastrophe from the fitted distribution fit worse.
    """

    KIND = "dynamics_fit"
    read: tuple[Reading, ...]
    """For each source: its column, kind, unit, clock, rows and span."""
    method: str = labelled("fitted to")
    catastrophes: int = labelled("catastrophes seen")
    censored: int = labelled("growth cut short")
    rescues: int | None = labelled("rescues seen", default=None)
    catastrophe_time: float = labelled("mean time to catastrophe", "time")
    catastrophe_time_interval: np.ndarray
    catastrophe_steps: float = labelled("steps to catastrophe")
    catastrophe_steps_interval: np.ndarray
    growth_speed: float | None = labelled("growth speed", "velocity", default=None)
    growth_speed_interval: np.ndarray | None = None
    shrink_rate: float | None = labelled("shrinking speed", "velocity", default=None)
    shrink_rate_interval: np.ndarray | None = None
    rescue_rate: float | None = labelled("rescue rate", "rate", default=None)
    rescue_rate_interval: np.ndarray | None = None
    one_step: float | None = labelled("one step would do, p")
    goodness: float | None = labelled("goodness of fit, p")
    time: np.ndarray | None = labelled("time of growth", "time", "time", default=None)
    survival: np.ndarray | None = labelled("share still growing", "", "time", default=None)
    survival_interval: np.ndarray | None = None
    fitted_survival: np.ndarray | None = labelled("fitted share", "", "time", default=None)
    one_step_survival: np.ndarray | None = labelled("share with one step", "", "time", default=None)
    catastrophe_length: np.ndarray | None = labelled(
        "length at a catastrophe", "length", "event", default=None
    )
    phase_duration: np.ndarray | None = labelled("duration of a phase", "time", "phase", default=None)
    phase_change: np.ndarray | None = labelled("its change of length", "length", "phase", default=None)
    sample_time: np.ndarray | None = labelled("time", "time", "sample", default=None)
    sample_length: np.ndarray | None = labelled("length", "length", "sample", default=None)
    corner_time: np.ndarray | None = labelled("time", "time", "corner", default=None)
    corner_length: np.ndarray | None = labelled("length", "length", "corner", default=None)
    """These four show the start of the filament that has the most phases."""

    def _headlines(self) -> tuple[str, ...]:
        return tuple(note for note in self.notes if isinstance(note, Caution))

    def _tables(self, lab: bool = False) -> list[Table]:
        read: Table = [READING_HEADING, *(reading.as_row() for reading in self.read[:_LISTED_SOURCES])]
        if more := len(self.read[_LISTED_SOURCES:]):
            read.append((f"and {more:,} more", *[""] * (len(READING_HEADING) - 1)))
        return [*super()._tables(lab), read]

    def _summary(self, lab: bool = False) -> tuple[str, Sequence[str], list[Table], Sequence[str]]:
        """The usual title would show assumed values as if they were found."""
        return "fit of free growth", *super()._summary(lab)[1:]

    def to_dict(self) -> Json:
        return super().to_dict() | {"read": [reading._asdict() for reading in self.read]}

    def to_dataset(self) -> "xr.Dataset":
        columns = zip(Reading._fields, zip(*self.read, strict=True), strict=True)
        return (
            super()
            .to_dataset()
            .assign({f"read_{name}": ("read", np.array(values)) for name, values in columns})
        )
