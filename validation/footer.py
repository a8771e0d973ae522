"""The two eight-filament experiments with escapes, and why their times differ from the paper's."""

import math
from typing import Any

import numpy as np

import actinbundle as ab
from theory import formulas
from theory.results.display import with_error
from validation.study import EPSILON, POINTS, TIME, Study, mean_with_error, table

_PAPER_REPLICAS = 32
# ρ, κ_T, the paper's initial velocity, and its mean and spread of the first and of the last escape time
_CASES = ((1.92, 0.002811, "1.0", (381, 23), (413, 23)), (1.69, 0.01076, "0.5", (437, 28), (498, 51)))


def _first_and_last(escapes: np.ndarray, end: float) -> list[np.ndarray]:
    """A filament still in place at the end counts as escaping then; the full study runs long enough to have
    none.
    """
    times = np.fmin(escapes, end)
    return [times.min(axis=1), times.max(axis=1)]


def _crossings(run: Any, factor: float) -> np.ndarray:
    """When each filament's recorded size first exceeds `factor` × L, once the bundle has left its seeds."""
    over = (run.sizes_ > factor * run.length).transpose("replica", "time", "filament").values & (
        run.time.values > 100
    )[:, None]
    return np.where(over.any(axis=1), run.time.values[over.argmax(axis=1)], np.nan)


def experiments(study: Study) -> None:
    figure, panels = study.panels(2)
    rows: dict[str, list[str]] = {"The paper": []}
    ratios = []
    end = study.pick(1200, 40)
    for axes, (density, stiffness, speed, *printed) in zip(panels, _CASES, strict=True):
        model, case = ab.Model(8, density, ab.Trap(stiffness), epsilon=EPSILON), f"N_f = 8, ρ = {density}"
        run = study.simulate(
            model, np.arange(0, end + 1, 2), replicas=study.pick(256, 16), sizes=True
        ).rename(sizes="sizes_")
        shown = run.isel(replica=slice(_PAPER_REPLICAS), time=slice(None, None, 10))
        axes.errorbar(
            shown.time,
            shown.length.mean("replica"),
            shown.length.std("replica"),
            label="mean ± σ",
            color="C3",
            **POINTS,
        )
        axes.axhline(formulas.escaped_length(model), color="k", linestyle="--", label="$L_{esc}$")
        axes.axhline(formulas.escape_onset_length(model), color="k", linestyle=":", label="$L_l$")
        ours = _first_and_last(run.escape_time.values, end)
        axes.axvspan(ours[0].mean(), ours[1].mean(), color="C3", alpha=0.2, label="first to last escape")
        axes.axvspan(printed[0][0], printed[1][0], color="C0", alpha=0.2, label="the same in the paper")
        axes.set(
            xlabel=TIME,
            ylabel="$\\langle L\\rangle/d$",
            title=f"$\\rho = {density}$, $\\kappa_T = {stiffness}$",
        )
        for name, times, (mean, spread) in zip(("First", "Last"), ours, printed, strict=True):
            reason = "the cause is unknown; [these](#the-two-escaping-experiments) were tried"
            study.claim(
                f"{name} escape time, {case}",
                str(mean),
                *mean_with_error(times),
                "explicit wall",
                reason,
                spread / math.sqrt(_PAPER_REPLICAS),
            )
            width = times.std(ddof=1)
            study.claim(
                f"Its spread, {case}",
                str(spread),
                width,
                width / math.sqrt(2 * len(times)),
                "explicit wall",
                reason,
                spread / math.sqrt(2 * _PAPER_REPLICAS),
            )
            rows["The paper"].append(with_error(float(mean), spread / math.sqrt(_PAPER_REPLICAS)))
            ratios.append(mean / times.mean())
        early = run.length.sel(time=[0, min(200, end)]).values
        study.claim(
            f"Early velocity, {case}",
            f"≈ {speed}",
            *mean_with_error((early[:, 1] - early[:, 0]) / min(200, end)),
            "explicit wall, t ≤ 200",
        )

        variants = {"The printed model (ε = 0.0469, M = 16)": run.escape_time.values}
        variants |= {
            f"Criterion: j > {label} L at any output time": _crossings(run, factor)
            for label, factor in (("π/2", math.pi / 2), ("1.3", 1.3), ("1.15", 1.15))
        }
        changes: dict[str, dict[str, Any]] = {
            "Grid: M = 32": {"grid": 32},
            "Fast wall": {"epsilon": 0},
            "ε = 0.469": {"epsilon": 0.469},
            "Unstaggered seeds": {"arrangement": "unstaggered"},
        }
        for label, change in study.pick(changes, {"Fast wall": changes["Fast wall"]}).items():
            variants[label] = study.simulate(
                model.replace(**change),
                [min(end, 850)],
                replicas=study.pick(16 if "grid" in change else 64, 4),
            ).escape_time.values
        variants["Time unit: seconds, with W_0 = 1.4/s"] = np.fmin(run.escape_time.values, end) / 1.4
        for label, escapes in variants.items():
            rows.setdefault(label, []).extend(
                with_error(*mean_with_error(times)) for times in _first_and_last(escapes, end)
            )
    heading = ("Escape times", "ρ = 1.92, first", "last", "ρ = 1.69, first", "last")
    text = (
        "Explicit wall at the paper's ε. The figure shows the paper's 32 replicas; the times use 256. The "
        "overshoot is reproduced, and the times are not. Each row below changes one thing; none was "
        "adopted.\n\n"
        + table(heading, [(label, *cells) for label, cells in rows.items()])
        + f"\n\nThe paper's four times are {min(ratios):.2f} to {max(ratios):.2f} of ours. A ratio so "
        "nearly constant points to a clock, but seconds would make it 0.71. A criterion that fires at "
        "less bending also moves the times earlier. The cause remains unknown."
    )
    study.section("The two escaping experiments", text, figure, "escaping")
