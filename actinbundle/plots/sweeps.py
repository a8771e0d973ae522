"""The drawing of a sweep: each main answer against one axis, and a line for each of the rest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from actinbundle.plots.canvas import Canvas, label_with_unit
from actinbundle.solvers.answers import Shown, main_answers
from theory.core.checks import choice
from theory.core.errors import InputError

Line = tuple[int | np.ndarray, ...]
"""The index of one line's points."""
_MOST_TICKS = 10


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


def _set_axes(axes: Axes, across: Shown, answer: Shown, log: bool) -> None:
    """Label the axes. With `log`, each is logarithmic if all its values are positive."""
    axes.set_xlabel(label_with_unit(across.label, across.unit))
    axes.set_ylabel(label_with_unit(answer.label, answer.unit))
    for axis, set_scale, column in (
        (axes.xaxis, axes.set_xscale, across),
        (axes.yaxis, axes.set_yscale, answer),
    ):
        is_count = column.values.dtype.kind in "iu"
        if log and _is_positive(column.values):
            set_scale("log")
            if is_count and len(counts := np.unique(column.values)) <= _MOST_TICKS:
                axis.set_ticks(counts, list(map(str, counts)))
                axis.set_minor_locator(NullLocator())
        elif is_count:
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
        _set_axes(axes, across, answer, log)
    if others:
        canvas.legend(panels[0])
