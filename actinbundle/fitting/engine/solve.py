"""The engine's steps in order: scan one unknown, build a surrogate, and allow for the stated errors."""

from collections.abc import Sequence

import numpy as np

from actinbundle.fitting.engine.ellipsoid import samples_a_round, settle
from actinbundle.fitting.engine.interpolation import along_grid
from actinbundle.fitting.engine.nuisance import Nuisance, Probe, WithNuisances
from actinbundle.fitting.engine.problem import LIGHT, ROUGH, USUAL, Problem
from actinbundle.fitting.engine.scan import scan
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.surrogate import Ellipsoid
from actinbundle.fitting.engine.tempering import tempering_of
from actinbundle.fitting.engine.unknowns import FreeParameters

_FIRST_RADIUS = 0.6
"""Of the first ellipsoid, in place."""
_SMALL_OFFSET = 0.15
"""A first, rough sample moves a nuisance parameter's place by at most this, to learn its trade."""
_PROBED_ERRORS = 2.0
"""The probe moves it by this many standard errors. With fewer, its noise would pass for knowledge."""
_MORE_FILAMENTS = 8
_SURELY_SEARCHED = 40
"""With several unknowns, a ridge may lead to ever larger and dearer bundles. So the count is searched up to
the first multiple of what the scan found, or up to the second number. That end is reported as open."""
_MOST_AXES = 4
_FIRST_SPREADS = 4.0
"""With nuisances as further axes, the first ellipsoid spans this many standard deviations."""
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
    best = max(scan(problem, free, start, LIGHT), key=lambda node: node.verdict.score)
    within_reach = free.up_to(max(_MORE_FILAMENTS * best.sample.model.filaments, _SURELY_SEARCHED))
    return settle(problem, within_reach, Ellipsoid(best.place, _FIRST_RADIUS**2 * np.eye(len(start))))


def solve_again(problem: Problem, former: Solution, start: np.ndarray, wider: float = 1.0) -> Solution:
    """The solution for data much like those of a `former` one, but with intervals `wider` by some factor.

    A scan from the same `start` mostly finds its samples made.
    """
    if len(former.free.names) == 1:
        return solve(problem, former.free, start)
    region = former.surrogate.region
    return settle(problem, former.free, Ellipsoid(region.centre, wider**2 * region.shape), is_near=True)


def _probe(problem: Problem, found: Solution, nuisance: Nuisance) -> Probe:
    free = found.free
    small = min(_PROBED_ERRORS, _SMALL_OFFSET / float(nuisance.offsets(1.0)))
    nudged = problem.sample(nuisance.moved(found.nearest.model, small), ROUGH._replace(longest=USUAL.longest))
    trade = found.response(found.shifts_to(nudged)) / nuisance.offsets(small)
    # The side that a weaker bundle makes up for is the cheaper one to sample.
    errors = -_PROBED_ERRORS if trade[free.lead] < 0 and nuisance.key != "density" else _PROBED_ERRORS
    offset = float(nuisance.offsets(errors))
    place = free.nearest(found.best.places - offset * trade)
    sample = problem.sample(nuisance.moved(free.sampled_at(place), errors), USUAL)
    probe = Probe(nuisance, sample, place, offset, trade)
    return probe._replace(trade=trade + found.response(found.remainders(probe)))


def _with_axes(problem: Problem, found: Solution, probes: list[Probe]) -> Solution:
    """The solution in which the keys of these probes are searched too."""
    unknowns = len(found.free.names)
    axes = np.eye(unknowns + len(probes))
    axes[:unknowns, :unknowns] = np.linalg.cholesky(found.local_spread)
    axes[:unknowns, unknowns:] = np.transpose(
        [-probe.trade * probe.nuisance.offsets(1.0) for probe in probes]
    )
    region = Ellipsoid(np.append(found.best.places, np.zeros(len(probes))), _FIRST_SPREADS**2 * axes @ axes.T)
    return settle(problem, WithNuisances(found.free, [probe.nuisance for probe in probes]), region)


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
