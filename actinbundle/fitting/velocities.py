"""The fit of a table of forces and velocities."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from actinbundle.fitting.engine.posterior import QUANTILES
from actinbundle.fitting.engine.seeds import with_seed_error
from actinbundle.fitting.engine.solution import Solution
from actinbundle.fitting.engine.solve import solve, usual_samples
from actinbundle.fitting.engine.unknowns import ANY_DENSITY, UNKNOWNS, FreeParameters, left_out, names_in
from actinbundle.fitting.findings import summary
from actinbundle.fitting.findings.assumptions import TYPICAL_SHARE, Shift, assumptions
from actinbundle.fitting.findings.tables import CERTAIN, lack_of_fit, why_impossible
from actinbundle.fitting.inference import DEFAULT_SEED
from actinbundle.fitting.result import Fit
from actinbundle.fitting.table import Curve, Table
from actinbundle.traces.formats import Source
from actinbundle.traces.velocities import Choices, read_velocities
from stochastic.streams import choose_seed
from theory import reach
from theory.core.checks import choice, counted
from theory.core.errors import InputError
from theory.core.progress import progress_bar
from theory.core.threads import limited
from theory.core.types import Quantity
from theory.model.keys import overlay
from theory.results.notes import Note

_INFERABLE = {
    "filaments": UNKNOWNS["filaments"],
    "density": ANY_DENSITY,
    "load_split": UNKNOWNS["load_split"],
}
_SPARE_ROWS = 3
"""A table without errors needs this many rows more than unknowns, to measure its own scatter."""
_NO_ERRORS = (
    "The table gives no errors, so they were taken from its scatter, and only a clear misfit would show."
)


def _known_shifts(problem: Table, found: Solution) -> dict[str, Shift]:
    """What typical errors in the scales of the two columns add to the velocities."""
    speeds = problem.data - found.locals[0].residual
    forces, first, row = np.unique(problem.force, return_index=True, return_inverse=True)
    size = f"{TYPICAL_SHARE:.0%}"
    shifts = {"off_rate": Shift(size, [TYPICAL_SHARE * speeds])}
    if len(forces) > 1:
        slopes = np.gradient(speeds[first], forces)[row]
        shifts["force"] = Shift(size, [TYPICAL_SHARE * problem.force * slopes])
    return shifts


def _result(problem: Table, found: Solution, spread: np.ndarray | None) -> Fit:
    read = problem.read
    setting = found.locals[0].setting
    goodness = None if read.error is None else summary.goodness_of(found)
    nearest = cast(Curve, found.nearest)
    drawn = found.particles.effective[summary.drawn_particles(found, problem.seed)]
    curves = found.surrogate.terms(drawn) @ found.surrogate.means[0][:, setting]
    fitted = np.array([problem.at_rows(curve, nearest) for curve in np.quantile(curves, QUANTILES, axis=0)])
    if goodness is None and (chance := lack_of_fit(read, fitted[0])) < CERTAIN:
        goodness = chance
    warnings = summary.ties(found)
    if goodness is not None and goodness < summary.MISFIT:
        advice = why_impossible(read, found.free) or "Check the units, the errors and what was assumed."
        warnings.append(
            f"The model does not describe these data (p = {goodness:.1g}), so do not trust these numbers. "
            + advice
        )
    warnings += summary.limits_of(found)
    precision = Note.of(
        found.model,
        "The model's velocities at the table's forces are good to {velocity}, which the fit allows for.",
        velocity=float(nearest.error_at(read.force).max()),
    )
    return Fit(
        goodness=summary.as_reported(goodness),
        consistent=None if goodness is None else goodness >= summary.MISFIT,
        draws=summary.draws_of(found, problem.seed),
        force=read.force,
        velocity=read.velocity,
        velocity_error=problem.row_errors[setting],
        fitted_velocity=fitted[0],
        fitted_velocity_interval=fitted[1:].T,
        notes=(
            *warnings,
            *summary.seed_notes(spread),
            assumptions(problem, found, _known_shifts(problem, found)),
            precision,
            *([_NO_ERRORS] if read.error is None else []),
            *read.notes,
        ),
        _warnings=len(warnings),
        **summary.fields_of(found, spread, problem.seed),
    )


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
        A unit such as "pN" or "nm/s", or "reduced". Errors may also be in "%"; without a unit
        of their own they have the velocity's.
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
    names = [choice("parameter to infer", name, _INFERABLE) for name in names]
    free = FreeParameters(overlay(model, {"force": 0}), names, _INFERABLE)
    reach.method("velocity", "sampled").require(free.model)
    choices = Choices(
        force_column, velocity_column, error_column, force_unit, velocity_unit, error_unit, decimal, encoding
    )
    read = read_velocities(table, choices, free.model.units)
    if len(read.force) < (needed := len(names) + (_SPARE_ROWS if read.error is None else 0)):
        raise InputError(
            f"This fit needs {counted(needed, 'row')} or more. Add some, or infer fewer parameters."
        )
    if read.error is None and (reason := why_impossible(read, free)):
        raise InputError(reason)  # with errors of any size allowed, the search would find no end
    seed = choose_seed(DEFAULT_SEED if seed is None else seed)
    with progress_bar("sampling candidate bundles", usual_samples(free), progress) as report:
        problem = Table(read, length, seed, report)
        return _result(problem, *with_seed_error(problem, solve(problem, free, free.start()), seed))
