"""The rate at which a bundle leaves its well, from equilibrium weights alone.

One filament of size j climbs the barrier to escape and pushes the wall as it does, and the other filaments
let the wall follow with their friction. That motion in (j, L) is projected on a line, u = j − slope × L,
where it is a birth-death chain. Every projection overstates the rate, so the slope that gives the least is
kept (Berezhkovskii and Szabo, 2005). This is Kramers' theory along the best reaction coordinate. For one
filament and a fast wall the slope is 0, and the chain is exact.

No line describes a wall that is much slower than the filaments. Its wait to diffuse to where they escape is
worked out apart, and added.
"""

import math
from typing import NamedTuple

import numpy as np

from theory.core.budget import Budget, Stated, bias
from theory.core.vector import TINY
from theory.filament.rates import shrink_factor
from theory.filament.weights import FORBIDDEN, SEED, escape_size
from theory.landscape import NO_DRIFT, Landscape
from theory.model.parameters import Model, load_of
from theory.timescale import friction_estimate

_SLOPES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.3, 1.6, -0.4, -1.0, -2.0, -4.0)
"""The projections that are tried."""
_ALL_FLAGGED = 1e-12
_LOG_NONE = -30.0
"""If all but the first share of a step's flux has escaped, ln of the rest counts as the second."""
_CROSSINGS = 3
"""How many chances each other filament has to cross its crest during one escape."""
_PROJECTION_ERROR = math.log(2)
_SHARE_OF_BARRIER = 0.005
"""The projection is good to a factor of 2, and the sum over wall positions to a small share of the
barrier."""
_SHARE_OF_SPEEDING = 0.5
"""With a load split, ln of the off rate at an escape is good to this share. It depends on the other
filaments' sizes, over which the estimate averages."""
_AT_SEEDS = 4
"""An escape nearer than this needs all the other filaments to be bare seeds, which no average shows."""


class Crossing(NamedTuple):
    """The projected chain, from the bottom of the well upwards."""

    log_rate: float
    """ln of the whole bundle's rate of escape."""
    slope: float
    diffusion: float
    """The diffusion coefficient of u."""
    position: np.ndarray
    """The values of u."""
    log_weight: np.ndarray
    log_flux: np.ndarray
    """ln of the flux of growth to u that passes z*."""
    log_return: np.ndarray
    """ln of the chance that a filament at u came from the well without having escaped."""
    lengths: tuple[float, float]
    """The wall positions that matter."""
    mean_length: float
    """The mean of L in the well."""
    company: float
    """Roughly, the chance that a second filament crosses its crest during an escape."""
    step: float
    """The distance between the wall positions that were summed."""
    steepness: float
    """The root mean square force of a filament as it passes z*."""
    log_speeding: float
    """ln of the factor by which a load split may speed up that passage."""
    escape_sizes: np.ndarray
    """The sizes at which filaments pass z*, once for each wall position."""
    escape_shares: np.ndarray
    """The share of the escapes that each of those takes."""


def _binned(index: np.ndarray, log_weight: np.ndarray, count: int) -> np.ndarray:
    """ln of the summed weight in each of `count` bins."""
    top = np.full(count, FORBIDDEN)
    np.maximum.at(top, index, log_weight)
    return top + np.log(np.maximum(np.bincount(index, np.exp(log_weight - top[index]), count), TINY))


def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def _log_return(conductance: np.ndarray, escaped: np.ndarray) -> np.ndarray:
    """ln of the chance that a filament at each u came from the well without having escaped.

    Run backwards in time, the chain is killed on each step down from past z*, and at its upper end.
    Entry u of both arguments is ln of a flux from u to u − 1. Only positive numbers are added.
    """
    killed = float(conductance[-1])
    steps = [FORBIDDEN]
    for down, flagged in zip(conductance[-2:0:-1].tolist(), escaped[-2:0:-1].tolist(), strict=True):
        leaving = _log_add(down, killed)
        clean = math.log1p(-math.exp(flagged - down)) if flagged < down - _ALL_FLAGGED else _LOG_NONE
        steps.append(clean - (math.log1p(math.exp(killed - down)) if killed < down else leaving - down))
        killed = down + _log_add(flagged, killed) - leaving
    return np.cumsum([0.0, *steps[::-1]])


def _project(land: Landscape, slope: float, friction: float) -> Crossing:
    """The chain in u = j − `slope` × L, where the rest of the bundle has this `friction`."""
    model = land.model
    stride = land.stride
    index = np.floor((land.size - slope * land.gap) / stride).astype(np.int64)
    first = index.min()
    count = int(np.ptp(index)) + 1
    position = (first + np.arange(count) + 0.5) * stride - 0.5 * (slope == 0)
    weight = _binned(index - first, land.log_weight, count)
    log_shrinking = land.log_weight + land.log_off_rate
    escaped = _binned(index[land.escaped] - first, log_shrinking[land.escaped], count)
    shrinking = weight if model.load_split == 1 else _binned(index - first, log_shrinking, count)
    off_rate = np.exp(shrinking - weight)
    if abs(1 - slope) * land.spacing > 1 and model.density > 1:
        # Filaments that grow up to the wall have u ≈ (1 − slope) L, so the gaps between the rows would look
        # like barriers.
        smooth = np.interp(position / (1 - slope), land.centres, land.density, FORBIDDEN, FORBIDDEN)
        weight = np.maximum(weight, smooth + math.log(stride / abs(1 - slope)) - 1)
    typical = min(
        land.mean, max(land.mean + 1 - 1 / max(math.log(model.density), NO_DRIFT), land.mean / 2, SEED)
    )
    bottom = max(min(int(np.searchsorted(position, typical - slope * land.mean)) - 1, count - 3), 0)
    escaped[bottom + 1] = np.logaddexp.reduce(escaped[: bottom + 2])  # those of very short filaments too
    position = position[bottom:]
    weight = weight[bottom:]
    escaped = escaped[bottom:]
    flux = escaped - math.log(stride)
    conductance = np.maximum(weight + np.log((off_rate[bottom:] + slope**2 / friction) / stride**2), flux)
    diffusion = shrink_factor(1 / max(model.density, 1), model.load_split) + slope**2 / friction
    back = _log_return(conductance, flux)
    flux[-1] = conductance[-1]
    log_rate = np.logaddexp.reduce(flux[1:] + back[:-1])
    events = log_shrinking[land.escaped] + back[np.maximum(index[land.escaped] - first - bottom - 1, 0)]
    share = np.exp(events - np.logaddexp.reduce(events))
    steepness = math.sqrt(share @ land.force**2)
    company = _CROSSINGS * (model.filaments - 1) * share @ land.on_crest
    log_speeding = float(share @ land.log_off_rate[land.escaped])
    if land.saddle < _AT_SEEDS:  # the one filament then bears the whole load
        log_speeding = max(log_speeding, (1 - model.load_split) * load_of(model).force(land.saddle))
    return Crossing(
        log_rate=float(log_rate) + math.log(model.filaments),
        slope=slope,
        diffusion=diffusion,
        position=position,
        log_weight=weight,
        log_flux=flux,
        log_return=back,
        lengths=land.lengths,
        mean_length=land.mean,
        company=company,
        step=land.step,
        steepness=steepness,
        log_speeding=log_speeding,
        escape_sizes=land.size[land.escaped],
        escape_shares=share,
    )


def projections(land: Landscape) -> list[Crossing]:
    """The chain for each slope, 0 first."""
    model = land.model
    count = model.filaments
    friction = model.epsilon + friction_estimate(model, land.saddle).value * (count - 1) / count
    return [_project(land, slope, friction or 1.0) for slope in (_SLOPES if friction else _SLOPES[:1])]


def best(paths: list[Crossing]) -> Crossing:
    """The projection that overstates the rate least."""
    return min(paths, key=lambda path: path.log_rate)


def _log_drained(sinks: np.ndarray, resistances: np.ndarray) -> float:
    """ln of the flux into a line of `sinks`, each behind one of the `resistances`. Both are logarithms."""
    flux = FORBIDDEN
    for sink, resistance in zip(sinks[::-1].tolist(), resistances[::-1].tolist(), strict=True):
        flux = -_log_add(resistance, -_log_add(sink, flux))
    return flux


def _log_wait_for_wall(land: Landscape) -> float:
    """ln of the time that an explicit wall's own drag adds to the lifetime, if the wall is slow.

    The wall then diffuses in its equilibrium potential, and at each L the bundle is lost at the rate that it
    has behind a fixed wall (the sink-Smoluchowski equation of Agmon and Hopfield; see Rabinovich and Agmon,
    Chem. Phys. Lett. 182, 1991). The wait is the lifetime of that process,
    less the one that it would have if the wall's positions stayed in equilibrium.
    """
    model = land.model
    climbing = (land.size > land.gap + 1) & (land.size <= escape_size(land.gap) + land.stride)
    rows = np.searchsorted(land.length, land.gap[climbing])
    resistance = _binned(rows, -land.log_weight[climbing], len(land.length)) + 2 * math.log(land.stride)
    has_sink = np.bincount(rows, minlength=len(land.length)) > 0
    sinks = np.where(has_sink, math.log(model.filaments) - resistance, FORBIDDEN)
    density = land.log_wall - math.log(land.step * land.spacing)
    drag = np.logaddexp(-density[1:], -density[:-1]) + np.log(model.epsilon * np.diff(land.length) / 2)
    top = int(land.log_wall.argmax())
    outwards = _log_drained(sinks[top + 1 :], drag[top:])
    inwards = _log_drained(sinks[:top][::-1], drag[:top][::-1])
    slowed = float(np.logaddexp.reduce([sinks[top], outwards, inwards]))
    return math.log(max(-math.expm1(slowed - np.logaddexp.reduce(sinks)), TINY)) - slowed


def log_lifetime(model: Model) -> Stated:
    """ln of the mean time that a bundle lasts in its well, for a model whose load can hold it."""
    land = Landscape(model)
    path = best(projections(land))
    log_time = _log_add(-path.log_rate, _log_wait_for_wall(land)) if model.epsilon else -path.log_rate
    lifetimes = "exact and sampled lifetimes of random models"
    budget = Budget(
        bias("projection on one variable", _PROJECTION_ERROR, fitted_to=lifetimes),
        bias("sum over wall positions", _SHARE_OF_BARRIER * abs(path.log_rate), fitted_to=lifetimes),
        bias("grid at z*", path.steepness * path.step),
    )
    if model.load_split < 1 and model.filaments > 1:
        size = _SHARE_OF_SPEEDING * path.log_speeding
        budget = budget.plus(bias("the off rate under a split load", size, fitted_to=lifetimes))
    return Stated(log_time, budget)
