"""Set every stated error against a better route on random models, and write the table into the manual."""

import argparse
import contextlib
import functools
import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path

import numpy as np
from loky import ProcessPoolExecutor

import actinbundle as ab
from theory.core.threads import cores, worker_environment
from theory.core.types import Json
from theory.model.keys import model_to_dict
from validation.calibration import (
    beyond,
    drift,
    experiments,
    extremes,
    growth,
    kinetics,
    lifetimes,
    statics,
    switching,
)
from validation.calibration.fits.families import FAMILIES
from validation.calibration.fits.outcomes import run_experiment
from validation.calibration.fits.table import tables
from validation.calibration.table import HEADING, QUANTITIES, far_misses, rows
from validation.calibration.trial import Outcome, Trial
from validation.study import table

CHECKS: tuple[Callable[[Trial], None], ...] = (
    *(statics.equilibrium, statics.expected_plateau),
    *(kinetics.spectrum, kinetics.transient, kinetics.plateau, kinetics.relaxation),
    *(drift.velocity, lifetimes.escape, lifetimes.safe_trap),
)
KINDS: dict[str, tuple[Callable[[Trial], None], tuple[Callable[[Trial], None], ...], str]] = {
    "": (lambda trial: None, CHECKS, ""),
    "split": (beyond.split, CHECKS, "split"),
    "ageing": (beyond.ageing, (beyond.one_filament, beyond.bundle, beyond.steady), ""),
    "resting": (experiments.resting, CHECKS, "variant"),
    "elastica": (experiments.elastica, CHECKS, "variant"),
    "changing": (experiments.changing, (experiments.changes,), ""),
    "few": (switching.few, (switching.exact, switching.sampled), ""),
    "many": (switching.many, (switching.sampled,), ""),
    "capping": (switching.capping, (switching.capped,), ""),
    "extreme": (extremes.extreme, extremes.CHECKS, ""),
    "growth": (lambda trial: None, (growth.times, growth.corners, growth.traces), ""),
}
"""For each kind of model: what makes it from the paper's kind, its checks, and the rows that pool them."""
MODELS = 150
SEEDS = (2001, 2002, 2003)
"""They never move, and methods are tuned on others. The fits take the first alone."""


def run_trial(seed: int, index: int, only: str = "", kind: str = "") -> tuple[list[Outcome], Json]:
    """The outcomes of one model, and a record of it for the log."""
    trial = Trial(seed, index)
    seconds = {}
    make, checks, group = KINDS[kind]
    make(trial)
    for rank, check in enumerate(checks):
        if only in check.__name__:
            trial.random = np.random.default_rng([seed, index, rank + 1])
            began = time.perf_counter()
            check(trial)
            seconds[check.__name__] = round(time.perf_counter() - began, 1)
    record = {
        "name": f"model {index} of seed {seed} ({trial.model})",
        "model": model_to_dict(trial.model),
        "seconds": seconds,
        "outcomes": trial.outcomes,
    }
    return [beyond.pooled(outcome, group) if group else outcome for outcome in trial.outcomes], record


def _errors(
    pool: Executor,
    seeds: Sequence[int],
    arguments: argparse.Namespace,
    kinds: tuple[str, ...] = ("",),
    quantities: dict[str, tuple[str, str, str]] = QUANTITIES,
    models: int = beyond.MODELS,
) -> tuple[bool, str]:
    """The table of `quantities` for so many `models` of each of these `KINDS`."""
    path = arguments.log.with_stem("-".join(filter(None, (arguments.log.stem, *kinds))))
    path.parent.mkdir(parents=True, exist_ok=True)
    outcomes: list[tuple[str, Outcome]] = []
    each = round(arguments.models * models / MODELS)
    futures = [
        pool.submit(run_trial, seed, index, arguments.only, kind)
        for seed in seeds
        for kind in kinds
        for index in range(each)
    ]
    with path.open("w", encoding="utf-8") as log:
        for count, future in enumerate(futures, start=1):
            found, record = future.result()
            outcomes += [(record["name"], outcome) for outcome in found]
            print(json.dumps(record), file=log, flush=True)
            print(f"\r{count} of {len(futures)} models", end="", file=sys.stderr, flush=True)
    judged = rows([outcome for _, outcome in outcomes], quantities)
    few_enough, listed = far_misses(outcomes)
    text = f"{table(HEADING, [row.cells() for row in judged])}\n\n{listed}"
    return few_enough and all(row.passed for row in judged), text


def _fits(pool: Executor, seeds: Sequence[int], arguments: argparse.Namespace) -> tuple[bool, str]:
    futures = {
        name: [
            pool.submit(run_experiment, seeds[0], name, index, arguments.traces)
            for index in range(max(round(family.experiments * arguments.models / MODELS), 1))
        ]
        for name, family in FAMILIES.items()
        if arguments.only in name
    }
    path = arguments.log.with_stem(f"{arguments.log.stem}-fits")
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8") as log:
        for name, parts in futures.items():
            for index, part in enumerate(parts):
                drawn, fits, disagree = part.result()
                stated = {"model": model_to_dict(drawn.model), "experiment": repr(drawn[1:])}
                line = {"family": name, "index": index, **stated, "fits": fits, "disagree": disagree}
                print(json.dumps(line), file=log, flush=True)
            print(f"{name}: done", file=sys.stderr, flush=True)
    return tables({name: [part.result() for part in parts] for name, parts in futures.items()})


PARTS: dict[str, Callable[[Executor, Sequence[int], argparse.Namespace], tuple[bool, str]]] = {
    "errors": functools.partial(_errors, models=MODELS),
    "extremes": functools.partial(
        _errors, kinds=("extreme",), quantities=extremes.ROWS, models=extremes.MODELS
    ),
    "beyond": functools.partial(_errors, kinds=("split", "ageing"), quantities=beyond.ROWS),
    "experiments": functools.partial(
        _errors, kinds=("resting", "elastica", "changing"), quantities=experiments.ROWS
    ),
    "switching": functools.partial(_errors, kinds=("few", "many", "capping"), quantities=switching.ROWS),
    "growth": functools.partial(_errors, kinds=("growth",), quantities=growth.ROWS),
    "fits": _fits,
}


def _write(part: str, text: str) -> None:
    """Replace the part's table in the manual."""
    page, mark = Path("docs/calibration.md"), f"<!-- make calibrate: {part} -->"
    before, _, after = page.read_text(encoding="utf-8").split(mark)
    page.write_text(f"{before}{mark}\n\n{text}\n\n{mark}{after}", encoding="utf-8")


@contextlib.contextmanager
def _workers() -> Iterator[Executor]:
    """Processes that are stopped after an error, which would otherwise show only when all work was done."""
    pool = ProcessPoolExecutor(cores(), timeout=600, env=worker_environment(1))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.calibration", description=__doc__)
    parser.add_argument("--part", choices=PARTS, help="default: all")
    parser.add_argument("--seed", type=int, help="a seed of your own leaves the manual alone")
    parser.add_argument("--models", type=int, default=MODELS)
    parser.add_argument("--traces", type=int, help="for each fitted experiment")
    parser.add_argument("--only", default="", help="run the checks or families whose names hold this text")
    parser.add_argument(
        "--log", type=Path, default=Path("out/calibration.jsonl"), help="every single outcome"
    )
    arguments = parser.parse_args()
    failed = False
    whole = all(
        getattr(arguments, name) == parser.get_default(name) for name in ("seed", "models", "traces", "only")
    )
    with _workers() as pool:
        for part in [arguments.part] if arguments.part else PARTS:
            reported = SEEDS[:1] if part == "fits" else SEEDS
            seeds = reported if arguments.seed is None else [arguments.seed]
            named = f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"
            began = time.perf_counter()
            passed, cells = PARTS[part](pool, seeds, arguments)
            text = (
                f"From {named}, with actinbundle {ab.__version__}, in "
                f"{(time.perf_counter() - began) / 60:.0f} minutes on {cores()} cores.\n\n{cells}"
            )
            print(f"\n{text}")
            failed |= not passed
            if whole:
                _write(part, text)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
