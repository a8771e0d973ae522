"""`--method model`: traces go through the engine."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from actinbundle.fitting.curve.relaxation import LENGTHS
from actinbundle.fitting.engine.blurs import Blur
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.solve import blurred, solve, solve_again, usual_samples
from actinbundle.fitting.engine.steadiness import steadied
from actinbundle.fitting.engine.unknowns import PUSHING, Freed
from actinbundle.fitting.findings.agreement import agreement
from actinbundle.fitting.findings.traces import result_of
from actinbundle.fitting.instrument import Lengths
from actinbundle.fitting.records.library import Camera, Library
from actinbundle.fitting.records.record import Record, make_record
from actinbundle.fitting.records.recordings import Course, Doubts, Recordings, in_fixed_trap
from actinbundle.fitting.records.slow import slow_level
from actinbundle.fitting.records.starts import horizon_of
from actinbundle.fitting.result import Fit
from theory.core.errors import InputError, LimitError
from theory.core.progress import progress_bar
from theory.kinetics import kinetics_of
from theory.model.parameters import Trap
from theory.model.stages import require_changes_within, stages_of

_SPARE_FORCE = 2.0
"""A bundle that grows against a clamp is first guessed to stall at this multiple of its force."""
_GUESSES = 256
_FORGETTING = 6
"""A filter forgets its past within this many time constants."""
_LONGER_REST = 40.0
"""If the rest length is inferred, models are sampled long enough for one that is so much longer."""


def _start(freed: Freed, records: Sequence[Record], doubts: Doubts) -> np.ndarray:
    """The place at which the scan starts: if the count or the density is unknown, one that suits the load."""
    start = freed.start()
    model = freed.model
    top = max(record.length.max() for record in records)
    if not (doubts.free_zero or LENGTHS[0] < top) or top > LENGTHS[1]:
        raise InputError(
            f"The trace rises to L = {top:.3g} monomers from the seeds. Check its unit, give the "
            "position of the seeds with --zero, or use --flip if it grows downwards."
        )
    force = top * model.stiffness if model.stiffness else _SPARE_FORCE * model.force
    if freed.names[freed.lead] not in PUSHING or force <= 0:
        return start
    places = np.tile(start, (_GUESSES, 1))
    low, high = freed.ends[:, freed.lead]
    places[:, freed.lead] = np.linspace(low, high, _GUESSES)
    places = freed.nearest(places)
    first = bisect.bisect(places, force, key=lambda place: kinetics_of(freed.model_at(place)).summed_stall())
    if first == _GUESSES and in_fixed_trap(model):
        raise LimitError(
            f"The force reaches {force:.3g} kT/d, beyond the bundles that are sampled. Check the "
            "units of the trace and the trap, or use --method curve."
        )
    return places[min(first, _GUESSES - 1)]


def _camera(
    freed: Freed, start: np.ndarray, records: list[Record], begin: float | None, doubts: Doubts
) -> Camera:
    if begin is None:
        guess = freed.model_at(freed.nearest(start))
        if "rest_length" in freed.names:
            guess = guess.replace(load=Trap(guess.stiffness, max(guess.rest_length, 0) + _LONGER_REST))
        return Camera(0.0, horizon_of(guess, records), True, doubts.response)
    first = begin + min(record.begin[0] for record in records) - _FORGETTING * doubts.response
    last = begin + max(record.end[-1] for record in records)
    require_changes_within(freed.model, last, "Give --begin, the time of the first sample on that clock")
    stages = itertools.pairwise(stages_of(freed.model))
    jumps = tuple(later.start for earlier, later in stages if later.model.load != earlier.model.load)
    return Camera(max(first, 0.0), last, _rises(freed, begin), doubts.response, jumps)


def _rises(freed: Freed, begin: float | None) -> bool:
    """Whether the records show one rise from the seeds, which is fastest at first."""
    return not begin and not freed.model.changes


def solved(
    freed: Freed,
    traces: Lengths,
    begin: float | None,
    doubts: Doubts,
    seed: int,
    report: Callable[[float], None] = lambda done: None,
) -> tuple[Recordings, Solution, np.ndarray]:
    """The problem, its solution with all other keys exact, and the place that its scan started from."""
    records = [make_record(*trace, doubts.response, begin is None, _rises(freed, begin)) for trace in traces]
    start = _start(freed, records, doubts)
    problem = Recordings(records, _camera(freed, start, records, begin, doubts), begin, doubts, seed, report)
    found = solve(problem, freed, start)
    pairs = zip(cast(list[Course], found.stand_in.parts), found.locals, strict=True)
    slow = [slow_level(course, cast(Library, found.nearest), own) for course, own in pairs]
    if any(slow):
        problem = problem.with_slow_noise(slow)
        found = solve_again(problem, found, start)
    return problem, found, start


def fit_model(
    freed: Freed,
    traces: Lengths,
    begin: float | None,
    doubts: Doubts,
    blurs: Sequence[Blur],
    seed: int,
    progress: bool | None,
) -> Fit:
    """`begin` is the model's time at each trace's first sample, or None to infer that."""
    with progress_bar("sampling candidate bundles", usual_samples(freed), progress) as report:
        problem, exact, start = solved(freed, traces, begin, doubts, seed, report)
        found, spread = steadied(problem, blurred(problem, exact, blurs), seed)
        each = agreement(problem, exact if len(traces) > 1 else found, start)
        return result_of(problem, found, spread, each, traces)
