"""Fits of free microtubules. All the data are synthetic."""

import io
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import actinbundle as ab
from validation.calibration.growth import Truth, corners_of

LAB = {"monomer_size": 1, "off_rate": 1}
"""With these scales, reduced units are nm and s."""
TRUTH = Truth(110, 3, 42, 600, 0.02)
NAMES = Truth._fields[:5]
PIXELS = {"corners": True, "time_unit": "1 s", "position_unit": "100 nm", **LAB}
ONE_FILAMENT = [
    (0, 0),
    (50, 20),
    (60, 20),
    (110, 40),
    (114, 16),
    (174, 40),
    (180, 0),
    (280, 40),
    (280, 1),
    (330, 21),
]
"""Frames and pixels: a pause, a rescue, a return to the seed, a fall at once, and a phase cut short."""


def misses(found, truth, name):
    """The distance from the truth in standard errors."""
    value = getattr(found, name)
    true = getattr(truth, name)
    end = getattr(found, f"{name}_interval")[int(true > value)]
    return 1.96 * math.log(true / value) / math.log(end / value)


def times(values, censored=None, **options):
    columns = {"time (s)": values} | ({} if censored is None else {"censored": censored})
    return ab.fit_dynamics(pd.DataFrame(columns), **LAB, **options)


def text(rows, header=""):
    return io.StringIO(header + "".join("\t".join(map(str, row)) + "\n" for row in rows))


def test_censored_times_give_the_likelihood_s_maximum():
    random = np.random.default_rng(1)
    lifetime = random.gamma(3, 100, 500)
    record = random.uniform(0, 700, 500)
    found = times(np.minimum(lifetime, record), record < lifetime)
    data = stats.CensoredData.right_censored(np.minimum(lifetime, record), record < lifetime)
    steps, _, scale = stats.gamma.fit(data, floc=0)
    assert (found.catastrophe_steps, found.catastrophe_time) == pytest.approx(
        (steps, steps * scale), rel=1e-3
    )
    assert misses(found, Truth(300, 3, 0, 0, 0), "catastrophe_time") < 3
    assert found.one_step < 1e-6 < found.goodness
    assert (found.survival_interval[:-1, 0] <= found.survival[:-1] + 1e-12).sum() > 290
    ignoring = times(np.minimum(lifetime, record))
    assert misses(ignoring, Truth(300, 3, 0, 0, 0), "catastrophe_time") > 8


def test_one_step_is_accepted_where_it_holds_and_two_populations_are_a_misfit():
    random = np.random.default_rng(2)
    assert "One step would do" in times(random.exponential(100, 300)).notes[0]
    mixed = times(np.append(random.gamma(9, 5, 200), random.gamma(9, 50, 200)))
    assert mixed.goodness < 1e-6
    assert "does not describe" in mixed._headlines()[0]


@given(st.lists(st.tuples(st.integers(0, 500), st.booleans()), min_size=1, max_size=6))
def test_a_few_events_give_open_intervals_and_no_failure(events):
    values, censored = map(np.array, zip(*events, strict=True))
    found = times(values, censored)
    for name in NAMES[:2]:
        low, high = getattr(found, f"{name}_interval")
        assert 0 <= low < high
        assert not getattr(found, name) < low and not getattr(found, name) > high
    if (~censored).sum() < 3:
        assert found.catastrophe_steps_interval.tolist() == [0, math.inf]
    assert found.model.catastrophe_time > 0


def test_without_a_catastrophe_the_time_is_a_lower_limit(tmp_path):
    found = times([100, 200], [1, 1], write_model=tmp_path / "model.toml")
    assert found.catastrophe_time_interval == pytest.approx([300 / math.log(20), math.inf])
    assert "lower limit" in (tmp_path / "model.toml").read_text()
    assert found.plot().axes


def test_columns_may_differ_in_length_and_be_titled_by_a_concentration():
    table = "# remark\n12 uM,7 uM\n" + "".join(
        f"{10 + row},{5 * row if 0 < row < 9 else ''}\n" for row in range(400)
    )
    found = ab.fit_dynamics(io.StringIO(table), duration_column="7 uM", time_unit="min", **LAB)
    assert (found.catastrophes, found.read[0].unit) == (8, "min")
    assert found.catastrophe_time == pytest.approx(22.5 * 60, rel=1e-4)
    with pytest.raises(ab.InputError, match="--duration-column one of"):
        ab.fit_dynamics(io.StringIO(table), time_unit="s")


def test_rows_are_chosen_by_a_label():
    table = ",time to catastrophe (s),labeled\n0,10,True\n1,99,False\n2,30,True\n"
    found = ab.fit_dynamics(io.StringIO(table), track_column="labeled", track="True", **LAB)
    assert found.catastrophe_time == pytest.approx(20)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("# note\ntime (s)\n5\n\n-3\n7\n", "", "line 5 has the negative duration -3"),
        ("time (s),censored\n5,0\n6,2\n", "", "line 3 has '2' in the censored column"),
        ("time\n5\n6\n", "", "Give --time-unit"),
        ("a b\n1 2\n3 4\n5 6\n7\n", "--duration-column a --time-unit s", "line 5 is short of a number"),
        (
            "0 0\n9 5\n7 9\n12 0\n",
            "--corners --time-column 1 --time-unit s --position-unit nm",
            "line 3 ends",
        ),
        ("t (s),x (nm)\n0,0\n9,5\n7,9\n", "--corners", "line 4 ends a segment of negative duration"),
        ("0 0\n9 5\n", "--corners --time-unit s --position-unit nm", "Give --time-column"),
        ("0 0\n9 5\n11 0\n", "--corners --time-unit s", "Give --position-unit"),
        ("0 0\n9 5\n11 0\n", "--time-unit s --position-unit nm", "give --corners"),
        ("t (s),x (nm)\n0,3\n9,3\n", "--corners", "no growth"),
        (
            "t (s),x (nm)\n" + "".join(f"{t},{t % 2}\n" for t in range(99)),
            "",
            "no growth shows above its noise",
        ),
        ("time (s)\n5\n", "--corners --duration-column 1", "Leave out one"),
        ("time (s)\n5\n", "--write-model data.txt --overwrite", "Give another name"),
    ],
)
def test_bad_input_is_refused_for_its_cause(cli, tmp_path, content, flags, message):
    (tmp_path / "data.txt").write_text(content)
    status, _, errors = cli(f"fit-dynamics data.txt {flags}")
    assert status == 2
    assert message in errors
    assert (tmp_path / "data.txt").read_text() == content


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
def test_corners_are_counted_as_stated_whichever_way_they_lie(sign, order):
    rows = [(7 + frame, 90 + sign * pixel)[::order] for frame, pixel in ONE_FILAMENT]
    growth_alone = [(0, 0)[::order], (30, sign * 12)[::order]]
    found = ab.fit_dynamics([text(rows), text(growth_alone)], **PIXELS)
    assert (found.catastrophes, found.censored, found.rescues) == (3, 2, 1)
    assert found.phase_duration.tolist() == [100, 4, 60, 6, 100, 0, 50, 30]
    assert found.growth_speed == pytest.approx(40)
    assert found.shrink_rate == pytest.approx((2400 + 4000 + 3900) / 10)
    assert found.catastrophe_length.tolist() == [4000] * 3
    assert "Pauses of 10/W₀" in found.notes[-1] and "2 returns to the seed" in found.notes[-1]


def test_a_slip_of_one_pixel_in_a_pause_is_no_catastrophe():
    rows = [(0, 0), (50, 20), (90, 19), (140, 40), (144, 0), (244, 40), (248, 0)]
    found = ab.fit_dynamics(text(rows), **PIXELS)
    assert (found.catastrophes, found.rescues) == (2, 0)


def test_phases_that_began_before_the_record_do_not_shorten_the_time():
    random = np.random.default_rng(3)
    rows = []
    for filament in range(1500):
        time, length = corners_of(TRUTH, 1200, random).T
        kept = np.append(900, time[time > 900])
        rows += [(filament, *row) for row in zip(kept, np.interp(kept, time, length), strict=True)]
    found = ab.fit_dynamics(text(rows, "Filament\tt (s)\tx (nm)\n"), corners=True, **LAB)
    assert found.catastrophe_time == pytest.approx(110, rel=0.05)


def test_intervals_of_speeds_allow_for_differences_between_filaments():
    rows = [
        (fast, 100 * k + t, x * (1 + fast))
        for fast in range(3)
        for k in range(30)
        for t, x in ((0, 0), (90, 10))
    ]
    found = ab.fit_dynamics(text(rows, "Filament\tframe\tx\n"), **PIXELS)
    assert found.growth_speed_interval[0] < 1000 / 90 < 3000 / 90 < found.growth_speed_interval[1]


@pytest.mark.parametrize(("noise", "wait", "sign"), [(0, 0, 1), (80, 0, -1), (40, 200, 1)])
def test_a_long_noisy_trace(noise, wait, sign):
    random = np.random.default_rng(4)
    truth = TRUTH._replace(wait=wait)
    time = np.arange(0, 40_000, 0.5)
    turns = corners_of(truth, time[-1], random)
    length = sign * np.interp(time, *turns.T) + random.normal(0, noise, len(time))
    found = ab.fit_dynamics(pd.DataFrame({"t (s)": time, "x (nm)": length}), **LAB)
    assert all(misses(found, truth, name) < 3.5 for name in NAMES)
    assert found.catastrophes == pytest.approx((np.diff(turns[:, 1]) < -1).sum(), rel=0.02)
    assert any("shortest visible phase" in note for note in found.notes)
    assert not found._headlines()


@pytest.mark.parametrize(
    ("truth", "noise", "warning"),
    [
        (TRUTH._replace(rescue_rate=0.15), 200, "too short to be seen"),
        (TRUTH._replace(shrink_rate=3000), 20, "too few samples"),
    ],
)
def test_phases_too_short_to_see_or_to_time_get_a_warning(truth, noise, warning):
    random = np.random.default_rng(5)
    time = np.arange(0, 20_000, 5.0)
    length = np.interp(time, *corners_of(truth, time[-1], random).T) + random.normal(0, noise, len(time))
    assert warning in ab.fit_dynamics(pd.DataFrame({"t (s)": time, "x (nm)": length}))._headlines()[0]


def test_from_a_run_to_a_model_file_and_back_to_its_steady_state(cli, tmp_path):
    flags = "--growth-speed '40 nm/s' --shrink-rate '300 nm/s' --rescue-rate '0.03 /s' --catastrophe-steps 2"
    flags += " --catastrophe-time '100 s' --filaments 1 --force 0"
    assert (
        cli(f"simulate {flags} --time '2 h' --interval '1 s' --replicas 10 --seed 1 --lab --out run.csv")[0]
        == 0
    )
    status, fitted, _ = cli(
        "fit-dynamics run.csv --write-model fitted.toml --json --out fit.nc --plot fit.png"
    )
    assert (status, fitted["method"], fitted["model"]["catastrophe_steps"]) == (0, "traces", 2)
    true = cli(f"dynamics {flags} --json")[1]
    assert cli("dynamics fitted.toml --force 0 --json")[1]["mean_length"] == pytest.approx(
        true["mean_length"], rel=0.2
    )
    assert cli("dynamics fitted.toml")[0] == cli("simulate fitted.toml --replicas 2")[0] == 0
    assert len(ab.plot("fit.nc").axes) == 3
    assert "survival" in ab.to_dataframe("fit.nc")
    written = (tmp_path / "fitted.toml").read_text("utf-8")
    origins = {
        line.split()[0]: line.partition("# ")[2].split()[0] for line in written.splitlines() if " = " in line
    }
    assert {key for key, origin in origins.items() if origin == "fitted"} == set(NAMES)
    assert {origins[key] for key in ("stalled_catastrophe_time", "off_rate", "monomer_size")} == {"assumed"}
    assert "exists already" in cli("fit-dynamics run.csv --write-model fitted.toml")[2]


def test_given_keys_fill_what_times_cannot_tell(root, tmp_path):
    keys = {"density": 9, "force": "1 pN", "off_rate": "4 /s", "change": [{"at": "5 s", "force": 0}]}
    found = ab.fit_dynamics(
        root / "examples/synthetic_catastrophes.csv", write_model=tmp_path / "m.toml", **keys
    )
    assert ab.read_model(tmp_path / "m.toml") == found.model
    assert (found.model.density, found.growth_speed) == (9, None)
    assert found.catastrophe_time_interval[0] < 110 * 4 < found.catastrophe_time_interval[1]
    assert "trap" not in tomllib.loads((tmp_path / "m.toml").read_text("utf-8"))
