"""How long the default `compare` takes on the models of `make calibrate`."""

import time
from collections.abc import Iterator

import numpy as np

import actinbundle as ab
from validation.calibration.__main__ import SEEDS
from validation.calibration.trial import draw_model

_LONGEST = 60.0


def rows(count: int) -> Iterator[tuple[str, bool]]:
    slow = ab.Model(17, 2.5, ab.Trap(0.8), arrangement="unstaggered")
    for model in (
        slow,
        *(draw_model(np.random.default_rng([SEEDS[0], index])) for index in range(count)),
    ):
        began = time.perf_counter()
        try:
            outcome = "agree" if ab.compare(model, seed=1).agree else "DISAGREE"
        except ab.InputError:
            outcome = "refused"
        except ab.ConvergenceError:
            outcome = "FAILED"
        seconds = time.perf_counter() - began
        passed = seconds < _LONGEST and outcome in ("agree", "refused")
        yield f"| {model} | {seconds:.0f} s | {outcome} |" + " MISSED" * (not passed), passed
