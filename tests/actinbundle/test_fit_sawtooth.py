"""`fit` with catastrophes. All traces here are synthetic; `make calibrate` measures the coverage."""

import math

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.fitting.records.sawtooth import summaries
from theory.model.keys import model_to_dict

MODEL = ab.Model(
    3,
    6,
    ab.Trap(0.02),
    persistence_length=math.inf,
    catastrophe_time=40,
    stalled_catastrophe_time=6,
    shrink_rate=40,
)
TIME = np.arange(0, 1500, 2.0)


def trace(model=MODEL, seed=1):
    length = ab.simulate(model, TIME, replicas=1, seed=seed).length.values[0]
    return ab.Trace(TIME, length + 2 * np.random.default_rng(seed).standard_normal(len(TIME)))


def fit(traces, infer="filaments", **options):
    known = {key: value for key, value in model_to_dict(MODEL).items() if key != infer}
    return ab.fit(traces, infer=infer, **known | options)


def test_the_summaries_of_a_regular_sawtooth_are_its_levels_its_speed_and_its_collapses():
    teeth = np.tile(np.arange(60.0), 10)
    low, middle, high, move, *_, collapses = summaries(teeth[None], peak=54)[0]
    assert [low, middle, high] == pytest.approx([15, 30, 54], abs=2)
    assert math.expm1(move) == pytest.approx((190 * 3 + 9 * 57) / 199)
    assert collapses**2 - 1 == pytest.approx(9)


@pytest.mark.parametrize("count", [1, 5])
def test_microtubules_are_counted_and_the_fit_is_stored_and_drawn(count, tmp_path):
    found = fit(trace(MODEL.replace(filaments=count)))
    low, high = found.filaments_interval
    assert found.consistent and low <= count <= high < 2 * max(low, 1)
    ab.save(found, tmp_path / "fit.nc")
    stored = ab.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(stored.count_probability, found.count_probability)
    assert len(ab.plot(stored).axes) == 3


@pytest.mark.long
def test_two_traces_give_the_stalled_catastrophe_time():
    found = fit([trace(seed=1), trace(seed=2)], "stalled_catastrophe_time")
    low, high = found.stalled_catastrophe_time_interval
    assert abs(math.log(found.stalled_catastrophe_time / 6)) < math.log(high / low) < 1
    assert found.traces_agree


def test_a_bundle_that_never_collapses_is_a_misfit():
    steady = ab.Model(1, 6, ab.Trap(0.02), persistence_length=math.inf)
    found = fit(trace(steady))
    assert not found.consistent and "does not describe this record" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infer": "density"}, "fit-dynamics"),
        ({"flip": True}, "--flip"),
        ({"method": "curve"}, "catastrophe"),
    ],
)
def test_what_a_sawtooth_cannot_give_is_refused(options, message):
    with pytest.raises(ab.InputError, match=message):
        fit(trace(), **options)
