"""The paper's velocities beside ours, its V(F, L) as a sweep, and sweeps over lists of models."""

import math

import numpy as np
import pytest

import actinbundle as ab
from theory import formulas

PAIR = ab.Model(2, 2.5, ab.ConstantForce(1.2))
MODELS = [ab.Model(count, 2.5, ab.Trap(0.05 * count)) for count in (4, 1, 2)]


@pytest.mark.parametrize(
    ("changes", "length", "given"),
    [
        ({}, 40, "pls sr blended"),
        ({}, 90, "pls sr"),
        ({"persistence_length": math.inf}, None, "pls sr"),
        ({"arrangement": "unstaggered"}, 40, "pls"),
        ({"load_split": 0.5}, 40, "pls"),
        ({"filaments": 1, "hydrolysis": "actin", "persistence_length": math.inf}, None, ""),
    ],
)
def test_the_paper_s_velocities_are_given_where_they_apply(changes, length, given):
    found = ab.velocity(PAIR.replace(**changes), length=length, stall=False).to_dict()
    assert [
        name for name in ("pls", "sr", "blended") if found[f"velocity_{name}"] is not None
    ] == given.split()


def test_the_blend_is_the_derived_one_and_is_drawn():
    found = ab.velocity(PAIR, length=40, forces=[0.9, 1.2], stall=False)
    assert found.velocity_blended[1] == pytest.approx(ab.derive("velocity_blended").evaluate(PAIR, L=40))
    assert found.velocity_pls[1] == pytest.approx(2.5 * math.exp(-0.6) - 1)
    assert all("blended" in axes.get_legend_handles_labels()[1] for axes in found.plot().axes)


def test_a_map_of_the_velocity_is_tabulated_and_drawn(cli, tmp_path):
    path = tmp_path / "map.nc"
    flags = "--filaments 2 --density 2.5 --vary length=20,40,60 --workers 1"
    status, table, _ = cli(f"sweep velocity {flags} --set forces=0.8,1.2 --out {path}")
    assert status == 0
    assert "velocity_blended" in table
    velocity, power = ab.plot(path).axes
    exact = ab.velocity(PAIR, length=60, stall=False)
    assert power.containers[2].lines[0].get_xydata()[1].tolist() == pytest.approx([1.2, exact.power])
    assert power.lines[-1].get_ydata()[1] == pytest.approx(1.2 * formulas.velocity_blended(PAIR, 1.2, 60))
    assert "load F" in velocity.get_xlabel()
    assert "length" in ab.plot(path, x="length").axes[0].get_xlabel()
    assert cli(f"plot {path} --x length --log")[0] == 0
    assert cli(f"plot {path} {tmp_path / 'other.png'} --x trap")[0] == 2


def test_a_sweep_takes_a_list_of_models(tmp_path):
    ab.sweep(MODELS, "equilibrium", {"density": [2, 3]}, workers=1, out=tmp_path / "list.nc")
    found = ab.load(tmp_path / "list.nc")
    assert found.mean_length.dims == ("model", "density")
    assert found.filaments.values.tolist() == [4, 1, 2]
    assert found.trap.values.tolist() == [0.2, 0.05, 0.1]
    assert found.mean_length[2, 1] == ab.equilibrium(MODELS[2].replace(density=3)).mean_length
    axes = ab.plot(found).axes[0]
    assert axes.lines[0].get_xdata().tolist() == [1, 2, 4]
    assert all(tick == round(tick) for tick in axes.get_xticks())
    axes = ab.plot(found, x="trap", log=True).axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert len(ab.plot(found.isel(model=0)).axes[0].lines[0].get_xdata()) == 2


def test_listed_models_may_differ_in_kind():
    models = [MODELS[1], MODELS[1].replace(persistence_length=math.inf, load=ab.Trap(0.05, 3))]
    found = ab.sweep(models, "equilibrium", workers=1)
    assert found.persistence.values.tolist() == [5370, np.inf]
    assert found.rest_length.values.tolist() == [0, 3]
    assert found.attrs["actinbundle_format"] == 3


def test_bad_lists_and_axes_are_refused():
    warm = MODELS[0].replace(units=ab.Units(temperature=310))
    for models, message in (
        ([], "one or more"),
        ([MODELS[0], 3], "one or more"),
        ([MODELS[0], warm], "units"),
    ):
        with pytest.raises(ab.InputError, match=message):
            ab.sweep(models, "theory")
    with pytest.raises(ab.InputError, match="Only a sweep"):
        ab.plot(ab.equilibrium(MODELS[0]), log=True)


def test_a_sampled_friction_reports_its_grid():
    model = MODELS[1].replace(load=ab.Trap(0.3), grid=12)
    assert ab.friction(model, method="sampled", precision=0.1, seed=1).grid == 12
