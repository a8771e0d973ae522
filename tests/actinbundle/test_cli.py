import math
import os
import subprocess
import sys

import pytest

import actinbundle as ab
from actinbundle.solvers import compare
from theory.core.checks import require_memory

ONE = "--filaments 1 --density 2.5 --trap 0.05"


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (
            "theory",
            "stall_force flexible_length escape_onset_length escaped_length threshold_stiffness "
            "friction_pls friction_sr",
        ),
        ("equilibrium", "mean_length length_std stall_force touching"),
        ("spectrum --modes 2 --tolerance 0.01", "tau tau_error rates mean_length stall_force states"),
        ("simulate --replicas 3 --time 2.5", "time mean_length mean_length_error length_std seed"),
        ("transient --time 5", "time mean_length length_std amplitude method"),
        ("velocity --length 40", "velocity velocity_error method"),
        ("velocity --length 40 --points 3", "velocity velocity_error method"),
        ("friction --seed 1", "tau tau_error friction method"),
        ("friction --seed 1 --method variational --precision 0.05", "tau tau_error friction method"),
        ("escape --start 6", "mean_time mean_time_error rate method"),
        ("barrier", "barrier log10_lifetime"),
        ("compare --seed 1 --precision 0.05", "agree checks"),
    ],
)
def test_each_command_prints_saves_and_draws(cli, tmp_path, line, keys):
    status, answer, _ = cli(f"{line} {ONE} --json --out result.nc")
    assert status == 0
    assert all(answer[key] is not None for key in keys.split())
    assert cli("plot result.nc --lab")[0] == 0
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")
    status, table, _ = cli(f"{line} {ONE} --lab")
    assert status == 0
    assert "N_f = 1" in table


@pytest.mark.parametrize(("suffix", "magic"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_other_figure_formats(cli, tmp_path, suffix, magic):
    cli(f"theory {ONE} --plot curves.{suffix}")
    assert (tmp_path / f"curves.{suffix}").read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("theory --filaments 4 --density nan --trap 1", "density"),
        ("theory --filaments 4 --density 2 --trap -1", "trap stiffness"),
        ("theory --filaments four --density 2 --trap 1", "filaments"),
        ("theory --filaments 2.7 --density 2 --trap 1", "--filaments: give a whole number"),
        (f"simulate {ONE} --seed 1.5", "--seed: give a whole number"),
        (f"simulate {ONE} --replicas 1e999999", "--replicas: give a whole number"),
        (f"spectrum {ONE} --modes nan", "--modes: give a whole number"),
        ("theory --filaments 4 --density 2", "--trap or --force"),
        (f"theory {ONE} --force 1", "Keep one"),
        (f"theory {ONE} --persistance 1", "--persistence"),
        ("theory missing.toml", "does not exist"),
        ("theory typo.toml", "Did you mean 'density'"),
        ("theory broken.toml", "not valid TOML"),
        (f"theory {ONE} --out typo.toml", "--overwrite"),
        (f"theory {ONE} --plot nowhere/a.png", "folder"),
        (f"theory {ONE} --plot a.jpg", ".png"),
        ("spectrum --filaments 32 --density 2.5 --trap 0.45", "sampling"),
        ("spectrum --filaments 2 --density 2.5 --force 3", "needs a trap"),
        ("equilibrium --filaments 8 --density 1.92 --trap 0.0028", "no metastable well"),
        ("compare --filaments 8 --density 1.92 --force 1", "needs a trap"),
        (f"simulate {ONE} --replicas 1000000000", "memory"),
        (f"simulate {ONE} --time 1e15", "--interval"),
        (f"simulate {ONE} --time -1", "time"),
        (f"simulate {ONE} --interval 0", "interval"),
        (f"simulate {ONE} --seed -1", "seed"),
        (f"simulate {ONE} --start 0.2", "start"),
        (
            "simulate --filaments 32 --density 2.5 --trap 0.45 --epsilon 5e-5 --replicas 1000 --time 700",
            "--epsilon 0",
        ),
        ("escape --filaments 2 --density 2.5 --force 0", "grow freely"),
        (f"escape {ONE} --persistence inf", "never escape"),
        (f"escape {ONE} --persistence 1e8", "`barrier`"),
        ("friction --filaments 1 --density 1 --trap 1e4 --method variational", "softer trap"),
        (f"escape {ONE} --force-law weak", "--force-law full"),
        ("velocity --filaments 2 --density 2.5 --force 1", "--length"),
        ("velocity --filaments 9 --density 2.5 --force 1 --persistence inf --method exact", "sampled"),
        ("plot typo.toml", "not an actinbundle result"),
        (f"sweep spectrum {ONE} --vary trapp=1,2", "Did you mean 'trap'"),
        ("derive stal_force", "Did you mean 'stall_force'"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(cli, tmp_path, line, message):
    (tmp_path / "typo.toml").write_text("filaments = 4\ndensty = 2.5\n")
    (tmp_path / "broken.toml").write_text("trap = 0.008 pN/nm\n")
    status, out, err = cli(line)
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_model_files_as_windows_saves_them_and_flags_win(cli, tmp_path, encoding):
    text = 'filaments = 4\r\ndensity = 2.5\r\ntrap = 0.09\r\npersistence = "2.7 µm"\r\n'
    (tmp_path / "model.toml").write_bytes(text.encode(encoding))
    model = cli("theory model.toml --filaments 8 --force 2 --json")[1]["model"]
    assert (model["filaments"], model["force"], model["persistence"]) == (8, 2, pytest.approx(1000))
    assert "trap" not in model


def test_the_last_time_is_there(cli):
    assert cli(f"simulate {ONE} --time 2.5 --json")[1]["time"] == [0, 1, 2, 2.5]
    assert cli(f"simulate {ONE} --time 0 --replicas 1 --json")[1]["mean_length_error"] == [None]
    assert len(cli(f"simulate {ONE} --time 0.9 --interval 0.3 --json")[1]["time"]) == 4


def test_compare_rejects_a_sampler_of_the_wrong_model(cli, monkeypatch):
    right = compare.equilibrium_run
    monkeypatch.setattr(
        compare,
        "equilibrium_run",
        lambda model, *rest, **more: right(model.replace(density=2.6), *rest, **more),
    )
    status, answer, _ = cli(f"compare {ONE} --seed 1 --precision 0.02 --json")
    assert (status, answer["agree"]) == (1, False)


def test_compare_leaves_out_the_exact_column_of_a_large_bundle():
    found = ab.compare(ab.Model(6, 2.5, ab.Trap(0.3), persistence_length=math.inf), seed=1, precision=0.04)
    assert found.agree
    assert {(check.first, check.second) for check in found.checks} == {("theory", "sampled")}
    assert any("no exact column" in note for note in found.notes)
    assert len(ab.plot(found).axes) == 3


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=False, **options
    )


def test_light_commands_load_nothing_heavy():
    code = f"""
import sys
from actinbundle.cli.main import run
run(["--help"]), run("theory {ONE}".split())
heavy = {{"jax", "numba", "sympy", "xarray", "matplotlib", "pint", "scipy"}}
sys.exit(" ".join(heavy & set(sys.modules)) or 0)"""
    assert python(code, env=os.environ | {"PYTHONIOENCODING": "utf-8"}, encoding="utf-8").stderr == ""


def test_no_global_setting_changes():
    code = """
import sys, jax, numpy, actinbundle as ab
state = numpy.random.get_state()[1].tolist()
ab.plot(ab.simulate(ab.Model(1, 2.5, ab.Trap(1), epsilon=5, grid=2), [0.1], replicas=1))
print(jax.numpy.ones(1).dtype, "matplotlib.pyplot" in sys.modules)
print(state == numpy.random.get_state()[1].tolist())"""
    assert python(code).stdout.split() == ["float32", "False", "True"]


@pytest.mark.parametrize("package", ["theory", "mastereq", "stochastic"])
def test_a_file_that_hides_one_of_our_packages_is_named_and_not_run(tmp_path, package):
    (tmp_path / f"{package}.py").write_text("print('ran')")
    command = python(
        f"from actinbundle.cli.main import run; exit(run('friction {ONE}'.split()))", cwd=tmp_path
    )
    assert (command.returncode, command.stdout, command.stderr.count("\n")) == (2, "", 1)
    for done in (command, python("import actinbundle as ab; ab.friction", cwd=tmp_path)):
        assert f"{package}.py hides the package `{package}`" in done.stderr
        assert ("pip uninstall stochastic" in done.stderr) == (package == "stochastic")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_legacy_console_gets_symbols_spelled_out(encoding):
    code = f"""
import sys, actinbundle as ab
from actinbundle.cli.main import main, run
model = ab.Model(2, 2.5, ab.Trap(0.1))
print(model, ab.equilibrium(model), ab.closed_forms(model), ab.barrier(model))
run("theory {ONE}".split())
sys.argv[1:] = ["--help"]
main()"""
    done = python(code, env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
    assert (done.returncode, done.stderr) == (0, "")
    assert all(text in done.stdout for text in ("rho = 2.5", "mean length <L>", "tau^OT", "Lambda"))
    assert "?" not in done.stdout and "\\" not in done.stdout


EXPLICIT = (
    "ab.simulate(ab.Model(1, 2.5, ab.Trap(1), epsilon=5, grid=2), [3], replicas=1, seed=1).length.item()"
)


@pytest.mark.long
def test_the_thread_limit_and_jax_settings_of_the_user_are_respected():
    code = f"""
import pathlib, threadpoolctl, actinbundle as ab
from theory import equilibrium
def blas():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
before, inner, seen = blas(), equilibrium.find_well, set()
equilibrium.find_well = lambda *given, **named: (seen.add(blas()), inner(*given, **named))[1]
ab.equilibrium(ab.Model(1, 2.5, ab.Trap(1)))
print(seen == {{1}}, blas() == before, {EXPLICIT})
print(sum("XLAEigen" in path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")))"""
    strict = {"JAX_NUMPY_DTYPE_PROMOTION": "strict", "JAX_NUMPY_RANK_PROMOTION": "raise"}
    strict |= {"JAX_DEBUG_NANS": "1", "JAX_DEBUG_INFS": "1", "JAX_TRANSFER_GUARD": "disallow"}
    done = python(code, env=os.environ | strict | {"ACTINBUNDLE_THREADS": "1", "OPENBLAS_NUM_THREADS": "2"})
    *answers, xla_threads = done.stdout.split()
    assert answers == ["True", "True", str(eval(EXPLICIT))], done.stderr
    assert int(xla_threads) <= 1


def test_without_jax_only_the_explicit_sampler_is_refused():
    code = f"""
import sys
sys.modules["jax"] = None
from actinbundle.cli.main import run
sys.exit(run("simulate {ONE} --time 1".split()) + 10 * run("simulate {ONE} --time 1 --epsilon 1".split()))"""
    done = python(code)
    assert done.returncode == 20
    assert "needs JAX" in done.stderr


def test_a_refusal_advises_no_limit_that_the_command_lacks(cli, monkeypatch):
    def refuse(*_, **__):
        require_memory(1e12, 8, "This", "Ask for less")

    for solver in ("equilibrium", "spectrum"):
        monkeypatch.setattr(ab, solver, refuse, raising=False)
    assert cli(f"equilibrium {ONE}")[2].endswith("Ask for less.\n")
    assert cli(f"spectrum {ONE}")[2].endswith("Ask for less, or raise the limit (--memory-limit).\n")


def test_with_lab_the_header_the_notes_and_the_title_are_in_laboratory_units(cli):
    flags = "--filaments 8 --density 2.5 --trap '0.07 pN/nm' --rest-length '20 nm' --persistence '14.5 um'"
    header, *_, plateau, recorded, traps = cli(f"theory {flags} --lab --out forms.nc")[1].strip().splitlines()
    assert "κ_T = 0.07 pN/nm, L₀ = 20 nm, ℓ_p = 14500 nm" in header
    assert "near L = 181 nm and a force of 11.2 pN" in plateau
    assert recorded.endswith("here 161 nm.") and "(" not in traps
    assert "0.07 pN/nm" in ab.plot("forms.nc", lab=True).get_suptitle()
    assert "κ_T = 0.123261, L₀ = 7.40741" in cli(f"theory {flags}")[1]
    run = cli(f"simulate {flags} --hydrolysis actin --change '3 s: force=2 pN' --time '4 s' --lab")[1]
    assert "hydrolysis (0.3/s, 0.0068/s, 1.78/s, 0.2/s, 5.8/s); F = 2 pN from t = 3 s" in run
