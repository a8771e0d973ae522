"""The drawing of `compare`: each route's curve in its own colour."""

import numpy as np
from matplotlib.axes import Axes

from actinbundle.plots.canvas import EXACT, SAMPLED, THEORY, Canvas
from theory.kinetics import kinetics_of


def density(c: Canvas, probability: np.ndarray) -> np.ndarray:
    return probability / (np.diff(c["length"])[0] if c.data.sizes["length"] > 1 else 1)


def draw_rates(c: Canvas, axes: Axes) -> None:
    order = np.arange(1, c.data.sizes["mode"] + 1)
    axes.errorbar(order, c["rates"], c["rates_error"], fmt="s", color=EXACT, label="exact")
    axes.set(
        xlabel="mode",
        ylabel=c.title("rates"),
        xticks=order,
        xlim=(0.5, order[-1] + 0.5),
        ylim=(0, 1.15 * c["rates"].max()),
    )


def _entry(c: Canvas, name: str, quantity: str, route: str) -> float:
    """One entry of the table of values or of errors. It is NaN, and not drawn, if a slice has left it out."""
    return c.data[name].reindex(quantity=[quantity], route=[route]).item()


def _steady_states(c: Canvas) -> None:
    rise, shape = c.panels(2, c.described() + ("" if c.data.agree else ":  THE ROUTES DISAGREE"))
    c.curve(rise, "time", "sampled_length", True, color=SAMPLED, label="sampled, from new filaments")
    height, error = (density(c, c[name]) for name in ("sampled_probability", "sampled_probability_error"))
    shape.errorbar(c["length"], height, error, fmt="o-", markersize=3.5, color=SAMPLED)
    shape.set(xlabel=c.title("length"), ylabel="probability density", title="steady state")
    for route in c.data.route.values:
        colour = {"exact": EXACT, "sampled": SAMPLED}.get(route, THEORY)
        level = _entry(c, "value", "mean_length", route) * c.scale("length")
        if np.isfinite(level):
            rise.axhline(level, color=colour, linestyle="--", label=f"steady ⟨L⟩, {route}")
            shape.axvline(level, color=colour, linestyle="--")
    rise.set(title="relaxation", ylim=(0, None))
    c.legend(rise)


def draw_comparison(c: Canvas) -> None:
    if not kinetics_of(c.model).has_equilibrium:
        return _steady_states(c)
    rise, shape, modes = c.panels(
        3, f"{c.described()}:  {'every check passed' if c.data.agree else 'THE ROUTES DISAGREE'}"
    )
    c.curve(rise, "time", "sampled_length", True, color=SAMPLED, label="sampled")
    if "exact_length" in c.data:
        c.curve(rise, "time", "exact_length", color=EXACT, label="exact")
    level = _entry(c, "value", "mean_length", "theory") * c.scale("length")
    if np.isfinite(level):
        rise.axhline(level, color=THEORY, linestyle="--", label="theory")
    rise.set_ylim(0, 1.08 * np.fmax(level, c["sampled_length"].max()))
    shape.plot(c["length"], density(c, c["theory_probability"]), color=THEORY, label="theory")
    height, error_bar = (density(c, c[name]) for name in ("sampled_probability", "sampled_probability_error"))
    shape.errorbar(c["length"], height, error_bar, fmt="o", markersize=3.5, color=SAMPLED, label="sampled")
    shape.set(xlabel=c.title("length"), ylabel="probability density")
    if "rates" in c.data:
        draw_rates(c, modes)
    for route, colour, shift, label in (
        ("theory", THEORY, -0.12, "theory (upper bound)"),
        ("sampled", SAMPLED, 0.12, "sampled"),
    ):
        tau, error = (_entry(c, name, "tau", route) for name in ("value", "value_error"))
        if np.isnan(tau):
            continue
        modes.errorbar(
            1 + shift,
            c.scale("rate") / tau,
            c.scale("rate") * error / tau**2,
            fmt="v" if route == "theory" else "o",
            capsize=2,
            color=colour,
            label=label,
        )
    if "rates" not in c.data:
        modes.set(xlabel="mode", ylabel=c.label("relaxation rate", "rate"), xticks=[1], xlim=(0.5, 1.5))
    for axes, title in ((rise, "relaxation"), (shape, "equilibrium"), (modes, "spectrum")):
        axes.set_title(title)
        c.legend(axes)
