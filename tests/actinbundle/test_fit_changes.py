"""Fits of synthetic records whose load changes in time."""

import math
import re

import numpy as np
import pytest

import actinbundle as ab
from theory.model.keys import model_from_dict

RIGID = {"density": 2.5, "persistence": math.inf}
STEP = RIGID | {"force": 0, "change": "40: force=2.6"}
TIME = np.arange(500.0)


def recorded(keys, count=6, seed=1):
    model = model_from_dict(keys | {"filaments": count})
    length = ab.simulate(model, TIME, replicas=1, seed=seed, initial_sizes=[2] * count).length.values[0]
    return length + np.random.default_rng(seed).normal(0, 1, len(TIME))


def test_an_error_of_the_force_holds_in_every_stage():
    trace = ab.Trace(TIME, recorded(STEP))
    found = ab.fit(trace, **STEP)
    moved = ab.fit(trace, **STEP | {"change": "40: force=2.86"}).filaments - found.filaments
    stated = float(re.search(r"the force \(10% moves it by ([\d.]+)", " ".join(found.notes))[1])
    assert stated == pytest.approx(moved, rel=0.3)
    unsure = ab.fit(trace, force_error="10%", **STEP)
    expected = math.hypot(np.ptp(found.filaments_interval), 2 * 1.96 * moved)
    assert np.ptp(unsure.filaments_interval) == pytest.approx(expected, rel=0.25)


def test_a_change_after_the_record_names_an_option_that_fit_has():
    with pytest.raises(ab.InputError, match="Give --begin"):
        ab.fit(ab.Trace(TIME, recorded(STEP)), **STEP | {"change": "900: force=1"})


@pytest.mark.parametrize("rest", [-25, 40])
def test_position_counts_from_where_the_trap_is_at_each_moment(rest):
    keys = RIGID | {"trap": 0.12, "rest_length": 10, "change": f"251.3: rest_length={rest}"}
    length = recorded(keys)
    found = ab.fit(ab.Trace(TIME, length - np.where(TIME > 251.3, rest, 10)), **keys)
    assert found.model.filaments == 6
    assert found.consistent
    assert any("The trap moves" in note for note in found.notes)
    assert not ab.fit(ab.Trace(TIME, length - 10), **keys).consistent


def test_a_fit_says_when_on_the_files_clock_each_change_happens(tmp_path):
    path = tmp_path / "late.csv"
    rows = np.column_stack([TIME / 1.4, 2.7 * recorded(STEP)])[28:]
    np.savetxt(path, rows, delimiter=",", header="Time (s),Position (nm)", comments="")
    step = STEP | {"change": f"{40 / 1.4:.4f} s: force=2.6"}
    unaware = ab.fit(path, **step)
    assert "first sample as 20 s, the change at 28.5714 s is taken to happen at 48.5714 s" in unaware.notes[0]
    assert "give --begin '20 s'" in unaware._headlines()[0]
    told = ab.fit(path, begin="20 s", **step)
    assert "is taken to happen at 28.5714 s." in told.notes[-1]
    assert not told._headlines()
    assert told.model.filaments == 6


def test_what_was_assumed_is_shown_as_a_table_with_the_largest_effect_first():
    found = ab.fit(ab.Trace(TIME, recorded(STEP)), **STEP)
    heading, *rows = found._summary()[2][-1]
    assert heading[0] == "assumed exact"
    effects = [float(row[-1].split()[-1]) for row in rows if "less than" not in row[-1]]
    assert len(effects) > 3 and effects == sorted(effects, reverse=True)
    assert "moves it by" not in repr(found) and "Also assumed" in repr(found)
    assert "the force (10% moves it by" in found.to_dataset().attrs["notes"]
