"""Synthetic files in the forms that people save must all read as the same numbers."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from actinbundle.traces import formats
from actinbundle.traces.trace import in_units

SECONDS, NANOMETRES = np.arange(60) / 4, 20.5 + np.arange(60) * 1.25
TUBULIN = ab.Units(monomer_size=0.6, off_rate=30)


def rows(separator=",", decimal=".", scale=1.0, origin=0.0):
    return [
        separator.join(f"{x:.6f}".replace(".", decimal) for x in (t + origin, scale * x))
        for t, x in zip(SECONDS, NANOMETRES, strict=True)
    ]


def read(tmp_path, lines, codec="utf-8", newline="\n", **options):
    path = tmp_path / "trace.txt"
    path.write_bytes(newline.join(lines).encode(codec))
    return ab.read_trace(path, **options)


def check(trace, kept=slice(None)):
    np.testing.assert_allclose(trace.time, 1.4 * SECONDS[kept], atol=1e-6)
    np.testing.assert_allclose(trace.value, NANOMETRES[kept] / 2.7)


@given(
    st.sampled_from(
        [(",", "."), (", ", "."), ("\t", "."), ("\t", ","), (";", ","), (";", "."), (" ", "."), ("   ", ",")]
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(
        [[], ["Bead 3, 25 °C", "", "# rate: 4 Hz"], ['Run "A', "gain;1;2", "calibration,0.5,0.7"]]
    ),
    st.sampled_from(
        [
            ("Time (s)", "position [µm]"),
            ("TIME (S)", "POSITION (UM)"),
            ("t/s", "x_um"),
            ("# time (s)", "Bead position (µm)"),
        ]
    ),
    st.sampled_from([0.0, 1.7e9]),
)
def test_dialects(tmp_path_factory, marks, codec, newline, preamble, titles, origin):
    lines = [*preamble, marks[0].join(titles), *rows(*marks, 1e-3, origin), ""]
    check(read(tmp_path_factory.mktemp("trace"), lines, codec, newline))


def test_gaps_remarks_and_extra_columns(tmp_path):
    lines = [f"{index},{row},ok" for index, row in enumerate(rows())]
    lines[10], lines[20], lines[21] = "10,2.5,,lost", "20,5.0,NaN,lost", "21,5.25,#N/A,lost"
    lines[30:30] = ["", ",,,", "# refocused, 1, 2", "paused"]
    trace = read(tmp_path, ["frame,Time,Position,note", ",s,nm,", *lines, "End of data"])
    check(trace, np.delete(np.arange(60), [10, 20, 21]))
    assert [note.split()[1:3] for note in trace.notes] == [["3", "lines"], ["3", "rows"]]


def test_a_missing_value_between_spaces_does_not_shift_the_columns(tmp_path):
    lines = [f"{row} 99" for row in rows(" ")]
    lines[10] = "2.5  99"
    check(read(tmp_path, ["time (s) position (nm) signal (V)", *lines]), np.delete(np.arange(60), 10))


def test_quoted_decimal_commas_and_options(tmp_path):
    check(read(tmp_path, ["time (s),x (nm)", *(f'"{row}"' for row in rows('","', ","))]))
    check(read(tmp_path, rows(), time_unit="s", position_unit="nm"))
    check(
        read(
            tmp_path,
            ["a,b", *rows()],
            time_column="A",
            position_column=2,
            time_unit="s",
            position_unit="nanometer",
        )
    )
    assert read(tmp_path, ["time (s),Force (pN)", *rows()]).value[0] == pytest.approx(20.5 * 2.7 / 4.14)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["time,position", *rows()], "--time-unit"),
        (["time (s),position", *rows()], "--position-unit"),
        (["time (s),position (V)", *rows()], "--position-unit"),
        (["a,b", *rows()], "--time-column"),
        (["time (s),x (nm),y (nm)", *(f"{row},1" for row in rows())], "--position-column"),
        (["time (s),x (nm)", *rows(",", ",")], "semicolons"),
        (["time (s);x (nm)", *(f"{n};1,{n:03}" for n in range(60))], "--decimal"),
        (["time (s),x (nm)", *rows(), "15.0,1O3"], "'1O3' in line 62"),
        (["time (s),x (nm)", *rows(), *rows()], "backwards"),
        (["time (s),x (nm)", *rows()[:9]], "30 or more"),
        (["time (s),x (nm)"], "no rows"),
        ([], "no rows"),
    ],
)
def test_ambiguous_and_broken_files_name_the_remedy(tmp_path, lines, message):
    with pytest.raises(ab.InputError, match=message):
        read(tmp_path, lines)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(int(formats.MAX_BYTES) + 1)
    with pytest.raises(ab.InputError, match="limit"):
        ab.read_trace(tmp_path / "huge.csv")


def test_marks_and_stray_quotes_inside_cells_lose_no_row(tmp_path):
    remarks = ["ok", "bead #2", "#3", '5" tube', '"open', '"a, b"', 'said ""hi""', ""]
    lines = [f"{remarks[index % 8]},{row},{remarks[(index + 3) % 8]}" for index, row in enumerate(rows())]
    trace = read(tmp_path, ["Remark,Time (s),Position (nm),Other", *lines])
    check(trace)
    assert not trace.notes


@pytest.mark.parametrize(
    "mark", ["#DIV/0!", "#VALUE!", "#WERT!", "#NV", "-1.#IND00", "1.#QNAN", "-nan(ind)", "Inf", "####"]
)
@pytest.mark.parametrize("separator", [";", " "])
def test_missing_numbers_are_counted_unless_their_column_is_unused(tmp_path, mark, separator):
    cells = [[*row.split(), "7"] for row in rows(" ")]
    cells[12][0] = cells[20][1] = cells[30][2] = mark
    titles = separator.join(["time(s)", "x(nm)", "signal(V)"])
    trace = read(tmp_path, [titles, *map(separator.join, cells)])
    check(trace, np.delete(np.arange(60), [12, 20]))
    assert trace.notes == ("trace.txt: 2 rows with a missing value were skipped.",)


def test_settings_are_never_the_header(tmp_path):
    lines = [
        "Exposure time (ms),Pixel size (nm)",
        "10,65",
        "Frame,X",
        *(f"{n},{x / 65}" for n, x in enumerate(NANOMETRES)),
    ]
    with pytest.raises(ab.InputError, match="'Frame' has no unit"):
        read(tmp_path, lines)
    trace = read(tmp_path, lines, time_unit="0.25 s", position_unit="65 nm")
    check(trace)
    assert "above the header" in trace.notes[0]


def test_three_lines_of_titles(tmp_path):
    titles = ["LABEL,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T", "Label,Track ID,X,Y,T", ",,(nm),(nm),(sec)"]
    lines = [
        f"ID{n},{track},{x + track},0,{t}"
        for n, (t, x) in enumerate(zip(SECONDS, NANOMETRES, strict=True))
        for track in (0, 4)
    ]
    with pytest.raises(ab.InputError, match=r"2 tracks.*: 0, 4"):
        read(tmp_path, [*titles, *lines], position_column="POSITION_X")
    trace = read(
        tmp_path, [*titles, *lines], position_column="POSITION_X", track_column="TRACK_ID", track="0"
    )
    check(trace)
    assert "60 rows of other tracks" in trace.notes[0]


@pytest.mark.parametrize("interleaved", [True, False])
def test_tracks_under_any_name_are_not_mixed(tmp_path, interleaved):
    lines = [f"{row},{side}" for side in ("left", "right") for row in rows()]
    lines = sorted(lines, key=lambda line: float(line.split(",")[0])) if interleaved else lines
    with pytest.raises(ab.InputError, match="'Side': left, right"):
        read(tmp_path, ["time (s),x (nm),Side", *lines])
    check(read(tmp_path, ["time (s),x (nm),Side", *lines], track_column="side", track="right"))


@pytest.mark.parametrize("decimal", [".", ","])
def test_one_column_keeps_its_clock_across_gaps(tmp_path, decimal):
    lines = [f"{x}".replace(".", decimal) for x in NANOMETRES]
    lines[20], lines[30] = "", "NaN"
    trace = read(tmp_path, ["Bead position (nm)", *lines], sample_interval="0.25 s", decimal=decimal)
    check(trace, np.delete(np.arange(60), [20, 30]))
    with pytest.raises(ab.InputError, match="--sample-interval"):
        read(tmp_path, lines, position_unit="nm", decimal=decimal)


@pytest.mark.parametrize(
    "style",
    [
        "%H:%M:%S.%f",
        "%I:%M:%S.%f %p",
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%Y-%m-%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
    ],
)
def test_clocks_run_through_midnight(tmp_path, style):
    start = datetime.datetime(2026, 1, 31, 23, 59, 55)
    lines = [
        f"{start + datetime.timedelta(seconds=t):{style}};{x}"
        for t, x in zip(SECONDS, NANOMETRES, strict=True)
    ]
    check(read(tmp_path, ["Time;Position (nm)", *lines]))


def test_a_clock_of_two_fields_needs_its_unit(tmp_path):
    lines = ["Time,x (nm)", *(f"{n // 60}:{n % 60:02},{n}" for n in range(100))]
    with pytest.raises(ab.InputError, match="--time-unit"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, time_unit="s").time[-1] == pytest.approx(99 * 1.4)


@given(
    st.lists(
        st.sampled_from(["", "# note", "paused", "1.0,", ",", "NaN,3", '"', "#1,2"]), min_size=60, max_size=60
    )
)
def test_every_line_is_a_sample_or_is_counted(tmp_path_factory, extras):
    lines = [line for pair in zip(rows(), [""] * 12 + extras[12:], strict=True) for line in pair]
    trace = read(tmp_path_factory.mktemp("trace"), ["time (s),x (nm)", *lines])
    check(trace)
    assert sum(int(note.split()[1]) for note in trace.notes) == sum(
        line not in ("", ",") for line in extras[12:]
    )


@pytest.mark.parametrize(
    "titles", [("Time (s)", "Position (nm)"), ("t/s", "x_nm"), ("TIME [S]", "Bead [NM]")]
)
def test_a_series_is_in_the_unit_of_its_title(titles):
    time, position = pd.Series(SECONDS, name=titles[0]), pd.Series(NANOMETRES, name=titles[1])
    trace = ab.Trace(time, position)
    check(trace)
    assert len(trace.notes) == 2
    assert in_units(trace, TUBULIN)[1] == pytest.approx(NANOMETRES / 0.6)
    assert ab.Trace(time.to_numpy(), position.rename("Position")).value == pytest.approx(NANOMETRES)
    for title, remedy in (("Force (pN)", "kind='force'"), ("x (px)", "read_trace")):
        with pytest.raises(ab.InputError, match=remedy):
            ab.Trace(time, position.rename(title))


def test_other_arguments_honour_the_title_of_a_series_too():
    model = ab.Model(1, 2.5, ab.Trap(0.1), persistence_length=np.inf)
    times = pd.Series([1.0, 2.0], name="Time (s)")
    assert ab.simulate(model, times, replicas=2).time.values == pytest.approx([1.4, 2.8])
    traps = {"trap": pd.Series([0.1], name="Stiffness [pN/nm]")}
    swept = ab.sweep(model, "simulate", traps, times=times, replicas=2, workers=1)
    assert swept.time.values == pytest.approx([1.4, 2.8])
    assert swept.trap.values == pytest.approx([0.1 * 2.7**2 / 4.14])


@pytest.mark.parametrize(
    "part", [slice(8, 48), slice("2 s", "0.2 min"), slice(datetime.timedelta(seconds=2), -12)]
)
def test_a_cropped_trace_keeps_its_units(tmp_path, part):
    whole = read(tmp_path, ["time (s),x (nm)", *rows()])
    time, value = in_units(whole[part], TUBULIN)
    assert time == pytest.approx(SECONDS[8:48] * 30)
    assert value == pytest.approx(NANOMETRES[8:48] / 0.6)
    with pytest.raises(ab.InputError, match="whole samples"):
        whole[:10.5]


@pytest.mark.parametrize(("in_header", "in_rows"), [("\t", "\t\t"), ("\t\t", "\t"), ("\t\t", "\t\t")])
@pytest.mark.parametrize("indent", ["", "\t"])
def test_doubled_tabs_do_not_move_a_column_under_another_title(tmp_path, in_header, in_rows, indent):
    header = indent + in_header.join(["Time (s)", "Length (nm)", "Seed (nm)"])
    lines = [f"{indent}{row}{in_rows}7" for row in rows(in_rows)]
    check(read(tmp_path, [header, *lines]))
    if in_rows > in_header:
        with pytest.raises(ab.InputError, match="tabs are doubled"):
            read(tmp_path, [header, *(f"{line}\t8" for line in lines)])


def test_titles_are_found_over_one_column_beside_untitled_row_numbers(tmp_path):
    lines = [",Length (nm),labeled", *(f"{row},{length},True" for row, length in enumerate(NANOMETRES))]
    check(read(tmp_path, lines, sample_interval="0.25 s"))
