"""The steady velocity under a constant load, with the power, the stalling force and the friction."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mastereq.velocity import fits, steady_velocity
from stochastic.estimators.drift import sampled_velocity
from stochastic.streams import choose_seed
from theory import formulas, reach
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, Limits, between, is_list, whole
from theory.core.errors import InputError, LimitError
from theory.core.progress import progress_bar
from theory.core.refinement import COARSE_TOLERANCE, TOLERANCE, TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.core.types import Estimate, Numbers, Quantities, Quantity
from theory.hydrolysis import single_velocity, summed_stall
from theory.model.parameters import ConstantForce, Model
from theory.results.base import Result, labelled

_AROUND_STALL = np.arange(-2, 3)
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 24
_SLOW = 0.02
"""Near stall V has no scale of its own, so its tolerance is taken relative to this."""
_EXACT_STEP, _SAMPLED_STEP = 0.02, 0.1
"""Between the loads around stall, over F_s. Sampling needs them far apart to see a slope through noise."""
_MOST_MOVES = 6
_TOO_FLAT = "V is too flat near stall for sampling to place its root or its slope. Try a smaller --precision."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Velocity(Result):
    """What `velocity` returns. `force`, `velocity` and `power` are numbers, or arrays for a curve."""

    KIND = "velocity"
    CURVE = ("force", "velocity", "power")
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
        self.model, self.length, self.methods = model, length, methods
        self.precision, self.seed, self.limits = precision, seed, limits
        self.insisted = methods == ["exact"]
        self.runs = 0
        """How many loads were sampled."""

    def _is_free(self, force: float) -> bool:
        return not force and not self.model.epsilon

    def is_exact(self, force: float) -> bool:
        loaded = self.model.replace(load=ConstantForce(force))
        solvable = "exact" in self.methods and (
            bool(loaded.hydrolysis) or fits(loaded, patient=self.insisted)
        )
        return self._is_free(force) or solvable

    def at(self, force: float) -> Estimate:
        loaded = self.model.replace(load=ConstantForce(force))
        if loaded.hydrolysis and self.is_exact(force):  # one filament, or several that never meet the wall
            return single_velocity(loaded, force)
        if self._is_free(force):
            return Estimate(self.model.density - 1, 0.0)
        if self.is_exact(force):
            return steady_velocity(loaded, self.length, self.limits["memory_limit"], self.insisted)
        self.runs += 1
        seed = (self.seed + self.runs) % 2**63
        return sampled_velocity(loaded, self.length, seed, self.precision, **self.limits)

    def along(self, loads: np.ndarray, report: Callable[[float], None]) -> np.ndarray:
        """V and its error, shape (2, loads)."""
        found = []
        for force in loads.tolist():
            found.append(self.at(force))
            report(1)
        return np.array(found).T


class _Stall(NamedTuple):
    force: Estimate
    friction: Estimate


def _stall(curve: _Curve, report: Callable[[float], None]) -> _Stall | None:
    """With hydrolysis the filaments' stalling forces need not add, so the search may have to move on."""
    centre = summed_stall(curve.model)
    for _ in range(_MOST_MOVES):
        found = _stall_near(curve, centre, report)
        if found is None or not curve.model.hydrolysis or abs(found.force.value / centre - 1) < _SAMPLED_STEP:
            return found
        centre = float(np.clip(found.force.value, 0.6 * centre, 1.6 * centre))
    return None


def _stall_near(curve: _Curve, centre: float, report: Callable[[float], None]) -> _Stall | None:
    """The root and the slope of a cubic through V at five loads. Misfit beyond noise counts as error.

    With hydrolysis V has a kink at stall, which a cubic would round off, so the curve meets all five.
    """
    step = centre * (_EXACT_STEP if curve.is_exact((1 - 2 * _EXACT_STEP) * centre) else _SAMPLED_STEP)
    velocity, error = curve.along(centre + step * _AROUND_STALL, report)
    degree = 4 if curve.model.hydrolysis else 3
    terms, covariance = np.polyfit(_AROUND_STALL, velocity, degree, w=1 / error, cov="unscaled")
    misfit = abs(_FOURTH_DIFFERENCE @ velocity) - 2 * np.linalg.norm(_FOURTH_DIFFERENCE * error)
    slope_error, level_error = np.sqrt(np.diag(covariance))[-2:] + max(misfit, 0)
    curvature, central_slope = terms[-3:-1]
    if not central_slope < -5 * slope_error:
        return None
    roots = np.roots(terms)
    root = float(roots[np.abs(roots).argmin()].real)
    slope = float(np.polyval(np.polyder(terms), root))
    friction_error = step * math.hypot(slope_error, 2 * curvature * level_error / slope) / slope**2
    # γ is one over the slope, so its interval is longer above. The error is that side's, at 1.5 errors out.
    friction_error /= 1 + 1.5 * slope_error / central_slope
    return _Stall(
        Estimate(centre + step * root, float(step * level_error / -slope)),
        Estimate(-step / slope, friction_error),
    )


def _frozen_length(model: Model, length: Quantity | None) -> float | None:
    if length is not None:
        return between("length", model.units.reduce("length", length, "length"), 2, 2000)
    if not model.rigid:
        raise InputError(
            "A flexible bundle has no steady state, and its velocity depends on its length. "
            "Give --length, or --persistence inf for rigid filaments."
        )
    return None


def _loads(model: Model, forces: Quantities | None, length: float | None) -> list[float]:
    if forces is None:
        if model.stiffness and length is None:
            raise InputError(
                "A velocity needs a load: give --force, a curve (--points), or a --length in the trap."
            )
        return [model.force + model.stiffness * (length or 0)]
    if not is_list(forces):
        raise InputError("forces must be a sequence. For one load, put ConstantForce in the model.")
    whole("the number of forces", len(forces), high=1000)
    return [model.replace(load=ConstantForce(force)).force for force in forces]


def _missed(model: Model, loads: np.ndarray, speed: np.ndarray, error: np.ndarray) -> list[str]:
    """A note if the worst exact velocity misses its tolerance."""
    scale = np.maximum(abs(speed), _SLOW)
    tolerance = COARSE_TOLERANCE if model.epsilon and model.rigid else TOLERANCE
    worst = [
        (f"V at F = {loads[i]:.3g}", scale[i], error[i], tolerance) for i in np.argsort(error / scale)[-1:]
    ]
    return missed_tolerance(worst, TOO_FINE)


def _regime_notes(model: Model, length: float | None, shrinking: bool) -> list[str]:
    if model.hydrolysis:
        aged = (
            "Beyond stall, V depends on the filaments' age. This is its lasting value, once shrinking has "
            "reached subunits that have aged fully."
        )
        unstalled = "These filaments shrink even without a load, so nothing stalls them."
        return [aged] * shrinking + [unstalled] * int(summed_stall(model) <= 0)
    if model.density <= 1:
        return [
            "At a density of 1 or less there is no stalling force; V holds until the filaments reach their "
            "seeds."
        ]
    if length is not None and length > formulas.escape_onset_length(model):
        return ["This length is past L_l, where real filaments escape; the frozen law does not let them."]
    return []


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


def _one_load(found: Velocity) -> Velocity:
    """Numbers in place of arrays of one entry."""
    names = ("force", "velocity", "velocity_error", "power", "power_error", "exact")
    return replace(found, **{name: getattr(found, name).item() for name in names})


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
        `velocity` in d W₀, `power`, `stall_force` and `friction`, with their errors.

    Examples
    --------
    >>> model = ab.Model(2, 2.5, ab.ConstantForce(0.8), persistence_length=float("inf"))
    >>> found = ab.velocity(model)
    >>> round(found.velocity, 4), round(found.stall_force, 3)
    (0.6496, 1.833)
    """
    methods, length = reach.choose("velocity", method, model), _frozen_length(model, length)
    precision, seed = between("precision", precision, 1e-6, 1), choose_seed(seed)
    limits = Limits(memory_limit=memory_limit, time_limit=time_limit)
    curve, loads = (
        _Curve(model, length, methods, precision, seed, limits),
        np.array(_loads(model, forces, length)),
    )
    exact = np.array([curve.is_exact(force) for force in loads])
    if curve.insisted and not exact.all():
        raise LimitError(
            "The exact velocity has too many states at so small a load, where the tips spread apart. "
            "Use --method auto or sampled."
        )
    stall = stall and summed_stall(model) > 0
    with progress_bar("velocity", len(loads) + stall * len(_AROUND_STALL), progress) as report:
        speed, error = curve.along(loads, report)
        root = _stall(curve, report) if stall else None

    notes = [_TOO_FLAT] if stall and not root else []
    notes += _regime_notes(model, length, bool(speed.min() < 0))
    notes += _missed(model, loads[exact], speed[exact], error[exact])
    found = Velocity(
        model=model,
        method=_method_name(loads, exact),
        length=length,
        force=loads,
        velocity=speed,
        velocity_error=error,
        power=speed * loads,
        power_error=error * loads,
        exact=exact,
        stall_force=root.force.value if root else None,
        stall_force_error=root.force.error if root else None,
        friction=root.friction.value if root else None,
        friction_error=root.friction.error if root else None,
        seed=seed if curve.runs else None,
        notes=(*notes, *_method_notes(curve, exact)),
    )
    return _one_load(found) if forces is None else found
