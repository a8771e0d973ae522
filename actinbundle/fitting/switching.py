"""`fit` with catastrophes: the count or the stalled catastrophe time behind sawteeth in a trap."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.solve import solve
from actinbundle.fitting.engine.unknowns import FreeParameters
from actinbundle.fitting.findings import summary
from actinbundle.fitting.findings.agreement import Agreement
from actinbundle.fitting.findings.assumptions import assumptions
from actinbundle.fitting.instrument import Lengths
from actinbundle.fitting.records.recordings import Imperfections
from actinbundle.fitting.records.sawtooth import Ensemble, Sawteeth, Sawtooth, sampled_until, thinned
from actinbundle.fitting.result import Fit
from theory.core.errors import InputError
from theory.core.types import Json
from theory.dynamics.buckling import buckling_notes
from theory.model.parameters import load_of

_INFERABLE = ("filaments", "stalled_catastrophe_time")
_BAND = (0.5, 0.025, 0.975)


def solved(
    free: FreeParameters,
    traces: Lengths,
    begin: float | None,
    imperfections: Imperfections,
    seed: int,
    report: Callable[[float], None],
) -> tuple[Sawteeth, Solution, np.ndarray]:
    """The problem, its solution with all other keys exact, and the point that its scan started from."""
    if not set(free.names) <= set(_INFERABLE):
        raise InputError(
            f"With catastrophes, `fit` infers {' or '.join(_INFERABLE)}. Give the other rates, which "
            "`fit-dynamics` finds from free growth."
        )
    if imperfections.free_zero:
        raise InputError(
            "A sawtooth's levels need a zero. Give --zero the reading at which there is no force."
        )
    records = [thinned(*trace) for trace in traces]
    parts = [Sawtooth(record, begin, imperfections, seed + number) for number, record in enumerate(records)]
    if max(np.median(record.length) for record in records) <= -load_of(free.model).thermal_width:
        raise InputError("The trace lies behind the trap's centre. Check --zero, or use --flip.")
    problem = Sawteeth(parts, sampled_until(records, begin), seed, report)
    start = free.start()
    if free.count is not None:  # no fewer filaments could reach that force
        force = load_of(free.model).curvature * max(part.peak for part in parts)
        start[free.count] = math.log(force / max(math.log(free.model.density), 1))
        start = free.nearest(start)
    return problem, solve(problem, free, start), start


def _curves(problem: Sawteeth, found: Solution) -> Json:
    """The thinned traces, with the median and the band of the model's."""
    records = [part.record for part in problem.records]
    replicas = [part.traces(cast(Ensemble, found.nearest)) for part in problem.records]
    fitted = np.concatenate([np.quantile(traces, _BAND, axis=0).T for traces in replicas])
    return {
        "trace": np.concatenate([np.full(len(record.time), index) for index, record in enumerate(records)]),
        "time": np.concatenate([record.time for record in records]) + (problem.records[0].begin or 0.0),
        "length": np.concatenate([record.length for record in records]),
        "fitted": fitted[:, 0],
        "fitted_interval": fitted[:, 1:],
    }


def result_of(problem: Sawteeth, found: Solution, spread: np.ndarray | None, each: Agreement) -> Fit:
    """`spread` is the scatter between seeds of the counts' chances, and `each` the traces' own answers."""
    assumed = assumptions(problem, found, {})
    goodness = summary.goodness_of(found)
    is_misfit = goodness is not None and goodness < summary.MISFIT
    warnings = [*summary.ties(found), *([] if each.holds else [each.warning]), *summary.limits_of(found)]
    if is_misfit:
        warnings.append(
            f"The model does not describe this record (p = {goodness:.1g}), so do not trust these numbers. "
            "Check the zero, the trap and the rates, and crop any wait before the growth."
        )
    load = load_of(found.model)
    peak = load.rest + max(part.peak for part in problem.records)
    buckling = buckling_notes(found.model, peak, load.force(peak), "the level of the peaks")
    return Fit(
        goodness=summary.as_reported(goodness),
        consistent=not is_misfit and each.holds,
        trace_filaments=each.values.get("filaments"),
        traces_agree=each.holds,
        draws=summary.draws_of(found, problem.seed),
        notes=(*warnings, *summary.seed_notes(spread), *buckling, assumed),
        _warnings=len(warnings),
        **summary.fields_of(found, spread, problem.seed),
        **_curves(problem, found),
    )
