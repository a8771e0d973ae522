"""The fit of a table of forces and velocities."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from actinbundle.fitting.inference import DEFAULT_SEED
from actinbundle.fitting.joint.findings import result_of
from actinbundle.fitting.joint.search import Prediction, search
from actinbundle.fitting.joint.traces import USUAL_ROUNDS
from actinbundle.fitting.joint.unknowns import Freed, left_out, names_in
from actinbundle.fitting.modelfit import QUANTILES
from actinbundle.fitting.result import Fit
from actinbundle.solvers.velocity import velocity
from actinbundle.traces.formats import Source
from actinbundle.traces.velocities import Choices, Velocities, read_velocities
from stochastic.streams import choose_seed
from theory import reach
from theory.core.checks import choice
from theory.core.errors import InputError
from theory.core.progress import progress_bar
from theory.core.threads import limited
from theory.core.types import Quantity
from theory.model.keys import overlay
from theory.model.parameters import Model

_INFERABLE = ("filaments", "density", "load_split")
_MOST_LOADS = 16
"""With more distinct forces than these, V is worked out at so many and interpolated."""
_PRECISIONS = (1e-3, 0.02)
_SHARE_OF_ERROR = 0.25
"""V is sampled to this share of the data's errors, within that range."""
_GUESSED_ERROR = 0.02
"""The error that a table without errors is taken to have for that purpose, over its largest velocity."""
_SOLVED = 2
"""Up to this many filaments, the exact velocity is as quick as a sampled one."""
_SPARE_ROWS = 3
"""A table without errors needs this many rows more than unknowns, to measure its own scatter."""
_BAND_DRAWS = 2000


class _Curve:
    """V(F, L) at the forces of a table."""

    noise_freedom = np.inf

    def __init__(self, table: Velocities, length: Quantity | None) -> None:
        self.table = table
        self.length = length
        self.data = table.velocity
        self.errors_known = table.error is not None
        self.errors = np.zeros(len(self.data)) if table.error is None else table.error
        loads = np.unique(table.force)
        self.loads = (
            loads if len(loads) <= _MOST_LOADS else np.quantile(loads, np.linspace(0, 1, _MOST_LOADS))
        )
        typical = np.median(self.errors) or _GUESSED_ERROR * abs(self.data).max()
        self.precision = float(np.clip(_SHARE_OF_ERROR * typical, *_PRECISIONS))

    def predict(self, model: Model, seed: int) -> Prediction:
        found = velocity(
            model,
            length=self.length,
            forces=self.loads,
            stall=False,
            method="auto" if model.filaments <= _SOLVED else "sampled",
            precision=self.precision,
            seed=seed * _MOST_LOADS % 2**62,  # each load takes a seed of its own, from this one on
            progress=False,
        )
        speeds = np.asarray(found.velocity)
        mean = (
            PchipInterpolator(self.loads, speeds)(self.table.force)
            if len(speeds) > 1
            else speeds + 0 * self.data
        )
        return Prediction(mean, np.diag(self.errors**2))


@limited
def fit_velocity(
    table: Source,
    *,
    infer: str | Sequence[str] | None = None,
    length: Quantity | None = None,
    force_column: str | int | None = None,
    velocity_column: str | int | None = None,
    error_column: str | int | None = None,
    force_unit: Quantity | None = None,
    velocity_unit: str | None = None,
    error_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    **model: object,
) -> Fit:
    """Infer the count, the density or the load split from a table of forces and velocities.

    Parameters
    ----------
    table
        Any file that `fit` reads, or a DataFrame. Without errors, all rows share one unknown error.
    infer
        Up to three of "filaments", "density" and "load_split". Default: the one of the first two that is not
        given. A value that is given for one of them is where the search starts.
    length
        The length L of flexible filaments, in d or with a unit.
    force_column, velocity_column, error_column
        The name of a column, or its number from 1.
    force_unit, velocity_unit, error_unit
        A unit such as "pN" or "nm/s", or "reduced". Errors without one of their own have the velocity's.
    decimal, encoding
        For text that is ambiguous.
    seed
        Of the sampled velocities. Default: a fixed one.
    progress
        Show a progress bar. Default: on a terminal.
    **model
        The keys of a model file. Its load is ignored, since the table gives the forces.

    Returns
    -------
    Fit
        Each inferred parameter with its 95% interval, the `goodness` of fit if there are errors, and
        `fitted_velocity` at each `force`.

    Examples
    --------
    >>> found = ab.fit_velocity("examples/synthetic_velocities.csv", density=2.5, persistence="inf")
    >>> found.model.filaments
    6
    """
    infer = left_out(model) if infer is None else infer
    if infer is None:
        raise InputError("Give either --density or --filaments to infer the other, or choose with --infer.")
    names = names_in(infer)
    freed = Freed(
        overlay(model, {"force": 0}), [choice("parameter to infer", name, _INFERABLE) for name in names]
    )
    reach.method("velocity", "sampled").require(freed.model)
    choices = Choices(
        force_column, velocity_column, error_column, force_unit, velocity_unit, error_unit, decimal, encoding
    )
    read = read_velocities(table, choices, freed.model.units)
    if len(read.force) < (needed := len(names) + (_SPARE_ROWS if read.error is None else 0)):
        raise InputError(f"This fit needs {needed} rows or more. Add some, or infer fewer parameters.")
    seed = choose_seed(DEFAULT_SEED if seed is None else seed)
    with progress_bar("searching", USUAL_ROUNDS, progress) as report:
        found = search(_Curve(read, length), freed, {}, seed, report)
        result = result_of(found, {}, {}, seed)
    drawn = np.random.default_rng(seed).choice(found.places, _BAND_DRAWS, p=found.weights)
    fitted = np.quantile(found.mean_at(drawn), QUANTILES, axis=0).T
    unknown_errors = (
        "The table gives no errors, so they were taken from its scatter, and the fit is not judged."
    )
    return dataclasses.replace(
        result,
        force=read.force,
        velocity=read.velocity,
        velocity_error=np.sqrt(found.covariance.diagonal()) if read.error is None else read.error,
        fitted_velocity=fitted[:, 0],
        fitted_velocity_interval=fitted[:, 1:],
        notes=(*result.notes, *([unknown_errors] if read.error is None else []), *read.notes),
    )
