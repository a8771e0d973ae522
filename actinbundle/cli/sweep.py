"""The command that runs a solver over many models."""

import inspect
import json
import math
import re
import sys
from typing import TYPE_CHECKING, Annotated

import numpy as np
from cyclopts import Parameter

import actinbundle as ab
from actinbundle.cli.call import NO_FLAGS, TABLE
from actinbundle.cli.options import (
    MaybeWhole,
    ModelFile,
    ModelFlags,
    Output,
    Scheduler,
    Seed,
)
from actinbundle.cli.report import prepare, print_tables, printable
from actinbundle.cli.summaries import sweep_table
from actinbundle.solvers.axes import in_laboratory_unit, laboratory_unit
from theory.core.checks import whole
from theory.core.errors import InputError
from theory.core.quantities import bare
from theory.core.types import Json
from theory.core.units import TimeGrid, Units
from theory.model.hydrolysis import RATE_KEYS
from theory.model.keys import model_from_dict, overlay
from theory.model.parameters import Model
from theory.results.datasets import plain

if TYPE_CHECKING:
    import xarray as xr

_LONGEST_RANGE = 100_000
_LISTS = ("forces", "times")
"""The options of a solver that take several values at each point."""
_NEXT_CHANGE = re.compile(r",(?=[^,=]*:)")
"""A comma before a time and its colon. Any other comma stands between the settings of one change."""
_NEUTRAL = {
    "filaments": 1,
    "density": 2.0,
    "trap": 1.0,
    "force": 1.0,
    "concentration": "1 uM",
    "on_rate": "1 /uM/s",
    "catastrophe_time": 1e12,
    **dict.fromkeys((*RATE_KEYS, "growth_speed", "shrink_rate", "capping_rate"), 1.0),
}


def _value(text: str) -> float | str:
    if re.fullmatch(r"\s*[-+]?\d{1,18}\s*", text):
        return int(text)
    words = {"true": True, "false": False}
    return number if (number := bare(text)) is not None else words.get(text.strip().lower(), text.strip())


def _assignments(flag: str, items: list[str]) -> dict[str, str]:
    pairs = [item.partition("=") for item in items]
    found = {name.strip().replace("-", "_"): text for name, _, text in pairs if name.strip() and text.strip()}
    if len(found) < len(items):
        raise InputError(
            f"Write each {flag} as NAME=VALUE, and each name once, as in --vary trap=0.05,0.1 --set modes=1."
        )
    return found


def _range(name: str, text: str, units: Units) -> list[float | str]:
    """Evenly spaced values. If an end has a unit, they all have."""
    *ends, count = (part.strip() for part in text.split(":"))
    numbers = [bare(end) for end in ends]
    unit = laboratory_unit(name) if None in numbers else ""
    if len(ends) != 2 or (None in numbers and not unit):
        raise InputError(
            f"Cannot read the range {text!r} of {name}. Write FIRST:LAST:COUNT, as in trap=0.05:0.2:4 or "
            "'trap=0.03 pN/nm:0.1 pN/nm:4'."
        )
    first, last = (in_laboratory_unit(name, end, units) if unit else float(end) for end in ends)
    if not math.isfinite(last - first):
        raise InputError(f"The ends of the range {text!r} must be finite. List an infinite value instead.")
    points = whole("the count of a range", _value(count), high=_LONGEST_RANGE)
    return [_value(f"{value:.12g} {unit}") for value in np.linspace(first, last, points)]


def _values(name: str, text: str, units: Units) -> list[float | str]:
    if name == "change":
        return list(_NEXT_CHANGE.split(text))
    return _range(name, text, units) if ":" in text else [_value(item) for item in text.split(",")]


def _base_model(keys: Json, over: Json) -> Model:
    """A swept key need not be given again: a neutral value lets the rest of the model be checked."""
    neutral = {name: _NEUTRAL[name] for name in over if name in _NEUTRAL}
    return model_from_dict(overlay(neutral, keys))


def _as_json(result: "xr.Dataset") -> str:
    values = {str(name): variable.values for name, variable in result.variables.items()}
    dimensions = {str(name): variable.dims for name, variable in result.variables.items()}
    about = {"dimensions": dimensions, "solver": result.attrs["solver"], "seed": result.attrs["seed"]}
    return json.dumps(plain(values | about))


def sweep(
    solver: str,
    file: ModelFile = None,
    /,
    *,
    vary: list[str],
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    time: str | None = None,
    interval: str = "1",
    seed: Seed = None,
    workers: MaybeWhole = None,
    scheduler: Scheduler = None,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> int:
    """Run a solver over a grid of parameters. With --out it resumes. The exit status is 1 if a point failed.

    Parameters
    ----------
    solver
        The command to run at each point, such as spectrum or friction.
    vary
        NAME=A,B,C or NAME=FIRST:LAST:COUNT, with or without units. Repeat it for a grid.
    settings
        NAME=VALUE, an option of the solver's Python function, such as replicas=500 or forces=0.3,0.6.
    time
        Duration, for simulate and transient.
    interval
        Time between their outputs.
    workers
        Local processes. Default: one a core.
    """
    varied = _assignments("--vary", vary)
    if "hydrolysis" in varied and (rates := [key for key in RATE_KEYS if getattr(flags, key) is not None]):
        raise InputError(
            f"Varying hydrolysis sets all five rates, so {rates[0]} would be lost. Give it as --vary "
            f"{rates[0]}=VALUE."
        )
    fixed = _assignments("--set", settings or [])
    unloaded = {"force": 0} if "forces" in fixed and "trap" not in varied else {}  # those replace the load
    model = _base_model(overlay(unloaded, flags.keys(file)), varied)
    options: Json = {
        name: _values(name, text, model.units) if name in _LISTS else _value(text)
        for name, text in fixed.items()
    }
    over = {name: _values(name, text, model.units) for name, text in varied.items()}
    if time is not None:
        grid = TimeGrid(time, interval)
        times = grid.times(model.units)
        options["times"] = grid if "off_rate" in over else times  # each off rate has its own reduced times
    if taken := options.keys() & inspect.signature(ab.sweep).parameters.keys() - {"progress", "options"}:
        raise InputError(
            f"{min(taken)} is not an option of the solver. See `actinbundle sweep --help` for its own flag."
        )
    prepare(output)
    result = ab.sweep(
        model,
        solver,
        over,
        seed=seed,
        out=output.out,
        overwrite=output.overwrite,
        lab=output.lab,
        workers=workers,
        client=scheduler,
        **options,
    )
    rows, failures = sweep_table(result, output.lab)
    if output.json:
        print(_as_json(result))
    else:
        print_tables(f"sweep of {solver}, seed {result.attrs['seed']}", (), [rows])
    for failure in failures:
        print(printable(failure), file=sys.stderr)
    if output.plot and len(failures) < len(rows) - 1:
        ab.plot(result, output.plot, lab=output.lab, overwrite=output.overwrite)
    return 1 if failures else 0
