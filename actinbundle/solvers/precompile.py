"""Compiling the fast-wall sampler on a second core, the first time that it is needed.

numba compiles one function at a time in a process, so this takes a process of its own. It hands back nothing
but the code that it leaves in the store. If it fails, the caller compiles that code itself, as it otherwise
would, and meets the same error if there is one.
"""

import contextlib
from collections.abc import Iterator
from concurrent import futures

from actinbundle.solvers.workers import lone_worker, may_start_processes
from stochastic.ensemble.batches import gather
from stochastic.ensemble.plan import make_plan
from theory.core import codestore
from theory.core.collector import collect_rarely
from theory.core.progress import compiling
from theory.core.threads import cores
from theory.model.parameters import Model

SAMPLER = "stochastic.fastwall.kernel.advance"
"""The name under which the sampler's code is stored."""
_BRIEFLY = [1e-3]


def _sample_briefly(model: Model) -> None:
    gather(make_plan(model, _BRIEFLY, replicas=1, seed=0), progress=False)


def _would_help(model: Model) -> bool:
    return not model.epsilon and cores() > 1 and may_start_processes() and codestore.lacks(SAMPLER)


@contextlib.contextmanager
def sampler_compiled_elsewhere(model: Model) -> Iterator[None]:
    """Compile this model's sampler while the block runs, and wait for that at its end."""
    if not _would_help(model):
        yield
        return
    pool = lone_worker(threads=1)
    try:
        pool.submit(collect_rarely)
        work = pool.submit(_sample_briefly, model)
        yield
        with compiling():
            futures.wait([work])
    finally:
        pool.shutdown(wait=True, kill_workers=True)
