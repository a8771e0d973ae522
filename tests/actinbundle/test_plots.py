"""Results in notebooks, on users' own axes, and the picture of the bundle."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from PIL import Image

import actinbundle as ab
from actinbundle.plots.bundle import centre_line
from actinbundle.plots.canvas import EXACT, SAMPLED, THEORY

MODEL = ab.Model(3, 2.5, ab.Trap(0.1), persistence_length=300)


@given(st.floats(1, 500), st.floats(0.5, 300))
def test_a_drawn_filament_has_its_own_length_and_stops_at_the_wall(contour, gap):
    line = centre_line(contour, gap)
    assert np.linalg.norm(np.diff(line, axis=0), axis=1).sum() == pytest.approx(contour, rel=0.01)
    assert line[:, 0].max() == pytest.approx(min(contour, gap), rel=1e-3)


def test_filaments_are_coloured_by_their_shape():
    run = ab.simulate(MODEL.replace(epsilon=0), [0, 1], replicas=2, seed=1, sizes=True)
    run["length"][1, 0], run["sizes"][1, 0] = 20, [10, 25, 50]
    bundle = ab.plot(run, replica=1, time=0).axes[-1]
    assert [to_hex(colour) for colour in bundle.collections[0].get_colors()] == [EXACT, THEORY, SAMPLED]
    assert "schematic" in bundle.get_title()


def test_a_run_with_sizes_is_animated_and_others_are_refused_at_once(cli, tmp_path):
    line = "simulate --filaments 3 --density 2.5 --trap 0.1 --replicas 2 --time 5 --seed 1 --plot run.gif"
    status, out, errors = cli(line)
    assert (status, out) == (2, "") and "--sizes" in errors
    assert cli(f"{line} --sizes --out run.nc")[0] == 0
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames == 6
        shown = np.array([colour for _, colour in animation.convert("RGB").getcolors()]) / 255
    for colour in (EXACT, THEORY, SAMPLED):  # though nothing escapes, the legend keeps that colour
        assert abs(shown - to_rgb(colour)).max(axis=1).min() < 0.1
    assert cli("plot run.nc still.png --replica 1 --time '2 s' --lab")[0] == 0
    assert cli("plot run.nc other.png --replica 2")[0] == 2


def test_results_draw_into_given_axes():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    for stiffness in (0.1, 0.2):
        state = ab.equilibrium(ab.Model(2, 2.5, ab.Trap(stiffness), persistence_length=math.inf))
        assert state.plot(axes=left) is figure
    assert (len(left.lines), len(right.lines), len(figure.axes)) == (2, 0, 2)
    state.plot(axes=[left, right], lab=True)
    assert len(right.lines) == 1 and "nm" in left.get_xlabel()
    with pytest.raises(ab.InputError, match="matplotlib axes"):
        state.plot(axes=figure)


def test_a_notebook_shows_users_text_as_text():
    forms = ab.ClosedForms(model=MODEL, regime="rigid", notes=("<script>.csv: 3 rows were skipped.",))
    assert "<table>" in forms._repr_html_() and "&lt;script&gt;.csv" in forms._repr_html_()


def test_every_bent_filament_is_drawn_as_far_as_the_wall():
    run = ab.simulate(ab.Model(8, 2.5, ab.Trap(0.044)), [100, 280, 400], replicas=1, seed=1, sizes=True)
    for time in (280, 400):
        (axes,) = (own for own in ab.plot(run, time=time).axes if "schematic" in own.get_title())
        wall = float(run.length.sel(time=time)[0])
        for line in axes.collections[0].get_segments():
            touch = np.argmax(line[:, 0] > min(wall, line[-1, 0]) - 0.5)
            assert abs(line[touch, 1]) < axes.get_ylim()[1]


STORED = sorted((Path(__file__).parents[1] / "data/08af049").glob("*.nc"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_slice_along_any_dimension_is_drawn_and_saved(path, tmp_path):
    whole = ab.load(path)
    for dimension in set(whole.dims) - {"bound"}:
        part = whole.isel({dimension: -1})
        assert ab.plot(part).axes
        ab.save(part, tmp_path / "part.nc", overwrite=True)
        assert ab.load(tmp_path / "part.nc").equals(part)
        with pytest.raises(ab.InputError, match="empty"):
            ab.plot(whole.isel({dimension: slice(0)}))


def test_a_sliced_run_shows_the_replica_that_was_picked():
    run = ab.simulate(ab.Model(3, 2.5, ab.Trap(0.2)), range(20), replicas=4, sizes=True, seed=1)
    for part in (run.sel(replica=2), run.sel(replica=[2, 3], time=slice(0, 19))):
        lines = [line for axes in ab.plot(part).axes for line in axes.lines]
        (shown,) = [line for line in lines if line.get_label() == "the bundle shown"]
        assert list(shown.get_ydata()) == list(run.length[2])
    assert len(ab.plot(run.isel(replica=0, time=5)).axes) == 4
    assert len(ab.plot(run.isel(filament=0)).axes) == 3
    with pytest.raises(ab.InputError, match="mean_force"):
        ab.plot(run[["mean_length", "mean_length_error"]])


def test_a_sliced_sweep_is_drawn_against_what_is_left():
    model = ab.Model(2, 2.5, ab.Trap(0.2))
    swept = ab.sweep(model, "equilibrium", {"trap": [0.2, 0.3, 0.4], "filaments": [1, 2]}, workers=1)
    part = swept.sel(trap=0.3)
    line = ab.plot(part).axes[0].lines[0]
    assert (list(line.get_xdata()), list(line.get_ydata())) == ([1, 2], list(part.mean_length))
    assert ab.plot(part.sel(filaments=2)).axes


STORED = sorted((Path(__file__).parents[1] / "data").glob("0.*/*.nc"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_no_legend_lies_over_a_panel(path):
    figure = ab.plot(path)
    figure.draw_without_rendering()
    for axes in figure.axes:
        if axes.get_legend() and "schematic" not in axes.get_title():
            box = axes.get_legend().get_window_extent()
            assert not any(box.overlaps(other.get_window_extent()) for other in figure.axes)
            assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)


def test_a_comparison_is_drawn_for_one_quantity_or_route():
    whole = ab.load(STORED[0].with_name("comparison.nc"))
    for dimension in ("quantity", "route"):
        for entry in whole[dimension].values:
            assert ab.plot(whole.sel({dimension: entry})).axes


@pytest.mark.parametrize(("load", "panels"), [(ab.Trap(0.2), 2), (ab.ConstantForce(0), 1)])
def test_a_run_has_no_panel_for_what_is_always_zero(load, panels):
    model = ab.Model(2, 2.5, load, persistence_length=math.inf)
    for sizes in (False, True):
        assert len(ab.plot(ab.simulate(model, range(5), replicas=3, sizes=sizes)).axes) == panels + sizes
