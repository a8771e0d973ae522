"""The drawing of a joint fit's posterior, and of a force-velocity table in the model's band."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from actinbundle.plots.canvas import EXACT, SAMPLED, Canvas

_BINS = 40
_WIDE = 100
"""Draws whose 95% interval spans this factor get a logarithmic axis. Even ones from 0 on span only 39."""


def _unknowns(canvas: Canvas) -> list[str]:
    return str(canvas.data.inferred.values).split(",")


def posterior_panels(canvas: Canvas) -> int:
    """One for a single unknown, and else one for each pair."""
    count = len(_unknowns(canvas))
    return max(count * (count - 1) // 2, 1)


def _is_wide(draws: np.ndarray) -> bool:
    low, high = np.percentile(draws, [2.5, 97.5])
    return bool(draws.min() > 0 and high > _WIDE * low)


def draw_posterior(canvas: Canvas, panels: list[Axes]) -> None:
    names = _unknowns(canvas)
    draws = [
        values * canvas.scale(canvas.kind(name))
        for name, values in zip(names, canvas.data.draws.values.T, strict=True)
    ]
    if len(names) == 1:
        panels[0].hist(draws[0], _BINS, density=True, color=EXACT)
        panels[0].set(xlabel=canvas.title(names[0]), ylabel="probability density")
    for axes, (across, up) in zip(panels, itertools.combinations(range(len(names)), 2), strict=False):
        axes.plot(draws[across], draws[up], ".", markersize=2, alpha=0.3, color=EXACT)
        axes.plot(canvas[names[across]], canvas[names[up]], "+", markersize=12, color="black")
        axes.set(xlabel=canvas.title(names[across]), ylabel=canvas.title(names[up]))
        axes.locator_params(nbins=5)
        if _is_wide(draws[across]):
            axes.set_xscale("log")
        if _is_wide(draws[up]):
            axes.set_yscale("log")
    panels[0].set_title("draws from the posterior", fontsize=10)


def draw_table(canvas: Canvas, axes: Axes) -> None:
    canvas.curve(axes, "force", "velocity", True, color=SAMPLED, label="the table")
    axes.plot(canvas["force"], canvas["fitted_velocity"], color=EXACT, label="fit, with its 95% band")
    axes.fill_between(
        canvas["force"],
        *np.transpose(canvas["fitted_velocity_interval"]),
        color=EXACT,
        alpha=0.3,
        linewidth=0,
    )
