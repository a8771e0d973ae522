"""A rigid bundle under a constant load as a reaction network, in libRoadRunner's Gillespie solver."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import actinbundle as ab
from benchmarks.measure import Ratio

_DENSITY, _WAIT, _REPLICAS = 2.5, 200.0, 20


def _network(count: int, force: float) -> str:
    """In Antimony. A filament that would pass the longest tip by x grows at ρ exp(−F x)."""
    tips = [f"size{n} + {n / count!r}" for n in range(count)]
    lines = [f"top := max({', '.join(tips)})"]
    for n, tip in enumerate(tips):
        lines += [
            f"size{n} = 100000",
            f"-> size{n}; {_DENSITY} * exp(-{force!r} * max(0, {tip} + 1 - top))",
            f"size{n} ->; 1",
        ]
    return "\n".join(lines)


def gillespie_runner(network: str) -> Any:
    """libRoadRunner, with its Gillespie solver set up for a network in Antimony."""
    import antimony
    import roadrunner

    antimony.loadAntimonyString(network)
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1
    return runner


def _peer(count: int, force: float, duration: float) -> tuple[np.ndarray, float]:
    """Each replica's velocity, and the core-seconds without loading or compiling."""
    runner = gillespie_runner(_network(count, force))
    speeds, began = [], time.process_time()
    for _ in range(_REPLICAS):
        runner.reset()
        runner.simulate(0, _WAIT, 2)
        sizes = np.array(runner.simulate(_WAIT, _WAIT + duration, 2))[:, 1:].mean(axis=1)
        speeds.append((sizes[1] - sizes[0]) / duration)
    return np.array(speeds), time.process_time() - began


def ratios() -> Iterator[Ratio]:
    for count, duration, least in ((8, 20_000.0, None), (32, 5000.0, 40)):
        force = count * math.log(_DENSITY) / 2
        theirs, slow = _peer(count, force, duration)
        model = ab.Model(count, _DENSITY, ab.ConstantForce(force), persistence_length=math.inf)
        ab.simulate(model, [1], replicas=1)  # load the compiled code
        began = time.process_time()
        run = ab.simulate(
            model,
            [_WAIT, _WAIT + duration],
            replicas=_REPLICAS,
            seed=1,
            threads=1,
            initial_sizes=[100_000] * count,
        )
        seconds, ours = time.process_time() - began, np.diff(run.mean_size.values)[:, 0] / duration
        off = (
            (ours.mean() - theirs.mean())
            / math.hypot(ours.std(ddof=1), theirs.std(ddof=1))
            * math.sqrt(_REPLICAS)
        )
        work = f"{count} rigid filaments at F_s/2, one core"
        yield Ratio(
            work, "libRoadRunner", slow, seconds, least, f"V = {ours.mean():.4f}: {off:+.1f} σ", abs(off) < 4
        )
