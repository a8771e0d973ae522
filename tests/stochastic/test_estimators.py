import math

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.solvers import comparison
from theory.core.types import Estimate
from theory.timescale import crowded_modes

MODEL = ab.Model(2, 2.5, ab.Trap(0.15), persistence_length=math.inf)


def test_errors_of_single_correlated_trajectories_are_calibrated():
    modes = ab.spectrum(MODEL, modes=1)
    run = ab.simulate(MODEL, np.arange(0, 20_000, 2), replicas=60, seed=1, start="equilibrium")
    singles = [run.isel(replica=[index]) for index in range(60)]
    levels = np.array(
        [
            (found.mean_length - modes.mean_length) / found.mean_length_error
            for found in map(ab.plateau, singles)
        ]
    )
    times = np.array(
        [(found.tau - modes.tau) / found.tau_error for found in map(ab.relaxation_time, singles)]
    )
    for scores in (levels, times):
        assert abs(scores.std() - 1) < 4 / math.sqrt(120)
        assert abs(scores.mean()) < 4 / math.sqrt(60)
    naive = (run.length.mean("time") - modes.mean_length) / (run.length.std("time") / 100)
    assert naive.std() > 2.5
    pooled = ab.relaxation_time(run)
    assert abs(pooled.tau - modes.tau) < 4 * pooled.tau_error < 0.04 * modes.tau


def test_runs_that_are_too_short_are_refused():
    with pytest.raises(ab.InputError, match="not reached"):
        ab.plateau(ab.simulate(MODEL, range(10), replicas=2000, seed=1))
    with pytest.raises(ab.InputError, match="too short"):
        ab.plateau(ab.simulate(MODEL, range(100), replicas=1, seed=1))
    with pytest.raises(ab.InputError, match="too short"):
        ab.relaxation_time(ab.simulate(MODEL, range(20), replicas=100, seed=1, start="equilibrium"))


def test_wall_velocity_follows_the_exact_curve():
    times = np.arange(0, 41, 4)
    found = ab.wall_velocity(ab.simulate(MODEL, times, replicas=3000, seed=1))
    exact = np.diff(ab.transient(MODEL, times, amplitude=False).mean_length) / 4
    assert (abs(found.velocity - exact) < 4 * found.velocity_error).all()


@pytest.mark.long
@pytest.mark.parametrize("persistence", [5370, math.inf])
@pytest.mark.parametrize(("count", "stiffness"), [(1, 0.025), (2, 0.045), (4, 0.09)])
def test_the_variational_bound_is_within_a_percent_below_the_spectrum(count, stiffness, persistence):
    model = ab.Model(count, 2.5, ab.Trap(stiffness), persistence_length=persistence)
    exact, bound = ab.friction(model), ab.friction(model, method="variational", seed=1)
    assert (exact.method, bound.lower_bound) == ("exact", True)
    assert 0.99 * exact.tau < bound.tau < exact.tau + 4 * math.hypot(bound.tau_error, exact.tau_error)


@pytest.mark.long
def test_the_bound_meets_sampling_for_32_filaments():
    model = ab.Model(32, 2.5, ab.Trap(0.4511))
    bound, sampled = (
        ab.friction(model, seed=1, precision=0.01),
        ab.friction(model, method="sampled", precision=0.025, seed=1),
    )
    assert bound.method == "variational"
    assert abs(bound.tau - sampled.tau) < 4 * sampled.tau_error < sampled.tau - bound.basis_tau[0]


@pytest.mark.long
def test_sampled_tau_is_unbiased_where_the_mean_size_is_not_the_slowest_mode():
    model = MODEL.replace(filaments=1, density=2.0, load=ab.Trap(0.1))
    exact = ab.friction(model).tau
    run = ab.simulate(model, np.arange(0, 8000, 1.0), replicas=400, seed=1, start="equilibrium")
    found = ab.relaxation_time(run)
    assert abs(found.tau - exact) < 4 * found.tau_error
    size = run.mean_size.values - run.mean_size.values.mean()
    plain = 8 / math.log((size[:, :-3] * size[:, 3:]).mean() / (size[:, :-11] * size[:, 11:]).mean())
    assert exact - plain > 4 * found.tau_error


def test_a_bundle_with_crowded_modes_says_so_and_still_agrees():
    found = ab.compare(MODEL.replace(density=0.8), seed=1, precision=0.02)
    assert found.agree
    assert any("10% low" in note for note in found.notes)


def test_a_plateau_is_refused_or_right_whatever_the_length_of_the_run():
    model = ab.Model(7, 5, ab.Trap(0.3))
    run, truth = ab.simulate(model, range(900), seed=2), ab.equilibrium(model).mean_length
    with pytest.raises(ab.InputError, match="not reached"):
        ab.plateau(run.isel(time=slice(350)))
    for end in (600, 900):
        found = ab.plateau(run.isel(time=slice(end)))
        assert abs(found.mean_length - truth) < 3 * found.mean_length_error
    second_half = run.length.isel(time=slice(175, 350)).mean("time")
    assert truth - second_half.mean() > 4 * second_half.std() / 10


def test_a_bundle_stuck_short_of_its_plateau_is_refused():
    stuck = ab.Model(24, 2.5, ab.Trap(1.0), persistence_length=math.inf, arrangement="unstaggered")
    with pytest.raises(ab.InputError, match="not reached"):
        ab.plateau(ab.simulate(stuck, range(0, 2000, 10), replicas=30, seed=1))


def test_escapes_do_not_shorten_the_sampled_tau():
    model = ab.Model(3, 2.5, ab.Trap(0.27), persistence_length=300)
    exact, held = ab.friction(model), ab.friction(model, method="sampled", precision=0.015, seed=2)
    assert abs(held.tau - exact.tau) < 3 * held.tau_error < 0.1 * exact.tau
    assert all("shallow" in found.notes[0] for found in (exact, held))
    run = ab.simulate(model, np.arange(0, 1200, 2), replicas=1000, seed=2, start="equilibrium")
    free = ab.relaxation_time(run)
    assert abs(free.tau - exact.tau) < 2 * free.tau_error
    assert "escapes blur" in free.notes[-1]
    survivors = ab.relaxation_time(run.isel(replica=run.first_escape_time.isnull().values))
    assert exact.tau - survivors.tau > 4 * survivors.tau_error


def test_a_force_that_no_sample_saw_has_an_error():
    model = MODEL.replace(filaments=1, load=ab.Trap(0.1), epsilon=9.0, grid=32)
    run = ab.simulate(model, range(20), replicas=30, seed=1, start="equilibrium")
    assert (run.mean_force == 0).any()
    assert (abs(run.mean_force - math.log(2.5)) < 4 * run.mean_force_error).all()


@pytest.mark.parametrize("persistence", [300, math.inf])
def test_the_mean_force_on_the_fast_wall_is_that_of_the_blows_without_their_noise(persistence):
    steps = ["10: force=3", "20: trap=0.4, rest_length=-4"]
    model = ab.Model(3, 2.5, ab.Trap(0.2), persistence_length=persistence, changes=steps)
    run = ab.simulate(model, range(0, 30, 2), replicas=20_000, seed=1)
    noise = run.force_std / math.sqrt(20_000)
    assert (abs(run.force.mean("replica") - run.mean_force) < 4 * noise).all()
    assert (run.mean_force_error < noise / 4).all()
    clamped = run.sel(time=slice(10, 19))
    assert (clamped.mean_force == 3).all() and (clamped.mean_force_error == 0).all()
    assert not (abs(run.force.mean("replica") - 0.2 * run.mean_length) < 4 * noise).all()


@pytest.mark.long
def test_a_bound_is_judged_and_shown_as_one(cli):
    model = ab.Model(2, 2.5, ab.Trap(0.2), epsilon=5, grid=4)
    found = ab.compare(model, seed=1, precision=0.1)
    checks = [check for check in found.checks if check.bound]
    assert [(check.quantity, check.verdict) for check in checks] == [("tau", "bound holds")] * 2
    assert "≥" in repr(found) and found.to_dict()["checks"][found.checks.index(checks[0])]["bound"]
    bound, fast = (ab.friction(it, method="variational", seed=1) for it in (model, model.replace(epsilon=0)))
    assert fast.tau + 0.9 * model.epsilon / model.stiffness < bound.tau < ab.friction(model).tau
    assert "≥" in repr(bound) and "≥" not in repr(ab.friction(model))
    assert (
        comparison.judge("tau", "theory", "exact", Estimate(110, 1), Estimate(100, 1)).verdict
        == "BOUND VIOLATED"
    )
    line = "sweep friction --filaments 1 --density 2.5 --trap 0.2 --vary method=exact,variational --workers 1"
    assert cli(f"{line} --set precision=0.05 --plot sweep.png")[1].count("≥") == 2  # τ and γ of one row


def test_a_bundle_that_is_stuck_on_the_monomer_it_started_on_has_no_plateau():
    """Its equilibrium is at L = 3.7, but to get there all eleven tips must shrink at once."""
    model = ab.Model(11, 3.946, ab.Trap(4.179), persistence_length=math.inf, arrangement="unstaggered")
    run = ab.simulate(model, np.linspace(0, 12_000, 100), replicas=20, seed=2)
    assert run.mean_length[-1] > 4.7
    with pytest.raises(ab.InputError, match="not reached"):
        ab.plateau(run)


@pytest.mark.parametrize("arrangement", ["staggered", "unstaggered"])
@pytest.mark.parametrize("stiffness", [0.3, 1.5])
def test_crowded_modes_are_foreseen(arrangement, stiffness):
    model = ab.Model(3, 10, ab.Trap(stiffness), arrangement=arrangement)
    rates = ab.spectrum(model, modes=2, tolerance=0.02).rates
    assert crowded_modes(model) == (rates[1] < 1.5 * rates[0])


def test_a_wall_that_never_moved_has_no_plateau():
    """Its equilibrium is at L = 3, and the grid is too coarse to show it even tremble at L = 5."""
    model = ab.Model(47, 9.88, ab.Trap(32), persistence_length=797.5, arrangement="unstaggered", grid=8)
    run = ab.simulate(model, np.linspace(0, 20, 100), replicas=24, seed=1)
    assert (run.length == 5).all()
    with pytest.raises(ab.InputError, match="not reached"):
        ab.plateau(run)
