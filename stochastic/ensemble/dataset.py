"""Means over replicas, and a run as a Dataset."""

import math
from typing import TYPE_CHECKING

import numpy as np

from stochastic.ensemble.plan import Plan
from stochastic.resolution import unseen_pushes
from stochastic.sampler import Arrays
from theory.model.parameters import Model
from theory.results.datasets import file_attributes, variable_attributes

if TYPE_CHECKING:
    import xarray as xr


Variables = dict[str, tuple[str | tuple[str, ...], np.ndarray, dict[str, str]]]
"""By name: dimensions, values and attributes."""


def moments(values: np.ndarray) -> np.ndarray:
    """The mean over replicas and the sum of squared deviations, shape (2, times)."""
    mean = values.mean(axis=0)
    return np.stack([mean, ((values - mean) ** 2).sum(axis=0)])


OBSERVED = {
    "length": ("wall position L", "length"),
    "force": ("bundle force", "force"),
    "touching": ("touching filaments", ""),
    "mean_size": ("mean filament size", ""),
}
AVERAGED = ("length", "force", "touching")


def pool_moments(first: np.ndarray, count: int, second: np.ndarray, added: int) -> np.ndarray:
    """The `moments` of two groups of replicas together."""
    shift, share = second[0] - first[0], added / (count + added)
    return np.stack([first[0] + share * shift, first[1] + second[1] + count * share * shift**2])


def statistics(pooled: Arrays, replicas: int, model: Model, grid: int) -> Variables:
    """Dataset variables for the mean, its standard error and the spread. One replica has no spread: NaN."""
    variables: Variables = {}
    for name, (mean, squares) in pooled.items():
        label, kind = OBSERVED[name]
        spread = np.sqrt(squares / (replicas - 1)) if replicas > 1 else np.full(len(mean), np.nan)
        error = spread / math.sqrt(replicas)
        if name == "force":
            error = np.maximum(error, unseen_pushes(model, grid, pooled["length"][0], replicas))
        variables[f"mean_{name}"] = ("time", mean, variable_attributes(f"mean {label}", kind))
        variables[f"mean_{name}_error"] = ("time", error, variable_attributes(f"error of mean {label}", kind))
        variables[f"{name}_std"] = (
            "time",
            spread,
            variable_attributes(f"standard deviation of {label}", kind),
        )
    return variables


def to_dataset(plan: Plan, kept: Arrays, pooled: Arrays) -> "xr.Dataset":
    import xarray as xr

    variables = statistics(pooled, plan.replicas, plan.model, plan.sampler.grid)
    for name, (label, kind) in OBSERVED.items():
        if name in kept:
            variables[name] = (("replica", "time"), kept[name], variable_attributes(label, kind))
    if "sizes" in kept:
        variables["sizes"] = (
            ("replica", "time", "filament"),
            kept["sizes"],
            variable_attributes("filament size j", ""),
        )
    escapes = kept["escape_time"]
    variables["escape_time"] = (("replica", "filament"), escapes, variable_attributes("escape time", "time"))
    variables["first_escape_time"] = (
        "replica",
        np.fmin.reduce(escapes, axis=1),
        variable_attributes("first escape time", "time"),
    )
    coordinates = {
        "time": ("time", plan.times, variable_attributes("time", "time")),
        "replica": np.arange(plan.replicas),
        "seed": ("replica", np.full(plan.replicas, plan.seed)),
    }
    run = {
        "seed": plan.seed,
        "grid": plan.sampler.grid,
        "method": plan.sampler.method,
        "start": plan.start.label,
    }
    return xr.Dataset(variables, coordinates, file_attributes("simulation", plan.model) | run)
