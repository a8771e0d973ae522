"""Whole commands beside release 08af049, which is taken from the git history."""

import io
import subprocess
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Ratio, command

RELEASE = "08af049"
Answer = dict[str, Any]
_DEMO = "compare examples/four_filaments.toml --seed 1"
_EXPLICIT = "simulate --filaments 4 --density 2.5 --trap 0.09 --epsilon 0.0469 --replicas 2 --time 5 --seed 1"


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
    "Footer a, 400 replicas to t = 1,200": (
        "simulate examples/footer_a.toml --replicas 400 --time 1200 --seed 1",
        8,
        _apart("mean_length", 4.5),
        3,
    ),
    "The paper's ensemble": (
        "simulate examples/paper.toml --replicas 1000 --time 700 --seed 1",
        1.4,
        _apart("mean_length", 4.5),
        5,
    ),
    "The demo's `compare`": (_DEMO, 3, _apart("value", 4), 1),
    "`transient`, N_f = 4, to t = 200": (
        "transient examples/four_filaments.toml --time 200",
        3,
        _apart("mean_length", 1),
        1,
    ),
    "Two replicas behind an explicit wall, second process": (_EXPLICIT, 1.8, _apart("mean_length", 4.5), 3),
}
_WARMING = (
    "simulate examples/footer_a.toml --replicas 1 --time 1",
    "transient --filaments 1 --density 2.5 --trap 0.2 --time 1",
    _EXPLICIT,
)


def _medians(arguments: str, runs: int, versions: Sequence[tuple[Path, Path]]) -> list[tuple[Answer, float]]:
    """Each version's answer and time. They take turns, so that a busy spell of the machine slows both."""
    rounds = [[command(arguments, *version)[:2] for version in versions] for _ in range(runs)]
    return [sorted(own, key=lambda run: run[1])[runs // 2] for own in zip(*rounds, strict=True)]


def ratios() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "source"), filter="data")
        versions = (Path(folder, "source"), Path(folder, "old")), (Path.cwd(), Path(folder, "new"))
        for source, cache in versions:  # Python's own bytecode, which pip would have written
            command("theory examples/paper.toml", source, cache)
        (old, before), (new, after) = _medians(_DEMO, 1, versions)
        yield Ratio(
            "The demo's `compare`, first run ever", RELEASE, before, after, 2, *_apart("value", 4)(old, new)
        )
        for source, cache in versions:
            for arguments in _WARMING:
                command(arguments, source, cache)
        for work, (arguments, least, judge, runs) in _CASES.items():
            (old, before), (new, after) = _medians(arguments, runs, versions)
            yield Ratio(work, RELEASE, before, after, least, *judge(old, new))
