"""The rate at which a bundle leaves its well, from equilibrium weights alone.

One filament of size j climbs the barrier to escape and pushes the wall as it does, and the other filaments
let the wall follow with their friction. That motion in (j, L) is projected on a line, u = j − slope × L,
where it is a birth-death chain. Every projection overstates the rate, so the slope that gives the least is
kept (Berezhkovskii and Szabo, 2005). For one filament and a fast wall the slope is 0, and the chain is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from theory.core.errors import LimitError
from theory.filament.rates import SMALLEST_ROOM, shrink_factor
from theory.filament.weights import FORBIDDEN, SEED, escape_size, free_energy, mean_force
from theory.model.parameters import Model
from theory.model.wall import load_energy
from theory.timescale import friction_estimate
from theory.well import filament_sums

LONGEST = 2e4
"""The largest √(ℓ_p / ln ρ) for which the barrier is worked out."""
_SLOPES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.3, 1.6, -0.4, -1.0, -2.0, -4.0)
_ROWS, _COLUMNS, _ENTRIES = 48, 500, 60_000
_NEAR_SEEDS = 8
_MATTERS = 14.0
"""Wall positions count while their weight, or their share of the escapes, is within this of the largest."""
_LOG_ERROR, _SHARE_OF_BARRIER = math.log(2), 0.005
"""The projection is good to a factor of 2, and the sum over wall positions to a small share of the barrier.
`make calibrate` tests both."""


class Crossing(NamedTuple):
    """The projected chain, from the bottom of the well upwards."""

    log_rate: float
    """Of the whole bundle."""
    slope: float
    diffusion: float
    """Of u."""
    position: np.ndarray
    """u."""
    log_weight: np.ndarray
    log_flux: np.ndarray
    """Of growth to u that passes z*."""
    log_return: np.ndarray
    """ln of the chance that a filament at u came from the well without having escaped."""
    lengths: tuple[float, float]
    """The wall positions that matter."""
    mean_length: float
    """In the well."""
    company: float
    """Roughly, the chance that a second filament crosses its crest during an escape."""
    step: float
    """Between the wall positions that were summed."""
    steepness: float
    """The root mean square force of a filament as it passes z*."""


def largest_size(model: Model, gap: np.ndarray) -> np.ndarray:
    """Sizes count past z* too, as far as the wall moves in on a bent filament: some 4 standard deviations."""
    room = np.minimum(np.exp(3 * np.sqrt(np.maximum(gap, 0) / model.persistence_length)), 2.5)
    return np.floor(room * escape_size(gap)).astype(np.int64) + 3


def length_scale(model: Model) -> float:
    """L_l, or a like length at densities too low for it."""
    scale = math.sqrt(model.persistence_length / max(math.log(model.density), 0.05))
    if scale > LONGEST:
        raise LimitError(
            f"These filaments are too stiff to escape below L = {LONGEST:,.0f}. Give a smaller --persistence."
        )
    return scale


def _crest(model: Model, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The touching size of highest free energy up to z* + 1, and that free energy."""
    touching = np.floor(gap) + SEED
    sizes = np.rint(np.linspace(touching, np.maximum(escape_size(gap) + 1, touching), 40))
    energy = free_energy(model, sizes, gap)
    return sizes[energy.argmax(axis=0), np.arange(len(gap))].astype(np.int64), energy.max(axis=0)


def _log_sum(model: Model, gap: np.ndarray) -> np.ndarray:
    """ln Z of a filament that is in the well."""
    depth = math.ceil(40 / max(math.log(model.density), 0.01))
    return filament_sums(model, gap, np.minimum(_crest(model, gap)[0] - 1, gap.astype(np.int64) + depth))[0]


def _span(model: Model) -> tuple[float, float]:
    """The wall positions that hold the well and the escapes from it."""
    push, bending = model.filaments * max(math.log(model.density), 0), model.persistence_length
    if model.stiffness:
        pushed = push / model.stiffness + 2 * (bending / model.stiffness) ** (1 / 3)
        top = pushed + math.sqrt((2 * _MATTERS + 2 * model.filaments) / model.stiffness)
    else:
        top = 3 * math.sqrt(bending / (model.force - push)) + (40 + 2 * model.filaments) / (
            model.force - push
        )
    if model.density > 1:
        top = min(top, 1.75 * math.sqrt(bending / math.log(model.density)))
    # A short filament passes z* most easily just below the gaps at which z* steps up.
    gap = np.union1d(np.linspace(1, top + 3, 300).round() + 0.5, 2 / np.pi * np.arange(3, 9) - 1e-6)
    single = _log_sum(model, gap)
    weight = model.filaments * single - load_energy(model, gap)
    escapes = weight - single - _crest(model, gap)[1]
    kept = np.flatnonzero((weight > weight.max() - _MATTERS) | (escapes > escapes.max() - _MATTERS))
    low, high = gap[max(kept[0] - 1, 0)], gap[min(kept[-1] + 1, len(gap) - 1)]
    return math.floor(low) if low > _NEAR_SEEDS else 1, math.ceil(high)


def _log_rest(model: Model, gap: np.ndarray, single: np.ndarray) -> np.ndarray:
    """ln of the weight of the load and the other filaments, when one has `gap`. Each row spans a monomer."""
    count, drift = model.filaments, math.log(model.density)
    if model.arrangement == "unstaggered" or count == 1:
        return (count - 1) * single - load_energy(model, gap.ravel())
    # The others' seeds even out the steps of ln Z, and this one's seed may be any of them.
    level = (single.reshape(gap.shape) - drift * gap).mean(axis=1)
    seeds = min(count, 16)
    wall = gap.ravel() + ((np.arange(seeds) + 0.5) / seeds - 0.5)[:, None]
    rest = (count - 1) * (np.interp(wall, gap.mean(axis=1), level) + drift * wall) - load_energy(model, wall)
    return np.logaddexp.reduce(np.where(wall > 1.5 - 0.5 / count, rest, FORBIDDEN), axis=0)


class _Landscape:
    """ln P(j, L) of one filament, on rows of L and every `stride`-th size, with the well's weight as 1."""

    def __init__(self, model: Model) -> None:
        self.model, self.lengths = model, _span(model)
        low, high = self.lengths
        self.spacing = math.ceil((high - low) / _ROWS)
        whole = np.arange(low, high, self.spacing)
        smallest = max(int(low - 3 / max(math.log(model.density), 1e-9)), SEED)
        largest = int(largest_size(model, np.array(high)))
        self.stride = math.ceil((largest - smallest) / _COLUMNS)
        size = np.arange(smallest, largest + 1, self.stride)
        count = max(_ENTRIES // (len(whole) * len(size)), 8 if model.arrangement == "unstaggered" else 4)
        gap = whole[:, None] + (np.arange(count) + 0.5) / count
        self.length, self.step = gap.ravel(), 1 / count
        single = _log_sum(model, self.length)
        log_row = _log_rest(model, gap, single)
        log_row -= np.logaddexp.reduce(log_row + single)
        self.log_wall = log_row + single
        self.density = np.logaddexp.reduce(self.log_wall.reshape(gap.shape), axis=1) - math.log(self.spacing)
        self.centres, self.mean = whole + 0.5, float(np.exp(self.log_wall) @ self.length)
        row, column = np.nonzero(size <= largest_size(model, self.length)[:, None])
        self.size, self.gap = size[column], self.length[row]
        self.log_weight = log_row[row] - free_energy(model, self.size, self.gap) + math.log(self.stride)
        shorter = log_row[row] - free_energy(model, np.maximum(self.size - 1, SEED), self.gap)
        self.log_shorter = shorter + math.log(self.stride * model.density)
        """Where the weight would be if the last monomer were free of the wall."""
        self.escaped = self.size > escape_size(self.gap)
        self.force = mean_force(model, self.size[self.escaped], self.gap[self.escaped])
        crest = _crest(model, self.length)[1]
        self.on_crest = np.exp(np.minimum(-crest - single, 0))[row[self.escaped]]
        self.saddle = float(self.length[np.argmax(log_row - crest)])


def _binned(index: np.ndarray, log_weight: np.ndarray, count: int) -> np.ndarray:
    top = np.full(count, FORBIDDEN)
    np.maximum.at(top, index, log_weight)
    return top + np.log(np.maximum(np.bincount(index, np.exp(log_weight - top[index]), count), 1e-300))


def _log_add(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


def _log_return(conductance: np.ndarray, escaped: np.ndarray) -> np.ndarray:
    """Run backwards in time, the chain is killed on each step down from past z*, and at its upper end.

    Entry u of both arguments is ln of a flux from u to u − 1. Only positive numbers are added.
    """
    killed, steps = float(conductance[-1]), [FORBIDDEN]
    for down, flagged in zip(conductance[-2:0:-1].tolist(), escaped[-2:0:-1].tolist(), strict=True):
        leaving = _log_add(down, killed)
        clean = math.log1p(-math.exp(flagged - down)) if flagged < down - 1e-12 else -30.0
        steps.append(clean - (math.log1p(math.exp(killed - down)) if killed < down else leaving - down))
        killed = down + _log_add(flagged, killed) - leaving
    return np.cumsum([0.0, *steps[::-1]])


def _off_rates(land: _Landscape, index: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """In each bin of u. They are all 1 unless the load is split."""
    if land.model.load_split == 1:
        return np.ones(len(weight))
    room = np.exp(np.minimum(weight - _binned(index, land.log_shorter, len(weight)), 0))
    return shrink_factor(np.maximum(room, SMALLEST_ROOM), land.model.load_split)


def _project(land: _Landscape, slope: float, friction: float) -> Crossing:
    model, stride = land.model, land.stride
    index = np.floor((land.size - slope * land.gap) / stride).astype(np.int64)
    first, count = index.min(), int(np.ptp(index)) + 1
    position = (first + np.arange(count) + 0.5) * stride - 0.5 * (slope == 0)
    weight = _binned(index - first, land.log_weight, count)
    escaped = _binned(index[land.escaped] - first, land.log_weight[land.escaped], count)
    off_rate = _off_rates(land, index - first, weight)
    escaped += np.log(off_rate)
    if abs(1 - slope) * land.spacing > 1:
        # Straight filaments have u ≈ (1 − slope) L, so the gaps between the rows would look like barriers.
        smooth = np.interp(position / (1 - slope), land.centres, land.density, FORBIDDEN, FORBIDDEN)
        weight = np.maximum(weight, smooth + math.log(stride / abs(1 - slope)) - 1)
    typical = min(land.mean, max(land.mean + 1 - 1 / max(math.log(model.density), 1e-9), land.mean / 2, SEED))
    bottom = max(min(int(np.searchsorted(position, typical - slope * land.mean)) - 1, count - 3), 0)
    escaped[bottom + 1] = np.logaddexp.reduce(escaped[: bottom + 2])  # those of very short filaments too
    position, weight, escaped = position[bottom:], weight[bottom:], escaped[bottom:]
    flux = escaped - math.log(stride)
    conductance = np.maximum(weight + np.log((off_rate[bottom:] + slope**2 / friction) / stride**2), flux)
    diffusion = shrink_factor(1 / max(model.density, 1), model.load_split) + slope**2 / friction
    back = _log_return(conductance, flux)
    flux[-1] = conductance[-1]
    log_rate = np.logaddexp.reduce(flux[1:] + back[:-1])
    events = land.log_weight[land.escaped] + back[np.maximum(index[land.escaped] - first - bottom - 1, 0)]
    share = np.exp(events - np.logaddexp.reduce(events))
    steepness, company = math.sqrt(share @ land.force**2), 3 * (model.filaments - 1) * share @ land.on_crest
    return Crossing(
        float(log_rate) + math.log(model.filaments),
        *(
            slope,
            diffusion,
            position,
            weight,
            flux,
            back,
            land.lengths,
            land.mean,
            company,
            land.step,
            steepness,
        ),
    )


def projections(model: Model) -> list[Crossing]:
    """The chain for each slope, 0 first, for a model whose load can hold it."""
    length_scale(model)
    land, count = _Landscape(model), model.filaments
    friction = model.epsilon + friction_estimate(model, land.saddle).value * (count - 1) / count
    return [_project(land, slope, friction or 1.0) for slope in (_SLOPES if friction else _SLOPES[:1])]


def best(paths: list[Crossing]) -> Crossing:
    return min(paths, key=lambda path: path.log_rate)


def log_lifetime(model: Model) -> tuple[float, float]:
    """ln of the mean time that a bundle lasts in its well, and the error of that logarithm."""
    path = best(projections(model))
    return -path.log_rate, _LOG_ERROR + _SHARE_OF_BARRIER * abs(path.log_rate) + path.steepness * path.step
