"""Running the points of a sweep, on local processes or on a cluster."""

import multiprocessing
import queue
import signal
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TYPE_CHECKING

from actinbundle.solvers.points import Point, Task, solve_point
from theory.core.threads import cores, worker_environment

if TYPE_CHECKING:
    from distributed import Client
    from loky import ProcessPoolExecutor

_IDLE_SECONDS = 20
"""A worker that has had nothing to do for this long ends."""


def may_start_processes() -> bool:
    """Whether this process may start others. A pool's worker may not."""
    return not multiprocessing.current_process().daemon


def lone_worker(threads: int) -> "ProcessPoolExecutor":
    """A pool of one process that is deaf to Ctrl-C. This process hears that, and must end the worker."""
    from loky import ProcessPoolExecutor

    deaf = (signal.SIGINT, signal.SIG_IGN)
    return ProcessPoolExecutor(
        1, timeout=_IDLE_SECONDS, env=worker_environment(threads), initializer=signal.signal, initargs=deaf
    )


def run_here(tasks: dict[int, Task], workers: int) -> Generator[tuple[int, Point], None, None]:
    """Solve the points on this machine, in this process if it may not start others."""
    if not may_start_processes():
        return ((index, solve_point(*task)) for index, task in tasks.items())
    return _run_on_processes(tasks, workers)


def _run_on_processes(tasks: dict[int, Task], workers: int) -> Generator[tuple[int, Point], None, None]:
    """Each spawned worker has a pool to itself, so one that is killed takes only its own point with it."""
    from loky import BrokenProcessPool

    idle: queue.SimpleQueue[ProcessPoolExecutor] = queue.SimpleQueue()
    pools = []

    def start() -> "ProcessPoolExecutor":
        pools.append(lone_worker(max(cores() // workers, 1)))
        return pools[-1]

    def run(index: int) -> tuple[int, Point]:
        pool = idle.get()
        try:
            return index, pool.submit(solve_point, *tasks[index]).result()
        except BrokenProcessPool:
            pool = start()
            return index, {
                "failure": "The worker was killed, most often for want of memory. Use fewer workers."
            }
        finally:
            idle.put(pool)

    for _ in range(workers):
        idle.put(start())
    threads = ThreadPoolExecutor(workers)
    try:
        yield from (
            future.result() for future in as_completed([threads.submit(run, index) for index in tasks])
        )
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(wait=True, kill_workers=True)


def run_on_cluster(tasks: dict[int, Task], client: "Client") -> Generator[tuple[int, Point], None, None]:
    import distributed

    futures = {client.submit(solve_point, *task, pure=False): index for index, task in tasks.items()}
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except distributed.KilledWorker:
                yield (
                    futures[future],
                    {"failure": "This point killed every worker that tried it. Give workers more memory."},
                )
    finally:
        client.cancel(list(futures))
