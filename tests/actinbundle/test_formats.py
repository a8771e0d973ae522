"""Instruments' files, written or verified by their own libraries. All hold the same synthetic trace."""

import datetime
import io
import sys

import h5py
import lumicks.pylake as lk
import lvm_read
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from lumicks.pylake.channel import Continuous, Slice, TimeSeries

import actinbundle as ab
from actinbundle.traces import table

SECONDS, NANOMETRES = np.arange(60) / 4, 20.5 + np.arange(60) * 1.25
EPOCH = 1_700_000_000 * 10**9


def check(trace, kind="length", kept=slice(None)):
    assert trace.kind == kind
    np.testing.assert_allclose(trace.time, 1.4 * SECONDS[kept], atol=1e-5)
    np.testing.assert_allclose(trace.value, NANOMETRES[kept] * (1 / 2.7 if kind == "length" else 2.7 / 4.14))


@pytest.fixture
def bluelake(tmp_path):
    with h5py.File(tmp_path / "marker.h5", "w") as file:
        file.attrs.update({"Bluelake version": "2.5", "File format version": 2})
        for name, scale in (("Force 1x", 1), ("Force 1y", 0.1)):
            Continuous(scale * NANOMETRES, EPOCH, 250_000_000).to_dataset(
                file.require_group("Force HF"), name
            )
        stamps = EPOCH + (SECONDS * 1e9).astype(np.int64)
        TimeSeries(NANOMETRES / 1000, stamps).to_dataset(file.require_group("Distance"), "Distance 1")
    return tmp_path / "marker.h5"


def test_bluelake(bluelake, monkeypatch):
    check(ab.read_trace(bluelake))
    check(ab.read_trace(bluelake, force_column="Force 1x"), "force")
    with pytest.raises(ab.InputError, match=r"several.*'Force HF/Force 1y' in pN"):
        ab.read_trace(bluelake, force_unit="pN")
    recording = lk.File(bluelake)
    check(ab.read_trace(recording.distance1))
    check(ab.read_trace(recording["Force HF"]["Force 1x"]), "force")
    check(ab.read_trace(recording.force1x), "force")
    check(ab.read_trace(Slice(Continuous(NANOMETRES, EPOCH, 250_000_000)), position_unit="nm"))
    monkeypatch.setattr(table, "MAX_ROWS", 40)
    averaged = ab.read_trace(bluelake, force_column="Force HF/Force 1x")
    assert len(averaged.time) == 30 and "averaged 2 at a time" in averaged.notes[0]


def test_a_missing_extra_is_named(bluelake, monkeypatch):
    monkeypatch.setitem(sys.modules, "lumicks.pylake", None)
    with pytest.raises(ab.InputError, match=r"\[lab\]"):
        ab.read_trace(bluelake)


def test_tdms(tmp_path):
    path, waveform = tmp_path / "trace.tdms", {"unit_string": "um", "wf_increment": 0.25}
    stamps = np.datetime64("2026-01-01T23:59:55") + (SECONDS * 1e6).astype("m8[us]")
    with nptdms.TdmsWriter(path) as writer:
        for part in (slice(25), slice(25, None)):
            writer.write_segment(
                [
                    nptdms.ChannelObject("Fast", "QPD", NANOMETRES[part] / 1000, waveform),
                    nptdms.ChannelObject("Slow", "Time", stamps[part]),
                    nptdms.ChannelObject("Slow", "Load", NANOMETRES[part], {"unit_string": "pN"}),
                ]
            )
    check(ab.read_trace(path))
    check(ab.read_trace(path, force_column="Slow/Load"), "force")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ab.InputError, match="cut short"):
        ab.read_trace(path)


def lvm(columns, separator="\t", decimal=".", segments=1):
    wide = [""] if columns == "Multi" else []
    lines = [["LabVIEW Measurement", ""], ["Separator", "Tab" if separator == "\t" else "Comma"]]
    lines += [["Decimal_Separator", decimal], ["X_Columns", columns], ["***End_of_Header***", ""]]
    for part in np.array_split(np.arange(60), segments):
        lines += [["", ""], ["Channels", "2", "", *wide, ""], ["Samples", len(part), *wide, len(part), ""]]
        lines += [["Y_Unit_Label", "Volts", *wide, "nm", ""], ["Delta_X", 0.25, *wide, 0.25, ""]]
        lines += [
            ["***End_of_Header***", ""],
            ["X_Value", "Sum", *["X_Value"] * len(wide), "Bead", "Comment"],
        ]
        for index in part:
            time = "" if columns == "No" else SECONDS[index]
            lines.append([time, 0.5, *[time] * len(wide), NANOMETRES[index], *['5" #2'] * int(index == 7)])
    text = [
        separator.join(c if isinstance(c, str) else str(c).replace(".", decimal) for c in line)
        for line in lines
    ]
    return "\n".join(text) + "\n"


@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("style", [{}, {"decimal": ","}, {"separator": ","}, {"segments": 3}], ids=str)
def test_labview(tmp_path, columns, style):
    (tmp_path / "trace.lvm").write_text(text := lvm(columns, **style))
    theirs = lvm_read.read_str(text)
    parts = [theirs[segment] for segment in range(theirs["Segments"])]
    assert np.concatenate(
        [part["data"][:, part["Channel names"].index("Bead")] for part in parts]
    ) == pytest.approx(NANOMETRES)
    check(ab.read_trace(tmp_path / "trace.lvm"))


def test_jpk(tmp_path):
    head = [
        "# columns: xSignal1 time seriesTime distance",
        '# fancyNames: "X Signal 1" "Time" "Series Time" "Bead Travel"',
    ]
    head += ["# calibrationSlots: force elapsed elapsed distance", "# units: N s s m", "#"]
    rows = [f"{x * 1e-12} {t % 7.5} {t} {x * 1e-9}" for t, x in zip(SECONDS, NANOMETRES, strict=True)]
    (path := tmp_path / "export.txt").write_text("\n".join([*head, *rows[:30], "", *head, *rows[30:]]))
    check(ab.read_trace(path))
    check(ab.read_trace(path, time_column="Series Time", force_column="xSignal1"), "force")
    path.write_text("\n".join([*head, *rows[:30], "# units: V s s m", *rows[30:]]))
    with pytest.raises(ab.InputError, match="segments differ"):
        ab.read_trace(path)


def test_excel(tmp_path):
    book, start = openpyxl.Workbook(), datetime.datetime(2026, 3, 1, 23, 59, 55)
    book.active.append(["Only notes here"])
    sheet = book.create_sheet("Day 1")
    for row in (["Bead 3"], ["Gain", 2], [], ["Time", "Position"], [None, "nm"]):
        sheet.append(row)
    for index, (time, position) in enumerate(zip(SECONDS, NANOMETRES, strict=True)):
        sheet.append([start + datetime.timedelta(seconds=time), "#N/A" if index == 9 else position])
    book.save(path := tmp_path / "book.xlsx")
    check(trace := ab.read_trace(path), kept=np.arange(60) != 9)
    assert "1 row with a missing value was" in trace.notes[-1]
    book.copy_worksheet(sheet).title = "Day 2"
    book.save(path)
    with pytest.raises(ab.InputError, match="'Day 2/Position'"):
        ab.read_trace(path)
    check(ab.read_trace(path, position_column="Day 2/Position"), kept=np.arange(60) != 9)


def test_matlab(tmp_path):
    path, units = tmp_path / "trace.mat", {"time_unit": "s", "position_unit": "nm"}
    scipy.io.savemat(
        path, {"run": {"time_s": SECONDS, "x_nm": NANOMETRES[:, None], "gain": 2, "note": "hello"}}
    )
    check(ab.read_trace(path))
    scipy.io.savemat(path, {"data": np.stack([SECONDS, NANOMETRES]), "other": np.zeros(7)})
    check(ab.read_trace(path, time_column="data(1)", position_column="data(2)", **units))
    with pytest.raises(ab.InputError, match="differ in length"):
        ab.read_trace(path, time_column="other", position_column="data(2)", **units)
    with h5py.File(path, "w", userblock_size=512) as file:  # the layout of version 7.3
        file["t"], file["run/x"] = SECONDS[None], NANOMETRES[None]
    check(ab.read_trace(path, position_column="run.x", **units))


def test_numpy(tmp_path):
    np.save(tmp_path / "plain.npy", np.column_stack([SECONDS, NANOMETRES]))
    check(ab.read_trace(tmp_path / "plain.npy", time_unit="s", position_unit="nm"))
    np.save(tmp_path / "vector.npy", NANOMETRES / 65)
    check(ab.read_trace(tmp_path / "vector.npy", sample_interval="250 ms", position_unit="65 nm"))
    np.save(tmp_path / "named.npy", np.rec.fromarrays([SECONDS, NANOMETRES], names="t_s,x_nm"))
    check(ab.read_trace(tmp_path / "named.npy"))
    np.savez(tmp_path / "several.npz", time_ms=1000 * SECONDS, force_pN=NANOMETRES)
    check(ab.read_trace(tmp_path / "several.npz"), "force")
    np.save(tmp_path / "pickled.npy", np.array([{}, {}]))
    with pytest.raises(ab.InputError, match="Python objects"):
        ab.read_trace(tmp_path / "pickled.npy")


def test_frames_and_open_files():
    frame = pd.DataFrame({"Time (s)": SECONDS, "x (nm)": NANOMETRES})
    check(ab.read_trace(frame))
    check(ab.read_trace(frame.set_index("Time (s)")))
    check(ab.read_trace(pd.Series(NANOMETRES, pd.to_timedelta(SECONDS, "s")), position_unit="nm"))
    check(ab.read_trace(io.StringIO(frame.to_csv())))
    both = pd.concat([frame.assign(particle=0), frame.assign(particle=1)])
    with pytest.raises(ab.InputError, match="2 tracks"):
        ab.read_trace(both)
    check(ab.read_trace(both, track_column="particle", track=1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.random.default_rng(1).bytes(5000), "binary file"),
        (np.arange(5000.0).tobytes(), "binary file"),
        (b"\x89HDF\r\n\x1a\n" + bytes(100), "damaged"),
        (b"PK\x03\x04" + bytes(100), "damaged"),
        (b"\x93NUMPY" + bytes(100), "damaged"),
    ],
    ids=["random", "doubles", "hdf5", "zip", "numpy"],
)
def test_other_binary_files(tmp_path, content, message):
    (tmp_path / "trace.csv").write_bytes(content)
    with pytest.raises(ab.InputError, match=message):
        ab.read_trace(tmp_path / "trace.csv")
