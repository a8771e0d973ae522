"""Figures of results.

They are drawn on bare matplotlib figures, so they need no display and change no setting.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from actinbundle.storage.disk import atomic, check_output
from actinbundle.storage.results import as_dataset
from theory.core.checks import choice
from theory.core.errors import InputError
from theory.core.types import Quantity
from theory.results.base import Result

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DPI = 130
NEEDS_SIZES = "Only a run that kept its sizes can be drawn as a bundle or a GIF. Run `simulate` with --sizes."


def check_figure_path(path: str | Path, overwrite: bool) -> Path:
    choice("figure format", Path(path).suffix.lower(), (".png", ".pdf", ".svg", ".gif"))
    return check_output(path, overwrite)


def is_animation(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".gif"


def write_figure(figure: "Figure", target: Path) -> None:
    with atomic(target) as temporary:
        figure.savefig(temporary, format=target.suffix[1:].lower(), dpi=_DPI)


def plot(
    result: "Result | xr.Dataset | str | Path",
    path: str | Path | None = None,
    *,
    lab: bool = False,
    overwrite: bool = False,
    axes: "Axes | Sequence[Axes] | None" = None,
    replica: int = 0,
    time: Quantity | None = None,
    x: str | None = None,
    log: bool = False,
) -> "Figure":
    """Draw a result. A run that kept its sizes is also drawn as the bundle itself, with schematic shapes.

    Parameters
    ----------
    result
        What a solver or `load` returned, or a saved file.
    path
        A PNG, PDF or SVG file to write; or a GIF, for an animation of the bundle.
    lab
        Show nm, s and pN in place of reduced units.
    overwrite
        Replace the file if it exists.
    axes
        Your own matplotlib axes, which take as many of the panels as there are axes, main one first.
    replica, time
        Which bundle to show, and when: in 1/W₀ or with a unit. Default: the first, at the end.
    x, log
        For a sweep, the key on the x axis, and whether positive values get logarithmic axes. Default: the
        loads of a velocity curve, or else the key with the most values.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that was drawn on.

    Examples
    --------
    >>> run = ab.simulate(ab.Model(8, 2.5, ab.Trap(0.2)), range(100), replicas=5, sizes=True, seed=1)
    >>> figure = ab.plot(run, "bundle.png", lab=True)
    """

    from actinbundle.plots.bundle import animate
    from actinbundle.plots.canvas import Canvas
    from actinbundle.plots.kinds import DRAWERS, bundle_and_means, numbers
    from actinbundle.plots.slices import naming_what_is_missing, with_all_dimensions
    from actinbundle.plots.sweeps import draw_sweep

    target = None if path is None else check_figure_path(path, overwrite)
    canvas = Canvas(with_all_dimensions(as_dataset(result)), lab, axes)
    is_sweep = canvas.data.attrs["result"] == "sweep"
    if (x is not None or log) and not is_sweep:
        raise InputError("Only a sweep has a choice of axes. Leave out --x and --log.")
    has_sizes = "sizes" in canvas.data and canvas.data.sizes["filament"] == canvas.model.filaments
    if not has_sizes and (is_animation(target) or replica or time is not None):
        raise InputError(NEEDS_SIZES)
    if target and is_animation(target):
        if axes is not None or time is not None:
            raise InputError(
                "A GIF shows the whole run on a figure of its own. Leave out the time and the axes."
            )
        with naming_what_is_missing(), atomic(target) as temporary:
            animate(canvas, replica, temporary)
        return canvas.figure
    with naming_what_is_missing():
        if has_sizes:
            bundle_and_means(canvas, replica, time)
        elif is_sweep:
            draw_sweep(canvas, x, log)
        else:
            DRAWERS.get(canvas.data.attrs["result"], numbers)(canvas)
    if target:
        write_figure(canvas.figure, target)
    return canvas.figure
