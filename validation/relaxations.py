"""The figures made from relaxations in a trap: ⟨L(t)⟩, V, power and friction."""

import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from scipy.optimize import curve_fit

import actinbundle as ab
from theory import formulas
from theory.result import model_of, with_error
from validation.study import (
    EPSILON,
    FORCE,
    LENGTH,
    PAPER,
    POINTS,
    POWER,
    TIME,
    VELOCITY,
    Study,
    mean_with_error,
    table,
)

_STALL_LENGTHS = (140, 120, 100, 90, 80, 70, 65, 60, 55, 50, 45, 40, 33, 26.656)
"""The paper gives the ends of its range of 14 traps, κ_T = 0.2094 to 1.10, and two traps inside it."""


def unescaped(study: Study, model: ab.Model, duration: float, replicas: int) -> tuple[Any, float]:
    """A relaxation, treated as in the paper, and the largest shift in ⟨L⟩ that leaving out escapes causes.

    Replicas with an escape are left out. If that would be most of them, the run ends at the earliest escapes.
    """
    pilot = study.solve(ab.escape, model, method="sampled", replicas=study.pick(50, 4), duration=duration)
    if pilot["survival"][-1] < 0.5:
        duration = pilot["time"][int(np.argmax(np.array(pilot["survival"]) < 0.9))]
    run = study.simulate(model, np.arange(0, duration + 1e-9, 2), replicas=study.pick(replicas, 16))
    kept = run.isel(replica=np.isnan(run.first_escape_time.values))
    return kept, float(abs(kept.length.mean("replica") - run.mean_length).max())


def _velocity(run: Any) -> np.ndarray:
    """⟨L⟩, V and its error, over intervals that lengthen as the wall slows."""
    picks = np.unique(np.geomspace(1, run.sizes["time"] - 1, 45).round().astype(int))
    found = ab.wall_velocity(run.isel(time=picks))
    return np.stack([found.mean_length, found.velocity, found.velocity_error])


def _limits(axes: Any, model: ab.Model, power: bool) -> np.ndarray:
    force = np.linspace(0, formulas.stall_force(model), 200)
    axes.plot(
        force, formulas.velocity_pls(model, force) * (force if power else 1), "k--", linewidth=1, label="PLS"
    )
    axes.plot(force, formulas.velocity_sr(model, force) * (force if power else 1), "k:", label="SR")
    axes.set(xlabel=FORCE, ylabel=POWER if power else VELOCITY)
    return force


def _exponential(
    run: Any, level: float, after: float, tau: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(A, τ) of L_s − A exp(−t/τ) from `after` on, and their bootstrap errors. A given `tau` is held."""
    late, random = run.sel(time=slice(after, None)), np.random.default_rng(0)
    time, length = late.time.values, late.length.values

    def one(mean: np.ndarray) -> np.ndarray:
        if tau:
            return np.array([(level - mean) @ np.exp(-time / tau) / np.exp(-2 * time / tau).sum(), tau])
        return curve_fit(
            lambda t, a, slow: level - a * np.exp(-t / slow), time, mean, (level, time[-1] / 4), maxfev=20_000
        )[0]

    again = [one(length[random.integers(len(length), size=len(length))].mean(axis=0)) for _ in range(40)]
    return one(length.mean(axis=0)), np.std(again, axis=0, ddof=1)


def rigid_against_flexible(study: Study) -> None:
    figure, (rise, speed) = study.panels(2)
    rows = []
    cases = (
        ("flexible", PAPER, 700, "C3", "128", "65.9"),
        ("rigid", PAPER.replace(persistence_length=math.inf), 3000, "C0", "653", "21.8"),
    )
    for name, model, duration, colour, paper_tau, paper_amplitude in cases:
        run = study.simulate(model, np.arange(0, duration + 1, 2), replicas=study.pick(1000, 25))
        run = run.isel(replica=np.isnan(run.first_escape_time.values))
        level, slow = (
            ab.equilibrium(model).mean_length,
            study.solve(ab.friction, model, precision=study.pick(0.003, 0.05)),
        )
        (amplitude, _), (spread, _) = _exponential(run, level, 2 * slow["tau"], slow["tau"])
        spread = math.hypot(spread, 2.5 * amplitude * slow["tau_error"] / slow["tau"])
        window = "the paper's fit starts before faster modes have died; see the fits by window below"
        study.claim(
            f"τ^OT, {name}", f"fit {paper_tau}", slow["tau"], slow["tau_error"], "variational", window
        )
        study.claim(
            f"Amplitude A, {name}",
            f"fit {paper_amplitude}",
            amplitude,
            spread,
            "fit from 2τ, τ held",
            "A follows the fitted τ",
        )
        fits = [_exponential(run, level, share * duration / 7) for share in (1, 2, 3)]
        sampled = study.solve(ab.friction, model, method="sampled", precision=study.pick(0.007, 0.1))
        cells = [
            f"{with_error(value[1], error[1])} (t ≥ {share * duration / 7:.0f})"
            for share, (value, error) in enumerate(fits, start=1)
        ]
        rows.append(
            (
                name,
                *cells,
                with_error(slow["tau"], slow["tau_error"]),
                with_error(sampled["tau"], sampled["tau_error"]),
            )
        )
        shown = run.sel(time=slice(0, 1500))
        rise.errorbar(
            shown.time,
            shown.mean_length,
            shown.length_std,
            errorevery=25,
            color=colour,
            capsize=2,
            label=f"{name}, ± σ",
        )
        rise.plot(
            shown.time,
            level - amplitude * np.exp(-shown.time / slow["tau"]),
            "--",
            color=colour,
            linewidth=1,
            label="slowest mode",
        )
        length, velocity, error = _velocity(run)
        speed.errorbar(model.stiffness * length, velocity, error, color=colour, label=name, **POINTS)
    rise.axhline(formulas.stall_length(PAPER), color="k", linewidth=0.7, label="$F_s/\\kappa_T$")
    rise.set(xlabel=TIME, ylabel="$\\langle L\\rangle/d$", ylim=(0, 70))
    _limits(speed, PAPER, False)
    speed.axvline(
        PAPER.stiffness * formulas.flexible_length(PAPER), color="0.6", linewidth=1, label="$L = \\Lambda$"
    )
    heading = (
        "τ^OT",
        "fit, early window",
        "fit, middle window",
        "fit, late window",
        "variational",
        "equilibrium correlations",
    )
    study.section(
        "Rigid against flexible",
        "N_f = 32, κ_T = 0.4511, 1,000 replicas. A fitted τ depends on its window.\n\n"
        + table(heading, rows),
        figure,
        "relaxation",
    )


def explicit_wall(study: Study) -> None:
    times = study.pick([10, 50, 100, 200, 300], [0.5, 1])
    slow = study.simulate(PAPER.replace(epsilon=EPSILON), times, replicas=study.pick(256, 16))
    fast = study.simulate(PAPER, times, replicas=study.pick(4000, 50))
    shift, error = (
        (slow.mean_length - fast.mean_length).values,
        np.hypot(slow.mean_length_error, fast.mean_length_error).values,
    )
    rows = [
        (label, *map(with_error, run.mean_length.values, run.mean_length_error.values))
        for label, run in (("fast wall", fast), ("ε = 0.0469", slow))
    ]
    text = (
        "The large ensembles here use the fast wall; the paper used ε = 0.0469. ⟨L⟩ of its main case, both "
        "ways:\n\n"
    )
    study.section(
        "What the fast wall changes",
        text + table(("t", *map(str, times)), [*rows, ("difference", *map(with_error, shift, error))]),
    )


def bundle_sizes(study: Study) -> None:
    figure, (axes,) = study.panels()
    second, powers = study.panels(2)
    for rank, (count, replicas) in enumerate(
        study.pick(((16, 256), (32, 992), (64, 128), (128, 128)), ((16, 16), (64, 16)))
    ):
        model = ab.Model(count, 2.5, ab.Trap(0.011453 * count))
        length, velocity, error = _velocity(unescaped(study, model, study.pick(700, 150), replicas)[0])
        every, lift, onset = np.linspace(5, 80, 200), 0.5 * rank, formulas.flexible_length(model)
        axes.errorbar(length, velocity + lift, error, color=f"C{rank}", label=f"$N_f = {count}$", **POINTS)
        axes.plot(
            every, formulas.velocity_sr(model, model.stiffness * every) + lift, color=f"C{rank}", linewidth=1
        )
        foot = float(formulas.velocity_sr(model, model.stiffness * onset)) + lift
        axes.annotate("", (onset, foot + 0.04), (onset, foot + 0.3), arrowprops={"arrowstyle": "->"})
        if count >= 64:
            panel, load = powers[count // 128], model.stiffness * length
            panel.errorbar(
                load, load * velocity, load * error, color="C3", label=f"$N_f = {count}$", **POINTS
            )
            force = _limits(panel, model, True)
            force = force[force < model.stiffness * formulas.escape_onset_length(model)]
            panel.plot(
                force,
                force * formulas.velocity_blended(model, force, force / model.stiffness),
                "C0",
                label="blended",
            )
    axes.set(xlabel=LENGTH, ylabel=VELOCITY + ", shifted by 0.5")
    study.section(
        "Velocity against length",
        "κ_T = 0.011453 N_f. Lines are the SR curve, and arrows mark Λ.",
        figure,
        "velocity_length",
    )
    study.section("Power of 64 and 128 filaments", "From the same runs.", second, "power_large")


def traps(study: Study) -> None:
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
        "Shift of ⟨L⟩ from leaving out escaped replicas, κ_T ≥ 0.4189",
        "≤ 0.03",
        max(s for m, s in zip(models, shifts, strict=True) if m.stiffness > 0.418),
        0,
        "sampled",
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
    force = _limits(axes, PAPER, True)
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
        value, error = _exponential(run, level, slow["tau"])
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
    axes.errorbar(weight, 1 / direct, direct_error / direct**2, label="variational", **POINTS)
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
    text = "The true friction over the blended one:\n\n" + table(
        ("L_s/L_l", *(f"{x:.2f}" for x in np.sqrt(weight))),
        [("ratio", *map(with_error, ratio, ratio * direct_error / direct))],
    )
    within = np.sqrt(weight[abs(ratio - 1) <= 0.1])
    text += f"\n\nIt is good to 10% at {len(within)} of these {len(ratio)} lengths" + (
        f", L_s/L_l = {within.min():.2f} to {within.max():.2f}." if len(within) else "."
    )
    study.section("Friction against (L_s/L_l)²", text, figure, "friction")
    scaled = direct * weight / formulas.friction_pls(PAPER)
    worst = int(np.argmax(np.where(weight > 0.3, abs(scaled - 1), -1)))
    study.claim(
        "γ b/γ^PLS for b > 0.3, farthest from 1",
        "≈ 1.00",
        scaled[worst],
        scaled[worst] * direct_error[worst] / direct[worst],
        "variational",
        "the ansatz overrates load sharing",
    )
