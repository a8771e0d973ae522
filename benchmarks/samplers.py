"""Both samplers against the printed algorithm, on the paper's ensemble."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import actinbundle as ab
from benchmarks.baselines import explicit_wall
from benchmarks.measure import Ratio, command, timed
from theory.core.threads import cores

PAPER = "--filaments 32 --density 2.5 --trap 0.4511"
MODEL = ab.Model(32, 2.5, ab.Trap(0.4511), epsilon=0.0469, grid=64)
STARTS = (5.0, 45.0, 65.0)
"""Cost varies along the relaxation, so short runs start from its beginning, its middle and its end."""


def _deviation(values: np.ndarray, mean: float, error: float) -> float:
    return float((mean - values.mean()) / math.hypot(error, values.std(ddof=1) / math.sqrt(len(values))))


def ratios() -> Iterator[Ratio]:
    short, longer, replicas = 0.25, 3.0, 256
    printed = [explicit_wall(MODEL, 64, start, short, replicas, False) for start in STARTS]
    cached = [explicit_wall(MODEL, 64, start, longer, replicas, True) for start in STARTS]
    per_event = sum(run[2] for run in printed) / sum(run[1] for run in printed) * cores() * 1e9
    baseline = f"printed algorithm, {per_event:.0f} ns an event"
    per_unit = sum(run[2] for run in printed) / (len(STARTS) * replicas * short)

    line = f"simulate {PAPER} --replicas 1000 --time 700 --seed 1"
    command(f"simulate {PAPER} --replicas 2 --time 1")  # fill the cache of compiled code
    answer, seconds = timed(lambda: command(line)[0], 3)
    # The printed algorithm is too slow to get this far; the cached loop samples the same chain.
    off = _deviation(
        explicit_wall(MODEL, 64, 5.0, 30.0, 128, True)[0],
        answer["mean_length"][30],
        answer["mean_length_error"][30],
    )
    yield Ratio(
        "Fast wall, 1,000 replicas to t = 700, whole command",
        baseline,
        per_unit * 1000 * 700,
        seconds,
        3000,
        f"⟨L(30)⟩: {off:+.1f} σ",
        abs(off) < 4,
    )

    ab.simulate(MODEL, [1e-4], replicas=replicas, seed=1)  # compile
    runs = [
        timed(partial(ab.simulate, MODEL, [short, longer], replicas=replicas, seed=1, start=start))
        for start in STARTS
    ]
    seconds, work = sum(run[1] for run in runs), "JAX explicit wall, 256 replicas, 3 × 3 time units"
    for index, name, others, least in (
        (0, baseline, printed, 10),
        (1, "compiled loop with cached rates", cached, None),
    ):
        pairs = zip(others, runs, strict=True)
        worst = max(
            abs(_deviation(other[0], float(run.mean_length[index]), float(run.mean_length_error[index])))
            for other, (run, _) in pairs
        )
        scaled = sum(other[2] for other in others) * (longer / short if index == 0 else 1)
        yield Ratio(work, name, scaled, seconds, least, f"⟨L⟩: {worst:.1f} σ at worst", worst < 4)
