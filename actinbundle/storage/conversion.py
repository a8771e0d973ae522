"""A result's variables in the units that they are shown in. Each point of a sweep has its own scales."""

import contextlib
import functools
from typing import TYPE_CHECKING

import numpy as np

from actinbundle.solvers.axes import UNREDUCED, laboratory_coordinate
from theory.core.errors import InputError
from theory.core.units import Units, unit_name
from theory.dynamics.state import QUANTITIES
from theory.model.laboratory import SCALE_UNITS
from theory.results.datasets import model_of, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

_COMPARED = QUANTITIES | {
    "mean_length": ("mean length ⟨L⟩", "length"),
    "length_std": ("spread σ", "length"),
    "stall_force": ("stalling force", "force"),
    "tau": ("τ^OT, or the correlation time", "time"),
}


def _by_quantity(result: "xr.Dataset") -> "xr.Dataset":
    """A comparison with a variable for each quantity, in place of one table of values in several units."""
    if "value" not in result or "quantity" not in result.coords or result.quantity.ndim > 1:
        return result
    tables = result[["value", "value_error"]]
    tables = tables if "quantity" in tables.dims else tables.expand_dims("quantity")
    for name in tables.quantity.values:
        for suffix in ("", "_error"):
            values = tables[f"value{suffix}"].sel(quantity=name, drop=True)
            result = result.assign(
                {name + suffix: values.assign_attrs(variable_attributes(*_COMPARED[name]))}
            )
    return result.drop_vars(["value", "value_error", "quantity"])


def _scales(result: "xr.Dataset", kind: str) -> "xr.Variable | float":
    """One reduced unit in laboratory units. It is NaN at a point whose scales are invalid."""
    import xarray as xr

    common = vars(model_of(result).units)
    swept = [name for name in SCALE_UNITS if name in result.coords]

    def scale(*values: float) -> float:
        with contextlib.suppress(InputError):
            return Units(**common | dict(zip(swept, values, strict=True))).scale(kind)
        return np.nan

    axes = [result[name].variable.to_base_variable() for name in swept]
    return xr.apply_ufunc(scale, *axes, vectorize=True) if swept else scale()


def converted(result: "xr.Dataset", lab: bool) -> dict[str, "xr.Variable"]:
    """Every variable in reduced or in laboratory units, with its "long_name" and its "units" or ""."""
    result = _by_quantity(result)
    scales = functools.cache(functools.partial(_scales, result))
    variables = {}
    for name, stored in result.variables.items():
        variable = stored.to_base_variable().copy(deep=False)
        about = variable.attrs
        if name in UNREDUCED and name in result.coords:
            numbers, about = laboratory_coordinate(str(name), variable.values.ravel(), model_of(result).units)
            variable = variable.copy(data=np.reshape(numbers, variable.shape))
        kind = about.get("quantity", "")
        if lab and kind:
            variable = variable * scales(kind)
        unit = unit_name(kind, lab) if "quantity" in about else about.get("units", "")
        variable.attrs = {"long_name": about.get("long_name", str(name)), "units": unit}
        variables[str(name)] = variable
    return variables
