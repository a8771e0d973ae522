"""A table of forces and velocities, as the engine's problem. It is its own single part."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from actinbundle.fitting.engine.problem import Effort, Moments, Strength, seed_for
from actinbundle.solvers.velocity import frozen_length, velocity
from actinbundle.traces.velocities import Velocities
from stochastic.cost import core_seconds
from stochastic.estimators.drift import fastest_speed
from theory.core.types import Quantity
from theory.kinetics import kinetics_of
from theory.model.parameters import ConstantForce, Model

_MOST_VALUES = 48
"""A longer table is averaged into this many groups of neighbouring forces."""
_FIRST_LOADS = 16
"""With more distinct forces than these, V is first worked out at so many, and then wherever interpolating
between them is too uncertain."""
_SHARES_OF_ERROR = (0.1, 0.4)
"""V is sampled as finely as the effort allows, between these shares of the data's errors."""
_SHARE_OF_MISS = 0.03
"""A model that misses the data is sampled only to this share of its miss."""
_FIRST_LOOK = 0.05
"""The precision of a first look, over the largest of the model's speeds and 1."""
_PRECISIONS = (1e-3, 1)
_HOPELESS = 10
"""Where even perfect load sharing shrinks this many times as fast as any row and as a free filament, that
bound stands for the velocity. The bundle is ruled out either way, and would take very long to sample."""
_GUESSED_ERROR = 0.03
"""The error that a table without errors is taken to have for that purpose, over its largest velocity."""
_POSSIBLE_ERRORS = np.geomspace(1e-4, 3, 70)
"""The errors that such a table may have, in the same unit."""
_SOLVED = 2
"""Up to this many filaments, the exact velocity is as quick as a sampled one."""


def _spread_out(forces: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the distinct `forces`, each taken as far as possible from those before it.

    This is farthest-point sampling. It leaves no force far from a chosen one, however they cluster.
    """
    chosen = [forces[0]]
    distance = forces - forces[0]
    while len(chosen) < count and distance.any():
        chosen.append(forces[distance.argmax()])
        distance = np.minimum(distance, abs(forces - chosen[-1]))
    return np.sort(chosen)


def _interpolated(forces: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return PchipInterpolator(forces, values)(wanted) if len(forces) > 1 else np.full(len(wanted), values[0])


def _bounds(model: Model, loads: np.ndarray) -> np.ndarray:
    return np.array([fastest_speed(model.replace(load=ConstantForce(load))) for load in loads])


class Curve(NamedTuple):
    """V(F, L) of one model at some loads, with its error."""

    model: Model
    loads: np.ndarray
    speeds: np.ndarray
    errors: np.ndarray
    replicas: float = math.inf
    seconds: float = 0.0

    def halved(self, random: np.random.Generator) -> "Curve":
        return self._replace(speeds=random.normal(self.speeds, self.errors))

    def at(self, forces: np.ndarray) -> np.ndarray:
        """V at any forces, by a cubic spline."""
        if len(self.loads) == 1:
            return np.full(len(forces), self.speeds[0])
        return CubicSpline(self.loads, self.speeds)(forces)

    def interpolation_error(self, forces: np.ndarray) -> np.ndarray:
        """How far an interpolant of lower order lies from the spline. It is 0 at the loads themselves."""
        return abs(self.at(forces) - _interpolated(self.loads, self.speeds, forces))

    def error_at(self, forces: np.ndarray) -> np.ndarray:
        return np.hypot(np.interp(forces, self.loads, self.errors), self.interpolation_error(forces))

    def joined(self, other: "Curve") -> "Curve":
        order = np.argsort(np.append(self.loads, other.loads))
        return Curve(
            self.model,
            loads=np.append(self.loads, other.loads)[order],
            speeds=np.append(self.speeds, other.speeds)[order],
            errors=np.append(self.errors, other.errors)[order],
        )


class Table:
    """Its settings are the sizes that its errors may have: only one, if it states them."""

    def __init__(
        self, read: Velocities, length: Quantity | None, seed: int, report: Callable[[float], None]
    ) -> None:
        self.read = read
        self.length = length
        self.seed = seed
        self.report = report
        rows = len(read.force)
        self._groups = np.arange(rows) * min(rows, _MOST_VALUES) // rows
        self._weights = np.ones(rows) if read.error is None else read.error**-2
        self._totals = np.bincount(self._groups, self._weights)
        self.data = self._averaged(read.velocity)
        self.force = self._averaged(read.force)
        fastest = abs(read.velocity).max() or 1.0
        sizes = fastest * _POSSIBLE_ERRORS if read.error is None else np.ones(1)
        self.row_errors = sizes[:, None] / np.sqrt(self._weights)
        """By (setting, row)."""
        self.noise = sizes[:, None, None] ** 2 * np.diag(1 / self._totals)
        self.log_prior = np.zeros(len(sizes))
        self._loads = _spread_out(np.unique(read.force), _FIRST_LOADS)
        typical = _GUESSED_ERROR * fastest if read.error is None else 1.0
        self._typical_error = typical * math.sqrt(len(self._totals) / self._totals.sum())

    def _averaged(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self._groups, self._weights * rows) / self._totals

    def at_rows(self, values: np.ndarray, like: Curve) -> np.ndarray:
        """Velocities that are known for each group, at each row's own force, with the shape of `like`."""
        forces, first = np.unique(self.force, return_index=True)
        beyond = values - self._averaged(like.at(self.read.force))
        return like.at(self.read.force) + np.interp(self.read.force, forces, beyond[first])

    def _curve(self, model: Model, loads: np.ndarray, precision: float) -> Curve:
        bounds = _bounds(model, loads)
        hopeful = bounds > -_HOPELESS * max(*kinetics_of(model).off_rates, abs(self.data).max())
        curve = Curve(model, loads, bounds, np.zeros(len(loads)))
        if hopeful.any():
            found = velocity(
                model,
                length=self.length,
                forces=loads[hopeful],
                stall=False,
                method="auto" if model.filaments <= _SOLVED else "sampled",
                precision=float(np.clip(precision, *_PRECISIONS)),
                seed=seed_for(self.seed, model),
                progress=False,
            )
            curve.speeds[hopeful] = found.velocity
            curve.errors[hopeful] = found.velocity_error
        return curve

    def _refined(self, curve: Curve, precision: float) -> Curve:
        """The curve with further loads, until interpolating adds less than `precision` at every row."""
        forces = np.setdiff1d(self.read.force, curve.loads)
        while (uncertain := forces[curve.interpolation_error(forces) > precision]).size:
            curve = curve.joined(
                self._curve(curve.model, _spread_out(uncertain, _FIRST_LOADS // 2), precision)
            )
            forces = np.setdiff1d(forces, curve.loads)
        return curve

    def sample(self, model: Model, effort: Effort) -> Curve:
        loaded = model.replace(load=ConstantForce(self._loads[-1]))
        length = frozen_length(model, self.length)
        # The variance of V is about the rate of one filament's events, over the count and the time sampled.
        time = effort.seconds / len(self._loads) / core_seconds(loaded, length)
        affordable = math.sqrt((model.density + 1) / model.filaments / time) if time else math.inf
        wanted = np.clip(affordable, *self._typical_error * np.array(_SHARES_OF_ERROR))
        coarse = _FIRST_LOOK * max(_bounds(model, self._loads).max(), 1)
        curve = self._curve(model, self._loads, coarse)
        miss = np.sqrt(np.mean((self._averaged(curve.at(self.read.force)) - self.data) ** 2))
        if (needed := max(wanted, _SHARE_OF_MISS * miss)) < min(coarse, curve.errors.max()):
            curve = self._curve(model, self._loads, needed)
        self.report(1)
        return self._refined(curve, max(needed, curve.errors.max()))

    def parts(self, samples: Sequence[Curve]) -> list["Table"]:
        return [self]

    def strength(self, sample: Curve) -> Strength:
        return Strength.UNKNOWN

    def mean(self, sample: Curve) -> np.ndarray:
        return np.tile(self._averaged(sample.at(self.read.force)), (len(self.noise), 1))

    def moments(self, sample: Curve) -> Moments:
        """A steady velocity does not fluctuate, but its sampling has an error."""
        covariance = np.diag(self._averaged(sample.error_at(self.read.force)) ** 2)
        return Moments(self.mean(sample), np.broadcast_to(covariance, self.noise.shape), self.noise)

    def imitations(self, sample: Curve, setting: int) -> np.ndarray:
        return np.empty((0, len(self.data)))

    def misfit_variance(self, sample: Curve, setting: int, inverse: np.ndarray, freedom: int) -> float:
        return 2.0 * freedom
