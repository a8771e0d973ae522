"""Tips that switch: the force of a bundle of microtubules, and flexible actin with capping."""

import math
from pathlib import Path
from typing import Any

import numpy as np

import actinbundle as ab
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from theory.core.types import Estimate
from theory.kinetics import kinetics_of
from theory.results.display import with_error
from validation.study import (
    FORCE,
    LENGTH,
    PAPER,
    POINTS,
    POWER,
    TIME,
    Study,
    mean_with_error,
    ratio_of,
    table,
)

MICROTUBULES = ab.read_model(Path(__file__).parent.parent / "examples" / "microtubule.toml")
_TRAPS = {"stiff": "0.3 pN/nm", "soft": "0.001 pN/nm"}
_COUNTS = (1, 2, 4, 8, 16, 32, 64)
_CAPPING: dict[str, dict[str, Any]] = {
    "none": {},
    "29% capped, for 20/W₀ at a time": {"capping_rate": 0.02, "uncapping_rate": 0.05},
    "67% capped, for 100/W₀ at a time": {"capping_rate": 0.02, "uncapping_rate": 0.01},
}
_FROZEN = 50.0
_CLEAR_OF_SEEDS = 1000
_SETTLED = 0.9
"""A bundle has settled once ⟨L⟩ has reached this share of its value in equilibrium."""


def _laws(counts: np.ndarray, force: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The straight line through the first two points, and the logarithm through the last two."""
    linear = np.polyval(np.polyfit(counts[:2], force[:2], 1), counts)
    return linear, np.polyval(np.polyfit(np.log(counts[-2:]), force[-2:], 1), np.log(counts))


def bundle_force(study: Study) -> None:
    figure, panels = study.panels(2)
    counts = np.array(study.pick(_COUNTS, (1, 2)))
    piconewton = MICROTUBULES.units.scale("force")
    stall = counts * math.log(MICROTUBULES.density) * piconewton
    columns = []
    exponents = []
    shares = []
    rising = []
    for axes, (name, trap) in zip(panels, _TRAPS.items(), strict=True):
        models = [
            MICROTUBULES.replace(filaments=count, load=ab.Trap(trap), rescue_rate=0) for count in counts
        ]
        found = [study.solve(ab.dynamics, model, precision=study.pick(0.005, 0.1)) for model in models]
        force = piconewton * np.array([point["mean_force"] for point in found])
        error = piconewton * np.array([point["mean_force_error"] for point in found])
        linear, logarithmic = _laws(counts, force)
        axes.plot(counts, stall, color="0.6", label="$N_f$ times one stalling force")
        axes.plot(counts, linear, "--", label="linear, through the first two")
        axes.plot(counts, logarithmic, ":", label="logarithmic, through the last two")
        axes.errorbar(counts, force, error, color="black", label="mean force", **POINTS)
        axes.set_xscale("log", base=2)
        axes.set_xticks(counts, map(str, counts))
        axes.set(xlabel="$N_f$", ylabel="force, pN", ylim=(0, 1.5 * force[-1]), title=f"{name} trap, {trap}")
        exponents.append(np.diff(np.log2(force)))
        shares.append(force / stall)
        rising.append((np.diff(force, 2) > 0).all())
        gains = np.hypot(error[1:], error[:-1])
        columns += [
            [with_error(*point) for point in zip(force, error, strict=True)],
            ["", *(with_error(*step) for step in zip(np.diff(force), gains, strict=True))],
            [f"{share:.1%}" for share in shares[-1]],
        ]
    panels[0].legend(fontsize=9)
    panels[1].legend([], [], frameon=False)  # one legend serves both
    heading = [text for name in _TRAPS for text in (f"Force, {name} trap", "Gain", "Share of stall")]
    verdict = "each gains more than the last" if all(rising) else "not every one gains more than the last"
    stiff, soft = (f"from {share[0]:.0%} to {share[-1]:.0%}" for share in shares)
    powers = [f"from {power[0]:.2f} to {power[-1]:.2f}" for power in exponents]
    text = (
        f"**Less than linearly: its share of the summed stalling force goes {stiff} in a stiff trap, and "
        f"{soft} in a soft one.** The microtubules are the rigid ones of `examples/microtubule.toml`, "
        f"without its rest length and its rescues. One of them stalls at {stall[0]:.2f} pN.\n\n"
        "Laan et al. (PNAS 105, 8920, 2008) found a bundle's peak force to be linear in N_f. Zelinski and "
        "Kierfeld (Phys. Rev. E 87, 012703, 2013) predict a linear rise for few filaments or a stiff "
        "barrier, and otherwise a logarithmic one. Both papers were read as abstracts or at second hand. "
        f"Under a linear law the force is N_f to the power 1; here that power goes {powers[0]} in the stiff "
        f"trap, and {powers[1]} in the soft one. Under a logarithmic law each doubling gains the same force, "
        f"and here {verdict}. The table's forces are means in the steady state, in pN.\n\n"
        + table(("N_f", *heading), zip(counts, *columns, strict=True))
    )
    study.section("How does a microtubule bundle's force grow?", text, figure, "beyond_microtubules")


def _power(model: ab.Model, duration: float, replicas: int, seed: int) -> dict[str, Any]:
    """F V from the last three quarters of a run, with the force law frozen."""
    sizes = np.full(model.filaments, _CLEAR_OF_SEEDS)
    times = np.array([duration / 4, duration])
    plan = make_plan(model, times, replicas, seed, initial_sizes=sizes, frozen=_FROZEN, aged=True)
    gained = np.diff(sample(plan).mean_size.values)[:, 0]
    value, error = mean_with_error(model.force * gained / np.diff(times))
    return {"value": value, "error": error}


def _settling(study: Study, model: ab.Model, duration: float) -> tuple[Any, Estimate]:
    """A run from L = 5, and when it settles. The error is that of the bootstrap."""
    run = study.simulate(model, np.geomspace(1, duration, 800), replicas=study.pick(200, 4))
    level = _SETTLED * ab.equilibrium(model).mean_length

    def time_of(length: np.ndarray) -> float:
        return float(np.interp(level, np.maximum.accumulate(length.mean(axis=0)), run.time, right=math.nan))

    random = np.random.default_rng(run.attrs["seed"])
    again = [time_of(random.choice(run.length.values, run.sizes["replica"])) for _ in range(100)]
    return run, Estimate(time_of(run.length.values), float(np.std(again)))


def capping(study: Study) -> None:
    figure, (powers, rises) = study.panels(2)
    bundle = PAPER.replace(filaments=study.pick(32, 4))
    shares = study.pick([0.04, 0.08, 0.12, 0.16, 0.2, 0.28, 0.36, 0.45, 0.6], [0.3])
    forces = bundle.filaments * math.log(bundle.density) * np.array(shares)
    rows = []
    ratios = []
    for rank, (name, rates) in enumerate(study.pick(_CAPPING, dict([*_CAPPING.items()][1:2])).items()):
        peaks = []
        times = []
        for persistence, line, duration in ((math.inf, "--", 2000), (PAPER.persistence_length, "-", 800)):
            model = bundle.replace(persistence_length=persistence, **rates)
            style = {"color": f"C{rank}", "linestyle": line, "label": None if model.rigid else name}
            size = {"duration": study.pick(4000, 50), "replicas": study.pick(50, 4)}
            found = [
                study.solve(_power, model.replace(load=ab.ConstantForce(force)), **size) for force in forces
            ]
            points = [Estimate(**point) for point in found]
            powers.errorbar(forces, *zip(*points, strict=True), **style, **POINTS)
            run, time = _settling(study, model, duration * study.pick(kinetics_of(model).slowing() ** 3, 1))
            rises.plot(run.time, run.mean_length, **style | {"label": None})
            peaks.append(max(points))
            times.append(time)
        ratios.append((ratio_of(peaks[1], peaks[0]), ratio_of(times[0], times[1])))
        rows.append((name, *(with_error(*cell) for cell in (*peaks, ratios[-1][0], *times, ratios[-1][1]))))
    powers.set(xlabel=FORCE, ylabel=POWER, ylim=(0, 7.5), title="flexible (solid) and rigid (dashed)")
    rises.set(xlabel=TIME, ylabel=LENGTH, xscale="log", title="the rise in the paper's trap")
    gains, speedups = np.array(ratios)[:, :, 0].T
    verdict = "Yes, both" if (gains > 1).all() and (speedups > 1).all() else "Not in every case"
    heading = ("Highest power, rigid", "Flexible", "Ratio", "Settling time, rigid", "Flexible", "Ratio")
    text = (
        f"**{verdict}**: bending changes the highest power by a factor of {gains.min():.2f} to "
        f"{gains.max():.2f}, and divides the settling time by {speedups.min():.1f} to {speedups.max():.1f}. "
        "The bundle is the paper's, of 32 filaments, and tips are capped at the rate 0.02. The power is "
        "found as in the first section. The settling time is when ⟨L⟩, from L = 5, reaches "
        f"{_SETTLED:.0%} of its value in equilibrium.\n\n" + table(("Capping", *heading), rows)
    )
    study.section("Does flexibility still help when tips are capped?", text, figure, "beyond_capping")
