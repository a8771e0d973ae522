"""Hydrolysis: its three routes, its limits, and reference values from a separate program."""

import functools
import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex

import actinbundle as ab
from actinbundle.plots.bundle import STATE_COLOURS
from actinbundle.storage.checkpoint import Checkpoint
from mastereq.subunits import steady_state
from stochastic.ensemble import batches
from theory.kinetics.lifetime import single_stall, single_velocity

RATES = ab.Hydrolysis(0.2, 0.05, 1, 0.2, 4)
RIGID = {"persistence_length": math.inf}
FLAGS = "--filaments 2 --density 2.5 --trap 0.1 --hydrolysis actin"


def pushed(count, force, rates=RATES, density=2.5, **more):
    return ab.Model(count, density, ab.ConstantForce(force), hydrolysis=rates, **RIGID, **more)


def stepped_down(growth, k1, k2, k3, off_adp_pi, off_adp, depth=150):
    """V from the plain recursion in z, which is stable while k₁ and k₂ are far apart."""

    @functools.cache
    def g(m, n):
        if m + n == depth:
            return 0.0
        z, a, b = m * k1 + n * k2, g(m + 1, n), g(m, n + 1)
        c, leaves = k1 * (a - b) / (k2 - k1), z + 1 + k1 + growth * (1 - a)
        via = (k1 + growth * c) / (z + off_adp_pi + k3 + growth * (1 - b))
        direct, pole = 1 + via * off_adp_pi, z + off_adp + growth
        middle = leaves * pole + growth * direct - off_adp * growth * (via + 1)
        last = direct * pole + off_adp * (via * (k3 - growth * b) - growth * (a + c))
        return 2 * last / (middle + math.sqrt(middle**2 - 4 * growth * leaves * last))

    return growth * (1 - g(0, 0))


@pytest.mark.long
def test_reference_values():
    for density, speed in ((2.5, 1.520761), (1.6, 0.596355)):
        found = ab.velocity(pushed(1, 0, density=density))
        assert (found.velocity, found.method) == (pytest.approx(speed, abs=1e-6), "exact")
    found = ab.velocity(pushed(4, 1), stall=False, precision=1e-3, seed=1)
    assert abs(found.velocity - 0.9133) < 4 * math.hypot(found.velocity_error, 6e-4)
    for model, length, error in (
        (ab.Model(2, 2.5, ab.Trap(0.04), hydrolysis=RATES), 42.29, 0.08),
        (ab.Model(4, 2.5, ab.Trap(0.08), hydrolysis=RATES, grid=64, **RIGID), 43.13, 0.06),
    ):
        level = ab.plateau(
            ab.simulate(model, np.arange(0, 3000, 10), replicas=100, seed=1, start=40), after=600
        )
        assert abs(level.mean_length - length) < 4 * math.hypot(level.mean_length_error, error) < 0.6


@settings(max_examples=4)
@given(st.floats(0.2, 3), st.floats(0.02, 0.2), st.floats(0.01, 3), st.floats(0.1, 1), st.floats(1, 3))
def test_one_filament_against_a_separate_recursion(k1, share, k3, off_adp_pi, off_adp):
    rates = (k1, share * k1, k3, off_adp_pi, off_adp)
    value, error = single_velocity(pushed(1, 0, ab.Hydrolysis(*rates), density=3.5), 0).estimate
    assert abs(value - stepped_down(3.5, *rates)) < error + 1e-9 < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        pushed(1, 0.5),
        pushed(1, 1.2),  # beyond stall
        pushed(1, 0.4, ab.Hydrolysis(0.3, 0.3, 0, 0.2, 4)),
        pushed(1, 1.3, ab.Hydrolysis(0.2, 0, 1, 0.2, 4)),
        pushed(1, 0.6, load_split=0.3),
    ],
    ids=str,
)
def test_one_filament_sampled_against_exact(model):
    sampled = ab.velocity(model, method="sampled", precision=3e-3, stall=False, seed=1)
    exact, plain = (ab.velocity(own, stall=False).velocity for own in (model, model.replace(hydrolysis=None)))
    assert abs(sampled.velocity - exact) < 4 * sampled.velocity_error < abs(sampled.velocity - plain)


@pytest.mark.long
@pytest.mark.parametrize(("count", "trap"), [(1, 0.5), (2, 1.2)])
def test_short_filaments_sampled_against_the_master_equation(count, trap):
    model = ab.Model(count, 2.5, ab.Trap(trap), hydrolysis=RATES, grid=32)
    found = ab.compare(model, seed=1, precision=0.015)
    assert found.agree and sum(check.first == "exact" for check in found.checks) == 4
    wrong = steady_state(model.replace(hydrolysis=ab.Hydrolysis(0.2, 0.05, 0.05, 0.2, 4)), 32, 8)
    assert abs(wrong.values["mean_length"].value - found.value[0, 1]) > 4 * found.value_error[0, 1]
    assert "correlation time" in repr(found) and len(found.plot().axes) == 2


def test_equal_off_rates_give_the_papers_model_and_instant_ageing_gives_it_with_the_adp_rate():
    plain, times = ab.Model(3, 2.5, ab.Trap(0.05), persistence_length=900), np.arange(0, 90, 10)
    equal = plain.replace(hydrolysis=ab.Hydrolysis(0.2, 0.05, 1, 1, 1))
    runs = [ab.simulate(model, times, replicas=10, seed=1) for model in (plain, equal)]
    xr.testing.assert_equal(runs[0].length, runs[1].length)

    instant = ab.Model(2, 5, ab.Trap(0.5), hydrolysis=ab.Hydrolysis(1e8, 1e8, 1e8, 0.2, 2), grid=32)
    limit = instant.replace(hydrolysis=None, density=2.5)  # whose clock runs twice as fast
    run = ab.simulate(instant, [0.5, 2, 5], replicas=4000, seed=1, start=1.5)
    exact = ab.transient(limit, [1, 4, 10], start=1.5, amplitude=False)
    assert abs((run.mean_length - exact.mean_length) / run.mean_length_error).max() < 4
    assert single_velocity(instant, 0.3).value == pytest.approx(5 * math.exp(-0.3) - 2, abs=1e-6)
    short = {"filaments": 1, "load": ab.Trap(0.7)}
    value, error = (
        steady_state(instant.replace(hydrolysis=ab.Hydrolysis(1e5, 1e5, 1e5, 0.2, 2), **short), 32, 8)
        .values["mean_length"]
        .estimate
    )
    assert abs(value - ab.equilibrium(limit.replace(**short)).mean_length) < error + 1e-4


def test_tips_and_caps_of_filaments_that_hardly_ever_shrink():
    """They grow at U, so the tip is ATP with chance U/(U + k₁), and the cap is a run of such trials."""
    growth, cleavage = 1e4, 2e3
    model = pushed(2, 1e-6, ab.Hydrolysis(cleavage, 0, 0, 1, 1), density=growth, grid=4)
    end = ab.simulate(model, [0.02], replicas=2000, seed=1).isel(time=0)
    cap = sum(np.prod(growth / (growth + cleavage * np.arange(1, n + 1))) for n in range(1, 60))
    assert abs(end.mean_atp_tips - growth / (growth + cleavage)) < 4 * end.mean_atp_tips_error
    assert abs(end.mean_cap_length - cap) < 4 * end.mean_cap_length_error
    assert (end.atp_tips + end.adp_pi_tips == 1).all()


def test_runs_repeat_resume_merge_and_are_drawn_in_their_states(tmp_path, monkeypatch):
    model, times = (
        ab.Model(3, 2.5, ab.Trap(0.01), hydrolysis=RATES, persistence_length=900),
        np.arange(0, 400, 20),
    )
    whole = ab.simulate(model, times, replicas=3, seed=1, sizes=True)
    assert whole["sizes"].max() > 200  # so the subunits needed more room
    sparse = ab.simulate(model, times[-1:], replicas=2, seed=1, threads=1)
    xr.testing.assert_equal(sparse.cap_length, whole.cap_length.isel(time=[-1], replica=[0, 1]))

    write = Checkpoint.write

    def write_and_stop(self, index, arrays):
        write(self, index, arrays)
        if arrays["now"] > 100:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(batches, "_SAVE_EVERY", -1)
        patch.setattr(batches, "_SEGMENT", 1e-9)
        patch.setattr(Checkpoint, "write", write_and_stop)
        ab.simulate(model, times, replicas=3, seed=1, sizes=True, out=tmp_path / "run.nc")
    xr.testing.assert_identical(
        ab.simulate(model, times, replicas=3, sizes=True, out=tmp_path / "run.nc"), whole
    )

    merged = ab.merge([tmp_path / "run.nc", ab.simulate(model, times, replicas=2, seed=2, sizes=True)])
    np.testing.assert_allclose(merged.mean_cap_length, merged.cap_length.mean("replica"))
    colours = {to_hex(colour) for colour in ab.plot(merged).axes[-1].collections[0].get_colors()}
    assert colours == set(STATE_COLOURS)


def test_files_with_the_new_rates_are_format_2_and_others_stay_format_1(root):
    stored = ab.load(root / "tests/data/format-2/simulation.nc")
    assert (stored.attrs["actinbundle_format"], stored.subunit_state.ndim) == (2, 4)
    assert ab.plot(stored).axes
    plain = ab.equilibrium(ab.Model(1, 2.5, ab.Trap(0.2), load_split=1, hydrolysis="none")).to_dataset()
    assert plain.attrs["actinbundle_format"] == 1 and "split" not in plain.attrs["model"]


@pytest.mark.long
def test_escape_sweep_and_fit_take_it(cli):
    floppy = "--filaments 3 --density 2.5 --trap 0.1 --persistence 300 --seed 1 --json"
    fast, slow = (
        cli(f"escape {floppy} {more} --plot {len(more)}.png")[1]
        for more in ("", "--hydrolysis actin --cleavage-rate 20 --tip-release-rate 20 --adp-off-rate 1.8")
    )
    assert slow["mean_time"] - fast["mean_time"] > 4 * math.hypot(
        slow["mean_time_error"], fast["mean_time_error"]
    )
    line = "sweep velocity --filaments 1 --density 2.5 --force 0.5 --persistence inf --hydrolysis actin"
    answer = cli(f"{line} --vary 'adp-off-rate=2 /s,20 /s' --workers 1 --json")[1]
    assert answer["stall_force"][0] > math.log(2.5) > answer["stall_force"][1]
    ageing = ab.Hydrolysis(1, 1, 2, 1, 3)
    run = ab.simulate(
        ab.Model(5, 2.5, ab.Trap(0.09), hydrolysis=ageing, **RIGID), range(300), replicas=3, seed=1
    )
    traces, known = (
        [ab.Trace(run.time, length) for length in run.length],
        {"density": 2.5, "trap": 0.09, "persistence": "inf", "seed": 1},
    )
    found = ab.fit(traces, hydrolysis=ageing, **known)
    assert (found.model.filaments, found.consistent) == (5, True)
    assert abs(found.plateau - run.length[:, 200:].mean()) < 3
    assert ab.fit(traces, **known).model.filaments < 5


@pytest.mark.parametrize(
    ("line", "words"),
    [
        *(
            (f"{command} {FLAGS}", "Use `compare`")
            for command in ("theory", "equilibrium", "spectrum", "friction")
        ),
        (f"transient {FLAGS}", "Use `simulate`"),
        (f"barrier {FLAGS}", "escape --method sampled"),
        (f"escape --method rare {FLAGS}", "escape --method sampled"),
        (f"velocity --length 20 --method exact {FLAGS}", "one filament"),
        (f"simulate --start equilibrium {FLAGS}", "no equilibrium"),
        (f"simulate {FLAGS} --epsilon 0.05", "fast wall only"),
        (f"simulate {FLAGS} --cleavage-rate=-1", "0 or more"),
        (f"simulate {FLAGS} --adp-off-rate 0", "above 0"),
        (f"simulate {FLAGS} --release-rate '3 nm'", "wrong dimension"),
        ("simulate --filaments 2 --density 2.5 --trap 0.1 --cleavage-rate 1", "--adp-off-rate"),
        ("simulate --filaments 2 --density 2.5 --trap 0.1 --hydrolysis acton", "'actin'"),
    ],
)
def test_refusals_name_what_to_use(cli, line, words):
    status, _, errors = cli(line)
    assert status == 2 and words in errors


@pytest.mark.long
def test_likely_sizes_that_only_rare_ones_join_are_solved():
    rates = ab.Hydrolysis(4.7, 0.35, 0.06, 0.2, 1.08)
    model = ab.Model(2, 6.09, ab.Trap(9.85), arrangement="unstaggered", hydrolysis=rates, grid=256, **RIGID)
    exact = steady_state(model, 256, 8).values["mean_length"]
    late = ab.simulate(model, [1500], replicas=4000, seed=1)
    assert abs(late.mean_length[0] - exact.value) < 4 * late.mean_length_error[0] + exact.error


@pytest.mark.long
def test_the_kink_at_stall_does_not_shift_the_stalling_force():
    model = pushed(1, 1, ab.Hydrolysis(0.02, 0.04, 4.8, 0.11, 2.7), density=12)
    truth = single_stall(model).force
    found = [ab.velocity(model, method="sampled", precision=0.012, seed=10 * seed) for seed in range(12)]
    scores = [(it.stall_force - truth) / it.stall_force_error for it in found]
    assert abs(np.mean(scores)) < 3 / math.sqrt(12)
    loads = truth * np.linspace(0.8, 1.2, 5)
    cubic = np.polyfit(loads, [single_velocity(model, load).value for load in loads], 3)
    assert abs(np.roots(cubic) - truth).min() > 3 * found[0].stall_force_error / math.sqrt(12)
