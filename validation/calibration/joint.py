"""The joint fit, on synthetic data of bundles that are drawn at random."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import actinbundle as ab
from theory.core.types import Json
from theory.model.keys import model_to_dict
from validation.calibration.trial import log_uniform

CASES = 16
"""For each family. So few are judged only together."""
HEADING = (
    "Family",
    "Fits",
    "95% sets of counts hold",
    "Intervals hold",
    "Flagged as misfit",
    "Refused",
)
_SAMPLES = 300
_BEAD_MEMORY = 0.3
"""Half the traces have noise that is correlated by this between samples, as a bead's motion is."""


class Case(NamedTuple):
    model: ab.Model
    infer: list[str]
    duration: float = 0.0
    """Of a trace. With 0 the data are a table of velocities."""
    begin: float = 0.0


def _bundle(random: np.random.Generator, **options: Any) -> ab.Model:
    """Rigid filaments under a clamp, at 0.2 to 0.8 of their stalling force."""
    count = round(log_uniform(random, 1, 24))
    density = 1 + log_uniform(random, 0.5, 4)
    load = ab.ConstantForce(count * math.log(density) * random.uniform(0.2, 0.8))
    return ab.Model(count, density, load, persistence_length=math.inf).replace(**options)


def _clamp(random: np.random.Generator) -> Case:
    return Case(
        _bundle(random), [str(random.choice(["filaments", "density"]))], log_uniform(random, 100, 600)
    )


def _step(random: np.random.Generator) -> Case:
    model = _bundle(random)
    duration = log_uniform(random, 200, 600)
    step = ab.Change(duration * random.uniform(0.3, 0.6), force=model.force * random.uniform(0, 0.3))
    return Case(model.replace(changes=[step]), ["filaments", "density"], duration)


def _washout(random: np.random.Generator) -> Case:
    rates = ab.Hydrolysis(0.2, log_uniform(random, 0.002, 0.01), 1.3, 0.14, log_uniform(random, 2, 6))
    model = ab.Model(1, 12, ab.ConstantForce(0), hydrolysis=rates, changes=[ab.Change(400, density=0)])
    return Case(model, ["release_rate", "adp_off_rate"], 700, 400)


def _trap(random: np.random.Generator) -> Case:
    model = _bundle(random, persistence_length=5370)
    stretch = random.uniform(15, 30)
    trap = ab.Trap(model.filaments * math.log(model.density) / stretch, random.uniform(0, 20))
    return Case(model.replace(load=trap), ["filaments", "rest_length"], log_uniform(random, 150, 400))


def _table(random: np.random.Generator) -> Case:
    return Case(_bundle(random), [str(random.choice(["filaments", "density"]))])


FAMILIES: dict[str, Callable[[np.random.Generator], Case]] = {
    "a clamp: the count or the density": _clamp,
    "a force step: both": _step,
    "a washout: two rates": _washout,
    "a trap: the count and the rest length": _trap,
    "a table: the count or the density": _table,
}


def _fit_trace(case: Case, keys: Json, random: np.random.Generator) -> ab.Fit:
    time = np.linspace(0, case.duration, _SAMPLES)
    seed = int(random.integers(2**52))
    run = ab.simulate(
        case.model, case.begin + time, replicas=1, seed=seed, initial_sizes=[2] * case.model.filaments
    )
    noise = lfilter(
        [1], [1, -_BEAD_MEMORY * random.integers(2)], random.normal(0, random.uniform(1, 4), _SAMPLES)
    )
    trace = ab.Trace(time, run.length.values[0] - case.model.rest_length + noise)
    return ab.fit(trace, infer=case.infer, begin=case.begin, progress=False, **keys)


def _fit_table(case: Case, keys: Json, random: np.random.Generator) -> ab.Fit:
    model = case.model
    forces = np.linspace(0, model.filaments * math.log(model.density), random.integers(6, 13))
    seed = int(random.integers(2**52))
    true = ab.velocity(
        model, forces=forces, stall=False, method="sampled", precision=2e-3, seed=seed, progress=False
    )
    error = (model.density - 1) * random.uniform(0.02, 0.1)
    table = pd.DataFrame({"force (reduced)": forces, "v (reduced)": random.normal(true.velocity, error)})
    table = table.assign(error=error) if random.integers(2) else table
    return ab.fit_velocity(table, infer=case.infer, progress=False, **keys)


class Verdicts(NamedTuple):
    counts: list[bool]
    intervals: list[bool]
    flagged: list[bool]
    """Empty if the fit was refused."""


def run_case(seed: int, family: str, index: int) -> Verdicts:
    """The search starts from its own defaults, or from actin's rates, and never from the truth."""
    random = np.random.default_rng([seed, list(FAMILIES).index(family), index])
    case = FAMILIES[family](random)
    truth = model_to_dict(case.model)
    keys = {key: value for key, value in truth.items() if key not in case.infer}
    keys |= {"hydrolysis": "actin"} if case.model.hydrolysis else {}
    try:
        found = (_fit_trace if case.duration else _fit_table)(case, keys, random)
    except (ab.InputError, ab.ConvergenceError):
        return Verdicts([], [], [])
    counts = []
    if found.count is not None and found.count_probability is not None:
        order = np.argsort(-found.count_probability)
        needed = np.searchsorted(found.count_probability[order].cumsum(), 0.95) + 1
        counts.append(case.model.filaments in found.count[order[:needed]])
    ends = {name: getattr(found, f"{name}_interval") for name in case.infer if name != "filaments"}
    intervals = [bool(low <= truth[name] <= high) for name, (low, high) in ends.items()]
    return Verdicts(counts, intervals, [found.consistent is False])


def row(family: str, cases: list[Verdicts]) -> tuple[bool, tuple[object, ...]]:
    counts, intervals, flagged = ([one for own in part for one in own] for part in zip(*cases, strict=True))
    passed = (
        (not counts or np.mean(counts) >= 0.9)
        and 0.9 <= np.mean(intervals) <= 0.99
        and np.mean(flagged) <= 0.05
    )
    shares = (f"{sum(own)} of {len(own)}" if own else "" for own in (counts, intervals, flagged))
    return bool(passed), (
        family,
        len(cases),
        *shares,
        len(cases) - len(flagged),
    )
