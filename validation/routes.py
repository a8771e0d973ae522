"""The toolkit against itself: three routes for small bundles, lifetimes, and the coverage of `fit`."""

import math
from typing import Any

import numpy as np

import actinbundle as ab
from actinbundle.fitting.curve.findings import infer
from actinbundle.fitting.curve.relaxation import fit_relaxation
from actinbundle.solvers.comparison import QUANTITIES
from theory.results.display import with_error
from validation.study import EPSILON, PAPER, Study, table


def small_bundles(study: Study) -> None:
    rows = []
    for count, stiffness in study.pick(((1, 0.025), (2, 0.045), (3, 0.07), (4, 0.09)), ((1, 0.025),)):
        model = ab.Model(count, 2.5, ab.Trap(stiffness))
        found = study.solve(ab.compare, model, precision=study.pick(0.01, 0.05))
        slow = study.solve(ab.spectrum, model.replace(epsilon=EPSILON), seeded=False, modes=1)
        for (key, (name, _)), values, errors in zip(
            QUANTITIES.items(), found["value"], found["value_error"], strict=True
        ):
            passed = all(check["passed"] for check in found["checks"] if check["quantity"] == key)
            cells = [
                "" if value is None else "≥ " * ((key, route) == ("tau", "theory")) + with_error(value, error)
                for route, value, error in zip(found["route"], values, errors, strict=True)
            ]
            rows.append(
                (
                    count,
                    stiffness,
                    name,
                    *cells,
                    "yes" if passed else "**no**",
                    with_error(slow[key], slow[f"{key}_error"]),
                )
            )
    heading = (
        "N_f",
        "κ_T",
        "Quantity",
        "Formula",
        "Theory",
        "Exact",
        "Sampled",
        "Agree",
        "Exact, ε = 0.0469",
    )
    text = (
        "From `compare`, for flexible filaments at ρ = 2.5 with the fast wall. The formulas are "
        "approximations and are not judged.\n\n"
    )
    study.section("Theory, exact and sampled", text + table(heading, rows))


def _log_time(found: dict[str, Any]) -> str:
    time = found["mean_time"]
    return with_error(math.log10(time), found["mean_time_error"] / time / math.log(10))


def lifetimes(study: Study) -> None:
    cases = [(1, 0.016), (1, 0.028), (1, 0.1), (2, 0.028), (2, 0.047), (8, 0.098), (32, 0.38)]
    rows = []
    for count, stiffness in study.pick(cases, cases[:1]):
        model = ab.Model(count, 2.5, ab.Trap(stiffness))
        options: dict[str, Any] = (
            {} if count <= 2 else {"method": "sampled", "replicas": 512, "duration": 2e5}
        )
        direct, shot = study.solve(ab.escape, model, **options), study.solve(ab.escape, model, method="rare")
        estimate = with_error(direct["log10_lifetime"], direct["log10_lifetime_error"])
        rows.append((count, stiffness, _log_time(direct), direct["method"], _log_time(shot), estimate))
    study.section(
        "Lifetimes",
        "log₁₀ of the mean time to the first escape. `barrier` leaves out the time to grow from L = 5.\n\n"
        + table(("N_f", "κ_T", "Direct", "Its method", "Shot from the barrier", "`barrier`"), rows),
    )


def coverage(model: ab.Model, duration: float, noise: float, traces: int, seed: int) -> dict[str, Any]:
    """How often the 95% intervals of single synthetic traces, with white noise, hold the truth."""
    run = ab.simulate(model, np.arange(0, duration, 0.25), replicas=traces, seed=seed)
    truth = (ab.equilibrium(model).mean_length, ab.friction(model, seed=seed).tau, model.filaments)
    random, hits, widths = np.random.default_rng(seed), [], []
    for length in run.length.values:
        found = fit_relaxation(
            [(run.time.values, length + noise * random.standard_normal(len(length)))], model.stiffness
        )
        intervals = (found.plateau_interval, found.tau_interval, infer(model, found, "filaments")[0, 1:])
        hits.append([low <= value <= high for value, (low, high) in zip(truth, intervals, strict=True)])
        widths.append(found.tau_interval[1] / found.tau_interval[0])
    return {"covered": np.mean(hits, axis=0), "tau_width": np.median(widths)}


def fit_coverage(study: Study) -> None:
    count, rows = study.pick(200, 3), []
    cases = [(PAPER, 700), (ab.Model(4, 2.5, ab.Trap(0.09)), 700)]
    for model, duration in study.pick(cases, cases[1:]):
        found = study.solve(coverage, model, duration=duration, noise=2.0, traces=count)
        cells = [
            with_error(100 * share, 100 * math.sqrt(max(share * (1 - share), 1 / count) / count))
            for share in found["covered"]
        ]
        rows.append((model.filaments, model.stiffness, duration, *cells, f"{found['tau_width']:.1f}"))
    text = (
        "For `--method curve`. "
        f"Each row is {count} synthetic traces, fitted one at a time, sampled every 0.25/W_0 with white "
        "noise of 2 d (5.4 nm). Coverage is in percent.\n\n"
    )
    heading = (
        "N_f",
        "κ_T",
        "Duration",
        "Plateau",
        "τ^OT",
        "Filaments",
        "Median ratio of the ends of τ's interval",
    )
    study.section("Coverage of the fit's intervals", text + table(heading, rows))
