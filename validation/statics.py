"""The figures and claims that need no dynamics."""

import math

import numpy as np
import sympy as sp
from scipy.optimize import brentq

import actinbundle as ab
from theory import formulas
from theory.derivations import scales
from theory.derivations import symbols as s
from theory.filament import rates, weights
from theory.laws import weak
from validation import audit
from validation.study import LENGTH, PAPER, Study, table


def force_law(study: Study) -> None:
    figure, (whole, onset) = study.panels(2)
    compression, eta = np.geomspace(1e-5, 0.7, 500), np.linspace(1e-3, 0.6, 200)
    for contour, marker in ((30, "o"), (60, "s"), (120, "^")):
        buckling = weak.Law(PAPER.persistence_length).buckling_force(contour)
        whole.semilogx(
            compression,
            weights.mean_force(PAPER, contour + 1, contour * (1 - compression)) / buckling,
            label=f"$L_c = {contour}\\,d$",
        )
        some = eta[contour // 30 * 3 :: 14]
        onset.plot(
            some,
            weights.mean_force(PAPER, contour + 1, contour - some * contour**2 / PAPER.persistence_length)
            / buckling,
            marker,
            markersize=4,
            label=f"$L_c = {contour}\\,d$",
        )
    onset.plot(eta, weak.reduced_force(eta), "k", linewidth=1, label="weak bending")
    whole.set(xlabel="$\\tilde\\gamma = (L_c - L)/L_c$", ylabel="$f/f_b$")
    onset.set(xlabel="$\\eta = \\tilde\\gamma\\,\\ell_p/L_c$", ylabel="$f/f_b$")
    text = (
        "The law that the paper prints, with its jump at γ̃ = 0.1. The Monte Carlo points behind its fit "
        "come from an earlier paper and are not recomputed."
    )
    study.section("The force law", text, figure, "force_law")
    study.claim("f/f_b at η = 0.25", "≈ 1.00", float(weak.reduced_force(0.25)), 0, "series")
    study.claim(
        "Compression at η = 0.25, L_c = 50",
        "≈ 0.1",
        0.25 * 50**2 / PAPER.persistence_length,
        0,
        "closed form",
    )
    study.claim(
        "Size at which that compression is d",
        "≈ 150",
        1 + math.sqrt(4 * PAPER.persistence_length),
        0,
        "closed form",
    )


def free_energy(study: Study) -> None:
    figure, panels = study.panels(2)
    for axes, size in zip(panels, (30, 60), strict=True):
        length = np.linspace(size - 2.5, size + 1, 700)
        level = weights.free_energy(PAPER, size, size + 1.0)
        for j, colour in ((size, "C3"), (size + 1, "C0")):
            axes.plot(length, weights.free_energy(PAPER, j, length) - level, colour, label=f"$j = {j}$")
        axes.plot(
            length,
            weights.free_energy(PAPER, size, length) - level + 2.5,
            "C2:",
            label=f"$j = {size}$, plus 2.5",
        )
        axes.set(xlabel=LENGTH, ylabel="$w_j/k_BT$, from the free level", ylim=(-2, 12))
    study.section(
        "Free-energy profiles",
        "Growth is significant where the blue curve lies below the dotted one.",
        figure,
        "free_energy",
    )
    edge = brentq(lambda gap: float(rates.growth_rate(PAPER, 30, gap)) - math.exp(-2.5), 29.01, 29.99)
    study.claim("L below which 30 → 31 is rare", "29.75", edge, 0, "force law")
    study.claim(
        "Rate of 60 → 61 under compression",
        "≤ 0.1",
        float(rates.growth_rate(PAPER, 60, 58.5)),
        0,
        "force law",
    )


def regimes(study: Study) -> None:
    figure, (axes,) = study.panels()
    persistence = np.geomspace(100, 1e5, 60)
    models = [PAPER.replace(persistence_length=value) for value in persistence]
    flexible, onset = (
        [length(model) for model in models]
        for length in (formulas.flexible_length, formulas.escape_onset_length)
    )
    for low, high, name, height in (
        (1, flexible, "rigid", 5),
        (flexible, onset, "flexible", 24),
        (onset, 1000, "escaping", 150),
    ):
        axes.fill_between(persistence, low, high, alpha=0.2)
        axes.text(1200, height, name, fontsize=13)
    axes.loglog(persistence, flexible, label="$\\Lambda$")
    axes.loglog(persistence, onset, label="$L_l$")
    axes.axvline(PAPER.persistence_length, color="k", linestyle="--", label="actin")
    axes.set(xlabel="$\\ell_p/d$", ylabel=LENGTH, xlim=(100, 1e5), ylim=(2, 500))
    study.section("The three regimes", "N_f = 32, ρ = 2.5.", figure, "regimes")


def closed_forms(study: Study) -> None:
    forms, how = ab.closed_forms(PAPER), "closed form"
    study.claim("L_s, rigid", "65", forms.stall_length, 0, how)
    study.claim("Λ", "≈ 25", forms.flexible_length, 0, how)
    study.claim("Load at L = Λ", "≈ 12.5", PAPER.stiffness * formulas.flexible_length(PAPER), 0, how)
    study.claim(
        "Load at L = Λ, over F_s",
        "≈ 0.35",
        formulas.flexible_length(PAPER) / formulas.stall_length(PAPER),
        0,
        how,
        "the paper's own 12.5/29.3 is 0.43",
        slip=True,
    )
    study.claim("L_l", "76.6", forms.escape_onset_length, 0, how)
    study.claim("L_l/Λ", "≈ 3", formulas.escape_onset_length(PAPER) / formulas.flexible_length(PAPER), 0, how)
    study.claim("L_s at κ_T = 0.011453 N_f", "≈ 80", math.log(2.5) / 0.011453, 0, how)
    study.claim("κ_T at which L_s = 65", "≈ 0.42", formulas.stall_force(PAPER) / 65, 0, how)
    study.claim("γ^PLS", "32", forms.friction_pls, 0, how)
    study.claim("γ^SR", "281.6", forms.friction_sr, 0, how)
    study.claim(
        "Threshold stiffness, one filament",
        "0.01337",
        formulas.threshold_stiffness(PAPER.replace(filaments=1)),
        0,
        how,
        "the paper's own 0.4284/32 is 0.01339",
        slip=True,
    )
    study.claim("Threshold stiffness, N_f = 32", "0.4284", forms.threshold_stiffness, 0, how)
    for density, stiffness, values in (
        (1.92, 0.002811, ("230", "0.064", "91", "0.92")),
        (1.69, 0.01076, ("147", "0.046", "101", "0.69")),
    ):
        model = ab.Model(8, density, ab.Trap(stiffness))
        ours = (
            formulas.escaped_length(model),
            formulas.threshold_stiffness(model),
            formulas.escape_onset_length(model),
            float(formulas.velocity_pls(model, 0)),
        )
        for name, paper, value in zip(
            ("L_esc", "Threshold stiffness", "L_l", "Free velocity"), values, ours, strict=True
        ):
            study.claim(f"{name}, N_f = 8, ρ = {density}", paper, value, 0, how)
    single = ab.Model(1, 1.69, ab.Trap(0.01076))
    study.claim(
        "τ^OT of one filament at κ_T = 0.01076, in s",
        "66",
        formulas.friction_pls(single) / single.stiffness * single.units.scale("time"),
        0,
        how,
    )

    flexible, rigid = (
        ab.equilibrium(PAPER.replace(force_law="weak")),
        ab.equilibrium(PAPER.replace(persistence_length=math.inf)),
    )
    # The stated errors cover where the well is cut, which the paper fixes;
    # so these are judged by its digits alone.
    study.claim("⟨L⟩, flexible", "66.1877", flexible.mean_length, 0, "exact sum, weak law to z*")
    study.claim("σ, flexible", "1.5178", flexible.length_std, 0, "exact sum, weak law to z*")
    study.claim("σ, rigid", "1.489", rigid.length_std, 0, "exact sum")
    study.claim(
        "Rise of the stalling force by bending, in % (1 to 2)",
        "≤ 2",
        100 * (flexible.stall_force / rigid.stall_force - 1),
        0,
        "exact sum",
    )


def time_scales(study: Study) -> None:
    values = {
        s.xi: 1.9e-8,
        s.d: 2.7e-9,
        s.kT: 4.14e-21,
        s.W0: 1.4,
        s.kappa: 8e-6,
        scales.mass: 4.2e-15,
        s.persistence: 14.5e-6,
    }

    def bending(size: int) -> float:
        drag = 4 * math.pi * 1e-3 / (math.log((size - 1) / 2) + 2 * math.log(2) - 0.5)
        return float(scales.bending_time().subs(values | {s.contour: (size - 1) * 2.7e-9, scales.drag: drag}))

    how = "derived"
    study.claim("τ_inertia, in s", "2e-7", float(scales.inertia_time().subs(values)), 0, how)
    study.claim(
        "τ_free, in ms",
        "2.5",
        1e3 * float(scales.free_time().subs(values)),
        0,
        how,
        "the paper's ξ and κ_T give 2.4",
        slip=True,
    )
    study.claim("τ_chem, in s", "≈ 0.7", PAPER.units.scale("time"), 0, how)
    study.claim("ε of the experiment", "4.7e-5", float(scales.epsilon().subs(values)), 0, how)
    study.claim("Prefactor of τ_intra, in s", "1.83e-12", bending(3) / 16 * (2 * math.log(2) - 0.5), 0, how)
    study.claim("τ_intra at j = 51, in s", "3e-6", bending(51), 0, how)
    study.claim("τ_intra at j = 101, in s", "4e-5", bending(101), 0, how)
    study.claim("τ_intra/τ_chem at j = 100", "≈ 5e-5", 1.4 * bending(100), 0, how)


def derivations(study: Study) -> None:
    worst = max(audit.numeric_differences(PAPER).values())
    rows = [
        (name, *("yes" if holds else "no" for holds in verdicts))
        for name, verdicts in audit.misprints().items()
    ]
    text = (
        f"The numeric formulas differ from sympy's derivations by {worst:.0e} at most. `actinbundle derive` "
        "lists them.\n\n"
        + table(("Misprint", "Holds as printed", "Holds corrected"), rows)
        + "\n\nThe paper's length ratio, written with 4/3π², is read as $L_l/\\Lambda = "
        f"{sp.latex(ab.derive('length_ratio').expression)}$."
    )
    study.section("Derivations and misprints", text)
