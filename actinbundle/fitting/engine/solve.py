"""The engine's steps in order: scan one unknown, build a surrogate, and allow for the stated errors."""

from collections.abc import Sequence

import numpy as np

from actinbundle.fitting.engine.design import design_of, first_design, samples_a_round, search
from actinbundle.fitting.engine.interpolation import along_grid
from actinbundle.fitting.engine.nuisance import Nuisance, Probe, WithNuisances
from actinbundle.fitting.engine.problem import ROUGH, USUAL, Problem, Strength
from actinbundle.fitting.engine.scan import scan
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.tempering import tempering_of
from actinbundle.fitting.engine.unknowns import FreeParameters, Scale

_FIRST_REACH = 3.0
_LEAD_REACH = 1.0
"""The first design reaches the first distance from the start, which is the whole range of the density and of
the load split. Along the scanned unknown it reaches the second beyond its peaks. Later rounds may go on."""
_SMALL_OFFSET = 0.15
"""A first, rough sample moves a transformed nuisance parameter by at most this, to learn its trade."""
_PROBED_ERRORS = 2.0
"""The probe moves it by this many standard errors. With fewer, its noise would pass for knowledge."""
_MORE_FILAMENTS = 8
_SURELY_SEARCHED = 40
"""With several unknowns, a ridge may lead to ever larger and dearer bundles. So the count is searched up to
the first multiple of what the scan found, or up to the second number. That end is reported as open."""
_MOST_AXES = 4
_FIRST_SPREADS = 4.0
"""With nuisances as further axes, the first design spans this many standard deviations."""
_USUAL_NODES = 9
_USUAL_ROUNDS = 4
_USUAL_ASSUMPTIONS = 8


def usual_samples(free: FreeParameters) -> int:
    """About how many models a fit samples, for a progress bar."""
    rounds = _USUAL_ROUNDS * (len(free.names) > 1)
    return _USUAL_NODES + rounds * samples_a_round(len(free.names)) + _USUAL_ASSUMPTIONS


def solve(problem: Problem, free: FreeParameters, start: np.ndarray) -> Solution:
    """The solution with all other keys exact."""
    if len(free.names) == 1:
        found = along_grid(problem, free, scan(problem, free, start, USUAL))
        power = tempering_of(found)
        if power < 1:  # the posterior is wider, so the scan may have to go further
            found = along_grid(problem, free, scan(problem, free, start, USUAL, power), power)
        return found
    nodes = scan(problem, free, start, ROUGH)
    best = max(nodes, key=lambda node: node.verdict.score)
    rivals = [node for node in nodes if node.is_peak and node.verdict.strength == Strength.POSSIBLE]
    peaks = np.array([node.point for node in (best, *rivals)])
    largest = max(node.sample.model.filaments for node in (best, *rivals))
    within_reach = free.up_to(max(_MORE_FILAMENTS * largest, _SURELY_SEARCHED))
    centre = (peaks.min(axis=0) + peaks.max(axis=0)) / 2
    half_axes = _FIRST_REACH * np.eye(len(start))
    half_axes[free.lead, free.lead] = _LEAD_REACH + np.ptp(peaks[:, free.lead]) / 2
    for axis, unknown in enumerate(free.unknowns):
        if free.count is not None and unknown.scale == Scale.LOG_LOG:  # a trace chiefly fixes N_f ln ρ
            half_axes[free.count, axis] = -_FIRST_REACH
    return search(problem, within_reach, first_design(problem, within_reach, centre, half_axes))


def solve_again(problem: Problem, former: Solution, start: np.ndarray, wider: float = 1.0) -> Solution:
    """The solution for data much like those of a `former` one, but with intervals `wider` by some factor.

    A scan from the same `start` mostly finds its samples made.
    """
    if len(former.free.names) == 1:
        return solve(problem, former.free, start)
    return search(problem, former.free, design_of(former, wider))


def _probe(problem: Problem, found: Solution, nuisance: Nuisance) -> Probe:
    free = found.free
    small = min(_PROBED_ERRORS, _SMALL_OFFSET / float(nuisance.offsets(1.0)))
    nudged = problem.sample(nuisance.moved(found.nearest.model, small), ROUGH._replace(longest=USUAL.longest))
    trade = found.response(found.shifts_to(nudged)) / nuisance.offsets(small)
    # The side that a weaker bundle makes up for is the cheaper one to sample.
    errors = -_PROBED_ERRORS if trade[free.lead] < 0 and nuisance.key != "density" else _PROBED_ERRORS
    offset = float(nuisance.offsets(errors))
    point = free.nearest(found.best.points - offset * trade)
    sample = problem.sample(nuisance.moved(free.sampled_at(point), errors), USUAL)
    probe = Probe(nuisance, sample, point, offset, trade)
    return probe._replace(trade=trade + found.response(found.remainders(probe)))


def _with_axes(problem: Problem, found: Solution, probes: list[Probe]) -> Solution:
    """The solution in which the keys of these probes are searched too."""
    unknowns = len(found.free.names)
    axes = np.eye(unknowns + len(probes))
    axes[:unknowns, :unknowns] = np.linalg.cholesky(found.local_spread)
    axes[:unknowns, unknowns:] = np.transpose(
        [-probe.trade * probe.nuisance.offsets(1.0) for probe in probes]
    )
    centre = np.append(found.best.points, np.zeros(len(probes)))
    free = WithNuisances(found.free, [probe.nuisance for probe in probes])
    return search(problem, free, first_design(problem, free, centre, _FIRST_SPREADS * axes))


def with_nuisances(problem: Problem, found: Solution, nuisances: Sequence[Nuisance]) -> Solution:
    """The solution, with the stated errors of some keys allowed for."""
    probes = sorted(
        (_probe(problem, found, nuisance) for nuisance in nuisances), key=found.excess, reverse=True
    )
    searched = min(sum(found.excess(probe) > 1 for probe in probes), _MOST_AXES - len(found.free.names))
    if searched:
        found = _with_axes(problem, found, probes[:searched])
        probes = [_probe(problem, found, probe.nuisance) for probe in probes[searched:]]
    return Solution(found.surrogate, probes) if probes else found
