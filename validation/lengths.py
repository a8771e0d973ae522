"""The three lengths and the blended ansatz, for the paper's bundle and around it."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

import actinbundle as ab
from actinbundle.solvers.lengths import escaped, flexible, onset
from actinbundle.solvers.lengths.reading import Reading
from theory import formulas
from theory.barrier import fixed_wall
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits
from theory.results.display import with_error
from validation.study import PAPER, POINTS, TIME, Study, mean_with_error, table

_DEPARTURES = ("10% above rigid", "a tenth of the gap")
_MEASURES: dict[str, Callable[..., Reading]] = {
    "Λ": flexible.flexible_length,
    "L_l": onset.onset_length,
    "L_esc": escaped.escaped_length,
}
_LIMITS = Limits(memory_limit=MEMORY_LIMIT, time_limit=TIME_LIMIT)


def _slope(x: Any, y: Any, error: Any) -> str:
    """The exponent of a power law. Its error grows with the misfit, since no law here is an exact power."""
    x, y, error = (np.asarray(values)[np.isfinite(y)] for values in (x, y, error))
    (slope, level), covariance = np.polyfit(np.log(x), np.log(y), 1, w=np.divide(y, error), cov="unscaled")
    misfit = (((np.log(y) - slope * np.log(x) - level) * np.divide(y, error)) ** 2).sum() / max(len(x) - 2, 1)
    return with_error(slope, math.sqrt(covariance[0, 0] * max(misfit, 1)))


def _speed(
    study: Study, model: ab.Model, share: float, length: float | None, precision: float
) -> tuple[float, float]:
    loaded = model.replace(load=ab.ConstantForce(share * formulas.stall_force(model)))
    found = study.solve(
        ab.velocity, loaded, length=length, stall=False, precision=study.pick(precision, 5e-3)
    )
    return found["velocity"], found["velocity_error"]


def _read(model: ab.Model, seed: int, measure: str, **criteria: float) -> dict[str, float]:
    """One of the measurements that `lengths` makes."""
    found = _MEASURES[measure](model, **criteria, seeds=itertools.count(seed), limits=_LIMITS)
    length, error = found.length.estimate if found.length else (math.inf, math.inf)
    return {"length": length, "error": error}


def _measured(study: Study, model: ab.Model, measure: str, **criteria: Any) -> tuple[float, float]:
    """A length and its error. Both are NaN if the bundle has no such length."""
    found = study.solve(_read, model, measure=measure, precision=study.pick(0.005, 0.03), **criteria)
    return found["length"] or math.nan, found["error"] or math.nan


def _departures(study: Study, model: ab.Model) -> np.ndarray:
    """The lengths at which V at 0.4 F_s meets each of `_DEPARTURES` (row 0), and their errors."""
    rigid, _ = _speed(
        study, model.replace(persistence_length=math.inf), 0.4, None, 1e-4 * (model.density - 1)
    )
    gap = float(formulas.velocity_pls(model, 0.4 * formulas.stall_force(model))) / rigid - 1
    return np.transpose(
        [_measured(study, model, "Λ", load_share=0.4, gain=gain) for gain in (0.1, 0.1 * gap)]
    )


def flexible_length(study: Study) -> None:
    figure, panels = study.panels(3)
    series: tuple[tuple[str, str, str, Any], ...] = (
        ("filaments", "N_f", "$N_f$", study.pick((8, 16, 32, 64, 128), (16, 32))),
        ("persistence_length", "ℓ_p", "$\\ell_p/d$", study.pick((1342, 5370, 21480), (1342, 5370))),
        ("density", "1 + ln ρ", "$1 + \\ln\\rho$", study.pick((1.5, 2, 2.5, 4, 7), (2.5, 4))),
    )
    rows = []
    for axes, (key, name, label, values), power in zip(panels, series, ("−0.5", "0.5", "−0.5"), strict=True):
        models = [PAPER.replace(**{key: value}) for value in values]
        formula = np.array([formulas.flexible_length(model) for model in models])
        x = 1 + np.log(values) if key == "density" else values
        found = np.transpose([_departures(study, model) for model in models])
        for criterion, (measured, error) in zip(_DEPARTURES, found, strict=True):
            axes.errorbar(x, measured, error, label=criterion, **POINTS)
            ratios = ", ".join(
                f"{with_error(a / b, e / b) if math.isfinite(a) else 'past L_l'} ({value:g})"
                for a, b, e, value in zip(measured, formula, error, values, strict=True)
            )
            rows.append((name, criterion, _slope(x, measured, error), power, ratios))
        axes.loglog(x, formula, "k", label="formula")
        axes.set(xlabel=label, ylabel="$\\Lambda/d$")
        axes.set_xticks(x, [f"{value:.3g}" if value < 1000 else str(value) for value in x])
        axes.set_xticks([], minor=True)
    text = (
        "Λ is measured on V(F, L) at F = 0.4 F_s, by two criteria: the length at which V is 10% above the "
        "rigid velocity, and the one at which it has covered a tenth of the gap from there to the PLS "
        "velocity. The exponent of ℓ_p is nearly built in, since bending enters through ℓ_p/L². "
        "Those of N_f and ρ depend on the criterion, and neither gives the formula's for ρ.\n\n"
    )
    heading = ("Against", "Criterion", "Exponent", "Formula's", "Measured over formula (at N_f, ℓ_p or ρ)")
    study.section("Λ", text + table(heading, rows), figure, "length_flexible")


def _at_fixed_wall(model: ab.Model) -> dict[str, float]:
    """Where one filament's barrier falls to 1 kT, and where it lasts 10⁶."""
    scale = formulas.escape_onset_length(model)
    return {
        "barrier": brentq(lambda gap: fixed_wall(model, gap)[0] - 1, scale, 2.5 * scale, xtol=0.05),
        "fixed": brentq(
            lambda gap: fixed_wall(model, gap)[1] - math.log(1e6), 0.5 * scale, 2.5 * scale, xtol=0.05
        ),
    }


def escape_onset(study: Study) -> None:
    figure, (heights, lengths) = study.panels(2)
    pairs = study.pick(
        [(1342, 2.5), (2685, 2.5), (5370, 2.5), (21480, 2.5), (5370, 1.5), (5370, 4), (5370, 7)],
        [(1342, 4), (1000, 4), (1342, 7)],
    )
    models = [
        ab.Model(1, density, ab.Trap(1), persistence_length=persistence) for persistence, density in pairs
    ]
    found = [study.solve(_at_fixed_wall, model, seeded=False) for model in models]
    scale = np.array([formulas.escape_onset_length(model) for model in models])
    for model, length in zip(models, scale, strict=True):
        gaps = np.linspace(0.4, 1.8, 200)
        heights.semilogy(
            gaps,
            [max(fixed_wall(model, gap * length)[0], 0.01) for gap in gaps],
            label=f"$\\ell_p = {model.persistence_length:g}$, $\\rho = {model.density:g}$",
        )
    heights.set(xlabel="$L/L_l$", ylabel="barrier$/k_BT$", ylim=(0.3, 300))
    lengths.plot([0, scale.max()], [0, scale.max()], "k", label="$L_l$")
    # Sizes are discrete, which blurs one filament's lengths by about half a monomer.
    criteria: dict[str, Any] = {
        label: (np.array([point[key] for point in found]), np.full(len(found), 0.5))
        for key, label in (
            ("barrier", "barrier down to 1 kT"),
            ("fixed", "escape time 10⁶, fixed wall"),
        )
    }
    for count in study.pick((1, 4, 8, 32), (1, 4)):
        trapped = [_measured(study, model.replace(filaments=count), "L_l", lifetime=1e6) for model in models]
        criteria[f"escape time 10⁶ in a trap, N_f = {count}"] = np.transpose(trapped)
    reference, rows = models[study.pick(2, 0)], []
    for label, (measured, error) in criteria.items():
        lengths.errorbar(scale, measured, error, label=label.replace("N_f", "$N_f$"), **POINTS)
        by_length = [i for i, model in enumerate(models) if model.density == reference.density]
        by_density = [
            i for i, model in enumerate(models) if model.persistence_length == reference.persistence_length
        ]
        exponents = (
            _slope([models[i].persistence_length for i in by_length], measured[by_length], error[by_length]),
            _slope(
                [math.log(models[i].density) for i in by_density], measured[by_density], error[by_density]
            ),
        )
        rows.append((label, *exponents, f"{(measured / scale).min():.2f} to {(measured / scale).max():.2f}"))
    lengths.set(xlabel="$L_l/d$ by the formula", ylabel="measured length$/d$")
    text = (
        "The first two rows are for one filament at a fixed wall. The others are the stalling length that "
        "`lengths` measures. The formula's exponents are 0.5 and −0.5, and it does not depend on N_f.\n\n"
    )
    study.section(
        "L_l",
        text + table(("Criterion", "Exponent of ℓ_p", "Exponent of ln ρ", "Measured over L_l"), rows),
        figure,
        "length_onset",
    )


def escaped_length(study: Study) -> None:
    figure, (approach, plateau) = study.panels(2)
    cases = study.pick(
        [(8, 0.002811), (8, 0.01), (8, 0.03), (2, 0.01), (32, 0.03)], [(2, 0.002811), (2, 0.01), (4, 0.01)]
    )
    rows, limits = [], []
    for count, stiffness in cases:
        model = ab.Model(count, 2.5, ab.Trap(stiffness))
        run = study.simulate(model, np.arange(0, study.pick(12_000, 4000), 1.0), replicas=2)
        formula = formulas.escaped_length(model)
        binned = run.length.mean("replica").coarsen(time=200).mean()
        late = run.length.mean("replica").sel(time=slice(2000, None))
        limits.append(_measured(study, model, "L_esc"))
        approach.semilogx(binned.time, binned / formula, label=f"$N_f = {count}$, $\\kappa_T = {stiffness}$")
        # Expanding the force in L/L_c gives L/L_esc = 1 − 2b L_esc / [3 (a + b) (ρ − 1) t].
        predicted = 2 * 0.28 * formula / (3 * 0.324 * (model.density - 1))
        blocks = late.sel(time=slice(2000, 2999)).values.reshape(20, -1).mean(axis=1) / formula
        rows.append(
            (
                count,
                stiffness,
                f"{formula:.1f}",
                with_error(*limits[-1]),
                with_error(*mean_with_error(blocks)),
                f"{100 * predicted:.0f}",
            )
        )
    approach.axhline(1, color="k", linestyle="--")
    approach.set(xlabel=TIME, ylabel="$\\langle L\\rangle/L_{esc}$", xlim=(300, None), ylim=(0.88, 1.08))
    ratio, (measured, error) = (
        np.array([count / stiffness for count, stiffness in cases]),
        np.transpose(limits),
    )
    plateau.errorbar(ratio, measured, error, label="extrapolated", **POINTS)
    plateau.loglog(
        np.sort(ratio),
        [formulas.escaped_length(ab.Model(1, 2.5, ab.Trap(1 / x))) for x in np.sort(ratio)],
        "k",
        label="formula",
    )
    plateau.set(xlabel="$N_f/\\kappa_T$", ylabel="$L_{esc}/d$")
    text = (
        "After the overshoot the wall falls below L_esc, and then creeps up to it as 1/t, because the "
        "filaments' contour is finite. The plateau is the one that `lengths` extrapolates. The last column "
        "is from the force law's expansion in L/L_c. The exponent of N_f/κ_T is "
        f"{_slope(ratio, measured, error)}; the formula's is 1/3.\n\n"
    )
    heading = (
        "N_f",
        "κ_T",
        "L_esc",
        "Extrapolated plateau",
        "⟨L⟩/L_esc, t = 2,000 to 3,000",
        "Within 1% from t ≈",
    )
    study.section("L_esc", text + table(heading, rows), figure, "length_escaped")


def ansatz(study: Study) -> None:
    shares, rows, good = study.pick((0.1, 0.3, 0.5, 0.7, 0.9), (0.5,)), [], []
    cases = [(32, x) for x in (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)] + [
        (count, x) for count in (8, 128) for x in (0.35, 0.8)
    ]
    for count, reduced in study.pick(cases, cases[3:5]):
        model, cells = PAPER.replace(filaments=count), []
        length = reduced * formulas.escape_onset_length(model)
        for share in shares:
            speed, error = _speed(study, model, share, length, 1e-3 if share < 0.8 else 5e-4)
            ratio = (
                float(formulas.velocity_blended(model, share * formulas.stall_force(model), length)) / speed
            )
            good.append(abs(ratio - 1) <= 0.1)
            cells.append(
                ("**{}**" if good[-1] else "{}").format(with_error(ratio, abs(ratio * error / speed)))
            )
        rows.append((count, reduced, *cells))
    text = (
        "The blended V(F, L) over the sampled one, with the force law frozen at L. It is good to 10% "
        f"(bold) in {sum(good)} of {len(good)} cells. The friction is tested with its figure above.\n\n"
    )
    study.section(
        "The blended ansatz", text + table(("N_f", "L/L_l", *(f"F = {share} F_s" for share in shares)), rows)
    )
