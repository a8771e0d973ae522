"""Calls from other processes, and paths and files as users have them."""

import errno
import os
import subprocess
import sys

import h5py
import pytest

import actinbundle as ab

MODEL = ab.Model(1, 2.5, ab.Trap(0.2))
FORKS = """
import multiprocessing, warnings
import actinbundle as ab

warnings.simplefilter("ignore")  # JAX warns of every fork
FAST = ab.Model(1, 2.5, ab.Trap(0.2))
EXPLICIT = FAST.replace(epsilon=9.0, grid=2)

def sample(model):
    try:
        return ab.simulate(model, [1], replicas=2, seed=1).length.values.tolist()
    except ab.InputError as error:
        return str(error)

def sweep(workers):
    return ab.sweep(FAST, "equilibrium", {"trap": [0.2, 0.3]}, workers=workers).mean_length.values.tolist()

def in_worker(context, function, argument):
    with multiprocessing.get_context(context).Pool(1) as pool:
        return pool.apply_async(function, [argument]).get(100)

if __name__ == "__main__":
    fast, explicit = sample(FAST), sample(EXPLICIT)
    assert "get_context('spawn')" in in_worker("fork", sample, EXPLICIT)
    assert "get_context('spawn')" in in_worker("fork", sample, EXPLICIT.replace(density=2))
    assert in_worker("spawn", sample, EXPLICIT) == explicit
    assert in_worker("fork", sample, FAST) == fast
    assert in_worker("fork", sweep, 1) == in_worker("fork", sweep, 2) == sweep(1)
"""


@pytest.mark.long
@pytest.mark.posix
def test_workers_sample_and_sweep_and_a_fork_of_jax_is_told_what_works(tmp_path):
    (tmp_path / "forks.py").write_text(FORKS)
    subprocess.run([sys.executable, "forks.py"], cwd=tmp_path, check=True, timeout=400)


def test_paths_may_begin_with_a_tilde(cli, tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    (home / "model.toml").write_text("filaments = 1\ndensity = 2.5\ntrap = 0.2\n")
    (home / "trace.csv").write_text("t (s),x (nm)\n" + "".join(f"{n},{n}\n" for n in range(40)))
    assert ab.read_model("~/model.toml") == MODEL
    assert len(ab.read_trace("~/trace.csv").time) == 40
    assert cli("simulate ~/model.toml --time 2 --out ~/run.nc")[0] == 0
    assert cli("plot ~/run.nc")[0] == 0
    assert cli("merge ~/run.nc --out ~/same.png --plot home/same.png")[0] == 2
    assert {path.name for path in home.glob("[!.]*.*")} == {"model.toml", "trace.csv", "run.nc", "run.png"}


@pytest.mark.parametrize(("write", "name"), [(ab.save, "result.nc"), (ab.plot, "result.png")])
@pytest.mark.posix
def test_overwriting_keeps_the_mode_and_the_link(tmp_path, write, name):
    (tmp_path / "elsewhere").mkdir()
    target, link = tmp_path / "elsewhere" / name, tmp_path / name
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write(ab.equilibrium(MODEL), link, overwrite=True)
    assert link.is_symlink() and target.stat().st_size > 1000
    assert target.stat().st_mode & 0o777 == 0o640


def test_a_model_file_takes_words_in_any_case_and_numbers_in_quotes(tmp_path):
    lines = ['Filaments = "4"', 'density = "2.5"', 'trap = "0.2"', 'grid = " 8"', 'arrangement = "STAGGERED"']
    lines += ['force_law = "Weak "', 'hydrolysis = "Actin"', 'load_split = "0.5"', 'persistence = "INF"']
    (tmp_path / "model.toml").write_text("\n".join(lines))
    options = {"force_law": "weak", "hydrolysis": "actin", "load_split": 0.5, "persistence_length": "inf"}
    assert ab.read_model(tmp_path / "model.toml") == ab.Model(4, 2.5, ab.Trap(0.2), grid=8, **options)
    (tmp_path / "model.toml").write_text("\n".join(['filaments = "4.5"', *lines[1:]]))
    with pytest.raises(ab.InputError, match="whole number"):
        ab.read_model(tmp_path / "model.toml")


def test_overwriting_does_not_need_the_right_to_change_owners(tmp_path, monkeypatch):
    def as_in_a_rootless_container(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "chown", as_in_a_rootless_container, raising=False)
    (tmp_path / "state.nc").write_text("old")
    ab.save(ab.equilibrium(MODEL), tmp_path / "state.nc", overwrite=True)
    assert ab.load(tmp_path / "state.nc").attrs["result"] == "equilibrium"


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_result_loads_from_a_file_system_without_locks(tmp_path, monkeypatch, number):
    ab.save(ab.equilibrium(MODEL), tmp_path / "state.nc")
    opens = h5py.File.__init__

    def cannot_lock(self, name, *arguments, **options):
        if isinstance(name, str | os.PathLike):
            raise OSError(
                number, f"Unable to synchronously open file (unable to lock file, errno = {number})"
            )
        opens(self, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", cannot_lock)
    assert ab.load(tmp_path / "state.nc").mean_length == ab.equilibrium(MODEL).mean_length


def test_saving_an_inspection_says_what_to_do_instead(root, tmp_path):
    with pytest.raises(ab.InputError, match=r"inspection\.to_dict"):
        ab.save(ab.inspect(root / "examples" / "synthetic_trace.csv"), tmp_path / "found.nc")
