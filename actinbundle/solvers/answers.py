"""The main answers of a sweep, as its table and its plot show them."""

import contextlib
import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from actinbundle.solvers.axes import UNREDUCED, laboratory_coordinate
from theory.core.errors import InputError
from theory.core.units import Units, unit_name
from theory.model.laboratory import SCALE_UNITS
from theory.results.datasets import model_of, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

_MAIN = {
    "theory": ("regime", "stall_force", "plateau", "plateau_force", "tau", "safe_stiffness"),
    "equilibrium": ("mean_length", "length_std", "stall_force", "touching", "mean_size"),
    "spectrum": ("tau", "mean_length", "length_std", "stall_force"),
    "transient": ("time", "mean_length", "length_std", "tau", "amplitude"),
    "simulate": ("time", "mean_length", "mean_force", "mean_touching", "escaped"),
    "friction": ("tau", "friction"),
    "velocity": ("velocity", "power", "stall_force", "friction"),
    "escape": ("mean_time", "mean_time_above", "rate", "log10_lifetime", "method"),
    "barrier": ("barrier_at_plateau", "log10_lifetime"),
    "compare": ("agree", "mean_length", "tau"),
}
"""A solver that is not listed here shows all of its single values."""
_COMPARED = {"mean_length": ("sampled ⟨L⟩", "length"), "tau": ("sampled τ^OT", "time")}


class Shown(NamedTuple):
    """One variable at every point, in the units that were asked for. The arrays have the sweep's shape."""

    name: str
    label: str
    unit: str
    values: np.ndarray
    errors: np.ndarray | None


def _at_last_time(sweep: "xr.Dataset") -> "xr.Dataset":
    """Each point at the end of its run. Their times differ in reduced units if the off rate varies."""
    if "time" not in sweep.dims:
        return sweep
    last = sweep.time.notnull().sum("time") - 1
    return sweep.isel(time=last.drop_vars(list(last.coords)))


def _with_sampled_route(sweep: "xr.Dataset") -> "xr.Dataset":
    """A sweep of `compare`, with the values that every bundle has as variables of their own."""
    if "quantity" not in sweep.indexes or "sampled" not in sweep.indexes.get("route", ()):
        return sweep
    for name in _COMPARED.keys() & set(sweep.quantity.values):
        for suffix in ("", "_error"):
            values = sweep[f"value{suffix}"].sel(quantity=name, route="sampled", drop=True)
            sweep = sweep.assign({name + suffix: values.assign_attrs(variable_attributes(*_COMPARED[name]))})
    return sweep


def _scales(sweep: "xr.Dataset", kind: str) -> "xr.DataArray | float":
    """One reduced unit in laboratory units, by each point's own scales. It is NaN where they are invalid."""
    import xarray as xr

    common = vars(model_of(sweep).units)
    swept = [name for name in SCALE_UNITS if name in sweep.attrs["swept"].split()]

    def scale(*values: float) -> float:
        with contextlib.suppress(InputError):
            return Units(**common | dict(zip(swept, values, strict=True))).scale(kind)
        return np.nan

    return xr.apply_ufunc(scale, *(sweep[name] for name in swept), vectorize=True) if swept else scale()


def main_answers(sweep: "xr.Dataset", lab: bool) -> tuple[list[Shown], list[Shown]]:
    """What was varied, and the solver's main answers as far as any point has them."""
    swept = sweep.attrs["swept"].split()
    sweep = _with_sampled_route(_at_last_time(sweep))
    for name in UNREDUCED.keys() & swept:
        coordinate = laboratory_coordinate(name, sweep[name].values, model_of(sweep).units)
        sweep = sweep.assign_coords({name: (name, *coordinate)})
    sizes = {name: sweep.sizes[name] for name in swept}
    scales = functools.cache(functools.partial(_scales, sweep))

    def at_every_point(name: str, kind: str) -> np.ndarray:
        values = sweep[name] * scales(kind) if lab and kind else sweep[name]
        return values.variable.set_dims(sizes).transpose(*swept).values

    def shown(name: str) -> Shown:
        about = sweep[name].attrs
        kind = about.get("quantity", "")
        unit = unit_name(kind, lab) if "quantity" in about else about.get("units", "")
        errors = at_every_point(f"{name}_error", kind) if f"{name}_error" in sweep else None
        return Shown(name, about.get("long_name", name), unit, at_every_point(name, kind), errors)

    single = [
        str(name)
        for name, variable in sweep.variables.items()
        if set(variable.dims) <= set(swept)
        and name not in (*swept, "failure", "notes")
        and not str(name).endswith("_error")
    ]
    main = [name for name in _MAIN.get(sweep.attrs["solver"], single) if name in single]
    return list(map(shown, swept)), list(map(shown, main))
