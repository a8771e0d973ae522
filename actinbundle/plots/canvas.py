"""A figure bound to one result, which looks up values, errors and axis labels in the chosen units."""

import io
import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from theory.core.errors import InputError
from theory.core.units import unit_name
from theory.model.changes import time_of
from theory.model.parameters import describe
from theory.results.datasets import model_of

THEORY, EXACT, SAMPLED, FORMULA = "#009e73", "#0072b2", "#d55e00", "#666666"
_CHANGES = "changes"
_MOST_LINES = 20
_TICK = 0.04
"""More changes than these would hide the curve, so they get ticks of this share of the panel's height."""
_LEGEND_POINTS = 9
_LEGEND_LETTERS = 64
_KEY_LETTERS = 8
"""A panel is as wide as that many letters of a legend, and each entry's key as these."""
_LEGEND_ROW = 0.2
"""In inches."""
_BELOW_THE_LABEL = 4.0
"""From a panel's edge to its legend, in the size of the legend's letters."""


def typeset(text: str) -> str:
    """The project's own labels with their subscripts and superscripts set."""
    for plain, maths in {
        "τ^OT": r"\tau^{OT}",
        "N_f": "N_f",
        "κ_T": r"\kappa_T",
        "ℓ_p": r"\ell_p",
        "L_l": "L_l",
        "L_s": "L_s",
        "L_esc": "L_{esc}",
        "F_s": "F_s",
    }.items():
        text = text.replace(plain, f"${maths}$")
    return text


def label_with_unit(text: str, unit: str) -> str:
    return typeset(text.replace("$", r"\$")) + (f"  [{unit}]" if unit else "")


class NotebookFigure(Figure):
    """A bare figure shows in a notebook only once pyplot has been loaded. This one always does."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=90)
        return picture.getvalue()


class Canvas:
    """Panels beyond the `axes` that a user gives go to a figure that nobody sees."""

    def __init__(self, data: xr.Dataset, lab: bool, axes: Axes | Sequence[Axes] | None = None) -> None:
        self.data, self.lab, self.model = data, lab, model_of(data)
        self._given: list[Axes] = [] if axes is None else list(np.ravel(np.array(axes, dtype=object)))
        if not all(isinstance(panel, Axes) for panel in self._given):
            raise InputError("axes must be matplotlib axes, or a list of them, as from plt.subplots().")
        self._legend_height = 0.0
        self._made = NotebookFigure(layout="constrained")
        self.figure: Figure = cast(Figure, self._given[0].figure.figure) if self._given else self._made

    def _begin(self, width: float, height: float, title: str | None) -> None:
        self._made.set_size_inches(width, height)
        self._made.suptitle(typeset(title or self.described()), fontsize=10, wrap=True)

    def described(self, load: bool = True) -> str:
        """The model in one line, for a title."""
        return describe(self.model, load, self.lab)

    def _with_given(self, made: list[Axes]) -> list[Axes]:
        return (self._given + made[len(self._given) :])[: len(made)]

    def panels(self, count: int, title: str | None = None, first_last: bool = False) -> list[Axes]:
        """With `first_last`, the first panel comes last in `figure.axes`, so the others keep their index."""
        columns = 2 if count == 4 else min(count, 3)
        rows = -(-count // columns)
        self._begin(max(4.6 * columns, 7), 3.7 * rows + 0.4, title)
        made = {
            place: self._made.add_subplot(rows, columns, place + 1)
            for place in np.roll(range(count), -first_last).tolist()
        }
        return self._with_given([made[place] for place in range(count)])

    def with_residuals(self, sides: int = 1) -> list[Axes]:
        """A main panel, a low one under it, and some beside both."""
        self._begin(7 + 4 * sides, 5, None)
        grid = self._made.add_gridspec(2, 1 + sides, height_ratios=[3, 1], width_ratios=[3] + [2] * sides)
        places = (grid[0, 0], grid[1, 0], *(grid[:, side + 1] for side in range(sides)))
        return self._with_given([self._made.add_subplot(place) for place in places])

    def legend(self, axes: Axes, *others: Axes) -> None:
        """The legend of `axes` and of some `others`. It stands below `axes`, where it hides no curve.

        On a user's own axes it stays inside, since the rest of that figure is theirs.
        """
        keys = [
            key for panel in (*others, axes) for key in zip(*panel.get_legend_handles_labels(), strict=True)
        ]
        if not keys:
            return
        handles, labels = zip(*keys, strict=True)
        if given := [panel for panel in (*others, axes) if panel in self._given]:
            given[0].legend(handles, labels, fontsize=_LEGEND_POINTS)
            return
        columns = max(_LEGEND_LETTERS // (max(map(len, labels)) + _KEY_LETTERS), 1)
        height = math.ceil(len(keys) / columns) * _LEGEND_ROW
        self._made.set_figheight(self._made.get_figheight() + max(height - self._legend_height, 0))
        self._legend_height = max(height, self._legend_height)
        axes.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=_BELOW_THE_LABEL,
            ncols=columns,
            fontsize=_LEGEND_POINTS,
            frameon=False,
        )

    def scale(self, kind: str) -> float:
        return self.model.units.scale(kind) if self.lab else 1.0

    def label(self, text: str, kind: str) -> str:
        return label_with_unit(text, unit_name(kind, self.lab))

    def kind(self, name: str) -> str:
        return self.data[name].attrs.get("quantity", "")

    def title(self, name: str) -> str:
        return self.label(self.data[name].attrs.get("long_name", name), self.kind(name))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data[name].values * self.scale(self.kind(name))

    def error(self, name: str) -> np.ndarray | None:
        return self[f"{name}_error"] if f"{name}_error" in self.data else None

    def curve(self, axes: Axes, x: str, y: str, points: bool = False, **style: Any) -> None:
        """`y` against `x`: points with error bars, or a line in its error band."""
        across, up, error = np.atleast_1d(self[x]), np.atleast_1d(self[y]), self.error(y)
        if points or len(up) == 1:
            axes.errorbar(across, up, error, fmt="o", markersize=3.5, capsize=2, **style)
        else:
            (line,) = axes.plot(across, up, **style)
            if error is not None:
                axes.fill_between(
                    across, up - error, up + error, color=line.get_color(), alpha=0.3, linewidth=0
                )
        axes.set(xlabel=self.title(x), ylabel=self.title(y))
        if x == "time":
            self.mark_changes(axes)

    def mark_changes(self, axes: Axes) -> None:
        """Mark each change that lies within the times drawn: with a line, or a tick if there are many."""
        if not self.model.changes or any(drawn.get_gid() == _CHANGES for drawn in axes.collections):
            return
        times = np.array([time_of(change) for change in self.model.changes]) * self.scale("time")
        times = times[(times >= axes.get_xlim()[0]) & (times <= axes.get_xlim()[1])]
        few = len(times) <= _MOST_LINES
        marks = LineCollection(
            [[(time, 0), (time, 1 if few else _TICK)] for time in times],
            transform=axes.get_xaxis_transform(),
            colors=FORMULA,
            linestyles="dashed" if few else "solid",
            linewidths=0.8,
            label="a change",
            gid=_CHANGES,
        )
        axes.add_collection(marks, autolim=False)
