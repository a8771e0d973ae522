"""The lattice of filament sizes, with the wall summed out of each state (compiled).

A state is a vector of sizes, or one integer key with the sizes as its digits. Its weight is
ρ^Σj Z(j), with Z(j) = Σ_k exp(−load energy) Π_n α.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numba import njit

from theory.core import vector
from theory.core.checks import require_memory
from theory.core.compiling import cached
from theory.core.errors import LimitError
from theory.core.linking import LINKED
from theory.core.threads import cores
from theory.filament.tables import BYTES_AN_ENTRY, alpha_table
from theory.filament.weights import FORBIDDEN, SEED
from theory.model.parameters import Model, load_of
from theory.model.wall import seed_offsets

_PIECE = 2000
"""How many states one thread takes at a time."""
_NEGLIGIBLE = 30.0
"""A sum over the wall stops once ln of its terms is this far below the largest."""
_UNSEEN = 1e-20
"""States less likely than this add nothing to P(L)."""
_CHUNK = 64
"""How many wall positions are summed at once."""
_inner = njit(forceinline=True, fastmath=True, _nrt=False, **LINKED)  # type: ignore[call-overload]
"""The decorator for what only compiled code calls. Python must not."""
_exp = _inner(vector.fast_exp)
_SPARE_SIZES = 3
_MOMENTS = 3
"""ln Z, the mean and the variance."""
_PIECES_A_CORE = 8
_LEAST_ENTRIES = 50 * _PIECE
"""A piece of the work on P(L) has at least this many states times snapshots."""


class Lattice(NamedTuple):
    """Tables for a wall confined to grid points below `len(energy)`."""

    grid: int
    offsets: np.ndarray
    log_alpha: np.ndarray
    """ln α by size and gap in grid steps. Rigid filaments need none."""
    rigid: bool
    energy: np.ndarray
    tail: np.ndarray
    """For a wall at k or beyond that feels the load alone: ln of its weight, its mean and its variance."""
    radix: int
    """One more than the largest size."""


class Walls(NamedTuple):
    """ln Z(j), and the mean and variance of L given j."""

    log_sum: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


@cached()
def _tail(energy: np.ndarray, grid: int) -> np.ndarray:
    tail = np.empty((len(energy), _MOMENTS))
    log_sum = -np.inf
    mean = 0.0
    variance = 0.0
    for k in range(len(energy) - 1, -1, -1):
        log_sum = np.logaddexp(log_sum, -energy[k])
        share = math.exp(-energy[k] - log_sum)
        shift = k / grid - mean
        mean = mean + share * shift
        variance = (1 - share) * (variance + share * shift**2)
        tail[k, 0] = log_sum
        tail[k, 1] = mean
        tail[k, 2] = variance
    return tail


def make_lattice(model: Model, grid: int, wall_limit: float, largest: int, memory_limit: float) -> Lattice:
    """Tables for L < `wall_limit` and sizes up to `largest`."""
    points = math.ceil(wall_limit * grid)
    radix = int(largest) + _SPARE_SIZES
    if (radix + 1) ** model.filaments > np.iinfo(np.int64).max:
        raise LimitError(
            "This model has too many states for the master equation. Use `simulate` or `friction`."
        )
    columns = min(points + grid, radix * grid) + 1
    size = BYTES_AN_ENTRY * (points + (0 if model.rigid else radix * columns))
    require_memory(size, memory_limit, "The force table", "Use a stiffer load, or sample with `simulate`")
    table = np.zeros((1, 1)) if model.rigid else alpha_table(model, grid, radix + 1, columns)
    return with_table(model, grid, points, table, radix)


def with_table(model: Model, grid: int, points: int, table: np.ndarray, radix: int) -> Lattice:
    energy = load_of(model).energy(np.arange(points) / grid)
    return Lattice(grid, seed_offsets(model, grid), table, model.rigid, energy, _tail(energy, grid), radix)


def unloaded_lattice(model: Model, grid: int, radix: int) -> Lattice:
    """The tables at zero load. Every state then weighs the same, and the wall stands for the foremost tip."""
    length = np.arange((radix + 1) * grid) / grid
    tail = np.column_stack([0 * length, length, 0 * length])
    return Lattice(grid, seed_offsets(model, grid), np.zeros((1, 1)), True, 0 * length, tail, radix)


@_inner
def top(lattice: Lattice, sizes: np.ndarray) -> int:
    """The first wall position that touches nothing."""
    result = 0
    for n in range(len(sizes)):
        result = max(result, (sizes[n] - 1) * lattice.grid + lattice.offsets[n])
    return result


@_inner
def log_weight(lattice: Lattice, sizes: np.ndarray, k: int) -> float:
    """ln of exp(−load energy) Π α at one wall position."""
    if k >= len(lattice.energy) or k <= lattice.offsets[-1]:
        return FORBIDDEN
    total = -lattice.energy[k]
    for n in range(len(sizes)):
        x = k - lattice.offsets[n]
        if x < (sizes[n] - 1) * lattice.grid:
            total += FORBIDDEN if lattice.rigid else lattice.log_alpha[sizes[n], x]
    return total


@_inner
def _fill(lattice: Lattice, sizes: np.ndarray, low: int, out: np.ndarray) -> float:
    """Put `log_weight` from wall position `low` on in `out`, and return the largest."""
    energy = lattice.energy[low:]
    largest = FORBIDDEN
    for i in range(len(out)):
        out[i] = -energy[i]
    for n in range(len(sizes)):
        gap = low - lattice.offsets[n]
        row = lattice.log_alpha[sizes[n]][gap:]
        for i in range(min(len(out), (sizes[n] - 1) * lattice.grid - gap)):
            out[i] += row[i]
    for i in range(len(out)):
        largest = max(largest, out[i])
    return largest


@_inner
def _sum_wall(lattice: Lattice, sizes: np.ndarray, logs: np.ndarray) -> tuple[float, float, float, int]:
    """ln Z(j), the mean and variance of L, and the lowest wall position that matters.

    From there up to the longest tip, `logs` is left holding `log_weight`.
    """
    free = min(top(lattice, sizes), len(lattice.energy))
    floor = lattice.offsets[-1] + 1
    zero = FORBIDDEN
    total = 0.0
    first = 0.0
    second = 0.0
    if free < len(lattice.energy):
        zero = lattice.tail[free, 0]
        total = 1.0
        first = lattice.tail[free, 1] * lattice.grid - free
        second = lattice.tail[free, 2] * lattice.grid**2 + first**2
    # The weight is log-concave in k, so walk down from the tip until it is falling and negligible.
    low = free
    while low > floor and not lattice.rigid:
        high = low
        low = max(low - _CHUNK, floor)
        chunk = logs[low:high]
        largest = _fill(lattice, sizes, low, chunk)
        if largest <= FORBIDDEN / 2:
            break
        if largest > zero:
            scale = math.exp(zero - largest)
            zero = largest
            total = total * scale
            first = first * scale
            second = second * scale
        for i in range(len(chunk)):
            weight = _exp(chunk[i] - zero)
            shift = float(low - free) + i
            total = total + weight
            first = first + weight * shift
            second = second + weight * shift**2
        if chunk[0] < zero - _NEGLIGIBLE:
            break
    if total == 0:
        return FORBIDDEN, 0.0, 0.0, low
    mean = first / total
    variance = max(second / total - (first / total) ** 2, 0.0)
    return zero + math.log(total), (mean + free) / lattice.grid, variance / lattice.grid**2, low


@cached(nogil=True, fastmath=True, _nrt=False)
def _walls(
    lattice: Lattice,
    sizes: np.ndarray,
    logs: np.ndarray,
    chance: np.ndarray,
    out: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Put each state's `Walls` in `out`. For any columns of `chance`, add the states' P(k) to `spread`.

    That has shape (2, columns, points): the walls that touch a filament, and where the free ones begin.
    """
    for s in range(len(sizes)):
        log_sum, out[1, s], out[2, s], low = _sum_wall(lattice, sizes[s], logs)
        out[0, s] = log_sum
        free = top(lattice, sizes[s])
        weights = logs[low:free]
        for i in range(len(weights) if chance.shape[1] else 0):
            weights[i] = _exp(weights[i] - log_sum)
        for column in range(chance.shape[1]):
            share = chance[s, column]
            row = spread[0, column][low:]
            for i in range(len(weights) if share > _UNSEEN else 0):
                row[i] += share * weights[i]
            if free < len(logs):
                spread[1, column, free] += share * math.exp(lattice.tail[free, 0] - log_sum)


def _summed(lattice: Lattice, sizes: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = len(lattice.energy)
    out = np.empty((_MOMENTS, len(sizes)))
    spread = np.zeros((2, chance.shape[1], points))
    _walls(lattice, sizes, np.empty(points), chance, out, spread)
    return out, spread


def in_pieces(work: Callable[[slice], np.ndarray], count: int, size: int = _PIECE) -> list[np.ndarray]:
    """`work` on consecutive pieces of `count` states, on all cores. Ctrl-C is heard between pieces."""
    pieces = [slice(first, first + size) for first in range(0, max(count, 1), size)]
    if len(pieces) == 1:
        return [work(pieces[0])]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, pieces))


def walls(lattice: Lattice, sizes: np.ndarray) -> Walls:
    none = np.empty((0, 0))
    return Walls(*np.hstack(in_pieces(lambda piece: _summed(lattice, sizes[piece], none)[0], len(sizes))))


def wall_distribution(lattice: Lattice, sizes: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """P(k) for each column of `probability`, shape (states, columns). Returns shape (columns, points)."""
    piece_size = max(
        math.ceil(len(sizes) / (_PIECES_A_CORE * cores())), _LEAST_ENTRIES // probability.shape[1], _PIECE
    )
    parts = in_pieces(
        lambda piece: _summed(lattice, sizes[piece], probability[piece])[1], len(sizes), piece_size
    )
    touching, entering = np.sum(parts, axis=0)
    with np.errstate(divide="ignore"):
        free = np.logaddexp.accumulate(np.log(entering) - lattice.tail[:, 0], axis=1) - lattice.energy
    return touching + np.exp(free)


def strides(radix: int, count: int) -> np.ndarray:
    return radix ** np.arange(count - 1, -1, -1, dtype=np.int64)


def decode(keys: np.ndarray, radix: int, count: int) -> np.ndarray:
    sizes = np.empty((len(keys), count), np.int32)
    for n, stride in enumerate(strides(radix, count)):
        sizes[:, n] = keys // stride % radix
    return sizes


def locate(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The index of each wanted key among the sorted `keys`, or −1."""
    if not len(keys):
        return np.full(len(wanted), -1, np.int32)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[index] == wanted, index, -1).astype(np.int32)


def neighbours(sizes: np.ndarray, radix: int) -> tuple[np.ndarray, np.ndarray]:
    """For states in key order, the index of the state with filament n one longer, and one shorter, or −1."""
    steps = strides(radix, sizes.shape[1])
    keys = sizes @ steps
    longer = np.stack([locate(keys, keys + step) for step in steps], axis=1)
    shorter = np.full_like(longer, -1)
    for n in range(len(steps)):
        linked = np.flatnonzero(longer[:, n] >= 0)
        shorter[longer[linked, n], n] = linked
    return longer, shorter


def flood(
    lattice: Lattice, first: np.ndarray, accept: Callable[[np.ndarray, Walls], np.ndarray], most: float
) -> tuple[np.ndarray, Walls]:
    """The states that `accept(sizes, walls)` admits and that are connected to `first`, in key order.

    Growing the set from inside leaves out islands, which would show up as false slow modes.
    """
    count = len(first)
    radix = lattice.radix
    steps = strides(radix, count)
    front = np.array([first @ steps])
    behind = np.empty(0, np.int64)
    found = [(front, np.array(walls(lattice, decode(front, radix, count))))]
    total = 1
    while len(front):
        # The lattice is bipartite, so a layer's neighbours lie in the next layer or the one before.
        keys = np.sort(np.concatenate([front + step for step in (*steps, *-steps)]), kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        keys = keys[locate(behind, keys) < 0]
        sizes = decode(keys, radix, count)
        valid = ((sizes >= SEED) & (sizes < radix - 1)).all(axis=1)
        keys = keys[valid]
        sizes = sizes[valid]
        summed = walls(lattice, sizes)
        # The first state's neighbours always count, so that even a pinned bundle has a relaxation time.
        kept = (summed.log_sum > FORBIDDEN / 2) & (accept(sizes, summed) | (len(found) == 1))
        behind = front
        front = keys[kept]
        found.append((front, np.array(summed)[:, kept]))
        total += len(front)
        if total > most:
            raise too_many_states(most)
    keys = np.concatenate([keys for keys, _ in found])
    order = np.argsort(keys)
    return decode(keys[order], radix, count), Walls(
        *np.concatenate([part for _, part in found], axis=1)[:, order]
    )


def too_many_states(most: float) -> LimitError:
    return LimitError(
        f"The master equation for this model has more than the {most:,.0f} states that fit the memory limit. "
        "Use sampling (`simulate`, `friction`), loosen --tolerance, or raise --memory-limit."
    )
