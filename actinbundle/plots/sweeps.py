"""The drawing of a sweep: each main answer against the longest axis, and a line for each of the rest."""

import numpy as np

from actinbundle.plots.canvas import Canvas, label_with_unit
from actinbundle.solvers.answers import Shown, main_answers
from theory.core.errors import InputError


def _stated(column: Shown, line: tuple[int | slice, ...]) -> str:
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


def draw_sweep(canvas: Canvas) -> None:
    varied, answers = main_answers(canvas.data, canvas.lab)
    numbers = [answer for answer in answers if answer.values.dtype.kind in "fiu" and answer.name != "time"]
    if not numbers:
        raise InputError("This sweep holds no numbers to draw. Look at its `failure` variable.")
    shape = varied[0].values.shape
    longest = int(np.argmax(shape))
    across = varied[longest]
    others = [column for column in varied if column is not across]
    title = f"{canvas.data.attrs['solver']} against {across.name}"
    title += "".join(_when(answer) for answer in answers if answer.name == "time")
    panels = canvas.panels(len(numbers), title)
    bounds = np.zeros(shape, bool)
    if "lower_bound" in canvas.data:
        bounds = canvas.data.lower_bound.transpose(*(column.name for column in varied)).values == 1
    for place in np.ndindex(*np.delete(shape, longest)):
        line = (*place[:longest], slice(None), *place[longest:])
        x = across.values[line]
        x = x if x.dtype.kind in "fiu" else np.char.replace(x.astype(str), "$", r"\$")
        label = ", ".join(_stated(column, line) for column in others)
        for axes, answer in zip(panels, numbers, strict=True):
            y = answer.values[line]
            errors = None if answer.errors is None else answer.errors[line]
            (drawn, *_) = axes.errorbar(x, y, errors, fmt="o-", markersize=4, capsize=2, label=label)
            if bounds[line].any():
                axes.plot(x[bounds[line]], y[bounds[line]], "^", markersize=9, color=drawn.get_color())
                axes.set_title("triangles are lower bounds", fontsize=9)
            axes.set_xlabel(label_with_unit(across.label, across.unit))
            axes.set_ylabel(label_with_unit(answer.label, answer.unit))
    if others:
        canvas.legend(panels[0])
