import math

import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import logsumexp

import actinbundle as ab
from mastereq.escape import passage
from mastereq.escape.absorbing import banded_solver
from theory.core.refinement import refine
from theory.filament import weights


def birth_death_time(model, grid):
    """The mean escape time of one filament from L(0) = 5, by elimination in 150 digits."""
    sizes, length = np.arange(2, 191)[:, None], np.arange(1, 170 * grid) / grid
    log_weight = weights.log_alpha(model, sizes, length) - model.stiffness * length**2 / 2
    total, past = logsumexp(log_weight, axis=1), sizes > weights.escape_size(length)
    onward, away = (
        logsumexp(np.where(mask, log_weight, -1e9), axis=1)[1:] - total[:-1] for mask in (~past, past)
    )
    with mpmath.workdps(150):
        # T_i = a_i + b_i T_{i+1}
        a, b = [mpmath.mpf(0)], [mpmath.mpf(0)]
        for i, (up, out) in enumerate(zip(onward, away, strict=True)):
            up, out, down = model.density * mpmath.exp(up), model.density * mpmath.exp(out), int(i > 0)
            pivot = up + out + down * (1 - b[-1])
            a.append((1 + down * a[-1]) / pivot)
            b.append(up / pivot)
        times = [mpmath.mpf(0)]
        for first, second in zip(a[:0:-1], b[:0:-1], strict=True):
            times.insert(0, first + second * times[0])
    start = weights.size_distribution(model, np.array([5.0]))[1][0]
    return start @ np.array(times[: len(start)], dtype=float)


@pytest.mark.parametrize(("stiffness", "least"), [(0.015, 1e5), (0.03, 1e15), (0.1, 1e45)])
def test_tiny_rates_against_high_precision_arithmetic(stiffness, least):
    model = ab.Model(1, 2.5, ab.Trap(stiffness), grid=16)
    found = ab.escape(model)
    assert found.method == "exact"
    assert found.mean_time > least
    assert found.mean_time == pytest.approx(birth_death_time(model, 16), rel=1e-6)
    assert found.rate * found.mean_time == pytest.approx(1, rel=1e-3)
    assert np.trapezoid(found.survival, found.time) == pytest.approx(found.mean_time, rel=3e-3)
    assert abs(found.log10_lifetime - math.log10(found.mean_time)) < found.log10_lifetime_error


def test_elimination_keeps_what_subtraction_loses():
    count, up = 60, 0.1
    rates = sp.diags_array([np.full(count - 1, up), np.ones(count - 1)], offsets=[1, -1], format="csr")
    solve = banded_solver(rates, np.eye(count)[-1] * up, np.arange(count), 1e9, 1e9)
    expected = sum(sum(up ** (m - i - 1) for m in range(i + 1)) for i in range(count))
    assert solve(np.ones(count))[0] == pytest.approx(expected, rel=1e-12)


SOFT = {"persistence_length": 200, "grid": 4}


@pytest.mark.parametrize(
    "model", [ab.Model(2, 2.5, ab.Trap(0.17), **SOFT), ab.Model(1, 2.5, ab.Trap(0.06), epsilon=1.0, **SOFT)]
)
def test_sampling_agrees_with_and_without_censoring(model):
    exact, wrong = ab.escape(model), ab.escape(model.replace(persistence_length=260))
    for duration in (40 * exact.mean_time, 0.8 * exact.mean_time):
        sampled = ab.escape(model, method="sampled", replicas=768, duration=duration, seed=1)
        assert (
            abs(sampled.mean_time - exact.mean_time)
            < 4 * sampled.mean_time_error
            < abs(sampled.mean_time - wrong.mean_time)
        )
        assert abs(sampled.rate - exact.rate) < 4 * sampled.rate_error
        assert (
            abs(sampled.survival - np.interp(sampled.time, exact.time, exact.survival))
            < 4 * sampled.survival_error + 0.003
        ).all()
    assert sampled.censored > 200


def test_the_grid_is_refined_where_the_barrier_still_rises_at_the_escape_size():
    model = ab.Model(1, 2.5, ab.Trap(1), persistence_length=300)
    found, fine, coarse = (ab.escape(model.replace(grid=grid)) for grid in (None, 2**15, 32))
    assert found.mean_time_error < 1e-3 * found.mean_time
    assert found.mean_time == pytest.approx(fine.mean_time, rel=4e-3)
    assert abs(coarse.mean_time / fine.mean_time - 1) > 0.1


def test_a_steep_edge_at_the_seed_converges_smoothly():
    """Here a few escapes start from the bare seed, whose weight rises by e^220 for each monomer of L."""
    model = ab.Model(1, 2.211, ab.Trap(0.2319), persistence_length=360.3)
    found, box = ab.escape(model, method="exact"), passage.extent_of(model, 5.0)
    times = np.array([passage.moments_on(model, grid, 5.0, box, 2)[0] for grid in (8, 16, 32, 64, 128, 2048)])
    assert abs(found.mean_time - times[-1]) < found.mean_time_error < 1e-3 * times[-1]
    assert (np.diff(abs(times - times[-1])) < 0).all()


def test_refinement_distrusts_values_that_swing():
    swinging = {8: 1.0002, 16: 0.9998, 32: 0.99995}
    (value,), term, _ = refine(lambda grid: np.array([swinging[grid]]), 8, 32, 1e-3)
    assert term.size[0] == pytest.approx(4e-4) and value == pytest.approx(1)
