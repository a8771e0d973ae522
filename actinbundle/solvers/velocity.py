"""The steady velocity under a constant load, with the power, the stalling force and the friction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mastereq.velocity import is_affordable, steady_velocity
from stochastic.estimators.drift import sampled_velocity
from stochastic.streams import choose_seed, later_seed
from theory import formulas, reach
from theory.core.budget import Budget, Stated, bias, scatter, stacked
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, between, is_list, whole
from theory.core.errors import InputError, LimitError
from theory.core.progress import progress_bar
from theory.core.refinement import COARSE_TOLERANCE, TOLERANCE, TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Json, Numbers, Quantities, Quantity
from theory.kinetics import kinetics_of
from theory.model.parameters import ConstantForce, Model, load_of
from theory.model.wall import tips_in_step
from theory.results.base import Result, labelled, with_errors
from theory.results.notes import Note

_AROUND_STALL = np.arange(-2, 3)
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 24
_SLOW = 0.02
"""Near stall V has no scale of its own, so its tolerance is taken relative to this."""
_EXACT_STEP = 0.02
_SAMPLED_STEP = 0.1
"""The distance between the loads around stall, over F_s. Sampling needs more, to see a slope through
noise."""
_MOST_MOVES = 6
_MOVE_RANGE = (0.6, 1.6)
"""How often the search for a stall may move on, and by what factors at a time."""
_CUBIC = 3
_CLEAR_SLOPE = 5
"""The slope at stall must be this many of its errors."""
_UPPER_SIDE = 1.5
"""γ is one over the slope, so its interval is longer above. Its error is that side's, this many errors
out."""
FROZEN_LENGTHS = (2, 2000)
"""The range of lengths at which the force law can be frozen."""
_PRECISIONS = (1e-6, 1)
MOST_FORCES = 1000
_TOO_FLAT = "V is too flat near stall for sampling to place its root or its slope. Try a smaller --precision."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Velocity(Result):
    """What `velocity` returns. `force`, `velocity` and `power` are numbers, or arrays for a curve."""

    KIND = "velocity"
    CURVE = ("force", "velocity", "power", "velocity_pls", "velocity_sr", "velocity_blended")
    method: str = labelled("method")
    length: float | None = labelled("length L", "length")
    force: Numbers = labelled("load F", "force", "force")
    velocity: Numbers = labelled("velocity V", "velocity", "force")
    velocity_error: Numbers
    power: Numbers = labelled("power F V", "power", "force")
    power_error: Numbers
    exact: bool | np.ndarray = labelled("solved exactly", "", "force")
    stall_force: float | None = labelled("stalling force, V = 0", "force", default=None)
    stall_force_error: float | None = None
    friction: float | None = labelled("friction γ = −1/V′", "friction", default=None)
    friction_error: float | None = None
    seed: int | None = labelled("seed")
    velocity_pls: Numbers | None = labelled("V, perfect load sharing", "velocity", "force", default=None)
    velocity_sr: Numbers | None = labelled("V, staggered rigid", "velocity", "force", default=None)
    velocity_blended: Numbers | None = labelled("V, blended", "velocity", "force", default=None)


class _Curve:
    """V at any constant load, exactly where that is possible and allowed."""

    def __init__(
        self,
        model: Model,
        length: float | None,
        methods: list[str],
        precision: float,
        seed: int,
        limits: Limits,
    ) -> None:
        self.model = model
        self.length = length
        self.methods = methods
        self.precision = precision
        self.seed = seed
        self.limits = limits
        self.kinetics = kinetics_of(model)
        self.insisted = methods == ["exact"]
        self.runs = 0
        """How many loads were sampled."""

    def _is_free(self, force: float) -> bool:
        return not force and not self.model.epsilon

    def falls_behind(self, force: float) -> bool:
        """Whether free tips shrink faster than an explicit wall can drift after them, at −F/ε."""
        return force < self.model.epsilon * (1 - self.model.density)

    def is_exact(self, force: float) -> bool:
        loaded = self.model.replace(load=ConstantForce(force))
        solvable = "exact" in self.methods and (
            self.kinetics.has_memory or is_affordable(loaded, patient=self.insisted)
        )
        return self._is_free(force) or self.falls_behind(force) or solvable

    def at(self, force: float) -> Stated:
        loaded = self.model.replace(load=ConstantForce(force))
        if self.falls_behind(force):
            return Stated(0.0 - force / self.model.epsilon, Budget())
        # Filaments that never meet the wall grow as one does. With memory, only one has an exact velocity.
        if self._is_free(force) or (self.kinetics.has_memory and self.is_exact(force)):
            return self.kinetics.single_velocity(force)
        if self.is_exact(force):
            return steady_velocity(loaded, self.length, self.limits["memory_limit"], self.insisted)
        self.runs += 1
        seed = later_seed(self.seed, self.runs)
        return sampled_velocity(loaded, self.length, seed, self.precision, **self.limits)

    def along(self, loads: np.ndarray, report: Callable[[float], None]) -> Stated:
        """V at each of the loads."""
        found = []
        for force in loads.tolist():
            found.append(self.at(force))
            report(1)
        return Stated(np.array([speed.value for speed in found]), stacked([speed.budget for speed in found]))


class _Stall(NamedTuple):
    force: Stated
    friction: Stated


def _stall(curve: _Curve, report: Callable[[float], None]) -> _Stall | None:
    """The stall, if V is steep enough. Out of equilibrium stalling forces need not add, so it is sought."""
    centre = kinetics_of(curve.model).summed_stall()
    for _ in range(_MOST_MOVES):
        found = _stall_near(curve, centre, report)
        if (
            found is None
            or curve.kinetics.has_equilibrium
            or abs(found.force.value / centre - 1) < _SAMPLED_STEP
        ):
            return found
        centre = float(np.clip(found.force.value, *np.multiply(centre, _MOVE_RANGE)))
    return None


def _stall_near(curve: _Curve, centre: float, report: Callable[[float], None]) -> _Stall | None:
    """The root and the slope of a cubic through V at five loads. Misfit beyond noise counts as error.

    Filaments with memory uncover their past beyond stall, so V has a kink there. A cubic would round that
    off, and so their curve meets all five.
    """
    step = centre * (_EXACT_STEP if curve.is_exact((1 - 2 * _EXACT_STEP) * centre) else _SAMPLED_STEP)
    velocity, error = curve.along(centre + step * _AROUND_STALL, report).estimate
    degree = _CUBIC + curve.kinetics.has_memory
    terms, covariance = np.polyfit(_AROUND_STALL, velocity, degree, w=1 / error, cov="unscaled")
    misfit = abs(_FOURTH_DIFFERENCE @ velocity) - 2 * np.linalg.norm(_FOURTH_DIFFERENCE * error)
    noise = np.sqrt(np.diag(covariance))[-2:]
    of_terms = Budget(
        scatter("the errors of V at five loads", noise), bias("misfit of the curve", max(misfit, 0))
    )
    slope_error, level_error = of_terms.total
    *_, curvature, central_slope, _ = terms
    if not central_slope < -_CLEAR_SLOPE * slope_error:
        return None
    roots = np.roots(terms)
    root = float(roots[np.abs(roots).argmin()].real)
    slope = float(np.polyval(np.polyder(terms), root))
    skew = 1 / (1 + _UPPER_SIDE * slope_error / central_slope)
    of_friction = Budget(
        scatter("the slope of V", slope_error * skew, fitted_to="exact frictions"),
        scatter("the place of the root", abs(2 * curvature * level_error / slope) * skew, "exact frictions"),
    )
    return _Stall(
        force=Stated(centre + step * root, of_terms[1].times(step / slope)),
        friction=Stated(-step / slope, of_friction.times(step / slope**2)),
    )


def frozen_length(model: Model, length: Quantity | None) -> float | None:
    if length is not None:
        return between("length", model.units.reduce("length", length, "length"), *FROZEN_LENGTHS)
    if not model.rigid:
        raise InputError(
            "A flexible bundle has no steady state, and its velocity depends on its length. "
            "Give --length, or --persistence inf for rigid filaments."
        )
    return None


def _loads(model: Model, forces: Quantities | None, length: float | None) -> list[float]:
    if forces is None:
        if load_of(model).confines and length is None:
            raise InputError(
                "A velocity needs a load: give --force, a curve (--points), or a --length in the trap."
            )
        if (force := load_of(model).force(length or 0.0)) < 0:
            raise InputError(
                "Short of its rest length the trap bears on no filament. Give a larger --length."
            )
        return [force]
    if not is_list(forces):
        raise InputError("forces must be a sequence. For one load, put ConstantForce in the model.")
    whole("the number of forces", len(forces), high=MOST_FORCES)
    return [load_of(model.replace(load=ConstantForce(force))).force(0.0) for force in forces]


def _missed(model: Model, loads: np.ndarray, speed: np.ndarray, error: np.ndarray) -> list[str]:
    """A note if the worst exact velocity misses its tolerance."""
    scale = np.maximum(abs(speed), _SLOW)
    tolerance = COARSE_TOLERANCE if model.epsilon and model.rigid else TOLERANCE
    worst = np.argsort(error / scale)[-1:]
    notes = missed_tolerance([("V at F = {force}", scale[i], error[i], tolerance) for i in worst], TOO_FINE)
    return [Note.of(model, note, force=loads[worst[0]]) for note in notes]


def _regime_notes(model: Model, length: float | None, shrinking: bool) -> list[str]:
    if kinetics_of(model).has_memory:
        aged = (
            "Beyond stall, V depends on the filaments' age. This is its lasting value, once shrinking has "
            "reached subunits that have aged fully."
        )
        unstalled = "These filaments shrink even without a load, so nothing stalls them."
        return [aged] * shrinking + [unstalled] * int(kinetics_of(model).summed_stall() <= 0)
    if model.density <= 1:
        return [
            "At a density of 1 or less there is no stalling force; V holds until the filaments reach their "
            "seeds."
        ]
    if length is not None and length > formulas.escape_onset_length(model):
        return ["This length is past L_l, where real filaments escape; the frozen law does not let them."]
    return []


def _parting_notes(curve: _Curve, loads: np.ndarray) -> list[str]:
    model = curve.model
    if not curve.falls_behind(loads.min()):
        return []
    text = (
        "Below F = {force} the wall and the tips part. V is the wall's own drift there, while the tips "
        "shrink away from it at {velocity}."
    )
    return [Note.of(model, text, force=model.epsilon * (1 - model.density), velocity=1 - model.density)]


def _method_notes(curve: _Curve, exact: np.ndarray) -> list[str]:
    if exact.all():
        return ["The stalling force and the friction are sampled."] if curve.runs else []
    if "exact" in curve.methods:
        return [
            "At a small load the tips spread over too many states, so V is sampled. "
            "--method exact reaches loads about a third lower, in minutes."
        ]
    return []


def _method_name(loads: np.ndarray, exact: np.ndarray) -> str:
    """Free growth is always exact, so it does not count beside other loads."""
    counted = exact[loads > 0] if loads.any() else exact
    return "exact" if counted.all() else "exact and sampled" if counted.any() else "sampled"


def _paper_curves(model: Model, force: Numbers, length: float | None) -> Json:
    """Those of the paper's formulas for V that apply to this bundle. The blend holds up to L_l."""
    if kinetics_of(model).has_memory:
        return {}
    curves = {"velocity_pls": formulas.velocity_pls(model, force)}
    if model.density > 1 and model.load_split == 1 and not tips_in_step(model):
        curves["velocity_sr"] = formulas.velocity_sr(model, force)
        if length is not None and 0 < formulas.blend(model, length) <= 1:
            curves["velocity_blended"] = formulas.velocity_blended(model, force, length)
    return {name: curve if np.ndim(curve) else float(curve) for name, curve in curves.items()}


@limited
def velocity(
    model: Model,
    *,
    length: Quantity | None = None,
    forces: Quantities | None = None,
    stall: bool = True,
    method: str = "auto",
    precision: float = 4e-4,
    seed: int | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Velocity:
    """The steady velocity V(F) under a constant load, the power F V, the stalling force and the friction.

    A flexible bundle gets softer as it grows, so it has no steady state. Its V(F, L) is that with the force
    law frozen: every filament bends as one of contour length L does.

    Parameters
    ----------
    model
        The bundle and its load. In a trap the load is κ_T × `length`.
    length
        L, in d or with a unit. Rigid filaments need none.
    forces
        Loads for a curve, in kT/d or with a unit, in place of the model's.
    stall
        Also find the root of V, and the friction γ = −1/V′ there.
    method
        "exact", "sampled", or "auto", which is exact wherever that takes only seconds.
    precision
        The standard error to aim for in a sampled V, in d W₀.
    seed
        Default: chosen and reported.
    progress
        Show a progress bar. Default: on a terminal.
    memory_limit, time_limit
        In GB and hours. Larger work is refused.

    Returns
    -------
    Velocity
        `velocity` in d W₀, `power`, `stall_force` and `friction`, with their errors. Where they apply, the
        paper's formulas `velocity_pls`, `velocity_sr` and `velocity_blended`, eqs. (15) and (18).

    Examples
    --------
    >>> model = ab.Model(2, 2.5, ab.ConstantForce(0.8), persistence_length=float("inf"))
    >>> found = ab.velocity(model)
    >>> round(found.velocity, 4), round(found.stall_force, 3)
    (0.6496, 1.833)
    """
    methods = reach.choose("velocity", method, model)
    length = frozen_length(model, length)
    precision = between("precision", precision, *_PRECISIONS)
    seed = choose_seed(seed)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    curve = _Curve(model, length, methods, precision, seed, limits)
    loads = np.array(_loads(model, forces, length))
    exact = np.array([curve.is_exact(force) for force in loads])
    if curve.insisted and not exact.all():
        raise LimitError(
            "The exact velocity has too many states at so small a load, where the tips spread apart. "
            "Use --method auto or sampled."
        )
    stall = stall and kinetics_of(model).summed_stall() > 0
    with progress_bar("velocity", len(loads) + stall * len(_AROUND_STALL), progress) as report:
        found = curve.along(loads, report)
        root = _stall(curve, report) if stall else None

    speed = found.value
    error = found.error
    notes = [_TOO_FLAT] if stall and not root else []
    notes += _regime_notes(model, length, bool(speed.min() < 0))
    notes += _parting_notes(curve, loads)
    notes += _missed(model, loads[exact], speed[exact], error[exact])
    shown = 0 if forces is None else slice(None)  # one load gives numbers, and not arrays of one entry
    return Velocity(
        model=model,
        method=_method_name(loads, exact),
        length=length,
        force=loads.item() if forces is None else loads,
        exact=exact.item() if forces is None else exact,
        **with_errors(
            velocity=found.entry(shown),
            power=found.times(loads).entry(shown),
            stall_force=root.force if root else None,
            friction=root.friction if root else None,
        ),
        **_paper_curves(model, loads[shown], length),
        seed=seed if curve.runs else None,
        notes=(*notes, *_method_notes(curve, exact)),
    )
