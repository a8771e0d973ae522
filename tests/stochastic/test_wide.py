"""The wall drawn by rejection, against the master equation and against the window."""

import math

import numpy as np
import pytest

import actinbundle as ab
from stochastic.ensemble.samplers import shared_sampler
from stochastic.fastwall import kernel, sampler


@pytest.fixture
def always_wide(monkeypatch):
    monkeypatch.setattr(kernel, "wide_from", lambda count, grid, ratios: kernel.Wide(-1.0, -1.0, ratios))
    shared_sampler.cache_clear()
    yield
    shared_sampler.cache_clear()


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (
            ab.Model(2, 2.5, ab.Trap(0.01), grid=16),
            5,
        ),  # from stiff filaments, against which the wall has a cliff
        (ab.Model(2, 1.5, ab.Trap(0.01), grid=16, arrangement="unstaggered"), 90),
        (ab.Model(1, 1.5, ab.Trap(0.005), grid=16, force_law="weak", persistence_length=900), 20),
    ],
    ids=str,
)
def test_against_the_master_equation(model, start, always_wide):
    times = [0, 2, 8]
    run = ab.simulate(model, times, replicas=6000, seed=1, start=start)
    assert sampler.widest_ratio(model)
    for other, agrees in ((model, True), (model.replace(density=1.08 * model.density), False)):
        exact = ab.transient(other, times, start=start, amplitude=False, tolerance=1e-3)
        off = abs((run.mean_length - exact.mean_length) / run.mean_length_error).max()
        assert (off < 4) == agrees
        assert not agrees or abs(run.length_std / exact.length_std - 1).max() < 0.06


def test_escape_times_and_the_bent_plateau_match_the_window(monkeypatch):
    model, runs = ab.Model(4, 2.5, ab.Trap(0.02), persistence_length=300, grid=16), []
    for seed in (1, 2):
        shared_sampler.cache_clear()
        runs.append(ab.simulate(model, [20, 100], replicas=1000, seed=seed))
        monkeypatch.setattr(sampler, "widest_ratio", lambda *_: None)
    shared_sampler.cache_clear()
    for name in ("first_escape_time", "length", "mean_size"):
        first, second = (run[name].values for run in runs)
        error = np.hypot(first.std(axis=0), second.std(axis=0)) / math.sqrt(len(first))
        assert (abs(first.mean(axis=0) - second.mean(axis=0)) < 4 * error).all(), name


@pytest.mark.parametrize("load", [ab.Trap(0.02), ab.Trap(0.002), ab.ConstantForce(0.2)], ids=str)
def test_skipping_the_wall_for_long_filaments_changes_no_trajectory(load, monkeypatch):
    model, sizes = ab.Model(3, 3, load, persistence_length=400), []
    for hindrance in (sampler.greatest_hindrance(model), math.inf, 0.0):
        monkeypatch.setattr(sampler, "greatest_hindrance", lambda _, value=hindrance: value)
        shared_sampler.cache_clear()
        sizes.append(ab.simulate(model, [300], replicas=50, seed=1, sizes=True)["sizes"].values)
    shared_sampler.cache_clear()
    skipping, never, always = sizes
    assert (skipping == never).all() and (always != never).any()
