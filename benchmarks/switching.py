"""Sixteen rigid filaments with catastrophes, beside a plain Gillespie loop and beside libRoadRunner."""

import math
import time
from collections.abc import Callable, Iterator

import numba
import numpy as np

import actinbundle as ab
from benchmarks.measure import Ratio
from benchmarks.peer import gillespie_runner
from theory.filament.weights import SEED

_COUNT = 16
_DENSITY = 6.0
_SHRINK = 40.0
_FREE = 60.0
_STALLED = 6.0
_STEPS = 3
_RESCUE = 0.1
_STIFFNESS = 0.01
_FORCE = 2.0
"""It is about the mean force in that trap."""
_REPLICAS = 40
_MOVES = 3
"""A tip can gain a monomer, lose one, or change its state."""


@numba.njit
def _weight(tip: float) -> float:
    """The trap's Boltzmann factor, integrated from a tip outwards."""
    return math.erfc(tip * math.sqrt(_STIFFNESS / 2))


@numba.njit
def _list_rates(tips: np.ndarray, sizes: np.ndarray, steps: np.ndarray, rates: np.ndarray) -> None:
    top = tips.max()
    weight = _weight(top)
    for n in range(_COUNT):
        if steps[n] == _STEPS:
            growth, loss, change = 0.0, _SHRINK, _RESCUE
        else:
            growth = _DENSITY * (_weight(tips[n] + 1) / weight if tips[n] + 1 > top else 1.0)
            loss = 1.0 if sizes[n] > SEED else 0.0
            change = _STEPS / (_STALLED + (_FREE - _STALLED) * max(growth - 1, 0) / (_DENSITY - 1))
        rates[_MOVES * n] = growth
        rates[_MOVES * n + 1] = loss
        rates[_MOVES * n + 2] = change


@numba.njit
def _direct_method(offsets: np.ndarray, duration: float, random: np.random.Generator) -> int:
    """The number of catastrophes of one replica, with every rate listed at each event (Gillespie, 1977)."""
    sizes = np.full(_COUNT, SEED)
    steps = np.zeros(_COUNT, np.int64)
    tips = offsets + SEED - 1
    rates = np.empty(_MOVES * _COUNT)
    catastrophes = 0
    now = 0.0
    while True:
        _list_rates(tips, sizes, steps, rates)
        total = rates.sum()
        now += random.standard_exponential() / total
        if now > duration:
            return catastrophes
        level = random.random() * total - rates[0]
        event = 0
        while level >= 0 and event < len(rates) - 1:
            event += 1
            level -= rates[event]
        n, move = divmod(event, _MOVES)
        if move < 2:
            sizes[n] += 1 - 2 * move
            tips[n] = offsets[n] + sizes[n] - 1
        else:
            steps[n] = (steps[n] + 1) % (_STEPS + 1)
            catastrophes += steps[n] == _STEPS
        if steps[n] == _STEPS and sizes[n] == SEED:
            steps[n] = 0


def _network() -> str:
    """In Antimony, under the constant force."""
    tips = [f"size{n} + {n / _COUNT!r}" for n in range(_COUNT)]
    lines = [f"top := max({', '.join(tips)})", "species catastrophes = 0"]
    for n, tip in enumerate(tips):
        size = f"size{n}"
        step = f"step{n}"
        speed = f"max(growth{n} - 1, 0) / {_DENSITY - 1}"
        ageing = f"{_STEPS} / ({_STALLED} + {_FREE - _STALLED} * {speed})"
        lines += [
            f"species {size} = {SEED}, {step} = 0",
            f"growth{n} := {_DENSITY} * exp(-{_FORCE} * max(0, {tip} + 1 - top))",
        ]
        last = f"{step} == {_STEPS - 1}"
        shrinks = f"{step} == {_STEPS}"
        reactions = (
            (f"-> {size}", f"growth{n}", f"{step} < {_STEPS}"),
            (f"{size} ->", "1", f"{step} < {_STEPS} && {size} > {SEED}"),
            (f"-> {step}", ageing, f"{step} < {_STEPS - 1}"),
            (f"-> {step} + catastrophes", ageing, f"{last} && {size} > {SEED}"),
            (f"{_STEPS - 1} {step} -> catastrophes", ageing, f"{last} && {size} == {SEED}"),
            (f"{size} ->", _SHRINK, f"{shrinks} && {size} > {SEED + 1}"),
            (f"{size} + {_STEPS} {step} ->", _SHRINK, f"{shrinks} && {size} == {SEED + 1}"),
            (f"{_STEPS} {step} ->", _RESCUE, shrinks),
        )
        # libRoadRunner cannot compile a shared rule that is first used inside a branch.
        lines += [f"{change}; {rate} * piecewise(1, {condition}, 0)" for change, rate, condition in reactions]
    return "\n".join(lines)


def _beside(
    baseline: str,
    replica: Callable[[float], float],
    load: ab.Trap | ab.ConstantForce,
    end: float,
    least: float,
) -> Ratio:
    """`replica` counts the baseline's catastrophes up to a time. Neither side is timed as it compiles."""
    model = ab.Model(
        _COUNT,
        _DENSITY,
        load,
        persistence_length=math.inf,
        catastrophe_time=_FREE,
        stalled_catastrophe_time=_STALLED,
        catastrophe_steps=_STEPS,
        shrink_rate=_SHRINK,
        rescue_rate=_RESCUE,
    )
    replica(1.0)
    ab.simulate(model, [1], replicas=1)
    began = time.process_time()
    theirs = np.array([replica(end) for _ in range(_REPLICAS)])
    middle = time.process_time()
    run = ab.simulate(model, [end], replicas=_REPLICAS, seed=1, threads=1, initial_sizes=[SEED] * _COUNT)
    seconds = time.process_time() - middle
    ours = run.catastrophes.values[:, 0]
    off = (ours.mean() - theirs.mean()) / math.sqrt((ours.var(ddof=1) + theirs.var(ddof=1)) / _REPLICAS)
    where = "in a trap" if isinstance(load, ab.Trap) else "under a constant force"
    work = f"{_COUNT} rigid filaments with catastrophes {where}, one core"
    answer = f"{ours.mean():,.0f} catastrophes: {off:+.1f} σ"
    return Ratio(work, baseline, middle - began, seconds, least, answer, abs(off) < 4)


def ratios() -> Iterator[Ratio]:
    random = np.random.default_rng(1)
    offsets = (np.arange(_COUNT) + (1 - _COUNT) / 2) / _COUNT
    yield _beside(
        "compiled Gillespie loop",
        lambda end: _direct_method(offsets, end, random),
        ab.Trap(_STIFFNESS),
        end=10_000.0,
        least=4,
    )
    runner = gillespie_runner(_network())

    def replica(end: float) -> float:
        runner.reset()
        runner.simulate(0, end, 2)
        return float(runner["catastrophes"])

    yield _beside("libRoadRunner", replica, ab.ConstantForce(_FORCE), end=2000.0, least=20)
