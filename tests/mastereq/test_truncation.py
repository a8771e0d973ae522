"""States are added where the probability is, which is not always where equilibrium has it."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from mastereq.states.truncation import Extent, Truncation, surrounded
from validation.calibration.box import Box, Frame, wall_velocity

RIGID = {"persistence_length": math.inf}


def one(load, density=2.5, **options):
    return ab.Model(1, density, load, **options)


class Queue(NamedTuple):
    """The mean length of an M/M/1 queue that has only the states of `extent`."""

    extent: Extent
    values: np.ndarray
    allowed: np.ndarray
    leak: np.ndarray

    @classmethod
    def solver(cls, load):
        def solve(extent, grid):
            waiting = extent.sizes[:, 0] - 2
            chance = load**waiting / (load**waiting).sum()
            leak = np.where(waiting == waiting.max(), chance * load * (waiting + 1), 0)
            return cls(extent, np.array([chance @ waiting]), np.array([1e-6]), leak[None])

        return solve


@given(st.floats(0.05, 0.99))
def test_a_queue_is_solved_from_a_guess_of_two_states(load):
    guess = Extent(np.array([[2], [3]]), np.zeros(2))
    found = Truncation(Queue.solver(load), surrounded, 1).enlarged(guess, 1).found
    assert abs(found.value[0] - load / (1 - load)) <= found.error[0] + 1e-12 <= 1.1e-6


def test_states_that_do_not_grow_are_not_taken_for_convergence():
    guess = Extent(np.array([[2], [3]]), np.zeros(2))
    with pytest.raises(ab.ConvergenceError, match="did not settle"):
        Truncation(Queue.solver(0.5), lambda extent, *_: extent, 1).enlarged(guess, 1)


@given(st.integers(1, 3), st.integers(1, 4))
def test_layers_are_balls_in_the_lattice_of_sizes(count, layers):
    found = surrounded(Extent(np.full((1, count), 4), np.zeros(1)), np.array([0]), layers)
    box = np.indices([9] * count).reshape(count, -1).T
    expected = box[(abs(box - 4).sum(axis=1) <= layers) & (box.min(axis=1) >= 2)]
    assert found.sizes.tolist() == expected.tolist()
    assert (found.floor == -layers).all()


@pytest.mark.parametrize("force", [9, 20, 60])
def test_two_rigid_filaments_far_above_stall(force):
    share = (1 + 2.5 * math.exp(-force)) / 3.5
    speed = (2.5 * (math.exp(-force) + share + (1 - share) * math.exp(-force / 2)) - 2) / 2
    found = ab.velocity(ab.Model(2, 2.5, ab.ConstantForce(force), **RIGID), stall=False)
    assert abs(found.velocity - speed) < found.velocity_error < 2e-6


@pytest.mark.parametrize(
    ("model", "length", "frame"),
    [
        (ab.Model(3, 2, ab.ConstantForce(14), grid=3, **RIGID), None, Frame(30, 0, 4)),
        (ab.Model(4, 2.5, ab.ConstantForce(30), grid=8, **RIGID), None, Frame(12, 0, 2)),
        (ab.Model(2, 2.5, ab.ConstantForce(20), grid=8), 20, Frame(30, 20, 4)),
        (ab.Model(2, 0.3, ab.ConstantForce(3), epsilon=2, grid=4, **RIGID), None, Frame(90, 0, 40)),
    ],
)
def test_velocities_far_above_stall_against_the_whole_box(model, length, frame):
    found = ab.velocity(model, length=length, stall=False)
    assert abs(found.velocity - wall_velocity(model, length, frame)) < found.velocity_error + 1e-7 < 2e-5


def test_a_wall_that_falls_behind_moves_at_its_own_drift():
    model = ab.Model(1, 0.5, ab.ConstantForce(0.2), epsilon=1, grid=8, **RIGID)
    found = ab.velocity(model, forces=[0.2, 0.55])
    assert found.velocity[0] == -0.2
    assert -0.55 < found.velocity[1] < -0.5
    assert any("the wall and the tips part" in note for note in found.notes)
    run = ab.simulate(model, [100, 200], initial_sizes=[400], replicas=128, seed=1)
    speed = run.length.diff("time") / 100
    assert abs(speed.mean() + 0.2) < 4 * speed.std() / math.sqrt(128) < 0.1


@pytest.mark.parametrize(
    "model",
    [
        one(ab.Trap(20), epsilon=0.0469, grid=8, **RIGID),
        one(ab.Trap(21), 18, epsilon=0.3, grid=256, **RIGID),
        one(ab.Trap(0.5), 0.05, grid=8, **RIGID),
        one(ab.Trap(2, -3), epsilon=30, grid=8, **RIGID),
        ab.Model(2, 8, ab.Trap(15, -4), epsilon=1e-4, grid=4, arrangement="unstaggered", **RIGID),
        ab.Model(2, 5, ab.Trap(30, 8), grid=8, **RIGID),
    ],
    ids=str,
)
def test_the_modes_of_rare_states_against_the_whole_box(model):
    found = ab.spectrum(model)
    box = Box(model, 18 if model.density > 1 else 40, 42 if model.density < 1 else 20)
    rates = box.modes(3, np.zeros(len(box.row), bool))[0]
    assert (abs(found.rates - rates) < found.rates_error + 1e-7).all()
    assert found.tau_error < 1e-3 * found.tau
    # The states that equilibrium weighs most would not have shown them.
    likely = np.linalg.eigvals(-ab.generator(model, cut=3).matrix.toarray()).real
    assert len(likely) < 4 or abs(np.sort(likely)[3] - rates[2]) > 10 * found.rates_error[2]


@pytest.mark.parametrize("options", [{"grid": 8, **RIGID}, {}])
def test_a_filament_that_sits_on_its_seed_relaxes_at_the_off_rate(options):
    found = ab.spectrum(one(ab.Trap(20), epsilon=0.0469, **options))
    assert found.rates[0] == pytest.approx(0.9996, abs=1e-4 if options else 5e-4)
    assert "Rare states hold modes 1, 2, 3" in found.notes[0]


def test_a_mode_that_reaches_buckled_filaments_says_so_and_has_an_error_for_it():
    model = one(ab.Trap(0.035), 0.55, persistence_length=72)
    found, deeper = ab.spectrum(model, modes=1), ab.spectrum(model, modes=1, tolerance=1e-7)
    assert 0.01 * found.tau < deeper.tau - found.tau < found.tau_error
    assert "where the well is taken to end" in found.notes[0]


@pytest.mark.parametrize(("count", "stiffness", "tau"), [(2, 0.2, 13.104), (3, 0.3, 14.85)])
def test_short_filaments_behind_an_explicit_wall_reach_the_tolerance(count, stiffness, tau):
    found = ab.spectrum(ab.Model(count, 2.5, ab.Trap(stiffness), epsilon=0.0469))
    assert abs(found.tau - tau) < found.tau_error + 3e-4 * tau
    assert found.tau_error < 1e-3 * tau and not found.notes


def test_rates_beyond_double_precision_are_refused_for_that():
    model = ab.Model(2, 2.5, ab.Trap(0.3), capping_rate=1e6, uncapping_rate=1e-6, **RIGID)
    with pytest.raises(ab.InputError, match="rounding hides the slowest"):
        ab.spectrum(model)


@pytest.mark.long
@pytest.mark.parametrize(("start", "time"), [(100, 29.697), (112, 0.478314)])
def test_an_explicit_wall_that_starts_beyond_the_well(start, time):
    found = ab.escape(one(ab.Trap(0.02), epsilon=0.0469, grid=4), start=start)
    assert found.mean_time == pytest.approx(time, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (one(ab.Trap(0.13), persistence_length=300, epsilon=10, grid=4), 5),
        (one(ab.Trap(0.13), persistence_length=300, epsilon=0.05, grid=4), 30),
        (one(ab.Trap(4.2), 0.87, persistence_length=478, epsilon=4.3, grid=8), 12),
    ],
)
def test_escapes_behind_an_explicit_wall_against_the_whole_box(model, start):
    found = ab.escape(model, start=start)
    assert found.mean_time == pytest.approx(Box(model, 90, 75).escape_time(start), rel=1e-6)


def test_a_transient_from_under_a_strong_load():
    found = ab.transient(one(ab.Trap(1), epsilon=0.0469, grid=4, **RIGID), [5, 10], start=30)
    assert (abs(found.mean_length - [24.34231, 19.35196]) < found.mean_length_error).all()


def test_growth_far_past_the_escape_size_leaves_the_steps_stable():
    model = one(ab.Trap(0.16, 7.9), 20.8, persistence_length=92, epsilon=2.1, grid=4)
    found = ab.transient(model, [0.2], start=3, amplitude=False)
    box = Box(model, 24, 20)
    assert (
        abs(found.mean_length[0] - box.mean_and_spread(box.evolved(3, 0.2))[0]) < found.mean_length_error[0]
    )


def test_a_bundle_that_escapes_at_once_is_refused_for_that():
    with pytest.raises(ab.ConvergenceError, match="escape"):
        ab.transient(one(ab.Trap(25), 4, persistence_length=32), [1], start=20)


def test_soaring_off_rates_count_against_the_time_limit():
    with pytest.raises(ab.InputError, match="come off at rates"):
        ab.transient(ab.Model(2, 2.5, ab.Trap(20), load_split=0), [1], time_limit=0.002)


def test_an_unlikely_size_at_the_start_can_be_the_way_into_the_well():
    model = ab.Model(1, 13.7, ab.Trap(2.3, -1.8), persistence_length=282, epsilon=0.078, grid=4)
    found = ab.escape(model, start=14)
    assert abs(found.mean_time - Box(model, 64, 40).escape_time(14)) < found.mean_time_error
