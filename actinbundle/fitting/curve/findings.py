"""`--method curve`: the count or the density from the plateau of a generic relaxation curve."""

import math
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.curve.relaxation import Relaxation, fit_relaxation
from actinbundle.fitting.result import Fit
from actinbundle.fitting.shape import measured_velocity
from stochastic.estimators.variational import is_tight, rayleigh_bound
from theory import formulas
from theory.core.checks import MEMORY_LIMIT
from theory.core.errors import InputError
from theory.model.parameters import MAX_FILAMENTS, Model, Trap
from theory.model.wall import grid_at_least
from theory.results.notes import Note
from theory.timescale import tau_estimate
from theory.well import find_well

LARGEST_CHECKED = 128
_LEAST_TAUS = 3
"""A trace of fewer of the model's own τ flattens for other reasons than its plateau."""
_MOST_CORRECTIONS = 5
_SETTLED = 1e-4
"""The correction for bending is iterated until it moves by less than this."""
_LARGEST_LOG = 700
_LEAST_GRID = 16
_WELL_TOLERANCE = 0.5
_BOUND_PRECISION = 0.02
_TRIED_COUNTS = 120
_MARGIN = 1.2
"""This margin beyond the 95% interval of τ keeps false alarms to about one in a hundred."""
_MOST_DENSITY = 1e6
_HARDLY_ANY = 1e-3
"""A count near 0, down to which τ is taken to be in proportion."""


def _with_plateau(model: Model, count: float, density: float, plateau: float) -> Model:
    """The bundle with the nearest whole count, in the trap that gives it the same plateau."""
    whole = min(max(round(count), 1), MAX_FILAMENTS)
    return model.replace(
        filaments=whole,
        density=density,
        load=Trap(model.stiffness * whole / count, model.rest_length),
        grid=None,
    )


def _invert(model: Model, plateau: float, unknown: str) -> tuple[float, float]:
    """The count and the density whose exact equilibrium has this plateau.

    N_f ln ρ = κ_T L is corrected by the few percent that bending adds, wherever the bundle has a well.
    """
    correction = 1.0
    for _ in range(_MOST_CORRECTIONS):
        push = model.stiffness * plateau / correction
        count = push / math.log(model.density) if unknown == "filaments" else model.filaments
        density = (
            model.density
            if unknown == "filaments"
            else float(np.exp(push / count) if push < _LARGEST_LOG * count else np.inf)
        )
        if not 0 < plateau < math.inf:  # an open end of an interval
            break
        try:
            trial = _with_plateau(model, count, density, plateau)
            stretch = (
                find_well(trial, grid_at_least(trial, _LEAST_GRID), _WELL_TOLERANCE).mean - trial.rest_length
            )
            updated = stretch / (formulas.stall_force(trial) / trial.stiffness)
        except InputError:
            break
        if abs(updated - correction) < _SETTLED:
            break
        correction = updated
    return count, density


def infer(model: Model, found: Relaxation, unknown: str) -> np.ndarray:
    """Counts (row 0) and densities (row 1) at the plateau and at the two ends of its interval."""
    lengths = (found.plateau, *found.plateau_interval)
    return np.array([_invert(model, length, unknown) for length in lengths]).T


class _TauCheck(NamedTuple):
    expected: float | None = None
    error: float | None = None
    consistent: bool | None = None
    counts: np.ndarray | None = None
    """The count that the fitted τ implies, and the ends of its interval."""
    notes: tuple[str, ...] = ()


def _from_tau(model: Model, found: Relaxation, count: float) -> _TauCheck:
    """Compare the fitted τ with that of the bundle which the plateau implies."""
    bundle = _with_plateau(model, count, model.density, found.plateau)
    try:
        if bundle.filaments > LARGEST_CHECKED:
            raise InputError(f"The bundle has over {LARGEST_CHECKED} filaments; `friction` gives its τ^OT.")
        bound = rayleigh_bound(bundle, 0, _BOUND_PRECISION, MEMORY_LIMIT).tau.entry(-1)
    except InputError as error:
        return _TauCheck(notes=(f"τ^OT was not checked against the plateau. {error}",))
    # The bound fixes γ at this count, and the paper's blended form carries it to other counts.
    counts = np.unique(np.geomspace(1, MAX_FILAMENTS, _TRIED_COUNTS).round())
    length = min(found.plateau + model.rest_length, formulas.escape_onset_length(model))
    shape = np.log([formulas.friction_blended(model.replace(filaments=n, grid=None), length) for n in counts])
    counts = np.log(np.append(_HARDLY_ANY, counts))
    shape = np.append(shape[0] + math.log(_HARDLY_ANY), shape)
    shape += math.log(bound.value * bundle.stiffness / model.stiffness) - np.interp(
        math.log(bundle.filaments), counts, shape
    )
    expected = math.exp(np.interp(math.log(count), counts, shape))
    with np.errstate(divide="ignore"):
        implied = np.exp(np.interp(np.log([found.tau, *found.tau_interval]), shape, counts, -np.inf, np.inf))
    # The expected τ is a lower bound, so a slower trace contradicts it only where that bound is tight.
    too_slow = is_tight(bundle) and found.tau_interval[0] / _MARGIN >= expected
    consistent = bool(expected < _MARGIN * found.tau_interval[1] and not too_slow)
    staggered = model.arrangement == "staggered"
    instead = f"{implied[0]:.3g}" if staggered else "fewer" if found.tau < expected else "more"
    note = (
        f"Plateau and τ^OT imply different filament counts: {count:.3g} and {instead}. Check the density, "
        "the stiffness, the off rate and the zero of position; or the model does not describe this bundle."
    )
    spread = float(expected * bound.error / bound.value)
    return _TauCheck(
        expected, spread, consistent, implied if staggered else None, () if consistent else (note,)
    )


def _shape_warnings(found: Relaxation) -> list[str]:
    if found.peak:
        return ["The trace overshoots, the sign of escaping filaments. Only the end of its fall is fitted."]
    if not found.reached:
        return ["The trace has not reached its plateau, so the plateau is extrapolated. Record for longer."]
    return []


def _too_short(bundle: Model, tau: float) -> Note:
    text = (
        "Such a bundle relaxes in about {time}, which is longer than this trace can show. The plateau is "
        "then too low, whatever its interval says. Use --method model."
    )
    return Note.of(bundle, text, time=tau)


def _past_onset(bundle: Model, plateau: float) -> Note:
    bent = bundle.stiffness * plateau * (plateau + bundle.rest_length) ** 2 / formulas.escaped_push(bundle)
    return Note.of(
        bundle,
        "The trace lies past L_l = {length}, where filaments escape. The plateau force may come from bending "
        f"and not be a stalling force: {bent:.3g} escaped filaments would hold it too. Use a stiffer trap.",
        length=formulas.escape_onset_length(bundle),
    )


def fit_curve(
    known: Model, unknown: str, traces: list[tuple[np.ndarray, np.ndarray]], read: list[str]
) -> Fit:
    """`read` holds the notes made before the fit."""
    found = fit_relaxation(traces, known.stiffness)
    counts, densities = infer(known, found, unknown)
    if counts[0] > MAX_FILAMENTS or densities[0] > _MOST_DENSITY:
        raise InputError(
            f"The plateau force, {known.stiffness * found.plateau:.3g} kT/d, is beyond any such bundle. "
            "Check the units of the trace and the trap."
        )
    bundle = known.replace(filaments=max(round(counts[0]), 1), density=densities[0], grid=None)
    past = max(found.plateau, found.peak or 0) + known.rest_length > formulas.escape_onset_length(bundle)
    check = _TauCheck() if found.peak else _from_tau(bundle, found, counts[0])
    tau = check.expected or tau_estimate(bundle).value
    slow = not found.peak and _LEAST_TAUS * tau > found.time.max()
    warnings = _shape_warnings(found) + ([_too_short(bundle, tau)] if slow else [])
    warnings += [_past_onset(bundle, found.plateau)] if past else []
    middle, speed, error = measured_velocity(found.trace, found.time, found.length)
    kappa = known.stiffness
    return Fit(
        model=bundle,
        method="curve",
        inferred=unknown,
        plateau=found.plateau,
        plateau_interval=found.plateau_interval,
        stall_force=kappa * found.plateau,
        stall_force_interval=kappa * found.plateau_interval,
        tau=found.tau,
        tau_interval=found.tau_interval,
        friction=kappa * found.tau,
        friction_interval=kappa * found.tau_interval,
        filaments=float(counts[0]),
        filaments_interval=counts[1:],
        density=float(densities[0]),
        density_interval=densities[1:],
        reached_plateau=found.reached and not slow,
        overshoots=found.peak is not None,
        past_escape_onset=bool(past),
        trace=found.trace,
        time=found.time,
        length=found.length,
        fitted=found.fitted,
        force=kappa * middle,
        velocity=speed,
        velocity_error=error,
        notes=(*warnings, *check.notes, *read),
        _warnings=len(warnings),
        model_tau=check.expected,
        model_tau_error=check.error,
        consistent=check.consistent,
        filaments_from_tau=None if check.counts is None else float(check.counts[0]),
        filaments_from_tau_interval=None if check.counts is None else check.counts[1:],
    )
