"""The commands that inspect and fit measured traces."""

import dataclasses
import json as json_module
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Group, Parameter

import actinbundle as ab
from actinbundle.cli.call import NO_FLAGS, TABLE
from actinbundle.cli.options import (
    MaybeWhole,
    ModelFile,
    ModelFlags,
    Output,
)
from actinbundle.cli.report import prepare, print_tables, printable, report
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import model_from_dict, overlay


@Parameter(
    name="*", group=Group("Reading the trace (needed only where the file does not settle it)", sort_key=4)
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
    """Such as nm, um or reduced; or a scale, such as "65 nm" for a pixel or "50 nm/V"."""
    force_unit: str | None = None
    """Such as pN or reduced; or a scale, such as "12 pN/V"."""
    sample_interval: str | None = None
    """The time between samples, such as "2.5 s". Frame numbers or a clock still give their order and gaps."""
    track_column: str | None = None
    """The column that tells several tracks apart."""
    track: str | None = None
    """The track to fit, by its value in that column."""
    decimal: str | None = None
    """The decimal mark, a point or a comma."""
    encoding: str | None = None
    """Such as cp1251."""


@Parameter(name="*", group=Group("The instrument (what is left out is taken as exact)", sort_key=3))
@dataclass(kw_only=True)
class Instrument:
    trap_error: str | None = None
    """Standard uncertainty of the stiffness, such as "10%" or "0.02 pN/nm"."""
    density_error: str | None = None
    """Standard uncertainty of the density or the concentration, such as "10%"."""
    zero_error: str | None = None
    """Standard uncertainty of the zero, such as "20 nm"."""
    persistence_error: str | None = None
    """Standard uncertainty of the persistence length, such as "20%"."""
    rest_length_error: str | None = None
    """Standard uncertainty of the rest length, such as "20 nm"."""
    force_error: str | None = None
    """Standard uncertainty of a constant force, such as "10%"."""
    drift: str | None = None
    """Standard uncertainty of a steady drift, such as "2 nm/min"."""
    filter: str | None = None
    """Time constant of the low-pass filter, such as "1 s"."""


_OF_A_TABLE = Group("Reading a table of velocities (needed only where it does not settle it)", sort_key=4)


@Parameter(name="*", group=_OF_A_TABLE)
@dataclass(kw_only=True)
class VelocityColumns:
    velocity_column: str | None = None
    """The name of a column, or its number from 1."""
    error_column: str | None = None
    """That of the velocity's standard error. Without one, all rows share one unknown error."""
    velocity_unit: str | None = None
    """Such as nm/s or reduced."""
    error_unit: str | None = None
    """Such as nm/s or %. Default: its own, or else the velocity's."""


@Parameter(name="*", group=_OF_A_TABLE)
@dataclass(kw_only=True)
class ForceColumn:
    force_column: str | None = None
    """The name of a column, or its number from 1."""
    force_unit: str | None = None
    """Such as pN or reduced."""
    decimal: str | None = None
    """The decimal mark, a point or a comma."""
    encoding: str | None = None
    """Such as cp1251."""


DETECT = Reading()
EXACT = Instrument()
VELOCITIES_AS_TITLED = VelocityColumns()
FORCES_AS_TITLED = ForceColumn()


def _data_and_keys(paths: tuple[Path, ...], flags: ModelFlags) -> tuple[list[Path], Json]:
    """The files of data, and the model's keys from the flags and from any .toml file among the paths."""
    models = [path for path in paths if path.suffix.lower() == ".toml"]
    if len(models) > 1:
        raise InputError("More than one model file is given. Keep one.")
    return [path for path in paths if path not in models], flags.keys(models[0] if models else None)


def inspect(
    file: Path,
    /,
    *,
    reading: Reading = DETECT,
    velocities: VelocityColumns = VELOCITIES_AS_TITLED,
    plot: Path | None = None,
    overwrite: bool = False,
    json: bool = False,
) -> None:
    """List all that a file holds, and say what `fit` or `fit-velocity` would take from it.

    Parameters
    ----------
    file
        Any file that `fit` reads.
    plot
        Draw the trace, or every column if none is chosen, to a PNG, PDF or SVG file.
    overwrite
        Replace the figure if it exists.
    json
        Print one JSON object in place of the tables.
    """
    prepare(Output(plot=plot, overwrite=overwrite))
    found = ab.inspect(file, **dataclasses.asdict(reading), **dataclasses.asdict(velocities))
    if json:
        print(json_module.dumps(found.to_dict(), allow_nan=False))
    else:
        print_tables(*found._summary())
    if plot:
        found.plot(plot, overwrite=overwrite)
        print(f"Wrote {printable(str(plot))}", file=sys.stderr)


def fit(
    *traces: Path,
    infer: str | None = None,
    begin: str | None = None,
    zero: Annotated[str, Parameter(allow_leading_hyphen=True)] = "0",
    flip: bool = False,
    method: str = "auto",
    seed: MaybeWhole = None,
    instrument: Instrument = EXACT,
    reading: Reading = DETECT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """Count the filaments behind measured traces, or infer up to three other parameters.

    Most fits need only --trap, and either --density or --filaments.

    Parameters
    ----------
    traces
        Text, Bluelake, TDMS, LabVIEW, JPK, Excel, MATLAB or numpy files. A .toml file is the model.
    infer
        Up to three of filaments, density, load_split, persistence, rest_length and the rates of hydrolysis,
        split by commas. Default: the one of the first two that is not given. With catastrophes, filaments or
        stalled_catastrophe_time.
    begin
        The time from the start of growth to the first sample, if that is known.
    zero
        The reading at which the trap exerts no force, such as "120 nm"; or start, the first reading.
    flip
        The reading falls as the bundle grows.
    method
        model (compare with sampled traces), curve (a generic relaxation in a trap), or auto.
    seed
        Of the sampled traces. Default: a fixed one, so that the same command gives the same answer.
    """
    files, keys = _data_and_keys(traces, flags)
    units = model_from_dict(overlay({"filaments": 1, "density": 2}, keys | {"grid": None})).units
    prepare(output)
    read = [ab.read_trace(path, units=units, **dataclasses.asdict(reading)) for path in files]
    report(
        ab.fit(
            read,
            infer=infer,
            begin=begin,
            zero=zero,
            flip=flip,
            method=method,
            seed=seed,
            **dataclasses.asdict(instrument),
            **keys,
        ),
        output,
    )


def fit_velocity(
    table: Path,
    file: ModelFile = None,
    /,
    *,
    infer: str | None = None,
    length: str | None = None,
    seed: MaybeWhole = None,
    forces: ForceColumn = FORCES_AS_TITLED,
    velocities: VelocityColumns = VELOCITIES_AS_TITLED,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """Infer the count, the density or the load split from a table of forces and velocities.

    Parameters
    ----------
    table
        Any file that fit reads.
    infer
        Up to three of filaments, density and load_split, split by commas. Default: the one of the first two
        that is not given.
    length
        The length of flexible filaments, such as "100 nm".
    seed
        Of the sampled velocities. Default: a fixed one.
    """
    keys = flags.keys(file)
    reading = dataclasses.asdict(forces) | dataclasses.asdict(velocities)
    prepare(output)
    report(
        ab.fit_velocity(table, infer=infer, length=length, seed=seed, **reading, **keys),
        output,
    )


def fit_dynamics(
    *files: Path,
    corners: bool = False,
    duration_column: str | None = None,
    censored_column: str | None = None,
    write_model: Path | None = None,
    reading: Reading = DETECT,
    flags: ModelFlags = NO_FLAGS,
    output: Output = TABLE,
) -> None:
    """Fit catastrophe and rescue to microtubules that grow freely, and write a model from them.

    Parameters
    ----------
    files
        Times to catastrophe, corners traced on kymographs, or sampled traces of length. A .toml file, like
        the model's flags, gives the values that the data cannot tell.
    corners
        Each row is a corner of a line that was traced on a kymograph.
    duration_column
        The name or the number of the column of times to catastrophe.
    censored_column
        The column that is 1 where the catastrophe was not seen.
    write_model
        A TOML file for `dynamics` and `simulate`, which says what was fitted and what was assumed.
    """
    data, keys = _data_and_keys(files, flags)
    prepare(output)
    if write_model and write_model.resolve() in [
        path.resolve() for path in (output.out, output.plot, *data) if path
    ]:
        raise InputError(
            "--write-model names a file that the command also reads or writes. Give another name."
        )
    found = ab.fit_dynamics(
        data,
        corners=corners,
        duration_column=duration_column,
        censored_column=censored_column,
        write_model=write_model,
        overwrite=output.overwrite,
        **dataclasses.asdict(reading),
        **keys,
    )
    report(found, output)
    if write_model:
        print(f"Wrote {printable(str(write_model))}", file=sys.stderr)
