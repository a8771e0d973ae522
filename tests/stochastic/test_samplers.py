"""Each sampler against the master equation, with a wrong model that the same check must reject."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import actinbundle as ab
from stochastic.fastwall.state import private_zeros
from theory.filament import weights

TIMES = [0, 0.05, 1, 4, 12]
RIGID = {"persistence_length": math.inf}


def deviation(run, exact):
    """The worst difference in ⟨L⟩ or σ, in standard errors."""
    square = (run.length - exact.mean_length) ** 2
    spread = (square.mean("replica") - exact.length_std**2) / (
        square.std("replica") / math.sqrt(run.sizes["replica"]) + 1e-3
    )
    return float(
        max(
            abs((run.mean_length - exact.mean_length) / (run.mean_length_error + 1e-4)).max(),
            abs(spread).max(),
        )
    )


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (ab.Model(3, 2.5, ab.Trap(0.3), grid=12), 5),
        (ab.Model(2, 2.5, ab.Trap(0.045), grid=16), 55),
        (
            ab.Model(
                2,
                2.5,
                ab.Trap(0.3),
                grid=16,
                persistence_length=300,
                force_law="weak",
                arrangement="unstaggered",
            ),
            5,
        ),
        (ab.Model(3, 2.5, ab.ConstantForce(2), grid=12, **RIGID), 5),
        (ab.Model(2, 0.8, ab.Trap(0.3), grid=8, **RIGID), 5),
        (ab.Model(2, 2.5, ab.Trap(0.2), epsilon=1.0, grid=4), 5),
        (ab.Model(2, 2.5, ab.Trap(0.045), epsilon=1.0, grid=4), 55),
        (ab.Model(2, 2.5, ab.ConstantForce(1.2), epsilon=1.0, grid=4, **RIGID), 5),
    ],
    ids=str,
)
def test_samplers_follow_the_master_equation(model, start):
    run = ab.simulate(model, TIMES, replicas=4096, seed=1, start=start)
    assert deviation(run, ab.transient(model, TIMES, start=start, amplitude=False, tolerance=1e-6)) < 4
    wrong = model.replace(density=1.08 * model.density)
    assert deviation(run, ab.transient(wrong, TIMES, start=start, amplitude=False)) > 4


def test_the_papers_relaxation():
    reference = [14.62, 28.43, 38.43, 52.31, 59.92, 65.04, 65.96]
    run = ab.simulate(
        ab.Model(32, 2.5, ab.Trap(0.4511)), [10, 50, 100, 200, 300, 500, 700], replicas=400, seed=1
    )
    assert (abs(run.mean_length - reference) < 4 * np.hypot(run.mean_length_error, 0.04)).all()


@pytest.mark.parametrize("epsilon", [0, 1.0])
@pytest.mark.parametrize("size", [25, 300])
def test_escaped_filaments_can_outgrow_the_free_rate(epsilon, size):
    """Here α_{j+1}/α_j is above 1, where thinning against ρ alone goes wrong.

    Size 300 is beyond the dense tables.
    """
    model = ab.Model(1, 2.5, ab.Trap(3.0), epsilon=epsilon, grid=4, persistence_length=2000)
    sizes, length = np.arange(size - 12, size + 45), np.arange(4, 80) / 4
    log_weight = weights.log_alpha(model, sizes[:, None], length) - 1.5 * length**2
    growth = 2.5 * np.exp(np.diff(np.logaddexp.reduce(log_weight, axis=1)))

    def mean_size(rates):
        matrix = np.diag(rates, 1) + np.diag(np.ones(len(rates)), -1)
        return expm(5 * (matrix - np.diag(matrix.sum(axis=1))))[12] @ sizes

    start = length[log_weight[12].argmax()]
    final = ab.simulate(model, [5], replicas=4096, seed=1, initial_sizes=[size], start=start).mean_size.values
    error = final.std() / math.sqrt(final.size)
    assert abs(final.mean() - mean_size(growth)) < 4 * error
    if size == 25:
        assert abs(final.mean() - mean_size(np.minimum(growth, 2.5))) > 4 * error


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(8, 2.5, ab.Trap(0.15)),
        ab.Model(2, 2.5, ab.Trap(0.045), epsilon=1.0, grid=4),
        ab.Model(8, 2.5, ab.Trap(0.5), **RIGID),
    ],
)
def test_force_and_touching_match_equilibrium(model):
    run = ab.simulate(model, np.arange(0, 20, 0.5), replicas=1024, seed=2, start="equilibrium")
    state = ab.equilibrium(model.replace(grid=run.attrs["grid"]))
    for name, expected in (
        ("force", state.stall_force),
        ("touching", state.touching),
        ("length", state.mean_length),
    ):
        means = run[name].mean("time")
        assert abs(means.mean() - expected) <= 4 * means.std() / 32


def test_escaped_bundles_overshoot_and_fall_back():
    run = ab.simulate(ab.Model(8, 1.69, ab.Trap(0.01076)), [485, 1200], replicas=25, seed=1)
    assert (
        abs(run.mean_length - [197, 138]) < 4 * run.mean_length_error + [4, 1]
    ).all()  # the references have ε = 0.0469
    assert run.escape_time.notnull().all()


@settings(max_examples=25)
@given(
    st.integers(1, 40),
    st.floats(0.2, 8),
    st.floats(0.01, 50),
    st.sampled_from([2.0, 60.0, 5370.0, 1e9, math.inf]),
    st.sampled_from(["staggered", "unstaggered"]),
    st.sampled_from(["full", "weak"]),
    st.sampled_from([ab.Trap, ab.ConstantForce]),
)
def test_states_stay_possible(count, density, load, persistence, arrangement, law, kind):
    model = ab.Model(
        count,
        density,
        kind(load + (kind is ab.ConstantForce)),
        persistence_length=persistence,
        arrangement=arrangement,
        force_law=law,
    )
    run = ab.simulate(model, [0, 3, 9], replicas=2, seed=1, sizes=True)
    seeds = (np.arange(count) + 0.5) / count - 0.5 if arrangement == "staggered" else 0
    assert run["sizes"].min() >= 2
    assert (
        weights.log_alpha(model, run["sizes"].values, run.length.values[..., None] - seeds + 1e-9).min()
        > -1e29
    )
    assert np.isfinite(run.force).all()


@pytest.mark.long
def test_128_filaments_with_an_explicit_wall():
    model = ab.Model(128, 2.5, ab.Trap(1.8), epsilon=5.0)
    run = ab.simulate(model, [0, 0.2], replicas=2, seed=1, sizes=True)
    assert (run.length[:, 0] == 5).all()
    assert (run["sizes"][:, 1] != run["sizes"][:, 0]).any()


def test_the_small_arrays_of_two_threads_share_no_cache_line():
    arrays = [private_zeros(count, np.int64) for count in range(1, 40)]
    lines = [
        line for array in arrays for line in {(array.ctypes.data + 8 * at) // 64 for at in range(len(array))}
    ]
    assert len(lines) == len(set(lines))
    assert all(array.ctypes.data % 64 == 0 and not array.any() for array in arrays)
