"""`fit-dynamics` on synthetic microtubules, which are drawn here phase by phase and not by a sampler."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import actinbundle as ab
from validation.calibration.table import INTERVAL, LIMIT
from validation.calibration.trial import Trial, log_uniform

_KINDS = {"times": "times", "corners": "corners", "traces": "sampled traces"}
_NAMES = {
    "catastrophe_time": "mean time",
    "catastrophe_steps": "steps",
    "growth_speed": "growth speed",
    "shrink_rate": "shrinking speed",
    "rescue_rate": "rescue rate",
}
ROWS = {
    **{
        f"{kind} {name}": (f"{words}: {label}", INTERVAL, "the truth")
        for kind, words in _KINDS.items()
        for name, label in list(_NAMES.items())[: 2 if kind == "times" else None]
    },
    "goodness": ("all: the goodness is 0.01 or more", LIMIT, "the truth"),
}
_REPEATS = 4
_MISFIT = 0.01
_POPULATION = 4000
"""The true speeds are the means of so many filaments, since they differ between filaments."""
_PIXEL = 160.0


class Truth(NamedTuple):
    """In nm and s."""

    catastrophe_time: float
    catastrophe_steps: float
    growth_speed: float
    shrink_rate: float
    rescue_rate: float
    spread: float = 0.0
    """The relative standard deviation of each speed between filaments."""
    wait: float = 0.0
    """The mean pause at the seed."""


def corners_of(truth: Truth, duration: float, random: np.random.Generator) -> np.ndarray:
    """Times and lengths of one filament that starts at its seed, up to the end of a record."""
    growth, shrinking = np.exp(random.normal(0, truth.spread, 2)) * (truth.growth_speed, truth.shrink_rate)
    steps = truth.catastrophe_steps
    time = 0.0
    length = 0.0
    rows = [(time, length)]
    while time < duration:
        grown = random.gamma(steps, truth.catastrophe_time / steps)
        rows.append((time + grown, length + growth * grown))
        time, length = rows[-1]
        to_rescue = random.exponential() / truth.rescue_rate if truth.rescue_rate else np.inf
        shrunk = min(to_rescue, length / shrinking)
        rows.append((time + shrunk, length - shrinking * shrunk))
        if shrunk < to_rescue and truth.wait:
            rows.append((rows[-1][0] + random.exponential(truth.wait), rows[-1][1]))
        time, length = rows[-1]
    times, lengths = np.array(rows).T
    kept = np.append(times[times < duration], duration)
    return np.column_stack([kept, np.interp(kept, times, lengths)])


def _draw(random: np.random.Generator) -> Truth:
    time = log_uniform(random, 80, 600)
    growth = log_uniform(random, 20, 80)
    shrinking = growth * log_uniform(random, 3, 20)
    rescue = shrinking / (growth * time) * log_uniform(random, 0.1, 1.5)
    wait = time * random.uniform(0, 0.5) * (random.random() < 0.5)
    return Truth(time, log_uniform(random, 1, 6), growth, shrinking, rescue, random.uniform(0, 0.2), wait)


def _with_mean_speeds(truth: Truth, duration: float, random: np.random.Generator) -> Truth:
    steps = np.concatenate([np.diff(corners_of(truth, duration, random), axis=0) for _ in range(_POPULATION)])
    growth, shrinking = (steps[np.sign(steps[:, 1]) == sign].sum(axis=0) for sign in (1, -1))
    return truth._replace(growth_speed=growth[1] / growth[0], shrink_rate=-shrinking[1] / shrinking[0])


def _judge(trial: Trial, kind: str, truth: Truth, sources: Any, **options: Any) -> None:
    """A miss is counted in errors, of which each side of an interval spans 1.96 in the logarithm."""
    with trial.attempt(f"{kind} catastrophe_time"):
        found = ab.fit_dynamics(sources, monomer_size=1, off_rate=1, **options)
        for name in (name for name in _NAMES if f"{kind} {name}" in ROWS):
            value = getattr(found, name)
            true = getattr(truth, name)
            low, high = getattr(found, f"{name}_interval")
            end = high if true > value else low
            if 0 < value < np.inf and 0 < end < np.inf:
                miss = np.log(true / value) / np.log(end / value)
            else:
                miss = 0.0 if low <= true <= high else max(true / high, low / true)
            trial.statistical(f"{kind} {name}", (miss, 1 / 1.96), (0.0, 0.0))
        if found.goodness is not None:
            trial.holds("goodness", found.goodness >= _MISFIT)


def times(trial: Trial) -> None:
    random = trial.random
    for _ in range(_REPEATS):
        truth = _draw(random)
        count = round(log_uniform(random, 8, 600))
        steps = truth.catastrophe_steps
        lifetime = random.gamma(steps, truth.catastrophe_time / steps, count)
        record = truth.catastrophe_time * log_uniform(random, 1.5, 10) * random.random(count)
        frame = log_uniform(random, 0.5, 5)
        seen = frame * np.round(np.minimum(lifetime, record) / frame)
        _judge(trial, "times", truth, pd.DataFrame({"time (s)": seen, "censored": 1 * (record < lifetime)}))


def corners(trial: Trial) -> None:
    """Corners are clicked to within half a pixel, and rounded to pixels and frames."""
    random = trial.random
    truth = _draw(random)
    duration = truth.catastrophe_time * log_uniform(random, 1.5, 10)
    population = _with_mean_speeds(truth, duration, random)
    for _ in range(_REPEATS):
        columns = random.permutation(2)
        tables = []
        for _ in range(round(log_uniform(random, 5, 60))):
            time, length = corners_of(truth, duration, random).T
            clicked = length / _PIXEL + random.uniform(-0.5, 0.5, len(time))
            pixels = 500 + random.choice([-1, 1]) * np.round(clicked)
            tables.append(pd.DataFrame(np.column_stack([np.round(time), pixels])[:, columns]))
        _judge(
            trial, "corners", population, tables, corners=True, time_unit="1 s", position_unit=f"{_PIXEL} nm"
        )


def traces(trial: Trial) -> None:
    random = trial.random
    truth = _draw(random)
    duration = truth.catastrophe_time * log_uniform(random, 3, 20)
    population = _with_mean_speeds(truth, duration, random)
    for _ in range(_REPEATS):
        time = np.arange(0, duration, log_uniform(random, 0.3, 3))
        noise = log_uniform(random, 10, 150)
        lengths = (
            np.interp(time, *corners_of(truth, duration, random).T) + random.normal(0, noise, len(time))
            for _ in range(round(log_uniform(random, 4, 20)))
        )
        _judge(trial, "traces", population, [pd.DataFrame({"t (s)": time, "x (nm)": x}) for x in lengths])
