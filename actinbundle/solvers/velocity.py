"""The steady velocity under a constant load, with the power, the stalling force and the friction."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mastereq import velocity as steady
from stochastic.estimators.drift import sampled_velocity
from stochastic.streams import choose_seed
from theory import formulas
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, between, choice, is_list, whole
from theory.core.errors import InputError, LimitError
from theory.core.progress import progress_bar
from theory.core.refinement import COARSE_TOLERANCE, TOLERANCE, TOO_FINE, missed_tolerance
from theory.core.threads import limited
from theory.model.parameters import ConstantForce, Model
from theory.results.base import Result, labelled
from theory.results.datasets import plain

_AROUND_STALL = np.arange(-2, 3)
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 24
_SLOW = 0.02


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Velocity(Result):
    """`force`, `velocity` and `power` are numbers for one load, and arrays for a curve."""

    KIND = "velocity"
    CURVE = ("force", "velocity", "power")
    method: str = labelled("method")
    length: float | None = labelled("length L", "length")
    force: Any = labelled("load F", "force", "force")
    velocity: Any = labelled("velocity V", "velocity", "force")
    velocity_error: Any
    power: Any = labelled("power F V", "power", "force")
    power_error: Any
    exact: Any = labelled("solved exactly", "", "force")
    stall_force: float | None = labelled("stalling force, V = 0", "force", default=None)
    stall_force_error: float | None = None
    friction: float | None = labelled("friction γ = −1/V′", "friction", default=None)
    friction_error: float | None = None
    seed: int | None = labelled("seed")


def _stall(at: Callable[[float], tuple[float, float]], centre: float, step: float) -> dict[str, float]:
    """The root and the slope of a cubic through V at five loads. Misfit beyond noise counts as error."""
    velocity, error = np.array([at(centre + step * index) for index in _AROUND_STALL]).T
    terms, covariance = np.polyfit(_AROUND_STALL, velocity, 3, w=1 / error, cov="unscaled")
    misfit = abs(_FOURTH_DIFFERENCE @ velocity) - 2 * np.linalg.norm(_FOURTH_DIFFERENCE * error)
    spread = np.sqrt(np.diag(covariance)) + max(misfit, 0)
    if not terms[2] < -5 * spread[2]:
        return {}
    roots = np.roots(terms)
    root = float(roots[np.abs(roots).argmin()].real)
    slope = float(np.polyval(np.polyder(terms), root))
    return {
        "stall_force": centre + step * root,
        "stall_force_error": step * spread[3] / -slope,
        "friction": -step / slope,
        "friction_error": step * math.hypot(spread[2], 2 * terms[1] * spread[3] / slope) / slope**2,
    }


def _loads(model: Model, forces: Any, length: float | None) -> list[float]:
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
    """A note if the worst exact velocity misses its tolerance. Near stall, V is judged against _SLOW."""
    scale = np.maximum(abs(speed), _SLOW)
    tolerance = COARSE_TOLERANCE if model.epsilon and model.rigid else TOLERANCE
    worst = [
        (f"V at F = {loads[i]:.3g}", scale[i], error[i], tolerance) for i in np.argsort(error / scale)[-1:]
    ]
    return missed_tolerance(worst, TOO_FINE)


@limited
def velocity(
    model: Model,
    *,
    length: Any = None,
    forces: Any = None,
    stall: bool = True,
    method: str = "auto",
    precision: float = 4e-4,
    seed: int | None = None,
    progress: bool | None = None,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
) -> Velocity:
    """V(F) of a rigid bundle, or V(F, L) of a flexible one with its force law frozen at `length`.

    The load is the model's (κ_T × `length` in a trap), or each of `forces` in turn.

    stall: also find the root of V and the friction there.
    method: "exact", "sampled", or "auto", which is exact wherever that takes only seconds.
    precision: the standard error to aim for in a sampled V.
    """
    choice("method", method, ("auto", "exact", "sampled"))
    precision, seed, notes = between("precision", precision, 1e-6, 1), choose_seed(seed), []
    if length is not None:
        length = between("length", model.units.reduce("length", length, "length"), 2, 2000)
    elif not model.rigid:
        raise InputError(
            "A flexible bundle has no steady state, and its velocity depends on its length. "
            "Give --length, or --persistence inf for rigid filaments."
        )
    loads, sampled = _loads(model, forces, length), []
    stall = stall and model.density > 1

    def solvable(force: float) -> bool:
        free, loaded = not force and not model.epsilon, model.replace(load=ConstantForce(force))
        return free or (method != "sampled" and steady.fits(loaded, patient=method == "exact"))

    if method == "exact" and not all(map(solvable, loads)):
        raise LimitError(
            "The exact velocity has too many states: it needs 4 filaments or fewer, and a load that keeps "
            "the tips together. Use --method auto or sampled."
        )

    def at(force: float) -> tuple[float, float]:
        loaded = model.replace(load=ConstantForce(force))
        if not force and not model.epsilon:
            answer = model.density - 1, 0.0
        elif solvable(force):
            answer = steady.steady_velocity(loaded, length, memory_limit, method == "exact")
        else:
            sampled.append(force)
            answer = sampled_velocity(
                loaded, length, (seed + len(sampled)) % 2**63, precision, memory_limit, time_limit
            )
        report(1)
        return answer

    near_stall: dict[str, Any] = {}
    with progress_bar("velocity", len(loads) + stall * len(_AROUND_STALL), progress) as report:
        speed, error = np.array([at(force) for force in loads]).T
        if stall:
            centre = formulas.stall_force(model)
            near_stall = _stall(at, centre, centre * (0.02 if solvable(0.96 * centre) else 0.1))
    if stall and not near_stall:
        notes.append(
            "V is too flat near stall for sampling to place its root or its slope. Try a smaller --precision."
        )
    if model.density <= 1:
        notes.append(
            "At a density of 1 or less there is no stalling force; V holds until the filaments reach their "
            "seeds."
        )
    elif (
        length is not None
        and length > formulas.escape_onset_length(model)
        and math.isfinite(model.persistence_length)
    ):
        notes.append(
            "This length is past L_l, where real filaments escape; the frozen law does not let them."
        )
    exact = np.array([solvable(force) for force in loads])
    notes += _missed(model, np.array(loads)[exact], speed[exact], error[exact])
    if sampled and exact.all():
        notes.append("The stalling force and the friction are sampled.")
    if method == "auto" and model.filaments <= steady.MAX_FILAMENTS and not exact.all():
        notes.append(
            "At a small load the tips spread over too many states, so V is sampled. "
            "--method exact reaches loads about a third lower, in minutes."
        )
    counted = exact[np.array(loads) > 0] if any(loads) else exact
    columns = {"force": np.array(loads), "velocity": speed, "velocity_error": error, "exact": exact}
    columns |= {"power": speed * loads, "power_error": error * loads}
    return Velocity(
        model=model,
        method="exact" if counted.all() else "exact and sampled" if counted.any() else "sampled",
        length=length,
        seed=seed if sampled else None,
        notes=tuple(notes),
        **{name: values[0].item() if forces is None else values for name, values in columns.items()},
        **plain(near_stall),
    )
