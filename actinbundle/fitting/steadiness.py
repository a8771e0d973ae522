"""How much the probabilities of the counts depend on the seed, and more sampling where they do."""

import numpy as np

from actinbundle.fitting.library import sampled_library
from actinbundle.fitting.modelfit import ModelFit
from stochastic.cost import core_seconds
from theory.core.budget import Budget, scatter

NOTICEABLE = 0.025
"""With a smaller standard deviation, seeds agree to within five points."""
_AIM = 0.015
_HALVES = 6
_LEAST_BUDGET = 6.0
"""Further sampling may take as many core-seconds as the search did, or else these."""
_READING_SECONDS = 1e-3
"""What one replica of one library costs beyond its sampling, for each record."""
_MOST_REPLICAS = 10_000
_WORTHWHILE = 2
"""Libraries are sampled again only if they can be this many times as large."""


def _scatter(found: ModelFit) -> np.ndarray:
    """The standard deviation of each probability between seeds.

    Random halves of the replicas scatter about the whole as much as the whole does about the truth.
    """
    evidence = found.evidence
    random = np.random.default_rng(evidence.seed)
    shifts = []
    for _ in range(_HALVES):
        other = ModelFit(evidence.with_libraries(lambda rung: evidence.libraries[rung].half(random)))
        chances = dict(zip(other.counts, other.probability, strict=True))
        shifts.append([chances.get(count, 0.0) for count in found.counts] - found.probability)
    return np.sqrt(np.mean(np.square(shifts), axis=0))


def steadied(found: ModelFit) -> tuple[ModelFit, np.ndarray | None]:
    """The fit, from larger libraries if it needs them and they are affordable; and its scatter."""
    if not found.posterior.counting:
        return found, None
    spread = _scatter(found)
    evidence = found.evidence
    models = {rung: evidence.ladder.model(rung) for rung in evidence.rungs}
    present = min(evidence.libraries[rung].replicas for rung in models)
    spent = sum(
        core_seconds(evidence.ladder.model(rung)) * own.replicas for rung, own in evidence.libraries.items()
    )
    reading = _READING_SECONDS * len(evidence.records)
    each = sum(core_seconds(model) * evidence.horizon + reading for model in models.values())
    affordable = max(_LEAST_BUDGET, spent * evidence.horizon) / each
    replicas = int(min(present * (spread.max() / _AIM) ** 2, affordable, _MOST_REPLICAS))
    if spread.max() < NOTICEABLE or replicas < _WORTHWHILE * present:
        return found, spread
    request = (evidence.horizon, evidence.doubts.response, evidence.seed, replicas)
    found = ModelFit(evidence.with_libraries(lambda rung: sampled_library(models[rung], *request)))
    return found, _scatter(found)


def budget_of(spread: np.ndarray | None) -> dict[str, Budget]:
    return {} if spread is None else {"count_probability": Budget(scatter("the sampled traces", spread))}
