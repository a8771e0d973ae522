"""The family of 14 traps, and the power and friction read from it."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps

import actinbundle as ab
from theory import formulas
from theory.results.datasets import model_of
from theory.results.display import with_error
from validation.relaxations import exponential, limits, unescaped
from validation.study import (
    PAPER,
    POINTS,
    TIME,
    Study,
    mean_with_error,
    table,
)

_STALL_LENGTHS = (140, 120, 100, 90, 80, 70, 65, 60, 55, 50, 45, 40, 33, 26.656)
"""The paper gives the ends of its range of 14 traps, κ_T = 0.2094 to 1.10, and two traps inside it."""


def family(study: Study) -> None:
    models = [
        PAPER.replace(load=ab.Trap(round(formulas.stall_force(PAPER) / length, 4)))
        for length in study.pick(_STALL_LENGTHS, (100, 70, 40))
    ]
    runs, shifts = zip(*(unescaped(study, model, 700, 992) for model in models), strict=True)
    figure, (axes,) = study.panels()
    for rank, (model, run) in enumerate(zip(models, runs, strict=True)):
        colour, length = colormaps["viridis"](rank / len(models)), run.length.values
        axes.errorbar(
            run.time,
            length.mean(axis=0),
            length.std(axis=0),
            errorevery=25,
            color=colour,
            label=f"{model.stiffness:g}",
        )
        if formulas.stall_length(model) < 72:
            axes.axhline(ab.equilibrium(model).mean_length, color=colour, linestyle="--", linewidth=0.7)
    axes.set(xlabel=TIME, ylabel="$\\langle L\\rangle/d$")
    axes.legend(title="$\\kappa_T$", fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    text = (
        "992 replicas a trap; bars are σ, and dashed lines the exact equilibrium. As in the paper, "
        "replicas with an escape are left out, and where most escape the curve ends early (here, when a "
        "tenth have). The paper lists four of its 14 traps; the rest are ours."
    )
    study.section("The family of traps", text, figure, "traps")
    study.claim(
        "Shift of ⟨L⟩ from leaving out escaped replicas, worst of our traps",
        "≤ 0.03",
        *max(shifts),
        "sampled",
        "the paper does not say where it ends each curve, so ours may run longer",
    )
    near = runs[[model.stiffness for model in models].index(0.4189)]
    study.claim(
        "Plateau at κ_T = 0.4189",
        "≈ 70",
        *map(float, mean_with_error(near.length.values[:, -1])),
        "sampled, t = 700",
    )
    _power(study, runs)
    _friction(study, [run for run in runs if model_of(run).stiffness > 0.45])


def _power(study: Study, runs: Any) -> None:
    figure, (axes,) = study.panels()
    force = limits(axes, PAPER, True)
    for rank, reduced in enumerate((0.8, 1.2, 1.6, 2.0, 2.4, 2.8)):
        length, points = reduced * formulas.flexible_length(PAPER), []
        for run in runs:
            mean = run.length.values.mean(axis=0)
            first, last = (int(np.argmax(mean > length + side)) for side in (-1, 1))
            if last > first:
                load = model_of(run).stiffness * length
                points.append(
                    (
                        load,
                        *mean_with_error(
                            load
                            * (run.length.values[:, last] - run.length.values[:, first])
                            / (2 * (last - first))
                        ),
                    )
                )
        if points:
            axes.errorbar(*np.transpose(points), color=f"C{rank}", label=f"$\\lambda = {reduced}$", **POINTS)
        axes.plot(
            force,
            force * formulas.velocity_blended(PAPER, force, length),
            "-.",
            color=f"C{rank}",
            linewidth=0.9,
        )
    study.section(
        "Power at fixed λ = L/Λ",
        "Slopes of the family of traps where it crosses each length. Dot-dashed lines are the blended "
        "ansatz.",
        figure,
        "power",
    )


def _friction(study: Study, runs: list[Any]) -> None:
    figure, (axes,) = study.panels()
    rows = []
    for run in runs:
        model = model_of(run)
        level, slow = (
            ab.equilibrium(model).mean_length,
            study.solve(ab.friction, model, precision=study.pick(0.005, 0.05)),
        )
        value, error = exponential(run, level, slow["tau"])
        rows.append(
            (
                level,
                slow["friction"],
                slow["friction_error"],
                model.stiffness * value[1],
                model.stiffness * error[1],
            )
        )
    length, direct, direct_error, fitted, fitted_error = np.transpose(rows)
    weight, every = formulas.blend(PAPER, length), np.linspace(0, formulas.escape_onset_length(PAPER), 100)
    axes.errorbar(weight, 1 / direct, direct_error / direct**2, label="variational upper bound", **POINTS)
    axes.errorbar(
        weight,
        1 / fitted,
        fitted_error / fitted**2,
        label="fit from $t = \\tau$",
        markerfacecolor="none",
        **(POINTS | {"fmt": "s"}),
    )
    axes.plot(formulas.blend(PAPER, every), 1 / formulas.friction_blended(PAPER, every), "k", label="blended")
    axes.plot([0, 1], [0, 1 / formulas.friction_pls(PAPER)], "k--", label="$b/\\gamma^{PLS}$")
    axes.set(xlabel="$b = (L_s/L_l)^2$", ylabel="$k_BT/(\\gamma\\,d^2 W_0)$")
    ratio = direct / formulas.friction_blended(PAPER, length)
    text = "The variational lower bound on the friction, over the blended one:\n\n" + table(
        ("L_s/L_l", *(f"{x:.2f}" for x in np.sqrt(weight))),
        [("ratio, at least", *map(with_error, ratio, ratio * direct_error / direct))],
    )
    text += (
        f"\n\nThe ansatz can be good to 10% at {(abs(ratio - 1) <= 0.1).sum()} of these {len(ratio)} "
        f"lengths. It comes closest at L_s/L_l = {math.sqrt(weight[abs(ratio - 1).argmin()]):.2f}."
    )
    study.section("Friction against (L_s/L_l)²", text, figure, "friction")
    scaled = direct * weight / formulas.friction_pls(PAPER)
    worst = int(np.argmax(np.where(weight > 0.3, abs(scaled - 1), -1)))
    study.claim(
        "γ b/γ^PLS for b > 0.3, farthest from 1",
        "≈ 1.00",
        scaled[worst],
        scaled[worst] * direct_error[worst] / direct[worst],
        "variational lower bound",
        "the ansatz overrates load sharing",
    )
