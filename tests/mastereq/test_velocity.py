import math

import numpy as np
import pytest

import actinbundle as ab


def rigid(count, load, **options):
    return ab.Model(count, 2.5, load, persistence_length=math.inf, **options)


@pytest.mark.parametrize(
    ("count", "force", "arrangement", "speed"),
    [
        (2, 0.8, "staggered", 0.649567),
        (2, 0.8, "unstaggered", 0.643145),
        (4, 2, "staggered", 0.432461),
        (4, 2, "unstaggered", 0.386818),
    ],
)
def test_reference_velocities(count, force, arrangement, speed):
    found = ab.velocity(rigid(count, ab.ConstantForce(force), arrangement=arrangement), stall=False)
    assert found.method == "exact"
    assert found.velocity == pytest.approx(speed, abs=3e-6)
    assert found.power == pytest.approx(force * speed, abs=1e-5)


def test_one_filament_below_and_beyond_stall():
    forces = np.array([0, 0.01, 0.5, 3, 40])
    found = ab.velocity(rigid(1, ab.Trap(1)), forces=forces)
    assert found.velocity == pytest.approx(2.5 * np.exp(-forces) - 1, abs=1e-7)
    assert (found.stall_force, found.friction) == pytest.approx((math.log(2.5), 1), abs=1e-6)


def test_stall_and_friction_meet_those_of_a_softening_trap():
    found = ab.velocity(rigid(3, ab.ConstantForce(2)))
    spectra = [
        ab.spectrum(rigid(3, ab.Trap(stiffness)), modes=1, tolerance=1e-4) for stiffness in (0.16, 0.04, 0.01)
    ]
    assert found.stall_force == pytest.approx(spectra[-1].stall_force, rel=1e-5)
    gaps = [abs(modes.tau * modes.model.stiffness / found.friction - 1) for modes in spectra]
    assert gaps[2] < gaps[1] / 3 < gaps[0] / 9
    assert gaps[2] < 0.005


def test_a_flexible_bundle_stalls_near_its_trap_and_outruns_a_rigid_one():
    trapped = ab.equilibrium(ab.Model(2, 2.5, ab.Trap(0.045)))
    found = ab.velocity(ab.Model(2, 2.5, ab.ConstantForce(0.8)), length=trapped.mean_length)
    # A frozen law lacks the softening with length that adds about 1% in the trap.
    assert 1.005 < trapped.stall_force / found.stall_force < 1.015
    assert 0.649567 < found.velocity < 2.5 * math.exp(-0.4) - 1


@pytest.mark.parametrize(
    ("model", "precision"),
    [
        (rigid(4, ab.ConstantForce(2)), 1e-3),
        (ab.Model(3, 2.5, ab.ConstantForce(4)), 2e-3),
        (ab.Model(2, 2.5, ab.ConstantForce(1.2), epsilon=1.0, grid=4), 5e-3),
    ],
)
def test_sampling_agrees(model, precision):
    exact = ab.velocity(model, length=60, stall=False)
    sampled = ab.velocity(model, length=60, stall=False, method="sampled", precision=precision, seed=1)
    assert (exact.method, sampled.method) == ("exact", "sampled")
    assert abs(sampled.velocity - exact.velocity) < 4 * sampled.velocity_error
    wrong = ab.velocity(model.replace(density=2.65), length=60, stall=False)
    assert abs(sampled.velocity - wrong.velocity) > 4 * sampled.velocity_error


def test_a_large_rigid_bundle():
    found = ab.velocity(rigid(32, ab.ConstantForce(16 * math.log(2.5))), precision=8e-4, seed=1)
    assert abs(found.velocity - 0.1383) < 4 * math.hypot(found.velocity_error, 2e-4)
    assert abs(found.stall_force - 32 * math.log(2.5)) < 4 * found.stall_force_error
    assert abs(found.friction - 306) < 4 * found.friction_error


def test_the_perfect_ratchet():
    """Peskin, Odell and Oster (1993). At a finite ρ the velocity is lower by a few times 1/√ρ."""
    model = ab.Model(1, 1e6, ab.ConstantForce(2), persistence_length=math.inf, epsilon=1)
    found, limit = ab.velocity(model, stall=False), 4 / (math.e**2 - 3)
    assert found.velocity_error < 1e-3 * limit and not found.notes
    assert limit * (1 - 5e-3) < found.velocity < limit
    assert ab.velocity(model.replace(grid=16), stall=False).velocity < 0.95 * limit


STIFF = ab.Model(3, 5, ab.ConstantForce(2), persistence_length=1e5, arrangement="unstaggered")


def test_bending_that_a_coarse_grid_cannot_see_is_resolved():
    found, fine, *blind = (
        ab.velocity(STIFF.replace(grid=grid), length=20, stall=False) for grid in (None, 4096, 16, 32)
    )
    assert abs(found.velocity - fine.velocity) < found.velocity_error < 1e-3 * fine.velocity
    assert abs(blind[0].velocity - blind[1].velocity) < 1e-6 < 1e-3 < fine.velocity - blind[1].velocity


def test_a_velocity_that_misses_its_tolerance_says_so(monkeypatch):
    monkeypatch.setattr("mastereq.velocity._finest_grid", lambda *_: 16)
    found = ab.velocity(
        ab.Model(1, 1e6, ab.ConstantForce(2), persistence_length=math.inf, epsilon=1), stall=False
    )
    assert "not 1%" in found.notes[0]
