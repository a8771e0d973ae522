"""Printing, saving and drawing a command's result."""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from actinbundle.cli.options import Output
from actinbundle.plots import NEEDS_SIZES, check_figure_path, is_animation, plot
from actinbundle.storage.disk import check_output
from actinbundle.storage.results import save
from theory.core.console import legible
from theory.core.errors import InputError
from theory.results.base import Result
from theory.results.notes import notes_in_units

if TYPE_CHECKING:
    import xarray as xr


def prepare(output: Output, animated: bool = False) -> None:
    """Refuse unusable output paths before the work starts. Only an `animated` result can be a GIF."""
    if is_animation(output.plot) and not animated:
        raise InputError(NEEDS_SIZES)
    saved = output.out and check_output(output.out, output.overwrite)
    drawn = output.plot and check_figure_path(output.plot, output.overwrite)
    if saved and drawn and saved.resolve() == drawn.resolve():
        raise InputError("--out and --plot name the same file. Give two names.")


def printable(text: str) -> str:
    """Text without the control characters by which a file's name or content could drive the terminal."""
    return legible("".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text))


def print_tables(
    title: str, warnings: Sequence[str], tables: Sequence[Sequence[Sequence[str]]], notes: Sequence[str] = ()
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else 160)
    console.print(Text(printable(title), style="bold"), soft_wrap=True)
    for note in warnings:
        console.print(Text(f"\nWarning: {printable(note)}", style="bold red"), soft_wrap=True)
    for heading, *rows in tables:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False)
        for name in heading:
            table.add_column(Text(printable(name)), overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print()
        console.print(table)
    console.print(Text("".join(f"\n{printable(note)}" for note in notes)), soft_wrap=True)


def report(result: Result, output: Output, stored: "xr.Dataset | None" = None) -> None:
    """Print first, so that a failed write loses nothing.

    `stored` is a fuller result that is already saved.
    """
    if output.json:
        print(json.dumps(result.to_dict(), allow_nan=False))
        for note in notes_in_units(result.notes, output.lab):
            print(printable(note), file=sys.stderr)
    else:
        print_tables(*result._summary(output.lab))
    if output.out and stored is None:
        save(result, output.out, overwrite=output.overwrite, lab=output.lab)
    if output.plot:
        plot(result if stored is None else stored, output.plot, lab=output.lab, overwrite=output.overwrite)
        print(f"Wrote {printable(str(output.plot))}", file=sys.stderr)
