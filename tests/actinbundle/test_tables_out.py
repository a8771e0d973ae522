"""Results as DataFrames and as CSV files."""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import actinbundle as ab
from actinbundle.traces.trace import in_units

STORED = sorted((Path(__file__).parents[1] / "data").glob("*/*.nc"))
RIGID = "--density 2.5 --persistence inf --monomer-size 4 --off-rate 3"


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_kind_of_result_is_a_table_with_its_single_values(path, tmp_path):
    result = ab.load(path)
    ab.save(result, tmp_path / "result.csv", lab=True)
    table = pd.read_csv(tmp_path / "result.csv").rename(columns=lambda title: title.partition(" [")[0])
    assert len(table) == len(ab.to_dataframe(result)) > 0
    assert table.model[0].startswith("N_f = ")
    stored = json.loads(result.attrs["model"])
    units = ab.Units(
        **{key: stored[key] for key in ("temperature", "monomer_size", "off_rate") if key in stored}
    )
    for name, values in result.items():
        if values.ndim == 0 and values.dtype.kind == "f":
            scale = units.scale(values.attrs["quantity"])
            np.testing.assert_allclose(table[name], float(values) * scale)


def test_curves_have_their_units_and_errors():
    model = ab.Model(1, 2.5, ab.Trap(0.2), units=ab.Units(monomer_size=4, off_rate=2))
    course = ab.transient(model, [0, 3, 9], amplitude=False)
    table = ab.to_dataframe(course, lab=True)
    assert table["time [s]"].tolist() == [0, 1.5, 4.5]
    np.testing.assert_allclose(table["mean_length_error [nm]"], 4 * course.mean_length_error)
    np.testing.assert_allclose(ab.to_dataframe(course)["mean_length [d]"], course.mean_length)
    compared = ab.load(STORED[0].with_name("comparison.nc"))
    table = ab.to_dataframe(compared, lab=True).set_index("route")
    assert table["tau [s]"]["exact"] == pytest.approx(compared.value.sel(quantity="tau", route="exact") / 1.4)
    assert len(ab.to_dataframe(compared.sel(quantity="tau"))) == len(table)


def test_a_sweep_has_a_row_for_each_point_in_its_own_scales(cli):
    flags = "--filaments 2 --density 2.5 --persistence inf --trap '0.1 pN/nm' --workers 1"
    assert cli(f"sweep equilibrium {flags} --vary 'temperature=5 degC,310' --lab --out s.csv")[0] == 0
    table = pd.read_csv("s.csv")
    assert table["temperature [K]"].tolist() == [278.15, 310]
    stall = 2 * math.log(2.5) * 0.01380649 * table["temperature [K]"] / 2.7
    np.testing.assert_allclose(table["stall_force [pN]"], stall, rtol=0.01)


@pytest.mark.parametrize("lab", ["", "--lab"])
@pytest.mark.parametrize("load", ["--trap 0.1", "--trap 0.1 --rest-length 9 --change '60: rest_length=-4'"])
def test_a_simulated_trace_is_read_back_as_an_instrument_would_record_it(cli, lab, load):
    line = f"simulate --filaments 3 {RIGID} {load} --time 99 --seed 1 --replicas 2 --hydrolysis actin"
    assert cli(f"{line} --out run.csv {lab}")[0] == cli(f"{line} --out run.nc")[0] == 0
    run = ab.load("run.nc")
    rest = np.where(run.time < 60, 9, -4) if "rest" in load else 0
    time, position = in_units(ab.read_trace("run.csv", track=1), ab.Units(monomer_size=4, off_rate=3))
    np.testing.assert_allclose(time, run.time)
    np.testing.assert_allclose(position, run.length[1] - rest, atol=1e-9)
    with pytest.raises(ab.InputError, match="2 tracks"):
        ab.read_trace("run.csv")


def test_fit_counts_the_filaments_of_a_simulated_trace(cli):
    cli(f"simulate --filaments 3 {RIGID} --trap 0.09 --time 400 --replicas 1 --seed 1 --lab --out run.csv")
    assert cli(f"fit run.csv {RIGID} --trap 0.09 --json")[1]["model"]["filaments"] == 3


def test_a_users_text_stays_text_in_a_spreadsheet(tmp_path):
    fitted = ab.load(STORED[0].with_name("fit.nc"))
    fitted = fitted.assign(read_source=("read", ["=1+1, µ.csv"])).assign_attrs(notes="@SUM(A1): 3 rows")
    ab.save(fitted, tmp_path / "fit.csv")
    with (tmp_path / "fit.csv").open(encoding="utf-8-sig", newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["read_source_1"], first["notes"]) == ("'=1+1, µ.csv", "'@SUM(A1): 3 rows")
    assert ab.to_dataframe(fitted)["read_source_1"][0] == "=1+1, µ.csv"


def test_other_endings_get_netcdf_and_old_files_named_csv_still_load(cli):
    line = f"theory --filaments 2 --trap 0.1 {RIGID} --out"
    assert "forms.xlsx holds netCDF" in cli(f"{line} forms.xlsx")[2]
    assert cli(f"{line} forms.h5")[2] == ""
    assert ab.load("forms.xlsx").identical(ab.load("forms.h5"))
    shutil.copy(STORED[0], "old.csv")
    assert ab.load("old.csv").identical(ab.load(STORED[0]))
    cli(f"{line} forms.csv")
    assert "save it as .nc" in cli("plot forms.csv")[2]


def test_a_table_that_is_too_long_is_refused_before_the_run(cli, tmp_path):
    status, _, errors = cli(f"simulate --filaments 1 --trap 0.1 {RIGID} --replicas 40000 --out run.csv")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "12,040,000 rows" in errors
