"""The closed forms of one model side by side, and what they mean for an experiment."""

from dataclasses import dataclass

import numpy as np

from theory import formulas
from theory.model import Model
from theory.result import Result, labelled


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClosedForms(Result):
    """Closed forms, exact to rounding as formulas. A value that does not apply to the model is None."""

    KIND = "theory"
    regime: str = labelled("regime")
    stall_force: float | None = labelled("stalling force F_s", "force", default=None)
    stall_length: float | None = labelled("stalling length L_s", "length", default=None)
    plateau: float | None = labelled("expected plateau", "length", default=None)
    plateau_force: float | None = labelled("force at the plateau", "force", default=None)
    flexible_length: float | None = labelled("flexible from Λ", "length", default=None)
    escape_onset_length: float | None = labelled("escapes from L_l", "length", default=None)
    escaped_length: float | None = labelled("escaped length L_esc", "length", default=None)
    threshold_stiffness: float | None = labelled("threshold stiffness", "stiffness", default=None)
    flexible_stiffness: float | None = labelled("stiffest flexible trap", "stiffness", default=None)
    friction_pls: float | None = labelled("friction γ^PLS", "friction", default=None)
    friction_sr: float | None = labelled("friction γ^SR", "friction", default=None)
    tau: float | None = labelled("τ^OT by the blended ansatz", "time", default=None)
    force: np.ndarray | None = labelled("load F", "force", "force", default=None)
    velocity_pls: np.ndarray | None = labelled("V, perfect load sharing", "velocity", "force", default=None)
    velocity_sr: np.ndarray | None = labelled("V, staggered rigid", "velocity", "force", default=None)


def _both(model: Model, value: float, kind: str, unit: str) -> str:
    return f"{value:.3g} ({value * model.units.scale(kind):.3g} {unit})"


def _regime(model: Model) -> str:
    if not model.stiffness:
        if model.force >= formulas.stall_force(model):
            return "stalled"
        return "rigid" if model.rigid else "escaping"
    length = formulas.stall_length(model)
    if model.stiffness < formulas.threshold_stiffness(model):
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
                notes.append("The bundle first pauses near L_s; `escape` says for how long.")
    if not model.rigid:
        soft, stiff = values["threshold_stiffness"], values["flexible_stiffness"]
        ends = [_both(model, stiffness, "stiffness", "pN/nm") for stiffness in (soft, stiff)]
        notes.append(
            f"Traps from {ends[0]} to {ends[1]} keep it flexible without escaping."
            if soft < stiff and model.arrangement == "staggered"
            else f"No trap keeps this bundle flexible without escaping. Above {ends[0]} it does not escape."
        )
    if model.arrangement == "unstaggered" and model.filaments > 1:
        notes.append("Λ, the SR curve and the blended τ^OT are derived for staggered seeds.")
    return notes


def closed_forms(model: Model) -> ClosedForms:
    """F_s, Λ, L_l, L_esc, the threshold stiffness, the PLS and SR curves and frictions, and the regime."""
    if model.density <= 1:
        note = "The closed forms need a density above 1. At this one the filaments stay near their seeds."
        return ClosedForms(model=model, regime="subcritical", notes=(note,))
    stall, regime = formulas.stall_force(model), _regime(model)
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
