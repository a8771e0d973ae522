"""Rows that are no samples of the track are left out, whatever they are called. All files are synthetic."""

import io

import numpy as np
import pandas as pd
import pytest

import actinbundle as ab
from actinbundle.traces import text

SECONDS = np.arange(60) / 4
RANDOM = np.random.default_rng(1)
FIRST = 20 + 5 * SECONDS + RANDOM.normal(0, 1, 60)
SECOND = 8 + 2 * SECONDS + RANDOM.normal(0, 1, 60)
HEADER = "Time (s),Length (nm)"


def lines(time, length, before=""):
    return [f"{before}{t},{x}" for t, x in zip(time, length, strict=True)]


def read(rows, **options):
    return ab.read_trace(io.StringIO("\n".join(rows)), **options)


def check(trace, length):
    np.testing.assert_allclose(trace.value * 2.7, length)
    return " ".join(trace.notes)


@pytest.mark.parametrize(
    ("titles", "sample", "statistics"),
    [
        (" ,", "{},", ["Mean,", "SD,", "Min,", "Max,"]),
        ("Nr,", "{},", ["Mittelwert,", "Streuung,"]),
        (" ,Label,", "{},stack.tif:{},", ["61,Mean,", "62,SD,"]),
        ("Remark,", ",", ["Average:,", "std. dev.,", "Total,"]),
    ],
)
def test_rows_of_statistics_are_left_out_and_counted(titles, sample, statistics):
    rows = [sample.format(n + 1, n) + line for n, line in enumerate(lines(SECONDS, FIRST))]
    rows = [titles + HEADER, *rows, *(f"{label}7.375,57.0" for label in statistics)]
    frame = pd.read_csv(io.StringIO("\n".join(rows)))
    by_interval = read(rows, sample_interval="0.25 s")
    for trace in (
        read(rows),
        by_interval,
        ab.read_trace(frame),
        ab.read_trace(frame.set_index(frame.columns[0])),
    ):
        assert f"{len(statistics)} rows of statistics" in check(trace, FIRST)


def test_a_column_that_says_mean_in_every_row_loses_none():
    assert check(read([f"Projection,{HEADER}", *lines(SECONDS, FIRST, "max,")]), FIRST) == ""


@pytest.mark.parametrize(
    "heading", [["", "Filament 2", HEADER], [HEADER], ["# bead B"], ["Zeit (s),Weg (nm)"]]
)
@pytest.mark.parametrize("start", [0, 15, 40])
@pytest.mark.parametrize("block", [100, 2**22])
def test_tracks_under_headings_of_their_own_are_not_joined(heading, start, block, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", block)
    rows = [HEADER, *lines(SECONDS, FIRST), *heading, *lines(start + SECONDS, SECOND)]
    with pytest.raises(ab.InputError, match=r"2 tracks, each under a heading.*--track"):
        read(rows)
    check(read(rows, track=1), FIRST)
    check(read(rows, track="2"), SECOND)


def test_one_track_is_read_across_repeated_headers():
    rows = [HEADER, *lines(SECONDS, FIRST)]
    assert "joined" not in check(read([*rows[:21], HEADER, *rows[21:]]), FIRST)
    paused = read([*rows[:21], HEADER, *rows[41:]])
    assert "joined across pauses" in check(paused, np.delete(FIRST, slice(20, 40)))
    with pytest.raises(ab.InputError, match=r"line 22 has 'Length \(um\)'"):
        read([*rows[:21], "Time (s),Length (um)", *rows[21:]])
    check(read([*rows, "Time (min),Length (um)"]), FIRST)


@pytest.mark.parametrize("title", ["MT", "Kanal", ""])
@pytest.mark.parametrize("later", [0.125, 40])
def test_tracks_are_recognised_by_their_data(title, later):
    rows = lines(SECONDS, FIRST, "1,") + lines(later + SECONDS, SECOND, "2,")
    rows = [f"{title},{HEADER}", *sorted(rows, key=lambda row: float(row.split(",")[1]))]
    with pytest.raises(ab.InputError, match="2 tracks"):
        read(rows)
    check(read(rows, track=2), SECOND)


def test_tracks_that_take_turns_without_a_label_get_a_warning():
    woven = np.column_stack([FIRST, SECOND]).ravel()
    assert "zigzag between 2" in check(read([HEADER, *lines(np.arange(120), woven)]), woven)


@pytest.mark.parametrize(
    "label", [SECONDS > 7, np.arange(60) % 2, RANDOM.integers(0, 3, 60), np.diff(FIRST, prepend=0) > 1.25]
)
def test_a_label_of_something_else_does_not_split_one_track(label):
    stepped = FIRST + 50 * (SECONDS > 7)
    rows = [f"{int(mark)},{line}" for mark, line in zip(label, lines(SECONDS, stepped), strict=True)]
    assert check(read([f"Phase,{HEADER}", *rows]), stepped) == ""


def test_comments_that_describe_the_columns_are_no_second_header():
    comments = [
        "# Author, Author 2011",
        "# One filament (sample)",
        "# x: Time (s)",
        "# y: Filament Length (nm)",
    ]
    check(read([*comments, *(line.replace(",", " ") for line in lines(SECONDS, FIRST))]), FIRST)
