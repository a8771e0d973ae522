"""The derived formulas against the numeric ones that the solvers use, and against the paper as printed."""

import numpy as np
import sympy as sp

from theory import formulas
from theory.derivations import bending, kinetics, lengths, scales, split
from theory.derivations import symbols as s
from theory.filament import rates, weights
from theory.laws import full, weak
from theory.model.parameters import Model, Trap, load_of


def numeric_differences(model: Model) -> dict[str, float]:
    """The relative difference of each numeric formula from its derivation, for a flexible model in a trap."""
    size = 41
    gap = 30.0
    load = 0.4 * model.filaments
    values = {
        s.d: 1,
        s.kT: 1,
        s.W0: 1,
        s.D: 1,
        s.delta: 1,
        s.N: model.filaments,
        s.rho: model.density,
        s.n: 2,
    }
    values |= {
        s.persistence: model.persistence_length,
        s.kappa: load_of(model).curvature,
        s.contour: size - 1,
        s.L: gap,
    }
    # The fit's two constants are premises, so they are the paper's here and not the force law's own.
    values |= {
        s.a: 0.044,
        s.b: 0.28,
        s.F: load,
        s.rise: 0.7,
        kinetics.gamma_sr: formulas.friction_sr(model),
    }
    weight = bending.partial_weight(40)
    bent = model.replace(force_law="full")
    law = full.Law(model.persistence_length)
    alphas = {
        bending.alpha(bending.j + k, s.L): np.exp(weights.log_alpha(bent, size + k, size - 1.5))
        for k in (0, 1)
    }
    joint = weight.xreplace({s.eta: model.persistence_length / (10 * (size - 1))})
    step = 1e-5 * formulas.stall_force(model)
    near_stall = formulas.velocity_sr(model, formulas.stall_force(model) + np.array([-step, step]))
    pairs = {
        "stall_force": (lengths.stall_force(), formulas.stall_force(model)),
        "bending_length": (lengths.bending_length(), formulas.flexible_length(model, 2)),
        "flexible_length": (lengths.flexible_length(), formulas.flexible_length(model)),
        "escape_onset_length": (lengths.escape_onset_length(), formulas.escape_onset_length(model)),
        "escaped_length": (lengths.escaped_length(), formulas.escaped_length(bent)),
        "escaped_length_elastica": (
            lengths.escaped_length_elastica(),
            formulas.escaped_length(model.replace(force_law="elastica")),
        ),
        "threshold_stiffness": (lengths.threshold_stiffness(), formulas.threshold_stiffness(bent)),
        "velocity_pls": (kinetics.velocity_pls(), formulas.velocity_pls(model, load)),
        "friction_pls": (kinetics.friction_pls(), formulas.friction_pls(model)),
        "friction_sr": (kinetics.friction_sr(), formulas.friction_sr(model)),
        "velocity_sr": (kinetics.friction_sr(), 2 * step / (near_stall[0] - near_stall[1])),
        "velocity_blended": (kinetics.velocity_blended(), formulas.velocity_blended(model, load, gap)),
        "friction_blended": (kinetics.friction_blended(), formulas.friction_blended(model, gap)),
        "growth_rate": (kinetics.growth_rate().subs(alphas), rates.growth_rate(bent, size, size - 1.5)),
        "hop_factor": (kinetics.hop_rate(), rates.hop_factor(0.7)),
        "downhill_hop_factor": (kinetics.hop_rate().subs(s.rise, -3), rates.hop_factor(-3.0)),
        "buckling_force": (bending.buckling_force(), law.buckling_force(size - 1)),
        "strong_force": (bending.strong_force(), weights.mean_force(bent, size, gap)),
        "strong_weight": (sp.log(joint) - bending.strong_bending_work(), weights.log_alpha(bent, size, gap)),
        "far_weight": (
            sp.log(joint) - bending.strong_bending_work(),
            (law.far_coefficients(np.array([size - 1.0])) * law.far_basis(np.array([gap]))).sum(),
        ),
    }
    values[split.theta] = 0.3
    shared = model.replace(load_split=0.3)
    pairs["velocity_pls_split"] = (split.velocity_pls_split(), formulas.velocity_pls(shared, load))
    pairs["friction_pls_split"] = (split.friction_pls_split(), formulas.friction_pls(shared))
    pairs["stall_force_split"] = (split.stall_force_split(), formulas.stall_force(shared))
    for rest in (20.0, -15.0, -400.0):
        held = bent.replace(load=Trap(load_of(model).curvature, rest))
        for name, exact, formula in (
            ("escaped_length", lengths.escaped_length_rest(), formulas.escaped_length),
            ("threshold_stiffness", lengths.threshold_stiffness_rest(), formulas.threshold_stiffness),
        ):
            pairs[f"{name}_rest({rest})"] = (exact.xreplace({s.rest: sp.Float(rest, 30)}), formula(held))
    held = model.replace(load=Trap(load_of(model).curvature, 20))
    pairs["stall_length_rest"] = (lengths.stall_length_rest().subs(s.rest, 20), formulas.stall_length(held))
    for eta in (0.03, 0.24, 0.26, 3.0):  # both series, on each side of the switch
        pairs[f"log_survival({eta})"] = (sp.log(weight).xreplace({s.eta: eta}), weak.log_survival(eta))
        pairs[f"reduced_force({eta})"] = (
            -4 / sp.pi**2 * sp.log(weight).diff(s.eta).xreplace({s.eta: eta}),
            weak.reduced_force(eta),
        )
    numbers = {symbol: sp.Float(value, 30) for symbol, value in values.items()}
    return {
        name: abs(complex(exact.xreplace(numbers).evalf(30)) / float(number) - 1)
        for name, (exact, number) in pairs.items()
    }


def misprints() -> dict[str, tuple[bool, bool]]:
    """For each misprint: whether the printed form follows from the premises, and whether the corrected one
    does.
    """
    alpha = bending.alpha(bending.j, s.L)
    force = s.kT * alpha.diff(s.L) / alpha

    # Any V(F, κ_T) that depends on both will tell the two readings of the change of variables apart.
    trial = sp.Lambda((s.F, s.kappa), sp.exp(-s.F) * s.kappa**2)
    at_length = (
        kinetics.change_of_variables().replace(kinetics.V_of_trap, trial).doit().subs(s.kappa, s.F / s.L)
    )
    at_trap, by_trap = (trial(s.F, s.kappa).diff(x).subs(s.kappa, s.F / s.L) for x in (s.F, s.kappa))

    def same(first: sp.Expr, second: sp.Expr) -> bool:
        return bool(sp.simplify(first - second) == 0)

    actin = {s.xi: 1.9e-8, s.d: 2.7e-9, s.kT: 4.14e-21, s.W0: 1.4}
    ratio = float((scales.diffusion_time() * s.W0).subs(actin))
    # Size z(L) = int(L/d) + 1 has a contour of int(L/d) d, so it cannot reach the wall; z + 1 can.
    reaches = [bool(sp.floor(gap) + extra > gap) for gap in [sp.Rational(61, 2)] for extra in (0, 1)]
    return {
        "sign of the force as a derivative of α": (
            same(bending.filament_force(), -force),
            same(bending.filament_force(), force),
        ),
        "derivatives swapped in the change of variables": (
            same(at_trap, at_length + by_trap / s.L),
            same(trial(s.F, s.F / s.L).diff(s.F), at_length) and same(at_length, at_trap + by_trap / s.L),
        ),
        "ε written as τ_chem/τ_D, with the value 4.7e-5": (
            abs(1 / ratio / 4.7e-5 - 1) < 0.01,
            abs(ratio / 4.7e-5 - 1) < 0.01,
        ),
        "ℓ_p = 5730 d for 14.5 µm": (round(14500 / 2.7) == 5730, round(14500 / 2.7) == 5370),
        "α = 1 only below z(L)": (reaches[0], not reaches[0] and reaches[1]),
    }
