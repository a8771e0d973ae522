"""Samplers and whole commands beside release 0.3.0, which is taken from the git history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import kernels
from benchmarks.measure import Ratio, command, fit_arguments

RELEASE = "31c76b6"
Answer = dict[str, Any]
_DEMO = "compare examples/four_filaments.toml --seed 1"
_FIRST_SIMULATE = "simulate examples/paper.toml --replicas 100 --time 700 --seed 1"
_NO_SLOWER = 0.95
"""The least ratio for work that has not been made faster. It allows for a machine's own scatter."""
_KERNEL_TURNS = 3


def _same_count(old: Answer, new: Answer) -> tuple[str, bool]:
    low, high = old["filaments_interval"]
    return f"{old['filaments']:.1f} and {new['filaments']:.1f} filaments", low < new["filaments"] < high


def _apart(name: str, within: float) -> Callable[[Answer, Answer], tuple[str, bool]]:
    def judge(old: Answer, new: Answer) -> tuple[str, bool]:
        values, errors = (
            np.array([answer[key] for answer in (old, new)], float) for key in (name, f"{name}_error")
        )
        worst = np.nanmax(abs(values[0] - values[1]) / np.maximum(np.hypot(*errors), 1e-9))
        return f"{worst:.1f} errors at worst", bool(worst < within)

    return judge


# work: (arguments, least ratio, how the answers are compared, runs of which the median counts)
_CASES = {
    "The demo's `compare`": (_DEMO, 1.3, _apart("value", 4), 3),
    "The paper's ensemble": (
        "simulate examples/paper.toml --replicas 1000 --time 700 --seed 1",
        _NO_SLOWER,
        _apart("mean_length", 4.5),
        5,
    ),
    "Footer a, 400 replicas to t = 1,200": (
        "simulate examples/footer_a.toml --replicas 400 --time 1200 --seed 1",
        _NO_SLOWER,
        _apart("mean_length", 4.5),
        5,
    ),
    "`fit` of the example trace": (fit_arguments(), 1.8, _same_count, 3),
}
_FIRST_CASES = {
    "The first `simulate`, with nothing compiled": (_FIRST_SIMULATE, 1.5, _apart("mean_length", 4.5), 3),
    "The demo's `compare`, with nothing compiled": (_DEMO, _NO_SLOWER, _apart("value", 4), 3),
}
_WARMING = ("simulate examples/footer_a.toml --replicas 1 --time 1", _DEMO, fit_arguments())


def _middles(rounds: Sequence[Sequence[tuple[Answer, float]]]) -> list[tuple[Answer, float]]:
    """Each version's run of median time."""
    return [sorted(own, key=lambda run: run[1])[len(own) // 2] for own in zip(*rounds, strict=True)]


def _medians(arguments: str, runs: int, versions: Sequence[tuple[Path, Path]]) -> list[tuple[Answer, float]]:
    """Each version's answer and time. They take turns, so that a busy spell of the machine slows both."""
    return _middles([[command(arguments, *version)[:2] for version in versions] for _ in range(runs)])


def _uncompiled(arguments: str, source: Path) -> tuple[Answer, float]:
    """A command's answer and time, with no compiled code in store."""
    with tempfile.TemporaryDirectory() as empty:
        return command(arguments, source, Path(empty))[:2]


def _first_runs(sources: Sequence[Path]) -> Iterator[Ratio]:
    for work, (arguments, least, judge, runs) in _FIRST_CASES.items():
        rounds = [[_uncompiled(arguments, source) for source in sources] for _ in range(runs)]
        (old, before), (new, after) = _middles(rounds)
        yield Ratio(work, RELEASE, before, after, least, *judge(old, new))


def _kernel(work: str, source: Path, cache: Path) -> Answer:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return json.loads(
        subprocess.check_output([sys.executable, "-P", kernels.__file__, work], cwd=source, env=environment)
    )


def _kernels(versions: Sequence[tuple[Path, Path]]) -> Iterator[Ratio]:
    """Each sampler's best time. A busy machine only ever adds to it."""
    for work in kernels.WORK:
        rounds = [[_kernel(work, *version) for version in versions] for _ in range(_KERNEL_TURNS)]
        old, new = (min(own, key=lambda answer: answer["seconds"]) for own in zip(*rounds, strict=True))
        agreement = _apart("mean_length", 4)(old, new)
        yield Ratio(work, RELEASE, old["seconds"], new["seconds"], _NO_SLOWER, *agreement)


def ratios() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "source"), filter="data")
        versions = (Path(folder, "source"), Path(folder, "old")), (Path.cwd(), Path(folder, "new"))
        for source, cache in versions:  # Python's own bytecode, which pip would have written
            command("theory examples/paper.toml", source, cache)
        yield from _first_runs([source for source, _ in versions])
        for source, cache in versions:
            for arguments in _WARMING:
                command(arguments, source, cache)
        for work, (arguments, least, judge, runs) in _CASES.items():
            (old, before), (new, after) = _medians(arguments, runs, versions)
            yield Ratio(work, RELEASE, before, after, least, *judge(old, new))
        yield from _kernels(versions)
