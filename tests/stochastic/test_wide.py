"""The wall drawn by rejection, against the master equation and against the window."""

import math

import numpy as np
import pytest

import actinbundle as ab
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from stochastic.ensemble.samplers import shared_sampler
from stochastic.fastwall import kernel, sampler
from theory.filament import weights


@pytest.fixture
def always_wide(monkeypatch):
    monkeypatch.setattr(
        sampler, "wide_or_narrow", lambda model, grid, ratios: kernel.WideOrNarrow(-1.0, -1.0, ratios)
    )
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


def test_a_flat_top_between_a_cliff_and_a_kink_is_drawn_exactly():
    """Held just below its crest, this filament pushes as hard as the trap over twelve monomers of L."""
    model = ab.Model(1, 6.2139, ab.Trap(0.0204833), persistence_length=11376.2, grid=32)
    drawn = sample(make_plan(model, [0, 1e-9], 4000, 1, initial_sizes=[114], held=True), False).length[:, 0]
    length = np.arange(90 * 32, 125 * 32) / 32
    energy = model.stiffness * length**2 / 2 - weights.log_alpha(model, 114, length)
    chance = np.exp(energy.min() - energy) * (weights.size_limit(model, length, True) >= 114)
    edges = [90, 102, 104, 107, 110, 112, 113, 113.5, 125]
    expected = 4000 * np.histogram(length, edges, weights=chance / chance.sum())[0]
    assert (abs(np.histogram(drawn, edges)[0] - expected) < 4 * np.sqrt(expected)).all()
