"""Lifetimes: shot from the barrier, estimated from it, and bounded from below."""

import math

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.solvers.escape import shoot
from stochastic.estimators import rare, survival

FLOPPY = {"persistence_length": 300}
LIMITS = {"memory_limit": 8, "time_limit": 1}


def deviation(found, truth, name="mean_time"):
    errors = (getattr(result, f"{name}_error") for result in (found, truth))
    return (getattr(found, name) - getattr(truth, name)) / math.hypot(*errors)


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        ab.Model(1, 2.5, ab.Trap(0.023)),  # 10¹²
        ab.Model(1, 20, ab.Trap(0.08)),  # over a crest
        ab.Model(2, 2.5, ab.Trap(1.2), **FLOPPY),  # still uphill at z*
        ab.Model(2, 1.2, ab.Trap(0.06), arrangement="unstaggered", **FLOPPY),  # the wall darts about
        ab.Model(1, 0.8, ab.Trap(0.05), **FLOPPY),
        ab.Model(1, 2.5, ab.ConstantForce(1.5), **FLOPPY),
        ab.Model(1, 2.5, ab.Trap(0.2), epsilon=2, grid=4, **FLOPPY),
    ],
    ids=str,
)
def test_shooting_and_the_barrier_against_the_master_equation(model):
    exact, found = ab.escape(model), shoot(ab.barrier(model), 5.0, 1, False, LIMITS)
    assert (exact.method, found.method) == ("exact", "rare")
    assert abs(deviation(found, exact)) < 3.5 and abs(deviation(found, exact, "rate")) < 3.5
    # A wall that darts about uses up the shooting's budget before the default precision is reached.
    darts = model.arrangement == "unstaggered" and model.density == 1.2
    assert found.mean_time_error < (0.1 if darts else 0.07) * found.mean_time
    assert np.trapezoid(found.survival, found.time) == pytest.approx(found.mean_time, rel=0.01)
    assert model.grid or abs(found.log10_lifetime + math.log10(exact.rate)) < found.log10_lifetime_error


@pytest.mark.long
def test_shooting_against_waiting_for_eight_filaments():
    model = ab.Model(8, 2.5, ab.Trap(0.68), **FLOPPY)
    waited, shot = (ab.escape(model, method=method, replicas=400, seed=1) for method in ("sampled", "rare"))
    assert abs(deviation(shot, waited)) < 3.5
    assert deviation(ab.escape(model.replace(persistence_length=340), method="rare", seed=1), waited) > 3.5


def test_the_past_of_an_escape_must_be_read_backwards(monkeypatch):
    model, right = ab.Model(1, 1.1, ab.Trap(0.02), **FLOPPY), rare._sampler
    monkeypatch.setattr(rare, "_sampler", lambda model, step, _, limit: right(model, step, False, limit))
    shot = shoot(ab.barrier(model), 5.0, 1, False, LIMITS, precision=0.02)
    assert deviation(shot, ab.escape(model)) < -4


def test_bundles_that_escape_on_their_way_down_to_the_well_are_counted():
    model = ab.Model(1, 2.5, ab.Trap(0.15), **FLOPPY)
    exact, found = (ab.escape(model, start=18, method=method, seed=1) for method in ("exact", "rare"))
    assert abs(deviation(found, exact)) < 3.5
    assert exact.mean_time * exact.rate < 0.8


def test_auto_shoots_where_waiting_sees_nothing_whatever_the_threads(monkeypatch):
    model = ab.Model(5, 2.5, ab.Trap(0.9), **FLOPPY)
    shot = ab.escape(model, seed=1)
    monkeypatch.setenv("ACTINBUNDLE_THREADS", "1")
    tried = ab.escape(model, replicas=10, duration=100, seed=1)
    assert (shot.method, tried.method, tried.censored, tried.mean_time) == (
        "rare",
        "rare",
        10,
        shot.mean_time,
    )
    assert tried.mean_time_above < shot.mean_time


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(9, 4.8, ab.Trap(2.44), persistence_length=2900, load_split=0.54),
        ab.Model(7, 2, ab.Trap(1), persistence_length=900, arrangement="unstaggered", load_split=0.17),
        pytest.param(
            ab.Model(12, 8.5, ab.Trap(8.5), persistence_length=650, load_split=0), marks=pytest.mark.long
        ),
    ],
)
def test_the_barrier_holds_for_long_lifetimes_with_a_load_split(model):
    estimate = ab.barrier(model)
    shot = shoot(estimate, 5.0, 1, False, LIMITS, 0.3)
    assert estimate.log10_lifetime > 13
    assert abs(estimate.log10_lifetime + math.log10(shot.rate)) < estimate.log10_lifetime_error < 5


def test_shooting_needs_a_well(root):
    with pytest.raises(ab.InputError, match="--method sampled"):
        ab.escape(ab.read_model(root / "examples/footer_b.toml"), method="rare")


def test_a_run_that_ends_before_the_hazard_settles_gives_a_true_limit():
    model = ab.Model(3, 2.5, ab.Trap(0.06), **FLOPPY)  # it escapes on its way out, at a well-defined time
    truth = ab.escape(model, replicas=400, seed=1)
    for share in (0.5, 0.8, 1.0):
        found = ab.escape(model, replicas=64, duration=share * truth.mean_time, seed=2)
        assert found.mean_time is None
        assert 0.7 * share * truth.mean_time < found.mean_time_above < truth.mean_time


@pytest.mark.parametrize(("settled", "end"), [(math.inf, 3.1), (math.inf, 6.0), (3.0, 6.5)])
def test_the_lower_limit_holds_in_95_percent_of_runs(settled, end):
    times = 3 + np.random.default_rng(1).exponential(10, (1000, 20))
    limits = np.array([survival.lower_limit(np.where(row < end, row, np.nan), end, settled) for row in times])
    assert (limits < 13).mean() > 0.95 - 3 * math.sqrt(0.05 / 1000)
    assert np.median(limits) > 0.5 * end


@pytest.mark.long
@pytest.mark.parametrize(
    "model", [ab.Model(8, 2.5, ab.Trap(0.476), **FLOPPY), ab.Model(4, 1.1, ab.Trap(0.008), **FLOPPY)], ids=str
)
def test_the_safe_trap_lasts_100_tau_where_the_papers_threshold_does_not(model):
    forms = ab.closed_forms(model)
    assert forms.regime == "escaping" and forms.threshold_stiffness < model.stiffness
    safe = model.replace(load=ab.Trap(forms.safe_stiffness + forms.safe_stiffness_error))  # as advised
    tau = ab.friction(safe, method="sampled", precision=0.05, seed=1).tau
    lifetime = shoot(ab.barrier(safe), 5.0, 1, False, LIMITS, precision=0.1)
    # The stated error is a factor of about 2.3 in the lifetime, and the advice adds it once.
    assert (lifetime.mean_time + 3 * lifetime.mean_time_error) / tau > 100 and lifetime.mean_time / tau < 600
    assert ab.escape(model, replicas=64, seed=1).mean_time < 15 * tau


@pytest.mark.parametrize(
    ("change", "regime", "words"),
    [
        ({"persistence_length": 3}, "escaping", "too floppy"),
        ({"persistence_length": 1e11}, "rigid", "too stiff"),
        ({"force_law": "weak"}, "rigid", "caps sizes"),
    ],
)
def test_advice_without_a_safe_trap(change, regime, words):
    forms = ab.closed_forms(ab.Model(4, 2.5, ab.Trap(0.2), **change))
    assert (forms.safe_stiffness, forms.regime) == (None, regime)
    assert words in forms.notes[-1]
