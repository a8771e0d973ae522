"""The commands that work on saved results, or on formulas."""

import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import actinbundle as ab
from actinbundle.cli.call import TABLE
from actinbundle.cli.options import (
    Output,
    Whole,
)
from actinbundle.cli.report import prepare, print_tables, printable, report
from actinbundle.cli.summaries import summarise_run


def merge(*runs: Path, output: Output = TABLE) -> None:
    """Join saved runs of one model that have different seeds.

    Parameters
    ----------
    runs
        Files written by simulate.
    """
    prepare(output, animated=True)
    merged = ab.merge(runs)
    if output.out:
        ab.save(merged, output.out, overwrite=output.overwrite, lab=output.lab)
    report(summarise_run(merged), output, merged)


def plot(
    result: Path,
    /,
    out: Annotated[Path | None, Parameter(alias="--plot")] = None,
    *,
    replica: Whole = 0,
    time: str | None = None,
    x: Annotated[str | None, Parameter(name="--x")] = None,
    log: bool = False,
    lab: bool = False,
    overwrite: bool = False,
) -> None:
    """Draw a saved result.

    Parameters
    ----------
    result
        A netCDF file written with --out.
    out
        A PNG, PDF or SVG file; or a GIF, for a run with sizes. Default: the result's name with .png.
    replica
        For a run with sizes, the bundle to show, from 0.
    time
        When to show it. Default: at the end.
    x
        For a sweep, the key on the x axis.
    log
        For a sweep, use logarithmic axes where the values are positive.
    lab
        Show nm, s and pN.
    overwrite
        Replace the figure if it exists.
    """
    dataset = ab.load(result)
    target = out or result.with_suffix(".png")
    ab.plot(dataset, target, lab=lab, overwrite=overwrite, replica=replica, time=time, x=x, log=log)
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
        rows = [
            (key, entry.equation, (entry.function.__doc__ or "").splitlines()[0])
            for key, entry in DERIVATIONS.items()
        ]
        print_tables("derivations", (), [[("name", "equation", "result"), *rows]])
    else:
        found = ab.derive(name)
        print(found.latex if latex else found)
