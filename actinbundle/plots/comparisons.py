"""The drawing of `compare`: each route's curve in its own colour."""

import numpy as np
from matplotlib.axes import Axes

from actinbundle.plots.canvas import EXACT, SAMPLED, THEORY, Canvas
from theory.kinetics import kinetics_of


def density(canvas: Canvas, probability: np.ndarray) -> np.ndarray:
    return probability / (np.diff(canvas["length"])[0] if canvas.data.sizes["length"] > 1 else 1)


def draw_rates(canvas: Canvas, axes: Axes) -> None:
    order = np.arange(1, canvas.data.sizes["mode"] + 1)
    axes.errorbar(order, canvas["rates"], canvas["rates_error"], fmt="s", color=EXACT, label="exact")
    axes.set(
        xlabel="mode",
        ylabel=canvas.title("rates"),
        xticks=order,
        xlim=(0.5, order[-1] + 0.5),
        ylim=(0, 1.15 * canvas["rates"].max()),
    )


def _entry(canvas: Canvas, name: str, quantity: str, route: str) -> float:
    """One entry of the table of values or of errors. It is NaN, and not drawn, if a slice has left it out."""
    return canvas.data[name].reindex(quantity=[quantity], route=[route]).item()


def _steady_states(canvas: Canvas) -> None:
    title = canvas.described() + ("" if canvas.data.agree else ":  THE ROUTES DISAGREE")
    rise, *shapes = canvas.panels(2 if "length" in canvas.data else 1, title)
    canvas.curve(rise, "time", "sampled_length", True, color=SAMPLED, label="sampled, from new filaments")
    for shape in shapes:
        height = density(canvas, canvas["sampled_probability"])
        error = density(canvas, canvas["sampled_probability_error"])
        shape.errorbar(
            canvas["length"], height, error, fmt="o", markersize=3.5, color=SAMPLED, label="sampled"
        )
        if np.isfinite(canvas["theory_probability"]).any():
            shape.plot(
                canvas["length"], density(canvas, canvas["theory_probability"]), color=EXACT, label="exact"
            )
        shape.set(xlabel=canvas.title("length"), ylabel="probability density", title="steady state")
        canvas.legend(shape)
    for route in canvas.data.route.values:
        colour = {"exact": EXACT, "sampled": SAMPLED}.get(route, THEORY)
        level = _entry(canvas, "value", "mean_length", route) * canvas.scale("length")
        if np.isfinite(level):
            rise.axhline(level, color=colour, linestyle="--", label=f"steady ⟨L⟩, {route}")
            for shape in shapes:
                shape.axvline(level, color=colour, linestyle="--")
    rise.set(title="relaxation", ylim=(0, None))
    canvas.legend(rise)


def draw_comparison(canvas: Canvas) -> None:
    if not kinetics_of(canvas.model).has_equilibrium:
        return _steady_states(canvas)
    rise, shape, modes = canvas.panels(
        3, f"{canvas.described()}:  {'every check passed' if canvas.data.agree else 'THE ROUTES DISAGREE'}"
    )
    canvas.curve(rise, "time", "sampled_length", True, color=SAMPLED, label="sampled")
    if "exact_length" in canvas.data:
        canvas.curve(rise, "time", "exact_length", color=EXACT, label="exact")
    level = _entry(canvas, "value", "mean_length", "theory") * canvas.scale("length")
    if np.isfinite(level):
        rise.axhline(level, color=THEORY, linestyle="--", label="theory")
    rise.set_ylim(0, 1.08 * np.fmax(level, canvas["sampled_length"].max()))
    shape.plot(canvas["length"], density(canvas, canvas["theory_probability"]), color=THEORY, label="theory")
    height, error_bar = (
        density(canvas, canvas[name]) for name in ("sampled_probability", "sampled_probability_error")
    )
    shape.errorbar(
        canvas["length"], height, error_bar, fmt="o", markersize=3.5, color=SAMPLED, label="sampled"
    )
    shape.set(xlabel=canvas.title("length"), ylabel="probability density")
    if "rates" in canvas.data:
        draw_rates(canvas, modes)
    for route, colour, shift, label in (
        ("theory", THEORY, -0.12, "theory (upper bound)"),
        ("sampled", SAMPLED, 0.12, "sampled"),
    ):
        tau, error = (_entry(canvas, name, "tau", route) for name in ("value", "value_error"))
        if np.isnan(tau):
            continue
        modes.errorbar(
            1 + shift,
            canvas.scale("rate") / tau,
            canvas.scale("rate") * error / tau**2,
            fmt="v" if route == "theory" else "o",
            capsize=2,
            color=colour,
            label=label,
        )
    if "rates" not in canvas.data:
        modes.set(xlabel="mode", ylabel=canvas.label("relaxation rate", "rate"), xticks=[1], xlim=(0.5, 1.5))
    for axes, title in ((rise, "relaxation"), (shape, "equilibrium"), (modes, "spectrum")):
        axes.set_title(title)
        canvas.legend(axes)
