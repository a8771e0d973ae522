"""What a file states wins over what a name suggests, and no guess goes unsaid. All files are synthetic."""

import io

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab

SECONDS = np.arange(60) / 4
NANOMETRES = 20.5 + 1.25 * np.arange(60) + 2 * (np.arange(60) % 2)
OTHER = np.cos(np.arange(60) ** 2.0)
GAP = np.r_[0:20, 30:60]


def check(trace, kept=slice(None), kind="length", seconds=SECONDS):
    assert trace.kind == kind
    np.testing.assert_allclose(trace.time / 1.4, seconds[kept], atol=1e-5)
    np.testing.assert_allclose(trace.value * ab.Units().scale(kind), NANOMETRES[kept])
    return " ".join(trace.notes)


def text(columns, rows=slice(None), **options):
    return ab.read_trace(io.StringIO(pd.DataFrame(columns).iloc[rows].to_csv(index=False)), **options)


@pytest.mark.parametrize(
    "title",
    [
        *("Actin (uM)", "ATP (mM)", "Profilin [nM]", "KCl (M)", "Torque (Nm)", "Conductance (mS)", "Bead N"),
        *("Trap position (nm)", "Stage x (um)", "x std (nm)", "Position error (nm)", "Bead radius (um)"),
        *("Exposure time (ms)", "Force std (pN)"),
    ],
)
def test_a_column_that_is_something_else_is_not_taken(title):
    check(text({title: OTHER, "Time (s)": SECONDS, "Force (pN)": NANOMETRES}), kind="force")
    check(text({title: OTHER, "Time (s)": SECONDS, "Bead (nm)": NANOMETRES}))


def test_a_length_known_by_its_unit_alone_must_be_the_one_candidate():
    beside_force = {"Time (s)": SECONDS, "Force (pN)": NANOMETRES}
    check(text(beside_force | {"Force (pN)": NANOMETRES / 9, "Weg (nm)": NANOMETRES}))
    check(text(beside_force | {"Gap (um)": 0 * OTHER + 3}), kind="force")
    with pytest.raises(ab.InputError, match=r"both 'Height \(um\)' and 'Force"):
        text(beside_force | {"Height (um)": OTHER})
    with pytest.raises(ab.InputError, match="cannot tell"):
        text({"Time (s)": SECONDS, "Trap position (nm)": OTHER, "QPD (V)": OTHER})
    check(text({"Time (s)": SECONDS, "Trap displacement (nm)": NANOMETRES}))
    check(text({"Time (s)": SECONDS, "Position (uM)": NANOMETRES / 1000}))


@pytest.mark.parametrize("title", ["Distance to trap (nm)", "Stage position (nm)", "Trap force (pN)"])
@pytest.mark.parametrize("clock", ["Time (s)", "Time step (s)"])
def test_the_one_candidate_is_taken_whatever_its_name_mentions(title, clock):
    columns = {"index": range(60), clock: SECONDS, title: NANOMETRES, "Temperature (C)": OTHER}
    check(text(columns), kind="force" if "pN" in title else "length")


def test_a_label_is_not_a_unit():
    with pytest.raises(ab.InputError, match="has no unit"):
        text({"Time (s)": SECONDS, "Position D": NANOMETRES})


def test_a_long_title_is_listed_as_the_options_take_it():
    first, second = (
        f"Position of the bead, as the second camera saw it after smoothing {n} (nm)" for n in "12"
    )
    columns = {"t (s)": SECONDS, first: OTHER, second: NANOMETRES}
    with pytest.raises(ab.InputError) as refusal:
        text(columns)
    assert repr(second) in str(refusal.value)
    check(text(columns, position_column=second))


def test_scales_for_volts():
    volts = {"t (s)": SECONDS, "x (mV)": NANOMETRES * 20}
    with pytest.raises(ab.InputError, match="nm/mV"):
        text(volts)
    for scale in ("50 nm/V", "0.05 nm/mV", "0.05 um per volt", "0.05 nm"):
        assert check(text(volts, position_unit=scale)) == ""
    assert "is in mV" in text(volts, position_unit="nm").notes[0]
    with pytest.raises(ab.InputError, match="is in nm"):
        text({"t (s)": SECONDS, "x (nm)": NANOMETRES}, position_unit="50 nm/V")


def test_an_option_that_contradicts_the_file_is_reported():
    columns = {"t (s)": SECONDS, "x (nm)": NANOMETRES}
    assert check(text(columns, position_unit="nanometer", time_unit="s")) == ""
    assert "is in nm" in text(columns, position_unit="um").notes[0]
    assert "is in s" in text(columns, time_unit="ms").notes[0]
    assert "0.5 times as long" in text(columns, sample_interval="0.5 s").notes[0]
    assert "--force-unit was not used" in check(text(columns, position_unit="nm", force_unit="pN"))


@pytest.mark.parametrize("clock", [{"frame": range(60)}, {"Frame No": range(5, 305, 5)}, {"t (s)": SECONDS}])
def test_an_interval_keeps_the_gaps_that_the_file_shows(clock):
    assert check(text(clock | {"x (nm)": NANOMETRES}, GAP, sample_interval="0.25 s"), GAP) == ""


def test_an_interval_mends_a_rounded_clock():
    check(text({"t (s)": SECONDS.round(), "x (nm)": NANOMETRES}, sample_interval="0.25 s"))
    slow = 1.4 * np.arange(60)
    check(text({"t (s)": slow.round(), "x (nm)": NANOMETRES}, sample_interval="1.4 s"), seconds=slow)


@pytest.mark.parametrize("beside", [OTHER, np.nan])
def test_empty_cells_keep_their_time(beside):
    kept = np.r_[0:20, 25:60]
    holed = np.where(np.isin(np.arange(60), kept), NANOMETRES, np.nan)
    columns = {"x (nm)": holed, "y (px)": np.where(np.isnan(holed), beside, 1.0)}
    assert "5 rows" in check(text(columns, sample_interval="0.25 s"), kept)


@given(st.permutations(range(60)), st.sampled_from([None, "0.25 s"]))
def test_rows_in_any_order_are_sorted_by_their_clock(order, interval):
    check(text({"POSITION_X (nm)": NANOMETRES, "POSITION_T (s)": SECONDS}, order, sample_interval=interval))


@pytest.mark.parametrize("interval", [None, "0.25 s"])
@pytest.mark.parametrize(
    "later", [SECONDS, SECONDS + 0.1, SECONDS + 7, SECONDS - 86_400], ids=["same", "woven", "overlap", "wrap"]
)
def test_joined_tracks_are_not_sorted_into_one(later, interval):
    with pytest.raises(ab.InputError, match="second track"):
        text({"t (s)": np.r_[SECONDS, later], "x (nm)": np.tile(NANOMETRES, 2)}, sample_interval=interval)


@pytest.mark.parametrize("title", ["ID of track", "TrackID", "filament no.", "Side"])
def test_tracks_are_told_apart_without_a_clock(title):
    columns = {
        title: np.repeat([3, 4], 60),
        "frame": np.tile(range(60), 2),
        "x (nm)": np.r_[OTHER, NANOMETRES],
    }
    with pytest.raises(ab.InputError, match=f"2 tracks.*{title}"):
        text(columns, sample_interval="0.25 s")
    check(text(columns, sample_interval="0.25 s", track=4))


def test_untitled_columns_in_the_other_order():
    lines = "".join(f"{x} {t}\n" for t, x in zip(SECONDS, NANOMETRES, strict=True))
    units = {"time_unit": "s", "position_unit": "nm"}
    with pytest.raises(ab.InputError, match="--time-column 2 --position-column 1"):
        ab.read_trace(io.StringIO(lines), **units)
    check(ab.read_trace(io.StringIO(lines), time_column=2, position_column=1, **units))


@pytest.mark.parametrize(
    "head",
    [
        "# x: Time (seconds)\n# y: Filament Length (nanometers)\n",
        "% column 1 = t (s)\n% column 2 = x (nm)\n",
        "# Columns: t(s) x(nm)\n",
        "# t(s) x(nm)\n# length: unknown\n",
    ],
)
def test_comments_that_describe_the_columns(head):
    lines = "".join(f"{t} {x}\n" for t, x in zip(SECONDS, NANOMETRES, strict=True))
    check(ab.read_trace(io.StringIO(head + lines)))


def tdms(path, *segments):
    with nptdms.TdmsWriter(path) as writer:
        for channels in segments:
            writer.write_segment([nptdms.ChannelObject("g", *channel) for channel in channels])
    return path


def test_tdms_clocks_and_units(tmp_path):
    path = tmp_path / "trace.tdms"
    unset = ("Position D", NANOMETRES, {"unit_string": "nm", "wf_increment": 1.0})
    check(ab.read_trace(tdms(path, [("Time*", SECONDS), unset])))
    assert "give --sample-interval" in ab.read_trace(tdms(path, [unset])).notes[0]
    waveform = {"unit_string": "nm", "wf_increment": 250.0, "wf_xunit_string": "ms"}
    check(ab.read_trace(tdms(path, [("x", NANOMETRES, waveform), ("Time", SECONDS[:9])])))
    for extra in ({"wf_xunit_string": "Hz"}, {"wf_xname": "Frequency"}, {"NI_Scale[0]_Scale_Type": "Map"}):
        with pytest.raises(ab.InputError) as refusal:
            ab.read_trace(tdms(path, [("x", NANOMETRES, waveform | extra)]))
        assert all(key in str(refusal.value) for key in extra)


def test_tdms_segments_keep_their_own_starts_and_units(tmp_path):
    start = np.datetime64("2026-01-01T23:59:58", "us")
    first = {"unit_string": "nm", "wf_increment": 0.25, "wf_start_time": start}
    later = {"unit_string": "um", "wf_start_time": start + np.timedelta64(7500, "ms")}
    parts = [(NANOMETRES[:10], first), (NANOMETRES[10:20], first), (NANOMETRES[30:] / 1000, later)]
    check(ab.read_trace(tdms(tmp_path / "trace.tdms", *([("x", *part)] for part in parts))), GAP)


def lvm(x_columns, *segments):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", f"X_Columns\t{x_columns}", "***End_of_Header***\t"]
    for settings, columns in segments:
        lines += ["\t", "Channels\t2", "UUT_S/N\t12345\t678"]
        lines += ["***Start_Special***", "Packet_Notes", "1\t2\t3", "***End_Special***"]
        lines += [f"{key}\t{value}" for key, value in settings.items()] + ["***End_of_Header***"]
        lines += pd.DataFrame(columns).to_csv(sep="\t", index=False).splitlines()
    return io.StringIO("\n".join(lines))


@pytest.mark.parametrize("x_columns", ["No", "One"])
def test_labview_segments_with_their_own_order_units_and_starts(x_columns):
    def segment(part, clock, units, channels):
        settings = {"Date": "2026/01/01\t2026/01/01", "Time": f"{clock}\t{clock}", "Y_Unit_Label": units}
        settings |= {"X_Unit_Label": "ms\tms", "Delta_X": "250\t250"}
        listed = 250 * np.arange(len(NANOMETRES[part])) if x_columns == "One" else ""
        return settings, {"X_Value": listed} | {name: values[part] for name, values in channels.items()}

    first = segment(slice(20), "10:00:00.5", "nm\tV", {"Bead": NANOMETRES, "Sum": OTHER})
    later = segment(slice(30, 60), "10:00:08.0", "V\tum", {"Sum": OTHER, "Bead": NANOMETRES / 1000})
    assert check(ab.read_trace(lvm(x_columns, first, later)), GAP) == ""
    check(ab.read_trace(lvm(x_columns, first, later), time_unit="ms"), GAP)
    for change in ({"Y_Unit_Label": "V\tV"}, {"X_Unit_Label": "ticks\tticks"}):
        with pytest.raises(ab.InputError, match=r"changes its unit|X_Unit_Label is 'ticks'"):
            ab.read_trace(lvm(x_columns, first, (later[0] | change, later[1])))


def test_packed_netcdf(tmp_path):
    holed = np.where(np.isin(np.arange(60), GAP), NANOMETRES, np.nan)
    clock = ("time", SECONDS, {"units": "seconds since 2026-01-01"})
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -9999}
    dataset = xr.Dataset({"position": ("time", holed, {"units": "nm"})}, {"time": clock})
    dataset.to_netcdf(tmp_path / "packed.nc", engine="h5netcdf", encoding={"position": packing})
    assert "10 rows" in check(ab.read_trace(tmp_path / "packed.nc"), GAP)


def test_nwb_and_an_attribute_that_is_not_understood(tmp_path):
    with h5py.File(path := tmp_path / "session.nwb", "w") as file:
        data = file.create_dataset("acquisition/bead/data", data=(4 * NANOMETRES).astype(int))
        data.attrs.update({"unit": "meters", "conversion": 0.25e-9, "offset": 0.0, "resolution": -1.0})
        file.create_dataset("acquisition/bead/starting_time", data=3.0).attrs["rate"] = 4.0
    check(ab.read_trace(path))
    with h5py.File(path, "a") as file:
        file["acquisition/bead/data"].attrs["Gain"] = 20.0
    with pytest.raises(ab.InputError, match="Gain = 20"):
        ab.read_trace(path)
    assert "not applied" in check(ab.read_trace(path, position_unit="m"))


def test_spreadsheets(tmp_path):
    book = openpyxl.Workbook()
    hidden, shown = book.active, book.create_sheet("Shown")
    hidden.append(["Time (s)", "Position (nm)"])
    shown.append([None, None, "Time (s)", "Bead (nm)"])
    for time, position in zip(SECONDS, NANOMETRES, strict=True):
        hidden.append([time, -position])
        shown.append([None, None, f"{time}".replace(".", ",") if time > 9 else time, position])
    hidden.sheet_state = "hidden"
    book.save(path := tmp_path / "book.xlsx")
    check(ab.read_trace(path, decimal=","))
    check(ab.read_trace(path, decimal=",", position_column=6, time_column=5))
    assert "hidden" in ab.read_trace(path, position_column="Position").notes[0]
    book.remove(hidden)
    book.save(path)
    check(ab.read_trace(path, decimal=",", position_column=4, time_column=3))


def test_matlab_cells_and_struct_arrays(tmp_path):
    path = tmp_path / "trace.mat"
    cell = np.empty(2, object)
    cell[:] = [np.column_stack([SECONDS, OTHER])[:40], np.column_stack([SECONDS, NANOMETRES])]
    scipy.io.savemat(path, {"runs": cell})
    with pytest.raises(ab.InputError, match=r"'runs\{1\}\(1\)'.*'runs\{2\}\(2\)'"):
        ab.read_trace(path)
    units = {"time_unit": "s", "position_unit": "nm"}
    check(ab.read_trace(path, time_column="runs{2}(1)", position_column="runs{2}(2)", **units))
    fields = [("t_s", object), ("x_nm", object)]
    scipy.io.savemat(path, {"runs": np.array([(2 * SECONDS, OTHER), (SECONDS, NANOMETRES)], fields)})
    check(ab.read_trace(path, position_column="runs(2).x_nm"))
    scipy.io.savemat(path, {"spots": np.array(list(zip(SECONDS, NANOMETRES, strict=True)), fields)})
    check(ab.read_trace(path))


def test_matlab_version_7_3_and_its_tables(tmp_path):
    with h5py.File(path := tmp_path / "trace.mat", "w", userblock_size=512) as file:
        table = file.create_dataset("T", data=np.arange(60, dtype=np.uint32)[None])
        table.attrs.update({"MATLAB_class": np.bytes_("table"), "MATLAB_object_decode": 3})
        file["#subsystem#/MCOS"] = OTHER
    with pytest.raises(ab.InputError, match="writetable"):
        ab.read_trace(path)
    with h5py.File(path, "a") as file:
        for name, runs in (("t_s", (2 * SECONDS, SECONDS)), ("x_nm", (OTHER, NANOMETRES))):
            parts = [file.create_dataset(f"#refs#/{name}{n}", data=run[None]) for n, run in enumerate(runs)]
            file.create_dataset(f"runs/{name}", data=[part.ref for part in parts], dtype=h5py.ref_dtype)
    check(ab.read_trace(path, position_column="runs(2).x_nm"))
    assert "writetable" in ab.inspect(path).notes[0]


def test_an_older_matlab_files_objects_are_not_numbers(tmp_path, monkeypatch):
    """scipy cannot write a table, so this is what it returns for one."""
    scipy.io.savemat(path := tmp_path / "table.mat", {})
    opaque = scipy.io.matlab.MatlabOpaque(np.zeros(1, [("s0", object), ("arr", object)]))
    variables = {"None": opaque, "__function_workspace__": np.ones(600, np.uint8)}
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: variables)
    with pytest.raises(ab.InputError, match="writetable"):
        ab.read_trace(path, sample_interval=1, position_unit="nm")


def test_inspect_lists_everything_and_says_what_fit_would_do(cli, tmp_path):
    columns = {"Time (s)": SECONDS, "x $a$ (nm)": NANOMETRES, "[b]y[/b] (nm)": OTHER, "Remark": "ok"}
    pd.DataFrame(columns).to_csv(tmp_path / "trace.csv", index=False)
    status, answer, _ = cli("inspect trace.csv --json --plot all.png")
    assert (status, answer["read"]) == (0, None) and "--position-column" in answer["refusal"]
    assert [own["name"] for own in answer["columns"]] == list(columns)
    assert [own["greatest"] for own in answer["columns"]] == [14.75, NANOMETRES.max(), 1, None]
    assert "[b]y[/b]" in cli("inspect trace.csv")[1]
    read = cli("inspect trace.csv --position-column 2 --json")[1]["read"]
    assert (read["column"], read["unit"], read["clock"], read["samples"]) == (
        "x $a$ (nm)",
        "nm",
        "Time (s)",
        60,
    )
    assert (read["span"], read["span_seconds"]) == pytest.approx((1.4 * 14.75, 14.75))
    (line,) = ab.inspect(tmp_path / "trace.csv", position_column=2).plot().axes[0].lines
    np.testing.assert_allclose(line.get_xydata(), np.column_stack([SECONDS, NANOMETRES]))
    assert cli("inspect missing.csv")[0] == 2


def test_a_fit_states_and_stores_what_it_read(cli, root):
    line = f"fit {root}/examples/synthetic_trace.csv --density 2.5 --trap 0.4511 --method curve"
    read = cli(f"{line} --json --out fit.nc")[1]["read"]
    assert read == [ab.inspect(root / "examples/synthetic_trace.csv").to_dict()["read"]]
    stored = ab.load("fit.nc")
    assert {name: stored[f"read_{name}"].item() for name in read[0]} == read[0]
    assert all(words in cli(line)[1] for words in ("position in nm", "2,400", "599.75 s"))


@pytest.mark.parametrize("title", ["Stage position (nm)", "Piezo (nm)"])
def test_a_stage_is_read_beside_a_signal_in_volts(title):
    columns = {"Time (s)": SECONDS, title: NANOMETRES, "QPD (V)": OTHER}
    check(text(columns))
    with pytest.raises(ab.InputError, match="cannot tell"):
        text(columns, position_unit="50 nm/V")


@pytest.mark.parametrize("x_columns", ["No", "One"])
@pytest.mark.parametrize("packets", [1, 3])
def test_a_slower_labview_channel_has_its_own_clock(x_columns, packets):
    slow = np.full((packets, 240 // packets), np.nan)
    slow[:, : 60 // packets] = NANOMETRES.reshape(packets, -1)
    settings = {
        "Samples": f"{240 // packets}\t{60 // packets}",
        "Delta_X": "0.0625\t0.25",
        "Y_Unit_Label": "V\tnm",
    }
    listed = np.arange(240) / 16 if x_columns == "One" else ""
    columns = {"X_Value": listed, "Laser": np.ones(240), "Position": slow.ravel()}
    assert check(ab.read_trace(lvm(x_columns, (settings, columns)))) == ""


@pytest.mark.parametrize("x_columns", ["No", "One"])
def test_labviews_step_for_data_without_a_clock_gets_a_warning(x_columns):
    columns = {"X_Value": np.arange(60) if x_columns == "One" else "", "Position": NANOMETRES}
    segment = ({"Delta_X": "1.000000", "Y_Unit_Label": "nm"}, columns)
    assert "--sample-interval" in check(ab.read_trace(lvm(x_columns, segment)), seconds=4 * SECONDS)
    assert "no clock" not in check(ab.read_trace(lvm(x_columns, segment), sample_interval="0.25 s"))


def test_an_old_tdms_index_is_not_trusted(tmp_path):
    def write(path, halves):
        with nptdms.TdmsWriter(path, index_file=True) as writer:
            for half in np.split(NANOMETRES, 2)[:halves]:
                properties = {"wf_increment": 0.25, "unit_string": "nm"}
                writer.write_segment([nptdms.ChannelObject("run", "Position", half, properties)])

    write(str(tmp_path / "old.tdms"), 1)
    write(str(tmp_path / "trace.tdms"), 2)
    (tmp_path / "old.tdms_index").replace(tmp_path / "trace.tdms_index")
    check(ab.read_trace(tmp_path / "trace.tdms"))
