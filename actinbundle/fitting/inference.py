"""From traces to the bundle: how many filaments pushed, or at what density."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from actinbundle.fitting.relaxation import Relaxation, fit_relaxation, measured_velocity
from actinbundle.traces.reading import read_trace
from actinbundle.traces.trace import Trace, in_units
from stochastic.variational import is_tight, rayleigh_bound
from theory import formulas
from theory.checks import MEMORY_LIMIT
from theory.core.threads import limited
from theory.errors import InputError
from theory.model import MAX_FILAMENTS, Model, Trap, grid_at_least, model_from_dict, require_trap
from theory.result import Result, labelled
from theory.well import find_well

_LARGEST_CHECKED = 128


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """Intervals are 95%; an open end is infinite. `model` holds the nearest whole number of filaments."""

    KIND = "fit"
    inferred: str = labelled("inferred")
    plateau: float = labelled("plateau", "length")
    plateau_interval: np.ndarray
    stall_force: float = labelled("stalling force", "force")
    stall_force_interval: np.ndarray
    tau: float = labelled("relaxation time τ^OT", "time")
    tau_interval: np.ndarray
    friction: float = labelled("friction γ", "friction")
    friction_interval: np.ndarray
    filaments: float = labelled("filaments N_f")
    filaments_interval: np.ndarray
    density: float = labelled("density ρ")
    density_interval: np.ndarray
    model_tau: float | None = labelled("τ^OT of such a bundle", "time", default=None)
    model_tau_error: float | None = None
    filaments_from_tau: float | None = labelled("filaments implied by τ^OT", default=None)
    filaments_from_tau_interval: np.ndarray | None = None
    reached_plateau: bool = labelled("reached its plateau")
    overshoots: bool = labelled("overshoots")
    past_escape_onset: bool = labelled("lies past L_l")
    consistent: bool | None = labelled("plateau and τ^OT agree", default=None)
    trace: np.ndarray = labelled("trace number", "", "bin")
    time: np.ndarray = labelled("time", "time", "bin")
    length: np.ndarray = labelled("wall position L", "length", "bin")
    fitted: np.ndarray = labelled("fitted position", "length", "bin")
    force: np.ndarray = labelled("load F", "force", "force")
    velocity: np.ndarray = labelled("measured velocity V", "velocity", "force")
    velocity_error: np.ndarray

    def _is_bound(self, name: str) -> bool:
        return name == "model_tau"


def _with_plateau(model: Model, count: float, density: float, plateau: float) -> Model:
    """The bundle with the nearest whole count, in the trap that gives it the same plateau."""
    whole = min(max(round(count), 1), MAX_FILAMENTS)
    return model.replace(
        filaments=whole, density=density, load=Trap(model.stiffness * whole / count), grid=None
    )


def _invert(model: Model, plateau: float, unknown: str) -> tuple[float, float]:
    """The count and the density whose exact equilibrium has this plateau.

    N_f ln ρ = κ_T L is corrected by the few percent that bending adds, wherever the bundle has a well.
    """
    correction = 1.0
    for _ in range(5):
        push = model.stiffness * plateau / correction
        count = push / math.log(model.density) if unknown == "filaments" else model.filaments
        density = (
            model.density
            if unknown == "filaments"
            else float(np.exp(push / count) if push < 700 * count else np.inf)
        )
        if not 0 < plateau < math.inf:  # an open end of an interval
            break
        try:
            trial = _with_plateau(model, count, density, plateau)
            updated = find_well(trial, grid_at_least(trial, 16), 0.5).mean / formulas.stall_length(trial)
        except InputError:
            break
        if abs(updated - correction) < 1e-4:
            break
        correction = updated
    return count, density


def infer(model: Model, found: Relaxation, unknown: str) -> np.ndarray:
    """Counts (row 0) and densities (row 1) at the plateau and at the two ends of its interval."""
    lengths = (found.plateau, *found.plateau_interval)
    return np.array([_invert(model, length, unknown) for length in lengths]).T


def _from_tau(model: Model, found: Relaxation, count: float, notes: list[str]) -> dict[str, Any]:
    """Compare the fitted τ with that of the bundle which the plateau implies."""
    bundle = _with_plateau(model, count, model.density, found.plateau)
    try:
        if bundle.filaments > _LARGEST_CHECKED:
            raise InputError(f"The bundle has over {_LARGEST_CHECKED} filaments; `friction` gives its τ^OT.")
        bound = rayleigh_bound(bundle, 0, 0.02, MEMORY_LIMIT)
    except InputError as error:
        notes.append(f"τ^OT was not checked against the plateau. {error}")
        return {}
    # The bound fixes γ at this count, and the paper's blended form carries it to other counts.
    counts = np.unique(np.geomspace(1, MAX_FILAMENTS, 120).round())
    length = min(found.plateau, formulas.escape_onset_length(model))
    shape = np.log([formulas.friction_blended(model.replace(filaments=n, grid=None), length) for n in counts])
    counts, shape = np.log(np.append(1e-3, counts)), np.append(shape[0] + math.log(1e-3), shape)
    shape += math.log(bound.tau[-1] * bundle.stiffness / model.stiffness) - np.interp(
        math.log(bundle.filaments), counts, shape
    )
    expected = math.exp(np.interp(math.log(count), counts, shape))
    with np.errstate(divide="ignore"):
        implied = np.exp(np.interp(np.log([found.tau, *found.tau_interval]), shape, counts, -np.inf, np.inf))
    # A margin beyond the 95% interval keeps false alarms to about one in a hundred.
    # The expected τ is a lower bound, so a slower trace contradicts it only where that bound is tight.
    too_slow = is_tight(bundle) and found.tau_interval[0] / 1.2 >= expected
    consistent = bool(expected < 1.2 * found.tau_interval[1] and not too_slow)
    result = {
        "model_tau": expected,
        "model_tau_error": float(expected * bound.error[-1] / bound.tau[-1]),
        "consistent": consistent,
    }
    staggered = model.arrangement == "staggered"
    if not consistent:
        instead = f"{implied[0]:.3g}" if staggered else "fewer" if found.tau < expected else "more"
        notes.append(
            f"Plateau and τ^OT imply different filament counts: {count:.3g} and {instead}. Check the "
            "density, the stiffness, the off rate and the zero of position; or the model does not describe "
            "this bundle."
        )
    return result | (
        {"filaments_from_tau": float(implied[0]), "filaments_from_tau_interval": implied[1:]}
        if staggered
        else {}
    )


def _lengths(trace: Trace, model: Model, zero: Any, flip: bool) -> tuple[np.ndarray, np.ndarray]:
    time, value = in_units(trace, model.units)
    if isinstance(zero, str) and zero == "start":
        origin = value[: max(len(value) // 2000, 1)].mean()
    elif not math.isfinite(origin := model.units.reduce("zero", zero, trace.kind)):
        raise InputError(f"zero must be a finite quantity or 'start', not {zero!r}.")
    return time, (value - origin) * ((-1 if flip else 1) / (model.stiffness if trace.kind == "force" else 1))


@limited
def fit(traces: Any, *, zero: Any = 0.0, flip: bool = False, **model: Any) -> Fit:
    """Fit one or more traces, each a `Trace` or a file, with one plateau and one τ^OT.

    model: the keys of a model file, less the one to infer; `fit(path, trap="0.25 pN/nm", density=2.5)`
        infers the number of filaments, and `filaments=32` in place of the density infers that.
    zero: the reading at which the wall would touch the seeds, or "start" for the trace's first value.
    flip: the reading falls as the bundle grows.
    """
    if ("filaments" in model) == ("density" in model or "concentration" in model):
        raise InputError(
            "A plateau fixes only N_f ln ρ. Give either --density, to infer the filaments, or --filaments, "
            "to infer the density. If a model file has both, choose with --infer."
        )
    unknown = "density" if "filaments" in model else "filaments"
    # The placeholder for the unknown only lets the other keys be checked.
    known = model_from_dict(model | {unknown: 2})
    require_trap(known, "`fit`")
    formulas.stall_force(known)  # refuses a density of 1 or less
    items = [traces] if isinstance(traces, str | Path | Trace) else list(traces)
    if not items or not all(isinstance(item, str | Path | Trace) for item in items):
        raise InputError("Give one or more traces, each a file or a Trace(time, value).")
    read = [item if isinstance(item, Trace) else read_trace(item, units=known.units) for item in items]
    found = fit_relaxation([_lengths(trace, known, zero, flip) for trace in read], known.stiffness)

    counts, densities = infer(known, found, unknown)
    if counts[0] > MAX_FILAMENTS or densities[0] > 1e6:
        raise InputError(
            f"The plateau force, {known.stiffness * found.plateau:.3g} kT/d, is beyond any such bundle. "
            "Check the units of the trace and the trap."
        )
    bundle = known.replace(filaments=max(round(counts[0]), 1), density=densities[0], grid=None)
    notes, onset = [note for trace in read for note in trace.notes], formulas.escape_onset_length(bundle)
    past = max(found.plateau, found.peak or 0) > onset
    if not found.reached:
        notes.append(
            "The trace has not reached its plateau, so the plateau is extrapolated. Record for longer."
        )
    if found.peak:
        notes.append(
            "The trace overshoots, the sign of escaping filaments. Only the end of its fall is fitted."
        )
    if past:
        bent = (found.plateau / formulas.escaped_length(bundle.replace(filaments=1))) ** 3
        notes.append(
            f"The trace lies past L_l = {onset:.3g}, where filaments escape. The plateau force may come "
            f"from bending and not be a stalling force: {bent:.3g} escaped filaments would hold it too. Use "
            "a stiffer trap."
        )
    checked = {} if found.peak else _from_tau(bundle, found, counts[0], notes)
    middle, speed, error = measured_velocity(found)
    kappa = known.stiffness
    return Fit(
        model=bundle,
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
        reached_plateau=found.reached,
        overshoots=found.peak is not None,
        past_escape_onset=bool(past),
        trace=found.trace,
        time=found.time,
        length=found.length,
        fitted=found.fitted,
        force=kappa * middle,
        velocity=speed,
        velocity_error=error,
        notes=tuple(notes),
        **checked,
    )
