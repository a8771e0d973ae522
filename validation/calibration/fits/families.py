"""The kinds of experiment, and how one of each is drawn at random."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import actinbundle as ab
from actinbundle.fitting.engine.nuisance import Nuisance
from actinbundle.fitting.records.recordings import Imperfections
from stochastic.cost import run_seconds
from theory import formulas
from theory.core.types import Json
from theory.kinetics import kinetics_of
from theory.timescale import tau_estimate
from validation.calibration.trial import log_uniform

_DEAREST_TRACE = 0.01
"""In core-seconds. An experiment whose one trace costs more is drawn again."""
_SHORTEST = 40.0
_LEAST_STALL = 0.2
"""Hydrolysis can leave a thin solution too weak to push at all."""
_FOOTER = ((1.69, 0.01076), (1.92, 0.002811))
"""The densities and the traps of Footer et al. (2007), as the paper states them."""
Random = np.random.Generator


class Experiment(NamedTuple):
    model: ab.Model
    """As it is stated to the fit, with the true values of the unknowns."""
    infer: list[str]
    duration: float = 0.0
    """Of a trace. With 0 the data are a table of velocities."""
    begin: float | None = None
    """If this is None, the fit is not told when growth began."""
    imperfections: Imperfections = Imperfections()
    nuisances: tuple[Nuisance, ...] = ()


def _bundle(random: Random, **options: Any) -> ab.Model:
    """Filaments without a load."""
    drawn: Json = {
        "filaments": round(log_uniform(random, 0.8, 40)),
        "density": 1 + log_uniform(random, 0.3, 6),
        "persistence_length": math.inf if random.random() < 0.25 else log_uniform(random, 1500, 30_000),
        "arrangement": "unstaggered" if random.random() < 0.2 else "staggered",
    }
    return ab.Model(load=ab.ConstantForce(0), **drawn | options)


def _trapped(random: Random, bundle: ab.Model, low: float = 0.25, high: float = 0.8) -> ab.Model:
    """The bundle in a trap that stalls it between these multiples of L_l, or of 100 monomers if less."""
    length = log_uniform(random, low, high) * min(formulas.escape_onset_length(bundle), 100)
    return bundle.replace(load=ab.Trap(max(kinetics_of(bundle).summed_stall(), _LEAST_STALL) / length))


def _clamped(random: Random, **options: Any) -> ab.Model:
    bundle = _bundle(random, **{"persistence_length": math.inf, "arrangement": "staggered"} | options)
    return bundle.replace(
        load=ab.ConstantForce(kinetics_of(bundle).summed_stall() * random.uniform(0.2, 0.8))
    )


def _relaxing(random: Random, model: ab.Model, unknown: str, low: float = 2, high: float = 12) -> Experiment:
    """A trace of between so many relaxation times."""
    return Experiment(
        model, [unknown], max(log_uniform(random, low, high) * tau_estimate(model).value, _SHORTEST)
    )


def _settling(random: Random, unknown: str) -> Experiment:
    return _relaxing(random, _trapped(random, _bundle(random)), unknown)


def _short(random: Random, unknown: str) -> Experiment:
    return _relaxing(random, _trapped(random, _bundle(random)), unknown, 0.3, 1.5)


def _escaping(random: Random, unknown: str) -> Experiment:
    bundle = _bundle(random, persistence_length=log_uniform(random, 300, 5000), arrangement="staggered")
    return _relaxing(random, _trapped(random, bundle, 1.3, 3), unknown, 1.5, 4)


def _footer(random: Random, unknown: str) -> Experiment:
    density, stiffness = _FOOTER[random.integers(len(_FOOTER))]
    model = ab.Model(round(log_uniform(random, 3, 16)), density, ab.Trap(stiffness))
    return Experiment(model, [unknown], random.uniform(500, 900))


def _split(random: Random, unknown: str) -> Experiment:
    return _relaxing(random, _trapped(random, _bundle(random, load_split=random.uniform(0, 0.9))), unknown)


def _ageing(random: Random, unknown: str) -> Experiment:
    bundle = _bundle(random, hydrolysis="actin", density=1 + log_uniform(random, 0.6, 6))
    return _relaxing(random, _trapped(random, bundle), unknown)


def _clamp(random: Random, unknown: str) -> Experiment:
    return Experiment(_clamped(random), [unknown], log_uniform(random, 100, 800))


def _filtered(random: Random, unknown: str) -> Experiment:
    drawn = (_settling if random.random() < 0.7 else _clamp)(random, unknown)
    return drawn._replace(
        imperfections=Imperfections(response=drawn.duration * log_uniform(random, 0.002, 0.02))
    )


def _doubted(random: Random, unknown: str) -> Experiment:
    """One or two keys have a stated error, and so may the zero and the drift."""
    drawn = (_settling if random.random() < 0.7 else _clamp)(random, unknown)
    model = drawn.model
    load = "trap" if model.stiffness else "force"
    nuisances = [Nuisance(load, model.stiffness or model.force, log_uniform(random, 0.04, 0.25))]
    if unknown != "density":
        nuisances.append(
            Nuisance("density", model.density, math.log(model.density) * random.uniform(0.03, 0.15))
        )
    if not model.rigid:
        nuisances.append(Nuisance("persistence", model.persistence_length, 0.2))
    if model.stiffness:
        nuisances.append(Nuisance("rest_length", 0, random.uniform(2, 7)))
    chosen = tuple(nuisances[at] for at in random.permutation(len(nuisances))[: random.integers(1, 3)])
    zero, drifted = random.integers(2, size=2) * random.uniform(1, 7, 2)
    return drawn._replace(
        nuisances=chosen, imperfections=Imperfections(zero=zero, drift=drifted / drawn.duration)
    )


def _changing(random: Random, unknown: str) -> Experiment:
    """Part way through, a force steps down, a trap stiffens, or the monomers are diluted."""
    kind = random.integers(3)
    drawn = (_settling if kind else _clamp)(random, unknown)
    model = drawn.model
    settings = (
        {"force": model.force * random.uniform(0, 0.5)},
        {"trap": model.stiffness * random.uniform(1.3, 3)},
        {"density": random.uniform(0, 1.2)},
    )
    change = ab.Change(drawn.duration * random.uniform(0.4, 0.8), **settings[kind])
    return drawn._replace(model=model.replace(changes=[change]), begin=0.0)


def _step(random: Random, unknown: str) -> Experiment:
    model = _clamped(random)
    duration = log_uniform(random, 200, 600)
    step = ab.Change(duration * random.uniform(0.3, 0.6), force=model.force * random.uniform(0, 0.3))
    return Experiment(model.replace(changes=[step]), ["filaments", "density"], duration, 0.0)


def _washout(random: Random, unknown: str) -> Experiment:
    rates = ab.Hydrolysis(0.2, log_uniform(random, 0.002, 0.01), 1.3, 0.14, log_uniform(random, 2, 6))
    grown = random.uniform(250, 450)
    washout = ab.Change(grown, density=0)
    model = ab.Model(1, log_uniform(random, 8, 16), ab.ConstantForce(0), hydrolysis=rates, changes=[washout])
    return Experiment(model, ["release_rate", "adp_off_rate"], 1.7 * grown, grown)


def _pair_in_trap(random: Random, unknown: str) -> Experiment:
    """The count with the rest length, or with the density."""
    drawn = _settling(random, unknown)
    if unknown == "density":
        return drawn._replace(infer=["filaments", "density"])
    resting = drawn.model.replace(load=ab.Trap(drawn.model.stiffness, random.uniform(0, 15)))
    return drawn._replace(model=resting, infer=["filaments", "rest_length"], begin=0.0)


def _three_in_trap(random: Random, unknown: str) -> Experiment:
    """The count, the density and the rest length; or the count and the density with the load split."""
    drawn = _settling(random, unknown)
    if unknown == "density":
        rigid = drawn.model.replace(load_split=random.uniform(0.1, 0.9), persistence_length=math.inf)
        return drawn._replace(model=rigid, infer=["filaments", "density", "load_split"], begin=0.0)
    resting = drawn.model.replace(load=ab.Trap(drawn.model.stiffness, random.uniform(0, 15)))
    return drawn._replace(model=resting, infer=["filaments", "density", "rest_length"], begin=0.0)


def _microtubules(random: Random, unknown: str) -> Experiment:
    """Rigid bundles of 1 to 16, for 10 to 40 times as long as one filament grows."""
    speed = log_uniform(random, 3, 15)
    length = log_uniform(random, 100, 600)
    shrink_rate = speed * log_uniform(random, 2, 15)
    model = ab.Model(
        round(log_uniform(random, 0.8, 16.4)),
        1 + speed,
        ab.Trap(math.log1p(speed) / length * log_uniform(random, 1, 8)),
        persistence_length=math.inf,
        catastrophe_time=length / speed,
        stalled_catastrophe_time=length / speed * log_uniform(random, 0.04, 0.4),
        catastrophe_steps=int(random.integers(1, 4)),
        shrink_rate=shrink_rate,
        rescue_rate=shrink_rate / length * log_uniform(random, 0.3, 3) * (random.random() < 0.6),
    )
    inferred = "filaments" if unknown == "filaments" else "stalled_catastrophe_time"
    return Experiment(model, [inferred], log_uniform(random, 10, 40) * kinetics_of(model).slowest_time)


def _table(random: Random, unknown: str) -> Experiment:
    return Experiment(_clamped(random), [unknown])


def _table_of_two(random: Random, unknown: str) -> Experiment:
    model = _clamped(random, filaments=round(log_uniform(random, 1, 12)), load_split=random.uniform(0.1, 0.9))
    return Experiment(model, [unknown, "load_split"])


class Family(NamedTuple):
    draw: Callable[[Random, str], Experiment]
    """It is given the unknown that a fit of one is to infer."""
    experiments: int
    records: int
    """For each experiment. Each record is fitted alone, but they share the sampled candidates."""


FAMILIES = {
    "a trap, to the plateau": Family(_settling, 16, 10),
    "a trap, far short of it": Family(_short, 14, 10),
    "escaping filaments": Family(_escaping, 10, 10),
    "Footer's traps": Family(_footer, 8, 10),
    "a load split": Family(_split, 8, 10),
    "hydrolysis": Family(_ageing, 8, 10),
    "a clamp": Family(_clamp, 16, 10),
    "a stated filter": Family(_filtered, 12, 10),
    "stated errors": Family(_doubted, 16, 5),
    "a change of load or density": Family(_changing, 12, 10),
    "a table": Family(_table, 60, 1),
    "two unknowns: a force step": Family(_step, 20, 1),
    "two unknowns: a washout": Family(_washout, 20, 1),
    "two unknowns: a trap": Family(_pair_in_trap, 100, 1),
    "two unknowns: a table": Family(_table_of_two, 20, 1),
    "three unknowns: a trap": Family(_three_in_trap, 60, 1),
    "microtubules": Family(_microtubules, 24, 10),
}


def drawn_experiment(family: str, index: int, random: Random) -> Experiment:
    """Even experiments infer the count, and odd ones the density."""
    while True:
        drawn = FAMILIES[family].draw(random, ("filaments", "density")[index % 2])
        if run_seconds(drawn.model, (drawn.begin or 0) + drawn.duration) <= _DEAREST_TRACE:
            return drawn
