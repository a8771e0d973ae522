"""Means over replicas, and a run as a Dataset."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochastic.ensemble.plan import Plan
from stochastic.resolution import unseen_pushes
from stochastic.sampler import Arrays
from theory.core.types import Json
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
    "atp_tips": ("share of ATP tips", ""),
    "adp_pi_tips": ("share of ADP-Pi tips", ""),
    "adp_tips": ("share of ADP tips", ""),
    "cap_length": ("ATP cap", "length"),
}
TIP_SHARES = ("atp_tips", "adp_pi_tips", "adp_tips")


def averaged(model: Model) -> tuple[str, ...]:
    """What a run holds the means of."""
    return ("length", "force", "touching", *((*TIP_SHARES, "cap_length") if model.hydrolysis else ()))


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


class Run(NamedTuple):
    """The parts of a run's Dataset. Loading xarray can take longer than the run, so that is put off."""

    variables: Variables
    coordinates: Variables
    attrs: Json

    @property
    def arrays(self) -> Arrays:
        return {name: values for name, (_, values, _) in (self.variables | self.coordinates).items()}

    def to_dataset(self) -> "xr.Dataset":
        import xarray as xr

        return xr.Dataset(*self)


def as_run(plan: Plan, kept: Arrays, pooled: Arrays) -> Run:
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
    if "subunit_state" in kept:
        label = "ATP (0), ADP-Pi (1) or ADP (2), at even steps from the seed to the tip"
        dims = ("replica", "time", "filament", "place")
        variables["subunit_state"] = (dims, kept["subunit_state"], variable_attributes(label, ""))
    escapes = kept["escape_time"]
    variables["escape_time"] = (("replica", "filament"), escapes, variable_attributes("escape time", "time"))
    variables["first_escape_time"] = (
        "replica",
        np.fmin.reduce(escapes, axis=1),
        variable_attributes("first escape time", "time"),
    )
    coordinates: Variables = {
        "time": ("time", plan.times, variable_attributes("time", "time")),
        "replica": ("replica", np.arange(plan.replicas), {}),
        "seed": ("replica", np.full(plan.replicas, plan.seed), {}),
    }
    run = {
        "seed": plan.seed,
        "grid": plan.sampler.grid,
        "method": plan.sampler.method,
        "start": plan.start.label,
    }
    return Run(variables, coordinates, file_attributes("simulation", plan.model) | run)
