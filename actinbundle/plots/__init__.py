"""Figures of results.

They are drawn on bare matplotlib figures, so they need no display and change no setting.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from actinbundle.storage.disk import atomic, check_output
from actinbundle.storage.results import as_dataset
from theory.core.checks import choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check_figure_path(path: str | Path, overwrite: bool) -> Path:
    choice("figure format", Path(path).suffix.lower(), (".png", ".pdf", ".svg"))
    return check_output(path, overwrite)


def plot(
    result: Any, path: str | Path | None = None, *, lab: bool = False, overwrite: bool = False
) -> "Figure":
    """Draw a result, a Dataset or a saved file, and write it to `path` (PNG, PDF or SVG) if one is given.

    `lab` shows nm, s and pN in place of reduced units.
    """
    from actinbundle.plots.canvas import Canvas
    from actinbundle.plots.kinds import DRAWERS, numbers

    target = None if path is None else check_figure_path(path, overwrite)
    canvas = Canvas(as_dataset(result), lab)
    DRAWERS.get(canvas.data.attrs["result"], numbers)(canvas)
    if target:
        with atomic(target) as temporary:
            canvas.figure.savefig(temporary, format=target.suffix[1:].lower(), dpi=130)
    return canvas.figure
