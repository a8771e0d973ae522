"""The keys of tips that switch, what is refused with them, and the theory of one such filament."""

import math
import re

import numpy as np
import pint
import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import quad

import actinbundle as ab
from theory import reach
from theory.model.keys import model_from_dict, model_to_dict, with_keys
from theory.model.loads import Clamp, Spring
from theory.results.datasets import format_for

BASE = "--filaments 2 --density 6 --trap 0.1"
CATASTROPHES = "--catastrophe-time 60 --shrink-rate 40"


def single(force=0.5, density=6, **keys):
    keys = {"catastrophe_time": 60, "stalled_catastrophe_time": 6, "shrink_rate": 40} | keys
    return ab.Model(1, density, ab.ConstantForce(force), persistence_length=math.inf, **keys)


def derived(name, **values):
    expression = ab.derive(name).expression
    values = {"d": 1, "k_BT": 1, "W_0": 1} | values
    return float(
        expression.subs({symbol: sp.Float(values[symbol.name], 40) for symbol in expression.free_symbols})
    )


def test_a_shrink_rate_is_a_rate_or_a_speed_and_keeps_its_laboratory_value():
    quantity = pint.UnitRegistry().Quantity
    for given_as, after in (
        ("54 nm/s", 0.5),
        ("20 /s", 1),
        (quantity(3.24, "um/min"), 0.5),
        (quantity(20, "Hz"), 1),
    ):
        model = single(shrink_rate=given_as)
        assert model.shrink_rate == pytest.approx(20 / 1.4)
        assert with_keys(model, {"monomer_size": 5.4}).shrink_rate == pytest.approx(after * 20 / 1.4)


def test_the_growth_speed_replaces_the_density():
    model = ab.Model(1, load=ab.Trap(1), growth_speed="37.8 nm/s")
    assert model.density == pytest.approx(11)
    assert with_keys(model, {"off_rate": 2.8}).density == pytest.approx(6)
    assert with_keys(model, {"density": 3}).density == model.replace(growth_speed=2).density == 3
    assert with_keys(model.replace(density=3), {"off_rate": 2.8}).density == 3


def test_only_switching_needs_format_4():
    model = single(catastrophe_steps=3, rescue_rate="1 /s")
    assert model_from_dict(model_to_dict(model)) == model
    plain = ab.Model(1, load=ab.Trap(1), growth_speed=2, rescue_rate=0, catastrophe_steps=1)
    assert [format_for(it) for it in (model, plain.replace(capping_rate=1), plain)] == [4, 4, 1]
    assert format_for(plain, {"capping_rate": [0, 1]}) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{CATASTROPHES} --hydrolysis actin", "Catastrophes are not defined together with hydrolysis"),
        (f"{CATASTROPHES} --load-split 0.5", "a load split"),
        (f"{CATASTROPHES} --epsilon 0.1", "an explicit wall"),
        ("--capping-rate 1 --hydrolysis actin", "Capping is not defined together with hydrolysis"),
        (f"{CATASTROPHES} --capping-rate 1", "Capping together with catastrophes"),
        (f"{CATASTROPHES} --stalled-catastrophe-time 61", "Lower --stalled-catastrophe-time"),
        ("--catastrophe-time 60", "needs a shrink rate"),
        ("--shrink-rate 3", "--shrink-rate means nothing without --catastrophe-time"),
        ("--uncapping-rate 3", "without --capping-rate"),
        (f"{CATASTROPHES} --catastrophe-steps 0", "whole number"),
        (f"{CATASTROPHES} --rescue-rate -1", "0 or more"),
        ("--catastrophe-time 60 --shrink-rate '3 pN'", "wrong dimension"),
        ("--growth-speed 3", "Both density and growth_speed"),
        (f"{CATASTROPHES} --persistence inf --grid 8", "Leave out --grid"),
        (f"{CATASTROPHES} --start equilibrium", "no equilibrium to start in"),
        ("--capping-rate 1 --start equilibrium", "no equilibrium to start in"),
    ],
)
def test_bad_input_is_refused_for_its_cause(cli, flags, message):
    status, _, errors = cli(f"simulate {BASE} {flags}")
    assert status == 2
    assert message in errors


def test_two_times_need_a_first_density_above_1():
    assert single(density=1, stalled_catastrophe_time=60).density == 1
    with pytest.raises(ab.InputError, match="Give a density above 1"):
        single(density=1)


@pytest.mark.parametrize(
    ("keys", "name", "solvers"),
    [
        (
            {"catastrophe_time": 9, "shrink_rate": 9},
            "catastrophes",
            {"simulate", "dynamics", "compare", "fit"},
        ),
        ({"capping_rate": 1, "uncapping_rate": 1}, "capping", {"simulate", "equilibrium", "spectrum"}),
        ({"capping_rate": 1}, "capping", {"simulate"}),
    ],
)
def test_every_other_solver_refuses_by_name(keys, name, solvers):
    model = ab.Model(1, 2.5, ab.Trap(0.2), **keys)
    assert {method.solver for method in reach.METHODS if method.answers(model)} == solvers
    for method in (method for method in reach.METHODS if method.solver not in solvers):
        with pytest.raises(ab.InputError, match=name):
            method.require(model)


@pytest.mark.parametrize(("load", "tip"), [(Spring(0.3, 5), 2.0), (Spring(2, -1), 30.0), (Clamp(0.4), 7.0)])
def test_the_wall_in_front_of_a_rigid_tip(load, tip):
    def integral(start, power=0):
        return quad(
            lambda x: x**power * math.exp(load.energy(tip) - load.energy(x)),
            start,
            start + 99,
            points=[start + 1],
        )[0]

    tips = np.array([tip, tip + 0.25])
    assert np.diff(load.log_beyond(tips)) == pytest.approx(math.log(integral(tips[1]) / integral(tip)))
    assert load.mean_beyond(tips)[0] == pytest.approx(integral(tip, 1) / integral(tip))
    assert load.force_beyond(tips)[0] == pytest.approx(1 / integral(tip))
    assert integral(load.place_beyond(tips, 0.3)[0]) / integral(tip) == pytest.approx(0.3)


@given(st.floats(0.01, 3), st.floats(0.3, 30), st.floats(0.5, 300), st.floats(0.5, 100), st.floats(0, 1))
def test_one_step_has_the_length_and_the_speed_that_sympy_derives(force, density, time, shrink, rescue):
    keys = {"catastrophe_time": time, "stalled_catastrophe_time": None, "shrink_rate": shrink}
    assume(rescue == 0 or rescue > 1e-9)
    found = ab.dynamics(single(force, density, rescue_rate=rescue, **keys), method="theory")
    values = {
        "F": force,
        "rho": density,
        "T": time,
        "k_s": shrink,
        "k_r": rescue,
        "U": density * math.exp(-force),
    }
    velocity = derived("velocity_switching", **values)
    assert found.bounded == (velocity < 0)
    if found.bounded:
        length = derived(
            "mean_length_switching", **values, **{"lambda": derived("size_ratio_switching", **values)}
        )
        assert found.mean_length == pytest.approx(length, rel=1e-8)
    else:
        assert found.velocity == pytest.approx(velocity)


@pytest.mark.parametrize("steps", [1, 7])
def test_the_boundary_does_not_depend_on_the_steps(steps):
    time = 6 + 54 * (6 * math.exp(-0.5) - 1) / 5
    critical = derived("critical_rescue_rate", F=0.5, rho=6, T=time, k_s=40)
    below, above = (
        ab.dynamics(single(rescue_rate=share * critical, catastrophe_steps=steps)) for share in (0.999, 1.001)
    )
    assert below.mean_length > 1e4
    assert (above.bounded, above.mean_length) == (False, None)
    assert 0 < above.velocity < 0.01
    assert "unbounded" in above.notes[0]


def test_a_rigid_result_says_when_it_would_have_buckled():
    """With 5 mm, a microtubule of 3 µm buckles at 5.7 pN."""
    model = ab.Model(1, 2, ab.Trap("0.1 pN/nm", "2.943 um"), persistence_length=math.inf)
    model = model.replace(catastrophe_time=1e9, shrink_rate=1, density=1 + 1e-9)
    run = ab.simulate(model, [0], replicas=1, initial_sizes=[1112], seed=1)
    length = run.length.item() * 2.7
    stated = float(re.search(r"below (\S+) d", run.attrs["notes"])[1]) * 2.7
    assert stated == pytest.approx(5e6 * (0.1 * (length - 2943) / 5.675) * (length / 3000) ** 2, rel=0.01)
    assert "would have buckled" in ab.dynamics(single()).notes[0]
    assert not ab.dynamics(single(force=0)).notes
