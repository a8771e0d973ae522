"""`--method model`: traces go through the engine."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from actinbundle.fitting import switching
from actinbundle.fitting.curve.relaxation import LENGTHS
from actinbundle.fitting.engine.nuisance import Nuisance
from actinbundle.fitting.engine.seeds import with_seed_error
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.solve import solve, solve_again, usual_samples, with_nuisances
from actinbundle.fitting.engine.unknowns import PUSHING, FreeParameters
from actinbundle.fitting.findings.agreement import agreement
from actinbundle.fitting.findings.traces import result_of
from actinbundle.fitting.instrument import Lengths
from actinbundle.fitting.records.library import Camera, Library
from actinbundle.fitting.records.record import Record, make_record
from actinbundle.fitting.records.recordings import Course, Imperfections, Recordings, in_fixed_trap
from actinbundle.fitting.records.sawtooth import Sawteeth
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


def _start(free: FreeParameters, records: Sequence[Record], imperfections: Imperfections) -> np.ndarray:
    """The point at which the scan starts: if the count or the density is unknown, one that suits the load."""
    start = free.start()
    model = free.model
    top = max(record.length.max() for record in records)
    if not (imperfections.free_zero or LENGTHS[0] < top) or top > LENGTHS[1]:
        raise InputError(
            f"The trace rises to L = {top:.3g} monomers from the seeds. Check its unit, give the "
            "position of the seeds with --zero, or use --flip if it grows downwards."
        )
    force = top * model.stiffness if model.stiffness else _SPARE_FORCE * model.force
    if free.names[free.lead] not in PUSHING or force <= 0:
        return start
    points = np.tile(start, (_GUESSES, 1))
    low, high = free.ends[:, free.lead]
    points[:, free.lead] = np.linspace(low, high, _GUESSES)
    points = free.nearest(points)
    first = bisect.bisect(points, force, key=lambda point: kinetics_of(free.model_at(point)).summed_stall())
    if first == _GUESSES and in_fixed_trap(model):
        raise LimitError(
            f"The force reaches {force:.3g} kT/d, beyond the bundles that are sampled. Check the "
            "units of the trace and the trap, or use --method curve."
        )
    return points[min(first, _GUESSES - 1)]


def _camera(
    free: FreeParameters,
    start: np.ndarray,
    records: list[Record],
    begin: float | None,
    imperfections: Imperfections,
) -> Camera:
    if begin is None:
        guess = free.model_at(free.nearest(start))
        if "rest_length" in free.names:
            guess = guess.replace(load=Trap(guess.stiffness, max(guess.rest_length, 0) + _LONGER_REST))
        return Camera(0.0, horizon_of(guess, records), True, imperfections.response)
    first = begin + min(record.begin[0] for record in records) - _FORGETTING * imperfections.response
    last = begin + max(record.end[-1] for record in records)
    require_changes_within(free.model, last, "Give --begin, the time of the first sample on that clock")
    stages = itertools.pairwise(stages_of(free.model))
    jumps = tuple(later.start for earlier, later in stages if later.model.load != earlier.model.load)
    return Camera(max(first, 0.0), last, _rises(free, begin), imperfections.response, jumps)


def _rises(free: FreeParameters, begin: float | None) -> bool:
    """Whether the records show one rise from the seeds, which is fastest at first."""
    return not begin and not free.model.changes


def solved(
    free: FreeParameters,
    traces: Lengths,
    begin: float | None,
    imperfections: Imperfections,
    seed: int,
    report: Callable[[float], None] = lambda done: None,
) -> tuple[Recordings | Sawteeth, Solution, np.ndarray]:
    """The problem, its solution with all other keys exact, and the point that its scan started from."""
    if kinetics_of(free.model).switching:
        return switching.solved(free, traces, begin, imperfections, seed, report)
    records = [
        make_record(*trace, imperfections.response, begin is None, _rises(free, begin)) for trace in traces
    ]
    start = _start(free, records, imperfections)
    problem = Recordings(
        records, _camera(free, start, records, begin, imperfections), begin, imperfections, seed, report
    )
    found = solve(problem, free, start)
    pairs = zip(cast(list[Course], found.surrogate.parts), found.locals, strict=True)
    slow = [slow_level(course, cast(Library, found.nearest), local) for course, local in pairs]
    if any(slow):
        problem = problem.with_slow_noise(slow)
        found = solve_again(problem, found, start)
    return problem, found, start


def fit_model(
    free: FreeParameters,
    traces: Lengths,
    begin: float | None,
    imperfections: Imperfections,
    nuisances: Sequence[Nuisance],
    seed: int,
    progress: bool | None,
) -> Fit:
    """`begin` is the model's time at each trace's first sample, or None to infer that."""
    with progress_bar("sampling candidate bundles", usual_samples(free), progress) as report:
        problem, exact, start = solved(free, traces, begin, imperfections, seed, report)
        found, spread = with_seed_error(problem, with_nuisances(problem, exact, nuisances), seed)
        each = agreement(problem, exact if len(traces) > 1 else found, start)
        if isinstance(problem, Sawteeth):
            return switching.result_of(problem, found, spread, each)
        return result_of(problem, found, spread, each, traces)
