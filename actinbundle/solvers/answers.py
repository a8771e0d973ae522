"""The main answers of a sweep, as its table and its plot show them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from actinbundle.storage.conversion import converted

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
    "dynamics": ("mean_length", "mean_force", "catastrophe_force", "shrinking", "velocity", "method"),
    "compare": ("agree", "mean_length", "tau", "velocity"),
}
"""A solver that is not listed here shows all of its single values."""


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


def main_answers(sweep: "xr.Dataset", lab: bool) -> tuple[list[Shown], list[Shown]]:
    """What was varied, and the solver's main answers as far as any point has them."""
    swept = sweep.attrs["swept"].split()
    sweep = _at_last_time(sweep)
    if "sampled" in sweep.indexes.get("route", ()):  # the one route of `compare` that every bundle has
        sweep = sweep.sel(route="sampled", drop=True)
    sizes = {name: sweep.sizes[name] for name in swept}
    variables = {
        name: values for name, values in converted(sweep, lab).items() if set(values.dims) <= set(swept)
    }

    def at_every_point(name: str) -> np.ndarray:
        return variables[name].set_dims(sizes).transpose(*swept).values

    def shown(name: str) -> Shown:
        about = variables[name].attrs
        errors = at_every_point(f"{name}_error") if f"{name}_error" in variables else None
        return Shown(name, about["long_name"], about["units"], at_every_point(name), errors)

    answers = [
        name for name in variables if name not in (*swept, "failure", "notes") and not name.endswith("_error")
    ]
    main = [name for name in _MAIN.get(sweep.attrs["solver"], answers) if name in answers]
    return list(map(shown, swept)), list(map(shown, main))
