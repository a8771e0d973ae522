"""Fits of clamps, changes, several unknowns and tables of velocities. All the data are synthetic."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import actinbundle as ab
from actinbundle.traces.velocities import Choices, read_velocities

CLAMP = {"force": 2.0, "persistence": math.inf}
TIME = np.linspace(0, 200, 200)
NO_CHOICES = Choices(*[None] * len(Choices._fields))
LONG = pytest.mark.long


def clamped(count=5, seed=1):
    model = ab.Model(count, 2.5, ab.ConstantForce(2), persistence_length=math.inf)
    length = ab.simulate(model, TIME, replicas=1, seed=seed, initial_sizes=[2] * count).length.values[0]
    return ab.Trace(TIME, length + np.random.default_rng(seed).normal(0, 2, len(TIME)))


def holds(found, name, truth):
    low, high = getattr(found, f"{name}_interval")
    return low <= truth <= high


@LONG
def test_a_clamp_gives_the_count_and_a_stated_error_widens_it():
    found = ab.fit(clamped(), density=2.5, **CLAMP)
    assert found.method == "model" and found.consistent and holds(found, "filaments", 5)
    assert "the force (10% moves it" in found.notes[-1]
    blurred = ab.fit(clamped(), density=2.5, force_error="20%", **CLAMP)
    assert np.ptp(blurred.filaments_interval) > 1.5 * np.ptp(found.filaments_interval)
    assert "the force (" not in blurred.notes[-1]
    moved = ab.fit(ab.Trace(TIME, clamped().value + 500), density=2.5, zero="start", **CLAMP)
    assert holds(moved, "filaments", 5) and abs(moved.length - moved.fitted).max() < 40


@LONG
def test_what_one_speed_cannot_tell_apart_is_said_first(tmp_path):
    found = ab.fit(clamped(), infer="filaments,density", **CLAMP)
    assert "can hardly tell the count from the density" in found.notes[0]
    assert found.filaments_interval[1] > 2 * found.filaments_interval[0]
    ab.save(found, tmp_path / "fit.nc")
    assert ab.plot(tmp_path / "fit.nc").axes[-1].get_xlabel().startswith("filaments")


@LONG
def test_a_clamp_may_be_filtered_and_may_wait_before_it_grows():
    own = clamped(4).value
    waiting = np.append(np.random.default_rng(2).normal(1.5, 2, 60), own)
    smoothed = lfilter([0.15, 0.15], [1, -0.7], waiting)
    trace = ab.Trace(TIME[1] * np.arange(len(smoothed)), smoothed)
    found = ab.fit(trace, density=2.5, filter=-TIME[1] / math.log(0.7), **CLAMP)
    assert found.consistent and holds(found, "filaments", 4)
    assert not holds(ab.fit(trace, density=2.5, begin=0, **CLAMP), "filaments", 4)


def test_without_a_load_the_density_is_measured_and_the_count_is_open():
    model = ab.Model(1, 3, ab.ConstantForce(0))
    trace = ab.Trace(TIME, ab.simulate(model, TIME, replicas=1, seed=1).length.values[0])
    assert holds(ab.fit(trace, filaments=1, force=0), "density", 3)
    found = ab.fit(trace, infer="persistence", filaments=1, density=3, force=0)
    assert found.persistence_interval.tolist() == [0, math.inf] and "no limit" in found.notes[0]


@LONG
def test_a_stated_error_is_searched_where_the_data_say_something_of_its_key():
    """The time of an escape depends on the persistence length, and not in a straight line."""
    time = np.arange(0, 150, 0.25)
    truth = ab.Model(6, 2.5, ab.Trap(0.05), persistence_length=300)
    length = ab.simulate(truth, time, replicas=1, seed=1, initial_sizes=[2] * 6).length.values[0]
    trace = ab.Trace(time, length + np.random.default_rng(1).normal(0, 1, len(time)))
    stated = {"trap": 0.05, "density": 2.5, "persistence": 400}
    assert not holds(ab.fit(trace, **stated), "filaments", 6)
    found = ab.fit(trace, persistence_error="20%", **stated)
    assert holds(found, "filaments", 6) and found.consistent and found.model.persistence_length == 400


@LONG
def test_clamped_traces_that_disagree_and_a_wrong_model_are_flagged():
    mixed = ab.fit([clamped(3), clamped(12, seed=2)], density=2.5, **CLAMP)
    assert mixed.traces_agree is False and mixed.trace_filaments[0] < mixed.trace_filaments[1]
    jumping = ab.Trace(TIME, clamped().value + 40 * (TIME > 100))
    assert "does not describe" in ab.fit(jumping, density=2.5, **CLAMP).notes[0]


@LONG
def test_the_synthetic_washout_gives_both_rates(cli, root):
    files = f"{root}/examples/synthetic_washout.csv {root}/examples/washout.toml"
    status, found, _ = cli(f'fit {files} --begin "300 s" --infer release_rate,adp_off_rate --json')
    assert status == 0 and found["consistent"]
    for name, truth in (("release_rate", 0.005 / 1.4), ("adp_off_rate", 6.1 / 1.4)):
        assert abs(found[name] - truth) < np.ptp(found[f"{name}_interval"]) < 0.5 * truth


@LONG
def test_a_table_without_errors_gives_the_density_and_the_load_split():
    force = np.linspace(0, 1.2, 12)
    speed = 3 * np.exp(-0.4 * force) - np.exp(0.6 * force) + np.random.default_rng(1).normal(0, 0.02, 12)
    table = pd.DataFrame({"Load (reduced)": force, "Speed (reduced)": speed})
    found = ab.fit_velocity(table, infer=["density", "load_split"], filaments=1, persistence="inf")
    assert found.goodness is None
    for name, truth in (("density", 3), ("load_split", 0.4)):
        assert abs(getattr(found, name) - truth) < np.ptp(getattr(found, f"{name}_interval")) < 0.5
    spread = found.to_dataset()
    assert ab.plot(spread).axes[-1].get_yscale() == "linear"
    spread["draws"] = spread.draws.copy(data=np.geomspace([1, 1e-5], [2, 1], len(spread.draws)))
    panel = ab.plot(spread).axes[-1]
    assert (panel.get_xscale(), panel.get_yscale()) == ("linear", "log")
    labels = found.plot().axes[0].get_legend_handles_labels()[1]
    assert {"the table", "perfect load sharing"} <= set(labels)


def read(text, **choices):
    return read_velocities(io.StringIO(text), NO_CHOICES._replace(**choices), ab.Units())


def test_a_table_is_read_in_its_own_units():
    found = read(
        "Speed (um/min);Force error (pN);F (pN);SEM\n0,2268;9;3,0666667;0,02268\n;9;2;1\n0,4536;9;0;0,02268\n"
    )
    assert np.array(found[:3]) == pytest.approx(np.array([[0, 2], [2, 1], [0.1, 0.1]]))
    assert "1 incomplete row." in found.notes[0]
    named = read(
        "a,b\n1,2\n2,1\n",
        force_column=2,
        velocity_column="a",
        force_unit="reduced",
        velocity_unit="3.78 nm/s",
    )
    assert named.velocity == pytest.approx([2, 1]) and named.error is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Force (pN),Velocity\n1,2\n2,1\n", "--velocity-unit"),
        ("Force (pN),Velocity (nm)\n1,2\n2,1\n", "wrong dimension"),
        ("Force (pN),b\n1,2\n2,1\n", "--velocity-column"),
        ("Force (pN),v1 (nm/s),Speed a (nm/s),Speed b (nm/s)\n1,2,2,2\n2,1,1,1\n", "several columns"),
        ("Force (pN),v (nm/s)\n-1,2\n2,1\n", "negative"),
        ("Force (pN),v (nm/s),error\n1,2,0\n2,1,1\n", "not above 0"),
    ],
)
def test_bad_tables(text, words):
    with pytest.raises(ab.InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"infer": "filaments,density,load_split,persistence"}, "one to 3"),
        ({"infer": "filament"}, "Did you mean"),
        ({"infer": "release_rate", "filaments": 2}, "--hydrolysis actin"),
        ({"infer": "rest_length", "filaments": 2}, "Only a trap"),
        ({"method": "curve"}, "needs a trap"),
        ({"trap_error": "10%"}, "--force-error"),
        ({"rest_length_error": 3}, "Leave out --rest-length-error"),
        ({"filter": 50}, "times the whole trace"),
        ({"epsilon": 2}, "fast wall"),
        ({"force_error": "40%"}, "up to 30%"),
        ({"change": ["900: force=1"]}, "after the run"),
        ({"begin": -1}, "begin"),
    ],
)
def test_bad_requests(options, words):
    with pytest.raises(ab.InputError, match=words):
        ab.fit(clamped(), density=2.5, **CLAMP, **options)
