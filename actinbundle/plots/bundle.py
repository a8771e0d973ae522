"""A picture of the bundle itself, beside L(t).

The model knows only each filament's size, so the shapes are schematic. A filament that is longer than its
gap is drawn as the circular arc of that length which just reaches the wall. That arc is a quarter circle at
z*, and what an escaped filament has beyond it lies along the wall.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from actinbundle.plots.canvas import EXACT, SAMPLED, THEORY, Canvas
from theory.core.checks import whole
from theory.core.types import Numbers, Quantity
from theory.filament.weights import escape_size
from theory.kinetics import kinetics_of
from theory.model.wall import seed_offsets

_SHAPES = {"straight": EXACT, "bent": THEORY, "escaped": SAMPLED}
STATE_COLOURS = ("#cc3311", "#eeaa00", "#33bbee")
_POINTS = 49
_ANGLES = np.linspace(np.pi / 2, 0, 200)
_LEAST_TURN = 1e-6
_MARGIN = 1.25
"""The picture is this much taller than its filaments, which leaves room for the legend."""
_FRAMES, _FRAME_MS, _GIF_DPI = 48, 110, 72


def _turn(contour: Numbers, gap: Numbers) -> np.ndarray:
    """The angle through which a filament has turned where it meets the wall."""
    return np.maximum(np.interp(gap / contour, np.sinc(_ANGLES / np.pi), _ANGLES), _LEAST_TURN)


def centre_line(contour: float, gap: float) -> np.ndarray:
    """Evenly spaced points along a filament, as (along the seed, sideways), shape (points, 2)."""
    arc = np.linspace(0, contour, _POINTS)
    if contour <= gap:
        return np.stack([arc, 0 * arc], axis=1)
    turn = _turn(contour, gap)
    radius = gap / np.sin(turn)
    angle = np.minimum(arc / radius, turn)
    return np.stack([radius * np.sin(angle), radius * (1 - np.cos(angle)) + arc - radius * angle], axis=1)


class Picture:
    """One replica of a run that kept its sizes."""

    def __init__(self, canvas: Canvas, replica: int) -> None:
        self.canvas = canvas
        self.run = canvas.data.isel(
            replica=whole("replica", replica, low=0, high=canvas.data.sizes["replica"] - 1)
        )
        count, grid = canvas.model.filaments, int(canvas.data.attrs["grid"])
        self.seeds = seed_offsets(canvas.model, grid) / grid
        self.reach = float(self.run.length.max())
        self.heights = self.reach * 0.6 * ((np.arange(count) + 0.5) / count - 0.5)
        gaps = self.run.length.values[:, None] - self.seeds
        sideways = gaps * np.tan(_turn(self.run["sizes"].values - 1.0, gaps) / 2)
        # Every filament is in the picture up to where it meets the wall, at every time.
        self.half_height = _MARGIN * max(self.reach / 2, (abs(self.heights) + sideways).max())

    def index(self, time: Quantity | None) -> int:
        """Of the output nearest to `time`; by default the last."""
        if time is None:
            return self.run.sizes["time"] - 1
        return int(abs(self.run.time.values - self.canvas.model.units.reduce("time", time, "time")).argmin())

    def _filaments(self, index: int) -> Iterator[tuple[np.ndarray, str]]:
        wall, sizes = float(self.run.length[index]), self.run["sizes"].values[index]
        for size, seed, height in zip(sizes, self.seeds, self.heights, strict=True):
            gap = wall - seed
            shape = "straight" if size - 1 <= gap else "bent" if size <= escape_size(gap) else "escaped"
            yield (
                centre_line(size - 1.0, gap) * [1, 1 if height >= 0 else -1] + [seed, height],
                _SHAPES[shape],
            )

    def draw(self, axes: Axes, index: int) -> None:
        scale, wall = self.canvas.scale("length"), float(self.run.length[index])
        lines, colours = zip(*self._filaments(index), strict=True)
        width, legend = float(np.clip(40 / len(lines), 0.4, 2.5)), _SHAPES
        if "subunit_state" in self.run:  # colour each stretch of a filament by its subunits instead
            states = self.run.subunit_state.values[index]
            legend = dict(zip(kinetics_of(self.canvas.model).states, STATE_COLOURS, strict=False))
            places = np.linspace(0, states.shape[1] - 1, _POINTS - 1).round().astype(int)
            lines = tuple(line[i : i + 2] for line in lines for i in range(_POINTS - 1))
            colours = tuple(STATE_COLOURS[state] for state in states[:, places].ravel())
        axes.add_collection(
            LineCollection([line * scale for line in lines], colors=colours, linewidths=width)
        )
        axes.plot(self.seeds * scale, self.heights * scale, "s", color="black", markersize=1.6 * width)
        axes.axvspan(wall * scale, (wall + 0.05 * self.reach) * scale, color="0.6", zorder=0)
        axes.set(
            xlim=np.array([-0.05, 1.1]) * self.reach * scale,
            ylim=np.array([-1, 1]) * self.half_height * scale,
            yticks=[],
            xlabel=self.canvas.label("distance from the seeds", "length"),
        )
        axes.set_title("seeds, filaments and wall; the shapes are schematic", fontsize=9)
        keys = [Line2D([], [], color=colour, linewidth=3, label=name) for name, colour in legend.items()]
        axes.legend(handles=keys, loc="lower left", ncols=3, fontsize=8, frameon=False, columnspacing=1)

    def trace(self, axes: Axes, index: int) -> None:
        """This replica's L(t) up to the moment that is drawn."""
        time, length = (
            self.canvas["time"][: index + 1],
            self.run.length.values[: index + 1] * self.canvas.scale("length"),
        )
        axes.plot(time, length, color="black", linewidth=0.8, label="the bundle shown")
        axes.plot(time[-1], length[-1], "o", color="black", markersize=4)


def animate(canvas: Canvas, replica: int, path: Path) -> None:
    """Write a GIF. Its frames share one palette, so that colours do not flicker."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    picture, (bundle, length) = Picture(canvas, replica), canvas.panels(2)
    canvas.figure.set_dpi(_GIF_DPI)
    screen, frames = FigureCanvasAgg(canvas.figure), []
    for index in np.unique(np.linspace(0, picture.index(None), _FRAMES).round().astype(int)):
        bundle.clear()
        length.clear()
        picture.draw(bundle, index)
        length.plot(canvas["time"], picture.run.length * canvas.scale("length"), color="0.85", linewidth=0.8)
        picture.trace(length, index)
        canvas.mark_changes(length)
        length.set(xlabel=canvas.title("time"), ylabel=canvas.title("length"))
        screen.draw()
        canvas.figure.set_layout_engine("none")  # the first frame's layout holds for all
        frames.append(Image.fromarray(np.array(screen.buffer_rgba())).convert("RGB"))
    samples = Image.fromarray(np.vstack([np.array(frame) for frame in frames[:: -max(len(frames) // 4, 1)]]))
    # Chosen to cover the colours, not the pixels: a colour may stand in the legend alone.
    palette = samples.quantize(40, method=Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, format="GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
