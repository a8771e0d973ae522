"""Results that were sliced with `sel` or `isel` before they are drawn.

Picking one entry of a dimension removes that dimension. It is put back here with a length of one, so that no
drawing has to allow for it.
"""

import contextlib
from collections.abc import Iterator

import xarray as xr

import actinbundle
from actinbundle.solvers.models import MODEL, WHOLE_MODEL
from stochastic.ensemble.dataset import dimensions_in_run
from theory import reach
from theory.core.errors import InputError
from theory.model.keys import MODEL_KEYS
from theory.results.datasets import model_of

Dimensions = dict[str, tuple[str, ...]]
_CLASS_NAMES = {"theory": "ClosedForms", "relaxation_time": "RelaxationTime", "dynamics_fit": "DynamicsFit"}
"""The classes of results whose name is not simply their kind with a capital."""


def _sweep_dimensions(sweep: xr.Dataset) -> Dimensions:
    """Every variable of a sweep runs over all that was swept, and then over dimensions of its own."""
    swept = tuple(sweep.attrs["swept"].split())
    dimensions: Dimensions = {name: (name,) for name in swept}
    for name, variable in sweep.data_vars.items():
        inner = (str(dimension) for dimension in variable.dims if dimension not in swept)
        dimensions[str(name)] = (*swept, *inner)
    for name in sweep.coords:
        if MODEL in swept and name in (*MODEL_KEYS, WHOLE_MODEL) and name not in (*swept, "force"):
            dimensions[str(name)] = (MODEL,)
    return dimensions


def _whole_dimensions(result: xr.Dataset) -> Dimensions:
    """The dimensions that the variables had before any slicing."""
    kind = result.attrs["result"]
    names = list(map(str, result.variables))
    if kind == "sweep":
        return _sweep_dimensions(result)
    if kind == "simulation":
        return {name: dimensions_in_run(name, model_of(result)) for name in names}
    if kind == "wall_velocity":
        return dict.fromkeys(names, ("time",))
    made_by = getattr(actinbundle, _CLASS_NAMES.get(kind, kind.title()), None)
    return {name: label.dims for name, label in made_by._fields().items()} if made_by else {}


def with_all_dimensions(result: xr.Dataset) -> xr.Dataset:
    """`result` with every dimension that slicing has removed back in its place."""
    # Without one equilibrium an escape has no curve of the barrier, so that dimension is empty anyway.
    no_barrier = result.attrs["result"] == "escape" and not reach.method("barrier").answers(model_of(result))
    may_be_empty = {"length"} if no_barrier else set()
    if any(not size for name, size in result.sizes.items() if name not in may_be_empty):
        raise InputError("This slice of the result is empty. Select a range that holds some entries.")
    whole = _whole_dimensions(result)
    variables = {}
    for name, variable in result.variables.items():
        wanted = whole.get(str(name), ())
        if set(variable.dims) < set(wanted):
            variable = variable.set_dims(wanted)
        variables[name] = variable
    return xr.Dataset(variables, attrs=result.attrs).set_coords(list(result.coords))


@contextlib.contextmanager
def naming_what_is_missing() -> Iterator[None]:
    """Turn a drawing's failed search for a variable or an entry into advice."""
    try:
        yield
    except (KeyError, IndexError) as error:
        missing = str(error.args[0]).partition(". ")[0]
        raise InputError(
            f"This part of the result lacks something that its plot needs ({missing}). Select more of it, "
            "or draw its variables with xarray's own .plot."
        ) from error
