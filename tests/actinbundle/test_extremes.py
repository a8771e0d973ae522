"""Sampled results, estimates and refusals far from the paper's parameters."""

import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import actinbundle as ab
from stochastic import grid_errors
from stochastic.resolution import sampling_grid

FLOPPY = ab.Model(2, 2.5, ab.Trap(1), persistence_length=100)
SWITCHING = {"catastrophe_time": 20, "stalled_catastrophe_time": 5, "shrink_rate": 4, "rescue_rate": 0.2}


@pytest.mark.parametrize("grid", [16, 32, 64])
@pytest.mark.parametrize("model", [FLOPPY, ab.Model(1, 0.7, ab.Trap(0.5), persistence_length=60)], ids=str)
def test_the_grids_effect_on_escapes_is_the_one_that_is_counted(model, grid):
    exact, gridded = (ab.escape(model.replace(grid=it), start=2).mean_time for it in (None, grid))
    assert grid_errors.escape_share(model, grid) == pytest.approx(abs(exact / gridded - 1), rel=0.15)


def test_only_floppy_filaments_get_a_finer_grid():
    assert grid_errors.escape_share(FLOPPY, sampling_grid(FLOPPY)) < 0.01
    assert sampling_grid(FLOPPY.replace(persistence_length=5370)) == 32


def test_sampled_escapes_of_floppy_filaments():
    model = FLOPPY.replace(load=ab.Trap(1.5), persistence_length=70)
    exact = ab.escape(model, start=2).mean_time
    found, coarse = (
        ab.escape(model.replace(grid=grid), start=2, method="sampled", replicas=600, seed=2)
        for grid in (None, 16)
    )
    assert abs(found.mean_time - exact) < 4 * found.mean_time_error < abs(coarse.mean_time - exact)


def test_an_explicit_walls_coarse_grid_is_in_the_error_of_its_velocity():
    model = ab.Model(1, 1000, ab.ConstantForce(5), epsilon=1, persistence_length=math.inf)
    exact, gridded = (ab.velocity(model.replace(grid=it), stall=False).velocity for it in (None, 16))
    assert 0.05 < 1 - gridded / exact < grid_errors.hop_share(model, 16, 1) < 0.1


def test_replicas_that_would_fall_into_the_well_are_allowed_for():
    model = ab.Model(1, 2.5, ab.Trap(0.02))
    exact = ab.escape(model, start=90).mean_time
    found = ab.escape(model, start=90, method="sampled", seed=1)
    assert exact == pytest.approx(811_145, rel=1e-3)
    assert found.mean_time < 1 and exact < found.mean_time_error
    assert "falls into the well" in found.notes[0] and found.rate is None


@pytest.mark.parametrize("epsilon", [10, 1e3, 1e4])
def test_the_barriers_lifetime_behind_a_slow_wall(epsilon):
    found = ab.escape(ab.Model(1, 2.5, ab.Trap(0.1), persistence_length=300, epsilon=epsilon, grid=8))
    assert abs(found.log10_lifetime + math.log10(found.rate)) < found.log10_lifetime_error < 0.4


def test_the_barriers_lifetime_under_a_load_that_crushes_the_shortest_filament():
    found = ab.escape(ab.Model(1, 6, ab.Trap(29, -13), persistence_length=283), start=2)
    assert abs(found.log10_lifetime + math.log10(found.rate)) < found.log10_lifetime_error


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        ab.Model(1, 2.5, ab.Trap(0.13), persistence_length=300, epsilon=10),
        ab.Model(1, 0.763, ab.Trap(0.012), persistence_length=320),
    ],
    ids=str,
)
def test_rare_escapes_behind_a_slow_wall_and_below_the_critical_density(model):
    exact, found = ab.escape(model), ab.escape(model, method="rare", seed=1)
    assert abs(found.mean_time - exact.mean_time) < 3.5 * found.mean_time_error < 0.2 * exact.mean_time


def test_rare_escapes_refuse_a_grid_that_is_too_coarse_for_their_barrier():
    with pytest.raises(ab.InputError, match="Leave out --grid"):
        ab.escape(ab.Model(1, 2.5, ab.Trap(1), persistence_length=300, grid=4), method="rare")


@pytest.mark.parametrize("precision", [0.06, 0.025])
@pytest.mark.parametrize("model", [ab.Model(2, 2.5, ab.Trap(0.1)), ab.Model(1, 5, ab.Trap(0.3))], ids=str)
def test_sampled_friction_meets_its_precision(model, precision):
    found = ab.friction(model, method="sampled", precision=precision, seed=1)
    assert found.tau_error <= precision * found.tau and not found.notes
    assert abs(found.tau - ab.spectrum(model).tau) < 4 * found.tau_error


def test_sampled_friction_says_if_no_run_could_meet_its_precision():
    found = ab.friction(ab.Model(2, 1.2, ab.Trap(0.3)), method="sampled", precision=0.03, seed=1)
    assert "only, not 3%" in found.notes[0]


def test_runs_without_their_replicas_merge_as_whole_ones_do():
    model = ab.Model(4, 2.5, ab.Trap(0.3))
    lean, whole = (
        [ab.simulate(model, [20, 40], replicas=8, seed=seed, statistics_only=only) for seed in range(6)]
        for only in (True, False)
    )
    expected = ab.merge(whole).force.std("replica", ddof=1).values
    assert ab.merge([ab.merge(lean[:2]), *lean[2:]]).force_std.values == pytest.approx(expected, rel=1e-12)
    # Release 0.4.0 did not keep the mean that this needs, so its runs give the pooled variance.
    older = ab.merge([lean[0].drop_vars("sampled_force"), *lean[1:]])
    pooled = np.sqrt(np.mean([run.force_std.values**2 for run in lean], axis=0))
    assert older.force_std.values == pytest.approx(pooled) and "sampled_force" not in older


def test_a_load_that_states_its_own_potential_is_refused():
    class Quartic(ab.Trap):
        def energy(self, length):
            return length**4

    class Ramp(ab.ConstantForce):
        def force(self, length):
            return length

    class Named(ab.Trap):
        def name(self):
            return "left trap"

    for load, name in ((Quartic(1), "energy"), (Ramp(1), "force")):
        with pytest.raises(ab.InputError, match=f"defines {name}, which no solver would use"):
            ab.Model(1, 2.5, load)
    assert ab.Model(1, 2.5, Named(1)) == ab.Model(1, 2.5, ab.Trap(1))


@pytest.mark.parametrize("load", [ab.Trap(1000), ab.Trap(50), ab.ConstantForce(40)], ids=str)
def test_a_switching_bundle_that_sits_on_its_seeds(load):
    model = ab.Model(2, 3, load, persistence_length=math.inf, **SWITCHING)
    found = ab.dynamics(model, method="exact", memory_limit=0.1)
    bare = ab.equilibrium(ab.Model(2, 3, load, persistence_length=math.inf))
    assert found.mean_length == pytest.approx(bare.mean_length, rel=1e-6)
    assert found.catastrophe_rate == pytest.approx(0.2) and 0 <= found.shrinking < 1e-8


@pytest.mark.long
def test_a_switching_bundle_that_seldom_escapes_has_a_steady_state():
    model = ab.Model(2, 3, ab.ConstantForce(1.5), persistence_length=1000, **SWITCHING)
    exact, sampled = (ab.dynamics(model, method=method, seed=1) for method in ("exact", "sampled"))
    for name in ("mean_length", "shrinking", "catastrophe_rate"):
        assert abs(getattr(exact, name) - getattr(sampled, name)) < 4 * getattr(sampled, f"{name}_error")
    assert "steady state before that" in exact.notes[-1]


def test_catastrophes_that_are_far_rarer_than_growth():
    rare = SWITCHING | {"catastrophe_time": 1e7, "stalled_catastrophe_time": 1e7}
    model = ab.Model(2, 3, ab.Trap(0.1), persistence_length=math.inf)
    assert ab.dynamics(model.replace(**rare)).mean_length == pytest.approx(2 * math.log(3) / 0.1, rel=1e-5)
    clamped = model.replace(load=ab.ConstantForce(1.5))
    assert ab.dynamics(clamped.replace(**rare)).velocity == pytest.approx(
        ab.velocity(clamped).velocity, rel=1e-4
    )
    with pytest.raises(ab.InputError, match="grow along the wall for ever"):
        ab.dynamics(clamped.replace(persistence_length=1000, **rare))


def test_dynamics_samples_if_the_master_equation_does_not_converge(monkeypatch):
    monkeypatch.setattr("mastereq.states.stationary._SWEPT_TO", 1e-30)
    model = ab.Model(2, 3, ab.Trap(0.5), persistence_length=math.inf, **SWITCHING)
    found = ab.dynamics(model, seed=1, precision=0.05)
    assert found.method == "sampled" and "did not converge" in found.notes[-1]


def test_the_weak_law_has_an_equilibrium_without_a_metastable_well():
    model = ab.Model(2, 2.5, ab.Trap(0.5), persistence_length=5, force_law="weak")
    state = ab.equilibrium(model)
    late = ab.simulate(model, [150], replicas=4000, seed=1).isel(time=0)
    assert abs(late.mean_length - state.mean_length) < 4 * late.mean_length_error < 0.1
    assert ab.spectrum(model).mean_length == pytest.approx(state.mean_length, rel=1e-3)
    assert "no metastable well" in state.notes[0]
    with pytest.raises(ab.InputError, match="no metastable well"):
        ab.equilibrium(model.replace(force_law="full"))


@pytest.mark.long
@pytest.mark.skipif(bool(shutil.which("nvidia-smi")), reason="this machine may have the platform")
def test_a_platform_that_jax_lacks_is_named():
    line = "simulate --filaments 1 --density 2.5 --trap 0.1 --epsilon 1 --time 1"
    command = [sys.executable, "-m", "actinbundle", *line.split()]
    done = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cuda"}, capture_output=True, text=True)
    assert done.returncode == 2
    assert "JAX_PLATFORMS" in done.stderr and "Traceback" not in done.stderr
