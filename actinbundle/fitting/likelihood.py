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

PLATEAU, TAU = 0, 1
_THRESHOLD = 3.841  # the 95% point of χ² with one degree of freedom
_THERMAL_WIDTH = 0.12
"""In ln variance. It allows for the noise of the estimate and for the bundle's fast modes."""
# ln P, ln τ, c₁, c₂, ln of record noise over diffusion, and the growth of diffusion with u.
_CENTRE = np.array([0.0, 0.0, 0.0, 0.5, 0.0, 0.0])
_WIDTH = np.array([np.inf, np.inf, 1.5, 1.5, 6.0, 3.0])
"""Weak Gaussian priors, which span rigid and flexible bundles and settle what a short trace cannot."""
_MINIMISERS = {"L-BFGS-B": {"ftol": 1e-10}, "Nelder-Mead": {"maxfev": 20_000, "xatol": 1e-2, "fatol": 1e-3}}
"""The second goes on where a line search stalls on rounding."""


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
    plateau, rate = math.exp(parameters[0]), math.exp(-parameters[1])
    u, gain = 1 - length / plateau, 1.0
    pieces = min(int(step * rate * 5) + 1, 20)
    for _ in range(pieces):
        bent = min(max(u, -1.0), 1.0)
        bent *= math.exp(
            -0.5 * step / pieces * rate * math.exp(bent * (parameters[2] + bent * parameters[3]))
        )
        decay = step / pieces * rate * math.exp(bent * (parameters[2] + bent * parameters[3]))
        u *= math.exp(-decay)
        gain *= math.exp(-decay * max(1 + bent * (parameters[2] + 2 * bent * parameters[3]), 0.0))
    return plateau * (1 - u), gain


@cached()
def _deviance(
    parameters: np.ndarray, step: np.ndarray, value: np.ndarray, noise: np.ndarray, thermal: float
) -> float:
    """−2 ln likelihood, with the overall variance at its best value."""
    typical = step.mean()
    record, squares, log_sum, count = typical * math.exp(parameters[4]), 1e-300, 0.0, 0
    state = variance = 0.0
    for i in range(len(value)):
        if step[i] == 0:
            state, variance = value[i], record * noise[i]
            continue
        diffusion = math.exp(parameters[5] * min(max(1 - state, 0.0), 1.0))
        state, gain = advance(parameters, state, step[i])
        variance = gain**2 * variance + diffusion * step[i] * (1 + gain**2) / 2
        total, surprise = variance + record * noise[i], value[i] - state
        squares, log_sum, count = squares + surprise**2 / total, log_sum + math.log(total), count + 1
        state, variance = state + variance / total * surprise, variance * (1 - variance / total)
    mismatch = (
        math.log(squares / count * math.exp(parameters[1]) / 2 / thermal) / _THERMAL_WIDTH if thermal else 0.0
    )
    tie = 5 * math.log1p(mismatch**2 / 4)  # Student's t with four degrees of freedom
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
        bounds, scale = self.bounds.copy(), np.array([0.02, 0.3, 1, 1, 1, 1])
        if fixed is not None:
            bounds[fixed] = start[fixed]
        for method, options in _MINIMISERS.items():
            found = minimize(
                lambda x: _deviance(x * scale, *self.data),
                start / scale,
                method=method,
                bounds=bounds / scale[:, None],
                options=options,
            )
            start = np.clip(found.x * scale, *bounds.T)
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

        inner, step, limit = self.best[index], (0.01, 0.15)[index], self.bounds[index, int(side > 0)]
        known = {inner: -math.sqrt(_THRESHOLD)}
        while inner != limit:
            outer = min(inner + step, limit) if side > 0 else max(inner - step, limit)
            known[outer] = excess(outer)
            if known[outer] > 0:
                return float(
                    brentq(lambda x: known[x] if x in known else excess(x), inner, outer, xtol=step / 300)
                )
            inner, step = outer, 1.6 * step
        return side * math.inf
