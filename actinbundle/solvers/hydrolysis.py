"""`compare` with hydrolysis: the sampled steady state, beside the same bundle without hydrolysis."""

from actinbundle.solvers.comparison import (
    Check,
    Comparison,
    Rise,
    Route,
    histogram,
    judge,
    sampled_rise,
    tabulated,
)
from mastereq import subunits
from stochastic.estimators.steady import SampledSteadyState, steady_state
from stochastic.streams import later_seed
from theory.core.checks import Limits
from theory.core.errors import InputError, LimitError
from theory.equilibrium import equilibrium
from theory.model.hydrolysis import Hydrolysis
from theory.model.parameters import Model
from theory.model.wall import load_at
from theory.results.base import stated

PLAIN = "no hydrolysis"
_MOST_FILAMENTS = 2
_DEFINITION = (
    "With hydrolysis there is no equilibrium and no τ^OT. The correlation time is when the autocorrelation "
    "of the mean size has fallen to 1/e, with hydrolysis and without."
)


def _by_sampling(model: Model, found: SampledSteadyState) -> Route:
    length = stated(found.level, "mean_length")
    values = {
        "mean_length": length,
        "length_std": stated(found.level, "length_std"),
        "stall_force": load_at(model, length),
        "tau": found.correlation,
    }
    return Route(values, found.level.notes)


def _by_master_equation(model: Model, grid: int, memory_limit: float) -> Route:
    try:
        if model.filaments > _MOST_FILAMENTS:
            raise LimitError(f"The subunits of more than {_MOST_FILAMENTS} filaments have too many states.")
        return Route(subunits.steady_state(model, grid, memory_limit).values)
    except InputError as error:
        return Route({}, (f"There is no exact column. {error}",))


def _without_hydrolysis(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> tuple[Route, list[Check]]:
    """Exact equilibrium. It also checks the sampler, whose subunits then age but come off as ATP does."""
    harmless = model.replace(hydrolysis=Hydrolysis(1, 1, 1, 1, 1))
    try:
        state = equilibrium(model.replace(hydrolysis=None))
        sampled = _by_sampling(model, steady_state(harmless, seed, precision, limits, progress)).values
    except InputError as error:
        return Route({}, (f"There is no column without hydrolysis. {error}",)), []
    exact = {name: stated(state, name) for name in ("mean_length", "length_std", "stall_force")}
    checks = [
        judge(name, PLAIN, "equal off rates", exact[name].estimate, sampled[name].estimate)
        for name in ("mean_length", "length_std")
    ]
    return Route(exact | {"tau": sampled["tau"]}), checks


def compare_with_hydrolysis(
    model: Model, seed: int, precision: float | None, limits: Limits, progress: bool | None
) -> Comparison:
    found = steady_state(model, seed, precision, limits, progress)
    grid = int(found.run.attrs["grid"])
    sampled = _by_sampling(model, found)
    exact = _by_master_equation(model, grid, limits["memory_limit"])
    plain, checks = _without_hydrolysis(model, later_seed(seed, 1), precision, limits, progress)
    checks += [
        judge(name, "exact", "sampled", value.estimate, sampled.values[name].estimate)
        for name, value in exact.values.items()
    ]
    notes = (_DEFINITION,) if checks else (_DEFINITION, "No other route applies, so nothing was checked.")
    rise = Rise(sampled_rise(model, found.correlation.value, later_seed(seed, 2), progress, limits))
    shape = histogram(found.run, found.level.length_std, found.level.mean_length, None)
    routes = {"exact": exact, "sampled": sampled._replace(notes=sampled.notes + notes), PLAIN: plain}
    return tabulated(model, seed, routes, checks, shape, rise)
