"""The drawing of the three lengths: a panel for each, with the curve from which it was read."""

import math

import numpy as np
from matplotlib.axes import Axes

from actinbundle.plots.canvas import FORMULA, SAMPLED, THEORY, Canvas, typeset
from actinbundle.solvers.lengths.solver import LENGTHS, Length


def _mark(canvas: Canvas, axes: Axes, length: Length, is_across: bool) -> None:
    """The formula, and the measurement in the band of its error."""
    line, band = (axes.axvline, axes.axvspan) if is_across else (axes.axhline, axes.axhspan)
    line(float(canvas[length.name]), color=FORMULA, linestyle="--", label="formula")
    if (name := f"measured_{length.name}") in canvas.data:
        value = float(canvas[name])
        error = float(canvas[f"{name}_error"])
        line(value, color=THEORY, linewidth=1, label="measured")
        band(value - error, value + error, color=THEORY, alpha=0.3, linewidth=0)


def _crossing(canvas: Canvas, axes: Axes, length: Length, level: float) -> None:
    canvas.curve(axes, length.places, length.curve, True, color=SAMPLED)
    axes.axhline(level, color=FORMULA, linestyle=":", label="criterion")
    _mark(canvas, axes, length, is_across=True)


def _limit(canvas: Canvas, axes: Axes, length: Length) -> None:
    share = canvas[length.name] / canvas[length.places]
    mean = canvas[length.curve]
    axes.errorbar(share, mean, canvas.error(length.curve), fmt="o", markersize=3.5, capsize=2, color=SAMPLED)
    if len(share) > 2:
        smooth = np.linspace(0, share.max())
        axes.plot(smooth, np.polyval(np.polyfit(share, mean, 2), smooth), color=SAMPLED, linewidth=0.8)
    axes.set(
        xlabel=typeset("L_esc over the contour length"), ylabel=canvas.title(length.curve), xlim=(0, None)
    )
    _mark(canvas, axes, length, is_across=False)


def draw_lengths(canvas: Canvas) -> None:
    levels = (float(canvas.data.gain), math.log10(canvas.data.lifetime), None)
    for axes, length, level in zip(canvas.panels(len(LENGTHS)), LENGTHS, levels, strict=True):
        is_found = f"measured_{length.name}" in canvas.data
        axes.set_title(typeset(length.symbol) + ("" if is_found else " is left out"))
        if length.curve not in canvas.data:
            axes.axis("off")
        elif level is None:
            _limit(canvas, axes, length)
        else:
            _crossing(canvas, axes, length, level)
        canvas.legend(axes)
