"""The joint fit of traces."""

import dataclasses

import numpy as np
from scipy.special import chdtrc

from actinbundle.fitting.agreement import Agreement
from actinbundle.fitting.assumptions import TYPICAL_DRIFT, TYPICAL_LENGTH
from actinbundle.fitting.evidence import Doubts
from actinbundle.fitting.joint.courses import Courses, course_of
from actinbundle.fitting.joint.findings import gain_of, result_of
from actinbundle.fitting.joint.search import Blurs, Round, search
from actinbundle.fitting.joint.unknowns import Freed
from actinbundle.fitting.modelfit import QUANTILES
from actinbundle.fitting.result import Fit
from theory.core.progress import progress_bar
from theory.model.stages import require_changes_within
from theory.results.notes import Note

USUAL_ROUNDS = 6


def _each_alone(found: Round, trace: np.ndarray) -> tuple[np.ndarray, float]:
    """The place that each trace gives alone, to first order; and the chance of so wide a scatter."""
    residual = found.problem.data - found.mean_at(found.centre)
    gains, informations = zip(*(gain_of(found, trace == n) for n in np.unique(trace)), strict=True)
    shifts = np.array([gain @ residual[trace == n] for n, gain in enumerate(gains)])
    pulls = np.einsum("tij,tj->ti", informations, shifts)
    apart = shifts - np.linalg.pinv(sum(informations)) @ pulls.sum(axis=0)
    squares = np.einsum("ti,tij,tj->", apart, informations, apart)
    freedom = (len(shifts) - 1) * len(found.centre)
    return found.centre + shifts, float(chdtrc(freedom, squares)) if freedom else 1.0


def fit_traces(
    freed: Freed,
    lengths: list[tuple[np.ndarray, np.ndarray]],
    begin: float,
    doubts: Doubts,
    blurs: Blurs,
    seed: int,
    progress: bool | None,
) -> Fit:
    """`begin` is the model's time at each trace's first sample."""
    problem = Courses([course_of(time, length, begin) for time, length in lengths], doubts)
    require_changes_within(freed.model, problem.times[-1])
    units = freed.model.units
    offsets = {}
    if not doubts.zero:
        offsets["the zero", TYPICAL_LENGTH] = (
            units.reduce("zero", TYPICAL_LENGTH, "length") + 0 * problem.since
        )
    if not doubts.drift:
        offsets["no drift", TYPICAL_DRIFT] = units.reduce("drift", TYPICAL_DRIFT, "velocity") * problem.since
    with progress_bar("searching", USUAL_ROUNDS, progress) as report:
        found = search(problem, freed, blurs, seed, report)
        result = result_of(found, blurs, offsets, seed)
    places, chance = _each_alone(found, problem.trace)
    alone = {own.key: own.value(at) for own, at in zip(freed.unknowns, places.T, strict=True)}
    each = Agreement(alone[freed.names[0]], chance)
    frames = problem.sampled(result.model, seed)
    fitted = np.concatenate([np.quantile(own, QUANTILES, axis=0).T for own in frames])
    measured = [course.length for course in problem.courses]
    if doubts.zero:  # the data are shown with the zero that suits them best
        moved = doubts.zero**2 * np.linalg.solve(found.covariance, problem.data - found.mean_at(found.centre))
        measured = [length - moved[problem.trace == n].sum() for n, length in enumerate(measured)]
    clock = Note.of(
        result.model,
        "It is assumed that growth from bare seeds began {time} before the first sample (--begin).",
        time=begin,
    )
    warnings = [] if each.holds else [each.warning]
    return dataclasses.replace(
        result,
        trace=np.concatenate([np.full(len(own), n) for n, own in enumerate(measured)]),
        time=np.concatenate([course.time for course in problem.courses]),
        length=np.concatenate(measured),
        fitted=fitted[:, 0],
        fitted_interval=fitted[:, 1:],
        trace_filaments=alone.get("filaments"),
        trace_density=alone.get("density"),
        traces_agree=each.holds,
        consistent=each.holds and result.consistent,
        notes=(*result._headlines(), *warnings, *result.notes[result._warnings :], clock),
        _warnings=result._warnings + len(warnings),
    )
