"""Λ: the length at which bending has made a bundle faster than a rigid one, by a given share."""

import math
from collections.abc import Iterator

from actinbundle.solvers.lengths.reading import Curve, Reading
from actinbundle.solvers.velocity import FROZEN_LENGTHS, Velocity, velocity
from theory import formulas
from theory.core.budget import Stated, scatter
from theory.core.checks import Limits
from theory.model.parameters import ConstantForce, Model
from theory.results.base import stated
from theory.results.notes import Note

_FACTOR = 1.3
_SPAN = 0.1
_ROUGH = 0.1
"""The search measures the gain to this share of the criterion."""
_FINEST = 1e-6
_RIGID_FINER = 3
"""Rigid filaments are cheap to sample, so their velocity is made this many times as precise."""
_CLEAR = 5
"""The rigid velocity is measured until it is at least this many times its error."""


def flexible_length(
    model: Model, load_share: float, gain: float, precision: float, seeds: Iterator[int], limits: Limits
) -> Reading:
    """Read Λ from V(F, L) at F = `load_share` × F_s. It is sought up to the formula's L_l."""
    if model.filaments == 1:
        return Reading(None, "One filament has no other to share its load with, so bending gains it nothing.")
    force = load_share * formulas.stall_force(model)
    loaded = model.replace(load=ConstantForce(force))
    straight = loaded.replace(persistence_length=math.inf)
    runs: list[Velocity] = []

    def speed(bundle: Model, length: float | None, error: float) -> Stated:
        error = min(max(error, _FINEST), 1)
        runs.append(velocity(bundle, length=length, stall=False, precision=error, seed=next(seeds), **limits))
        return stated(runs[-1], "velocity")

    rigid = speed(straight, None, _ROUGH * gain * float(formulas.velocity_pls(model, force)))
    while rigid.value < _CLEAR * rigid.error:
        rigid = speed(straight, None, rigid.error / _CLEAR)

    def gained(length: float, error: float) -> Stated:
        nonlocal rigid
        allowed = error * rigid.value
        if not runs[0].exact and rigid.error * (1 + gain) > allowed / 2:
            rigid = speed(straight, None, allowed / (1 + gain) / _RIGID_FINER)
        bent = speed(loaded, length, allowed)
        ratio = bent.value / rigid.value
        of_rigid = scatter("the rigid velocity", ratio * rigid.error)
        return Stated(ratio - 1, bent.budget.plus(of_rigid).times(1 / rigid.value))

    onset = formulas.escape_onset_length(model)
    shortest, longest = map(float, FROZEN_LENGTHS)
    if onset <= shortest:
        return Reading(None, "These filaments escape at any length.")
    ends = (shortest, min(onset, longest))
    curve = Curve(gained, gain, is_rising=True)
    found = None
    reason = ""
    if curve.bracket(formulas.flexible_length(model), _FACTOR, ends, _ROUGH * gain):
        found = curve.crossing(_SPAN, precision, ends)
    else:
        end = min(curve.points) if curve.points[min(curve.points)].value > gain else max(curve.points)
        where = (
            "the formula's L_l = {length}, past which filaments escape" if end == onset else "L = {length}"
        )
        text = f"The gain is {curve.points[end].value:.1%} at {where}, and the search ends there."
        reason = Note.of(model, text, length=end)
    return curve.reading(found, not all(run.exact for run in runs), reason)
