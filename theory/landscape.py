"""The equilibrium weight of one filament's size and the wall's position, from the well to an escape."""

import math

import numpy as np

from theory.core.errors import LimitError
from theory.filament.rates import SMALLEST_ROOM, shrink_factor
from theory.filament.weights import FORBIDDEN, SEED, escape_size, free_energy, mean_force
from theory.model.parameters import Model, free_push, law_of, load_of
from theory.well import filament_sums

LONGEST = 2e4
"""The largest √(ℓ_p / ln ρ) for which the barrier is worked out."""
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
NO_DRIFT = 1e-9
"""The least values that ln ρ is given: in L_l, in the depth of a sum over sizes, and in a tip's lag."""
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
    # A load that crushes the shortest filament that can bend takes the wall inside the seed's own length.
    nearest = 0 if load.force(1.0) > mean_force(model, SEED + 1, 1.0) / 2 else 1
    return math.floor(low) if low > _NEAR_SEEDS else nearest, math.ceil(high)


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


def _log_off_rates(model: Model, size: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """ln of the off rate at each size. They are all 1 unless the load is split.

    An off rate then belongs to the sizes, wherever the fast wall happens to be. So it takes a sum over all
    the wall's positions, and `gap` must reach past the longest filament, although few escapes happen there.
    """
    if model.load_split == 1:
        return np.zeros(len(size))
    log_row = _log_rest(model, gap, _log_sum(model, gap.ravel()))[:, None]
    longer, shorter = (
        np.logaddexp.reduce(log_row - free_energy(model, sizes, gap.reshape(-1, 1)), axis=0)
        for sizes in (size, np.maximum(size - 1, SEED))
    )
    room = np.exp(np.minimum(longer - shorter - math.log(model.density), 0))
    return np.log(shrink_factor(np.maximum(room, SMALLEST_ROOM), model.load_split))


class Landscape:
    """ln P(j, L) of one filament, on rows of L and every `stride`-th size, with the well's weight as 1."""

    def __init__(self, model: Model) -> None:
        length_scale(model)  # refuses filaments that are too stiff
        self.model = model
        self.lengths = _span(model)
        low, high = self.lengths
        self.spacing = math.ceil((high - low) / _ROWS)
        monomers = np.arange(low, high, self.spacing)
        smallest = max(int(low - _SPARE / max(math.log(model.density), NO_DRIFT)), SEED)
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
        beyond = np.arange(low, largest + _SPARE, self.spacing)[:, None] + (np.arange(count) + 0.5) / count
        self.log_off_rate = _log_off_rates(model, size, beyond)[column]
        self.escaped = self.size > escape_size(self.gap)
        self.force = mean_force(model, self.size[self.escaped], self.gap[self.escaped])
        crest = _crest(model, self.length)[1]
        self.on_crest = np.exp(np.minimum(-crest - single, 0))[row[self.escaped]]
        self.saddle = float(self.length[np.argmax(log_row - crest)])
