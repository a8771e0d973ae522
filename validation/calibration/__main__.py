"""Set every stated error against a better route on random models, and write the table into the manual."""

import argparse
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from loky import ProcessPoolExecutor

import actinbundle as ab
from theory.core.threads import THREADS_VARIABLE, cores
from theory.model import model_to_dict
from validation.calibration import drift, kinetics, lifetimes, statics
from validation.calibration.table import HEADING, rows
from validation.calibration.trial import Outcome, Trial
from validation.study import table

CHECKS: tuple[Callable[[Trial], None], ...] = (
    *(statics.equilibrium, statics.expected_plateau),
    *(kinetics.spectrum, kinetics.transient, kinetics.plateau, kinetics.relaxation),
    *(drift.velocity, lifetimes.escape, lifetimes.safe_trap),
)
REPORTED_SEED, MODELS = 1000, 150
"""Methods are tuned on other seeds. Move this one on if its models ever guide a change."""
_MARK = "<!-- make calibrate writes from here on -->"


def run_trial(seed: int, index: int, only: str = "") -> tuple[list[Outcome], str]:
    """The outcomes of one model, and a line about it for the log."""
    trial, seconds = Trial(seed, index), {}
    for rank, check in enumerate(CHECKS):
        if only in check.__name__:
            trial.random, began = np.random.default_rng([seed, index, rank + 1]), time.perf_counter()
            check(trial)
            seconds[check.__name__] = round(time.perf_counter() - began, 1)
    record = {
        "index": index,
        "model": model_to_dict(trial.model),
        "seconds": seconds,
        "outcomes": trial.outcomes,
    }
    return trial.outcomes, json.dumps(record)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=REPORTED_SEED, help="another seed leaves the manual alone"
    )
    parser.add_argument("--models", type=int, default=MODELS)
    parser.add_argument("--only", default="", help="run the checks whose names hold this text")
    parser.add_argument(
        "--log", type=Path, default=Path("out/calibration.jsonl"), help="every single outcome"
    )
    arguments = parser.parse_args()
    arguments.log.parent.mkdir(parents=True, exist_ok=True)
    outcomes: list[Outcome] = []
    began = time.perf_counter()
    with (
        ProcessPoolExecutor(
            cores(), timeout=600, env={THREADS_VARIABLE: "1", "OPENBLAS_NUM_THREADS": "1"}
        ) as pool,
        arguments.log.open("w", encoding="utf-8") as log,
    ):
        futures = [
            pool.submit(run_trial, arguments.seed, index, arguments.only) for index in range(arguments.models)
        ]
        for count, future in enumerate(futures, start=1):
            found, line = future.result()
            outcomes += found
            print(line, file=log, flush=True)
            print(f"\r{count} of {arguments.models} models", end="", file=sys.stderr, flush=True)
    judged = rows(outcomes)
    text = (
        f"{arguments.models} models from seed {arguments.seed}, with actinbundle {ab.__version__}, in "
        f"{(time.perf_counter() - began) / 60:.0f} minutes on {cores()} cores.\n\n"
        + table(HEADING, [row.cells() for row in judged])
    )
    print(f"\n{text}")
    if (arguments.seed, arguments.models, arguments.only) == (REPORTED_SEED, MODELS, ""):
        page = Path("docs/calibration.md")
        page.write_text(
            f"{page.read_text(encoding='utf-8').partition(_MARK)[0]}{_MARK}\n\n{text}\n", encoding="utf-8"
        )
    return 0 if all(row.passed for row in judged) else 1


if __name__ == "__main__":
    sys.exit(main())
