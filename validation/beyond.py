"""The paper's two open questions: an off rate that feels the load, and hydrolysis."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

import actinbundle as ab
from theory.core.types import Estimate
from theory.kinetics import kinetics_of
from theory.model.hydrolysis import PRESETS
from theory.results.display import with_error
from validation.study import FORCE, PAPER, POINTS, POWER, Study, mean_with_error, ratio_of, table

KINETICS: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "θ = 0.5": {"load_split": 0.5},
    "θ = 0": {"load_split": 0.0},
    "hydrolysis of actin": {"hydrolysis": "actin"},
}
_PLAIN = dict(list(KINETICS.items())[:1])
FOOTER = {"a": ab.Model(8, 1.92, ab.Trap(0.002811)), "b": ab.Model(8, 1.69, ab.Trap(0.01076))}
MEASURED_FORCE = math.log(1.69)
MEASURED_SECONDS = 55.0
"""In the second experiment: the force of one filament, and the time that the paper reads from it."""
_NEAR = 1.3
_FROZEN = 50.0


def actin(**changes: Any) -> ab.Hydrolysis:
    return dataclasses.replace(PRESETS["actin"] or ab.Hydrolysis(), **changes)


def _peak(found: dict[str, Any]) -> Estimate:
    best = int(np.argmax(found["power"]))
    return Estimate(found["power"][best], found["power_error"][best])


def power(study: Study) -> None:
    figure, (axes,) = study.panels(1)
    rows, gains = [], []
    for rank, (name, change) in enumerate(study.pick(KINETICS, _PLAIN).items()):
        model = PAPER.replace(filaments=study.pick(32, 5), **change)
        forces = kinetics_of(model).summed_stall() * np.array(
            study.pick([0.12, 0.2, 0.28, 0.36, 0.45, 0.55, 0.65, 0.8], [0.5])
        )
        options = {"forces": forces.tolist(), "stall": False, "precision": study.pick(2e-3, 0.05)}
        rigid = study.solve(ab.velocity, model.replace(persistence_length=math.inf), **options)
        flexible = study.solve(ab.velocity, model, length=_FROZEN, **options)
        for found, line, label in ((flexible, "-", name), (rigid, "--", None)):
            axes.errorbar(
                forces,
                found["power"],
                found["power_error"],
                linestyle=line,
                color=f"C{rank}",
                label=label,
                **POINTS,
            )
        low, high = _peak(rigid), _peak(flexible)
        gain = ratio_of(high, low)
        gains.append(gain.value)
        rows.append((name, with_error(*low), with_error(*high), with_error(*gain)))
    axes.set(xlabel=FORCE, ylabel=POWER, ylim=(0, None), title="flexible (solid) and rigid (dashed)")
    verdict = "Yes, in every case" if min(gains) > 1 else "Not in every case"
    text = (
        f"**{verdict}**: bending changes the highest power by a factor of {min(gains):.2f} to "
        f"{max(gains):.2f}. The bundle has 32 staggered filaments at ρ = 2.5; the flexible one has its "
        f"force law frozen at L = {_FROZEN:g}. The highest power is that of the best of the loads shown.\n\n"
        + table(("Rates", "Highest power, rigid", "Flexible", "Ratio"), rows)
    )
    study.section("Does flexibility still raise the power?", text, figure, "beyond_power")


def stalling(study: Study) -> None:
    sets = {
        "actin": actin(),
        "actin, with no faster release at the tip": actin(tip_release_rate=actin().release_rate),
        "actin, with release at once": actin(release_rate=1e6, tip_release_rate=1e6),
    }
    counts, rows, excesses = study.pick((2, 4, 8), (2,)), [], []
    for name, rates in study.pick(sets, {"actin": "actin"}).items():
        one = ab.Model(1, 1.69, ab.ConstantForce(0), persistence_length=math.inf, hydrolysis=rates)
        single, cells = ab.velocity(one).stall_force or math.nan, []
        for count in counts:
            found = study.solve(ab.velocity, one.replace(filaments=count), precision=study.pick(8e-4, 0.02))
            force, error = (found[key] or math.nan for key in ("stall_force", "stall_force_error"))
            excesses.append(Estimate(100 * (force / count / single - 1), 100 * error / count / single))
            cells.append(with_error(*excesses[-1]))
        rows.append((name, f"{single:.4f}", *cells))
    verdict = "they exceed" if all(value > 3 * error for value, error in excesses) else "not all exceed"
    text = (
        "**With a load split they add exactly**; `actinbundle derive stall_force_split` proves it. "
        f"**With hydrolysis {verdict} the sum**, here by {min(excesses).value:.0f} to "
        f"{max(excesses).value:.0f}%. Das, Das and Padinhateeri (arXiv:1309.5778) predict such an excess. "
        "The table gives it in percent, for rigid staggered filaments at ρ = 1.69, where one filament "
        f"without hydrolysis stalls at {math.log(1.69):.4f}.\n\n"
        + table(("Rates", "One filament, exact", *(f"Excess of {count}" for count in counts)), rows)
    )
    study.section("Do stalling forces still add?", text)


def experiments(study: Study) -> None:
    figure, panels = study.panels(2)
    rows, second, end = [], [], study.pick(1200, 20)
    cases = KINETICS | {"hydrolysis of actin, θ = 0": {"hydrolysis": "actin", "load_split": 0.0}}
    for axes, (label, model) in zip(panels, FOOTER.items(), strict=True):
        for name, change in study.pick(cases, _PLAIN).items():
            replicas = study.pick(8 if "load_split" in change else 64, 2)
            run = study.simulate(
                model.replace(grid=16, **change), np.arange(0, end + 1, 10), replicas=replicas
            )
            seconds, force = run.time * model.units.scale("time"), model.stiffness * run.length.values
            axes.plot(seconds, force.mean(axis=0), label=name)
            late, escaped = mean_with_error(force[:, -10:].mean(axis=1)), int(run.first_escape_time.count())
            rows.append((label, name, with_error(*late), f"{escaped} of {replicas}"))
            second += [late[0] / MEASURED_FORCE] * (label == "b")
        axes.axhline(math.log(model.density), color="k", linestyle=":", label="one filament stalls")
        axes.set(
            xlabel="t / s",
            ylabel=FORCE,
            title=f"{label}: $\\rho = {model.density}$, $\\kappa_T = {model.stiffness}$",
        )
    text = (
        "Footer et al. (PNAS 104, 2181, 2007) saw about eight filaments stall at the force of one, which is "
        f"{MEASURED_FORCE:.2f} kT/d in their second experiment (b), and the paper reads a relaxation time "
        f"of {MEASURED_SECONDS:g} s from it. The parameters are the paper's; the first experiment (a) was "
        "discarded by its authors.\n\n"
        f"**{'Neither addition explains it' if min(second) > _NEAR else 'An addition comes near it'}**: "
        f"in (b) the force ends at {min(second):.2f} to {max(second):.2f} times the measured one. Once "
        "filaments have escaped, the force is one of bending, which the rates hardly change. In (a) that "
        "force happens to lie near one filament's.\n\n"
        + table(("Experiment", "Rates", "Force at the end", "Replicas with an escape"), rows)
    )
    study.section("The experiments of Footer et al., with measured rates", text, figure, "beyond_footer")


def _plateau_and_rise(model: ab.Model, duration: float, replicas: int, seed: int) -> dict[str, Any]:
    """The late force, and the seconds until ⟨L⟩ has first covered all but 1/e of the way there."""
    run = ab.simulate(model, np.linspace(0, duration, 251), replicas=replicas, seed=seed)

    def measure(length: np.ndarray) -> tuple[float, float]:
        mean = length.mean(axis=0)
        level = mean[125:].mean()
        rise = np.interp(level - (level - mean[0]) / math.e, np.maximum.accumulate(mean), run.time)
        return model.stiffness * level, rise * model.units.scale("time")

    random = np.random.default_rng(seed)
    errors = np.std([measure(random.choice(run.length.values, replicas)) for _ in range(100)], axis=0)
    return {"value": measure(run.length.values), "error": errors}


def rate_map(study: Study) -> None:
    cleavages = study.pick([0.03, 0.1, 0.2, 0.3, 0.5, 1, 3], [0.3, 1])
    off_rates = study.pick([3, 5.8, 12, 25, 50, 100, 200], [5.8, 12])
    releases = {"measured release": {}, "release at once": {"release_rate": 1e6, "tip_release_rate": 1e6}}
    figure, panels = study.panels(2)
    near = []
    for axes, (name, release) in zip(panels, releases.items(), strict=True):
        forces = np.empty((len(off_rates), len(cleavages)))
        for (row, off), (column, cleavage) in itertools.product(enumerate(off_rates), enumerate(cleavages)):
            rates = actin(cleavage_rate=f"{cleavage} /s", adp_off_rate=f"{off} /s", **release)
            found = study.solve(
                _plateau_and_rise,
                FOOTER["b"].replace(hydrolysis=rates),
                duration=study.pick(1000, 10),
                replicas=study.pick(25, 2),
            )
            (force, seconds), errors = found["value"], found["error"]
            forces[row, column], matches = force, 1 / _NEAR < force / MEASURED_FORCE < _NEAR
            axes.text(
                column,
                row,
                f"{force:.2f}\n{seconds:.0f} s",
                ha="center",
                va="center",
                fontsize=7,
                weight="bold" if matches else "normal",
            )
            if matches:
                both = 1 / _NEAR < seconds / MEASURED_SECONDS < _NEAR
                near.append(
                    (
                        name,
                        cleavage,
                        off,
                        with_error(force, errors[0]),
                        with_error(seconds, errors[1]),
                        "**yes**" if both else "no",
                    )
                )
        axes.imshow(
            forces,
            origin="lower",
            aspect="auto",
            cmap="coolwarm",
            alpha=0.6,
            norm=LogNorm(MEASURED_FORCE / 4, MEASURED_FORCE * 4),
        )
        axes.set_xticks(range(len(cleavages)), map(str, cleavages))
        axes.set_yticks(range(len(off_rates)), map(str, off_rates))
        axes.set(xlabel="cleavage rate, 1/s", ylabel="ADP off rate, 1/s", title=name)
    text = (
        f"**With the measured release of phosphate, {sum(row[0] == 'measured release' for row in near)} of "
        f"{forces.size} pairs of rates give their force.** ADP-Pi tips come off so slowly that they shield "
        "the ADP behind them. So the right panel removes that state.\n\n"
        "Each cell is for eight flexible filaments in the second trap. It gives the mean force from 6 to 12 "
        "minutes in kT/d, and the rise time, when ⟨L⟩ has covered all but 1/e of the way there. Actin's own "
        "rates are the cell at 0.3 and 5.8 /s on the left. A force above 1.1 puts the wall past L_l, so it "
        "is no lasting plateau: the filaments go on to escape. "
        f"These cells are within a factor of {_NEAR} of the measured force:\n\n"
        + table(
            ("Phosphate", "Cleavage, 1/s", "ADP off rate, 1/s", "Force", "Rise time, s", "Time matches too"),
            near,
        )
        + "\n\nThis is a map, not a fit: no rate was adjusted, and θ is 1 throughout."
    )
    study.section("Which rates would give their result?", text, figure, "beyond_rates")
