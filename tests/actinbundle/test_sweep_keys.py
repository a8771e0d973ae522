"""A point of a sweep is the same command run with that flag, whatever the key."""

import re
import shlex

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.solvers import workers
from actinbundle.solvers.sweep import solvers
from theory.model.hydrolysis import RATE_KEYS
from theory.model.keys import MODEL_KEYS
from theory.model.switching import CATASTROPHE_DEFAULTS

BUNDLE = """
filaments = 2
concentration = "0.3 uM"
on_rate = "10 /uM/s"
trap = "0.1 pN/nm"
persistence = "0.3 um"
"""
NEEDED = {
    **dict.fromkeys(RATE_KEYS, "--hydrolysis actin"),
    **dict.fromkeys(CATASTROPHE_DEFAULTS, "--catastrophe-time '2 s' --shrink-rate '30 nm/s'"),
    "uncapping_rate": "--capping-rate 0.5",
}
STEP = '[[change]]\nat = "3 s"\nconcentration = "0.9 uM"\nforce = "2 pN"\n'
VALUES = {
    "filaments": ("2", "3"),
    "density": ("2", "3"),
    "concentration": ("0.3 uM", "500 nM"),
    "on_rate": ("10 /uM/s", "20 /uM/s"),
    "trap": ("0.1", "0.2 pN/nm"),
    "rest_length": ("0", "30 nm"),
    "force": ("0.5", "2 pN"),
    "persistence": ("inf", "0.2 um"),
    "epsilon": ("0", "9"),
    "grid": ("4", "8"),
    "arrangement": ("staggered", "unstaggered"),
    "force_law": ("full", "weak"),
    "load_split": ("1", "0.5"),
    "temperature": ("278", "37 degC"),
    "monomer_size": ("2.7", "5.4 nm"),
    "off_rate": ("1.4", "0.7 /s"),
    "hydrolysis": ("none", "actin"),
    **dict.fromkeys(RATE_KEYS, ("0.01", "30 /s")),
    "growth_speed": ("2", "10 nm/s"),
    "catastrophe_time": ("3", "5 s"),
    "stalled_catastrophe_time": ("1", "0.5 s"),
    "catastrophe_steps": ("1", "3"),
    "shrink_rate": ("2", "20 /s"),
    "rescue_rate": ("0", "3 /s"),
    "capping_rate": ("0", "0.5 /s"),
    "uncapping_rate": ("0", "2 /s"),
    "change": ("2 s: density=0, force=1 pN", "4: concentration=1 uM"),
}


@pytest.fixture(autouse=True)
def bundle(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "may_start_processes", lambda: False)
    (tmp_path / "bundle.toml").write_text(BUNDLE)
    (tmp_path / "step.toml").write_text(BUNDLE + STEP)
    return ab.read_model(tmp_path / "bundle.toml")


def column(table, title):
    heading, _, *rows = (line for line in table.splitlines()[2:] if line.strip())
    return [row[heading.index(title) :].split()[0] for row in rows]


@pytest.mark.parametrize("key", MODEL_KEYS)
def test_a_point_equals_the_command_with_that_flag(cli, key):
    needed = re.sub(rf"--{key.replace('_', '-')} '.*?'", "", NEEDED.get(key, ""))
    common = f"step.toml --time '8 s' --interval '2 s' --json {needed}"
    vary = shlex.quote(f"{key}={','.join(VALUES[key])}")
    status, swept, errors = cli(f"sweep simulate {common} --vary {vary} --seed 1")
    assert (status, errors) == (0, "")
    for point, value in enumerate(VALUES[key]):
        flag = f"--{key.replace('_', '-')} {shlex.quote(value)}"
        alone = cli(f"simulate {common} {flag} --seed {1 + point}")[1]
        assert swept["mean_length"][point] == pytest.approx(alone["mean_length"], rel=1e-12)
    # The negative control: with the same seed, the first value does not give the second point.
    flag = f"--{key.replace('_', '-')} {shlex.quote(VALUES[key][0])}"
    assert swept["mean_length"][1] != cli(f"simulate {common} {flag} --seed 2")[1]["mean_length"]


def test_each_point_is_shown_in_its_own_scales(cli, bundle):
    flags = "bundle.toml --persistence inf --lab --vary 'temperature=5 degC:310:3'"
    table = cli(f"sweep theory {flags} --vary 'trap=0.05 pN/nm,0.1 pN/nm' --out s.nc")[1]
    kelvin = np.repeat(np.linspace(278.15, 310, 3), 2)
    stall = 2 * np.log(3 / 1.4) * 0.01380649 * kelvin / 2.7
    assert np.array(column(table, "stall_force [pN]"), float) == pytest.approx(stall, rel=1e-5)
    assert np.array(column(table, "plateau [nm]"), float) == pytest.approx(
        stall / ([0.05, 0.1] * 3), rel=1e-5
    )
    assert column(table, "trap [pN/nm]") == ["0.05", "0.1"] * 3
    assert ab.plot("s.nc", lab=True).axes[0].lines[0].get_ydata() == pytest.approx(stall[::2])
    with pytest.raises(ab.InputError, match="Some values of trap have a unit"):
        ab.sweep(bundle, "theory", {"temperature": [280, 300], "trap": [0.1, "0.1 pN/nm"]})


def test_points_with_other_off_rates_have_their_own_times(cli):
    table = cli("sweep simulate bundle.toml --time '4 s' --vary off_rate=1,2 --lab --out s.nc")[1]
    assert column(table, "time [s]") == ["4", "4"]
    np.testing.assert_array_equal(ab.load("s.nc").time, [[0, 1, 2, 3, 4, *[np.nan] * 4], range(9)])
    assert ab.plot(ab.load("s.nc").isel(off_rate=1)).axes


def test_a_key_that_converts_nothing_is_pointed_out(cli):
    line = "sweep theory --filaments 2 --density 2.5 --trap 0.1 --persistence inf --vary"
    assert "changes nothing" in cli(f"{line} 'on_rate=1 /uM/s,2 /uM/s'")[2]
    assert "only the values that --lab shows" in cli(f"{line} temperature=280,300")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary change=0,1", "Cannot read the change"),
        ("--vary 'density=2 nm:3:4'", "Cannot read the range"),
        ("--vary 'trap=1 pN:2 pN:3'", "wrong dimension"),
        ("--vary persistence=100:inf:3", "must be finite"),
        ("--vary concentration=0.3,0.5", "needs a unit"),
        ("--vary hydrolysis=actin,none --hydrolysis actin --release-rate 1", "release_rate would be lost"),
        ("--vary trap=0.1,0.2 --set modes=1", "There is none to choose from"),
    ],
)
def test_what_cannot_be_swept_is_refused_for_its_cause(cli, flags, message):
    status, _, errors = cli(f"sweep theory bundle.toml {flags}")
    assert status == 2
    assert message in errors


MAIN = {
    "theory": ("", "plateau"),
    "equilibrium": ("", "stall_force"),
    "spectrum": ("", "tau"),
    "transient": ("--time 2", "mean_length"),
    "simulate": ("--time 2", "mean_force"),
    "friction": ("", "friction"),
    "velocity": ("--set length=20 --set stall=false", "power"),
    "escape": ("", "mean_time"),
    "barrier": ("", "log10_lifetime"),
    "lengths": ("--set lifetime=1e4", "escaped_length"),
    "dynamics": ("--catastrophe-time 20 --shrink-rate 10 --grid 8", "mean_force"),
    "compare": ("--set precision=0.1", "tau"),
}


@pytest.mark.parametrize("solver", solvers())
def test_each_solver_shows_its_main_answers(cli, solver):
    flags, answer = MAIN[solver]
    model = "--filaments 1 --density 2.5 --persistence 2000"
    status, table, _ = cli(f"sweep {solver} {model} --vary trap=0.15,0.2 {flags} --seed 1 --plot s.png")
    assert status == 0
    assert len(set(column(table, f" {answer} "))) == 2
