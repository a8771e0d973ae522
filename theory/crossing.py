"""The rate at which a bundle leaves its well, from equilibrium weights alone.

One filament of size j climbs the barrier to escape and pushes the wall as it does, and the other filaments
let the wall follow with their friction. That motion in (j, L) is projected on a line, u = j − slope × L,
where it is a birth-death chain. Every projection overstates the rate, so the slope that gives the least is
kept (Berezhkovskii and Szabo, 2005). For one filament and a fast wall the slope is 0, and the chain is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from theory.core.budget import Budget, Stated, bias
from theory.core.errors import LimitError
from theory.core.vector import TINY
from theory.filament.rates import SMALLEST_ROOM, shrink_factor
from theory.filament.weights import FORBIDDEN, SEED, escape_size, free_energy, mean_force
from theory.model.parameters import Model, free_push, law_of, load_of
from theory.timescale import friction_estimate
from theory.well import filament_sums

LONGEST = 2e4
"""The largest √(ℓ_p / ln ρ) for which the barrier is worked out."""
_SLOPES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.3, 1.6, -0.4, -1.0, -2.0, -4.0)
"""The projections that are tried."""
_ROWS = 48
_COLUMNS = 500
_ENTRIES = 60_000
"""The landscape's size: the most monomers of L, the most sizes, and the entries that it aims for."""
_LEAST_PHASES = {"staggered": 4, "unstaggered": 8}
"""The fewest wall positions within each of those monomers."""
_NEAR_SEEDS = 8
"""A range of L that begins this near the seeds is taken all the way to them."""
_MATTERS = 14.0
"""Wall positions count while their weight, or their share of the escapes, is within this of the largest."""
_NEGLIGIBLE = 40
"""Sizes are left out once their ln weight is this far below the largest."""
_SPARE = 3
"""Monomers, or lags of a tip, by which a range is widened."""
_DARTING = 3
_MOST_DARTING = 2.5
"""The wall moves in on a bent filament by up to exp(the first × √(L/ℓ_p)), and no more than the second."""
_LEAST_DRIFT = 0.05
_LEAST_DECAY = 0.01
_NO_DRIFT = 1e-9
"""Three stand-ins for a small ln ρ: in L_l, in the depth of a sum over sizes, and in a tip's lag."""
_CREST_TRIALS = 40
_SPAN_TRIALS = 300
_PAST_ONSET = 1.75
"""No barrier is left at this multiple of L_l."""
_STEPPING_GAPS = 2 / np.pi * np.arange(3, 9) - 1e-6
"""A short filament passes z* most easily just below these gaps, at which z* steps up."""
_MOST_SEEDS = 16
"""A larger bundle's seeds are represented by this many."""
_FIRST_TIP = 1.5
"""The wall cannot come nearer than the foremost seed's tip, which lies just short of this."""
_ALL_FLAGGED = 1e-12
_LOG_NONE = -30.0
"""If all but the first share of a step's flux has escaped, ln of the rest counts as the second."""
_CROSSINGS = 3
"""How many chances each other filament has to cross its crest during one escape."""
_PROJECTION_ERROR = math.log(2)
_SHARE_OF_BARRIER = 0.005
"""The projection is good to a factor of 2, and the sum over wall positions to a small share of the
barrier."""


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


def largest_counted_size(model: Model, gap: np.ndarray) -> np.ndarray:
    """The largest size that counts. It lies past z*, since the wall can move in on a bent filament."""
    room = np.minimum(
        np.exp(_DARTING * np.sqrt(np.maximum(gap, 0) / law_of(model).persistence)), _MOST_DARTING
    )
    return np.floor(room * escape_size(gap)).astype(np.int64) + _SPARE


def length_scale(model: Model) -> float:
    """L_l, or a like length at densities too low for it."""
    scale = math.sqrt(law_of(model).persistence / max(math.log(model.density), _LEAST_DRIFT))
    if scale > LONGEST:
        raise LimitError(
            f"These filaments are too stiff to escape below L = {LONGEST:,.0f}. Give a smaller --persistence."
        )
    return scale


def _crest(model: Model, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The touching size of highest free energy up to z* + 1, and that free energy."""
    touching = np.floor(gap) + SEED
    sizes = np.rint(np.linspace(touching, np.maximum(escape_size(gap) + 1, touching), _CREST_TRIALS))
    energy = free_energy(model, sizes, gap)
    return sizes[energy.argmax(axis=0), np.arange(len(gap))].astype(np.int64), energy.max(axis=0)


def _log_sum(model: Model, gap: np.ndarray) -> np.ndarray:
    """ln Z of a filament that is in the well."""
    depth = math.ceil(_NEGLIGIBLE / max(math.log(model.density), _LEAST_DECAY))
    return filament_sums(model, gap, np.minimum(_crest(model, gap)[0] - 1, gap.astype(np.int64) + depth))[0]


def _span(model: Model) -> tuple[float, float]:
    """The wall positions that hold the well and the escapes from it."""
    load = load_of(model)
    push = free_push(model)
    bending = law_of(model).persistence
    if load.confines:
        top = load.balance(push) + 2 * load.bent_balance(bending) + load.climb(_MATTERS + model.filaments)
    else:
        surplus = load.surplus(push)
        top = _SPARE * math.sqrt(bending / surplus) + (_NEGLIGIBLE + 2 * model.filaments) / surplus
    if model.density > 1:
        top = min(top, _PAST_ONSET * math.sqrt(bending / math.log(model.density)))
    gap = np.union1d(np.linspace(1, top + _SPARE, _SPAN_TRIALS).round() + 0.5, _STEPPING_GAPS)
    single = _log_sum(model, gap)
    weight = model.filaments * single - load_of(model).energy(gap)
    escapes = weight - single - _crest(model, gap)[1]
    kept = np.flatnonzero((weight > weight.max() - _MATTERS) | (escapes > escapes.max() - _MATTERS))
    low = gap[max(kept[0] - 1, 0)]
    high = gap[min(kept[-1] + 1, len(gap) - 1)]
    return math.floor(low) if low > _NEAR_SEEDS else 1, math.ceil(high)


def _log_rest(model: Model, gap: np.ndarray, single: np.ndarray) -> np.ndarray:
    """ln of the weight of the load and the other filaments, when one has `gap`. Each row spans a monomer."""
    count = model.filaments
    drift = math.log(model.density)
    if model.arrangement == "unstaggered" or count == 1:
        return (count - 1) * single - load_of(model).energy(gap.ravel())
    # The others' seeds even out the steps of ln Z, and this one's seed may be any of them.
    level = (single.reshape(gap.shape) - drift * gap).mean(axis=1)
    seeds = min(count, _MOST_SEEDS)
    wall = gap.ravel() + ((np.arange(seeds) + 0.5) / seeds - 0.5)[:, None]
    rest = (count - 1) * (np.interp(wall, gap.mean(axis=1), level) + drift * wall) - load_of(model).energy(
        wall
    )
    return np.logaddexp.reduce(np.where(wall > _FIRST_TIP - 0.5 / count, rest, FORBIDDEN), axis=0)


class _Landscape:
    """ln P(j, L) of one filament, on rows of L and every `stride`-th size, with the well's weight as 1."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.lengths = _span(model)
        low, high = self.lengths
        self.spacing = math.ceil((high - low) / _ROWS)
        monomers = np.arange(low, high, self.spacing)
        smallest = max(int(low - _SPARE / max(math.log(model.density), _NO_DRIFT)), SEED)
        largest = int(largest_counted_size(model, np.array(high)))
        self.stride = math.ceil((largest - smallest) / _COLUMNS)
        size = np.arange(smallest, largest + 1, self.stride)
        count = max(_ENTRIES // (len(monomers) * len(size)), _LEAST_PHASES[model.arrangement])
        gap = monomers[:, None] + (np.arange(count) + 0.5) / count
        self.length = gap.ravel()
        self.step = 1 / count
        single = _log_sum(model, self.length)
        log_row = _log_rest(model, gap, single)
        log_row -= np.logaddexp.reduce(log_row + single)
        self.log_wall = log_row + single
        self.density = np.logaddexp.reduce(self.log_wall.reshape(gap.shape), axis=1) - math.log(self.spacing)
        self.centres = monomers + 0.5
        self.mean = float(np.exp(self.log_wall) @ self.length)
        row, column = np.nonzero(size <= largest_counted_size(model, self.length)[:, None])
        self.size = size[column]
        self.gap = self.length[row]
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


def _off_rates(land: _Landscape, index: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The off rate in each bin of u. They are all 1 unless the load is split."""
    if land.model.load_split == 1:
        return np.ones(len(weight))
    room = np.exp(np.minimum(weight - _binned(index, land.log_shorter, len(weight)), 0))
    return shrink_factor(np.maximum(room, SMALLEST_ROOM), land.model.load_split)


def _project(land: _Landscape, slope: float, friction: float) -> Crossing:
    """The chain in u = j − `slope` × L, where the rest of the bundle has this `friction`."""
    model = land.model
    stride = land.stride
    index = np.floor((land.size - slope * land.gap) / stride).astype(np.int64)
    first = index.min()
    count = int(np.ptp(index)) + 1
    position = (first + np.arange(count) + 0.5) * stride - 0.5 * (slope == 0)
    weight = _binned(index - first, land.log_weight, count)
    escaped = _binned(index[land.escaped] - first, land.log_weight[land.escaped], count)
    off_rate = _off_rates(land, index - first, weight)
    escaped += np.log(off_rate)
    if abs(1 - slope) * land.spacing > 1:
        # Straight filaments have u ≈ (1 − slope) L, so the gaps between the rows would look like barriers.
        smooth = np.interp(position / (1 - slope), land.centres, land.density, FORBIDDEN, FORBIDDEN)
        weight = np.maximum(weight, smooth + math.log(stride / abs(1 - slope)) - 1)
    typical = min(
        land.mean, max(land.mean + 1 - 1 / max(math.log(model.density), _NO_DRIFT), land.mean / 2, SEED)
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
    events = land.log_weight[land.escaped] + back[np.maximum(index[land.escaped] - first - bottom - 1, 0)]
    share = np.exp(events - np.logaddexp.reduce(events))
    steepness = math.sqrt(share @ land.force**2)
    company = _CROSSINGS * (model.filaments - 1) * share @ land.on_crest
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
    )


def projections(model: Model) -> list[Crossing]:
    """The chain for each slope, 0 first, for a model whose load can hold it."""
    length_scale(model)
    land = _Landscape(model)
    count = model.filaments
    friction = model.epsilon + friction_estimate(model, land.saddle).value * (count - 1) / count
    return [_project(land, slope, friction or 1.0) for slope in (_SLOPES if friction else _SLOPES[:1])]


def best(paths: list[Crossing]) -> Crossing:
    """The projection that overstates the rate least."""
    return min(paths, key=lambda path: path.log_rate)


def log_lifetime(model: Model) -> Stated:
    """ln of the mean time that a bundle lasts in its well."""
    path = best(projections(model))
    lifetimes = "exact and sampled lifetimes of random models"
    budget = Budget(
        bias("projection on one variable", _PROJECTION_ERROR, fitted_to=lifetimes),
        bias("sum over wall positions", _SHARE_OF_BARRIER * abs(path.log_rate), fitted_to=lifetimes),
        bias("grid at z*", path.steepness * path.step),
    )
    return Stated(-path.log_rate, budget)
