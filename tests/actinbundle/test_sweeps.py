import os
import signal
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import actinbundle as ab
from actinbundle.solvers import sweep
from actinbundle.storage.checkpoint import Checkpoint
from stochastic.cost import core_seconds
from stochastic.explicit import cache
from theory.core import codestore

MODEL = ab.Model(4, 2.5, ab.Trap(0.09))
LONG = {"times": [10, 2000], "replicas": 50, "seed": 1}
TRAPS = {"trap": [0.1, 0.12, 0.14, 0.16, 0.18, 0.2]}


def test_a_failed_point_costs_no_other(cli):
    status, answer, err = cli(
        "sweep equilibrium --density 2.5 --vary filaments=1,4 --vary 'trap=0.001,0.09,0.1 pN/nm' --json "
        "--out s.nc --plot s.png"
    )
    assert status == 1
    assert answer["dimensions"]["mean_length"] == ["filaments", "trap"]
    assert answer["mean_length"][1][:2] == [None, pytest.approx(ab.equilibrium(MODEL).mean_length)]
    assert "no metastable well" in ab.load("s.nc").failure.values[1, 0]
    assert err.count("Failed at") == 2


def test_a_sweep_resumes(tmp_path, monkeypatch):
    write, local, left = Checkpoint.write, sweep.run_here, []

    def write_then_stop(self, index, arrays):
        write(self, index, arrays)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "write", write_then_stop)
        with pytest.raises(KeyboardInterrupt):
            ab.sweep(MODEL, "theory", TRAPS, out=tmp_path / "s.nc", workers=1)
    monkeypatch.setattr(sweep, "run_here", lambda tasks, workers: left.extend(tasks) or local(tasks, workers))
    resumed = ab.sweep(MODEL, "theory", TRAPS, out=tmp_path / "s.nc", workers=1)
    assert left == [1, 2, 3, 4, 5]
    assert resumed.stall_length.values == pytest.approx(4 * np.log(2.5) / np.array(TRAPS["trap"]))
    assert resumed.regime.values[0] == "rigid"


@pytest.mark.posix
def test_ctrl_c_ends_the_workers_too(tmp_path, launch):
    line = "sweep simulate --filaments 4 --density 2.5 --trap 0.09 --time 9000 --interval 3000 --workers 1"
    with launch(f"{line} --vary replicas=1,200000 --out s.nc") as process:
        while not list(tmp_path.glob("s.nc.partial/*.npz")):
            assert process.poll() is None
            time.sleep(0.02)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        # The stream closes only when every process that shares it has ended.
        errors = process.communicate(timeout=60)[1]
    assert workers
    assert process.returncode == 130
    assert "Traceback" not in errors


def test_a_killed_local_worker_costs_one_point(monkeypatch):
    def kill_on_the_second(solver, keys, options):
        return psutil.Process().kill() if keys["trap"] == 0.12 else {"layout": "{}"}

    with monkeypatch.context() as patch:
        patch.setattr("actinbundle.solvers.workers.solve_point", kill_on_the_second)
        found = ab.sweep(MODEL, "theory", TRAPS, workers=1)
    assert ["killed" in reason for reason in found.failure.values] == [
        False,
        True,
        False,
        False,
        False,
        False,
    ]


def test_points_of_a_sweep_share_one_compilation():
    def compilations(density, stiffness):
        ab.simulate(ab.Model(2, density, ab.Trap(stiffness), epsilon=1.0, grid=4), [1], replicas=5, seed=1)
        return len(cache._loaded)

    assert compilations(2.5, 0.2) == compilations(2.4, 0.3) == compilations(2.6, 0.1)


@pytest.mark.long
def test_a_second_process_reuses_jaxs_code_and_survives_a_damaged_copy(tmp_path, monkeypatch):
    def run():
        monkeypatch.setattr(cache, "_loaded", {})  # as in a new process
        return ab.simulate(
            ab.Model(1, 2.5, ab.Trap(0.2), epsilon=9.0, grid=2), [1], replicas=2, seed=1
        ).length

    monkeypatch.setattr(codestore, "folder", lambda: tmp_path)
    first, stored = run(), {path: path.stat().st_ino for path in tmp_path.iterdir()}
    assert len(stored) == 2 and run().equals(first)
    assert stored == {path: path.stat().st_ino for path in tmp_path.iterdir()}
    damaged = min(stored, key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert run().equals(first) and damaged.stat().st_ino != stored[damaged]
    monkeypatch.setattr(codestore, "processor", lambda: "another processor")
    assert run().equals(first) and len(list(tmp_path.iterdir())) == 4


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(
            **options, local_directory=str(tmp_path), scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        Client(cluster) as client,
    ):
        killed = []

        def kill_a_busy_worker():
            for _ in range(3000):
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy and any(worker.nbytes for worker in cluster.scheduler.workers.values()):
                    killed.append(client.run(os.getpid, workers=busy[:1])[busy[0]])
                    return psutil.Process(killed[-1]).kill()
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        swept = ab.sweep(MODEL, "simulate", TRAPS, client=client, **LONG)
        killer.join()
        assert killed
        run = ab.simulate(MODEL, client=cluster.scheduler_address, out=tmp_path / "run.nc", **LONG)
        assert not psutil.pid_exists(killed[0])
    xr.testing.assert_identical(swept, ab.sweep(MODEL, "simulate", TRAPS, **LONG))
    xr.testing.assert_identical(run, ab.simulate(MODEL, **LONG))


def test_a_cluster_with_queued_workers_is_not_sized_as_this_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("ACTINBUNDLE_THREADS", "1")
    request = {"times": [20], "replicas": 1000, "seed": 1}
    tight = core_seconds(MODEL) * 20 * 1000 / 3600 / 10
    with pytest.raises(ab.InputError, match="time-limit"):
        ab.simulate(MODEL, time_limit=tight, **request)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        threading.Timer(1.0, cluster.scale, [1]).start()
        run = ab.simulate(MODEL, client=client, time_limit=tight, **request)
    xr.testing.assert_identical(run, ab.simulate(MODEL, **request))
