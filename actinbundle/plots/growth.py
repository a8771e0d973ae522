"""The drawing of `fit-dynamics`: the survival curve, and for lengths also the phases."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from actinbundle.plots.canvas import EXACT, FORMULA, SAMPLED, Canvas

_GROWING = EXACT
_SHRINKING = SAMPLED


def _survival(canvas: Canvas, axes: Axes) -> None:
    if "time" in canvas.data:
        time = canvas["time"]
        low, high = canvas["survival_interval"].T
        axes.fill_between(time, low, high, step="post", color="0.8", label="95% band")
        axes.step([0, *time], [1, *canvas["survival"]], where="post", color="black", label="data")
        axes.plot(time, canvas["one_step_survival"], "--", color=FORMULA, label="one step")
        if np.isfinite(steps := float(canvas["catastrophe_steps"])):
            axes.plot(time, canvas["fitted_survival"], color=SAMPLED, label=f"{steps:.2g} steps")
    axes.set(xlabel=canvas.label("time of growth", "time"), ylabel="share still growing", ylim=(0, 1.02))
    canvas.legend(axes)


def _trace(canvas: Canvas, axes: Axes) -> None:
    axes.plot(canvas["sample_time"], canvas["sample_length"], ".", color="0.6", markersize=3, label="data")
    corners = np.column_stack([canvas["corner_time"], canvas["corner_length"]])
    segments = np.stack([corners[:-1], corners[1:]], axis=1)
    directions = np.sign(np.diff(corners[:, 1]))
    for sign, colour, label in (
        (1, _GROWING, "growing"),
        (-1, _SHRINKING, "shrinking"),
        (0, "black", "paused"),
    ):
        if (directions == sign).any():
            axes.add_collection(
                LineCollection(list(segments[directions == sign]), colors=colour, label=label)
            )
    axes.set(xlabel=canvas.title("sample_time"), ylabel=canvas.title("sample_length"), title="one filament")
    canvas.legend(axes)


def _phases(canvas: Canvas, axes: Axes) -> None:
    duration = canvas["phase_duration"]
    change = canvas["phase_change"]
    for sign, colour, name in ((1, _GROWING, "growth_speed"), (-1, _SHRINKING, "shrink_rate")):
        chosen = np.sign(change) == sign
        ends = np.array([0, duration[chosen].max(initial=0)])
        axes.plot(duration[chosen], abs(change[chosen]), ".", color=colour, markersize=4, alpha=0.6)
        axes.plot(ends, canvas[name] * ends, color=colour, label=canvas.data[name].long_name)
    axes.set(
        xlabel=canvas.title("phase_duration"),
        ylabel=canvas.label("length covered", "length"),
        title="all phases",
    )
    canvas.legend(axes)


def draw_growth(canvas: Canvas) -> None:
    title = (
        f"free growth, fitted to {canvas.data.method.item()}: {int(canvas.data.catastrophes):,} catastrophes"
    )
    survival, *others = canvas.panels(3 if "phase_duration" in canvas.data else 1, title)
    _survival(canvas, survival)
    for draw, axes in zip((_trace, _phases), others, strict=False):
        draw(canvas, axes)
