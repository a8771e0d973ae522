"""One filament with hydrolysis under a constant load, exactly.

Let g(z) be the Laplace transform of a new subunit's lifetime. While a subunit is covered, which lasts one
such lifetime, it ages: it stays ATP with weight g(z + k₁), and ADP-Pi with weight g(z + k₂). That closes an
equation for g. A share 1 − g(0) of the subunits never leaves, so the filament grows at U (1 − g(0)).

Stepping that equation down from large z is unstable when k₁ is near k₂. So g is a Chebyshev series in ln z
here, found by Newton's method.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from theory.core.budget import Budget, Stated, bias
from theory.core.errors import ConvergenceError
from theory.filament.rates import growth_factor, shrink_factor
from theory.model.hydrolysis import ADP_PI, Ageing
from theory.model.parameters import Model
from theory.model.ranges import nearest_allowed

_NODES = (96, 144)
"""The sizes of two series. The change between them is the error."""
_NEVER = 1e-14
"""Stands for a release rate of 0, relative to the others."""
_BEYOND = 1e6
"""Past this multiple of the fastest rate, g is too small to matter."""
_ROUNDING = 1e-9
"""The relative error that rounding leaves in a velocity."""
_EQUAL_RATES = 1e-5
"""Two rates count as equal within this share, and their difference quotient becomes a derivative."""
_IMAGINARY_STEP = 1e-30
_MOST_ITERATIONS = 100
_CONVERGED = 1e-12
_LARGEST_FORCE = 600
"""A force is held to this, so that its Boltzmann factor does not underflow."""
_BRACKET = 0.01
"""By how much force the search for a stall reaches past the two ends that must hold it."""
_FORCE_STEP = 1e-3
"""The step of the difference that gives the friction."""


class _Tip(NamedTuple):
    """The rates of one tip under its load."""

    growth: float
    off: tuple[float, ...]
    ageing: Ageing


class _Covered(NamedTuple):
    """The transforms of a cover's lifetime, weighted by what the subunit beneath does meanwhile."""

    stays_atp: np.ndarray
    stays_adp_pi: np.ndarray
    cleaves: np.ndarray
    """From ATP to ADP-Pi, and no further."""


def _lifetime(tip: _Tip, z: np.ndarray, g: np.ndarray, covered: _Covered) -> np.ndarray:
    """The right side of the equation for g: a tip comes off, ages, or is covered and bared again."""
    growth, (off_atp, off_adp_pi, off_adp), rates = tip
    a, b, c = covered
    adp = off_adp / (z + off_adp + growth * (1 - g))
    adp_pi = (off_adp_pi + (rates.tip_release + growth * (g - b)) * adp) / (
        z + off_adp_pi + rates.tip_release + growth * (1 - b)
    )
    return (off_atp + (rates.cleavage + growth * c) * adp_pi + growth * (g - a - c) * adp) / (
        z + off_atp + rates.cleavage + growth * (1 - a)
    )


@functools.lru_cache(maxsize=16)
def _shifts(cleavage: float, release: float, highest: float, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes z, and matrices from g there to each part of `_Covered`: at the nodes, and last at z = 0."""
    low = math.log(min(cleavage, release))
    high = math.log(highest)
    points = chebyshev.chebpts1(nodes)
    z = np.exp(low + (high - low) * (points + 1) / 2)
    to_series = np.linalg.inv(chebyshev.chebvander(points, nodes - 1))

    def shifted(rate: float) -> np.ndarray:
        place = np.clip(2 * (np.log(np.append(z, 0) + rate) - low) / (high - low) - 1, -1, 1)
        return chebyshev.chebvander(place, nodes - 1) @ to_series

    middle = (cleavage + release) / 2
    half = max(abs(release - cleavage) / 2, _EQUAL_RATES * cleavage)
    ends = sorted((cleavage, release)) if half > _EQUAL_RATES * cleavage else (middle, middle + 2 * half)
    slope = (shifted(ends[0]) - shifted(ends[1])) / (2 * half)
    if half <= _EQUAL_RATES * cleavage:  # a one-sided difference of second order
        slope = 2 * slope - (shifted(middle) - shifted(middle + 4 * half)) / (4 * half)
    return z, np.stack([shifted(cleavage), shifted(release), cleavage * slope])


def _covered_at_zero(tip: _Tip, nodes: int) -> _Covered:
    rates = tip.ageing
    fastest = max(*tip.ageing[:3], *tip.off, tip.growth)
    release = rates.release or _NEVER * min(rates.cleavage, *tip.off)
    z, shifts = _shifts(rates.cleavage, release, _BEYOND * 10.0 ** math.ceil(math.log10(fastest)), nodes)
    maps = np.concatenate([np.eye(nodes)[None], shifts[:, :-1]])
    g = np.zeros(nodes)
    tiny = _IMAGINARY_STEP
    for _ in range(_MOST_ITERATIONS):  # from g = 0, Newton's method rises to the smallest root
        # An imaginary step in each argument gives the value and that derivative at once.
        stepped = maps @ g + 1j * tiny * np.eye(4)[..., None]
        values = np.array(
            [_lifetime(tip, z, arguments[0], _Covered(*arguments[1:])) for arguments in stepped]
        )
        jacobian = np.einsum("az,azy->zy", values.imag / tiny, maps)
        residual = values[0].real - g
        g = g + np.linalg.solve(np.eye(nodes) - jacobian, residual)
        if abs(residual).max() < _CONVERGED * abs(maps).sum(axis=2).max():
            return _Covered(*(shifts[:, -1] @ g))
    raise ConvergenceError("The exact velocity with hydrolysis did not converge. Use --method sampled.")


def _velocity(tip: _Tip, nodes: int) -> float:
    """The tip's velocity. Beyond stall it is that of a filament whose buried subunits are all old."""
    growth, (off_atp, off_adp_pi, off_adp), rates = tip
    if not rates.cleavage:
        return growth - off_atp
    a, b, c = map(float, _covered_at_zero(tip, nodes))
    leaves_adp_pi = off_adp_pi + rates.tip_release + growth * (1 - b)
    leaves_atp = off_atp + rates.cleavage + growth * (1 - a)
    # The mean time that a subunit in each state spends as the tip, over all its life.
    as_adp_pi = (1 + (rates.tip_release + growth * (1 - b)) / off_adp) / leaves_adp_pi
    as_atp = (1 + (rates.cleavage + growth * c) * as_adp_pi + growth * (1 - a - c) / off_adp) / leaves_atp
    # At z = 0 the equation for g is a quadratic with one root at 1, and U (1 − g) of the other is this:
    covers = growth * as_atp
    return (covers - 1) / (as_adp_pi if covers < 1 and rates.old_state == ADP_PI else 1 / off_adp)


def _tip(rates: Ageing, density: float, split: float, force: float) -> _Tip:
    room = math.exp(-min(force, _LARGEST_FORCE))
    off = tuple(rate * shrink_factor(room, split) for rate in rates.off_rates)
    return _Tip(density * growth_factor(room, split), off, rates)


def single_velocity(model: Model, force: float) -> Stated:
    """V of one of the model's filaments under `force`. For a flexible one, that is with the frozen law."""
    tip = _tip(model.ageing, model.density, model.load_split, force)
    rough, value = (_velocity(tip, nodes) for nodes in _NODES)
    return Stated(
        value, Budget(bias("series", abs(value - rough)), bias("rounding", _ROUNDING * (1 + abs(value))))
    )


class Stall(NamedTuple):
    force: float
    """Negative if the filament shrinks even without a load."""
    friction: float


@functools.lru_cache(maxsize=256)
def _stall(rates: Ageing, density: float, split: float) -> Stall:
    from scipy.optimize import brentq

    def speed(force: float) -> float:
        return _velocity(_tip(rates, density, split, force), _NODES[0])

    # It lies between the stalling forces of filaments that have only the fastest or the slowest off rate.
    low, high = (math.log(density / rate) for rate in (max(rates.off_rates), min(rates.off_rates)))
    force = float(brentq(speed, low - _BRACKET, high + _BRACKET, xtol=_ROUNDING))
    step = _FORCE_STEP
    return Stall(force, 2 * step / (speed(force - step) - speed(force + step)))


def single_stall(model: Model) -> Stall:
    """Where one filament stalls, and its friction there."""
    return _stall(model.ageing, nearest_allowed("density", model.density), model.load_split)
