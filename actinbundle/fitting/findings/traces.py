"""A solved fit of traces as a result, with its warnings and what it assumed."""

import math
from typing import cast

import numpy as np

from actinbundle.fitting.curve.relaxation import AT_PLATEAU
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.unknowns import PUSHING
from actinbundle.fitting.findings import summary
from actinbundle.fitting.findings.agreement import Agreement
from actinbundle.fitting.findings.assumptions import (
    TYPICAL_DRIFT,
    TYPICAL_LENGTH,
    TYPICAL_SHARE,
    Shift,
    assumptions,
)
from actinbundle.fitting.findings.drift import could_be_drift
from actinbundle.fitting.findings.ending import Ending, ending_of
from actinbundle.fitting.findings.zero import zero_warnings
from actinbundle.fitting.records.library import Library
from actinbundle.fitting.records.recordings import Course, Recordings, in_fixed_trap
from actinbundle.fitting.result import Fit
from actinbundle.fitting.shape import BINS, bin_trace, measured_velocity, overshoot
from theory import formulas
from theory.core.types import Json
from theory.model.keys import values_of
from theory.model.parameters import Model, load_of
from theory.results.notes import Note

TOO_QUIET = 0.9999
"""A record is flagged too if its goodness of fit is above this."""
_DRIFT = (
    "Plain drift of the instrument explains this record as well as a bundle does, so it may hold no "
    "filaments at all. Record for longer, or measure the drift without them."
)


def _nearest(found: Solution) -> Library:
    return cast(Library, found.nearest)


def _courses(found: Solution) -> list[Course]:
    return cast(list[Course], found.surrogate.parts)


def _starts(found: Solution) -> list[float]:
    """The likeliest time of each record's first fitted sample, on the nearest sample's clock."""
    pairs = zip(_courses(found), found.locals, strict=True)
    return [course.starts_for(_nearest(found))[local.setting] for course, local in pairs]


def _known_shifts(problem: Recordings, found: Solution) -> dict[str, Shift]:
    """What typical errors of the instrument, and of the clock that the off rate sets, add to the records."""
    units = found.model.units
    records = problem.records
    shifts = {}
    if not problem.imperfections.zero:
        zero = units.reduce("zero", TYPICAL_LENGTH, "length")
        shifts["zero"] = Shift(TYPICAL_LENGTH, [np.full_like(record.length, zero) for record in records])
    if not problem.imperfections.drift:
        drift = units.reduce("drift", TYPICAL_DRIFT, "velocity")
        shifts["drift"] = Shift(TYPICAL_DRIFT, [drift * (record.onset + record.middle) for record in records])
    if not found.model.changes:
        faster = []
        for record, local, start in zip(records, found.locals, _starts(found), strict=True):
            speed = np.gradient(record.length - local.residual, record.middle)
            faster.append(TYPICAL_SHARE * (start + record.middle) * speed)
        shifts["off_rate"] = Shift(f"{TYPICAL_SHARE:.0%}", faster)
    return shifts


def _misfits(found: Solution, goodness: float | None) -> list[str]:
    if goodness is None or summary.MISFIT <= goodness <= TOO_QUIET:
        return []
    if goodness > TOO_QUIET:
        return [
            "The model does not describe this record: it wanders far less than a wall under this load must. "
            "It may be an average, a smoothed curve or mere drift."
        ]
    notes = [
        f"The model does not describe this record (p = {goodness:.1g}), so do not trust these numbers. "
        "Check the zero, the load, the density, the off rate and the drift; or the number of pushing "
        "filaments may have changed."
    ]
    if (strongest := found.surrogate.strongest) and not found.is_open[1].any():
        value = getattr(strongest, found.free.names[0])
        notes.append(f"Bundles beyond {value:.3g} were not sampled, and one of those may fit.")
    return notes


def _curves(problem: Recordings, found: Solution, binned: list[np.ndarray]) -> Json:
    """The fields of the binned traces, and of the model's mean and band at their times."""
    nearest = _nearest(found)
    lengths = []
    rows = []
    for course, local, start, (time, length, _) in zip(
        _courses(found), found.locals, _starts(found), binned, strict=True
    ):
        record = course.record
        # The nearest sample gives the detail, and is moved onto the likeliest point's own mean.
        beyond = record.length - local.residual - course.mean(nearest)[local.setting]
        since = time - record.onset
        sampled = [np.interp(since + start, nearest.time, row) for row in (nearest.mean, *nearest.band)]
        rows.append(np.transpose(sampled + np.interp(since, record.middle, beyond)))
        best_zero = problem.imperfections.zero**2 * (local.inverse @ local.residual).sum()
        lengths.append(length - best_zero if problem.imperfections.free_zero else length)
    fitted = np.concatenate(rows)
    return {
        "trace": np.concatenate([np.full(len(length), index) for index, length in enumerate(lengths)]),
        "time": np.concatenate([bins[0] for bins in binned]) + (problem.begin or 0.0),
        "length": np.concatenate(lengths),
        "fitted": fitted[:, 0],
        "fitted_interval": fitted[:, 1:],
    }


def _ending_notes(bundle: Model, ending: Ending, reached: bool) -> list[str]:
    if math.isnan(ending.plateau[0]):
        return ["This bundle settles too slowly for its plateau and its relaxation time to be sampled."]
    if math.isnan(ending.tau[0]):
        text = (
            "This bundle passes L_l = {length}, and its filaments escape. The fit allows for that, but the "
            "plateau is one of bending, and there is no τ^OT."
        )
        return [Note.of(bundle, text, length=formulas.escape_onset_length(bundle))]
    return (
        [] if reached else ["The trace has not reached its plateau. The answer comes from the way it rises."]
    )


def _of_the_trap(found: Solution, curves: Json, drifts: bool, seed: int) -> tuple[Json, list[str]]:
    """The fields and the notes that only a bundle in one fixed trap has."""
    bundle = found.model
    thermal = load_of(bundle).thermal_width
    ending = ending_of(found, seed)
    plateau = float(ending.plateau[0])
    traces = [curves["trace"] == index for index in np.unique(curves["trace"])]
    left = min(abs(plateau - curves["fitted"][rows][-1]) for rows in traces)
    reached = bool(left < max(thermal, AT_PLATEAU * plateau) and not found.is_open[1].any() and not drifts)
    longest = np.fmax(plateau, curves["length"].max()) + bundle.rest_length
    middle, speed, error = measured_velocity(curves["trace"], curves["time"], curves["length"])
    fields: Json = {
        "model_tau": ending.bound.value if ending.bound else None,
        "model_tau_error": ending.bound.error if ending.bound else None,
        "reached_plateau": reached,
        "overshoots": any(overshoot(curves["length"][rows], thermal) for rows in traces),
        "past_escape_onset": bool(longest > formulas.escape_onset_length(bundle)),
        "force": bundle.stiffness * middle,
        "velocity": speed,
        "velocity_error": error,
    }
    for name in ("plateau", "stall_force", "tau", "friction"):
        fields |= summary.with_interval(name, getattr(ending, name))
    return fields, _ending_notes(bundle, ending, reached)


def _treatment_notes(problem: Recordings, model: Model) -> list[str]:
    """What was done to the traces, and what was taken for granted of their clock."""
    notes = []
    for number, record in enumerate(problem.records, start=1):
        which = f"trace {number}" if len(problem.records) > 1 else "the trace"
        if record.spikes:
            notes.append(f"Spikes left out of {which}: {record.spikes}.")
        if record.has_slow_noise:
            notes.append(
                f"The model and white noise hardly explain how much {which} wanders. The rest was taken as "
                "1/f noise of the instrument, which widens the intervals."
            )
    if problem.begin is not None:
        text = "It is assumed that growth from bare seeds began {time} before the first sample (--begin)."
        notes.append(Note.of(model, text, time=problem.begin))
    if len(set(values_of(model, "rest_length"))) > 1:
        notes.append(
            "The trap moves. The record is taken to be L − L₀, the distance from where the trap is at each "
            "moment. If it counts from a fixed point, as a camera does, first subtract the trap's moves."
        )
    return notes


def result_of(
    problem: Recordings,
    found: Solution,
    spread: np.ndarray | None,
    each: Agreement,
    traces: list[tuple[np.ndarray, np.ndarray]],
) -> Fit:
    """`spread` is the scatter between seeds of the counts' chances, and `each` the traces' own answers."""
    goodness = summary.goodness_of(found)
    misfits = _misfits(found, goodness)
    drifts = could_be_drift(found, problem.records)
    warnings = [
        *summary.ties(found),
        *([_DRIFT] if drifts else []),
        *([] if each.holds else [each.warning]),
        *misfits,
        *summary.limits_of(found),
        *(zero_warnings(problem, found, _nearest(found)) if problem.begin is None else []),
    ]
    fields = summary.fields_of(found, spread, problem.seed)
    curves = _curves(problem, found, [bin_trace(time, length, BINS) for time, length in traces])
    remarks: list[str] = []
    has_ending = in_fixed_trap(found.model) and set(found.free.names) <= set(PUSHING)
    if has_ending:
        more, remarks = _of_the_trap(found, curves, drifts, problem.seed)
        fields |= more
    if not has_ending or len(found.free.names) > 1:
        fields["draws"] = summary.draws_of(found, problem.seed)
    remarks += [
        *summary.seed_notes(spread),
        *_treatment_notes(problem, found.model),
        assumptions(problem, found, _known_shifts(problem, found)),
    ]
    return Fit(
        goodness=summary.as_reported(goodness),
        consistent=None if goodness is None and each.holds else not misfits and each.holds,
        trace_filaments=each.values.get("filaments"),
        trace_density=each.values.get("density"),
        traces_agree=each.holds,
        notes=(*warnings, *remarks),
        _warnings=len(warnings),
        **fields,
        **curves,
    )
