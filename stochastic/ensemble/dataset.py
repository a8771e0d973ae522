"""Means over replicas, and a run as a Dataset."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochastic import floors
from stochastic.ensemble.plan import Plan
from stochastic.sampler import Arrays
from theory.core.budget import Stated
from theory.core.types import Json, Observable
from theory.dynamics.buckling import notes_on_a_run
from theory.kinetics import kinetics_of
from theory.model.parameters import Model
from theory.model.stages import load_in_time
from theory.results.datasets import file_attributes, variable_attributes

if TYPE_CHECKING:
    import xarray as xr


SAMPLED_FORCE = "sampled_force"
"""The mean about which "force_std" is taken. Behind a fast wall that is not "mean_force" (see `stated_mean`),
and runs without their replicas' forces need it to be merged."""
Variables = dict[str, tuple[str | tuple[str, ...], np.ndarray, dict[str, str]]]
"""By name: dimensions, values and attributes."""


def moments(values: np.ndarray) -> np.ndarray:
    """The mean over replicas and the sum of squared deviations, shape (2, times)."""
    mean = values.mean(axis=0)
    return np.stack([mean, ((values - mean) ** 2).sum(axis=0)])


_OBSERVED = {
    "length": Observable("wall position L", "length"),
    "force": Observable("bundle force", "force"),
    "touching": Observable("touching filaments"),
    "mean_size": Observable("mean filament size"),
}
_ALSO_KEPT = {
    "sizes": Observable("filament size j"),
    "subunit_state": Observable("ATP (0), ADP-Pi (1) or ADP (2), at even steps from the seed to the tip"),
    "escape_time": Observable("escape time", "time"),
    "first_escape_time": Observable("first escape time", "time"),
}
_DIMENSIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("replica", "seed", "first_escape_time"), ("replica",)),
    "sizes": ("replica", "time", "filament"),
    "subunit_state": ("replica", "time", "filament", "place"),
    "escape_time": ("replica", "filament"),
}


def observed(model: Model) -> dict[str, Observable]:
    """What a run records for each replica at each time."""
    return _OBSERVED | dict(kinetics_of(model).records)


def dimensions_in_run(name: str, model: Model) -> tuple[str, ...]:
    """The dimensions of a run's variable. The means and their errors have time alone."""
    return ("replica", "time") if name in observed(model) else _DIMENSIONS.get(name, ("time",))


def averaged(model: Model) -> tuple[str, ...]:
    """What a run holds the means of."""
    return ("length", "force", "touching", *kinetics_of(model).records)


def pool_moments(first: np.ndarray, count: int, second: np.ndarray, added: int) -> np.ndarray:
    """The `moments` of two groups of replicas together."""
    shift = second[0] - first[0]
    share = added / (count + added)
    return np.stack([first[0] + share * shift, first[1] + second[1] + count * share * shift**2])


def stated_mean(name: str, run: Mapping[str, np.ndarray], replicas: int, model: Model, grid: int) -> Stated:
    """An observable's mean over replicas, from the "time", and the "mean_x" and "x_std" of a `run`.

    The fast wall is in equilibrium at every moment, so over its own distribution the bundle's force averages
    to the load. The mean load is therefore the mean force, without the noise of the filaments' impulses.
    """
    times = run["time"]
    length = run["mean_length"]
    if name == "force" and not model.epsilon:
        load = load_in_time(model, times, length)
        stiffness = load_in_time(model, times, length + 1) - load
        return Stated(load, stated_mean("length", run, replicas, model, grid).budget.times(stiffness))
    predicted = floors.of_force(model, grid, times, length, replicas) if name == "force" else 0.0
    return Stated(
        run[f"mean_{name}"], floors.sampling_error(run[f"{name}_std"] / math.sqrt(replicas), predicted)
    )


def statistics(pooled: Arrays, replicas: int, model: Model, grid: int, times: np.ndarray) -> Variables:
    """Dataset variables for the mean, its standard error and the spread. One replica has no spread: NaN."""
    run = {"time": times}
    for name, (mean, squares) in pooled.items():
        run[f"mean_{name}"] = mean
        run[f"{name}_std"] = np.sqrt(squares / (replicas - 1)) if replicas > 1 else np.full(len(mean), np.nan)
    variables: Variables = {}
    for name in pooled:
        label = observed(model)[name].label
        kind = observed(model)[name].kind
        stated = stated_mean(name, run, replicas, model, grid)
        mean = stated.value
        error = stated.error
        spread = run[f"{name}_std"]
        variables[f"mean_{name}"] = ("time", mean, variable_attributes(f"mean {label}", kind))
        variables[f"mean_{name}_error"] = ("time", error, variable_attributes(f"error of mean {label}", kind))
        variables[f"{name}_std"] = (
            "time",
            spread,
            variable_attributes(f"standard deviation of {label}", kind),
        )
    if not model.epsilon:
        attributes = variable_attributes("mean of the sampled bundle forces", "force")
        variables[SAMPLED_FORCE] = ("time", run["mean_force"], attributes)
    return variables


def notes_attribute(model: Model, times: np.ndarray, means: Variables) -> Json:
    """The attribute for a run's notes, if it has any."""
    notes = notes_on_a_run(model, times, means["mean_length"][1], means["length_std"][1])
    return {"notes": "\n".join(notes)} if notes else {}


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
    variables = statistics(pooled, plan.replicas, plan.model, plan.sampler.grid, plan.times)
    kept = kept | {"first_escape_time": np.fmin.reduce(kept["escape_time"], axis=1)}
    for name, about in (observed(plan.model) | _ALSO_KEPT).items():
        if name in kept:
            attributes = variable_attributes(about.label, about.kind)
            variables[name] = (dimensions_in_run(name, plan.model), kept[name], attributes)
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
        **notes_attribute(plan.model, plan.times, variables),
    }
    return Run(variables, coordinates, file_attributes("simulation", plan.model) | run)
