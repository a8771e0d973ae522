"""Time and peak memory of whole commands as the work grows."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from benchmarks.measure import EXAMPLE_TRACE, command, fit_arguments
from benchmarks.samplers import PAPER

_RUN = "simulate --seed 1 --density 2.5 --replicas 1000 --time 700"
_SMALL = "--filaments 4 --density 2.5 --trap 0.09"
_ROWS = 10_000_000
_ROWS_AT_ONCE = 100_000
_NOISE_NM = 5
# name: (arguments, most time over the first case's, most GB)
CASES = {
    "The paper's ensemble": (f"{_RUN} --filaments 32 --trap 0.4511", None, None),
    "10 × the replicas": (f"simulate --seed 1 {PAPER} --replicas 10000 --time 700", 12, None),
    "10 × the duration": (f"simulate --seed 1 {PAPER} --replicas 1000 --time 7000", 12, None),
    "10 × the filaments (320, κ_T = 4.511)": (f"{_RUN} --filaments 320 --trap 4.511", 20, None),
    "100,000 replicas, statistics only": (
        f"simulate --seed 1 {PAPER} --replicas 100000 --time 700 --statistics-only",
        120,
        1,
    ),
    "Soft trap, rigid (κ_T = 0.004511)": (
        f"{_RUN} --filaments 32 --trap 0.004511 --persistence inf",
        None,
        None,
    ),
    "Soft trap, escaping (Footer a), 100 replicas to t = 1,200": (
        "simulate --seed 1 --filaments 8 --density 1.92 --trap 0.002811 --time 1200",
        None,
        None,
    ),
    "The same to t = 12,000": (
        "simulate --seed 1 --filaments 8 --density 1.92 --trap 0.002811 --time 12000",
        None,
        None,
    ),
    "`spectrum`, N_f = 4": (f"spectrum {_SMALL}", None, None),
    "`spectrum`, N_f = 4, ε = 0.0469": (f"spectrum {_SMALL} --epsilon 0.0469", None, 4),
    "`spectrum`, N_f = 5": ("spectrum --filaments 5 --density 2.5 --trap 0.11", None, 8),
    "`spectrum`, N_f = 6": ("spectrum --filaments 6 --density 2.5 --trap 0.135", None, 8),
    "`transient`, N_f = 4, to t = 200": (f"transient {_SMALL} --time 200", None, None),
    "`friction`, N_f = 32": (f"friction --seed 1 {PAPER}", None, None),
    "`friction`, N_f = 128": ("friction --seed 1 --filaments 128 --density 2.5 --trap 1.8044", None, None),
}
_MICROTUBULES = "simulate examples/microtubule.toml --seed 1 --replicas 200 --interval 10"
# The longer filaments rest ten times as far out, and grow and shrink for ten times as long.
_LONGER = (
    "--rest-length 800 --trap 0.0045 --catastrophe-time 2500 --stalled-catastrophe-time 250 "
    "--rescue-rate 0.0017"
)
SWITCHING_CASES = {
    "The example's 8 microtubules, 200 replicas for an hour": (f"{_MICROTUBULES} --time 3600", None, 1),
    "10 × the filaments": (f"{_MICROTUBULES} --time 3600 --filaments 80", 12, 1),
    "10 × the length": (f"{_MICROTUBULES} --time 3600 {_LONGER}", 2, 1),
    "10 × the duration": (f"{_MICROTUBULES} --time 36000", 12, 1),
}


def _write_long_trace(path: Path) -> None:
    """The example trace, interpolated and with more noise. It goes in pieces, to keep this process small."""
    times, positions = np.loadtxt(EXAMPLE_TRACE, delimiter=",", skiprows=2, unpack=True, encoding="utf-8")
    random = np.random.default_rng(1)
    with path.open("w", encoding="utf-8") as file:
        print("Time (s),Position (nm)", file=file)
        for first in range(0, _ROWS, _ROWS_AT_ONCE):
            instants = np.arange(first, first + _ROWS_AT_ONCE) * times[-1] / _ROWS
            noisy = random.normal(np.interp(instants, times, positions), _NOISE_NM)
            np.savetxt(file, np.column_stack([instants, noisy]), fmt="%.6f,%.2f")


def _long_fit() -> tuple[float, float]:
    """The seconds and the GB that `fit` needs for a long trace."""
    command(fit_arguments())  # compiles
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.csv")
        _write_long_trace(path)
        return command(fit_arguments(path))[1:]


def _rows_of(cases: Mapping[str, tuple[str, float | None, float | None]]) -> Iterator[tuple[str, bool]]:
    first = None
    for name, (arguments, most_time, most_memory) in cases.items():
        _, seconds, memory = command(arguments)
        first = first or seconds
        passed = seconds / first <= (most_time or math.inf) and memory <= (most_memory or math.inf)
        row = f"| {name} | {seconds:.1f} s | {seconds / first:.1f} | {memory:.2f} GB |"
        yield row + " MISSED" * (not passed), passed


def switching_rows() -> Iterator[tuple[str, bool]]:
    command(f"{_MICROTUBULES} --time 10")  # compiles
    yield from _rows_of(SWITCHING_CASES)


def rows() -> Iterator[tuple[str, bool]]:
    for warm in (
        "simulate --time 1",
        "simulate --time 1 --persistence inf",
        "simulate --time 1 --persistence 100",
        "transient --time 1",
        "spectrum --epsilon 0.05",
        "friction --method variational",
    ):
        command(f"{warm} --filaments 1 --density 2.5 --trap 0.05")
    yield from _rows_of(CASES)
    yield from switching_rows()
    seconds, memory = _long_fit()
    yield f"| `fit` of {_ROWS:,} synthetic rows | {seconds:.1f} s | | {memory:.2f} GB |", True
