"""The drawing of a fit: the trace in its band, the residuals, and the probability of each count."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from actinbundle.plots.canvas import EXACT, SAMPLED, Canvas
from actinbundle.plots.joint import draw_posterior, draw_table, posterior_panels
from theory.model.keys import values_of


def _traces(canvas: Canvas, above: Axes, below: Axes) -> None:
    for index in np.unique(canvas["trace"]):
        bins, hidden = canvas["trace"] == index, "_" if index else ""
        time, fitted = canvas["time"][bins], canvas["fitted"][bins]
        above.plot(
            time, canvas["length"][bins], ".", markersize=3, color=SAMPLED, label=hidden + "binned trace"
        )
        above.plot(time, fitted, color=EXACT, label=hidden + "fit")
        below.plot(time, canvas["length"][bins] - fitted, linewidth=0.8, color=SAMPLED)
        if "fitted_interval" in canvas.data:
            low, high = canvas["fitted_interval"][bins].T
            label = hidden + "95% of the model's traces, without noise"
            above.fill_between(time, low, high, color=EXACT, alpha=0.15, linewidth=0, label=label)
            below.fill_between(time, low - fitted, high - fitted, color=EXACT, alpha=0.15, linewidth=0)
    if "fitted_interval" not in canvas.data:
        ends = np.minimum(canvas["plateau_interval"], 2 * canvas["length"].max())
        above.axhspan(*ends, color=EXACT, alpha=0.15, label="plateau, 95%")
        spread = canvas.scale("length") * canvas.model.stiffness**-0.5
        below.axhspan(-spread, spread, color="0.9", zorder=0, label="thermal ± σ")
    above.set(
        ylabel=canvas.label("L − L₀", "length")
        if any(values_of(canvas.model, "rest_length"))
        else canvas.title("length")
    )
    canvas.mark_changes(above)
    below.set(xlabel=canvas.title("time"), ylabel=canvas.label("residual", "length"), xlim=above.get_xlim())
    canvas.legend(below, above)


def draw_fit(canvas: Canvas, limits: Callable[[Canvas, Axes, float], None]) -> None:
    """`limits` draws the velocity curves of theory, which stand beside a fit that has no counts."""
    sides = posterior_panels(canvas) if "draws" in canvas.data else 1
    if "fitted_velocity" in canvas.data:
        trace, *panels = canvas.panels(1 + sides, canvas.described(load=False))
        draw_table(canvas, trace)
        limits(canvas, trace, float(canvas.data.force.max()))
    else:
        trace, residual, *panels = canvas.with_residuals(sides)
        _traces(canvas, trace, residual)
    side = panels[0]
    if "goodness" in canvas.data:
        misfit = not canvas.data.consistent
        verdict = (
            "THE MODEL DOES NOT DESCRIBE THIS RECORD: " * misfit
            + f"goodness of fit p = {float(canvas.data.goodness):.2g}"
        )
        trace.set_title(verdict, fontsize=10, color="red" if misfit else "black")
    if "draws" in canvas.data and canvas.data.inferred != "filaments":
        draw_posterior(canvas, panels)
    elif "count_probability" in canvas.data:
        side.bar(canvas["count"], canvas["count_probability"], color=EXACT)
        side.set(xlabel="filaments", ylabel="probability", ylim=(0, 1.02))
        side.locator_params(axis="x", integer=True)
    else:
        canvas.curve(side, "force", "velocity", True, color=SAMPLED, label="the table")
        limits(canvas, side, 0)
