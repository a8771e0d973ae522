"""One drawing for each kind of result."""

import itertools
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter1d

from actinbundle.plots.bundle import STATE_COLOURS, Picture
from actinbundle.plots.canvas import EXACT, FORMULA, SAMPLED, THEORY, Canvas, typeset
from actinbundle.plots.comparisons import density, draw_comparison, draw_rates
from actinbundle.plots.fits import draw_fit
from actinbundle.plots.sweeps import draw_sweep
from theory import formulas, reach
from theory.core.types import Quantity
from theory.core.units import unit_name
from theory.kinetics import kinetics_of
from theory.model.parameters import load_of
from theory.results.display import with_error


def numbers(c: Canvas) -> None:
    """A result without curves: its single numbers."""
    (axes,) = c.panels(1)
    names = [
        str(name)
        for name, variable in c.data.items()
        if variable.ndim == 0 and variable.dtype.kind == "f" and not str(name).endswith("_error")
    ]
    for row, name in enumerate(names):
        error = c.error(name)
        axes.text(0.05, 0.9 - 0.12 * row, c.title(name))
        axes.text(0.65, 0.9 - 0.12 * row, with_error(float(c[name]), None if error is None else float(error)))
    axes.axis("off")


def _limits(c: Canvas, axes: Axes, highest: float, power: bool = False) -> None:
    """The PLS and SR curves up to a reduced force `highest`."""
    if c.model.density > 1:
        force = np.linspace(0, max(highest, 1.05 * formulas.stall_force(c.model)), 200)
        factor = force * c.scale("power") if power else c.scale("velocity")
        without = f", no {name}" if (name := kinetics_of(c.model).name) else ""
        curves = [(formulas.velocity_pls, "--", f"perfect load sharing{without}")]
        curves += (
            [(formulas.velocity_sr, ":", f"staggered rigid{without}")] if c.model.load_split == 1 else []
        )
        for curve, dashes, label in curves:
            axes.plot(
                force * c.scale("force"), curve(c.model, force) * factor, dashes, color=FORMULA, label=label
            )
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(
        xlabel=c.label("load F", "force"),
        ylabel=c.label("power F V", "power") if power else c.label("velocity V", "velocity"),
    )
    c.legend(axes)


def _theory(c: Canvas) -> None:
    (axes,) = c.panels(1)
    _limits(c, axes, float(c.data.force.max()) if "force" in c.data else 0)


def _equilibrium(c: Canvas) -> None:
    wall, sizes = c.panels(2)
    wall.plot(c["length"], density(c, c["probability"]), color=THEORY)
    wall.set(
        xlabel=c.title("length"),
        ylabel="probability density",
        xlim=c["mean_length"] + np.array([-5, 5]) * c["length_std"],
    )
    sizes.semilogy(c["size"], c["size_probability"], "o-", markersize=3, color=THEORY)
    sizes.set(xlabel=c.title("size"), ylabel="probability", ylim=(1e-9, 1))


def _spectrum(c: Canvas) -> None:
    draw_rates(c, c.panels(1)[0])


def _other_means(c: Canvas) -> list[str]:
    """What a run shows beside L. There is no force without a load, and no rigid filament touches."""
    if records := kinetics_of(c.model).records:
        return ["tips", *(name for name, observable in records.items() if not observable.is_share)]
    is_loaded = bool(c.model.epsilon) or reach.PLACED_WALL.met(c.model)
    return ["force"] * is_loaded + ["touching"] * (is_loaded and not c.model.rigid)


def _means(c: Canvas, length: Axes, *others: Axes) -> None:
    if "length" in c.data:
        stride = max(c.data.sizes["time"] // 2000, 1)
        length.plot(c["time"][::stride], c["length"][:8, ::stride].T, color="0.75", linewidth=0.5)
    c.curve(length, "time", "mean_length", color=SAMPLED, label="mean ± standard error")
    c.legend(length)
    for axes, name in zip(others, _other_means(c), strict=True):
        if name == "tips":
            _tips(c, axes)
        else:
            c.curve(axes, "time", f"mean_{name}", color=SAMPLED)


def _tips(c: Canvas, axes: Axes) -> None:
    kinetics = kinetics_of(c.model)
    shares = [name for name, observable in kinetics.records.items() if observable.is_share]
    for name, state, colour in zip(shares, kinetics.states, itertools.cycle(STATE_COLOURS)):
        c.curve(axes, "time", f"mean_{name}", color=colour, label=state)
    axes.set(ylabel="share of tips", ylim=(0, 1.02))
    c.legend(axes)


def bundle_and_means(c: Canvas, replica: int, time: Quantity | None) -> None:
    bundle, length, *others = c.panels(2 + len(_other_means(c)), first_last=True)
    picture = Picture(c, replica)
    _means(c, length, *others)
    picture.draw(bundle, picture.index(time))
    picture.trace(length, picture.index(time))
    c.legend(length)


def _transient(c: Canvas) -> None:
    mean, spread, shapes = c.panels(3)
    c.curve(mean, "time", "mean_length", color=EXACT)
    c.curve(spread, "time", "length_std", color=EXACT)
    shown = np.unique(np.linspace(0, c.data.sizes["snapshot"] - 1, 6).round().astype(int))
    for rank, index in enumerate(shown):
        shapes.plot(
            c["length"],
            uniform_filter1d(density(c, c["probability"][index]), int(c.data.grid), mode="constant"),
            color=colormaps["viridis"](rank / 6),
            label=f"t = {c['snapshot'][index]:.3g} {unit_name('time', c.lab)}".replace(" 1/", "/"),
        )
    reached = c["length"][c["probability"].max(axis=0) > 1e-4 * c["probability"][-1].max()]
    shapes.set(xlabel=c.title("length"), ylabel="density, averaged over a monomer", xlim=(0, reached.max()))
    shapes.set_ylim(0, 1.3 * density(c, c["probability"][shown[min(1, len(shown) - 1) :]]).max())
    c.legend(shapes)


def _velocity(c: Canvas) -> None:
    frozen = f", L = {float(c['length']):g} {unit_name('length', c.lab)}" if "length" in c.data else ""
    title = c.described(load=False)  # the load is on the axis
    for axes, name in zip(c.panels(2, title + frozen), ("velocity", "power"), strict=True):
        c.curve(
            axes,
            "force",
            name,
            True,
            color=EXACT if c.data.exact.all() else SAMPLED,
            label=str(c.data.method.values),
        )
        _limits(c, axes, float(c.data.force.max()), name == "power")


def _friction(c: Canvas) -> None:
    if "basis_tau" not in c.data:
        return numbers(c)
    (axes,) = c.panels(1)
    c.curve(axes, "basis_size", "basis_tau", True, color=THEORY)
    axes.set_xscale("log")


def _barrier_curve(c: Canvas, axes: Axes) -> None:
    c.curve(axes, "length", "barrier", color=THEORY)
    axes.set_yscale("symlog", linthresh=c.scale("energy"))
    axes.set_ylim(bottom=0)
    if c.model.density > 1:
        axes.axvline(
            formulas.escape_onset_length(c.model) * c.scale("length"),
            color=FORMULA,
            linestyle="--",
            label=typeset("L_l"),
        )
        if load_of(c.model).confines and formulas.stall_length(c.model) < 1.5 * float(c.data.length.max()):
            axes.axvline(
                formulas.stall_length(c.model) * c.scale("length"),
                color=FORMULA,
                linestyle=":",
                label=typeset("L_s"),
            )
        c.legend(axes)


def _barrier(c: Canvas) -> None:
    height, time = c.panels(2)
    _barrier_curve(c, height)
    c.curve(time, "length", "log10_time", color=THEORY)
    time.set_ylim(0, 40)


def _escape(c: Canvas) -> None:
    alive, *height = c.panels(2 if c.data.sizes["length"] else 1)
    c.curve(alive, "time", "survival", color=EXACT if c.data.method == "exact" else SAMPLED)
    alive.set(ylim=(0, 1.03), title=str(c.data.method.values))
    for axes in height:
        _barrier_curve(c, axes)


DRAWERS: dict[str, Callable[[Canvas], None]] = {
    "theory": _theory,
    "equilibrium": _equilibrium,
    "spectrum": _spectrum,
    "simulation": lambda c: _means(c, *c.panels(1 + len(_other_means(c)))),
    "wall_velocity": lambda c: c.curve(c.panels(1)[0], "time", "velocity", True, color=SAMPLED),
    "transient": _transient,
    "velocity": _velocity,
    "friction": _friction,
    "barrier": _barrier,
    "escape": _escape,
    "comparison": draw_comparison,
    "fit": lambda c: draw_fit(c, _limits),
    "sweep": draw_sweep,
}
