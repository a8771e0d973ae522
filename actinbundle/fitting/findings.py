"""`--method model`: a fitted model as a result, with its warnings and what it assumed."""

import math

import numpy as np

from actinbundle.fitting.ending import (
    Z95,
    Ending,
    ending_of,
)
from actinbundle.fitting.modelfit import ModelFit
from actinbundle.fitting.posterior import Doubts
from actinbundle.fitting.record import Record, make_record
from actinbundle.fitting.relaxation import BINS, bin_trace, measured_velocity, overshoot
from actinbundle.fitting.result import Fit
from theory import formulas
from theory.core.progress import progress_bar
from theory.model.parameters import Model
from theory.results.notes import Note

MISFIT = 0.01
TOO_QUIET = 0.9999
"""A record is flagged if its goodness of fit lies outside these two."""
_TYPICAL_ERROR, _TYPICAL_ZERO, _TYPICAL_DRIFT = 0.1, "20 nm", "2 nm/min"
_NEAR_SEEDS = 6.0
"""A wall that has not begun to move lies within this many monomers of the seeds, and its thermal spread."""
_USUAL_LIBRARIES = 9


def _unknown(found: ModelFit, value: float) -> float:
    """The count or the density, from the posterior's N_f or ln ρ."""
    return value if found.posterior.counting else math.exp(value)


def _moved(found: ModelFit, log_factor: float) -> str:
    """How much a factor on N_f, or on ln ρ, changes the answer."""
    moved = _unknown(found, found.value[0] * math.exp(abs(log_factor)))
    return f"{moved - _unknown(found, found.value[0]):.2g}"


def _assumed(found: ModelFit, known: Model, doubts: Doubts) -> list[str]:
    """What was taken as exact, and how far a typical error in each would move the answer."""
    evidence, effects = found.evidence, []

    def along(by: str) -> float:
        return found.response(lambda index: evidence.ridge(index, by)[found.point.starts[index]])

    if not doubts.trap:
        effects.append(
            ("the stiffness", "10%", math.log1p(_TYPICAL_ERROR) * (1 - along(evidence.ladder.unknown)))
        )
    if not doubts.density and found.posterior.counting:
        change = math.log1p(math.log1p(_TYPICAL_ERROR) / math.log(known.density))
        effects.append(("the density", "10%", change * (1 - along("filaments") + along("density"))))
    if not doubts.zero:
        zero = known.units.reduce("zero", _TYPICAL_ZERO, "length")
        effects.append(
            (
                "the zero",
                _TYPICAL_ZERO,
                found.response(lambda index: zero + 0 * evidence.records[index].length),
            )
        )
    if not doubts.drift:
        drift, records = known.units.reduce("drift", _TYPICAL_DRIFT, "velocity"), evidence.records
        effects.append(
            (
                "no drift",
                _TYPICAL_DRIFT,
                found.response(lambda index: drift * (records[index].onset + records[index].middle)),
            )
        )
    if not effects:
        return []
    listed = "; ".join(
        f"{name} ({size} moves it by {_moved(found, effect)})" for name, size, effect in effects
    )
    answer = "count" if found.posterior.counting else "density"
    return [f"Assumed exact, with the effect of a typical error on the {answer}: {listed}."]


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
    effect = _moved(found, found.response(lambda index: offsets[index] + 0 * records[index].length))
    text = (
        f"{which} begins {{length}} {where}. {cause} zero is wrong, and the answer is off by {effect} or "
        "more. See --zero and --zero-error."
    )
    return [Note.of(known, text, length=abs(offset))]


def _warnings(found: ModelFit, goodness: float, known: Model, doubts: Doubts) -> list[str]:
    warnings = []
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
    warnings += _zero_warnings(found, known, doubts)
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


def _result(found: ModelFit, known: Model, binned: list[np.ndarray], closing_notes: list[str]) -> Fit:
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
    reached = bool(left < max(thermal, 0.02 * plateau) and math.isfinite(found.value[2]))
    warnings = _warnings(found, goodness, known, found.evidence.doubts)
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
        consistent=MISFIT <= goodness <= TOO_QUIET,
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
        found = ModelFit(known, unknown, records, doubts, seed, lambda: report(1))
        assumed = _assumed(found, known, doubts)
    return _result(found, known, [bin_trace(time, length, BINS) for time, length in traces], assumed + read)
