"""Synthetic files in the forms that people save must all read as the same numbers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from actinbundle.traces import formats

SECONDS, NANOMETRES = np.arange(60) / 4, 20.5 + np.arange(60) * 1.25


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
