"""The closed forms of one model side by side, and what they mean for an experiment."""

import math
from dataclasses import dataclass

import numpy as np

from theory import formulas
from theory.crossing import LONGEST
from theory.filament.weights import can_escape
from theory.model.parameters import Model
from theory.planning import SAFE_LIFETIME, safe_stiffness
from theory.results.base import Result, labelled
from theory.timescale import tau_estimate

_SHORT = 2.0
"""Tips trail the wall by 1/ln ρ. Within this many such lengths of the seeds, L_s is clearly too low."""
_SLOW = 4.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClosedForms(Result):
    """Closed forms, exact to rounding as formulas. A value that does not apply to the model is None.

    `safe_stiffness` is the softest trap in which the bundle lasts 100 τ^OT on average. It is an estimate,
    and the regime and the advice rest on it.
    """

    KIND = "theory"
    regime: str = labelled("regime")
    stall_force: float | None = labelled("stalling force F_s", "force", default=None)
    stall_length: float | None = labelled("stalling length L_s", "length", default=None)
    plateau: float | None = labelled("expected plateau", "length", default=None)
    plateau_force: float | None = labelled("force at the plateau", "force", default=None)
    flexible_length: float | None = labelled("flexible from Λ", "length", default=None)
    escape_onset_length: float | None = labelled("escapes from L_l", "length", default=None)
    escaped_length: float | None = labelled("escaped length L_esc", "length", default=None)
    threshold_stiffness: float | None = labelled("the paper's threshold stiffness", "stiffness", default=None)
    safe_stiffness: float | None = labelled("softest safe trap", "stiffness", default=None)
    safe_stiffness_error: float | None = None
    flexible_stiffness: float | None = labelled("stiffest flexible trap", "stiffness", default=None)
    friction_pls: float | None = labelled("friction γ^PLS", "friction", default=None)
    friction_sr: float | None = labelled("friction γ^SR", "friction", default=None)
    tau: float | None = labelled("τ^OT by the blended ansatz", "time", default=None)
    force: np.ndarray | None = labelled("load F", "force", "force", default=None)
    velocity_pls: np.ndarray | None = labelled("V, perfect load sharing", "velocity", "force", default=None)
    velocity_sr: np.ndarray | None = labelled("V, staggered rigid", "velocity", "force", default=None)


def _both(model: Model, value: float, kind: str, unit: str) -> str:
    return f"{value:.3g} ({value * model.units.scale(kind):.3g} {unit})"


def _without_safe_trap(model: Model) -> float:
    """The stiffness below which a bundle counts as escaping, when there is no `safe_stiffness` to go by."""
    too_floppy = can_escape(model) and formulas.escape_onset_length(model) <= LONGEST
    return math.inf if too_floppy else formulas.threshold_stiffness(model)


def _traps(model: Model, values: dict[str, float]) -> str:
    if "safe_stiffness" not in values:
        if math.isinf(_without_safe_trap(model)):
            return f"No trap holds these filaments for {SAFE_LIFETIME} τ^OT: they are too floppy."
        reason = "its filaments are too stiff" if can_escape(model) else "this force law caps sizes at z*"
        return f"There is no lifetime to go by, as {reason}. The regime follows the paper's threshold."
    soft, stiff = values["safe_stiffness"] + values["safe_stiffness_error"], values["flexible_stiffness"]
    ends = [_both(model, stiffness, "stiffness", "pN/nm") for stiffness in (soft, stiff)]
    lasting = f"it lasts {SAFE_LIFETIME} τ^OT or more"
    if soft < stiff and model.arrangement == "staggered":
        return f"Traps from {ends[0]} to {ends[1]} keep it flexible, and {lasting} before a filament escapes."
    return f"No trap keeps this bundle flexible without escaping. Above {ends[0]} {lasting}."


def _caveats(model: Model, values: dict[str, float]) -> list[str]:
    """Where the closed forms mislead about a bundle that does not escape."""
    notes, lowest = [], values["stall_length"] - 2 - model.stiffness**-0.5
    if lowest * math.log(model.density) < _SHORT:
        notes.append("So short a bundle feels its seeds, and stalls away from L_s. `equilibrium` says where.")
    if (tau := tau_estimate(model).value) > _SLOW * values.get("tau", math.inf):
        notes.append(
            f"It is far slower than the blended τ^OT says: τ is about {_both(model, tau, 'time', 's')}."
        )
    return notes


def _regime(model: Model, values: dict[str, float]) -> str:
    if not model.stiffness:
        if model.force >= formulas.stall_force(model):
            return "stalled"
        return "rigid" if model.rigid else "escaping"
    length = formulas.stall_length(model)
    if model.stiffness < values.get("safe_stiffness", _without_safe_trap(model)):
        return "escaping"
    return "flexible" if length > formulas.flexible_length(model) else "rigid"


def _advice(model: Model, values: dict[str, float], regime: str) -> list[str]:
    if not model.stiffness:
        notes = [
            {
                "stalled": "The load is at or above the stalling force, so the bundle does not advance.",
                "rigid": "The bundle grows at a steady speed; `velocity` gives it.",
                "escaping": "Under a constant load the bundle grows until, past L_l, its filaments escape.",
            }[regime]
        ]
    else:
        ending = {
            "rigid": "The bundle ends in the rigid regime: it stalls before bending matters",
            "flexible": "The bundle ends in the flexible regime: bending filaments share the load",
            "escaping": "The bundle ends in the escaping regime: its filaments bend and grow along the wall",
        }[regime]
        length, force = values["plateau"], values["plateau_force"]
        notes = [
            f"{ending}. Expect a plateau near L = {_both(model, length, 'length', 'nm')} "
            f"and a force of {_both(model, force, 'force', 'pN')}."
        ]
        if regime == "escaping":
            notes.append("That force comes from bending, so it does not measure the stalling force.")
            if values["stall_length"] < values["escape_onset_length"]:
                notes.append("The bundle may first pause near L_s; `escape` says for how long.")
        else:
            notes += _caveats(model, values)
    if not model.rigid:
        notes.append(_traps(model, values))
    if model.arrangement == "unstaggered" and model.filaments > 1:
        notes.append("Λ, the SR curve and the blended τ^OT are derived for staggered seeds.")
    return notes


def closed_forms(model: Model) -> ClosedForms:
    """F_s, Λ, L_l, L_esc, the PLS and SR curves and frictions, the softest safe trap and the regime."""
    if model.density <= 1:
        note = "The closed forms need a density above 1. At this one the filaments stay near their seeds."
        return ClosedForms(model=model, regime="subcritical", notes=(note,))
    stall = formulas.stall_force(model)
    values = {
        "stall_force": stall,
        "friction_pls": formulas.friction_pls(model),
        "friction_sr": formulas.friction_sr(model),
    }
    if not model.rigid:
        values["flexible_length"] = formulas.flexible_length(model)
        values["escape_onset_length"] = formulas.escape_onset_length(model)
        values["threshold_stiffness"] = formulas.threshold_stiffness(model)
        values["flexible_stiffness"] = stall / values["flexible_length"]
        if safe := safe_stiffness(model):
            values["safe_stiffness"], values["safe_stiffness_error"] = safe
    regime = _regime(model, values)
    if model.stiffness:
        length = values["stall_length"] = formulas.stall_length(model)
        if not model.rigid:
            values["escaped_length"] = formulas.escaped_length(model)
        values["plateau"] = values["escaped_length"] if regime == "escaping" else length
        values["plateau_force"] = model.stiffness * values["plateau"]
        if formulas.blend(model, length) < 1:
            values["tau"] = float(formulas.friction_blended(model, length)) / model.stiffness
    force = np.linspace(0, 1.2 * stall, 49)
    return ClosedForms(
        model=model,
        regime=regime,
        force=force,
        velocity_pls=formulas.velocity_pls(model, force),
        velocity_sr=formulas.velocity_sr(model, force),
        notes=tuple(_advice(model, values, regime)),
        **values,  # type: ignore[arg-type]
    )
