"""The equilibrium distribution of the wall, and the metastable well it lives in.

At fixed L the filaments are independent, so P(L) ∝ exp(−load energy) Π_n Z(L − h_n), with Z the sum over
one filament's sizes. For flexible filaments at ρ > 1 that sum diverges. The paper stops it at z*, and even
then sizes near z* take it over at large L; the well is the part of P(L) before the deepest dip on the way
there. Where there is no clear dip, the sum stops earlier, at the crest of the barrier to escape.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from theory import reach
from theory.core.errors import LimitError, NoWellError
from theory.core.vector import TINY
from theory.filament.weights import (
    FORBIDDEN,
    SEED,
    can_escape,
    escape_size,
    free_energy,
    log_alpha,
    size_limit,
)
from theory.model.parameters import Model, free_push, law_of, load_of
from theory.model.wall import grid_at_least, seed_offsets

LOG_SUM, TOUCHING, SIZE, LEAVING = range(4)
"""The rows of `filament_sums`."""
LEAST_BARRIER = 6.0
"""Behind a lower barrier, in k_BT, a bundle escapes within some tens of τ, and so has no equilibrium."""
_SHALLOW = 8.0
"""Behind a lower barrier, the slowest excursions reach its crest."""
_CLEAR_DIP = 10.0
"""A dip of ln P(L) must be this deep for the well to end there."""
_NEGLIGIBLE = 45.0
"""Terms are left out once their ln weight is this far below the largest."""
_MOST_POINTS = 2e7
_MOST_TERMS = 4e8
"""The limits of a sum, in wall positions and in terms."""
_BLOCK = 200_000
"""How many terms are held at once."""
_TOUCHING_SHARE = 0.6
"""Between touching and z*, there are about this many sizes for each monomer of the gap."""
_LARGEST_LOG_SHARE = 50
_BENDING_ROOM = 1.2
"""Bending takes the wall beyond the stalling length by less than this factor."""
_SPARE = 3
"""Monomers by which a range of L is widened, for the seeds and for whole sizes."""
_PAST_TAKEOVER = 1.5
"""No well lies beyond this multiple of the takeover length."""
_TAKEOVER_SEARCH = np.linspace(0.5, 2, 601)
"""The multiples of L_l among which that length is sought."""
_ROUGH_GRID = 8


class Well(NamedTuple):
    """P(L) on consecutive grid points."""

    grid: int
    first: int
    length: np.ndarray
    probability: np.ndarray
    touching: np.ndarray
    """Mean number of touching filaments at each L."""
    size: np.ndarray
    """Mean size of a filament at each L."""
    barrier: float = math.inf
    """−ln of the mean number of filaments one size past the crest; infinite when nothing can escape."""
    to_crest: bool = False
    """Whether sizes stop at the crest of the barrier to escape, and not at z*."""
    farthest: float = math.inf
    """No part of the well lies beyond this L. It is infinite where nothing lies outside the well."""
    is_whole: bool = False
    """Whether this is the true equilibrium of a capped law, for want of a metastable well."""

    @property
    def mean(self) -> float:
        return float(self.probability @ self.length)

    @property
    def std(self) -> float:
        return math.sqrt(self.probability @ (self.length - self.mean) ** 2)


def _log_straight(model: Model, free: np.ndarray) -> np.ndarray:
    """ln Σ w and ln Σ j w over the `free` sizes that do not reach the wall, shape (2, gaps)."""
    rank = np.arange(free.max(initial=0) + 1)
    terms = rank * math.log(model.density) + np.log([0 * rank + 1, rank + SEED])
    return np.pad(np.logaddexp.accumulate(terms, axis=1), ((0, 0), (1, 0)), constant_values=FORBIDDEN)[
        :, free
    ]


def bent_terms(
    model: Model, gap: np.ndarray, limit: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of the touching sizes up to `limit`: which gaps, the sizes, and their ln weights.

    The free energy has one crest, so a gap is done once both its latest size and its last are negligible.
    """
    if model.rigid:
        return
    first = np.maximum(np.floor(gap).astype(np.int64), 0) + SEED
    floor = -free_energy(model, np.maximum(first - 1, SEED), gap) - _NEGLIGIBLE
    floor[-free_energy(model, limit, gap) > floor] = -np.inf
    rows = np.flatnonzero(first <= limit)
    done = 0
    while len(rows):
        width = max(min(done + 2, _BLOCK // len(rows)), 1)
        size = first[rows, None] + done + np.arange(width)
        term = np.where(size <= limit[rows, None], -free_energy(model, size, gap[rows, None]), FORBIDDEN)
        yield rows, size, term
        rows = rows[(size[:, -1] < limit[rows]) & (term[:, -1] > floor[rows])]
        done = done + width


def filament_sums(model: Model, gap: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """For one filament with sizes up to `limit`, shape (4, gaps): ln Z, the chance of touching, the mean
    size, and the weight over Z of the first size left out, which is the rate of growing past the limit.
    """
    log_straight, log_moment = _log_straight(model, np.maximum(np.floor(gap).astype(np.int64), 0))
    log_bent = np.full(gap.shape, FORBIDDEN)
    for rows, size, term in bent_terms(model, gap, limit):
        top = term.max(axis=1)
        weight = np.exp(term - top[:, None])
        log_bent[rows] = np.logaddexp(log_bent[rows], top + np.log(weight.sum(axis=1)))
        log_moment[rows] = np.logaddexp(log_moment[rows], top + np.log((weight * size).sum(axis=1)))
    log_sum = np.logaddexp(log_straight, log_bent)
    shares = np.stack([log_bent, log_moment, -free_energy(model, limit + 1, gap)]) - log_sum
    return np.vstack([log_sum, np.exp(np.minimum(shares, _LARGEST_LOG_SHARE))])


def over_seeds(values: np.ndarray, offsets: np.ndarray, add: np.ufunc = np.add) -> np.ndarray:
    """Σ_n values[..., k + offsets[-1] − offsets[n]] for evenly spaced offsets, in log₂ N_f additions."""
    count = len(offsets)
    points = values.shape[-1] - int(offsets[-1] - offsets[0])
    step = int(offsets[min(1, count - 1)] - offsets[0])
    total = np.array(add.identity)
    taken = 0
    for bit in range(count.bit_length()):
        if bit:  # each entry now covers twice as many seeds
            values = add(values[..., : values.shape[-1] - step], values[..., step:])
            step *= 2
        if count >> bit & 1:
            total = add(total, values[..., taken : taken + points])
            taken += step
    return total


def gaps_behind(offsets: np.ndarray, grid: int, first: int, last: int, shift: float) -> np.ndarray:
    """Every gap between a seed and the wall at L = (k + shift)/grid, for k from `first` to `last`."""
    return (np.arange(first - offsets[-1], last - offsets[0] + 1) + shift) / grid


def log_profile(
    model: Model, grid: int, first: int, last: int, shift: float, crest: bool
) -> tuple[np.ndarray, np.ndarray]:
    """L at grid points `first` to `last`, and `filament_sums` added over the bundle, less the load."""
    points = last - first + 1
    sizes = 1 if model.rigid else _TOUCHING_SHARE * last / grid + 1
    if points > _MOST_POINTS or (points + grid) * sizes > _MOST_TERMS:
        raise LimitError(
            f"The equilibrium spans {points:,} wall positions, too many to sum. "
            "Use a stiffer load, fewer filaments or a coarser --grid."
        )
    offsets = seed_offsets(model, grid)
    gap = gaps_behind(offsets, grid, first, last, shift)
    total = over_seeds(filament_sums(model, gap, size_limit(model, gap, crest)), offsets)
    length = (np.arange(first, last + 1) + shift) / grid
    total[0] -= load_of(model).energy(length)
    return length, total


def takeover_length(model: Model) -> float:
    """The L at which a filament of size z* weighs as much as a straight one. For the weak law it is L_l."""
    if model.rigid or model.density <= 1:
        return math.inf
    log_rho = math.log(model.density)
    gap = math.sqrt(law_of(model).persistence / log_rho) * _TAKEOVER_SEARCH + 2
    size = escape_size(gap)
    gain = log_alpha(model, size, gap) + (size - 1 - gap) * log_rho
    return float(gap[np.argmax(gain > 0)])


def _span(model: Model, push: float) -> tuple[float, float]:
    """An interval of L that holds all the weight, if the filaments `push` with that force."""
    load = load_of(model)
    if load.confines:
        centre = load.balance(push)
        width = load.climb(_NEGLIGIBLE)
        # Near ρ = 1 the entropy of the sizes, N_f ln L, pushes too.
        entropic = math.sqrt(model.filaments) * load.thermal_width
        bent = centre * (1 if model.rigid else _BENDING_ROOM)
        return max(centre - width - 2, 0), bent + entropic + width + _SPARE
    if not load.surplus(push):
        raise NoWellError(
            f"A constant load of {load.force(0.0):g} does not hold this bundle back (that takes more than "
            f"{push:.4g}), so there is no equilibrium. Give a larger force, or a trap. "
            + reach.advice(model, reach.SPEED, reach.FOLLOW)
        )
    return 0.0, (_NEGLIGIBLE + _SPARE * model.filaments) / load.surplus(push) + _SPARE


def _no_well(model: Model) -> NoWellError:
    if load_of(model).force(SEED - 1.0) > law_of(model).buckling_force(SEED - 1.0):
        return NoWellError(
            "This model has no metastable well: the load buckles the seeds themselves. Use a softer load, "
            "and check its units."
        )
    return NoWellError(
        "This model has no metastable well: the load lets the wall near or pass L ≈ "
        f"{takeover_length(model):.0f}, and the barrier to escape is below {LEAST_BARRIER:g} kT. Give a "
        f"stiffer load. {reach.advice(model, reach.FOLLOW, reach.LIFETIME)}"
    )


def _before_takeover(log_weight: np.ndarray, grid: int) -> int | None:
    """The number of points before the deepest dip of P(L), or None if the dip is too shallow to cut at."""
    # Whole-monomer bins average out the ripple that discrete sizes put on P(L).
    binned = np.logaddexp.reduce(log_weight[: len(log_weight) // grid * grid].reshape(-1, grid), axis=1)
    drop = np.maximum.accumulate(binned) - binned
    return (int(drop.argmax()) + 1) * grid if drop.max(initial=0) >= _CLEAR_DIP else None


def _as_well(model: Model, grid: int, first: int, length: np.ndarray, total: np.ndarray) -> Well:
    """The part of a `log_profile` from the point `first` on that has any weight, with nothing outside it."""
    log_weight = total[LOG_SUM] - total[LOG_SUM].max()
    kept = np.flatnonzero(log_weight > -_NEGLIGIBLE)
    span = slice(kept[0], kept[-1] + 1)
    weight = np.exp(log_weight[span])
    return Well(
        grid=grid,
        first=first + int(kept[0]),
        length=length[span],
        probability=weight / weight.sum(),
        touching=total[TOUCHING, span],
        size=total[SIZE, span] / model.filaments,
    )


def _first_point(model: Model, grid: int, low: float) -> int:
    return max(math.floor(low) * grid, int(seed_offsets(model, grid).max()) + 1)


def _whole_sum(model: Model, grid: int, shift: float) -> Well:
    """P(L) under a law that caps sizes at z*, where the sum over all of them converges.

    Sizes at z* gain π/2 monomers for each monomer of L, and push that much harder.
    """
    push = math.pi / 2 * free_push(model)
    # Their bending moves the wall further, by less than it would hold the wall out alone.
    bending = load_of(model).bent_balance(model.filaments * law_of(model).buckling_force(1.0))
    high = _span(model, push)[1] + bending
    first = _first_point(model, grid, 0.0)
    profile = log_profile(model, grid, first, math.ceil(high * grid), shift, False)
    return _as_well(model, grid, first, *profile)._replace(is_whole=True)


def find_well(model: Model, grid: int, shift: float = 0.0, crest: bool = False) -> Well:
    """P(L) at L = (k + shift)/grid. A shift of ½ is the midpoint rule for the continuous wall.

    With `crest`, sizes stop at the barrier to escape. Without, they run to z* if that leaves a clear well.
    Under a law that lets nothing escape, a model without a metastable well has its true equilibrium.
    """
    span = _span(model, free_push(model))
    try:
        return _metastable_well(model, grid, shift, crest, *span)
    except NoWellError:
        if can_escape(model):
            raise
    return _whole_sum(model, grid, shift)


def _metastable_well(model: Model, grid: int, shift: float, crest: bool, low: float, high: float) -> Well:
    ceiling = takeover_length(model)
    farthest = _PAST_TAKEOVER * ceiling
    if low >= farthest:
        raise _no_well(model)
    first = _first_point(model, grid, low)
    length, total = log_profile(model, grid, first, math.ceil(min(high, farthest) * grid), shift, True)
    barrier = math.inf
    to_crest = math.isfinite(ceiling)
    if to_crest:
        weight = np.exp(total[LOG_SUM] - total[LOG_SUM].max())
        barrier = -math.log(max(weight @ total[LEAVING] / weight.sum(), TINY))
        if barrier < LEAST_BARRIER or (high > farthest and weight[-1] > math.exp(-LEAST_BARRIER)):
            raise _no_well(model)
    if to_crest and not crest and low + 1 < ceiling:
        capped = log_profile(model, grid, first, math.ceil(min(high, ceiling) * grid), shift, False)[1]
        end = _before_takeover(capped[LOG_SUM], grid) if ceiling < high else capped.shape[1]
        if end:
            total = capped[:, :end]
            to_crest = False
    well = _as_well(model, grid, first, length, total)
    return well._replace(barrier=barrier, to_crest=to_crest, farthest=farthest)


def rough_well(model: Model) -> Well:
    """The well up to the crest, on a coarse grid. It is quick, and refuses a model that has none."""
    return find_well(model, grid_at_least(model, _ROUGH_GRID), crest=True)


def shallow_notes(well: Well) -> list[str]:
    """A warning for τ^OT, whose slowest excursions reach the crest of a low barrier."""
    if well.barrier > _SHALLOW:
        return []
    return [
        "The well is shallow. This τ^OT is that of filaments held below the crest of their barrier; bundles "
        "that are free to escape relax faster, by 5% or more."
    ]
