"""The drawing of a fit: the trace in its band, the residuals, and the probability of each count."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from actinbundle.plots.canvas import EXACT, SAMPLED, Canvas
from actinbundle.plots.joint import draw_posterior, draw_table, posterior_panels
from theory.model.keys import values_of


def _traces(c: Canvas, above: Axes, below: Axes) -> None:
    for index in np.unique(c["trace"]):
        own, hidden = c["trace"] == index, "_" if index else ""
        time, fitted = c["time"][own], c["fitted"][own]
        above.plot(time, c["length"][own], ".", markersize=3, color=SAMPLED, label=hidden + "binned trace")
        above.plot(time, fitted, color=EXACT, label=hidden + "fit")
        below.plot(time, c["length"][own] - fitted, linewidth=0.8, color=SAMPLED)
        if "fitted_interval" in c.data:
            low, high = c["fitted_interval"][own].T
            label = hidden + "95% of the model's traces, without noise"
            above.fill_between(time, low, high, color=EXACT, alpha=0.15, linewidth=0, label=label)
            below.fill_between(time, low - fitted, high - fitted, color=EXACT, alpha=0.15, linewidth=0)
    if "fitted_interval" not in c.data:
        ends = np.minimum(c["plateau_interval"], 2 * c["length"].max())
        above.axhspan(*ends, color=EXACT, alpha=0.15, label="plateau, 95%")
        spread = c.scale("length") * c.model.stiffness**-0.5
        below.axhspan(-spread, spread, color="0.9", zorder=0, label="thermal ± σ")
    above.set(
        ylabel=c.label("L − L₀", "length") if any(values_of(c.model, "rest_length")) else c.title("length")
    )
    c.mark_changes(above)
    below.set(xlabel=c.title("time"), ylabel=c.label("residual", "length"), xlim=above.get_xlim())
    c.legend(below, above)


def draw_fit(c: Canvas, limits: Callable[[Canvas, Axes, float], None]) -> None:
    """`limits` draws the velocity curves of theory, which stand beside a fit that has no counts."""
    sides = posterior_panels(c) if "draws" in c.data else 1
    if "fitted_velocity" in c.data:
        trace, *panels = c.panels(1 + sides, c.described(load=False))
        draw_table(c, trace)
        limits(c, trace, float(c.data.force.max()))
    else:
        trace, residual, *panels = c.with_residuals(sides)
        _traces(c, trace, residual)
    side = panels[0]
    if "goodness" in c.data:
        misfit = not c.data.consistent
        verdict = (
            "THE MODEL DOES NOT DESCRIBE THIS RECORD: " * misfit
            + f"goodness of fit p = {float(c.data.goodness):.2g}"
        )
        trace.set_title(verdict, fontsize=10, color="red" if misfit else "black")
    if "draws" in c.data and c.data.inferred != "filaments":
        draw_posterior(c, panels)
    elif "count_probability" in c.data:
        side.bar(c["count"], c["count_probability"], color=EXACT)
        side.set(xlabel="filaments", ylabel="probability", ylim=(0, 1.02))
        side.locator_params(axis="x", integer=True)
    else:
        c.curve(side, "force", "velocity", True, color=SAMPLED, label="the table")
        limits(c, side, 0)
