"""One model answered by theory, the master equation and sampling, side by side."""

import math
from typing import Any

import numpy as np

from actinbundle.solvers.comparison import QUANTITIES, ROUTES, Check, Comparison, judge
from actinbundle.solvers.friction import EXACT_UP_TO, friction
from mastereq.spectrum import spectrum
from mastereq.transient.solver import transient
from stochastic.ensemble.batches import sample
from stochastic.ensemble.plan import make_plan
from stochastic.estimators.plateau import plateau
from stochastic.estimators.relaxation import relaxation_time
from stochastic.estimators.stationary import equilibrium_run
from stochastic.streams import choose_seed
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, between
from theory.core.errors import ConvergenceError, InputError, LimitError
from theory.core.threads import limited
from theory.equilibrium import equilibrium
from theory.model.parameters import Model, require_trap
from theory.overview import closed_forms


def _histogram(model: Model, run: Any) -> dict[str, np.ndarray]:
    """P(L) from theory and from the run, in the same bins of the sampler's grid."""
    grid = int(run.attrs["grid"])
    state = equilibrium(model.replace(grid=grid))
    width = max(round(state.length_std * grid / 3), 1)
    first, count = (
        round(max(state.mean_length - 4.5 * state.length_std, 0) * grid),
        round(9 * state.length_std * grid / width) + 1,
    )
    edges = (first - 0.5 + width * np.arange(count + 1)) / grid
    shares = np.array([np.histogram(row, edges)[0] / len(row) for row in run.length.values])
    return {
        "length": (edges[1:] + edges[:-1]) / 2,
        "theory_probability": np.histogram(state.length, edges, weights=state.probability)[0],
        "sampled_probability": shares.mean(axis=0),
        "sampled_probability_error": shares.std(axis=0, ddof=1) / math.sqrt(len(shares)),
    }


def _relaxation(
    model: Model, tau: float, seed: int, exact: bool, progress: bool | None, limits: Any, notes: list[str]
) -> tuple[dict[str, Any], list[Check]]:
    """⟨L(t)⟩ from L(0) = 5, sampled and, if that takes under a minute, exact."""
    times = np.linspace(0, float(f"{2.5 * tau:.2g}"), 41)
    run = sample(
        make_plan(model, times, 256 if model.epsilon else 500, seed, statistics_only=True, **limits), progress
    )
    curves = {
        "time": times,
        "sampled_length": run.mean_length.values,
        "sampled_length_error": run.mean_length_error.values,
    }
    if not exact:
        return curves, []
    try:
        solved = transient(
            model,
            times,
            tolerance=5e-4,
            amplitude=False,
            memory_limit=limits["memory_limit"],
            time_limit=0.02,
        )
    except (LimitError, ConvergenceError):
        notes.append(
            "The exact relaxation curve is left out: it has too many states, or filaments escape. See "
            "`transient`."
        )
        return curves, []
    error = solved.mean_length_error + (0 if model.grid else 0.5 / run.attrs["grid"])
    pairs = zip(
        solved.mean_length, error, curves["sampled_length"], curves["sampled_length_error"], strict=True
    )
    checks = [judge("relaxation", "exact", "sampled", (a, da), (b, db)) for a, da, b, db in list(pairs)[::4]]
    curves |= {"exact_length": solved.mean_length, "exact_length_error": solved.mean_length_error}
    return curves, [max(checks, key=lambda check: abs(check.deviation))]


@limited
def compare(
    model: Model,
    *,
    seed: int | None = None,
    precision: float | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Comparison:
    """⟨L⟩, σ, the stalling force and τ^OT from every route that applies, and whether they agree.

    "theory" is the exact equilibrium, and the variational bound for τ^OT; "exact" is the master equation;
    "sampled" is Monte Carlo. Two values agree within 4 standard errors; the bound holds unless it lies
    that far above.
    "formula" holds the paper's approximate closed forms, which are shown but not judged.
    `precision` is the relative error to aim for in the sampled τ^OT.
    """
    require_trap(model, "`compare`")
    precision = None if precision is None else between("precision", precision, 1e-4, 0.1)
    seed, limits = choose_seed(seed), {"memory_limit": memory_limit, "time_limit": time_limit}
    state, forms = equilibrium(model), closed_forms(model)
    notes = [
        *state.notes,
        "The formula column holds the paper's approximations; it is not judged. Theory's τ^OT is a lower "
        "bound.",
    ]

    def pairs(result: Any, names: Any) -> dict[str, tuple[float, float]]:
        return {name: (getattr(result, name), getattr(result, f"{name}_error")) for name in names}

    run = equilibrium_run(model, seed, precision, memory_limit, time_limit, progress)
    level, decay = plateau(run), relaxation_time(run)
    notes += decay.notes
    formula = {
        "mean_length": forms.stall_length,
        "length_std": model.stiffness**-0.5,
        "stall_force": forms.stall_force,
        "tau": forms.tau,
    }
    found = {
        "formula": {
            name: (value, math.nan) for name, value in formula.items() if value and model.density > 1
        },
        "theory": pairs(state, list(QUANTITIES)[:3]),
        "sampled": pairs(decay, ["tau"]) | pairs(level, list(QUANTITIES)[:3]),
    }
    curves: dict[str, Any] = _histogram(model, run)
    try:
        found["theory"] |= pairs(
            friction(model, method="variational", seed=seed, memory_limit=memory_limit), ["tau"]
        )
    except InputError as error:
        notes.append(f"There is no variational τ^OT. {error}")
    if model.filaments > EXACT_UP_TO:
        notes.append(
            f"There is no exact column: past {EXACT_UP_TO} filaments the master equation has too many states."
        )
    else:
        try:
            modes = spectrum(model, memory_limit=memory_limit)
            found["exact"] = pairs(modes, QUANTITIES)
            notes += modes.notes
            curves |= {"rates": modes.rates, "rates_error": modes.rates_error}
        except LimitError as error:
            notes.append(f"There is no exact column. {error}")

    checks = [
        judge(name, a, b, found[a][name], found[b][name])
        for name in QUANTITIES
        for a, b in (("theory", "exact"), ("theory", "sampled"), ("exact", "sampled"))
        if name in found.get(a, ()) and name in found.get(b, ())
    ]
    tau = found.get("exact", found["sampled"])["tau"][0]
    relaxation, last = _relaxation(model, tau, (seed + 1) % 2**63, "exact" in found, progress, limits, notes)
    table = np.array(
        [[found.get(route, {}).get(name, (math.nan, math.nan)) for route in ROUTES] for name in QUANTITIES]
    )
    return Comparison(
        model=model,
        checks=(*checks, *last),
        agree=all(check.passed for check in (*checks, *last)),
        seed=seed,
        quantity=np.array(list(QUANTITIES)),
        route=np.array(ROUTES),
        value=table[..., 0],
        value_error=table[..., 1],
        notes=tuple(notes),
        **curves,
        **relaxation,
    )
