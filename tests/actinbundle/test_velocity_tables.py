"""Synthetic tables of forces and velocities, in the forms that people save."""

import io
import math

import numpy as np
import pandas as pd
import pytest

import actinbundle as ab
from actinbundle.fitting.engine.problem import USUAL
from actinbundle.fitting.table import Table
from actinbundle.traces.velocities import Choices, read_velocities

FORCE = np.linspace(0, 1.2, 7)
SPEED = np.round(3.78 * (2.5 * np.exp(-FORCE * 2.7 / 4.14) - 1), 3)
ERROR = np.full(7, 0.3)
ONE = {"filaments": 1, "persistence": math.inf}


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return io.StringIO("\n".join([header, *rows]))


def check(source, error=ERROR, **options):
    found = ab.inspect(source, **options)
    force, speed, errors = np.array(found.velocities, dtype=float).T
    assert force == pytest.approx(FORCE)
    assert speed == pytest.approx(SPEED)
    np.testing.assert_allclose(errors, np.nan if error is None else error)
    return " ".join(found.notes)


@pytest.mark.parametrize(
    "title",
    ["s.e.m.", "S.D.", "StDev", "SE", "Std. Error", "standard deviation", "σ", "±", "Δv (nm/s)", "v_err"],
)
def test_titles_of_errors(title):
    check(table(f"Force (pN),Velocity (nm/s),{title}", FORCE, SPEED, ERROR))


@pytest.mark.parametrize(
    ("title", "size"),
    [
        *(
            (f"Velocity ({unit})", 1000 / 60)
            for unit in ("µm min⁻¹", "um min-1", "um.min^-1", "microns per minute")
        ),
        *(
            (title, 1)
            for title in ("VELOCITY (NM/S)", "velocity_nm_per_s", "v_nm_s", "Speed / nm s-1", "v in nm/sec")
        ),
        ("Elongation rate (subunits/s)", 2.7),
        ("Geschwindigkeit [Å/s]", 0.1),
        ("V (d W₀)", 3.78),
    ],
)
def test_units_of_velocity(title, size):
    check(table(f"Force (pN),{title},Error", FORCE, SPEED / size, ERROR / size))


def test_subunits_have_the_size_of_the_models_monomer():
    check(table("F (pN),v (subunits/s)", FORCE, SPEED / 0.6), None, units=ab.Units(monomer_size=0.6))


@pytest.mark.parametrize(("title", "whole"), [("Error %", 100), ("SD (%)", 100), ("relative error", 1)])
def test_relative_errors(title, whole):
    check(table(f"Force (pN),Velocity (nm/s),{title}", FORCE, SPEED, whole * ERROR / SPEED))
    check(table("Force (pN),Velocity (nm/s),Error", FORCE, SPEED, 100 * ERROR / SPEED), error_unit="%")


def test_an_error_belongs_to_the_column_that_it_follows():
    assert "--error-column" in check(table("Force (pN),SD,Velocity (nm/s)", FORCE, ERROR, SPEED), None)
    check(table("Force (pN),SD,Velocity (nm/s),n,SD", FORCE, ERROR / 9, SPEED, range(7), ERROR))
    assert "95% CI" in check(table("Force (pN),Velocity (nm/s),95% CI", FORCE, SPEED, ERROR), None)
    assert "is empty" in check(table("Force (pN),Velocity (nm/s),Error", FORCE, SPEED, [""] * 7), None)


def test_a_row_of_units_and_a_row_of_means():
    check(table("Force,Velocity,Error\npN,nm/s,nm/s", FORCE, SPEED, ERROR))
    labels = [*range(1, 8), "Mean"]
    assert "statistics" in check(table(",F (pN),v (nm/s)", labels, [*FORCE, 0.6], [*SPEED, 3]), None)


@pytest.mark.parametrize("sign", [" ± ", "±", " +/- "])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (" ", "."), (";", ",")])
def test_errors_in_the_velocitys_own_cells(sign, separator, mark):
    speeds = [f"{speed:.4f}{sign}0.3".replace(".", mark) for speed in SPEED]
    forces = [f"{force:.1f}{sign}0.01".replace(".", mark) for force in FORCE]
    check(table(f"Force (pN){separator}Velocity (nm/s)", forces, speeds, separator=separator))
    check(pd.DataFrame({"Force (pN)": FORCE, "Velocity ± SD (nm/s)": speeds}))


def test_inspect_shows_and_draws_a_table(cli, root):
    status, out, _ = cli(f"inspect '{root / 'examples' / 'synthetic_velocities.csv'}' --plot table.png")
    assert status == 0
    assert "`fit-velocity` would read" in out
    assert "refuse" not in out
    assert "--velocity-unit" in repr(ab.inspect(table("Force (pN),Velocity", FORCE, SPEED)))


def exact(force):
    """The velocity of one rigid filament at ρ = 2.5 in nm/s, for a force in pN."""
    return 3.78 * (2.5 * np.exp(-force * 2.7 / 4.14) - 1)


@pytest.mark.parametrize(
    "force",
    [
        np.r_[np.linspace(0, 0.3, 27), 2, 4, 6],
        np.r_[np.linspace(0, 0.1, 90), np.linspace(5, 5.2, 30)],
        np.geomspace(0.01, 40, 45),
    ],
)
def test_the_model_is_evaluated_at_clustered_forces_to_its_stated_error(force):
    errors = np.full(len(force), 0.01)
    rows = (force, np.random.default_rng(1).normal(exact(force), errors), errors)
    found = ab.fit_velocity(table("Force (pN),Velocity (nm/s),Error", *rows), **ONE)
    assert found.goodness > 0.01
    assert found.density == pytest.approx(2.5, abs=np.ptp(found.density_interval))
    assert found.fitted_velocity * 3.78 == pytest.approx(exact(force), abs=0.01)
    read = read_velocities(table("Force (pN),Velocity (nm/s),Error", *rows), Choices(), ab.Units())
    curve = Table(read, None, 0, lambda done: None).sample(found.model.replace(density=2.5), USUAL)
    miss = abs(curve.at(read.force) - exact(force) / 3.78)
    assert miss.max() <= curve.error_at(read.force).max() < 0.4 * 0.01 / 3.78


@pytest.mark.parametrize(
    ("speeds", "cause"), [(SPEED[::-1], "rises with the force"), (17 * SPEED, "even free")]
)
def test_a_table_that_no_bundle_gives_is_refused_before_any_sampling(speeds, cause, monkeypatch):
    monkeypatch.delattr(Table, "sample")
    with pytest.raises(ab.InputError, match=cause):
        ab.fit_velocity(table("Force (pN),Velocity (nm/s)", FORCE, speeds), density=2.5, persistence="inf")


def test_a_table_without_errors_is_judged_by_its_own_scatter():
    for seed in range(10):
        noisy = np.random.default_rng(seed).normal(SPEED, 0.3 * seed / 9)
        assert ab.fit_velocity(table("Force (pN),Velocity (nm/s)", FORCE, noisy), **ONE).consistent is None
    found = ab.fit_velocity(table("Force (pN),Velocity (nm/s)", FORCE, 17 * SPEED), **ONE)
    assert found.consistent is False
    assert "does not describe" in found.notes[0]
