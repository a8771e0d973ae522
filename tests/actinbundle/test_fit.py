"""The generic curve, on synthetic traces. `make paper` measures its coverage on 200 traces a case."""

import functools
import math
import shutil

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.fitting.curve.relaxation import fit_relaxation

MODEL = ab.Model(4, 2.5, ab.Trap(0.09))
PLATEAU, TAU = 41.109, 68.837


def synthetic(model, duration, count=1, speed=1.0):
    run, random = (
        ab.simulate(model, np.arange(0, duration, 0.25), replicas=count, seed=1),
        np.random.default_rng(1),
    )
    return [
        ab.Trace(run.time.values / speed, length + 2 * random.standard_normal(len(length)))
        for length in run.length.values
    ]


by_curve = functools.partial(ab.fit, method="curve")


def holds(interval, value):
    return interval[0] <= value <= interval[1]


@pytest.mark.long
def test_intervals_cover_where_least_squares_errors_do_not():
    traces = synthetic(MODEL, 700, 60)
    fits = [fit_relaxation([(trace.time, trace.value)], 0.09) for trace in traces]
    least = 0.95 - 3 * math.sqrt(0.95 * 0.05 / 60)
    assert np.mean([holds(found.plateau_interval, PLATEAU) for found in fits]) > least
    assert np.mean([holds(found.tau_interval, TAU) for found in fits]) > least
    assert np.median([np.ptp(found.plateau_interval) for found in fits]) < 3 * 3.35
    late = np.array([trace.value[1400:] for trace in traces])
    assert np.mean(abs(late.mean(axis=1) - PLATEAU) < 1.96 * late.std(axis=1) / math.sqrt(1400)) < 0.5


def test_many_traces_pin_down_the_count_or_the_density():
    traces = synthetic(MODEL, 700, 12)
    found = by_curve(traces, trap=0.09, density=2.5)
    assert found.model.filaments == 4
    assert abs(found.filaments - 4) < np.ptp(found.filaments_interval) < 0.3
    assert found.consistent and found.reached_plateau and not found.notes
    forces = [ab.Trace(trace.time, 7 - 0.09 * trace.value, "force") for trace in traces]
    other = by_curve(forces, trap=0.09, filaments=4, zero=7, flip=True)
    assert other.plateau == pytest.approx(found.plateau, rel=1e-4)
    assert abs(other.density - 2.5) < np.ptp(other.density_interval) < 0.2


def test_a_noiseless_exponential_overrules_the_thermal_prior():
    time = np.arange(0, 600, 0.5)
    noise = 0.05 * np.random.default_rng(1).standard_normal(len(time))
    found = fit_relaxation([(time, 40 - 35 * np.exp(-time / 70) + noise)], 0.09)
    assert (found.plateau, found.tau) == pytest.approx((40, 70), rel=0.02)


def test_warnings():
    assert "not reached" in by_curve(synthetic(MODEL, 50), trap=0.09, density=2.5).notes[0]
    escaped = by_curve(synthetic(ab.Model(8, 1.69, ab.Trap(0.01076)), 1200), trap=0.01076, density=1.69)
    assert escaped.overshoots and escaped.past_escape_onset
    assert abs(escaped.plateau - 138) < 1 + np.ptp(escaped.plateau_interval) < 10  # ⟨L⟩ at t = 1200
    hurried = by_curve(synthetic(MODEL, 700, 3, speed=5), trap=0.09, density=2.5)
    assert "different filament counts" in " ".join(hurried.notes)
    assert hurried.filaments_from_tau < 2


@pytest.mark.parametrize(("duration", "overshoots"), [(200, False), (350, False), (800, True)])
def test_a_trace_cut_short_overshoots_only_once_it_falls(duration, overshoots):
    found = by_curve(synthetic(ab.Model(8, 1.69, ab.Trap(0.01076)), duration), trap=0.01076, density=1.69)
    assert found.overshoots == overshoots
    assert overshoots or not found.reached_plateau


def test_the_example_from_the_command_line(cli, root, tmp_path):
    shutil.copy(root / "examples/synthetic_trace.csv", tmp_path / "[bold]$a_$.csv")
    shutil.copy(root / "examples/paper.toml", tmp_path)
    assert "--infer" in cli("fit '[bold]$a_$.csv' paper.toml")[2]
    status, answer, _ = cli(
        "fit '[bold]$a_$.csv' paper.toml --infer filaments --method curve --json --out fit.nc"
    )
    assert status == 0
    assert holds(answer["filaments_interval"], answer["filaments"])
    assert abs(answer["filaments"] - 32) < np.ptp(answer["filaments_interval"])
    assert cli("plot fit.nc --lab")[0] == 0


def test_a_trace_shorter_than_the_bundles_own_tau_is_warned_of():
    keys = {"trap": 0.4, "density": 5, "persistence": math.inf, "arrangement": "unstaggered"}
    slow = ab.Model(8, 5, ab.Trap(0.4), persistence_length=math.inf, arrangement="unstaggered")
    found = by_curve(synthetic(slow, 840), **keys)
    assert not found.reached_plateau
    assert any("longer than this trace can show" in note for note in found.notes)
