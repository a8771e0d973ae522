"""Timing, peak memory and the rows of the report."""

import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
EXAMPLE_TRACE = "examples/synthetic_trace.csv"


class Ratio(NamedTuple):
    work: str
    baseline: str
    baseline_seconds: float
    seconds: float
    least: float | None
    agreement: str
    agrees: bool

    @property
    def passed(self) -> bool:
        return self.agrees and self.baseline_seconds / self.seconds >= (self.least or 0)

    def __str__(self) -> str:
        times = (
            f"{self.baseline_seconds:,.{0 if self.baseline_seconds > 99 else 2}f} s | {self.seconds:,.2f} s"
        )
        ratio = self.baseline_seconds / self.seconds
        least = f"{self.least:,.{4 if self.least > 1 else 2}g}×" if self.least else ""
        return (
            f"| {self.work} | {self.baseline} | {times} | {ratio:,.{0 if ratio > 99 else 2}f}× | {least} | "
            f"{self.agreement} |" + " MISSED" * (not self.passed)
        )


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result, and the median time of some runs."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return result, sorted(seconds)[repeats // 2]


def command(
    arguments: str, source: Path | None = None, cache: Path | None = None
) -> tuple[dict[str, Any], float, float]:
    """Run a whole command. Returns its JSON, its seconds and its peak memory in GB.

    `source` is a checkout to run in place of this one, and `cache` a folder for its compiled code.
    """
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    began = time.perf_counter()
    line = [sys.executable, "-m", "actinbundle", *shlex.split(arguments), "--json"]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=source, env=environment
    ) as process:
        printed = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
    if status:
        raise RuntimeError(f"`actinbundle {arguments}` failed. Run it to see why.")
    return (
        json.loads(printed),
        time.perf_counter() - began,
        usage.ru_maxrss * (1e-9 if sys.platform == "darwin" else 1.024e-6),
    )


def fit_arguments(trace: str | Path = EXAMPLE_TRACE) -> str:
    """The arguments that count the filaments behind the example trace, or behind a file made from it."""
    return f"fit {shlex.quote(str(trace))} --density 2.5 --trap 0.451135 --seed 1"
