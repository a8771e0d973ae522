"""The tutorial's sketch of the experiment."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from actinbundle.plots.bundle import centre_line
from actinbundle.plots.canvas import EXACT, SAMPLED, THEORY

_WALL = 6.0
_ANCHOR = 10.4
_CONTOURS = {1.2: 6.05, 0.4: 6.0, -0.4: 4.4, -1.2: 5.3}
"""Each filament's length, by its seed's height."""


def draw_sketch(path: Path) -> None:
    figure = Figure(figsize=(8.6, 3.7), layout="constrained")
    axes = figure.add_subplot(xlim=(-1.6, 11.2), ylim=(-2.9, 3.0), aspect="equal")
    axes.axis("off")

    def arrow(start: tuple[float, float], end: tuple[float, float], style: str = "->", **more: Any) -> None:
        axes.annotate("", end, start, arrowprops={"arrowstyle": style, "shrinkA": 0, "shrinkB": 0, **more})

    for height, contour in _CONTOURS.items():
        along, across = centre_line(contour, _WALL).T
        axes.plot(along, height + across, color=THEORY if contour > _WALL else EXACT, linewidth=4)
        axes.plot(0, height, "s", color="black", markersize=9)
    axes.fill_betweenx([-1.9, 2.3], _WALL, _WALL + 0.35, color="0.6")
    coil = np.linspace(_WALL + 0.35, _ANCHOR, 25)
    axes.plot(coil, [0, 0, *(0.35 * (-1) ** np.arange(21)), 0, 0], color="0.2")
    axes.fill_betweenx([-0.8, 0.8], _ANCHOR, _ANCHOR + 0.3, facecolor="none", hatch="////")
    for centre in ((5.3, -0.35), (3.4, -1.65), (1.2, 1.9), (1.9, 2.15)):
        axes.add_patch(Circle(centre, 0.11, color=EXACT))
    arrow((5.15, -0.4), (4.55, -0.4), "<->")
    arrow((0, -2.2), (_WALL, -2.2), "<->")
    arrow((9.2, -0.9), (7.2, -0.9), color=SAMPLED, linewidth=2)
    labels = {
        "$N_f$ fixed\nseeds": (-0.9, 0),
        "free monomers, at density $\\rho$": (1.3, 2.6),
        "a filament bends": (4.2, 2.0),
        "tips gain and lose monomers": (3.0, -0.8),
        "the wall: the bead's surface": (6.4, 2.6),
        "the optical trap, a spring\nof stiffness $\\kappa_T$": (8.5, 1.05),
        "it pushes back with $\\kappa_T L$": (8.5, -1.35),
        "$L$, which the experiment records": (_WALL / 2, -2.6),
    }
    for text, place in labels.items():
        axes.text(*place, text, ha="center", va="center")
    figure.savefig(path, dpi=110)
