"""What a load split and hydrolysis cost, and how well the time limit foresees a run."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import actinbundle as ab
from stochastic.cost import core_seconds

_PAPER = ab.Model(32, 2.5, ab.Trap(0.4511))
_CASES: dict[str, tuple[ab.Model, dict[str, Any]]] = {
    "The paper's bundle at stall": (_PAPER, {"start": 65}),
    "θ = 0.9": (_PAPER.replace(load_split=0.9), {"start": 65}),
    "θ = 0.5": (_PAPER.replace(load_split=0.5), {"start": 65}),
    "θ = 0": (_PAPER.replace(load_split=0), {"start": 65}),
    "Hydrolysis of actin": (_PAPER.replace(hydrolysis="actin"), {"start": 63}),
    "Rigid": (_PAPER.replace(persistence_length=math.inf), {"start": 65}),
    "Rigid, θ = 0.5": (_PAPER.replace(persistence_length=math.inf, load_split=0.5), {"start": 65}),
    "Rigid, hydrolysis of actin": (
        _PAPER.replace(persistence_length=math.inf, hydrolysis="actin"),
        {"start": 63},
    ),
    "Footer a, escaping": (ab.Model(8, 1.92, ab.Trap(0.002811)), {}),
    "Footer b, escaping, θ = 0.5": (ab.Model(8, 1.69, ab.Trap(0.01076), load_split=0.5), {"start": 150}),
    "Floppy and escaping": (ab.Model(5, 4, ab.Trap(0.3), persistence_length=300), {}),
    "Explicit wall": (ab.Model(4, 2.5, ab.Trap(0.09), epsilon=0.0469), {"start": 40}),
}
_SECONDS, _MOST_OFF, _MOST_AGEING = 1.5, 3, 2


def _measure(model: ab.Model, options: dict[str, Any]) -> tuple[float, float]:
    """Core-seconds for one replica and one unit of time, and the chemical events in that."""
    replicas = 128 if model.epsilon else 4
    times = np.linspace(0, _SECONDS / core_seconds(model) / replicas, 50)
    ab.simulate(model, times, replicas=replicas if model.epsilon else 1, seed=1, **options)  # code and tables
    began = time.process_time()
    run = ab.simulate(model, times, replicas=replicas, seed=2, threads=1, **options)
    seconds, shares = time.process_time() - began, [1.0, 0.0, 0.0]
    if model.hydrolysis:
        shares = [float(run[name].mean()) for name in ("atp_tips", "adp_pi_tips", "adp_tips")]
    # At stall as many monomers join as leave.
    return seconds / replicas / times[-1], 2 * model.filaments * float(np.dot(shares, model.ageing.off_rates))


def rows() -> Iterator[tuple[str, bool]]:
    """The estimates are those of one machine, so each is judged beside that for the first model."""
    plain: dict[bool, tuple[float, float]] = {}
    for name, (model, options) in _CASES.items():
        seconds, events = _measure(model, options)
        first = plain.setdefault(model.rigid, (seconds, events))
        foreseen = core_seconds(model) / seconds
        machine_speed = core_seconds(_PAPER) / plain[False][0]
        passed = 1 / _MOST_OFF < foreseen / machine_speed < _MOST_OFF
        relative = ""
        if model.filaments == _PAPER.filaments:
            relative = f"{seconds / first[0]:.1f}×"
        if model.hydrolysis:
            each = seconds / events / (first[0] / first[1])
            relative = f"{relative}; {each:.1f}× an event"
            passed &= model.rigid or each <= _MOST_AGEING  # the target is for the paper's flexible bundle
        yield (
            f"| {name} | {1e6 * seconds:.1f} µs | {relative} | {foreseen:.1f} |" + " MISSED" * (not passed),
            passed,
        )
