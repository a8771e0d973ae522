"""The load split and hydrolysis.

With a split, every check of the paper's model runs again, and like quantities are pooled. Hydrolysis has
checks of its own.
"""

import math

import actinbundle as ab
from mastereq import subunits
from stochastic.cost import core_seconds
from stochastic.estimators.steady import steady_state
from stochastic.resolution import sampling_grid
from theory.core.checks import Limits
from theory.core.types import Estimate
from theory.kinetics import kinetics_of
from theory.kinetics.lifetime import single_stall
from theory.model.hydrolysis import Hydrolysis
from theory.results.base import stated
from theory.timescale import correlation_estimate, tau_estimate
from validation.calibration.table import INTERVAL, LIMIT, NUMERICAL, QUANTITIES
from validation.calibration.trial import (
    MEMORY,
    Outcome,
    Trial,
    affordable_time,
    better,
    log_uniform,
    pair,
    require,
)

MODELS = 30
"""Of each kind."""


def pooled_rows(group: str, title: str) -> dict[str, tuple[str, str, str]]:
    """The rows of a group of models on which every check of the paper's model runs again."""
    return {
        f"{group}, numerical": (f"{title}: all exact methods and estimates", NUMERICAL, "as above"),
        f"{group}, limits": (f"{title}: bounds, limits and advice", LIMIT, "as above"),
        f"{group}, runs": (f"{title}: `simulate`, `plateau`, `wall_velocity`", INTERVAL, "as above"),
        f"{group}, times": (f"{title}: sampled τ and escapes", INTERVAL, "as above"),
        f"{group}, velocities": (f"{title}: `velocity`, sampled", INTERVAL, "as above"),
    }


ROWS = {
    **pooled_rows("split", "θ < 1"),
    "ageing velocity": ("hydrolysis: sampled V and stall, one filament", INTERVAL, "exact"),
    "ageing bundle": ("hydrolysis: sampled V and escapes, bundles", INTERVAL, "a longer run"),
    "ageing steady": (
        "hydrolysis: ⟨L⟩, σ, correlation time",
        INTERVAL,
        "the master equation, or a longer run",
    ),
}
_TIMES = ("run τ", "sampled τ", "sampled escape", "rare escape")
_VELOCITIES = ("sampled velocity", "sampled stall", "sampled friction")
_LIMITS = Limits(memory_limit=MEMORY, time_limit=1.0)


def split(trial: Trial) -> None:
    """Turn the trial's model into one with a split. A fifth have θ = 0."""
    trial.change_to(epsilon=0.0, load_split=max(trial.random.uniform(-0.25, 1), 0.0))


def pooled(outcome: Outcome, group: str) -> Outcome:
    kind = QUANTITIES[outcome.quantity][1]
    sampled = (
        "times" if outcome.quantity in _TIMES else "velocities" if outcome.quantity in _VELOCITIES else "runs"
    )
    return outcome._replace(
        quantity=f"{group}, {({NUMERICAL: 'numerical', LIMIT: 'limits'}).get(kind, sampled)}"
    )


def ageing(trial: Trial) -> None:
    """Turn the trial's model into one with hydrolysis, whose filaments still grow."""
    while True:
        ranges = ((0.02, 5), (0.005, 2), (0.05, 5), (0.1, 3), (1, 10))
        model = trial.model.replace(
            epsilon=0.0,
            hydrolysis=Hydrolysis(*(log_uniform(trial.random, *span) for span in ranges)),
            load_split=min(trial.random.uniform(0, 4), 1.0),
        )
        if single_stall(model).force > 0.05:
            trial.model = model
            return


def _velocity(trial: Trial, model: ab.Model, seconds: float, stall: bool = False) -> ab.Velocity:
    noise = model.density + max(model.ageing.off_rates)
    precision = max(math.sqrt(noise / model.filaments * core_seconds(model, 20) / seconds), 1e-4)
    return ab.velocity(
        model, length=20, stall=stall, method="sampled", precision=precision, seed=trial.seed()
    )


def one_filament(trial: Trial) -> None:
    for _ in range(3):
        force = single_stall(trial.model).force * trial.random.uniform(0.1, 1.5)
        model = trial.model.replace(filaments=1, load=ab.ConstantForce(force), persistence_length=math.inf)
        with trial.attempt("ageing velocity"):
            found, exact = _velocity(trial, model, 0.05, stall=True), ab.velocity(model)
            for name in ("velocity", "stall_force") if found.stall_force else ("velocity",):
                trial.statistical("ageing velocity", pair(found, name), pair(exact, name))


def bundle(trial: Trial) -> None:
    count = min(max(trial.model.filaments, 2), 16)
    model = trial.model.replace(filaments=count)
    loaded = model.replace(
        load=ab.ConstantForce(kinetics_of(model).summed_stall() * trial.random.uniform(0.3, 1.2))
    )
    with trial.attempt("ageing bundle"):
        require(core_seconds(loaded, 20) < 1e-5)
        truth = pair(better(_velocity, trial, loaded, 1.0), "velocity")
        for _ in range(3):
            trial.statistical("ageing bundle", pair(_velocity(trial, loaded, 0.1), "velocity"), truth)
    floppy = model.replace(
        persistence_length=300, load_split=1.0, load=ab.Trap(kinetics_of(model).summed_stall() / 100)
    )
    with trial.attempt("ageing bundle"):
        escapes = [
            ab.escape(floppy, replicas=size, duration=2000, seed=trial.seed()) for size in (320, 40, 40, 40)
        ]
        require(all(found.mean_time for found in escapes))
        for found in escapes[1:]:
            trial.statistical("ageing bundle", pair(found, "mean_time"), pair(escapes[0], "mean_time"))


def _steady(trial: Trial, model: ab.Model, precision: float) -> dict[str, Estimate]:
    found = steady_state(model, trial.seed(), precision, _LIMITS, False)
    levels = {name: stated(found.level, name).estimate for name in ("mean_length", "length_std")}
    return levels | {"tau": found.correlation.estimate}


def steady(trial: Trial) -> None:
    """Short filaments against the master equation, and the trial's own against a longer run."""
    short = trial.model.replace(filaments=1 + trial.model.filaments % 2, persistence_length=math.inf)
    short = short.replace(
        load=ab.Trap(
            max(kinetics_of(short).summed_stall(), 1) * short.filaments * trial.random.uniform(0.4, 1)
        )
    )
    short = short.replace(grid=sampling_grid(short))
    with trial.attempt("ageing steady"):
        truth = better(subunits.steady_state, short, short.grid, MEMORY).values
        for name, found in _steady(trial, short, 0.03).items():
            if name in truth:
                trial.statistical("ageing steady", found, truth[name].estimate)
    with trial.attempt("ageing steady"):
        model = trial.model
        require(
            affordable_time(model, 4)
            > max(4000 * correlation_estimate(model), 600 * tau_estimate(model).value)
        )
        truth = better(_steady, trial, model, 0.03)
        for name, found in _steady(trial, model, 0.08).items():
            trial.statistical("ageing steady", found, truth[name])
