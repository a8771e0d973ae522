"""How much the probabilities of the counts depend on the seed, and more sampling where they do."""

from collections.abc import Callable

import numpy as np

from actinbundle.fitting.engine.problem import USUAL, Problem, Sample
from actinbundle.fitting.engine.solution import Solution

NOTICEABLE = 0.025
"""With a smaller standard deviation, seeds agree to within five points."""
_AIM = 0.015
_HALVES = 6
_BUDGET = 6.0
"""Further sampling may take this many core-seconds."""
_READING_SECONDS = 1e-3
"""What one replica of one sample costs beyond its sampling, for each part."""
_MOST_REPLICAS = 10_000
_WORTHWHILE = 3
"""Models are sampled again only if they can have this many times as many replicas."""


def _with_samples(found: Solution, replace: Callable[[Sample], Sample]) -> Solution:
    probes = [probe._replace(sample=replace(probe.sample)) for probe in found.probes]
    return Solution(found.surrogate.with_samples(replace), probes)


def _scatter(found: Solution, seed: int) -> np.ndarray:
    """The standard deviation between seeds of the probability of each of `found.counts`."""
    random = np.random.default_rng(seed)
    halves = (_with_samples(found, lambda sample: sample.halved(random)) for _ in range(_HALVES))
    shifts = [half.chances(found.counts) - found.chances() for half in halves]
    return np.sqrt(np.mean(np.square(shifts), axis=0))


def with_seed_error(problem: Problem, found: Solution, seed: int) -> tuple[Solution, np.ndarray | None]:
    """The solution, from more replicas if it needs them and they are affordable; and its scatter."""
    if found.free.count is None:
        return found, None
    spread = _scatter(found, seed)
    samples = [*found.surrogate.samples, *(probe.sample for probe in found.probes)]
    present = min(sample.replicas for sample in samples)
    reading = _READING_SECONDS * len(found.surrogate.parts)
    each = sum(sample.seconds / sample.replicas + reading for sample in samples)
    affordable = min(_BUDGET / each, _MOST_REPLICAS)
    if spread.max() < NOTICEABLE or affordable < _WORTHWHILE * present:
        return found, spread
    replicas = int(min(present * (spread.max() / _AIM) ** 2, affordable))
    effort = USUAL._replace(fewest=replicas, most=replicas)
    found = _with_samples(found, lambda sample: problem.sample(sample.model, effort))
    return found, _scatter(found, seed)
