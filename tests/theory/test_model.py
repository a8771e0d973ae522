import dataclasses
import math

import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from theory.model.keys import adjusted, model_from_dict, model_to_dict, values_of, with_keys
from theory.model.wall import grid_at_least, seed_offsets
from theory.results.display import with_error

GOOD = {"filaments": 4, "density": 2.5, "trap": 0.09}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"filaments": 0}, "filaments"),
        ({"filaments": 2.5}, "whole number"),
        ({"filaments": True}, "whole number"),
        ({"density": math.nan}, "density"),
        ({"density": "2 nm"}, "without a unit"),
        ({"trap": -1}, "trap stiffness"),
        ({"trap": math.inf}, "trap stiffness"),
        ({"trap": "1 pN"}, "trap stiffness.*wrong dimension"),
        ({"trap": "1 pN/furlongz"}, "unknown unit"),
        ({"trap": "1 nm**9**9**9"}, "cannot read"),
        ({"trap": [1]}, "cannot read"),
        ({"persistence": "3 s"}, "persistence length.*wrong dimension"),
        ({"temperature": "3 nm"}, "temperature.*wrong dimension"),
        ({"epsilon": -1}, "epsilon"),
        ({"grid": 12}, "multiple of 8"),
        ({"force": 1}, "Keep one"),
        ({"arrangement": "stagered"}, "Did you mean 'staggered'"),
        ({"filamnets": 3}, "Did you mean 'filaments'"),
    ],
)
def test_bad_values_name_their_field(change, message):
    with pytest.raises(ab.InputError, match=message):
        model_from_dict(GOOD | change)


def test_model_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        model_from_dict(GOOD).density = 3


def test_laboratory_units():
    monomers = ab.Monomers("0.3 µM", "11.6 /uM/s")
    model = ab.Model(8, monomers, ab.Trap("0.008 pN/nm"), persistence_length="14.5 um")
    assert model.stiffness == pytest.approx(0.008 * 2.7**2 / 4.14)
    assert model.persistence_length == pytest.approx(14500 / 2.7)
    assert model.density == pytest.approx(0.3 * 11.6 / 1.4)
    units = ab.Units(temperature="37 degC", monomer_size="0.6 nm", off_rate="2 s^-1")
    other = ab.Model(1, monomers, ab.ConstantForce(pint.UnitRegistry().Quantity(1, "pN")), units=units)
    assert other.force == pytest.approx(0.6 / (0.01380649 * 310.15))
    assert other.density == pytest.approx(0.3 * 11.6 / 2)


@given(st.integers(1, 200), st.integers(1, 300), st.floats(0.1, 9), st.sampled_from([50.0, math.inf]))
def test_seeds_sit_on_the_grid_and_models_round_trip(count, least, density, persistence):
    model = ab.Model(count, density, ab.Trap(0.3), persistence_length=persistence)
    grid = grid_at_least(model, least)
    assert seed_offsets(model, grid) / grid == pytest.approx([(n + 0.5) / count - 0.5 for n in range(count)])
    assert model_from_dict(model_to_dict(model)) == model


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (68.8372, 0.0216, "68.837 ± 0.022"),
        (1.4208e15, 3.8e12, "(1.4208 ± 0.0038)e15"),
        (2.0, None, "2"),
        (47.607477312, 5e-8, "47.60747731 ± 5e-08"),
        (0.0, 11.0, "0 ± 10"),
    ],
)
def test_numbers_show_the_digits_their_error_supports(value, error, text):
    assert with_error(value, error) == text


MEASURED = {
    "filaments": 2,
    "concentration": "0.3 uM",
    "on_rate": "10 /uM/s",
    "trap": "0.1 pN/nm",
    "persistence": "9 um",
    "hydrolysis": "actin",
    "change": ["3 s: concentration=0.6 uM", "9: force=2 pN"],
}


@pytest.mark.parametrize(
    "flag", [{"temperature": 280}, {"monomer_size": 5.4}, {"off_rate": 0.7}, {"on_rate": "20 /uM/s"}]
)
def test_a_new_key_converts_all_that_was_measured_anew(flag):
    quantity = pint.UnitRegistry().Quantity
    built = ab.Model(
        1,
        ab.Monomers(quantity(300, "nM"), "10 /uM/s"),
        ab.Trap(quantity(0.1, "pN/nm")),
        persistence_length="9 um",
        hydrolysis="actin",
        changes=[ab.Change(quantity(3, "s"), concentration="0.6 uM"), ab.Change(9, force="2 pN")],
    )
    wanted = model_from_dict(MEASURED | flag)
    assert with_keys(model_from_dict(MEASURED), flag) == wanted != model_from_dict(MEASURED)
    found = with_keys(built.replace(filaments=2), flag)
    assert found.density == pytest.approx(wanted.density)
    assert found.replace(density=2) == wanted.replace(density=2)


def test_what_was_replaced_is_not_converted_again():
    model = model_from_dict(MEASURED).replace(load=ab.Trap(0.3), density=4)
    other = with_keys(model, {"temperature": 280, "off_rate": 0.7})
    assert (other.stiffness, other.density) == (0.3, 4)
    assert other.changes[0].density == pytest.approx(0.6 * 10 / 0.7)


def test_new_units_keep_the_reduced_values_and_say_so(recwarn):
    warm = ab.Units(temperature=310)
    model_from_dict(GOOD).replace(units=warm)
    model = ab.Model(1, 2.5, ab.Trap("0.1 pN/nm"))
    assert model.replace(units=warm, load=ab.Trap("0.1 pN/nm")).stiffness < model.stiffness
    assert not recwarn
    with pytest.warns(UserWarning, match="keeps the reduced values of trap"):
        assert model.replace(units=warm).stiffness == model.stiffness


def test_an_adjustment_reaches_every_stage():
    steps = ["5: force=4", "6: trap=0.2", "7: density=0", "8: rest_length=0", "9: force=0"]
    model = model_from_dict({"filaments": 1, "density": 2, "force": 0, "change": steps})
    assert values_of(adjusted(model, "force", lambda force: 2 * force), "force") == [0, 8, 0]
    assert values_of(adjusted(model, "density", lambda density: 2 * density), "density") == [4, 0]
    assert values_of(adjusted(model, "rest_length", lambda rest: rest + 3), "rest_length") == [3, 3]


def test_a_temperature_in_celsius_without_its_unit_gets_one_warning(cli):
    line = "simulate --filaments 1 --density 2.5 --trap 0.1 --time 1 --temperature"
    status, _, errors = cli(f"{line} 25")
    assert status == 0
    assert errors.count("Warning: The temperature is taken as 25 K") == 1
    assert "'25 degC'" in errors
    assert cli(f"{line} '25 degC'")[2] == cli(f"{line} 310")[2] == ""
