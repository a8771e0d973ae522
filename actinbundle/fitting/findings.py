"""`--method model`: a fitted model as a result, with its warnings and what it assumed."""

import dataclasses
import math

import numpy as np

from actinbundle.fitting.agreement import Agreement, agreement
from actinbundle.fitting.assumptions import assumptions
from actinbundle.fitting.candidates import Ladder
from actinbundle.fitting.drift import drift_score
from actinbundle.fitting.ending import (
    Z95,
    Ending,
    ending_of,
)
from actinbundle.fitting.evidence import Doubts, Evidence
from actinbundle.fitting.modelfit import ModelFit
from actinbundle.fitting.record import Record, make_record
from actinbundle.fitting.relaxation import BINS, bin_trace, measured_velocity, overshoot
from actinbundle.fitting.result import Fit
from actinbundle.fitting.steadiness import NOTICEABLE, budget_of, steadied
from theory import formulas
from theory.core.progress import progress_bar
from theory.model.parameters import Model, load_of
from theory.results.notes import Note

MISFIT = 0.01
TOO_QUIET = 0.9999
"""A record is flagged if its goodness of fit lies outside these two."""
_NEAR_SEEDS = 6.0
"""A wall that has not begun to move lies within this many monomers of the seeds, and its thermal spread."""
_USUAL_LIBRARIES = 9


def _could_be_drift(found: ModelFit) -> bool:
    """Whether drift explains the records as well as a bundle does. A wait and then a rise is no drift."""
    records = found.evidence.records
    width = load_of(found.posterior.known).thermal_width
    waited = any(record.rest is not None for record in records)
    return not waited and sum(drift_score(record, width) for record in records) > found.evidence.score


def _zero_offset(found: ModelFit, record: Record, doubts: Doubts) -> float:
    """How far the record begins from where a new bundle would, or 0 if that is within its errors."""
    own, stiffness = found.evidence.libraries[found.evidence.best], found.posterior.known.stiffness
    if record.rest is None:
        level, times = (
            record.length[0],
            record.middle[0] + np.array([0, own.reaches(own.seeds + _NEAR_SEEDS)]),
        )
        lowest, highest = np.interp(times, own.time, own.mean)
        noise = math.hypot(record.noise[0, 0] ** 0.5, np.interp(times[1], own.time, own.spread))
        lowest = min(lowest, own.seeds)  # a short wait would go unseen
    else:
        level = record.rest
        noise = record.rest_error
        lowest = own.seeds
        highest = own.seeds + _NEAR_SEEDS + stiffness**-0.5
    excess = level - np.clip(level, lowest, highest)
    return float(excess) if abs(excess) > 2.5 * math.hypot(noise, doubts.zero) else 0.0


def _zero_warnings(found: ModelFit, known: Model, doubts: Doubts) -> list[str]:
    """The curve's shape hardly tells a wrong zero from a late start, but where the trace begins can."""
    records = found.evidence.records
    offsets = [_zero_offset(found, record, doubts) for record in records]
    worst = int(np.abs(offsets).argmax())
    if not (offset := offsets[worst]):
        return []
    which = f"Trace {worst + 1}" if len(records) > 1 else "The trace"
    where = "further from the seeds than a new bundle would" if offset > 0 else "behind the seeds"
    late = records[worst].rest is None and offset > 0
    cause = "The fit takes it that growth began before the record. If not, the" if late else "So the"
    effect = found.moved(found.response(lambda index: offsets[index] + 0 * records[index].length))
    text = (
        f"{which} begins {{length}} {where}. {cause} zero is wrong, and the answer is off by {effect:.2g} or "
        "more. See --zero and --zero-error."
    )
    return [Note.of(known, text, length=abs(offset))]


def _warnings(found: ModelFit, goodness: float, known: Model, each: Agreement, drifts: bool) -> list[str]:
    warnings = []
    if drifts:
        warnings.append(
            "Plain drift of an empty trap explains this record as well as a bundle does, so it may hold no "
            "filaments at all. Record for longer, or measure the drift without them."
        )
    if not each.holds:
        warnings.append(each.warning)
    if goodness < MISFIT:
        warnings.append(
            f"The model does not describe this record (p = {goodness:.1g}), so do not trust these numbers. "
            "Check the zero, the stiffness, the density, the off rate and the drift; or the number of "
            "pushing filaments may have changed."
        )
    elif goodness > TOO_QUIET:
        warnings.append(
            "The model does not describe this record: it wanders far less than a wall in this trap must. It "
            "may be an average, a smoothed curve or mere drift."
        )
    if len(found.peaks) > 1:
        listed = " and ".join(f"near {peak.value:.3g} ({peak.probability:.0%})" for peak in found.peaks)
        warnings.append(
            f"The record fits separate values of the {found.evidence.ladder.unknown}: {listed}. The interval "
            "spans them, and the other numbers are those of the likeliest. A longer record may decide."
        )
    warnings += _zero_warnings(found, known, found.evidence.doubts)
    if math.isinf(found.value[1]):
        warnings.append(
            f"The density may be below {found.evidence.ladder.values[0]:.3g}, the least that is searched, "
            "and even below 1. So the answer is only an upper limit."
        )
    if math.isinf(found.value[2]):
        warnings.append("The trace shows too little slowing to set an upper limit. Record for longer.")
    elif found.evidence.unsearched and goodness < MISFIT:
        strongest = found.evidence.ladder.values[max(found.evidence.libraries)]
        warnings.append(f"Bundles beyond {strongest:.3g} were not sampled, and one of those may fit.")
    return warnings


def _answer(found: ModelFit, known: Model) -> tuple[Model, np.ndarray, np.ndarray]:
    """The likeliest bundle; and its count and its density, each with the ends of its interval."""
    if found.posterior.counting:
        bundle = known.replace(filaments=int(found.counts[found.probability.argmax()]), grid=None)
        spread = found.evidence.doubts.density * np.array([0, -Z95, Z95])
        return bundle, found.value, known.density * np.exp(spread)
    bundle = known.replace(density=math.exp(found.value[0]), grid=None)
    return bundle, np.full(3, float(known.filaments)), np.exp(found.value)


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


def _result(
    found: ModelFit, known: Model, binned: list[np.ndarray], each: Agreement, closing_notes: list[str]
) -> Fit:
    bundle, filaments, density = _answer(found, known)
    ending, goodness, thermal = (
        ending_of(found, bundle, found.evidence.seed),
        found.goodness(),
        known.stiffness**-0.5,
    )
    means, bands = zip(*(found.curves(index, part[0]) for index, part in enumerate(binned)), strict=True)
    trace = np.concatenate([np.full(part.shape[1], index) for index, part in enumerate(binned)])
    time, length, _ = np.concatenate(binned, axis=1)
    middle, speed, error = measured_velocity(trace, time, length)
    plateau, counting = float(ending.plateau[0]), found.posterior.counting
    left = min(abs(plateau - mean[-1]) for mean in means)
    drifts = _could_be_drift(found)
    reached = bool(left < max(thermal, 0.02 * plateau) and math.isfinite(found.value[2]) and not drifts)
    warnings = _warnings(found, goodness, known, each, drifts)
    return Fit(
        model=bundle,
        method="model",
        inferred=found.evidence.ladder.unknown,
        goodness=float(f"{goodness:.2g}"),  # its further digits are noise
        plateau=plateau,
        plateau_interval=ending.plateau[1:],
        stall_force=float(ending.stall_force[0]),
        stall_force_interval=ending.stall_force[1:],
        tau=float(ending.tau[0]),
        tau_interval=ending.tau[1:],
        friction=float(ending.friction[0]),
        friction_interval=ending.friction[1:],
        filaments=float(filaments[0]),
        filaments_interval=filaments[1:],
        density=float(density[0]),
        density_interval=density[1:],
        model_tau=ending.bound.value if ending.bound else None,
        model_tau_error=ending.bound.error if ending.bound else None,
        seed=found.evidence.seed,
        count=found.counts if counting else None,
        count_probability=found.probability if counting else None,
        reached_plateau=reached,
        overshoots=any(overshoot(part[1], thermal) for part in binned),
        past_escape_onset=bool(
            np.fmax(plateau, length.max()) + known.rest_length > formulas.escape_onset_length(bundle)
        ),
        consistent=MISFIT <= goodness <= TOO_QUIET and each.holds,
        trace_filaments=each.values if counting else None,
        trace_density=None if counting else each.values,
        traces_agree=each.holds,
        trace=trace,
        time=time,
        length=length,
        fitted=np.concatenate(means),
        fitted_interval=np.concatenate(bands),
        force=known.stiffness * middle,
        velocity=speed,
        velocity_error=error,
        notes=(*warnings, *_ending_notes(bundle, ending, reached), *closing_notes),
        _warnings=len(warnings),
    )


def fit_model(
    known: Model,
    unknown: str,
    traces: list[tuple[np.ndarray, np.ndarray]],
    read: list[str],
    doubts: Doubts,
    seed: int,
    progress: bool | None,
) -> Fit:
    """`read` holds the notes made before the fit."""
    records = [make_record(time, length, doubts.response) for time, length in traces]
    with progress_bar("sampling candidate bundles", _USUAL_LIBRARIES, progress) as report:
        found = ModelFit(Evidence(Ladder(known, unknown), records, doubts, seed, lambda: report(1)))
        found, scatter = steadied(found)
        each = agreement(found)
        notes = [assumptions(found), *read]
    if scatter is not None and scatter.max() > NOTICEABLE:
        notes.insert(
            0, f"Another seed would move these probabilities by about {100 * scatter.max():.0f} points."
        )
    result = _result(found, known, [bin_trace(time, length, BINS) for time, length in traces], each, notes)
    return dataclasses.replace(result, count_probability_error=scatter, _budgets=budget_of(scatter))
