"""Which sampler runs a model. Each loads its compiler only when it is needed."""

import functools
import importlib.util

from stochastic.sampler import Sampler
from theory.core.errors import InputError
from theory.model.parameters import Model


def make_sampler(model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> Sampler:
    if model.epsilon:
        if importlib.util.find_spec("jax") is None:
            raise InputError(
                "Sampling an explicit wall needs JAX, which is not installed (it has no build for Intel "
                "Macs). Use the fast wall, --epsilon 0, or install jax."
            )
        from stochastic.explicit.sampler import ExplicitWall

        return ExplicitWall(model, frozen, memory_limit, held)
    from stochastic.fastwall.sampler import FastWall

    return FastWall(model, frozen, memory_limit, held)


@functools.lru_cache(maxsize=1)
def shared_sampler(model: Model, frozen: float | None, memory_limit: float, held: bool, old: bool) -> Sampler:
    """One sampler, and so one set of tables, for all the batches that a process runs."""
    sampler = make_sampler(model, frozen, memory_limit, held)
    sampler.old = old
    return sampler
