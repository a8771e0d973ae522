"""L_l: the stalling length of the trap in which a bundle lasts for a given time before its first escape."""

import functools
import math
from collections.abc import Iterator

from scipy.optimize import brentq

from actinbundle.solvers.escape import Escape, escape, shoot
from actinbundle.solvers.lengths.reading import Curve, Reading
from mastereq.escape import passage
from stochastic.cost import core_seconds
from stochastic.ensemble.start import DEFAULT_START
from theory import formulas, reach
from theory.barrier import barrier
from theory.core.budget import Stated
from theory.core.checks import Limits
from theory.core.errors import LimitError
from theory.core.types import Json
from theory.model.parameters import Model, Trap
from theory.results.base import stated
from theory.results.notes import Note

_SHORTEST = 0.05
_LONGEST = 2.0
"""The search stays within these multiples of the formula."""
_FACTOR = 1.06
_SPAN = 0.025
_ROUGH = 0.15
"""The largest relative error of a lifetime that is aimed for."""
_FINEST = 0.01
_WAITING_SECONDS = 3.0
"""Escapes are waited for if that takes no more core-seconds than these, and are otherwise shot."""
_LIFETIMES_WAITED = 8


def onset_length(
    model: Model, lifetime: float, precision: float, seeds: Iterator[int], limits: Limits
) -> Reading:
    """Read L_l from the mean time to the first escape, in traps without a rest length."""
    if not reach.UNCAPPED.met(model):
        return Reading(None, "This force law caps the sizes, so nothing escapes.")
    formula = formulas.escape_onset_length(model)
    runs: list[Escape] = []

    def trapped(length: float) -> Model:
        return model.replace(load=Trap(formulas.stall_force(model) / length))

    def escaped(length: float, error: float) -> Escape:
        bundle = trapped(length)
        start = float(min(DEFAULT_START, max(round(length / 2), 2)))
        if reach.method("escape", "exact").answers(bundle) and passage.is_affordable(bundle, start):
            return escape(bundle, method="exact", start=start, **limits)
        wall = barrier(bundle)
        replicas = math.ceil(error**-2)
        expected = max(10 ** min(wall.log10_lifetime or 0, 300), lifetime)
        if wall.log10_lifetime is not None and replicas * expected * core_seconds(bundle) > _WAITING_SECONDS:
            return shoot(wall, start, next(seeds), None, limits, precision=error)
        waited: Json = {"replicas": replicas, "duration": _LIFETIMES_WAITED * expected, "seed": next(seeds)}
        return escape(bundle, method="sampled", start=start, **waited, **limits)

    def log10_time(length: float, error: float) -> Stated:
        runs.append(escaped(length, min(max(error * math.log(10), _FINEST), _ROUGH)))
        if runs[-1].mean_time is None:
            raise LimitError(
                "Too few bundles escaped in that time to give a mean. Ask for a longer --lifetime."
            )
        time = stated(runs[-1], "mean_time")
        return Stated(math.log10(time.value), time.budget.times(1 / time.value / math.log(10)))

    @functools.cache
    def estimated_excess(length: float) -> float:
        return (barrier(trapped(length)).log10_lifetime or 0) - math.log10(lifetime)

    ends = (_SHORTEST * formula, _LONGEST * formula)
    guess = ends[0]
    if estimated_excess(ends[0]) > 0 > estimated_excess(ends[1]):
        guess = brentq(estimated_excess, *ends, rtol=_SPAN / 5)
    curve = Curve(log10_time, math.log10(lifetime), is_rising=False)
    found = None
    reason = ""
    if curve.bracket(guess, _FACTOR, ends, _ROUGH):
        found = curve.crossing(_SPAN, precision, ends)
    else:
        text = "No trap with a stalling length from {length_low} to {length_high} gives that lifetime."
        reason = Note.of(model, text, length_low=ends[0], length_high=ends[1])
    return curve.reading(found, any(run.method != "exact" for run in runs), reason)
