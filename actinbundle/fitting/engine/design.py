"""Several unknowns: where to sample the model, by sequential design.

A first design fills a wide box. Each round then fits the surrogate, and adds samples where the posterior may
lie. That posterior is tempered, and narrows only by steps, as in sequential Monte Carlo (Del Moral, Doucet
and Jasra, 2006). So a peak is given up only once samples around it have ruled it out.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from actinbundle.fitting.engine.posterior import Particles, Posterior
from actinbundle.fitting.engine.problem import LIGHT, Problem, Sample
from actinbundle.fitting.engine.proposal import Mixture, mixture_over, resampled, spread_of, unit_cube
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.surrogate import RadialBasis
from actinbundle.fitting.engine.unknowns import FreeParameters
from theory.core.errors import ConvergenceError, LimitError
from theory.core.threads import blas_limit

MOST_ROUNDS = 9
_DESIGN_POWER = 1 / 4
"""Samples are drawn from the posterior at this power, which is twice as wide."""
_POWERS = 2.0 ** -np.arange(0, 40, 0.5)
_NARROWING = 2.5
"""A round narrows the tempered posterior by at most this factor along each axis."""
_POINTS = 2**12
_LEAST_POINTS = 60
_ADAPTATIONS = 3
"""The proposal is adapted the last many times, to points that are worth at least the second many."""
_LEAST_SPREAD = 0.03
"""A new proposal is at least this share of the last one's width."""
_CANDIDATES = 256
_LEAST_MARGIN = 0.5
"""The surrogate is used this far beyond its samples, on the transformed scale."""
_OUTSIDE = 0.05
"""The search goes on while more than this share of the posterior lies beyond the samples."""
_CHECKED = 64
_ROUGHEST_TAILS = 3.0
"""Of the first many draws from the posterior, all but that share must have less roughness than the second."""
_FARTHEST = 40.0
"""A sample further away than this many widths of the tempered posterior is set aside."""


def samples_a_round(axes: int) -> int:
    """Half as many again as a quadratic has terms."""
    return 3 * math.comb(axes + 2, 2) // 2


class Target(NamedTuple):
    """A tempered posterior, as weighted points."""

    points: np.ndarray
    weights: np.ndarray
    entropy: float
    power: float


class Design(NamedTuple):
    """The samples so far, and where the posterior is thought to lie."""

    points: np.ndarray
    samples: list[Sample]
    target: Target


def _farthest_first(candidates: np.ndarray, taken: np.ndarray, count: int) -> list[int]:
    """Up to `count` of the candidates, each as far as possible from those taken before it."""
    distance = np.linalg.norm(candidates[:, None] - taken, axis=-1).min(axis=1, initial=math.inf)
    chosen: list[int] = []
    while len(chosen) < count and distance.any():
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return chosen


def _extended(problem: Problem, free: FreeParameters, design: Design, count: int) -> Design:
    """The design with more samples from its target. One that would take too long is left out."""
    target = design.target
    to_scaled = np.linalg.inv(np.linalg.cholesky(spread_of(target.points, target.weights))).T
    candidates = free.nearest(target.points[resampled(target.weights, _CANDIDATES)])
    points = list(design.points)
    samples = list(design.samples)
    for point in candidates[_farthest_first(candidates @ to_scaled, design.points @ to_scaled, count)]:
        with contextlib.suppress(LimitError):
            samples.append(problem.sample(free.sampled_at(point), LIGHT))
            points.append(point)
    return Design(np.array(points), samples, target)


def _surrogate(problem: Problem, free: FreeParameters, design: Design) -> RadialBasis:
    target = design.target
    spread = spread_of(target.points, target.weights)
    apart = design.points - target.weights @ target.points
    distance = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(spread), apart.T), axis=0)
    least = samples_a_round(len(spread))
    if len(distance) < least:
        raise LimitError(
            "Too few candidates can be sampled in the time. Fit less of the data, or infer less."
        )
    order = distance.argsort()[: max((distance < _FARTHEST).sum(), 2 * least)]
    samples = [design.samples[index] for index in order]
    surrogate = RadialBasis(free, problem.parts(samples[: 2 * least]), design.points[order], samples, spread)
    margin = np.maximum(np.ptp(surrogate.points, axis=0) / 2, _LEAST_MARGIN)
    surrogate.bounds = np.array(
        [surrogate.points.min(axis=0) - margin, surrogate.points.max(axis=0) + margin]
    )
    return surrogate


def _effective_size(weights: np.ndarray) -> float:
    return float(1 / (weights @ weights))


def _weighted(drawn: np.ndarray, particles: Particles, power: float, ceiling: float = math.inf) -> Target:
    log_weights = np.minimum(power * particles.scores + particles.log_volumes, ceiling)
    weights = softmax(log_weights)
    entropy = logsumexp(log_weights) - weights @ (log_weights - particles.log_volumes)
    return Target(drawn, weights, float(entropy), power)


def _tempered(drawn: np.ndarray, particles: Particles, most: float, least_entropy: float) -> Target:
    """At the highest power, up to `most`, that leaves enough points and that much entropy.

    A draw from the proposal's far tail can outweigh all others at every power. The largest weights are then
    clipped (Koblents and Míguez, 2015), or the next proposal would shrink to that one point.
    """
    for power in most * _POWERS:
        target = _weighted(drawn, particles, power)
        if _effective_size(target.weights) >= _LEAST_POINTS and target.entropy >= least_entropy:
            return target
    largest = np.sort(most * particles.scores + particles.log_volumes)[-_LEAST_POINTS:]
    return _weighted(drawn, particles, most, ceiling=largest[0])


def _mixture(target: Target) -> Mixture:
    return mixture_over(
        target.points, target.weights, _LEAST_SPREAD**2 * spread_of(target.points, target.weights)
    )


def _adapted(
    surrogate: RadialBasis, target: Target, most: float, least_entropy: float, whole: bool
) -> Target:
    """The tempered posterior under this surrogate, by adaptive importance sampling from a former one."""
    free = surrogate.free
    posterior = Posterior(surrogate)
    for _ in range(_ADAPTATIONS):
        drawn, log_density = _mixture(target).draw(unit_cube(_POINTS, len(free.axes)))
        inside = surrogate.holds(drawn)
        points = free.nearest(drawn[inside]) if whole else drawn[inside]
        particles, kept = posterior.weighed(points, np.empty((len(points), 0)), -log_density[inside])
        target = _tempered(drawn[inside][kept], particles, most, least_entropy)
    return target


def _solution(surrogate: RadialBasis, target: Target) -> Solution:
    """Its proposal covers the posterior of whole counts, and that of continuous ones."""
    kinds = (False,) if surrogate.free.count is None else (False, True)
    found = [_adapted(surrogate, target, 1.0, -math.inf, whole) for whole in kinds]
    surrogate.proposal = Mixture(*map(np.concatenate, zip(*map(_mixture, found), strict=True)))
    return Solution(surrogate)


def _beyond_samples(surrogate: RadialBasis, target: Target) -> float:
    """The share of the particles that lie beyond all samples, on a side where the range goes on."""
    points = surrogate.free.nearest(target.points)
    low = surrogate.points.min(axis=0)
    high = surrogate.points.max(axis=0)
    slack = _OUTSIDE * (high - low)
    return float(target.weights[((points < low - slack) | (points > high + slack)).any(axis=1)].sum())


def _is_smooth(found: Solution) -> bool:
    """Whether the surrogate is good at the peak, and in the tails, which its errors would lengthen."""
    particles = found.particles
    drawn = particles.effective[resampled(particles.weights, _CHECKED)]
    in_tails = np.quantile([found.roughness_at(point) for point in drawn], 1 - _OUTSIDE)
    return found.roughness_at(found.best.effective) < 1 and in_tails < _ROUGHEST_TAILS


def first_design(problem: Problem, free: FreeParameters, centre: np.ndarray, half_axes: np.ndarray) -> Design:
    """Samples that fill what lies in range of a box, whose half axes are the columns of a matrix."""
    points = centre + (2 * unit_cube(_POINTS, len(centre)) - 1) @ half_axes.T
    low, high = free.ends
    points = points[((points >= low) & (points <= high)).all(axis=1)]
    target = Target(points, np.full(len(points), 1 / len(points)), math.nan, 0.0)
    return _extended(
        problem, free, Design(np.empty((0, len(centre))), [], target), 2 * samples_a_round(len(centre))
    )


@blas_limit(1)  # rounding can decide between equal candidates, so it must not depend on the cores
def search(problem: Problem, free: FreeParameters, design: Design) -> Solution:
    """Add rounds until enough samples lie where the posterior does, and the surrogate is good there."""
    axes = len(free.axes)
    batch = samples_a_round(axes)
    remaining = MOST_ROUNDS
    while True:
        remaining -= 1
        surrogate = _surrogate(problem, free, design)
        former = design.target
        if not former.power:  # the first design's entropy is not yet known
            former = _adapted(surrogate, former, 0.0, -math.inf, whole=False)
        target = _adapted(
            surrogate, former, _DESIGN_POWER, former.entropy - axes * math.log(_NARROWING), True
        )
        design = design._replace(target=target)
        is_covered = _beyond_samples(surrogate, target) < _OUTSIDE
        has_settled = (
            former.power == target.power == _DESIGN_POWER and former.entropy - target.entropy < axes / 2
        )
        if (is_covered and has_settled) or not remaining:
            found = _solution(surrogate, target)
            surrogate.is_cut = not is_covered
            is_sampled = _effective_size(found.particles.weights) >= _LEAST_POINTS
            if is_sampled and (not remaining or _is_smooth(found)):
                return found
            if not remaining:
                raise ConvergenceError("The search lost the posterior. Give another --seed, or infer less.")
        design = _extended(problem, free, design, batch)


def design_of(found: Solution, wider: float) -> Design:
    """The samples of a solution, to begin a search whose posterior will be `wider` by some factor."""
    particles = found.particles
    centre = particles.weights @ particles.effective
    points = centre + wider / math.sqrt(_DESIGN_POWER) * (particles.effective - centre)
    target = Target(points, particles.weights, -math.inf, _DESIGN_POWER)
    return Design(found.surrogate.points, found.surrogate.samples, target)
