import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

import actinbundle as ab


def test_one_rigid_filament_against_a_dense_birth_death_chain():
    # With a continuous wall, size j grows at ρ × P(L > j | L > j − 1).
    kappa, sizes = 0.05, np.arange(2, 70)
    tail = ndtr(-(sizes - 1) * math.sqrt(kappa))
    growth = 2.5 * tail[1:] / tail[:-1]
    matrix = np.diag(growth, 1) + np.diag(np.ones(len(growth)), -1)
    matrix -= np.diag(matrix.sum(axis=1))
    start = np.where(sizes <= 6, 2.5**sizes, 0)
    length = np.exp(-kappa * (sizes - 1) ** 2 / 2) / math.sqrt(2 * math.pi * kappa) / tail
    times = [0, 0.3, 7, 40]
    found = ab.transient(ab.Model(1, 2.5, ab.Trap(kappa), persistence_length=math.inf), times, tolerance=1e-7)
    expected = [start @ expm(matrix * time) @ length / start.sum() for time in times]
    assert (abs(found.mean_length - expected) < 1.1 * found.mean_length_error).all()
    assert found.probability @ found.length == pytest.approx(found.mean_length, abs=1e-4)
    assert 0 <= found.lost <= 1e-7


@pytest.mark.parametrize(
    "model", [ab.Model(2, 2.5, ab.Trap(0.1), grid=16), ab.Model(1, 2.5, ab.Trap(0.05), epsilon=0.2, grid=4)]
)
def test_late_times_follow_the_slowest_mode(model):
    modes = ab.spectrum(model)
    found = ab.transient(model, [0, 5 * modes.tau], tolerance=1e-7)
    assert modes.mean_length - found.mean_length[1] == pytest.approx(found.amplitude * math.exp(-5), rel=0.02)
    assert found.length_std[1] == pytest.approx(modes.length_std, rel=0.005)
    assert ab.transient(model, [1]).amplitude == pytest.approx(found.amplitude, rel=0.01)


@pytest.mark.parametrize("epsilon", [0, 0.2])
def test_zero_duration(epsilon):
    found = ab.transient(ab.Model(1, 0.5, ab.Trap(1), epsilon=epsilon), [0], amplitude=False)
    assert found.probability.sum() == pytest.approx(1, abs=1e-4)
    assert (found.mean_length[0] == pytest.approx(5)) == bool(epsilon)


def test_escapes_are_lost_probability_and_raise():
    with pytest.raises(ab.ConvergenceError, match="escape"):
        ab.transient(ab.Model(1, 2.5, ab.Trap(0.05), persistence_length=100), [200])


def test_refusals():
    with pytest.raises(ab.InputError, match="simulate"):
        ab.transient(ab.Model(3, 2.5, ab.Trap(0.1), epsilon=0.1), [1])
    with pytest.raises(ab.InputError, match="hours"):
        ab.transient(ab.Model(1, 2.5, ab.Trap(0.1)), [1e12])


def test_a_pinned_bundle_has_no_amplitude():
    found = ab.transient(ab.Model(1, 1.0, ab.Trap(1e4), persistence_length=math.inf), [0, 1])
    assert found.amplitude is None
    assert "no slow mode" in found.notes[0]


def test_the_grid_is_refined_to_the_tolerance_or_a_note_says_that_it_was_not():
    model, times = ab.Model(2, 2.5, ab.Trap(0.4)), [2, 10]
    found = ab.transient(model, times)
    truth = ab.transient(model.replace(grid=2048), times, tolerance=1e-6).mean_length
    assert found.grid > 64 and not found.notes
    assert (abs(found.mean_length - truth) < found.mean_length_error).all()
    assert found.mean_length_error.max() < 1e-3 * truth.max()
    explicit = ab.transient(ab.Model(1, 2.5, ab.Trap(0.3), epsilon=0.5), [3], amplitude=False)
    assert "only, not 0.1%" in explicit.notes[-1]


def test_the_stated_error_does_not_depend_on_the_other_output_times():
    model = ab.Model(2, 2.5, ab.Trap(0.05))
    one, many = (ab.transient(model, times, amplitude=False) for times in ([60], range(61)))
    assert one.mean_length_error[-1] == pytest.approx(many.mean_length_error[-1], rel=0.1)
