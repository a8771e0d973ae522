"""Values as users hold them: text, pint and other quantities, durations, masked and labelled arrays.

A unit or a mask is honoured or refused, never dropped. pint loads only when a unit is met.
"""

import datetime
import functools
import numbers
import re
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from theory.core.errors import InputError

if TYPE_CHECKING:
    import pint

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_SUPERSCRIPT = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_POWER = rf"(?:(?:\^|\*\*) ?-?\d|[{_SUPERSCRIPT}])(?![\d{_SUPERSCRIPT}]|\s*(?:\^|\*\*))"
# pint evaluates its input as arithmetic, so admit only names, products, quotients and one-digit powers.
_UNIT = re.compile(rf"(?:[^\W\d{_SUPERSCRIPT}]|[°/() ·⁻]|\*(?!\*)|{_POWER}|^1(?=\s*/)){{1,60}}")
_DEGREES = re.compile(r"(?:°|º|deg(?:rees?)?\.?)[\s_]*([CFK])(?:elsius|ahrenheit|elvin)?", re.IGNORECASE)
_TITLED = re.compile(r".*[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*")
_LARGEST_POWER = 9


class Measured(NamedTuple):
    """Floats, NaN where masked, and their unit: text, a pint unit, or None for bare numbers."""

    values: np.ndarray
    unit: "str | pint.Unit | None"


@functools.cache
def _registry() -> "pint.UnitRegistry":
    import pint

    return pint.UnitRegistry()


def _unit_of(value: Any) -> "str | pint.Unit | None":
    """The unit that pint, unyt or astropy gave `value`, or an xarray attribute."""
    if hasattr(value, "m_as"):
        return value.units
    if isinstance(value, np.ndarray):
        unit = getattr(value, "units", getattr(value, "unit", None))
    elif hasattr(value, "dims"):
        # Our own variables are in reduced units, whatever arithmetic has done to their label since.
        return _unit_of(value.data) or (None if "quantity" in value.attrs else value.attrs.get("units"))
    else:
        return None
    return None if unit is None else str(unit)


def scalar(value: Any) -> Any:
    """The number or text in an array without dimensions; anything else as it is."""
    if getattr(value, "ndim", None) != 0 or _unit_of(value) not in (None, "1") or np.ma.is_masked(value):
        return value
    array = np.asarray(value)
    return value if array.dtype.kind in "mM" else array.item()


def bare(value: object) -> float | None:
    """The value as a float if it is one number without a unit, else None."""
    value = scalar(value)
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, str | numbers.Real):
        return None
    try:
        return float(value)
    except (ValueError, OverflowError):
        return None


def measure(name: str, value: Any, example: str) -> Measured:
    """Split one quantity, or an array of them with one unit like `example`. Dates count from the first."""
    if (number := bare(value)) is not None:
        return Measured(np.array(number), None)
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        return Measured(np.array(float(match[1])), match[2])
    if isinstance(value, datetime.timedelta):
        return Measured(np.array(value.total_seconds()), "s")
    unit = _unit_of(value) or _titled_unit(value, example)
    inner = value.data if hasattr(value, "dims") else value
    inner = inner.magnitude if hasattr(inner, "m_as") else inner
    try:
        array = np.asarray(inner)
        if array.dtype == object and isinstance(array.flat[0], datetime.datetime | datetime.timedelta):
            import pandas as pd

            times = pd.Series(np.ravel(array)).infer_objects()
            array = (times - times.min() if times.dtype.kind == "M" else times).to_numpy()
        if array.dtype.kind == "M":
            array = array - np.nanmin(array)
        if array.dtype.kind == "m":
            array = array / np.timedelta64(1, "s")
            unit = "s"
        if array.dtype.kind in "bc" or value is None:
            raise TypeError
        array = np.asarray(array, dtype=float)
    except (TypeError, ValueError, IndexError, OverflowError):
        shown = repr(value) if len(repr(value)) < 80 else f"this {type(value).__name__}"
        raise InputError(
            f"{name}: cannot read {shown}. Give a number, or a number and a unit, as in '1.5 {example}'."
        ) from None
    if np.ma.is_masked(inner):
        array = np.where(np.ma.getmaskarray(inner), np.nan, array)
    return Measured(array, None if unit in ("", "1") and isinstance(unit, str) else unit)


def _parse(name: str, text: str, example: str) -> "pint.Unit":
    if degrees := _DEGREES.fullmatch(text):
        text = {"C": "degC", "F": "degF", "K": "K"}[degrees[1].upper()]
    if not _UNIT.fullmatch(text):
        raise InputError(f"{name}: cannot read the unit {text[:60]!r}. Use a unit such as {example}.")
    try:
        unit = _registry().Unit(re.sub(r"^/", "1/", text))
        parts = cast(dict[str, float], dict(_registry().Quantity(1, unit).unit_items()))
        # Angles, percent and decibels have no dimension, so they would scale the value unnoticed.
        odd = any(
            abs(power) > _LARGEST_POWER or _registry().Unit(part).dimensionless
            for part, power in parts.items()
        )
    except Exception:  # pint's parser raises many unrelated types
        odd = True
    if odd:
        raise InputError(f"{name}: unknown unit {text!r}. Use a unit such as {example}.")
    return unit


def in_unit(name: str, measured: Measured, unit: str) -> np.ndarray:
    """The values in `unit`."""
    if measured.unit is None:
        raise InputError(f"{name} needs a unit, as in '1.5 {unit}'.")
    parsed = _parse(name, measured.unit, unit) if isinstance(measured.unit, str) else measured.unit
    try:
        return np.asarray(parsed._REGISTRY.Quantity(measured.values, parsed).m_as(unit), dtype=float)
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(
            f"{name}: {str(measured.unit)!r} has the wrong dimension. Use a unit such as {unit}."
        ) from None


def _titled_unit(value: object, like: str) -> str | None:
    """The unit in brackets that ends the name of a pandas Series, if it has the dimension of `like`."""
    title = getattr(value, "name", None)
    match = _TITLED.fullmatch(title) if like and isinstance(title, str) else None
    if match is None:
        return None
    try:
        in_unit("", Measured(np.array(1.0), match[1]), like)
    except InputError:
        return None
    return match[1]


def single(name: str, values: np.ndarray) -> float:
    if values.ndim:
        raise InputError(f"{name}: cannot read a list or an array. Give one value.")
    return float(values)


def convert(name: str, value: object, unit: str) -> float:
    """Magnitude in `unit` of one quantity."""
    return single(name, in_unit(name, measure(name, value, unit), unit))


def portable(name: str, value: Any, like: str = "") -> Any:
    """`value` as numbers, text and lists, which mean the same in another process and in a file.

    A Series keeps the unit in its title if that is `like` the one given.
    """
    value = scalar(value)
    if isinstance(value, list | tuple | range):
        return [portable(name, item) for item in value]
    if (
        not hasattr(value, "ndim")
        and not hasattr(value, "m_as")
        and not isinstance(value, datetime.timedelta)
    ):
        return value
    is_bare = _unit_of(value) is None and _titled_unit(value, like) is None
    if is_bare and not np.ma.is_masked(value) and np.asarray(value).dtype.kind in "fiubU":
        return np.asarray(value).tolist()
    values, unit = measure(name, value, like)
    if unit is None:
        return values.tolist()
    text = unit if isinstance(unit, str) else f"{unit:~D}"
    return np.char.add(values.astype(str), f" {text}").tolist()
