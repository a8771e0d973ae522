"""Two doubts about the experiment of Footer et al.: the trap's rest length, and the release at the tip."""

import math
from typing import Any

import numpy as np

import actinbundle as ab
from theory import formulas
from theory.kinetics import kinetics_of
from theory.results.display import with_error
from validation.beyond import FOOTER, MEASURED_FORCE, MEASURED_SECONDS, actin
from validation.study import FORCE, POINTS, Study, table

_RESTS = (0, 100, 200, 300, 400, 500, 560, 600, 700)
"""In nm."""
_DURATION = 2500
_LATE = 0.8
"""The plateau is the mean from this share of the run on."""
_BEGUN = 0.1
"""The rise is timed from when the mean has covered this share of the way to the plateau."""
_RESAMPLINGS = 100
_TIP_RELEASES = (0.1, 0.3, 1.0, 3.0, 5.5, 20.0)
"""In 1/s."""
_LATER_RATES = {"release_rate": "0.0077 /s", "tip_release_rate": "5.5 /s", "adp_off_rate": "6.6 /s"}


def _course(model: ab.Model, duration: float, replicas: int, seed: int) -> dict[str, Any]:
    """The mean force in time; and its plateau, its rise time in s and its overshoot in percent."""
    run = ab.simulate(model, np.linspace(0, duration, 501), replicas=replicas, seed=seed)
    seconds = run.time.values * model.units.scale("time")
    forces = model.stiffness * (run.length.values - model.rest_length)

    def measure(force: np.ndarray) -> tuple[float, float, float]:
        mean = force.mean(axis=0)
        level = mean[seconds >= _LATE * seconds[-1]].mean()
        risen = np.interp((1 - 1 / math.e) * level, np.maximum.accumulate(mean), seconds)
        # Noise may cross the lower mark while the wall still waits, so that is sought backwards.
        before = seconds <= risen
        lowest_since = np.minimum.accumulate(mean[before][::-1])[::-1]
        begun = np.interp(_BEGUN * level, lowest_since, seconds[before])
        return level, risen - begun, 100 * (mean.max() / level - 1)

    random = np.random.default_rng(seed)
    errors = np.std([measure(random.choice(forces, replicas)) for _ in range(_RESAMPLINGS)], axis=0)
    return {"seconds": seconds, "force": forces.mean(axis=0), "value": measure(forces), "error": errors}


def rest_length(study: Study) -> None:
    figure, (courses, plateaus, shapes) = study.panels(3)
    rests = study.pick(_RESTS, (0, 20))
    models = [FOOTER["b"].replace(load=ab.Trap(FOOTER["b"].stiffness, f"{rest} nm")) for rest in rests]
    options = {"duration": study.pick(_DURATION, 20), "replicas": study.pick(100, 4)}
    found = [study.solve(_course, model, **options) for model in models]
    for rest, own in list(zip(rests, found, strict=True))[::2]:
        courses.plot(own["seconds"], own["force"], label=f"$L_0$ = {rest} nm")
    values, errors = (np.array([own[key] for own in found]).T for key in ("value", "error"))
    force, rise, overshoot = values
    balance = [model.stiffness * (formulas.escaped_length(model) - model.rest_length) for model in models]
    plateaus.errorbar(rests, force, errors[0], label="sampled", **POINTS)
    plateaus.plot(rests, balance, label="at $L_{esc}$")
    for axes in (courses, plateaus):
        axes.axhline(MEASURED_FORCE, color="k", linestyle=":", label="measured")
    shapes.errorbar(rests, rise, errors[1], label="rise time, s", **POINTS)
    shapes.errorbar(rests, overshoot, errors[2], label="overshoot, %", **POINTS)
    shapes.axhline(MEASURED_SECONDS, color="k", linestyle=":", label="measured time, s")
    courses.set(xlabel="t / s", ylabel=FORCE)
    courses.legend(fontsize=9, loc="upper right", ncols=2)
    plateaus.set(xlabel="$L_0$ / nm", ylabel=FORCE, ylim=(0, None))
    shapes.set(xlabel="$L_0$ / nm", ylim=(0, None))
    matching = np.interp(MEASURED_FORCE, force[::-1], rests[::-1])
    rows = [
        (rest, *map(with_error, value, error))
        for rest, value, error in zip(rests, values.T, errors.T, strict=True)
    ]
    text = (
        f"**It could give their force, at L₀ ≈ {round(matching, -1):.0f} nm, but only after an overshoot of "
        f"{np.interp(matching, rests, overshoot):.0f}%.** The rise then takes "
        f"{np.interp(matching, rests, rise):.0f} s, where the paper reads {MEASURED_SECONDS:g} s from the "
        "experiment. The filaments are longer than L_l when they reach the wall, so the force at the end is "
        "one of bending. A record that rises to its plateau without a peak speaks against this.\n\n"
        "These are the eight filaments of the second experiment, with the paper's rates and force law. "
        "Nothing was tuned. The plateau is the mean from 24 to 30 minutes. It lies below the force at "
        "L_esc, which is that of endless filaments. "
        "The rise time runs from 10% to 63% of the plateau, and the overshoot is the peak "
        "of the mean force over its plateau.\n\n"
        + table(("L₀, nm", "Force at the plateau", "Rise time, s", "Overshoot, %"), rows)
    )
    study.section("Could a rest length explain their result?", text, figure, "beyond_rest")


def tip_release(study: Study) -> None:
    figure, (axes,) = study.panels(1)
    straight = FOOTER["b"].replace(load=ab.ConstantForce(0), persistence_length=math.inf)
    plain = formulas.stall_force(straight)
    second = 1 / straight.units.scale("time")

    def stall(rates: ab.Hydrolysis) -> tuple[float, float]:
        found = study.solve(ab.velocity, straight.replace(hydrolysis=rates), precision=study.pick(2e-3, 0.02))
        return found["stall_force"] or math.nan, found["stall_force_error"] or math.nan

    def alone(rates: ab.Hydrolysis) -> float:
        return kinetics_of(straight.replace(hydrolysis=rates)).summed_stall()

    releases = study.pick(_TIP_RELEASES, (1.0,))
    eight = np.array([stall(actin(tip_release_rate=f"{rate} /s")) for rate in releases]).T
    axes.errorbar(releases, *eight, label="eight filaments", **POINTS)
    curve = np.geomspace(_TIP_RELEASES[0], _TIP_RELEASES[-1], study.pick(40, 2))
    axes.semilogx(
        curve, [alone(actin(tip_release_rate=rate / second)) for rate in curve], label="8 × one filament"
    )
    rows = []
    lower = []
    for name, rates in {
        "Jégou et al. 2011": actin(),
        "Oosterheert et al. 2023": actin(**_LATER_RATES),
    }.items():
        ageing = straight.replace(hydrolysis=rates).ageing
        force, error = stall(rates)
        lower.append(100 * (1 - force / plain))
        axes.errorbar(ageing.tip_release * second, force, error, fmt="s", label=name)
        per_second = (
            f"{rate * second:.2g}" for rate in (ageing.release, ageing.tip_release, ageing.off_rates[-1])
        )
        rows.append(
            (
                name,
                *per_second,
                f"{alone(rates) / straight.filaments:.4f}",
                with_error(force, error),
                f"{lower[-1]:.0f}%",
            )
        )
    axes.axhline(plain, color="0.5", linestyle="--", label="no hydrolysis")
    axes.axhline(MEASURED_FORCE, color="k", linestyle=":", label="Footer et al.")
    axes.set(xlabel="release of phosphate at the tip, 1/s", ylabel=FORCE, ylim=(0, None))
    heading = (
        "Rates",
        "Release inside, 1/s",
        "At the tip, 1/s",
        "ADP off rate, 1/s",
        "One stalls at",
        "Eight stall at",
        "Lower by",
    )
    text = (
        f"**By {lower[0]:.0f}% or by {lower[1]:.0f}%, depending on which measurement of phosphate release is "
        "taken.** An ADP-Pi tip hardly comes off, so the force depends on how soon its phosphate goes. "
        f"The filaments are rigid, at ρ = 1.69, where eight without hydrolysis stall at {plain:.2f}. The "
        "dots vary the release at the tip alone.\n\n"
        + table(heading, rows)
        + "\n\nThe first row is `--hydrolysis actin`, and [The model](model.md#hydrolysis) lists its "
        "sources. The second follows from the constants in the analysis code of Oosterheert et al. "
        "(`calc_kinetic-constants.py` in github.com/iamankitroy/Actin-Pi-Release), with the other two rates "
        f"unchanged. Even that force is {force / MEASURED_FORCE:.1f} times what Footer et al. measured."
    )
    study.section("How much does hydrolysis lower the force?", text, figure, "beyond_release")
