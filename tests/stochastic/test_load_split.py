"""A load that also speeds shrinking, in every solver. The reference values are from a separate program."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import actinbundle as ab
from theory.derivations import split

RIGID = {"persistence_length": math.inf}


def apart(first, second, name):
    errors = (getattr(result, f"{name}_error") for result in (first, second))
    return abs(getattr(first, name) - getattr(second, name)) / math.hypot(*errors)


@pytest.mark.parametrize(
    ("count", "trap", "share", "more", "tau"),
    [
        (1, 0.025, 0.5, {}, 26.817),
        (2, 0.045, 0.5, {}, 32.030),
        (2, 0.045, 0.5, RIGID, 31.018),
        (2, 0.045, 0, {}, 21.930),
        (3, 0.07, 0.5, {}, 32.774),
    ],
)
def test_reference_relaxation_times(count, trap, share, more, tau):
    model = ab.Model(count, 2.5, ab.Trap(trap), load_split=share, **more)
    found = ab.spectrum(model, modes=1)
    assert found.tau == pytest.approx(tau, rel=2e-3)
    assert apart(found, ab.equilibrium(model.replace(load_split=1)), "mean_length") < 1


@pytest.mark.long
@pytest.mark.parametrize(("share", "speed"), [(0.5, 0.631618), (0, 0.789716)])
def test_reference_velocities_and_the_stalling_force(share, speed):
    model = ab.Model(3, 2.5, ab.ConstantForce(1.5), load_split=share, **RIGID)
    exact = ab.velocity(model)
    assert (exact.velocity, exact.stall_force) == pytest.approx((speed, 3 * math.log(2.5)), abs=1e-5)
    sampled = ab.velocity(model, method="sampled", stall=False, precision=3e-3, seed=1)
    assert (
        apart(sampled, exact, "velocity")
        < 4
        < apart(sampled, ab.velocity(model.replace(load_split=1)), "velocity")
    )


@settings(max_examples=10)
@given(st.floats(0, 1), st.floats(0.2, 3), st.floats(1.2, 6))
def test_one_filament_follows_its_derivation(share, force, density):
    symbols = {"d": 1, "k_BT": 1, "W_0": 1, "theta": share, "F": force, "rho": density}
    curve = ab.derive("velocity_one_filament").expression
    expected = float(curve.subs({symbol: symbols[symbol.name] for symbol in curve.free_symbols}))
    model = ab.Model(1, density, ab.ConstantForce(force), load_split=share, **RIGID)
    assert ab.velocity(model, stall=False).velocity == pytest.approx(expected, abs=1e-6)


def test_the_proof_that_the_stalling_force_ignores_the_split(monkeypatch):
    assert sp.simplify(ab.derive("stall_force_split").expression - ab.derive("stall_force").expression) == 0
    monkeypatch.setattr(split, "shrink_rate_split", lambda: split.W0)  # out of detailed balance
    with pytest.raises(ArithmeticError):
        split.stall_force_split.__wrapped__()


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (ab.Model(3, 2.5, ab.Trap(0.3), grid=12, load_split=0.4), 12),
        (ab.Model(2, 2.5, ab.Trap(0.045), grid=16, load_split=0), 55),
        (ab.Model(2, 6, ab.Trap(0.9), grid=8, load_split=0.1, arrangement="unstaggered"), 7),
        (ab.Model(2, 2.5, ab.Trap(0.3), grid=8, load_split=0, force_law="weak", persistence_length=300), 9),
        (ab.Model(3, 2.5, ab.ConstantForce(3), grid=12, load_split=0.7, **RIGID), 9),
        (ab.Model(3, 2.5, ab.Trap(0.5, 4), grid=12, load_split=0.2, **RIGID), 14),
        (ab.Model(2, 4, ab.Trap(0.9), grid=8, load_split=0, arrangement="unstaggered", **RIGID), 7),
        # These buckle so easily that their off rates are bounded, not listed; the second only at first.
        (ab.Model(2, 2.5, ab.Trap(0.07), grid=8, load_split=0.55), 62),
        (ab.Model(3, 2.5, ab.Trap(0.12), grid=6, load_split=0.5), 58),
    ],
    ids=str,
)
def test_the_sampler_follows_the_master_equation(model, start):
    times = [0.3, 2, 6]
    run = ab.simulate(model, times, replicas=3000, seed=1, start=start)

    def worst(other):
        exact = ab.transient(other, times, start=start, amplitude=False)
        return float(abs((run.mean_length - exact.mean_length) / run.mean_length_error).max())

    assert worst(model) < 4 < worst(model.replace(load_split=(model.load_split + 0.5) % 1))


def test_a_large_stiff_bundle_keeps_its_equilibrium():
    """Its leading filament comes off up to 10¹² times faster than a free one."""
    model = ab.Model(32, 2.5, ab.Trap(3.0), load_split=0, grid=64)
    level = ab.plateau(ab.simulate(model, np.arange(0, 40, 2), replicas=50, seed=1, start="equilibrium"))
    assert abs(level.mean_length - ab.equilibrium(model).mean_length) < 4 * level.mean_length_error


def test_three_routes_to_tau_and_the_generator():
    model = ab.Model(2, 2.5, ab.Trap(0.15), load_split=0.3)
    found = ab.compare(model, seed=1, precision=0.04)
    assert found.agree and not np.isnan(found.value[-1, 1:]).any()
    assert found.value[-1, 1] > 0.7 * found.value[-1, 2]  # the bound is of some use
    assert ab.generator(model).residual < 1e-9
    assert (
        ab.friction(model.replace(filaments=5, load=ab.Trap(0.5)), precision=0.1, seed=1).method == "sampled"
    )


@pytest.mark.parametrize(("count", "trap", "share"), [(1, 0.15, 0), (2, 0.5, 0.5)])
def test_lifetimes(count, trap, share):
    model = ab.Model(count, 2.5, ab.Trap(trap), load_split=share, persistence_length=300)
    exact, shot = (ab.escape(model, method=method, seed=1) for method in ("exact", "rare"))
    assert (
        apart(exact, shot, "mean_time")
        < 3.5
        < apart(ab.escape(model.replace(load_split=1)), shot, "mean_time")
    )
    assert abs(exact.log10_lifetime + math.log10(exact.rate)) < exact.log10_lifetime_error


@pytest.mark.long
def test_the_command_line_sweeps_and_fits(cli):
    flags = "--density 2.5 --trap 0.09 --persistence inf --json"
    answer = cli(f"sweep spectrum --filaments 2 --vary load-split=0,1 --workers 1 {flags}")[1]
    assert answer["tau"][0] < 0.5 * answer["tau"][1]
    run = ab.simulate(
        ab.Model(3, 2.5, ab.Trap(0.09), load_split=0.2, **RIGID), range(200), replicas=12, seed=1
    )
    traces = [ab.Trace(run.time, length) for length in run.length]
    right, wrong = (
        ab.fit(traces, density=2.5, trap=0.09, persistence="inf", load_split=share, seed=1)
        for share in (0.2, 1)
    )
    assert (right.model.filaments, right.consistent, wrong.consistent) == (3, True, False)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--load-split 1.5", "0 to 1"),
        ("--load-split=-0.1", "0 or more"),
        ("--load-split 0.5 --epsilon 0.05", "fast wall only"),
    ],
)
def test_bad_splits(cli, flags, words):
    status, _, errors = cli(f"spectrum --filaments 1 --density 2.5 --trap 0.1 {flags}")
    assert status == 2 and words in errors
