"""One drawing for each kind of result."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter1d

from actinbundle.plots.bundle import STATE_COLOURS, Picture
from actinbundle.plots.canvas import EXACT, FORMULA, SAMPLED, THEORY, Canvas, typeset
from actinbundle.plots.comparisons import density, draw_comparison, draw_rates
from actinbundle.plots.fits import draw_fit
from actinbundle.plots.growth import draw_growth
from actinbundle.plots.lengths import draw_lengths
from theory import formulas, reach
from theory.core.types import Quantity
from theory.core.units import unit_name
from theory.kinetics import kinetics_of
from theory.model.parameters import load_of
from theory.results.display import with_error


def numbers(canvas: Canvas, remark: str = "") -> None:
    """A result without curves: its single numbers."""
    (axes,) = canvas.panels(1, canvas.described() + remark)
    names = [
        str(name)
        for name, variable in canvas.data.items()
        if variable.ndim == 0 and variable.dtype.kind == "f" and not str(name).endswith("_error")
    ]
    for row, name in enumerate(names):
        error = canvas.error(name)
        axes.text(0.05, 0.9 - 0.12 * row, canvas.title(name))
        axes.text(
            0.65, 0.9 - 0.12 * row, with_error(float(canvas[name]), None if error is None else float(error))
        )
    axes.axis("off")


def _limits(canvas: Canvas, axes: Axes, highest: float, power: bool = False) -> None:
    """The PLS and SR curves up to a reduced force `highest`."""
    if canvas.model.density > 1:
        force = np.linspace(0, max(highest, 1.05 * formulas.stall_force(canvas.model)), 200)
        factor = force * canvas.scale("power") if power else canvas.scale("velocity")
        without = f", no {name}" if (name := kinetics_of(canvas.model).name) else ""
        curves: list[tuple[Any, str, str]]
        curves = [(formulas.velocity_pls, "--", f"perfect load sharing{without}")]
        if canvas.model.load_split == 1:
            curves.append((formulas.velocity_sr, ":", f"staggered rigid{without}"))
        if "velocity_blended" in canvas.data:
            length = float(canvas.data.length)
            curves.append((functools.partial(formulas.velocity_blended, length=length), "-", "blended"))
        for curve, dashes, label in curves:
            axes.plot(
                force * canvas.scale("force"),
                curve(canvas.model, force) * factor,
                dashes,
                color=FORMULA,
                label=label,
            )
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(
        xlabel=canvas.label("load F", "force"),
        ylabel=canvas.label("power F V", "power") if power else canvas.label("velocity V", "velocity"),
    )
    canvas.legend(axes)


def _theory(canvas: Canvas) -> None:
    (axes,) = canvas.panels(1)
    _limits(canvas, axes, float(canvas.data.force.max()) if "force" in canvas.data else 0)


def _equilibrium(canvas: Canvas) -> None:
    wall, sizes = canvas.panels(2)
    wall.plot(canvas["length"], density(canvas, canvas["probability"]), color=THEORY)
    wall.set(
        xlabel=canvas.title("length"),
        ylabel="probability density",
        xlim=canvas["mean_length"] + np.array([-5, 5]) * canvas["length_std"],
    )
    sizes.semilogy(canvas["size"], canvas["size_probability"], "o-", markersize=3, color=THEORY)
    sizes.set(xlabel=canvas.title("size"), ylabel="probability", ylim=(1e-9, 1))


def _spectrum(canvas: Canvas) -> None:
    draw_rates(canvas, canvas.panels(1)[0])


def _other_means(canvas: Canvas) -> list[str]:
    """What a run shows beside L. There is no force without a load, and no rigid filament touches."""
    if records := kinetics_of(canvas.model).records:
        return ["tips", *(name for name, observable in records.items() if not observable.is_share)]
    is_loaded = bool(canvas.model.epsilon) or reach.PLACED_WALL.met(canvas.model)
    return ["force"] * is_loaded + ["touching"] * (is_loaded and not canvas.model.rigid)


def _means(canvas: Canvas, length: Axes, *others: Axes) -> None:
    if "length" in canvas.data:
        stride = max(canvas.data.sizes["time"] // 2000, 1)
        time = canvas["time"][::stride]
        if "catastrophes" in kinetics_of(canvas.model).records:  # several sawteeth would hide each other
            length.plot(time, canvas["length"][0, ::stride], color="0.45", linewidth=0.7, label="one replica")
        else:
            length.plot(time, canvas["length"][:8, ::stride].T, color="0.75", linewidth=0.5)
    canvas.curve(length, "time", "mean_length", color=SAMPLED, label="mean ± standard error")
    canvas.legend(length)
    for axes, name in zip(others, _other_means(canvas), strict=True):
        if name == "tips":
            _tips(canvas, axes)
        else:
            canvas.curve(axes, "time", f"mean_{name}", color=SAMPLED)


def _tips(canvas: Canvas, axes: Axes) -> None:
    records = kinetics_of(canvas.model).records
    shares = {name: observable.text for name, observable in records.items() if observable.is_share}
    for (name, text), colour in zip(shares.items(), itertools.cycle(STATE_COLOURS)):
        canvas.curve(axes, "time", f"mean_{name}", color=colour, label=text.removesuffix(" tips"))
    axes.set(ylabel="share of tips", ylim=(0, 1.02 if len(shares) > 1 else None))
    canvas.legend(axes)


def bundle_and_means(canvas: Canvas, replica: int, time: Quantity | None) -> None:
    bundle, length, *others = canvas.panels(2 + len(_other_means(canvas)), first_last=True)
    picture = Picture(canvas, replica)
    _means(canvas, length, *others)
    picture.draw(bundle, picture.index(time))
    picture.trace(length, picture.index(time))
    canvas.legend(length)


def _transient(canvas: Canvas) -> None:
    mean, spread, shapes = canvas.panels(3)
    canvas.curve(mean, "time", "mean_length", color=EXACT)
    canvas.curve(spread, "time", "length_std", color=EXACT)
    shown = np.unique(np.linspace(0, canvas.data.sizes["snapshot"] - 1, 6).round().astype(int))
    for rank, index in enumerate(shown):
        shapes.plot(
            canvas["length"],
            uniform_filter1d(
                density(canvas, canvas["probability"][index]), int(canvas.data.grid), mode="constant"
            ),
            color=colormaps["viridis"](rank / 6),
            label=f"t = {canvas['snapshot'][index]:.3g} {unit_name('time', canvas.lab)}".replace(" 1/", "/"),
        )
    reached = canvas["length"][canvas["probability"].max(axis=0) > 1e-4 * canvas["probability"][-1].max()]
    shapes.set(
        xlabel=canvas.title("length"), ylabel="density, averaged over a monomer", xlim=(0, reached.max())
    )
    shapes.set_ylim(0, 1.3 * density(canvas, canvas["probability"][shown[min(1, len(shown) - 1) :]]).max())
    canvas.legend(shapes)


def _velocity(canvas: Canvas) -> None:
    frozen = (
        f", L = {float(canvas['length']):g} {unit_name('length', canvas.lab)}"
        if "length" in canvas.data
        else ""
    )
    title = canvas.described(load=False)  # the load is on the axis
    for axes, name in zip(canvas.panels(2, title + frozen), ("velocity", "power"), strict=True):
        canvas.curve(
            axes,
            "force",
            name,
            True,
            color=EXACT if canvas.data.exact.all() else SAMPLED,
            label=str(canvas.data.method.values),
        )
        _limits(canvas, axes, float(canvas.data.force.max()), name == "power")


def _friction(canvas: Canvas) -> None:
    if "basis_tau" not in canvas.data:
        return numbers(canvas)
    (axes,) = canvas.panels(1)
    canvas.curve(axes, "basis_size", "basis_tau", True, color=THEORY)
    axes.set_xscale("log")


def _barrier_curve(canvas: Canvas, axes: Axes) -> None:
    canvas.curve(axes, "length", "barrier", color=THEORY)
    axes.set_yscale("symlog", linthresh=canvas.scale("energy"))
    axes.set_ylim(bottom=0)
    if canvas.model.density > 1:
        axes.axvline(
            formulas.escape_onset_length(canvas.model) * canvas.scale("length"),
            color=FORMULA,
            linestyle="--",
            label=typeset("L_l"),
        )
        if load_of(canvas.model).confines and formulas.stall_length(canvas.model) < 1.5 * float(
            canvas.data.length.max()
        ):
            axes.axvline(
                formulas.stall_length(canvas.model) * canvas.scale("length"),
                color=FORMULA,
                linestyle=":",
                label=typeset("L_s"),
            )
        canvas.legend(axes)


def _barrier(canvas: Canvas) -> None:
    height, time = canvas.panels(2)
    _barrier_curve(canvas, height)
    canvas.curve(time, "length", "log10_time", color=THEORY)
    time.set_ylim(0, 40)


def _escape(canvas: Canvas) -> None:
    alive, *height = canvas.panels(2 if canvas.data.sizes["length"] else 1)
    canvas.curve(alive, "time", "survival", color=EXACT if canvas.data.method == "exact" else SAMPLED)
    alive.set(ylim=(0, 1.03), title=str(canvas.data.method.values))
    for axes in height:
        _barrier_curve(canvas, axes)


def _dynamics(canvas: Canvas) -> None:
    """The distribution of the force in a trap, and otherwise that of the length."""
    if "length" not in canvas.data:
        return numbers(canvas, "" if canvas.data.bounded else ": growth is unbounded")
    (axes,) = canvas.panels(1)
    load = load_of(canvas.model)
    place = (
        load.force(canvas.data.length.values) * canvas.scale("force") if load.confines else canvas["length"]
    )
    width = np.diff(place)[0] if len(place) > 1 else 1.0
    colour = {"theory": THEORY, "exact": EXACT}.get(canvas.data.method.item(), SAMPLED)
    height = canvas["probability"] / width
    error = canvas["probability_error"] / width
    axes.bar(place, height, width, yerr=error, color=colour, alpha=0.6, label=canvas.data.method.item())
    for name, dashes in (
        ("mean_force" if load.confines else "mean_length", "--"),
        ("catastrophe_force", ":"),
    ):
        if name in canvas.data:
            axes.axvline(
                float(canvas[name]), color="black", linestyle=dashes, label=canvas.data[name].long_name
            )
    quantity = canvas.label("force of the trap", "force") if load.confines else canvas.title("length")
    axes.set(xlabel=quantity, ylabel="probability density")
    canvas.legend(axes)


DRAWERS: dict[str, Callable[[Canvas], None]] = {
    "theory": _theory,
    "equilibrium": _equilibrium,
    "spectrum": _spectrum,
    "simulation": lambda canvas: _means(canvas, *canvas.panels(1 + len(_other_means(canvas)))),
    "wall_velocity": lambda canvas: canvas.curve(
        canvas.panels(1)[0], "time", "velocity", True, color=SAMPLED
    ),
    "transient": _transient,
    "velocity": _velocity,
    "friction": _friction,
    "barrier": _barrier,
    "escape": _escape,
    "lengths": draw_lengths,
    "dynamics": _dynamics,
    "comparison": draw_comparison,
    "fit": lambda canvas: draw_fit(canvas, _limits),
    "dynamics_fit": draw_growth,
}
