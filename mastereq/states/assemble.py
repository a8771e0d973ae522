"""Sparse generators from the model's rates (compiled).

Q[a, b] is the rate from state a to state b. With `symmetric`, the matrix is instead H = −√π Q / √π, whose
entries −√(rate × reverse rate) need no weights. A move out of the truncated set is left out of the
matrix, and its rate is given beside it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mastereq.states.lattice import Lattice, log_weight, top, walls
from theory.core.compiling import cached
from theory.filament.rates import SMALLEST_ROOM, growth_factor, hop_factor, shrink_factor
from theory.filament.weights import FORBIDDEN, SEED
from theory.model.parameters import Model

_LARGEST_LOG = 600


class Columns(NamedTuple):
    """Wall positions kept for each size state s: k from low[s], at indices start[s] to start[s + 1]."""

    low: np.ndarray
    start: np.ndarray

    @property
    def owner(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.low), dtype=np.int32), np.diff(self.start))

    @property
    def wall(self) -> np.ndarray:
        return np.arange(self.start[-1]) + np.repeat(self.low - self.start[:-1], np.diff(self.start))

    def find(self, state: np.ndarray, wall: np.ndarray) -> np.ndarray:
        """Where (size state, wall position) is kept, or −1. A size state of −1 gives −1."""
        index = self.start[state] + wall - self.low[state]
        return np.where(
            (state >= 0) & (index >= self.start[state]) & (index < self.start[state + 1]), index, -1
        )


class Rates(NamedTuple):
    """The rates of each filament behind the fast wall, shape (states, N_f)."""

    growth: np.ndarray
    shrink: np.ndarray


class Hops(NamedTuple):
    """The rates of an explicit wall's hops: from state i to i + 1 and back. It stays within its column."""

    forward: np.ndarray
    backward: np.ndarray


class Moves(NamedTuple):
    matrix: sp.csr_array
    leaving: np.ndarray
    """Each state's rate of growing and shrinking out of the set."""

    def absorbing(self) -> sp.csr_array:
        """The generator in which those moves remove probability. It takes the place of `matrix`."""
        self.matrix.setdiag(self.matrix.diagonal() - self.leaving)
        return self.matrix


def _moves(data: np.ndarray, indices: np.ndarray, pointers: np.ndarray, leaving: np.ndarray) -> Moves:
    used = pointers[-1]
    return Moves(sp.csr_array((data[:used], indices[:used], pointers), shape=(len(leaving),) * 2), leaving)


@cached()
def _fast(
    growth: np.ndarray, shrink: np.ndarray, longer: np.ndarray, shorter: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    states, count = longer.shape
    slots = states + 2 * (longer >= 0).sum()
    data = np.empty(slots)
    indices = np.empty(slots, np.int32)
    pointers = np.zeros(states + 1, np.int32)
    leaving = np.zeros(states)
    at = 0
    for s in range(states):
        staying = 0.0
        for n in range(count):
            other = shorter[s, n]
            if other < 0:
                leaving[s] += shrink[s, n]
                continue
            staying += shrink[s, n]
            indices[at] = other
            data[at] = -math.sqrt(growth[other, n] * shrink[s, n]) if symmetric else shrink[s, n]
            at += 1
        diagonal = at
        at += 1
        for n in range(count - 1, -1, -1):
            other = longer[s, n]
            if other < 0:
                leaving[s] += growth[s, n]
                continue
            staying += growth[s, n]
            indices[at] = other
            data[at] = -math.sqrt(growth[s, n] * shrink[other, n]) if symmetric else growth[s, n]
            at += 1
        indices[diagonal] = s
        data[diagonal] = staying if symmetric else -staying
        pointers[s + 1] = at
    return data, indices, pointers, leaving


def fast_generator(rates: Rates, links: tuple[np.ndarray, np.ndarray], *, symmetric: bool) -> Moves:
    """The fast-wall chain on size states."""
    return _moves(*_fast(*rates, *links, symmetric))


def log_neighbours(
    lattice: Lattice, sizes: np.ndarray, log_sum: np.ndarray, link: np.ndarray, step: int
) -> np.ndarray:
    """ln Z(j + step × e_n) − ln Z(j) for every filament, also where that leaves the set."""
    found = log_sum[link]
    for n in range(sizes.shape[1]):
        outside = np.flatnonzero(link[:, n] < 0)
        beyond = sizes[outside]
        beyond[:, n] = np.maximum(beyond[:, n] + step, SEED)
        found[outside, n] = walls(lattice, beyond).log_sum
    return found - log_sum[:, None]


def chemical_rates(
    model: Model,
    lattice: Lattice,
    sizes: np.ndarray,
    log_sum: np.ndarray,
    links: tuple[np.ndarray, np.ndarray],
) -> Rates:
    """The rates, from the changes in ln Z with each filament one longer and, for a split, one shorter."""
    split = model.load_split
    shrink = (sizes > SEED).astype(float)
    longer = log_neighbours(lattice, sizes, log_sum, links[0], 1)
    room = np.exp(np.minimum(longer, -math.log(SMALLEST_ROOM)))
    if split == 1:
        return Rates(model.density * room, shrink)
    shorter = log_neighbours(lattice, sizes, log_sum, links[1], -1)
    growth = np.where(longer > FORBIDDEN / 2, growth_factor(np.maximum(room, SMALLEST_ROOM), split), 0)
    behind = np.exp(np.clip(-shorter, math.log(SMALLEST_ROOM), -math.log(SMALLEST_ROOM)))
    return Rates(model.density * growth, shrink * shrink_factor(behind, split))


@cached()
def _columns(lattice: Lattice, sizes: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low = np.empty(len(sizes), np.int64)
    start = np.zeros(len(sizes) + 1, np.int64)
    for s in range(len(sizes)):
        state = sizes[s]
        peak = min(top(lattice, state), len(lattice.energy) - 1)
        while log_weight(lattice, state, peak - 1) > log_weight(lattice, state, peak):
            peak -= 1
        while log_weight(lattice, state, peak + 1) > log_weight(lattice, state, peak):  # to a rest length
            peak += 1
        lo = peak
        hi = peak + 1
        while log_weight(lattice, state, lo - 1) > floor[s]:
            lo -= 1
        while log_weight(lattice, state, hi) > floor[s]:
            hi += 1
        low[s] = lo
        start[s + 1] = start[s] + hi - lo
    return low, start


def wall_columns(lattice: Lattice, sizes: np.ndarray, floor: np.ndarray) -> Columns:
    """For each size state, its likeliest wall position and all whose log weight is above `floor`."""
    return Columns(*_columns(lattice, sizes, floor))


@cached()
def column_weights(lattice: Lattice, sizes: np.ndarray, columns: Columns) -> np.ndarray:
    """`log_weight` of every state of the explicit-wall chain."""
    result = np.empty(columns.start[-1])
    for s in range(len(sizes)):
        state = sizes[s]
        shift = columns.low[s] - columns.start[s]
        for i in range(columns.start[s], columns.start[s + 1]):
            result[i] = log_weight(lattice, state, i + shift)
    return result


def wall_hops(columns: Columns, log_weights: np.ndarray, free_rate: float) -> Hops:
    """The wall's hops, given the `column_weights`. A free wall hops each way at the `free_rate` M²/ε."""
    rise = -np.diff(log_weights)
    uphill = hop_factor(np.abs(rise))
    forward = free_rate * (uphill + np.maximum(-rise, 0))
    backward = free_rate * (uphill + np.maximum(rise, 0))
    forward[columns.start[1:-1] - 1] = backward[columns.start[1:-1] - 1] = 0
    return Hops(forward, backward)


def column_ends(
    lattice: Lattice, sizes: np.ndarray, columns: Columns, log_weights: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For the columns' lower ends and their upper ones: the states, and the energy of a hop beyond."""
    below = (columns.start[:-1], columns.low - 1)
    above = (columns.start[1:] - 1, columns.low + np.diff(columns.start))
    one_each = np.arange(len(sizes) + 1)
    return [
        (end, log_weights[end] - column_weights(lattice, sizes, Columns(outside, one_each)))
        for end, outside in (below, above)
    ]


@cached()
def _explicit(
    root: np.ndarray,
    lattice: Lattice,
    sizes: np.ndarray,
    columns: Columns,
    longer: np.ndarray,
    shorter: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    symmetric: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    low = columns.low
    start = columns.start
    count = sizes.shape[1]
    slots = (2 * (count + 1) + 1) * start[-1]  # pages never written cost no memory
    data = np.empty(slots)
    indices = np.empty(slots, np.int32)
    pointers = np.zeros(start[-1] + 1, np.int32)
    at = 0
    last = root.shape[1] - 1
    leaving = np.zeros(start[-1])
    for s in range(len(sizes)):
        for i in range(start[s], start[s + 1]):
            k = low[s] + i - start[s]
            staying = 0.0
            diagonal = at
            for move in range(2 * (count + 1) + 1):  # in column order: shrink, hop back, stay, hop on, grow
                if move == count + 1:
                    diagonal = at
                    at += 1
                    continue
                if move == count or move == count + 2:
                    target = i + move - count - 1
                    inside = start[s] <= target < start[s + 1]
                    if not inside:
                        continue
                    link = min(i, target)
                    rate = backward[link] if move == count else forward[link]
                    mean = math.sqrt(forward[link] * backward[link])
                else:
                    grows = move > count
                    n = 2 * count + 2 - move if grows else move
                    other, size = (longer[s, n], sizes[s, n]) if grows else (shorter[s, n], sizes[s, n] - 1)
                    if size < SEED:
                        continue
                    target = start[other] + k - low[other]
                    inside = other >= 0 and start[other] <= target < start[other + 1]
                    x = k - lattice.offsets[n]
                    if x >= size * lattice.grid:
                        mean = root[0, last]
                    else:
                        mean = 0.0 if lattice.rigid else root[size, x]
                    rate = mean * mean if grows else 1.0
                if not inside:
                    leaving[i] += rate
                    continue
                staying += rate
                indices[at] = target
                data[at] = -mean if symmetric else rate
                at += 1
            indices[diagonal] = i
            data[diagonal] = staying if symmetric else -staying
            pointers[i + 1] = at
    return data, indices, pointers, leaving


def explicit_generator(
    lattice: Lattice,
    sizes: np.ndarray,
    columns: Columns,
    density: float,
    links: tuple[np.ndarray, np.ndarray],
    hops: Hops,
    *,
    symmetric: bool,
) -> Moves:
    """The explicit-wall chain on (sizes, wall) states, given the `wall_hops`."""
    log_ratio = np.diff(lattice.log_alpha, axis=0, append=FORBIDDEN)
    log_ratio[0] = 0  # no filament has this size, so the row holds the free rate
    root = np.sqrt(density) * np.exp(np.minimum(log_ratio, _LARGEST_LOG) / 2)
    return _moves(*_explicit(root, lattice, sizes, columns, *links, *hops, symmetric))
