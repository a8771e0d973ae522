"""`--method model`: a fitted model as a result, with its warnings and what it assumed."""

import math
from typing import Any

import numpy as np

from actinbundle.fitting.curvefit import LARGEST_CHECKED
from actinbundle.fitting.modelfit import ModelFit
from actinbundle.fitting.posterior import Doubts
from actinbundle.fitting.record import Record, make_record
from actinbundle.fitting.relaxation import BINS, bin_trace, measured_velocity, overshoot
from actinbundle.fitting.result import Fit
from stochastic.estimators.variational import is_tight, rayleigh_bound
from theory import formulas
from theory.core.checks import MEMORY_LIMIT
from theory.core.errors import NoWellError
from theory.core.progress import progress_bar
from theory.model.parameters import MAX_FILAMENTS, Model
from theory.model.wall import grid_at_least
from theory.results.notes import Note
from theory.timescale import tau_estimate
from theory.well import find_well

MISFIT = 0.01
TOO_QUIET = 0.9999
_TYPICAL_ERROR, _TYPICAL_ZERO, _TYPICAL_DRIFT = 0.1, "20 nm", "2 nm/min"
_NEAR_SEEDS = 6.0
"""A wall that has not begun to move lies within this many monomers of the seeds, and its thermal spread."""
_USUAL_LIBRARIES = 9


def _unknown(found: ModelFit, value: Any) -> Any:
    """The count or the density, from the posterior's N_f or ln ρ."""
    return value if found.posterior.counting else np.exp(value)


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
        level, times = record.length[0], record.middle[0] + np.array([0, own.reaches(_NEAR_SEEDS)])
        lowest, highest = np.interp(times, own.time, own.mean)
        noise = math.hypot(record.noise[0, 0] ** 0.5, np.interp(times[1], own.time, own.spread))
        lowest = min(lowest, 0.0)  # a short wait would go unseen
    else:
        level, noise, lowest, highest = record.rest, record.rest_error, 0.0, _NEAR_SEEDS + stiffness**-0.5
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
    warnings += _zero_warnings(found, known, doubts)
    if math.isinf(found.value[2]):
        warnings.append("The trace shows too little slowing to set an upper limit. Record for longer.")
    return warnings


def _relaxation(found: ModelFit, bundle: Model, seed: int) -> dict[str, Any]:
    """The plateau and τ^OT of the likeliest bundle, carried over the posterior's interval."""
    relative, force = found.push / formulas.stall_force(bundle), found.force
    try:
        length = find_well(bundle, grid_at_least(bundle, 16), 0.5).mean
    except NoWellError:  # it ends at L_esc, and has no equilibrium to relax to
        plateau = formulas.escaped_length(bundle) * (
            relative ** (1 / 3) if found.posterior.counting else np.ones(3)
        )
        return {
            "plateau": plateau,
            "stall_force": force,
            "tau": np.full(3, math.nan),
            "friction": np.full(3, math.nan),
        }
    (rough, doubt), more = tau_estimate(bundle), {}
    tau = rough
    if bundle.filaments <= LARGEST_CHECKED:
        bound = rayleigh_bound(bundle, seed, 0.03, MEMORY_LIMIT)
        tau, doubt = (
            bound.tau[-1],
            math.hypot(bound.error[-1] / bound.tau[-1], 0.02 if is_tight(bundle) else 0.15),
        )
        more = {"model_tau": float(tau), "model_tau_error": float(bound.error[-1])}
    ends = [_scaled_tau(found, bundle, value) / rough for value in found.value]
    spread = np.hypot(np.log([min(ends), max(ends)]), 1.96 * doubt)
    taus = tau * np.exp([0, -spread[0], spread[1]])
    stiffness = 1.96 * found.evidence.doubts.trap
    return more | {
        "plateau": length * relative,
        "stall_force": force * length / formulas.stall_length(bundle),
        "tau": tau * np.exp([0, -math.hypot(spread[0], stiffness), math.hypot(spread[1], stiffness)]),
        "friction": bundle.stiffness * taus,
    }


def _scaled_tau(found: ModelFit, bundle: Model, value: float) -> float:
    if math.isinf(value):
        return math.inf
    if not found.posterior.counting:
        return tau_estimate(bundle.replace(density=math.exp(value))).value
    count = min(max(round(value), 1), MAX_FILAMENTS)
    return tau_estimate(bundle.replace(filaments=count)).value * value / count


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
    if counting := found.posterior.counting:
        bundle = known.replace(filaments=int(found.counts[found.probability.argmax()]), grid=None)
        filaments, density = found.value, np.full(3, known.density)
    else:
        bundle = known.replace(density=math.exp(found.value[0]), grid=None)
        filaments, density = np.full(3, float(known.filaments)), np.exp(found.value)
    if doubts.density:
        density = known.density * np.exp(doubts.density * np.array([0, -1.96, 1.96]))
    fields = _relaxation(found, bundle, seed)
    fields.update(filaments=filaments, density=density)
    for name in ("plateau", "stall_force", "tau", "friction", "filaments", "density"):
        fields[name], fields[f"{name}_interval"] = float(fields[name][0]), np.array(fields[name][1:])

    binned = [bin_trace(time, length, BINS) for time, length in traces]
    curves = [found.curves(index, part[0]) for index, part in enumerate(binned)]
    trace = np.concatenate([np.full(part.shape[1], index) for index, part in enumerate(binned)])
    (time, length, _), goodness = np.concatenate(binned, axis=1), found.goodness()
    middle, speed, error = measured_velocity(trace, time, length)
    left = min(abs(fields["plateau"] - mean[-1]) for mean, _ in curves)
    reached = left < max(known.stiffness**-0.5, 0.02 * fields["plateau"]) and math.isfinite(found.value[2])
    warnings = _warnings(found, goodness, known, doubts)
    notes: list[str] = []
    if math.isnan(fields["tau"]):
        text = (
            "This bundle passes L_l = {length}, and its filaments escape. The fit allows for that, but the "
            "plateau is one of bending, and there is no τ^OT."
        )
        notes.append(Note.of(bundle, text, length=formulas.escape_onset_length(bundle)))
    elif not reached:
        notes.append("The trace has not reached its plateau. The answer comes from the way it rises.")
    return Fit(
        model=bundle,
        method="model",
        inferred=unknown,
        goodness=float(f"{goodness:.2g}"),  # its further digits are noise
        seed=seed,
        count=found.counts if counting else None,
        count_probability=found.probability if counting else None,
        reached_plateau=bool(reached),
        overshoots=any(overshoot(part[1], known.stiffness**-0.5) for part in binned),
        past_escape_onset=bool(max(fields["plateau"], length.max()) > formulas.escape_onset_length(bundle)),
        consistent=MISFIT <= goodness <= TOO_QUIET,
        trace=trace,
        time=time,
        length=length,
        fitted=np.concatenate([mean for mean, _ in curves]),
        fitted_interval=np.concatenate([band for _, band in curves]),
        force=known.stiffness * middle,
        velocity=speed,
        velocity_error=error,
        notes=(*warnings, *notes, *assumed, *read),
        _warnings=len(warnings),
        **fields,
    )
