"""Groups of flags that several commands share."""

import contextlib
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Group, Parameter, Token

from actinbundle.storage.modelfile import read_keys
from theory.core.checks import whole
from theory.core.types import Json
from theory.kinetics import kinetics_of
from theory.model.keys import overlay
from theory.model.parameters import Model, load_of


def _whole_number(_: type, tokens: Sequence[Token]) -> int:
    """cyclopts would round 2.7 to 3."""
    text = tokens[0].value
    with contextlib.suppress(ValueError):
        return int(text, 0)
    with contextlib.suppress(ArithmeticError):
        if abs(number := Decimal(text)) < 10**30 and number % 1 == 0:
            return int(number)
    raise ValueError(f"give a whole number, not {text!r}.")


Whole = Annotated[int, Parameter(converter=_whole_number)]
MaybeWhole = Annotated[int | None, Parameter(converter=_whole_number)]
_MORE = Parameter(group=Group("More of the model", sort_key=5))
_AGEING = Parameter(group=Group("Hydrolysis", sort_key=6))
_SWITCHING = Parameter(group=Group("Catastrophes and capping", sort_key=7))


@Parameter(
    name="*", group=Group("Model (bare numbers are reduced units; flags win over the file)", sort_key=1)
)
@dataclass(kw_only=True)
class ModelFlags:
    model: Path | None = None
    """A TOML model file, as an alternative to giving it as an argument."""
    filaments: MaybeWhole = None
    """Number of filaments."""
    density: str | None = None
    """Reduced monomer density, growth rate over shrink rate."""
    concentration: str | None = None
    """Free monomers, such as "0.3 uM", in place of the density. Needs --on-rate."""
    on_rate: str | None = None
    """Such as "11.6 /uM/s"."""
    growth_speed: Annotated[str | None, _MORE] = None
    """The speed of a free tip, such as "60 nm/s", in place of the density."""
    trap: str | None = None
    """Trap stiffness, such as 0.45 or "0.25 pN/nm"."""
    rest_length: Annotated[str | None, Parameter(allow_leading_hyphen=True), _MORE] = None
    """Where the trap holds the wall without filaments, such as "50 nm"; it may be negative. Default 0."""
    force: str | None = None
    """A constant load in place of the trap, such as "1 pN"."""
    persistence: str | None = None
    """Persistence length, such as "14.5 um"; inf is rigid. Default 5370."""
    epsilon: Annotated[float | None, _MORE] = None
    """Wall's diffusion time over the chemical time. Above 0 selects the explicit wall, in JAX. Default 0."""
    grid: Annotated[MaybeWhole, _MORE] = None
    """Wall positions per monomer. Default: chosen and reported."""
    arrangement: Annotated[str | None, _MORE] = None
    """staggered (default) or unstaggered."""
    force_law: Annotated[str | None, _MORE] = None
    """full (the paper's, and the default), elastica or weak."""
    temperature: Annotated[str | None, _MORE] = None
    """Such as "25 degC". The default gives kT = 4.14 pN nm."""
    monomer_size: Annotated[str | None, _MORE] = None
    """Default "2.7 nm"."""
    off_rate: Annotated[str | None, _MORE] = None
    """Default "1.4 /s"."""
    load_split: Annotated[float | None, _MORE] = None
    """From 0 to 1: the share of the load's effect that slows growth. The rest speeds shrinking. Default 1."""
    hydrolysis: Annotated[str | None, _AGEING] = None
    """actin, or none (default). Actin's release rates are those of Jégou et al. (2011); the manual has the
    sources of its others. The five rates below replace single ones, or all."""
    cleavage_rate: Annotated[str | None, _AGEING] = None
    """From ATP to ADP-Pi, such as "0.3 /s"."""
    release_rate: Annotated[str | None, _AGEING] = None
    """From ADP-Pi to ADP, inside a filament."""
    tip_release_rate: Annotated[str | None, _AGEING] = None
    """The same at its tip."""
    adp_pi_off_rate: Annotated[str | None, _AGEING] = None
    """At which an ADP-Pi tip comes off."""
    adp_off_rate: Annotated[str | None, _AGEING] = None
    """At which an ADP tip comes off."""
    catastrophe_time: Annotated[str | None, _SWITCHING] = None
    """The mean time for which a free tip grows before it shrinks, such as "250 s". Default: for ever."""
    stalled_catastrophe_time: Annotated[str | None, _SWITCHING] = None
    """The same for a stalled tip. Between the two it is linear in the speed. Default: the free time."""
    catastrophe_steps: Annotated[MaybeWhole, _SWITCHING] = None
    """The number of equal steps that lead to a catastrophe. Default 1."""
    shrink_rate: Annotated[str | None, _SWITCHING] = None
    """After a catastrophe, as a rate of monomers or a speed, such as "150 nm/s"."""
    rescue_rate: Annotated[str | None, _SWITCHING] = None
    """At which a shrinking tip grows again, such as "0.02 /s". Default 0."""
    capping_rate: Annotated[str | None, _SWITCHING] = None
    """At which a tip is capped, such as "0.03 /s". It then neither grows nor shrinks. Default 0."""
    uncapping_rate: Annotated[str | None, _SWITCHING] = None
    """At which a capped tip is freed. Default 0."""
    change: Annotated[list[str] | None, _MORE] = None
    """A change in time, such as "300 s: density=0, force=1 pN". It sets density or concentration, force, trap
    or rest_length. Repeat the flag for more; together they replace those of a file."""

    def keys(self, file: Path | None) -> Json:
        flags = {name: value for name, value in dataclasses.asdict(self).items() if value is not None}
        stored: Json = {}
        for path in filter(None, (file, flags.pop("model", None))):
            stored = overlay(stored, read_keys(path))
        return overlay(stored, flags)


@Parameter(name="*", group=Group("Output", sort_key=2))
@dataclass(kw_only=True)
class Output:
    json: bool = False
    """Print one JSON object, in reduced units, in place of the table."""
    lab: bool = False
    """Show nm, s and pN in the table, the plot and a CSV file."""
    out: Path | None = None
    """Save the result: as a table if the name ends in .csv, and otherwise whole, as netCDF."""
    plot: Path | None = None
    """Draw the result to a PNG, PDF or SVG file; a run with sizes also to a GIF."""
    overwrite: bool = False
    """Replace files that exist."""


MemoryLimit = Annotated[float, Parameter(help="Refuse work that needs more memory than this, in GB.")]
TimeLimit = Annotated[
    float, Parameter(help="Refuse work estimated to take longer than this, in hours; inf for no limit.")
]
Seed = Annotated[MaybeWhole, Parameter(help="Random seed. Default: chosen and reported.")]
ModelFile = Annotated[Path | None, Parameter(help="A TOML model file.")]
Scheduler = Annotated[str | None, Parameter(help="Address of a Dask scheduler to run on.")]


def force_grid(model: Model, points: int) -> np.ndarray:
    """Loads from 0 to the model's own, or to a fifth beyond stall if that is larger."""
    stall = (
        kinetics_of(model).summed_stall() if kinetics_of(model).summed_stall() > 0 else 0.5 * model.filaments
    )
    return np.linspace(
        0, max(1.2 * stall, load_of(model).force(0.0)), whole("points", points, low=2, high=1000)
    )
