"""Checks of arguments and of resource limits, shared by every solver."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence, Sized
from typing import TypedDict, TypeGuard

import numpy as np

from theory.core.errors import InputError, LimitError
from theory.core.quantities import scalar
from theory.core.types import Quantity

GIGABYTE = 1e9
HOUR = 3600
MEMORY_LIMIT = 8.0
"""Default limit on a solver's memory, in GB."""
TIME_LIMIT = 12.0
"""Default limit on a solver's estimated duration, in hours."""
_LONGEST_NUMERAL = 100
"""Python refuses to read a far longer row of digits, and no count needs one."""


class Limits(TypedDict):
    memory_limit: float
    time_limit: float


def real(name: str, value: object, *, zero: bool = False, infinite: bool = False) -> float:
    """Return `value` as a positive float; `zero` and `infinite` admit those two ends."""
    value = scalar(value)
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if (
        math.isnan(number)
        or number < 0
        or (number == 0 and not zero)
        or (number == math.inf and not infinite)
    ):
        kind = "a number" if infinite else "a finite number"
        raise InputError(f"{name} must be {kind} {'of 0 or more' if zero else 'above 0'}, not {number:g}.")
    return number


def between(name: str, value: object, low: float, high: float) -> float:
    number = real(name, value)
    if not low <= number <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {number:g}.")
    return number


def whole(name: str, value: object, low: int = 1, high: int = 2**63 - 1) -> int:
    """Return `value`, which may be written as text, as an int between `low` and `high`."""
    value = scalar(value)
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < _LONGEST_NUMERAL:
        value = int(value)
    integral = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool | np.timedelta64) or not integral or value < low:
        raise InputError(f"{name} must be a whole number of {low} or more, not {value!r}.")
    if value > high:
        raise InputError(f"{name} must be at most {high:,}, not {value!r}.")
    return int(value)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`; otherwise suggest the nearest."""
    known = list(options)
    value = scalar(value)
    if isinstance(value, str) and value in known:
        return value
    near = difflib.get_close_matches(str(value).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    remedy = (
        f"Choose from: {', '.join(known)}." if known else "There is none to choose from, so leave it out."
    )
    raise InputError(f"Unknown {name} {value!r}.{hint} {remedy}")


def keyword(name: str, value: object, options: Iterable[str]) -> str:
    """Return the one of `options` that `value` spells, in any letter case and with any spaces around it."""
    value = scalar(value)
    return choice(name, value.strip().lower() if isinstance(value, str) else value, options)


def counted(count: int, thing: str) -> str:
    """A count with its noun, for a message: "1 row" or "1,200 rows"."""
    return f"{count:,} {thing}" + "s" * (int(count) != 1)


def is_list(value: object) -> TypeGuard[Sequence[Quantity]]:
    """Whether `value` holds a known number of entries, as a list or an array does and text does not."""
    return (
        not isinstance(value, str)
        and isinstance(value, Sized)
        and getattr(value, "ndim", 1) > 0
        and np.iterable(value)
    )


def count_entries(values: object) -> int:
    """How many values there are, without building them: a huge range is refused before it is stored."""
    return len(values) if is_list(values) else 1


def require_memory(size: float, limit: float, what: str, remedy: str) -> None:
    """Refuse work that needs `size` bytes when the limit is `limit` GB."""
    if not size <= real("memory_limit", limit) * GIGABYTE:
        raise LimitError(
            f"{what} needs about {size / GIGABYTE:.3g} GB, over the memory limit of {limit:g} GB. "
            f"{remedy}, or raise the limit (--memory-limit)."
        )


def require_time(seconds: float, limit: float, remedy: str) -> None:
    """Refuse work that takes about `seconds` when the limit is `limit` hours."""
    if seconds > real("time_limit", limit, infinite=True) * HOUR:
        raise LimitError(
            f"This run would take about {seconds / HOUR:.3g} hours, over the limit of {limit:g}. "
            f"{remedy}, or raise the limit (--time-limit)."
        )
