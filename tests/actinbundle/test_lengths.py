"""The three lengths, against their criteria worked out another way."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import actinbundle as ab
from actinbundle.solvers.lengths.escaped import escaped_length
from actinbundle.solvers.lengths.flexible import flexible_length
from actinbundle.solvers.lengths.reading import Curve
from theory import formulas
from theory.core.budget import Budget, Stated, scatter

SINGLE = ab.Model(1, 3, ab.Trap(0.05), persistence_length=600)
LIMITS = {"memory_limit": 4, "time_limit": 1}


@pytest.fixture(scope="module")
def single():
    return ab.lengths(SINGLE, lifetime=1e5, seed=1)


def crossing(function, level, noise, guess, random):
    def measure(length, error):
        return Stated(
            function(length) + noise * error * random.normal(), Budget(scatter("noise", noise * error))
        )

    curve = Curve(measure, level, is_rising=True)
    assert curve.bracket(guess, 1.3, (2, 2000), 0.1 * level)
    return curve.crossing(0.1, 0.005, (2, 2000))


@given(st.floats(0.5, 5), st.floats(2.02, 500), st.floats(3, 1000))
def test_an_exact_curve_is_read_within_its_error(power, root, guess):
    found = crossing(lambda length: (length / root) ** power, 1, 0, guess, np.random.default_rng(1))
    assert abs(found.value - root) <= found.error + 1e-12 * root < 0.005 * root


def test_the_error_of_a_noisy_curve_covers_its_crossing():
    random = np.random.default_rng(1)
    found = [crossing(lambda length: (length / 30) ** 3, 1, 1, 20, random) for _ in range(400)]
    misses = np.array([(each.value - 30) / each.error for each in found])
    assert abs(misses.mean()) < 0.2
    assert 0.75 < misses.std() < 1.1


def test_one_filament_has_no_flexible_length(single):
    assert single.measured_flexible_length is None
    assert single.flexible_length == formulas.flexible_length(SINGLE)
    assert "left out. One filament" in single.notes[0]


def test_the_onset_is_where_the_exact_lifetime_meets_the_criterion(single):
    def excess(length):
        return math.log(ab.escape(SINGLE.replace(load=ab.Trap(math.log(3) / length))).mean_time / 1e5)

    assert abs(single.measured_escape_onset_length - brentq(excess, 10, 25, xtol=1e-4)) < (
        single.measured_escape_onset_length_error
    )


def test_the_flexible_length_is_where_the_exact_velocity_meets_the_criterion():
    model = ab.Model(3, 4, ab.ConstantForce(0.7 * 3 * math.log(4)), persistence_length=900)
    rigid = ab.velocity(model.replace(persistence_length=math.inf), stall=False).velocity
    root = brentq(
        lambda at: ab.velocity(model, length=at, stall=False).velocity / rigid - 1.05, 5, 25, xtol=1e-4
    )
    found = flexible_length(model, 0.7, 0.05, 0.005, iter(range(99)), LIMITS)
    assert not found.is_sampled
    assert abs(found.length.value - root) < found.length.error + 1e-4


def endless_mean(model):
    """⟨L⟩ behind endless filaments, by quadrature."""
    length = formulas.escaped_length(model) * np.linspace(0.2, 8, 20_000)
    energy = ab.force_law(model).energy(1e9, length[:, None] - model.seeds).sum(axis=1)
    energy += model.force * length + model.stiffness * (length - model.rest_length) ** 2 / 2
    return np.average(length, weights=np.exp(energy.min() - energy))


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(5, 2.5, ab.Trap(2)),  # these would never escape by themselves
        ab.Model(2, 1.3, ab.Trap(0.05, 15), persistence_length=100, force_law="elastica"),
        ab.Model(3, 2.5, ab.ConstantForce(1), persistence_length=200, arrangement="unstaggered"),
        pytest.param(
            ab.Model(2, 2.5, ab.Trap(0.5), persistence_length=300, epsilon=2), marks=pytest.mark.long
        ),
    ],
)
def test_the_escaped_length_is_the_mean_behind_endless_filaments(model):
    found = escaped_length(model, 0.005, iter(range(99)), LIMITS).length
    assert abs(found.value - endless_mean(model)) < 3.5 * found.error < 0.02 * found.value
    floppier = model.replace(persistence_length=0.93 * model.persistence_length)
    assert abs(found.value - endless_mean(floppier)) > 3.5 * found.error


def test_a_length_that_does_not_exist_is_left_out_with_its_reason():
    capped = ab.lengths(
        ab.Model(2, 2.5, ab.Trap(0.1), persistence_length=300, force_law="weak"), load_share=0.7, gain=5
    )
    assert capped.measured_flexible_length is capped.measured_escaped_length is capped.seed is None
    assert "past which filaments escape" in capped.notes[0]
    assert all("nothing escapes" in note for note in capped.notes[1:])
    assert [axes.get_title().endswith("left out") for axes in capped.plot().axes] == [True] * 3


def test_it_is_saved_tabulated_and_drawn(single, tmp_path):
    ab.save(single, tmp_path / "lengths.nc")
    figure = ab.plot(tmp_path / "lengths.nc", lab=True)
    assert len(figure.axes) == 3
    assert ab.to_dataframe(single)["escaped_length [d]"].item() == single.escaped_length


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--density 2 --persistence inf", "finite --persistence"),
        ("--density 0.5", "density above 1"),
        ("--density 2 --load-share 1.5", "load share"),
        ("--density 2 --lifetime '3 nm'", "lifetime"),
    ],
)
def test_bad_requests_are_refused(cli, flags, message):
    status, _, error = cli(f"lengths --filaments 2 --trap 0.1 {flags}")
    assert status == 2
    assert message in error


def test_a_scaling_law_is_one_command(cli, tmp_path):
    status, found, _ = cli(
        "sweep lengths --filaments 1 --density 3 --trap 0.05 --vary persistence=300,1200 --seed 1 --workers "
        f"1 --set lifetime=1e5 --json --plot {tmp_path / 'law.png'}"
    )
    short, long = found["measured_escaped_length"]
    assert status == 0
    assert math.log(long / short, 4) == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.long
def test_sixteen_filaments_have_the_reference_lengths():
    found = ab.lengths(ab.Model(16, 2, ab.Trap(0.03), persistence_length=2000), seed=2)
    for name, value, error in (
        ("flexible_length", 28.2, 0.2),
        ("escape_onset_length", 39.3, 0.1),
        ("escaped_length", 94.8, 0.1),
    ):
        stated = getattr(found, f"measured_{name}_error")
        assert abs(getattr(found, f"measured_{name}") - value) < 3.5 * math.hypot(stated, error)
        assert stated < 0.005 * value
