"""The closed forms of one model side by side, and what they mean for an experiment."""

import math
from dataclasses import dataclass, replace

import numpy as np

from theory import formulas, reach
from theory.filament.weights import can_escape
from theory.landscape import LONGEST
from theory.model.parameters import Model, Trap, load_of
from theory.model.wall import tips_in_step
from theory.planning import SAFE_LIFETIME, safe_stiffness
from theory.results.base import Result, labelled, with_errors
from theory.results.notes import Note
from theory.timescale import tau_estimate

_SHORT = 2.0
"""Tips trail the wall by 1/ln ρ. Within this many such lengths of the seeds, L_s is clearly too low."""
_SLOW = 4.0
"""The blended τ^OT is good to a factor of about 2, so twice that is a failure worth a note."""
_REGIMES = {
    "rigid": "it stalls before bending matters",
    "flexible": "bending filaments share the load",
    "escaping": "its filaments bend and grow along the wall",
    "capped": "its filaments bend over, and the force law holds them at z* where real ones would escape",
}
_CURVE_END = 1.2
_CURVE_POINTS = 49
"""The velocity curves have this many loads, up to that multiple of F_s."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClosedForms(Result):
    """What `closed_forms` returns, exact to rounding as formulas. What does not apply is None.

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


def _without_safe_trap(model: Model) -> float:
    """The stiffness below which a bundle counts as escaping, when there is no `safe_stiffness` to go by."""
    too_floppy = can_escape(model) and formulas.escape_onset_length(model) <= LONGEST
    return math.inf if too_floppy else formulas.threshold_stiffness(model)


def _escapes_at_rest(model: Model) -> bool:
    """Whether the rest length is why no trap is safe."""
    if load_of(model).rest <= 0:
        return False
    at_seeds = model.replace(load=Trap(1.0))
    return safe_stiffness(at_seeds) is not None or math.isfinite(_without_safe_trap(at_seeds))


def _traps(forms: ClosedForms) -> str:
    """Advice on which traps suit a flexible bundle."""
    model = forms.model
    if not (forms.safe_stiffness and forms.flexible_stiffness):
        if math.isinf(_without_safe_trap(model)) and _escapes_at_rest(model):
            return (
                "No trap is safe: at its rest length alone, the wall is so far from the seeds that filaments "
                "escape. Bring it nearer."
            )
        if math.isinf(_without_safe_trap(model)):
            return f"No trap holds these filaments for {SAFE_LIFETIME} τ^OT: they are too floppy."
        reason = "its filaments are too stiff" if can_escape(model) else "this force law caps sizes at z*"
        return f"There is no lifetime to go by, as {reason}. The regime follows the paper's threshold."
    soft = forms.safe_stiffness + (forms.safe_stiffness_error or 0)
    stiff = forms.flexible_stiffness
    lasting = f"it lasts {SAFE_LIFETIME} τ^OT or more"
    if model.arrangement != "staggered" or not soft < stiff:
        text = f"No trap keeps this bundle flexible without escaping. Above {{stiffness}} {lasting}."
    elif math.isinf(stiff):
        text = f"Any trap from {{stiffness}} up keeps it flexible, and {lasting} before a filament escapes."
    else:
        traps = "Traps from {stiffness} to {stiffness_high}"
        text = f"{traps} keep it flexible, and {lasting} before a filament escapes."
    return Note.of(model, text, both=True, stiffness=soft, stiffness_high=stiff)


def _caveats(model: Model, blended_tau: float | None) -> list[str]:
    """Where the closed forms mislead about a bundle that does not escape."""
    notes = []
    lowest = formulas.stall_length(model) - 2 - load_of(model).thermal_width
    if lowest * math.log(model.density) < _SHORT:
        notes.append("So short a bundle feels its seeds, and stalls away from L_s. `equilibrium` says where.")
    if (tau := tau_estimate(model).value) > _SLOW * (blended_tau or math.inf):
        text = "It is far slower than the blended τ^OT says: τ is about {time}."
        notes.append(Note.of(model, text, both=True, time=tau))
    return notes


def _under_constant_load(forms: ClosedForms) -> ClosedForms:
    if load_of(forms.model).force(0.0) >= formulas.stall_force(forms.model):
        regime = "stalled"
        note = "The load is at or above the stalling force, so the bundle does not advance."
    elif forms.model.rigid:
        regime = "rigid"
        note = f"The bundle grows at a steady speed. {reach.advice(forms.model, reach.SPEED)}"
    elif not can_escape(forms.model):
        regime = "capped"
        note = "Under a constant load the bundle grows without end. Past L_l its filaments are held at z*."
    else:
        regime = "escaping"
        note = "Under a constant load the bundle grows until, past L_l, its filaments escape."
    return replace(forms, regime=regime, notes=(note,))


def _in_trap(forms: ClosedForms) -> ClosedForms:
    model = forms.model
    length = formulas.stall_length(forms.model)
    load = load_of(model)
    if not length:
        note = (
            "The trap presses on the seeds with the stalling force or more, so the bundle does not advance."
        )
        return replace(forms, regime="stalled", notes=(note,))
    bends_over = load.curvature < (forms.safe_stiffness or _without_safe_trap(model))
    if not bends_over:
        regime = "flexible" if length > formulas.flexible_length(model) else "rigid"
        plateau = length
    elif can_escape(model):
        regime = "escaping"
        plateau = formulas.escaped_length(model)
    else:
        regime = "capped"
        plateau = formulas.capped_length(model)
    blended = formulas.blend(model, length) < 1 and model.load_split == 1
    tau = float(formulas.friction_blended(model, length)) / load.curvature if blended else None
    text = f"The bundle ends in the {regime} regime: {_REGIMES[regime]}. "
    text += "Expect a plateau near L = {length} and a force of {force}."
    notes: list[str] = [Note.of(model, text, both=True, length=plateau, force=load.force(plateau))]
    if load.rest:
        text = "An instrument records L − L₀, here {length}."
        notes.append(Note.of(model, text, both=True, length=plateau - load.rest))
    if regime == "capped":
        notes.append(
            "That plateau comes from the cap alone, and the bundle may first pause near L_s. For real "
            "filaments use --force-law full or elastica."
        )
    elif regime == "escaping":
        notes.append("That force comes from bending, so it does not measure the stalling force.")
        if length < formulas.escape_onset_length(model):
            notes.append(
                f"The bundle may first pause near L_s. {reach.advice(model, reach.LIFETIME)}".strip()
            )
    else:
        notes += _caveats(model, tau)
    return replace(
        forms,
        regime=regime,
        stall_length=length,
        escaped_length=None if model.rigid or regime == "capped" else formulas.escaped_length(model),
        plateau=plateau,
        plateau_force=load.force(plateau),
        tau=tau,
        notes=tuple(notes),
    )


def _without_load(model: Model) -> ClosedForms:
    stall = formulas.stall_force(model)
    force = np.linspace(0, _CURVE_END * stall, _CURVE_POINTS)
    forms = ClosedForms(
        model=model,
        regime="",
        stall_force=stall,
        friction_pls=formulas.friction_pls(model),
        friction_sr=formulas.friction_sr(model) if model.load_split == 1 else None,
        force=force,
        velocity_pls=formulas.velocity_pls(model, force),
        velocity_sr=formulas.velocity_sr(model, force) if model.load_split == 1 else None,
    )
    if model.rigid:
        return forms
    return replace(
        forms,
        flexible_length=formulas.flexible_length(model),
        escape_onset_length=formulas.escape_onset_length(model),
        threshold_stiffness=formulas.threshold_stiffness(model),
        flexible_stiffness=formulas.stiffness_for(model, formulas.flexible_length(model)),
        **with_errors(safe_stiffness=safe_stiffness(model)),
    )


def closed_forms(model: Model) -> ClosedForms:
    """The paper's closed forms, the regime that the bundle ends in, and which traps suit it.

        F_s = N_f ln ρ                          the stalling force
        Λ = (π/2) √[3ℓ_p / N_f (1 + ln ρ)]      bending matters beyond this length
        L_l = √(ℓ_p / ln ρ)                     filaments escape beyond this one

    Parameters
    ----------
    model
        Any bundle.

    Returns
    -------
    ClosedForms
        The formulas' values in reduced units, the `regime`, and advice in `notes`.

    Examples
    --------
    >>> forms = ab.closed_forms(ab.Model(32, 2.5, ab.Trap(0.4511)))
    >>> forms.regime, round(forms.stall_length), round(forms.escape_onset_length)
    ('flexible', 65, 77)
    """

    reach.require("theory", model)
    if model.density <= 1:
        note = "The closed forms need a density above 1. At this one the filaments stay near their seeds."
        return ClosedForms(model=model, regime="subcritical", notes=(note,))
    forms = (_in_trap if load_of(model).confines else _under_constant_load)(_without_load(model))
    notes = [*forms.notes] if model.rigid else [*forms.notes, _traps(forms)]
    if tips_in_step(model):
        notes.append("Λ, the SR curve and the blended τ^OT are derived for staggered seeds.")
    if model.load_split < 1:
        ways = reach.advice(model, reach.SPEED, reach.Alternative("friction", "for τ^OT"))
        notes.append(f"The SR curve and the blended τ^OT hold for θ = 1 only. {ways}")
    return replace(forms, notes=tuple(notes))
