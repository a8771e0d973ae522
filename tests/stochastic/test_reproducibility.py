import math

import numpy as np
import pytest
import xarray as xr

import actinbundle as ab
from stochastic.ensemble.samplers import make_sampler, shared_sampler
from stochastic.sampler import Options

# Soft enough that filaments escape and the tables have to grow during the run.
FAST = ab.Model(2, 2.5, ab.Trap(0.02), persistence_length=200, grid=4)
MODELS = [FAST, FAST.replace(persistence_length=math.inf), FAST.replace(epsilon=1.0)]
KEPT = ["length", "force", "touching", "mean_size", "escape_time"]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_trajectories_depend_on_the_seed_alone(model):
    shared_sampler.cache_clear()
    dense = ab.simulate(
        model, np.union1d(np.arange(0, 301, 5), [7.001, 7.002]), replicas=140, seed=3, threads=2
    )
    shared_sampler.cache_clear()
    sparse = ab.simulate(model, [7.002, 100, 300], replicas=5, seed=3, threads=1)
    xr.testing.assert_equal(sparse[KEPT], dense[KEPT].sel(time=sparse.time, replica=sparse.replica))
    assert model.rigid or sparse.first_escape_time.notnull().all()
    assert len(np.unique(dense.length.values, axis=0)) == 140
    assert not ab.simulate(model, [7.002, 100, 300], replicas=5, seed=4).length.equals(sparse.length)


def test_replicas_and_neighbouring_seeds_are_independent():
    first, second = (
        ab.simulate(MODELS[1], [5], replicas=4000, seed=seed).length.values[:, 0] for seed in (0, 1)
    )
    for a, b in (
        (first[1:], first[:-1]),
        (first, second),
        (first[1:], second[:-1]),
        (first[25:], first[:-25]),
    ):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4 / math.sqrt(4000)


def test_an_automatic_seed_is_reported():
    run = ab.simulate(FAST, [3], replicas=3)
    xr.testing.assert_identical(run, ab.simulate(FAST, [3], replicas=3, seed=run.attrs["seed"]))


@pytest.mark.parametrize("model", MODELS[::2], ids=str)
@pytest.mark.parametrize("times", [[0], [2.5], [0.1, 0.11, 9], [256], range(3)])
def test_any_sorted_time_grid(model, times):
    run = ab.simulate(model, times, replicas=1, seed=1)
    assert run.time.values.tolist() == list(times)
    assert (run.length > 0).all()


@pytest.mark.parametrize("times", [[], [2, 1], [1, 1], [-1], [math.nan], "soon", [[1, 2]]])
def test_bad_time_grids(times):
    with pytest.raises(ab.InputError, match="times"):
        ab.simulate(FAST, times)


@pytest.mark.parametrize("sizes", [[1, 5], [4.5, 5], [5], [[5, 5]] * 3, [9, 9]])
def test_bad_initial_sizes(sizes):
    with pytest.raises(ab.InputError, match="sizes"):
        ab.simulate(MODELS[1], [1], replicas=2, initial_sizes=sizes, start=5)


def test_statistics_only_gives_the_same_statistics():
    whole, lean = (
        ab.simulate(FAST, range(30), replicas=60, seed=1, statistics_only=only) for only in (False, True)
    )
    xr.testing.assert_allclose(lean, whole[list(lean)])
    np.testing.assert_allclose(lean.length_std, whole.length.std("replica", ddof=1))


def test_the_clock_is_still_accurate_after_a_billion_hops():
    """A run taken up at t = 10⁸, over 3·10⁹ hops in, must match one at t = 0."""
    sampler, results = make_sampler(MODELS[2], Options()), []
    for origin in (0.0, 1e8):
        state = sampler.begin(1, range(5), np.full((5, 2), 5), np.full(5, 20))
        state["time"] += origin
        results.append(
            sampler.advance(state, origin + 9, origin + np.arange(9.0), False, np.zeros(1))["wall"]
        )
    np.testing.assert_array_equal(*results)
