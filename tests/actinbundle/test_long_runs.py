"""Files, checkpoints and merging, with real processes and real signals."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import actinbundle as ab
from actinbundle.storage.checkpoint import Checkpoint
from stochastic.ensemble import batches
from theory.results.datasets import FORMAT_VERSION

MODEL = ab.Model(4, 2.5, ab.Trap(0.09))
LINE = (
    "simulate --filaments 4 --density 2.5 --trap 0.09 --replicas 600 --time 3000 --interval 100 --out run.nc"
)


def wait_for_batches(folder, process, count):
    while len(list(folder.glob("run.nc.partial/*.npz"))) < count:
        assert process.poll() is None
        time.sleep(0.01)


@pytest.mark.long
@pytest.mark.posix
def test_ctrl_c_then_kill_then_a_full_disk_then_the_unbroken_result(tmp_path, cli, launch):
    with launch(LINE) as process:
        wait_for_batches(tmp_path, process, 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert "Traceback" not in process.stderr.read()
    early = {path: path.stat().st_mtime_ns for path in tmp_path.glob("run.nc.partial/*.npz")}
    with launch(LINE) as process:
        wait_for_batches(tmp_path, process, len(early) + 3)
        process.kill()
    assert any(path.stat().st_mtime_ns == stamp for path, stamp in early.items())
    # A limit on file size fails writes as a full disk does: the batches fit, and the result does not.
    with launch(LINE, "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))") as process:
        assert process.wait(120) == 2
        assert "Cannot write run.nc" in process.stderr.read()
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc.partial"]

    assert "another replica count" in cli(LINE.replace("600", "500"))[2]
    assert cli(LINE)[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["run.nc"]
    resumed = ab.load(tmp_path / "run.nc")
    xr.testing.assert_identical(
        resumed, ab.simulate(MODEL, np.arange(0, 3001, 100), replicas=600, seed=int(resumed.attrs["seed"]))
    )
    assert "--overwrite" in cli(LINE)[2]


@pytest.mark.parametrize("statistics_only", [False, True])
@pytest.mark.parametrize(
    "model", [MODEL, ab.Model(2, 2.5, ab.Trap(0.02), persistence_length=200, grid=4, epsilon=1.0)], ids=str
)
def test_resuming_in_the_middle_of_a_trajectory(tmp_path, monkeypatch, model, statistics_only):
    request = {"times": np.arange(0, 600, 7), "replicas": 5, "seed": 1, "statistics_only": statistics_only}
    unbroken, write = ab.simulate(model, **request), Checkpoint.write

    def write_then_fail(self, index, arrays):
        write(self, index, arrays)
        assert arrays["now"] < 590
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(batches, "_SAVE_EVERY", -1)
        patch.setattr(batches, "_SEGMENT", 1e-4 if not model.epsilon else 0.1)
        patch.setattr(Checkpoint, "write", write_then_fail)
        with pytest.raises(KeyboardInterrupt):
            ab.simulate(model, out=tmp_path / "run.nc", **request)
    batch = tmp_path / "run.nc.partial" / "0.npz"
    whole = batch.read_bytes()
    batch.write_bytes(whole[:-40])
    with pytest.raises(ab.InputError, match="damaged"):
        ab.simulate(model, out=tmp_path / "run.nc", **request)
    batch.write_bytes(whole)
    xr.testing.assert_identical(ab.simulate(model, out=tmp_path / "run.nc", **request), unbroken)


@pytest.mark.parametrize(
    ("line", "stated"),
    [
        ("simulate --time 1 --trap 0.1", {"version or device": ["0.2.0", 16]}),
        ("sweep theory --vary trap=0.1,0.2", {"version": "0.2.0"}),
    ],
)
def test_an_older_checkpoint_is_kept_and_names_the_version_that_resumes_it(cli, tmp_path, line, stated):
    checkpoint = Checkpoint(tmp_path / "run.nc")
    checkpoint.open(stated)
    status, _, errors = cli(f"{line} --filaments 1 --density 2.5 --seed 1 --out run.nc")
    assert status == 2
    assert "written by actinbundle 0.2.0" in " ".join(errors.split())
    assert checkpoint.stored() == stated


def test_a_version_1_file_opens_whole(root):
    run = ab.load(root / "tests/data/simulation_v1.nc")
    assert (run.attrs["actinbundle_format"], run.attrs["seed"], run.attrs["grid"]) == (1, 1, 32)
    assert dict(run["sizes"].sizes) == {"replica": 3, "time": 4, "filament": 2}
    assert run.length.values[0].tolist() == [4.90625, 6.96875, 10.5625, 16.9375]
    assert {"force", "touching", "mean_size", "escape_time", "first_escape_time", "mean_length_error"} <= set(
        run
    )
    assert ab.merge([run]).mean_length.values == pytest.approx(run.mean_length.values)
    assert len(ab.plot(run).axes) == 4


def test_damaged_and_newer_files(tmp_path):
    run, path = ab.simulate(MODEL, range(200), replicas=50, seed=1), tmp_path / "run.nc"
    ab.save(run, path)
    whole = path.read_bytes()
    inside = whole.index(run.length.values[0, :8].tobytes())
    for damaged in (b"", whole[: len(whole) // 2], whole[:inside] + b"\xff" * 8 + whole[inside + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(ab.InputError, match="damaged"):
            ab.load(path)
    ab.save(run.assign_attrs(actinbundle_format=FORMAT_VERSION + 1), path, overwrite=True)
    with pytest.raises(ab.InputError, match="Upgrade"):
        ab.load(path)


def test_merging(tmp_path, cli):
    runs = [ab.simulate(MODEL, range(9), replicas=count, seed=count) for count in (1, 30, 7)]
    merged = ab.merge([ab.merge(runs[:2]), runs[2]])
    np.testing.assert_allclose(merged.length_std, merged.length.std("replica", ddof=1))
    assert merged.sizes["replica"] == 38
    for count in (1, 30, 7):
        ab.simulate(
            MODEL, range(9), replicas=count, seed=count, statistics_only=True, out=tmp_path / f"{count}.nc"
        )
    assert cli("merge 1.nc 30.nc 7.nc --out all.nc --json")[1]["mean_length_error"] == pytest.approx(
        merged.mean_length_error.values
    )
    assert "Seed 7 occurs twice" in cli("merge all.nc 7.nc")[2]
    with pytest.raises(ab.InputError, match="model"):
        ab.merge([runs[0], ab.simulate(MODEL.replace(density=2), range(9), replicas=2, seed=5)])


@pytest.mark.parametrize("options", [{"chunks": {}}, {}])
@pytest.mark.posix
def test_a_lazily_opened_file_is_saved_whole_even_over_itself(tmp_path, options):
    run, path = ab.simulate(MODEL, range(5), replicas=3, seed=1), tmp_path / "run.nc"
    ab.save(run, path)
    with xr.open_dataset(path, **options) as lazy:
        ab.save(lazy, path, overwrite=True)
    xr.testing.assert_equal(ab.load(path), run)


def test_a_locked_file_is_not_called_damaged(tmp_path):
    path = tmp_path / "theory.nc"
    ab.save(ab.closed_forms(MODEL), path)
    code = "import sys, h5py; file = h5py.File(sys.argv[1], 'a', locking=True); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(ab.InputError, match="locked by a program"):
            ab.load(path)
        holder.communicate(b"\n")
    assert ab.load(path).attrs["result"] == "theory"
