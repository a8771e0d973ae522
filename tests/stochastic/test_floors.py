import math

import numpy as np
import pytest
from scipy.signal import lfilter

import actinbundle as ab
from stochastic import floors
from stochastic.estimators import plateau, survival

SHORT = ab.Model(1, 1.35, ab.Trap(0.1), persistence_length=math.inf, grid=8)
LONG = SHORT.replace(density=5, load=ab.Trap(0.02))


def runs(model, replicas, taus, count):
    # The wall's draws depend on every digit of the output times, and τ's last digits on the machine.
    tau = round(ab.spectrum(model, modes=1).tau, 2)
    times = np.arange(8 * taus) * tau / 8
    pool = ab.simulate(model, times, replicas=replicas * count, seed=1, start="equilibrium")
    return [pool.isel(replica=slice(index, None, count)) for index in range(count)]


def stated(estimate, parts, name):
    found = [estimate(part) for part in parts]
    return np.array([(getattr(it, name), getattr(it, f"{name}_error")) for it in found]).T


@pytest.mark.parametrize(("model", "least"), [(SHORT, 1 / 2), (LONG, 2 / 3)], ids=["skewed", "Gaussian"])
def test_no_error_of_sigma_is_far_below_the_true_scatter(model, least, monkeypatch):
    """On other seeds the skewed bundle's least error is 0.53 to 0.68 of it, or under 0.47 without a floor."""
    parts = runs(model, 24, 4, 150)
    value, error = stated(ab.plateau, parts, "length_std")
    assert error.min() > least * value.std()
    assert abs(np.median(error) / value.std() - 1) < 4 / math.sqrt(300)
    monkeypatch.setattr(plateau, "predicted_scatter", lambda steady, length: np.zeros(3))
    assert stated(ab.plateau, parts, "length_std")[1].min() < least * value.std()


def test_no_error_of_tau_is_far_below_the_true_scatter(monkeypatch):
    parts = runs(SHORT, 32, 40, 100)
    value, error = stated(ab.relaxation_time, parts, "tau")
    scatter = np.log(value).std()
    assert (error / value).min() > 0.8 * scatter
    assert abs(np.median(error / value) / scatter - 1) < 4 / math.sqrt(200)
    monkeypatch.setattr(floors, "of_decay_time", lambda *spans: 0)
    assert (stated(ab.relaxation_time, parts, "tau")[1] / value).min() < 0.8 * scatter


@pytest.mark.parametrize(("first", "last"), [(0, 10), (2, 8), (6, 12)])
def test_the_floor_on_tau_is_the_scatter_of_a_gaussian_process(first, last):
    noise = np.random.default_rng(1).normal(size=(400, 20_000))
    series = lfilter([1], [1, -math.exp(-0.1)], noise)[:, 100:]
    early, late = ((series[:, : -lag or None] * series[:, lag:]).mean(axis=1) for lag in (first, last))
    floor = floors.of_decay_time(first / 10, last / 10, 1990)
    assert abs(np.log(np.log(early / late)).std() / floor - 1) < 4 / math.sqrt(800)


def test_escapes_without_long_waits_do_not_pass_for_precise():
    samples = 1 + np.random.default_rng(1).exponential(size=(20_000, 24))
    plain = (samples.mean(axis=1) - 2) / samples.std(axis=1, ddof=1) * math.sqrt(24)
    fooled = samples[plain < -5]
    assert len(fooled) > 30
    found = [survival.lifetime(times, 100, 1, seed=1) for times in fooled[:30]]
    assert sum(2 - it.mean_time.value > 5 * it.mean_time.error for it in found) <= 6
