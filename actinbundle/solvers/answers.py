"""The main answers of a sweep, as its table and its plot show them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from actinbundle.solvers.models import MODEL, WHOLE_MODEL
from actinbundle.storage.conversion import converted
from theory.results.datasets import variable_attributes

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
    "lengths": ("measured_flexible_length", "measured_escape_onset_length", "measured_escaped_length"),
    "dynamics": ("mean_length", "mean_force", "catastrophe_force", "shrinking", "velocity", "method"),
    "compare": ("agree", "mean_length", "tau", "velocity"),
}
"""A solver that is not listed here shows all of its single values."""
_FORMULAS = {
    "measured_flexible_length": "flexible_length",
    "measured_escape_onset_length": "escape_onset_length",
    "measured_escaped_length": "escaped_length",
    "velocity": "velocity_blended",
    "power": "power_blended",
}


class Shown(NamedTuple):
    """One variable at every point, in the units that were asked for. The arrays have the sweep's shape."""

    name: str
    label: str
    unit: str
    values: np.ndarray
    errors: np.ndarray | None
    axes: tuple[int, ...]
    """The axes of those arrays along which it may change."""
    formula: "Shown | None"
    """The paper's formula for it, if the result has one."""


def _at_last_time(sweep: "xr.Dataset") -> "xr.Dataset":
    """Each point at the end of its run. Their times differ in reduced units if the off rate varies."""
    if "time" not in sweep.dims:
        return sweep
    last = sweep.time.notnull().sum("time") - 1
    return sweep.isel(time=last.drop_vars(list(last.coords)))


class Answers(NamedTuple):
    varied: list[Shown]
    main: list[Shown]
    """The solver's main answers, as far as any point has them."""
    failures: np.ndarray
    bounds: np.ndarray
    """At each point, why it failed, and whether its answers are lower bounds."""


def _with_blended_power(sweep: "xr.Dataset") -> "xr.Dataset":
    if "velocity_blended" not in sweep or "force" not in sweep:
        return sweep
    power = sweep.velocity_blended.variable * sweep.force.variable.to_base_variable()
    return sweep.assign(power_blended=(power.dims, power.values, variable_attributes("blended", "power")))


def main_answers(sweep: "xr.Dataset", lab: bool) -> Answers:
    """What a sweep shows. The loads of a velocity curve count as one more thing that was varied."""
    swept = sweep.attrs["swept"].split()
    swept += ["force"] * ("force" in sweep.dims and "force" not in swept)
    sweep = _with_blended_power(_at_last_time(sweep))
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
        axes = (swept.index(name),) if name in swept else tuple(map(swept.index, variables[name].dims))
        formula = shown(_FORMULAS[name]) if _FORMULAS.get(name) in variables else None
        return Shown(name, about["long_name"], about["units"], at_every_point(name), errors, axes, formula)

    of_models = [str(name) for name, values in sweep.coords.items() if values.dims == (MODEL,)]
    differing = [name for name in of_models if name not in (MODEL, WHOLE_MODEL)]
    varied = [*differing, *(name for name in swept if name != MODEL or not differing)]
    others = (*swept, *differing, WHOLE_MODEL, "failure", "notes")
    answers = [name for name in variables if name not in others and not name.endswith("_error")]
    main = [name for name in _MAIN.get(sweep.attrs["solver"], answers) if name in answers]
    shape = tuple(sizes.values())
    return Answers(
        varied=list(map(shown, varied)),
        main=list(map(shown, main)),
        failures=at_every_point("failure") if "failure" in variables else np.full(shape, ""),
        bounds=at_every_point("lower_bound") == 1 if "lower_bound" in variables else np.zeros(shape, bool),
    )
