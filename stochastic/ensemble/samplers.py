"""Which sampler runs a model. Each loads its compiler only when it is needed."""

import functools
import importlib.util

from stochastic.sampler import Options, Sampler
from theory.core.errors import InputError
from theory.kinetics import kinetics_of
from theory.model.parameters import Model


def make_sampler(model: Model, options: Options) -> Sampler:
    if model.epsilon:
        if importlib.util.find_spec("jax") is None:
            raise InputError(
                "Sampling an explicit wall needs JAX, which is not installed (it has no build for Intel "
                "Macs). Use the fast wall, --epsilon 0, or install jax."
            )
        from stochastic.explicit.sampler import ExplicitWall

        return ExplicitWall(model, options)
    if kinetics_of(model).switching:
        from stochastic.switching.sampler import SwitchingTips

        return SwitchingTips(model, options)
    from stochastic.fastwall.sampler import FastWall

    return FastWall(model, options)


shared_sampler = functools.lru_cache(maxsize=1)(make_sampler)
"""One sampler, and so one set of tables, for all the batches that a process runs."""
