"""The fits of one experiment's records, each set against the truth."""

import math
from typing import NamedTuple

import numpy as np

import actinbundle as ab
from actinbundle.fitting.engine.solve import with_nuisances
from actinbundle.fitting.engine.unknowns import FreeParameters
from actinbundle.fitting.findings.agreement import DISAGREEMENT, chance_of_scatter
from actinbundle.fitting.findings.drift import could_be_drift
from actinbundle.fitting.findings.summary import MISFIT, goodness_of
from actinbundle.fitting.findings.traces import TOO_QUIET
from actinbundle.fitting.modelfit import solved
from actinbundle.fitting.records.recordings import Recordings
from theory.core.types import Json
from theory.model.keys import model_to_dict
from validation.calibration.fits.families import FAMILIES, Experiment, drawn_experiment
from validation.calibration.fits.instrument import NOISES, table_of, trace_of
from validation.calibration.trial import log_uniform

_LEVEL = 0.95
_MOST_ERRORS = 3.0
"""A true value is drawn within so many of its stated errors."""


class Answer(NamedTuple):
    """What one fit said."""

    intervals: dict[str, np.ndarray]
    """For each unknown, its median and the two ends."""
    counts: np.ndarray | None
    chances: np.ndarray | None
    goodness: float | None
    drifts: bool = False


class Fitted(NamedTuple):
    """How that answer fares. A refused fit has empty lists."""

    noise: str
    counts_held: list[bool]
    set_sizes: list[int]
    intervals_held: list[bool]
    widths: list[float]
    """Of the intervals on positive parameters, over their medians."""
    flagged: list[bool]
    detail: str
    """For the log."""


class Tried(NamedTuple):
    experiment: Experiment
    fits: list[Fitted]
    disagree: list[bool]
    """Whether the traces were said to disagree, if there are several."""


def _stated_keys(drawn: Experiment) -> Json:
    """The search starts from its own defaults, or from actin's rates, and never from the truth."""
    keys = {key: value for key, value in model_to_dict(drawn.model).items() if key not in drawn.infer}
    return keys | ({"hydrolysis": "actin"} if drawn.model.hydrolysis else {})


def _fit_trace(drawn: Experiment, trace: ab.Trace, seed: int) -> Answer:
    """As `fit` does, but without the further sampling that steadies it, and without its notes."""
    free = FreeParameters(_stated_keys(drawn), drawn.infer)
    problem, found, _ = solved(free, [(trace.time, trace.value)], drawn.begin, drawn.imperfections, seed)
    found = with_nuisances(problem, found, drawn.nuisances)
    counting = free.count is not None
    return Answer(
        {own.key: own.value(found.interval(number)) for number, own in enumerate(free.unknowns)},
        found.counts if counting else None,
        found.chances() if counting else None,
        goodness_of(found),
        isinstance(problem, Recordings) and could_be_drift(found, problem.records),
    )


def _fit_table(drawn: Experiment, random: np.random.Generator) -> Answer:
    found = ab.fit_velocity(
        table_of(drawn.model, random), infer=drawn.infer, progress=False, **_stated_keys(drawn)
    )
    intervals = {
        name: np.append(getattr(found, name), getattr(found, f"{name}_interval")) for name in drawn.infer
    }
    return Answer(intervals, found.count, found.count_probability, found.goodness)


def _judged(answer: Answer, truth: ab.Model, noise: str) -> Fitted:
    values = model_to_dict(truth)
    chosen = []
    if answer.counts is not None and answer.chances is not None:
        order = np.argsort(-answer.chances)
        chosen.append(answer.counts[order[: np.searchsorted(answer.chances[order].cumsum(), _LEVEL) + 1]])
    intervals = {key: own for key, own in answer.intervals.items() if key != "filaments"}
    is_misfit = answer.goodness is not None and not MISFIT <= answer.goodness <= TOO_QUIET
    rounded = {key: own.round(4).tolist() for key, own in answer.intervals.items()}
    return Fitted(
        noise,
        [truth.filaments in own for own in chosen],
        [len(own) for own in chosen],
        [bool(low <= values.get(key, 0) <= high) for key, (_, low, high) in intervals.items()],
        [(high - low) / middle for key, (middle, low, high) in intervals.items() if key != "rest_length"],
        [is_misfit or answer.drifts],
        f"{rounded}, p = {answer.goodness}, drift: {answer.drifts}",
    )


def run_experiment(seed: int, family: str, index: int, records: int | None = None) -> Tried:
    random = np.random.default_rng([seed, list(FAMILIES).index(family), index])
    drawn = drawn_experiment(family, index, random)
    samples = round(log_uniform(random, 200, 3000))
    answers = []
    fits = []
    for _ in range(records or FAMILIES[family].records):
        truth = drawn.model
        for nuisance in drawn.nuisances:
            truth = nuisance.moved(truth, np.clip(random.standard_normal(), -_MOST_ERRORS, _MOST_ERRORS))
        noise = str(random.choice(NOISES)) if drawn.duration else ""
        try:
            if drawn.duration:
                answers.append(_fit_trace(drawn, trace_of(drawn, truth, samples, noise, random), seed))
            else:
                answers.append(_fit_table(drawn, random))
        except (ab.InputError, ab.ConvergenceError) as error:
            fits.append(Fitted(noise, [], [], [], [], [], str(error)))
        else:
            fits.append(_judged(answers[-1], truth, noise))
    if len(answers) < 2 or drawn.nuisances:
        return Tried(drawn, fits, [])
    (unknown,) = FreeParameters(_stated_keys(drawn), drawn.infer).unknowns
    values = np.array([answer.intervals[unknown.key] for answer in answers])
    points = np.where(values > 0, unknown.transformed(np.where(values > 0, values, math.e)), -math.inf)
    return Tried(drawn, fits, [chance_of_scatter(points) < DISAGREEMENT])
