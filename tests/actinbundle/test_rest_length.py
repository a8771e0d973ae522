"""A trap whose force vanishes away from the seeds, in every solver."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from theory.model.loads import Spring

RIGID = {"persistence_length": math.inf}
FLOPPY = {"persistence_length": 300}


def misses(run, exact):
    return abs(
        (run.mean_length.values - exact.mean_length)
        / np.hypot(run.mean_length_error, exact.mean_length_error)
    )


@pytest.mark.parametrize(
    ("count", "trap", "rest", "mean", "spread", "tau"),
    [
        (2, 0.09, 20, 40.547638, 3.342492, 27.677),
        (2, 0.045, -15, 25.942195, 4.737301, 53.625),
        (8, 0.3, 25, 49.722142, 1.832333, None),
    ],
)
def test_reference_values(count, trap, rest, mean, spread, tau):
    model = ab.Model(count, 2.5, ab.Trap(trap, rest))
    found = ab.equilibrium(model)
    assert (found.mean_length, found.length_std) == pytest.approx((mean, spread), rel=1e-6)
    assert found.stall_force == pytest.approx(trap * (mean - rest), rel=1e-5)
    if tau:
        assert ab.spectrum(model, modes=1).tau == pytest.approx(tau, rel=5e-4)
        assert ab.transient(model, [50]).tau == pytest.approx(tau, rel=2e-3)
        assert 0.98 * tau < ab.friction(model, method="variational", seed=1).tau < 1.01 * tau


@given(st.floats(1e-4, 10), st.floats(-500, 500), st.floats(1, 1e6))
def test_bent_filaments_balance_the_trap(stiffness, rest, strength):
    load = Spring(stiffness, rest)
    length = load.bent_balance(strength)
    assert load.force(length) == pytest.approx(strength / length**2, rel=1e-6, abs=1e-11)


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(2, 2.5, ab.Trap(0.09, 20)),
        ab.Model(2, 4, ab.Trap(3, 40), grid=32, **RIGID),  # the load's energy at the seeds is 2,400 kT
        ab.Model(2, 4, ab.Trap(3, 30), arrangement="unstaggered"),
        ab.Model(3, 2.5, ab.Trap(0.2, -8), **RIGID),
        ab.Model(1, 0.7, ab.Trap(0.1, 6), **RIGID),
        pytest.param(ab.Model(2, 3, ab.Trap(0.5, 25), load_split=0.4), marks=pytest.mark.long),
        pytest.param(ab.Model(2, 3, ab.Trap(0.5, 25), load_split=0.4, **RIGID), marks=pytest.mark.long),
        pytest.param(ab.Model(1, 3, ab.Trap(0.4, 20), epsilon=2, grid=4), marks=pytest.mark.long),
    ],
    ids=str,
)
def test_sampling_follows_the_master_equation(model):
    times = [0.5, 4, 10, 16, 30]
    run = ab.simulate(model, times, replicas=3000, seed=1)
    same = model.replace(grid=int(run.attrs["grid"]))
    exact = ab.transient(same, times, amplitude=False)
    assert misses(run, exact).max() < 4
    assert exact.probability @ exact.length == pytest.approx(exact.mean_length, rel=3e-4)
    nearer = same.replace(load=ab.Trap(model.stiffness, model.rest_length - 1))
    assert misses(run, ab.transient(nearer, times, amplitude=False)).max() > 4


@pytest.mark.long
@pytest.mark.parametrize("rest", [60, -60])
def test_a_widely_wandering_wall_gives_what_the_window_gives(rest):
    """A load split of just under 1 is the same chain, but is never drawn by rejection."""
    model = ab.Model(3, 2.5, ab.Trap(0.01, rest), persistence_length=1000)
    wide, narrow = (
        ab.simulate(model.replace(load_split=split), [5, 40, 90, 160], replicas=300, seed=seed)
        for seed, split in enumerate((1, 1 - 1e-9))
    )
    error = np.hypot(wide.mean_length_error, narrow.mean_length_error)
    assert (abs(wide.mean_length - narrow.mean_length) < 4 * error).all()


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"epsilon": 2, "grid": 4}])
def test_three_routes_to_the_lifetime(options):
    model = ab.Model(1, 2.5, ab.Trap(0.4, 7), **FLOPPY, **options)
    exact = ab.escape(model, method="exact")
    for method in ("sampled", "rare"):
        found = ab.escape(model, method=method, seed=1)
        assert abs(found.mean_time - exact.mean_time) < 4 * found.mean_time_error
    assert abs(exact.log10_lifetime + math.log10(exact.rate)) < exact.log10_lifetime_error


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"hydrolysis": "actin"}, {"load_split": 0.5}])
def test_compare_agrees(options):
    assert ab.compare(ab.Model(2, 2.5, ab.Trap(0.3, 14), **options), seed=1, precision=0.05).agree


def test_a_load_split_does_not_stall_the_master_equation_in_a_stiff_trap():
    model = ab.Model(1, 3, ab.Trap(2.4, 14), load_split=0.2, **RIGID)
    late = ab.transient(model, [60], amplitude=False, time_limit=0.01)
    assert late.mean_length[0] == pytest.approx(ab.equilibrium(model).mean_length, abs=0.01)


def test_theory_allows_for_it():
    near, behind, far = (ab.closed_forms(ab.Model(8, 2.5, ab.Trap(0.2, rest))) for rest in (20, -20, 100))
    plain = ab.closed_forms(ab.Model(8, 2.5, ab.Trap(0.2)))
    assert near.stall_length == pytest.approx(plain.stall_length + 20)
    assert near.plateau_force == pytest.approx(plain.plateau_force)
    assert behind.safe_stiffness < plain.safe_stiffness < near.safe_stiffness
    assert (near.regime, plain.regime, far.regime) == ("flexible", "rigid", "escaping")
    assert far.safe_stiffness is None and "No trap is safe" in far.notes[-1]
    assert ab.closed_forms(ab.Model(8, 2.5, ab.Trap(0.2, -40))).regime == "stalled"


@pytest.mark.long
@pytest.mark.parametrize("rest", [20, -60])
def test_the_safe_trap_lasts(rest):
    model = ab.Model(2, 2.5, ab.Trap(1, rest), persistence_length=3000)
    forms = ab.closed_forms(model)
    safe = model.replace(load=ab.Trap(forms.safe_stiffness, rest))
    assert 100 / 3 < ab.escape(safe).mean_time / ab.spectrum(safe, modes=1).tau < 100 * 3


@pytest.mark.long
@pytest.mark.parametrize("rest", [20, -15])
def test_a_fit_takes_the_record_as_the_distance_from_rest(rest):
    run = ab.simulate(ab.Model(4, 2.5, ab.Trap(0.09, rest)), np.arange(0, 700, 0.5), replicas=3, seed=1)
    traces = [ab.Trace(run.time, length - rest) for length in run.length]
    for method in ("model", "curve"):
        found = ab.fit(traces, density=2.5, trap=0.09, rest_length=rest, method=method, seed=1)
        assert found.model.filaments == 4 and found.consistent
        assert (
            abs(found.plateau - ab.equilibrium(found.model).mean_length + rest)
            <= max(np.ptp(found.plateau_interval), 0.05)
            < 6
        )


def test_flags_files_and_sweeps(cli, root, tmp_path):
    status, found, _ = cli(
        'equilibrium --filaments 2 --density 2.5 --trap 0.045 --rest-length "-40.5 nm" --json --out e.nc'
    )
    assert status == 0 and found["model"]["rest_length"] == pytest.approx(-15)
    assert ab.load(tmp_path / "e.nc").attrs["actinbundle_format"] == 3
    swept = ab.sweep(
        ab.Model(2, 2.5, ab.Trap(0.09)), "equilibrium", {"rest_length": ["0 nm", "54 nm"]}, workers=1
    )
    assert swept.mean_length[1] == pytest.approx(40.547638) and swept.attrs["actinbundle_format"] == 3
    file = root / "examples/rest_length.toml"
    assert "rest_length" not in cli(f"equilibrium {file} --force 20 --persistence inf --json")[1]["model"]
    status, _, errors = cli("theory --filaments 2 --density 2.5 --force 1 --rest-length 3")
    assert status == 2 and "no rest length" in errors
    assert "rest_length" not in ab.equilibrium(ab.Model(2, 2.5, ab.Trap(0.09, 0))).to_dict()["model"]
