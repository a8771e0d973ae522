"""What the command line shows of the results that are Datasets."""

import dataclasses
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from actinbundle.solvers.answers import Shown, main_answers
from theory import reach
from theory.core.budget import Budget, Stated, Term, scatter
from theory.core.types import Json
from theory.dynamics.buckling import notes_on_a_run
from theory.kinetics import kinetics_of
from theory.model.keys import model_from_dict
from theory.model.parameters import Model, load_of
from theory.model.stages import stages_of
from theory.results.base import Result, labelled, with_errors
from theory.results.datasets import plain
from theory.results.display import with_error
from theory.results.notes import Note

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunSummary(Result):
    KIND = "simulation"
    CURVE: ClassVar[tuple[str, ...]] = ("time", "mean_length", "length_std", "mean_force", "mean_touching")
    method: str = labelled("method")
    replicas: int = labelled("replicas")
    seed: int | list[int] = labelled("seed")
    grid: int | None = labelled("grid M")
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


def _summary_class(model: Model) -> type[RunSummary]:
    """`RunSummary` with the means that the kinetics add, which its table shows in place of the force."""
    records = kinetics_of(model).records
    if not records:
        return RunSummary
    fields: list[tuple[str, type, object]] = []
    for name, observable in records.items():
        fields.append((f"mean_{name}", np.ndarray, labelled(observable.text, observable.kind, "time")))
        fields.append((f"mean_{name}_error", np.ndarray, dataclasses.field()))
    curve = ("time", "mean_length", "length_std", *(f"mean_{name}" for name in records))
    options: Json = {"frozen": True, "kw_only": True, "eq": False, "repr": False}
    return dataclasses.make_dataclass(
        "RunSummary", fields, bases=(RunSummary,), namespace={"CURVE": curve}, **options
    )


def _grid_notes(model: Model, grid: int, run: Mapping[str, np.ndarray]) -> list[str]:
    """The errors of a run are statistical. Say so where the grid's shift is as large."""
    shifts = []
    if float(run["mean_length_error"][-1]) < 1 / grid and reach.LOAD_IF_FAST.met(model):
        shifts.append("L by up to {length}")
    # A tip exactly at the wall does not count as touching, and a grid point stands for half a step each way.
    missed = load_of(stages_of(model)[-1].model).force(float(run["mean_length"][-1])) / (2 * grid)
    if not model.rigid and float(run["mean_touching_error"][-1]) < 2 * missed:
        shifts.append(f"the touching count by up to {missed:.2g}")
    if model.grid or not shifts:
        return []
    text = f"The errors are statistical. The grid also shifts {' and '.join(shifts)}; see --grid."
    return [Note.of(model, text, length=0.5 / grid)]


def _mean_of(values: np.ndarray, relative: list[Term]) -> Stated:
    """The mean with its standard error, and with further `relative` errors."""
    mean = float(values.mean())
    sampling = scatter("sampling", values.std(ddof=1) / math.sqrt(len(values)))
    return Stated(mean, Budget(sampling, *Budget(*relative).times(mean).terms))


def summarise_run(run: "xr.Dataset") -> RunSummary:
    return summarise({str(name): variable.values for name, variable in run.variables.items()}, run.attrs)


def summarise(run: Mapping[str, np.ndarray], attrs: Json) -> RunSummary:
    from stochastic.ensemble.dataset import averaged, stated_mean
    from stochastic.floors import sampling_error
    from stochastic.grid_errors import of_escapes

    model, escapes = model_from_dict(json.loads(attrs["model"])), run["first_escape_time"]
    replicas, first = len(escapes), escapes[~np.isnan(escapes)]
    partial = (
        f"Only {len(first)} of {replicas} replicas had an escape, so their mean time is too low. "
        "`escape` allows for the rest."
    )
    grid = int(attrs["grid"])
    spread = run["length_std"]
    means = {f"mean_{name}": stated_mean(name, run, replicas, model, grid) for name in averaged(model)}
    fields = with_errors(
        **means,
        length_std=Stated(spread, sampling_error(spread / math.sqrt(max(2 * (replicas - 1), 1)))),  # Gaussian
        first_escape_time=_mean_of(first, of_escapes(model, grid)) if len(first) > 1 else None,
    )
    if len(first) == 1:
        fields["first_escape_time"] = float(first[0])
    is_continuous = model.rigid and kinetics_of(model).switching
    notes = [partial] if 0 < len(first) < replicas else []
    notes += [] if is_continuous else _grid_notes(model, grid, run)
    notes += notes_on_a_run(model, run["time"], run["mean_length"], spread)
    return _summary_class(model)(
        model=model,
        method=attrs["method"],
        replicas=replicas,
        seed=plain(attrs["seed"]),
        grid=None if is_continuous else grid,
        escaped=len(first),
        time=run["time"],
        notes=tuple(notes),
        **fields,
    )


def _cell(column: Shown, point: tuple[int, ...], is_bound: bool) -> str:
    value = column.values[point]
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if column.errors is None:
        return with_error(value)
    return "≥ " * is_bound + with_error(value, float(column.errors[point]))


def sweep_table(sweep: "xr.Dataset", lab: bool) -> tuple[list[tuple[str, ...]], list[str]]:
    """A row for each point with its main answers, and the reasons of the points that failed."""
    varied, answers, reasons, bounds = main_answers(sweep, lab)
    columns = [*varied, *(column for answer in answers for column in (answer, answer.formula) if column)]
    rows = [tuple(f"{column.name} [{column.unit}]".removesuffix(" []") for column in columns)]
    failures = []
    for point in np.ndindex(reasons.shape):
        rows.append(tuple(_cell(column, point, bool(bounds[point])) for column in columns))
        if reasons[point]:
            where = ", ".join(f"{column.name} = {_cell(column, point, False)}" for column in varied)
            failures.append(f"Failed at {where}: {reasons[point]}")
    return rows, failures
