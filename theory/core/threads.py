"""How many cores to use, and holding the linear algebra libraries to that number."""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from theory.core.checks import whole

THREADS_VARIABLE = "ACTINBUNDLE_THREADS"
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def thread_limit() -> int | None:
    """The user's limit, if there is one."""
    if not (limit := os.environ.get(THREADS_VARIABLE)):
        return None
    return whole(THREADS_VARIABLE, int(limit) if limit.isdecimal() else limit, high=4096)


@functools.cache
def _usable_cores() -> int:
    """Within any affinity mask and container quota."""
    from loky import cpu_count

    return int(cpu_count())


def cores() -> int:
    return thread_limit() or _usable_cores()


def limited(solver: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Hold BLAS to the user's limit while `solver` runs, and put its setting back afterwards."""

    @functools.wraps(solver)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
        if not (limit := thread_limit()):
            return solver(*arguments, **options)
        import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be limited)
        from threadpoolctl import threadpool_limits

        with threadpool_limits(limit):
            return solver(*arguments, **options)

    return run
