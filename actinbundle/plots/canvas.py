"""A figure bound to one result, which looks up values, errors and axis labels in the chosen units."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from theory.core.units import unit_name
from theory.model.parameters import describe
from theory.results.datasets import model_of

THEORY, EXACT, SAMPLED, FORMULA = "#009e73", "#0072b2", "#d55e00", "#666666"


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


class Canvas:
    def __init__(self, data: Any, lab: bool) -> None:
        self.data, self.lab, self.model = data, lab, model_of(data)
        self.figure = Figure(layout="constrained")

    def panels(self, count: int, title: str | None = None) -> list[Any]:
        columns = 2 if count == 4 else min(count, 3)
        rows = -(-count // columns)
        self.figure.set_size_inches(max(4.6 * columns, 7), 3.7 * rows + 0.4)
        self.figure.suptitle(typeset(title or describe(self.model)), fontsize=10)
        return [self.figure.add_subplot(rows, columns, index + 1) for index in range(count)]

    def scale(self, kind: str) -> float:
        return self.model.units.scale(kind) if self.lab else 1.0

    def label(self, text: str, kind: str) -> str:
        unit = unit_name(kind, self.lab)
        return typeset(text.replace("$", r"\$")) + (f"  [{unit}]" if unit else "")

    def kind(self, name: str) -> str:
        return self.data[name].attrs.get("quantity", "")

    def title(self, name: str) -> str:
        return self.label(self.data[name].attrs.get("long_name", name), self.kind(name))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data[name].values * self.scale(self.kind(name))

    def error(self, name: str) -> np.ndarray | None:
        return self[f"{name}_error"] if f"{name}_error" in self.data else None

    def curve(self, axes: Any, x: str, y: str, points: bool = False, **style: Any) -> None:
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
