"""The wall's velocity along a run."""

import math
from typing import TYPE_CHECKING

import numpy as np

from stochastic.estimators.runs import require_replicas
from theory.core.checks import whole
from theory.core.errors import InputError
from theory.results.datasets import variable_attributes

if TYPE_CHECKING:
    import xarray as xr


def wall_velocity(run: "xr.Dataset", span: int = 1) -> "xr.Dataset":
    """The wall's mean velocity along a run: V = ⟨L(t + Δ) − L(t)⟩/Δ.

    Parameters
    ----------
    run
        From `simulate`.
    span
        Δ, as a number of output times.

    Returns
    -------
    xarray.Dataset
        `velocity` in d W₀ and `mean_length` in d at the middle of each interval, with standard errors.

    Examples
    --------
    >>> run = ab.simulate(ab.Model(8, 2.5, ab.Trap(0.2)), range(101), seed=1)
    >>> ab.wall_velocity(run, span=50).time.values
    array([25., 75.])
    """
    import xarray as xr

    span = whole("span", span)
    length = require_replicas(run).length.values[:, ::span]
    time = run.time.values[::span]
    if len(length) < 2 or len(time) < 2:
        raise InputError("A velocity needs two replicas and two output times at least.")
    variables = {}
    for name, values, label, kind in (
        ("velocity", np.diff(length) / np.diff(time), "wall velocity V", "velocity"),
        ("mean_length", (length[:, 1:] + length[:, :-1]) / 2, "mean wall position L", "length"),
    ):
        error = values.std(axis=0, ddof=1) / math.sqrt(len(values))
        variables[name] = ("time", values.mean(axis=0), variable_attributes(label, kind))
        variables[f"{name}_error"] = ("time", error, variable_attributes(f"error of {label}", kind))
    middle = ("time", (time[1:] + time[:-1]) / 2, variable_attributes("time", "time"))
    return xr.Dataset(variables, {"time": middle}, run.attrs | {"result": "wall_velocity"})
