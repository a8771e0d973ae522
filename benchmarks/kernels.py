"""One sampler timed on one core, by whichever version of the toolkit the working folder holds.

It is run as a script, and prints the seconds and the answer as JSON. So it keeps to released names.
"""

import json
import math
import os
import sys
import time
from typing import Any

_PAPER: dict[str, Any] = {"filaments": 32, "density": 2.5}
_STIFFNESS = 0.4511
_STALL = 65
_REPEATS = 3
WORK: dict[str, tuple[dict[str, Any], int, float]] = {
    "Flexible, θ = 0.5": ({"load_split": 0.5}, 64, 200),
    "Rigid, θ = 0.5": ({"load_split": 0.5, "persistence_length": math.inf}, 64, 1000),
    "Rigid, with actin's hydrolysis": ({"hydrolysis": "actin", "persistence_length": math.inf}, 64, 3000),
    "Explicit wall in JAX, ε = 0.0469, M = 64": ({"epsilon": 0.0469, "grid": 64}, 256, 4),
}
"""For each: how the paper's bundle is changed, the replicas, and how long they run from near stall."""


def main(work: str) -> None:
    sys.path.insert(0, os.getcwd())
    import actinbundle as ab

    changes, replicas, end = WORK[work]
    model = ab.Model(load=ab.Trap(_STIFFNESS), **_PAPER | changes)
    ab.simulate(model, [end / 100], replicas=replicas, seed=1, start=_STALL, threads=1)  # code and tables
    seconds = []
    for _ in range(_REPEATS):
        began = time.perf_counter()
        run = ab.simulate(model, [end / 10, end], replicas=replicas, seed=2, start=_STALL, threads=1)
        seconds.append(time.perf_counter() - began)
    answer = {name: run[name].values.tolist() for name in ("mean_length", "mean_length_error")}
    print(json.dumps(answer | {"seconds": min(seconds)}))


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # JAX would spread over all cores
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    main(sys.argv[1])
