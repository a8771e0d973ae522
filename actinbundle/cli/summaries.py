"""What the command line shows of the results that are Datasets."""

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from theory.core.units import unit_name
from theory.model.wall import load_force
from theory.results.base import Result, labelled
from theory.results.datasets import model_of, plain
from theory.results.display import with_error

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunSummary(Result):
    KIND = "simulation"
    CURVE = ("time", "mean_length", "length_std", "mean_force", "mean_touching")
    method: str = labelled("method")
    replicas: int = labelled("replicas")
    seed: int | list[int] = labelled("seed")
    grid: int = labelled("grid M")
    escaped: int = labelled("replicas with an escape")
    first_escape_time: float | None = labelled("mean first escape time", "time")
    first_escape_time_error: float | None
    time: np.ndarray = labelled("time", "time", "time")
    mean_length: np.ndarray = labelled("⟨L⟩", "length", "time")
    mean_length_error: np.ndarray
    length_std: np.ndarray = labelled("σ", "length", "time")
    length_std_error: np.ndarray
    mean_force: np.ndarray = labelled("bundle force", "force", "time")
    mean_force_error: np.ndarray
    mean_touching: np.ndarray = labelled("touching", "", "time")
    mean_touching_error: np.ndarray


def _grid_notes(run: "xr.Dataset") -> list[str]:
    """The errors of a run are statistical. Say so where the grid's shift is as large."""
    model, grid, last = model_of(run), int(run.attrs["grid"]), run.isel(time=-1)
    shifts = []
    if float(last.mean_length_error) < 1 / grid:
        shifts.append(f"L by up to {0.5 / grid:.2g} d")
    # A tip exactly at the wall does not count as touching, and a grid point stands for half a step each way.
    missed = load_force(model, float(last.mean_length)) / (2 * grid)
    if not model.rigid and float(last.mean_touching_error) < 2 * missed:
        shifts.append(f"the touching count by up to {missed:.2g}")
    if model.grid or not shifts:
        return []
    return [f"The errors are statistical. The grid also shifts {' and '.join(shifts)}; see --grid."]


def summarise_run(run: "xr.Dataset") -> RunSummary:
    replicas, first = run.sizes["replica"], run.first_escape_time.dropna("replica").values
    partial = (
        f"Only {len(first)} of {replicas} replicas had an escape, so their mean time is too low. "
        "`escape` allows for the rest."
    )
    return RunSummary(
        model=model_of(run),
        method=run.attrs["method"],
        replicas=replicas,
        seed=plain(run.attrs["seed"]),
        grid=int(run.attrs["grid"]),
        escaped=len(first),
        first_escape_time=float(first.mean()) if len(first) else None,
        first_escape_time_error=float(first.std(ddof=1) / math.sqrt(len(first))) if len(first) > 1 else None,
        length_std_error=run.length_std.values / math.sqrt(max(2 * (replicas - 1), 1)),  # as for a Gaussian
        notes=(*([partial] if 0 < len(first) < replicas else []), *_grid_notes(run)),
        time=run.time.values,
        length_std=run.length_std.values,
        mean_length=run.mean_length.values,
        mean_length_error=run.mean_length_error.values,
        mean_force=run.mean_force.values,
        mean_force_error=run.mean_force_error.values,
        mean_touching=run.mean_touching.values,
        mean_touching_error=run.mean_touching_error.values,
    )


def sweep_table(sweep: "xr.Dataset", lab: bool) -> tuple[list[tuple[str, ...]], list[str]]:
    """A row for each point with its main numbers, and the reasons of the points that failed."""
    swept, units = sweep.attrs["swept"].split(), model_of(sweep).units
    if "time" in sweep.dims:
        sweep = sweep.isel(time=-1)
    names = [
        name
        for name, variable in sweep.items()
        if set(variable.dims) == set(swept) and variable.dtype.kind in "fb"
    ]
    main = [name for name in names if f"{name}_error" in names] or names
    kinds = {name: sweep[name].attrs.get("quantity", "") for name in (*swept, *main[:5])}
    rows, failures = (
        [tuple(f"{name} [{unit_name(kind, lab)}]".removesuffix(" []") for name, kind in kinds.items())],
        [],
    )
    for indices in itertools.product(*(range(sweep.sizes[name]) for name in swept)):
        point, cells = sweep.isel(dict(zip(swept, indices, strict=True))), []
        for name, kind in kinds.items():
            value, scale = point[name].item(), units.scale(kind) if lab else 1.0
            error = float(point[f"{name}_error"]) * scale if f"{name}_error" in point else None
            if isinstance(value, float):
                value = "" if math.isnan(value) else with_error(value * scale, error)
                value = "≥ " * (error is not None and bool(point.get("lower_bound", 0) == 1)) + value
            cells.append(str(value))
        rows.append(tuple(cells))
        if reason := point.failure.item():
            where = ", ".join(f"{name} = {cell}" for name, cell in zip(swept, cells, strict=False))
            failures.append(f"Failed at {where}: {reason}")
    return rows, failures
