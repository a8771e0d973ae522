"""What a user may say about how to read a file."""

from typing import NamedTuple

from theory.core.errors import InputError
from theory.core.types import Quantity
from theory.core.units import Units
from theory.model.parameters import ACTIN

OPTION_WORDS = {
    "time": "time",
    "length": "position",
    "force": "force",
    "track": "track",
    "velocity": "velocity",
    "error": "error",
    "duration": "duration",
    "censored": "censored",
}
"""How each kind of column is called in the options."""


class Options(NamedTuple):
    """The arguments of `read_trace`, which documents them."""

    time_column: str | int | None = None
    position_column: str | int | None = None
    force_column: str | int | None = None
    time_unit: Quantity | None = None
    position_unit: Quantity | None = None
    force_unit: Quantity | None = None
    sample_interval: Quantity | None = None
    track_column: str | int | None = None
    track: str | float | None = None
    decimal: str | None = None
    encoding: str | None = None
    units: Units = ACTIN

    @property
    def wants_force(self) -> bool:
        """Whether the options speak of a force and not of a position."""
        of_position = self.position_column is not None or self.position_unit is not None
        return self.force_column is not None or (self.force_unit is not None and not of_position)

    def check(self) -> None:
        """Refuse options that exclude each other."""
        if self.position_column is not None and self.force_column is not None:
            raise InputError("Both --position-column and --force-column are given. Keep one.")
        if self.sample_interval is not None and (self.time_column is not None or self.time_unit is not None):
            raise InputError("--sample-interval replaces the clock. Leave out --time-column and --time-unit.")
