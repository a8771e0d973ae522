"""The likelihood of a trace as a noisy record of a drifting, diffusing wall.

    dL = V dt + dW,   V = (P/τ) u exp(c₁u + c₂u²),   u = 1 − L/P,   record = L + white noise.

Near the plateau P this is an Ornstein-Uhlenbeck process with time τ. The two free shape terms keep the
faster, nonlinear rise from biasing τ. A Kalman filter gives the likelihood with all correlations in time
accounted for, and intervals come from its profile.

In equilibrium the wall wanders with variance k_BT/κ_T, which ties its diffusion to τ. One trace spans few τ,
so that tie is used; but as a heavy-tailed prior, which a trace whose fluctuations are not thermal overrules.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from theory.core.compiling import cached
from theory.core.errors import ConvergenceError
from theory.core.vector import TINY

PLATEAU, TAU, LINEAR, SQUARE, NOISE, GROWTH = range(6)
"""The parameters: ln P, ln τ, c₁, c₂, ln of noise over diffusion, and how the diffusion grows with u."""
_THRESHOLD = 3.841  # the 95% point of χ² with one degree of freedom
_THERMAL_WIDTH = 0.12
"""In ln variance. It allows for the noise of the estimate and for the bundle's fast modes."""
_CENTRE = np.array([0.0, 0.0, 0.0, 0.5, 0.0, 0.0])
_WIDTH = np.array([np.inf, np.inf, 1.5, 1.5, 6.0, 3.0])
"""Weak Gaussian priors, which span rigid and flexible bundles and settle what a short trace cannot."""
_MINIMISERS = {"L-BFGS-B": {"ftol": 1e-10}, "Nelder-Mead": {"maxfev": 20_000, "xatol": 1e-2, "fatol": 1e-3}}
"""The second goes on where a line search stalls on rounding."""
_PIECES_A_TAU = 5
_MOST_PIECES = 20
"""A step is integrated in pieces, so many for each τ and up to this number."""
_TIE_FREEDOM = 4
"""The tie of the diffusion to τ is Student's t with so many degrees of freedom."""
_SCALES = np.array([0.02, 0.3, 1, 1, 1, 1])
"""The minimiser works in these units of the parameters."""
_FIRST_STEPS = (0.01, 0.15)
"""In ln P and ln τ, when the end of an interval is sought."""
_LONGER_STEPS = 1.6
_ROOT_STEPS = 300
"""That end is placed to within the last step over this."""


class Binned(NamedTuple):
    """Traces end to end, averaged in bins.

    Lengths are in units of a rough plateau, times of the longest trace.
    """

    step: np.ndarray
    """Time since the previous bin; 0 where a trace begins."""
    value: np.ndarray
    noise: np.ndarray
    """Relative variance of each bin, from the number of samples in it."""
    thermal: float
    """k_BT/κ_T, or 0 where it says nothing of the diffusion."""


@cached()
def advance(parameters: np.ndarray, length: float, step: float) -> tuple[float, float]:
    """The noiseless length after `step`, and its derivative by the length before."""
    plateau = math.exp(parameters[PLATEAU])
    rate = math.exp(-parameters[TAU])
    u = 1 - length / plateau
    gain = 1.0
    pieces = min(int(step * rate * _PIECES_A_TAU) + 1, _MOST_PIECES)
    for _ in range(pieces):
        bent = min(max(u, -1.0), 1.0)
        bent *= math.exp(
            -0.5 * step / pieces * rate * math.exp(bent * (parameters[LINEAR] + bent * parameters[SQUARE]))
        )
        decay = step / pieces * rate * math.exp(bent * (parameters[LINEAR] + bent * parameters[SQUARE]))
        u *= math.exp(-decay)
        gain *= math.exp(-decay * max(1 + bent * (parameters[LINEAR] + 2 * bent * parameters[SQUARE]), 0.0))
    return plateau * (1 - u), gain


@cached()
def _deviance(
    parameters: np.ndarray, step: np.ndarray, value: np.ndarray, noise: np.ndarray, thermal: float
) -> float:
    """−2 ln likelihood, with the overall variance at its best value."""
    typical = step.mean()
    record = typical * math.exp(parameters[NOISE])
    squares = TINY
    log_sum = 0.0
    count = 0
    state = variance = 0.0
    for i in range(len(value)):
        if step[i] == 0:
            state = value[i]
            variance = record * noise[i]
            continue
        diffusion = math.exp(parameters[GROWTH] * min(max(1 - state, 0.0), 1.0))
        state, gain = advance(parameters, state, step[i])
        variance = gain**2 * variance + diffusion * step[i] * (1 + gain**2) / 2
        total = variance + record * noise[i]
        surprise = value[i] - state
        squares += surprise**2 / total
        log_sum += math.log(total)
        count += 1
        state += variance / total * surprise
        variance *= 1 - variance / total
    mismatch = (
        math.log(squares / count * math.exp(parameters[TAU]) / 2 / thermal) / _THERMAL_WIDTH
        if thermal
        else 0.0
    )
    tie = (_TIE_FREEDOM + 1) * math.log1p(mismatch**2 / _TIE_FREEDOM)
    return count * math.log(squares / count) + log_sum + tie + (((parameters - _CENTRE) / _WIDTH) ** 2).sum()


class Profile:
    """The best parameters for some traces, and 95% intervals for ln P and ln τ."""

    def __init__(self, data: Binned) -> None:
        self.data = data
        shortest = math.log(np.median(data.step) / 4)
        self.bounds = np.array([(-2, 3), (shortest, 5), (-6, 6), (-6, 6), (-12, 14), (-8, 8)], dtype=float)
        starts = [
            np.array([0.0, max(tau, shortest), 0, 0.5, noise, 0]) for tau in (-3.5, -1.5) for noise in (0, 3)
        ]
        self.least, self.best = min((self._minimise(start) for start in starts), key=lambda found: found[0])

    def _minimise(self, start: np.ndarray, fixed: int | None = None) -> tuple[float, np.ndarray]:
        bounds = self.bounds.copy()
        if fixed is not None:
            bounds[fixed] = start[fixed]
        for method, options in _MINIMISERS.items():
            found = minimize(
                lambda x: _deviance(x * _SCALES, *self.data),
                start / _SCALES,
                method=method,
                bounds=bounds / _SCALES[:, None],
                options=options,
            )
            start = np.clip(found.x * _SCALES, *bounds.T)
            if found.success and math.isfinite(found.fun):
                return float(found.fun), start
        raise ConvergenceError(
            "The fit did not converge. Check that the file holds one rise to a plateau, and its units."
        )

    def interval(self, index: int) -> np.ndarray:
        """Where the profile deviance has risen by 3.84. An end that the data do not fix is infinite."""
        return np.array([self._end(index, -1), self._end(index, 1)])

    def _end(self, index: int, side: int) -> float:
        start = self.best.copy()

        def excess(value: float) -> float:
            nonlocal start
            start[index] = value
            deviance, start = self._minimise(start, index)
            return math.sqrt(max(deviance - self.least, 0)) - math.sqrt(_THRESHOLD)

        inner = self.best[index]
        step = _FIRST_STEPS[index]
        limit = self.bounds[index, int(side > 0)]
        known = {inner: -math.sqrt(_THRESHOLD)}
        while inner != limit:
            outer = min(inner + step, limit) if side > 0 else max(inner - step, limit)
            known[outer] = excess(outer)
            if known[outer] > 0:
                return float(
                    brentq(
                        lambda x: known[x] if x in known else excess(x), inner, outer, xtol=step / _ROOT_STEPS
                    )
                )
            inner = outer
            step *= _LONGER_STEPS
        return side * math.inf
