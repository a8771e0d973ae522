"""How many cores to use, and holding the linear algebra libraries to that number."""

import contextlib
import contextvars
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import ParamSpec, TypeVar

from theory.core.checks import whole
from theory.core.progress import progress_bar

THREADS_VARIABLE = "ACTINBUNDLE_THREADS"
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")
MOST_THREADS = 4096
_blas_threads = contextvars.ContextVar("blas_threads", default=math.inf)


def thread_limit() -> int | None:
    """The user's limit, if there is one."""
    if not (limit := os.environ.get(THREADS_VARIABLE)):
        return None
    return whole(THREADS_VARIABLE, int(limit) if limit.isdecimal() else limit, high=MOST_THREADS)


@functools.cache
def _usable_cores() -> int:
    """The number of cores, within any affinity mask and container quota."""
    from loky import cpu_count

    return int(cpu_count())


def cores() -> int:
    return thread_limit() or _usable_cores()


@contextlib.contextmanager
def blas_limit(limit: int | None) -> Iterator[None]:
    """Hold the linear algebra libraries to `limit` threads, if given. A lower limit around it stays."""
    if not limit or limit >= _blas_threads.get():
        yield
        return
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    outer = _blas_threads.set(limit)
    try:
        with threadpool_limits(limit):
            yield
    finally:
        _blas_threads.reset(outer)


def limited(solver: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """While `solver` runs, show that it does, and hold BLAS to the user's limit."""

    @functools.wraps(solver)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        show = options.get("progress")
        with (
            progress_bar(solver.__name__, None, None if show is None else bool(show)),
            blas_limit(thread_limit()),
        ):
            return solver(*arguments, **options)

    return run


def meanwhile(work: Callable[[], Answer]) -> Callable[[], Answer]:
    """Start `work` beside the caller's, given a core for it. Returns a function that waits for its answer.

    The thread is a daemon, so Ctrl-C does not wait for it.
    """
    if cores() == 1:
        return functools.cache(work)
    answer: Future[Answer] = Future()

    def run() -> None:
        try:
            answer.set_result(work())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return answer.result


def worker_environment(threads: int) -> dict[str, str]:
    """The environment of a worker process. It keeps tables, which loky would otherwise take for a leak."""
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return single | {THREADS_VARIABLE: str(threads), "LOKY_MAX_MEMORY_LEAK_SIZE": "3e9"}
