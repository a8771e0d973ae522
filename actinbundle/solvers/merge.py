"""Joining runs that differ only in their seeds."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.storage.results import as_dataset
from stochastic.ensemble.dataset import (
    SAMPLED_FORCE,
    averaged,
    moments,
    notes_attribute,
    pool_moments,
    statistics,
)
from theory.core.errors import InputError
from theory.results.datasets import model_of

if TYPE_CHECKING:
    import xarray as xr


def _moments(run: "xr.Dataset", name: str) -> np.ndarray:
    if name in run:  # right also for a run from which replicas were dropped
        return moments(run[name].values)
    mean = run[SAMPLED_FORCE if name == "force" and SAMPLED_FORCE in run else f"mean_{name}"]
    return np.stack([mean.values, np.nan_to_num(run[f"{name}_std"].values) ** 2 * (run.sizes["replica"] - 1)])


def _pooled(runs: list["xr.Dataset"], name: str) -> np.ndarray:
    """The `moments` of an observable over all the replicas."""
    pooled = np.zeros((2, runs[0].sizes["time"]))
    count = 0
    for run in runs:
        pooled = pool_moments(pooled, count, _moments(run, name), run.sizes["replica"])
        count += run.sizes["replica"]
    return pooled


def _within_runs(runs: list["xr.Dataset"]) -> np.ndarray:
    """The force's pooled variance, which needs no means. Runs from release 0.4.0 and before lack those."""
    freedom = sum(run.sizes["replica"] - 1 for run in runs)
    return np.sum([_moments(run, "force")[1] for run in runs], axis=0) / (freedom or np.nan)


def merge(runs: Iterable["xr.Dataset | str | Path"]) -> "xr.Dataset":
    """Join runs that differ only in their seeds and replica counts.

    Parameters
    ----------
    runs
        Results of `simulate`, or their files.

    Returns
    -------
    xarray.Dataset
        One run with all the replicas, and their means.

    Examples
    --------
    >>> model = ab.Model(2, 2.5, ab.Trap(0.1))
    >>> ab.merge(ab.simulate(model, [10], replicas=5, seed=seed) for seed in (1, 2)).sizes["replica"]
    10
    """
    import xarray as xr

    datasets = [as_dataset(run) for run in runs]
    if not datasets or any(run.attrs["result"] != "simulation" for run in datasets):
        raise InputError("Only results of `simulate` can be merged. Give one or more of them.")
    first = datasets[0]
    seen: set[int] = set()
    for run in datasets:
        same = {key: run.attrs[key] == first.attrs[key] for key in ("model", "grid", "start")}
        same["output times"] = run.time.equals(first.time)
        same["kept variables"] = set(run) ^ set(first) <= {SAMPLED_FORCE}
        if differing := [key for key, equal in same.items() if not equal]:
            raise InputError(
                f"The runs differ in their {', '.join(differing)}. Merge only repeats of one run."
            )
        seeds = set(run.seed.values.tolist())
        if repeated := seeds & seen:
            raise InputError(
                f"Seed {min(repeated)} occurs twice, so its replicas would count twice. Leave one run out."
            )
        seen |= seeds
    merged = xr.concat(
        [run[[name for name in run if "replica" in run[name].dims]] for run in datasets],
        "replica",
        data_vars="all",
    )
    model = model_of(first)
    count = merged.sizes["replica"]
    pooled = {name: _pooled(datasets, name) for name in averaged(model)}
    lacks_mean = not (model.epsilon or all("force" in run or SAMPLED_FORCE in run for run in datasets))
    if lacks_mean:
        pooled["force"][1] = _within_runs(datasets) * (count - 1)
    means = statistics(pooled, count, model, int(first.attrs["grid"]), first.time.values)
    if lacks_mean:
        del means[SAMPLED_FORCE]
    merged = merged.assign_coords(replica=np.arange(count), time=first.time).assign(means)
    merged.attrs = first.attrs | {"seed": sorted(seen)} | notes_attribute(model, first.time.values, means)
    return merged
