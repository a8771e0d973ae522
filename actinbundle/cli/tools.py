"""The commands that work on many models, on files, or on formulas."""

import dataclasses
import json
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from cyclopts import Group, Parameter

import actinbundle as ab
from actinbundle.cli.options import (
    MaybeWhole,
    ModelFile,
    ModelFlags,
    Output,
    Scheduler,
    Seed,
    time_grid,
)
from actinbundle.cli.report import prepare, print_tables, printable, report
from actinbundle.cli.solvers import NO_FLAGS, TABLE
from actinbundle.cli.summaries import summarise_run, sweep_table
from theory.core.checks import choice, whole
from theory.core.errors import InputError
from theory.core.quantities import bare
from theory.model.keys import model_from_dict, overlay
from theory.results.datasets import plain


@Parameter(
    name="*", group=Group("Reading the trace (needed only where the file does not settle it)", sort_key=0)
)
@dataclass(kw_only=True)
class Reading:
    time_column: str | None = None
    """The name of a column, channel or variable, or its number from 1."""
    position_column: str | None = None
    """The name of a column, channel or variable, or its number from 1."""
    force_column: str | None = None
    """Fit this force column, not a position."""
    time_unit: str | None = None
    """Such as s, ms or reduced; or the length of a frame, such as "2.5 s"."""
    position_unit: str | None = None
    """Such as nm, um or reduced; or the size of a pixel, such as "65 nm"."""
    force_unit: str | None = None
    """Such as pN or reduced."""
    sample_interval: str | None = None
    """The time between samples, such as "2.5 s", in place of a column of time."""
    track_column: str | None = None
    """The column that tells several tracks apart."""
    track: str | None = None
    """The track to fit, by its value in that column."""
    decimal: str | None = None
    """The decimal mark, a point or a comma."""
    encoding: str | None = None
    """Such as cp1251."""


@Parameter(name="*", group=Group("The instrument (what is left out is taken as exact)", sort_key=0))
@dataclass(kw_only=True)
class Instrument:
    trap_error: str | None = None
    """Standard uncertainty of the stiffness, such as "10%" or "0.02 pN/nm"."""
    density_error: str | None = None
    """Standard uncertainty of the density or the concentration, such as "10%"."""
    zero_error: str | None = None
    """Standard uncertainty of the zero, such as "20 nm"."""
    drift: str | None = None
    """Standard uncertainty of a steady drift, such as "2 nm/min"."""
    filter: str | None = None
    """Time constant of the low-pass filter, such as "1 s"."""


DETECT, EXACT = Reading(), Instrument()


def fit(
    *traces: Path,
    infer: str | None = None,
    zero: Annotated[str, Parameter(allow_leading_hyphen=True)] = "0",
    flip: bool = False,
    method: str = "auto",
    seed: Seed = None,
    instrument: Instrument = EXACT,
    reading: Reading = DETECT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """Count the filaments behind measured traces, or infer the density.

    Parameters
    ----------
    traces
        Text, Bluelake, TDMS, LabVIEW, JPK, Excel, MATLAB or numpy files. A .toml file is the model.
    infer
        filaments or density, when a model file gives both.
    zero
        The reading at which the wall touches the seeds, such as "120 nm"; or start, the first reading.
    flip
        The reading falls as the bundle grows.
    method
        model (compare with sampled traces), curve (a generic relaxation), or auto.
    """
    models = [path for path in traces if path.suffix.lower() == ".toml"]
    if len(models) > 1:
        raise InputError("More than one model file is given. Keep one.")
    keys = flags.keys(models[0] if models else None)
    if infer is not None:
        for key in (
            ("filaments",)
            if choice("--infer", infer, ("filaments", "density")) == "filaments"
            else ("density", "concentration")
        ):
            keys.pop(key, None)
    units = model_from_dict(overlay({"filaments": 1, "density": 2}, keys)).units
    prepare(output)
    read = [
        ab.read_trace(path, units=units, **dataclasses.asdict(reading))
        for path in traces
        if path not in models
    ]
    report(
        ab.fit(
            read, zero=zero, flip=flip, method=method, seed=seed, **dataclasses.asdict(instrument), **keys
        ),
        output,
    )


def _value(text: str) -> Any:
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


def _values(text: str) -> list[Any]:
    if ":" not in text:
        return [_value(item) for item in text.split(",")]
    parts = [bare(part) for part in text.split(":")]
    if len(parts) != 3 or None in parts:
        raise InputError(
            f"Cannot read the range {text!r}. Write FIRST:LAST:COUNT in reduced units, as in 0.05:0.2:4."
        )
    return [
        _value(f"{value:.12g}")
        for value in np.linspace(
            parts[0] or 0, parts[1] or 0, whole("the count of a range", parts[2], high=100_000)
        )
    ]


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
        NAME=A,B,C or NAME=FIRST:LAST:COUNT. Repeat it for a grid.
    settings
        NAME=VALUE, an option of the solver's Python function, such as replicas=500.
    time
        Duration, for simulate and transient.
    interval
        Time between their outputs.
    workers
        Local processes. Default: one a core.
    """
    over = {name: _values(text) for name, text in _assignments("--vary", vary).items()}
    options = {name: _value(text) for name, text in _assignments("--set", settings or []).items()}
    # A swept key need not be given again; a neutral value lets the rest of the model be checked.
    neutral = {
        "filaments": 1,
        "density": 2.0,
        "trap": 1.0,
        "force": 1.0,
        "concentration": "1 uM",
        "on_rate": "1 /uM/s",
    }
    model = model_from_dict(
        overlay({name: neutral[name] for name in over if name in neutral}, flags.keys(file))
    )
    if time is not None:
        options["times"] = time_grid(model, time, interval)
    if taken := options.keys() & {"model", "solver", "over", "seed", "out", "overwrite", "workers", "client"}:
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
        workers=workers,
        client=scheduler,
        **options,
    )
    rows, failures = sweep_table(result, output.lab)
    if output.json:
        dimensions = {str(name): variable.dims for name, variable in result.variables.items()}
        values = {str(name): variable.values for name, variable in result.variables.items()}
        print(
            json.dumps(
                plain(values | {"dimensions": dimensions, "solver": solver, "seed": result.attrs["seed"]})
            )
        )
    else:
        print_tables(f"sweep of {solver}, seed {result.attrs['seed']}", [rows])
    for failure in failures:
        print(printable(failure), file=sys.stderr)
    if output.plot and len(failures) < len(rows) - 1:
        ab.plot(result, output.plot, lab=output.lab, overwrite=output.overwrite)
    return 1 if failures else 0


def merge(*runs: Path, output: Output = TABLE) -> None:
    """Join saved runs of one model that have different seeds.

    Parameters
    ----------
    runs
        Files written by simulate.
    """
    prepare(output)
    merged = ab.merge(runs)
    if output.out:
        ab.save(merged, output.out, overwrite=output.overwrite)
    report(summarise_run(merged), output, merged)


def plot(
    result: Path,
    /,
    out: Annotated[Path | None, Parameter(alias="--plot")] = None,
    *,
    lab: bool = False,
    overwrite: bool = False,
) -> None:
    """Draw a saved result.

    Parameters
    ----------
    result
        A netCDF file written with --out.
    out
        A PNG, PDF or SVG file. Default: the result's name with .png.
    lab
        Show nm, s and pN.
    overwrite
        Replace the figure if it exists.
    """
    dataset = ab.load(result)
    target = out or result.with_suffix(".png")
    ab.plot(dataset, target, lab=lab, overwrite=overwrite)
    print(f"Wrote {printable(str(target))}", file=sys.stderr)


def derive(name: str | None = None, /, *, latex: bool = False) -> None:
    """Show a formula as sympy derives it, or list them all.

    Parameters
    ----------
    name
        Such as stall_force.
    latex
        Print LaTeX.
    """
    from theory.derivations import DERIVATIONS

    if name is None:
        print_tables(
            "derivations",
            [
                [
                    ("name", "result"),
                    *((key, (f.__doc__ or "").splitlines()[0]) for key, f in DERIVATIONS.items()),
                ]
            ],
        )
    else:
        found = ab.derive(name)
        print(found.latex if latex else found)
