"""The drawing of a sweep: each main answer against one axis, and a line for each of the rest."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator

from actinbundle.plots.canvas import Canvas, label_with_unit
from actinbundle.solvers.answers import Shown, main_answers
from theory.core.checks import choice
from theory.core.errors import InputError

Line = tuple[int | np.ndarray, ...]
"""The index of one line's points."""
_MOST_TICKS = 10
_NARROW = 10
"""A logarithmic axis that spans less than this factor gets evenly spaced values as its ticks."""
_WIDE = 300
"""One that spans more than this factor gets powers of ten."""


def _stated(column: Shown, line: Line) -> str:
    """The value that a parameter has along one line, for the legend."""
    values = column.values[line]
    ends = dict.fromkeys(
        f"{value:.4g}" if isinstance(value, float) else str(value) for value in values[[0, -1]]
    )
    return f"{column.name} = {' to '.join(ends)} {column.unit}".strip().replace("$", r"\$")


def _when(time: Shown) -> str:
    last = np.nanmax(time.values)
    is_shared = np.isclose(np.nanmin(time.values), last)
    return f", at t = {last:g} {time.unit}" if is_shared else ", at the end of each run"


def _across(varied: list[Shown], key: str | None) -> Shown:
    """What goes on the x axis: `key`, or else what has the most values."""
    by_name = {column.name: column for column in varied}
    if key is not None:
        return by_name[choice("x axis", str(key).replace("-", "_"), by_name)]
    return max(varied, key=lambda column: len(np.unique(column.values)))


def _draw_line(axes: Axes, x: np.ndarray, answer: Shown, line: Line, label: str, bounds: np.ndarray) -> None:
    y = answer.values[line]
    errors = None if answer.errors is None else answer.errors[line]
    (drawn, *_) = axes.errorbar(x, y, errors, fmt="o-", markersize=4, capsize=2, label=label)
    if answer.formula:
        axes.plot(x, answer.formula.values[line], "--", linewidth=1, color=drawn.get_color())
        axes.set_title("dashed: the paper's formula", fontsize=9)
    if bounds.any():
        axes.plot(x[bounds], y[bounds], "^", markersize=9, color=drawn.get_color())
        axes.set_title("triangles are lower bounds", fontsize=9)


def _is_positive(values: np.ndarray) -> bool:
    return values.dtype.kind in "fiu" and bool((values > 0).any() and not (values <= 0).any())


def _plain_log_ticks(axis: Axis, values: np.ndarray) -> None:
    """Over a few decades, matplotlib's own labels run into each other."""
    low, high = axis.get_view_interval()
    if values.dtype.kind in "iu" and len(np.unique(values)) <= _MOST_TICKS:
        axis.set_major_locator(FixedLocator(np.unique(values).tolist()))
    elif high < _NARROW * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif high < _WIDE * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        return
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def _set_scale(axis: Axis, set_scale: Callable[[str], None], values: np.ndarray, log: bool) -> None:
    """With `log`, an axis is logarithmic if all its values are positive. Counts get whole ticks."""
    if log and _is_positive(values):
        set_scale("log")
        _plain_log_ticks(axis, values)
    elif values.dtype.kind in "iu":
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_sweep(canvas: Canvas, key: str | None = None, log: bool = False) -> None:
    varied, answers, failures, bounds = main_answers(canvas.data, canvas.lab)
    is_curve = canvas.data.attrs["solver"] == "velocity" and canvas.data.sizes.get("force", 0) > 1
    across = _across(varied, "force" if key is None and is_curve else key)
    (along,) = across.axes
    numbers = [
        answer
        for answer in answers
        if answer.values.dtype.kind in "fiu" and answer.name != "time" and along in answer.axes
    ]
    if not numbers:
        raise InputError("This sweep holds no numbers to draw. Look at its `failure` variable.")
    others = [column for column in varied if column.axes != across.axes]
    title = f"{canvas.data.attrs['solver']} against {across.name}"
    title += "".join(_when(answer) for answer in answers if answer.name == "time")
    panels = canvas.panels(len(numbers), title)
    for place in np.ndindex(*np.delete(failures.shape, along)):
        x = across.values[(*place[:along], slice(None), *place[along:])]
        is_number = x.dtype.kind in "fiu"
        order = np.argsort(x, kind="stable") if is_number else np.arange(len(x))
        line = (*place[:along], order, *place[along:])
        x = x[order] if is_number else np.char.replace(x.astype(str), "$", r"\$")
        label = ", ".join(_stated(column, line) for column in others)
        for axes, answer in zip(panels, numbers, strict=True):
            _draw_line(axes, x, answer, line, label, bounds[line])
    for axes, answer in zip(panels, numbers, strict=True):
        axes.set_xlabel(label_with_unit(across.label, across.unit))
        axes.set_ylabel(label_with_unit(answer.label, answer.unit))
        _set_scale(axes.xaxis, axes.set_xscale, across.values, log)
        _set_scale(axes.yaxis, axes.set_yscale, answer.values, log)
    if others:
        canvas.legend(panels[0])
