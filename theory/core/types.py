"""The types of what users pass in, and of what the solvers pass around."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np


class ArrayOrQuantity(Protocol):
    """A numpy or xarray value, or a quantity of pint, unyt or astropy."""

    def __array__(self) -> np.ndarray: ...


Quantity: TypeAlias = float | str | datetime.timedelta | ArrayOrQuantity
"""A bare number in reduced units, or a value with its unit, such as "5 min"."""
Quantities: TypeAlias = Sequence[Quantity] | ArrayOrQuantity
Numbers: TypeAlias = float | np.ndarray
Number = TypeVar("Number", float, np.ndarray)
"""One number for one number, and an array for an array."""
Json: TypeAlias = dict[str, Any]
"""What comes from a file or goes into one. Its values are checked where they are used."""


class Estimate(NamedTuple):
    value: float
    error: float


class Observable(NamedTuple):
    """Something that a run records for each replica at each output time."""

    text: str
    kind: str = ""
    """Its kind of unit."""
    is_share: bool = False
    """Whether it is the share of the tips in one state."""

    @property
    def label(self) -> str:
        return f"share of {self.text}" if self.is_share else self.text
