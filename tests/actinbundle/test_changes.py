"""Models that change in time, and growth at zero load."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import actinbundle as ab
from actinbundle.solvers import escape
from actinbundle.storage.checkpoint import Checkpoint
from stochastic.ensemble import batches
from stochastic.ensemble.plan import make_plan
from stochastic.fastwall import kernel

RIGID = {"persistence_length": math.inf}
PAIR = ab.Model(2, 2.5, ab.Trap(0.045))
FLAGS = "--filaments 2 --density 2.5 --trap 0.1"
BUSY = ["3.3: trap=0.4", "7: density=0", "9.1: density=4, force=0.5", "13: trap=0.3, rest_length=18"]
LONG = pytest.mark.long


@pytest.mark.parametrize(
    ("setting", "reference"),
    [({"density": 0}, [37.0252, 23.6754, 4.6311]), ({"trap": 0.09}, [38.6229, 33.1178, 24.3405])],
)
def test_reference_values_by_both_routes(setting, reference):
    later = np.array([5, 20, 60])
    exact = ab.transient(PAIR.replace(changes=[ab.Change(800, **setting)]), 800 + later)
    assert (abs(exact.mean_length - reference) < exact.mean_length_error).all()
    assert exact.mean_length == pytest.approx(reference, rel=1e-3)
    at_once = PAIR.replace(changes=[ab.Change(0, **setting)])
    run = ab.simulate(at_once, later, replicas=4000, seed=1, start="equilibrium")
    assert (abs(run.mean_length - reference) < 4 * run.mean_length_error).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        RIGID,
        {"changes": ["2: force=0", "6: force=1.2", "12: force=0, density=0.5"], "arrangement": "unstaggered"},
        pytest.param({"filaments": 3, "force_law": "elastica"}, marks=LONG),
        pytest.param({"load_split": 0.3}, marks=LONG),
        pytest.param({"epsilon": 1.5, "grid": 4, "filaments": 1}, marks=LONG),
        pytest.param({"epsilon": 0.5, "grid": 4, **RIGID}, marks=LONG),
    ],
    ids=str,
)
def test_the_two_routes_check_each_other(options):
    model = ab.Model(2, 2.5, ab.Trap(0.1), changes=BUSY).replace(**options)
    times = [1, 3.3, 3.5, 6, 8.5, 9.1, 12, 13, 13.5, 18]
    run = ab.simulate(model, times, replicas=3000, seed=1)

    def worst(other):
        exact = ab.transient(other.replace(grid=int(run.attrs["grid"])), times)
        spread = abs(run.length_std / exact.length_std - 1).max() * math.sqrt(3000 / 2)  # a kurtosis of 9
        return max(float(abs((run.mean_length - exact.mean_length) / run.mean_length_error).max()), spread)

    assert worst(model) < 4
    late = [ab.Change(**(vars(change) | {"at": change.at + 0.4})) for change in model.changes]
    assert worst(model.replace(changes=late)) > 4


def test_a_change_that_changes_nothing_gives_the_direct_solution():
    times = [2, 30, 90]
    direct, sliced = (ab.transient(PAIR.replace(changes=own), times) for own in ([], ["20: density=2.5"]))
    assert sliced.mean_length == pytest.approx(direct.mean_length, abs=2e-4)
    assert 0 < sliced.lost < 1e-4


@pytest.mark.parametrize("options", [{}, RIGID, {"load_split": 0.2}], ids=str)
def test_one_free_filament_has_the_exact_mean_and_variance(options):
    model = ab.Model(1, 1.8, ab.ConstantForce(0), **options)
    run = ab.simulate(model, [0, 50], replicas=20_000, seed=1, initial_sizes=[200])
    assert (run.length[:, 0] == 199).all() and not run.force.any() and not run.touching.any()
    gain = run.length.values[:, 1] - 199
    assert abs(gain.mean() - 0.8 * 50) < 4 * math.sqrt(2.8 * 50 / 20_000)
    assert abs(gain.var() / (2.8 * 50) - 1) < 4 * math.sqrt(2 / 20_000)


def test_free_filaments_near_their_seeds_and_the_foremost_tip():
    rates = np.diag(np.full(99, 1.2), 1) + np.diag(np.ones(99), -1)
    chance = expm(6 * (rates - np.diag(rates.sum(axis=1))))[0]
    foremost = np.diff(chance.cumsum() ** 3, prepend=0) @ np.arange(1, 101)
    model = ab.Model(3, 1.2, ab.ConstantForce(0), arrangement="unstaggered")
    exact = ab.transient(model.replace(**RIGID), [6], start=1, tolerance=1e-8)
    assert exact.mean_length == pytest.approx(foremost, abs=1e-6)
    run = ab.simulate(model, [6], replicas=4000, seed=1, initial_sizes=[2, 2, 2])
    assert abs(run.mean_length[0] - foremost) < 4 * run.mean_length_error[0]


@LONG
def test_subunits_keep_their_ages_through_a_washout(root):
    model = ab.read_model(root / "examples/washout.toml")
    run = ab.simulate(
        model, 1.4 * np.array([0, 300, 400, 500, 700]), replicas=4000, seed=1, initial_sizes=[2]
    )
    gained = run.length.values[:, 1:] - 1
    error = np.hypot(gained.std(axis=0) / math.sqrt(4000), 0.6)
    assert (abs(gained.mean(axis=0) - [4804, 4609, 4304, 3393]) < 4 * error).all()
    assert gained.std(axis=0) == pytest.approx([75, 77, 80, 91], rel=4 / math.sqrt(8000))
    renewed = ab.simulate(model.replace(changes=["0: density=0"]), [560], seed=1, initial_sizes=[4806])
    assert abs(renewed.mean_length[0] - 1 - 3393) > 10 * renewed.mean_length_error[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"epsilon": 1.0, "grid": 4}, marks=LONG),
        pytest.param({"hydrolysis": "actin"}, marks=LONG),
    ],
    ids=str,
)
def test_a_seed_fixes_the_trajectories_and_a_checkpoint_resumes(options, tmp_path, monkeypatch):
    plain = ab.Model(2, 2.5, ab.Trap(0.1), **options)
    model = plain.replace(changes=["100.5: trap=0.2", "256: density=1.5", "600: rest_length=4"])
    times = np.arange(0, 701, 4.0)
    run = ab.simulate(model, times, replicas=30, seed=1)
    few = ab.simulate(model, times[::25], replicas=3, seed=1, threads=1)
    np.testing.assert_array_equal(few.length, run.length[:3, ::25])
    np.testing.assert_array_equal(
        ab.simulate(plain, times[:25], replicas=30, seed=1).length, run.length[:, :25]
    )

    monkeypatch.setattr(batches, "core_seconds", lambda *_: 1e-4 if model.epsilon else 1e-2)  # short segments
    for name in ("_SAVE_EVERY", "_WORK_A_SAVE"):
        monkeypatch.setattr(batches, name, 0)
    plan = make_plan(model, times, 3, 1)
    checkpoint = Checkpoint(tmp_path / "run.nc")
    checkpoint.open(plan.request())

    def interrupt(done):
        if checkpoint.read(0).get("now", 0) > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batches.run_batch(plan, range(3), checkpoint, report=interrupt)
    resumed = ab.simulate(model, times, replicas=3, seed=1, out=tmp_path / "run.nc")
    np.testing.assert_array_equal(resumed.length, run.length[:3])


def test_files_merges_sweeps_and_plots_carry_the_changes(tmp_path, cli):
    line = f'simulate {FLAGS} --change "5 s: density=0, rest-length=-5.4 nm" --change "2: trap=0.2" --time 20'
    for seed in (1, 2):
        status, found, _ = cli(f"{line} --seed {seed} --out {seed}.nc --json")
    assert status == 0
    assert found["model"]["change"] == [
        {"at": 2, "trap": 0.2},
        {"at": pytest.approx(7), "density": 0, "rest_length": pytest.approx(-2)},
    ]
    assert "ρ = 0, L₀ = -2 from t = 7" in cli(line)[1]
    merged = ab.merge([tmp_path / "1.nc", tmp_path / "2.nc"])
    assert merged.sizes["replica"] == 200 and merged.attrs["actinbundle_format"] == 3
    for axes in ab.plot(merged, lab=True).axes:
        (marks,) = (own for own in axes.collections if own.get_label() == "a change")
        assert [mark[0, 0] for mark in marks.get_segments()] == pytest.approx([2 / 1.4, 5])
    cli(f'simulate {FLAGS} --change "3: trap=0.2" --time 20 --seed 3 --out 3.nc')
    with pytest.raises(ab.InputError, match="model"):
        ab.merge([tmp_path / "1.nc", tmp_path / "3.nc"])
    model = PAIR.replace(changes=["10: density=0"])
    swept = ab.sweep(model, "transient", {"density": [2, 3]}, times=[10, 15], workers=1)
    assert swept.mean_length.values[1] == pytest.approx(
        ab.transient(model.replace(density=3), [10, 15]).mean_length
    )


@LONG
@pytest.mark.parametrize("options", [{}, {"epsilon": 1.0, "grid": 4}], ids=str)
def test_a_ramp_of_a_thousand_changes_compiles_nothing(options, tmp_path):
    plain = ab.Model(2, 2.5, ab.ConstantForce(0.1), **RIGID, **options)
    ramp = plain.replace(changes=[ab.Change(step / 25, force=0.1 + step / 400) for step in range(1, 1001)])
    ab.simulate(plain, [40], replicas=128, seed=1)
    before = compiled()
    run = ab.simulate(ramp, [20, 40], replicas=128, seed=1, out=tmp_path / "ramp.nc")
    assert compiled() == before
    xr.testing.assert_identical(ab.load(tmp_path / "ramp.nc"), run)
    exact = ab.transient(ramp.replace(epsilon=0, grid=int(run.attrs["grid"])), [20, 40])
    slowed = run.mean_length - exact.mean_length
    assert (slowed < 4 * run.mean_length_error).all() and (
        options or (slowed > -4 * run.mean_length_error).all()
    )


def compiled():
    from stochastic.explicit import cache

    return [len(advance.signatures) for advance in kernel.ADVANCE.values()], len(cache._loaded)


def test_sampled_escape_takes_them():
    soft = ab.Model(1, 2.5, ab.Trap(0.05), persistence_length=300)
    held = soft.replace(load=ab.Trap(1), changes=[ab.Change(500, trap=0.05)])
    found = ab.escape(held, seed=1)
    run = ab.simulate(held, [3000], replicas=256, seed=1)
    assert found.method == "sampled" and found.rate is None
    assert found.mean_time == pytest.approx(float(run.first_escape_time.mean()))
    assert abs(found.mean_time - 500 - ab.escape(soft, start=2).mean_time) < 4 * found.mean_time_error + 3
    washed = ab.escape(soft.replace(changes=["60: density=0"]), duration=500, seed=1)
    assert washed.escaped > 12 and washed.mean_time is None and washed.mean_time_above > 60
    assert len(washed.plot().axes) == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('simulate --change "7: density=0" --change "5 s: force=1"', "same time"),
        ('simulate --change "400: density=0"', "after the run"),
        ('transient --change "400: density=0" --time 30', "after the run"),
        ('escape --change "400: density=0" --time 30', "after the run"),
        ('simulate --change "4: filaments=3"', "'filaments' cannot change"),
        ('simulate --change "4 density=0"', "Write a time, a colon"),
        ('simulate --change "4: density=0,5"', "Write a time, a colon"),
        ('simulate --change "4: density=-1"', "density must be"),
        ('simulate --change " -4: density=1"', "time of a change"),
        ('simulate --change "4: trap=0"', "trap stiffness"),
        ('simulate --change "4: force=1, trap=1"', "both force and trap"),
        ('simulate --change "4: force=1" --change "5: rest_length=1"', "Give it a trap too"),
        ('simulate --change "4: concentration=1 uM"', "on rate"),
        ('transient --change "4: force=0" --epsilon 1', "--epsilon 0"),
        *(
            (f'{solver} --change "4: density=1"', "`simulate`")
            for solver in (
                "theory",
                "equilibrium",
                "spectrum",
                "compare",
                "friction",
                "velocity",
                "barrier",
                "escape --method rare",
                "escape --method exact",
            )
        ),
    ],
)
def test_bad_changes_and_fixed_solvers_get_a_clear_error(cli, line, words):
    status, _, errors = cli(f"{line} {FLAGS}")
    assert status == 2 and words in errors


def test_estimates_of_a_steady_state_refuse_a_run_that_changes():
    run = ab.simulate(PAIR.replace(changes=["3: trap=0.1"]), range(50), seed=1)
    for estimate in (ab.plateau, ab.relaxation_time):
        with pytest.raises(ab.InputError, match="one fixed model"):
            estimate(run)


def test_a_concentration_changes_by_the_model_s_own_on_rate():
    monomers = ab.Monomers("0.3 uM", "11.6 /uM/s")
    model = ab.Model(1, monomers, ab.Trap(0.1), changes=[ab.Change("1 min", concentration="0.6 uM")])
    assert model.changes[0].density == pytest.approx(2 * model.density)
    assert model.replace(filaments=2).changes == model.changes


@pytest.mark.parametrize("second", range(1, 13))
def test_a_change_holds_at_its_own_output_time_whatever_the_rounding(cli, second):
    flags = f"--filaments 1 --density 2.5 --trap 0.5 --persistence inf --change '{second} s: rest_length=90'"
    flags += " --time '12 s' --interval '1 s' --json"
    for command in ("simulate --seed 1", "transient"):
        length = cli(f"{command} {flags}")[1]["mean_length"]
        assert length[second - 1] < 10
        assert length[second] == pytest.approx(90, abs=1)


@pytest.mark.long
def test_a_bundle_that_outlasts_its_changes_gets_the_lifetime_of_its_last_stage(monkeypatch):
    model = ab.Model(2, 2.5, ab.Trap(0.13), persistence_length=300, changes=["150: trap=0.2"])
    waited = ab.escape(model, method="sampled", duration=60_000, replicas=600, seed=1)
    monkeypatch.setattr(escape, "_AFFORDABLE", 0)  # as if it lasted too long to wait for
    found = ab.escape(model, seed=2)
    assert found.method == "sampled and rare"
    assert found.escaped > 30
    error = math.hypot(found.mean_time_error, waited.mean_time_error)
    assert abs(found.mean_time - waited.mean_time) < 3 * error
    assert abs(1 / found.rate - waited.mean_time) > 3 * error  # that forgets those which escaped early
