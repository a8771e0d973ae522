"""The figures made from relaxations in a trap: ⟨L(t)⟩, velocity and power."""

import math
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

import actinbundle as ab
from theory import formulas
from theory.results.display import with_error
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
    table,
)


def unescaped(
    study: Study, model: ab.Model, duration: float, replicas: int
) -> tuple[Any, tuple[float, float]]:
    """A relaxation, and the largest shift in ⟨L⟩ (with its error) that leaving out escapes causes.

    As in the paper, replicas with an escape are left out. If that would be most, the run ends early.
    """
    pilot = study.solve(ab.escape, model, method="sampled", replicas=study.pick(50, 4), duration=duration)
    if pilot["survival"][-1] < 0.5:
        duration = pilot["time"][int(np.argmax(np.array(pilot["survival"]) < 0.9))]
    run = study.simulate(model, np.arange(0, duration + 1e-9, 2), replicas=study.pick(replicas, 16))
    kept = run.isel(replica=np.isnan(run.first_escape_time.values))
    shift, share = (
        abs(kept.length.mean("replica") - run.mean_length).values,
        1 - len(kept.length) / len(run.length),
    )
    return kept, (float(shift.max()), float(run.mean_length_error[shift.argmax()]) * math.sqrt(share))


def _velocity(run: Any) -> np.ndarray:
    """⟨L⟩, V and its error, over intervals that lengthen as the wall slows."""
    picks = np.unique(np.geomspace(1, run.sizes["time"] - 1, 45).round().astype(int))
    found = ab.wall_velocity(run.isel(time=picks))
    return np.stack([found.mean_length, found.velocity, found.velocity_error])


def limits(axes: Any, model: ab.Model, power: bool) -> np.ndarray:
    force = np.linspace(0, formulas.stall_force(model), 200)
    axes.plot(
        force, formulas.velocity_pls(model, force) * (force if power else 1), "k--", linewidth=1, label="PLS"
    )
    axes.plot(force, formulas.velocity_sr(model, force) * (force if power else 1), "k:", label="SR")
    axes.set(xlabel=FORCE, ylabel=POWER if power else VELOCITY)
    return force


def exponential(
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
        (amplitude, _), (spread, _) = exponential(run, level, 2 * slow["tau"], slow["tau"])
        spread = math.hypot(spread, 2.5 * amplitude * slow["tau_error"] / slow["tau"])
        window = "a fitted τ and A depend on the window, and an early one gives values near the paper's"
        timed = study.pick(model, model.replace(filaments=4, load=ab.Trap(0.09)))
        sampled = study.solve(ab.friction, timed, method="sampled", precision=study.pick(0.007, 0.1))
        study.claim(
            f"τ^OT, {name}",
            f"fit {paper_tau}",
            sampled["tau"],
            sampled["tau_error"],
            "equilibrium correlations",
            window,
        )
        study.claim(
            f"Amplitude A, {name}",
            f"fit {paper_amplitude}",
            amplitude,
            spread,
            "fit from 2τ, τ held",
            window,
        )
        fits = [exponential(run, level, share * duration / 7) for share in (1, 2, 3)]
        cells = [
            f"{with_error(value[1], error[1])} (t ≥ {share * duration / 7:.0f}; "
            f"A = {with_error(value[0], error[0])})"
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
    limits(speed, PAPER, False)
    speed.axvline(
        PAPER.stiffness * formulas.flexible_length(PAPER), color="0.6", linewidth=1, label="$L = \\Lambda$"
    )
    heading = (
        "τ^OT",
        "fit, early window",
        "fit, middle window",
        "fit, late window",
        "variational lower bound",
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
            force = limits(panel, model, True)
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
