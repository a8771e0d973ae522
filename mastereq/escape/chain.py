"""The chain on a box of sizes, in which growth that takes a filament past z* is absorbed."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mastereq.states import assemble
from mastereq.states.initial import start_probability
from mastereq.states.lattice import Lattice, in_pieces, log_weight, make_lattice, neighbours, walls
from theory.core.checks import require_memory
from theory.core.compiling import cached
from theory.core.vector import TINY
from theory.filament.tables import start_position
from theory.filament.weights import FORBIDDEN, SEED, escape_edge, escape_size
from theory.model.parameters import Model, load_of

_BYTES_A_STATE = 3000.0
_TRAP_TAIL = 18
_CLAMP_TAIL = 25
"""How many kT the wall may climb beyond the box, in a trap and under a constant force."""
_NEGLIGIBLE = 36
"""A sum over the wall stops once ln of its terms is this far below the largest."""
_FLAT = 1e-4
"""A smaller slope of ln weight counts as none."""


class Absorbing(NamedTuple):
    rates: sp.csr_array
    """The rates between the states, off the diagonal only."""
    exit_rate: np.ndarray
    initial: np.ndarray
    order: np.ndarray
    """An order of the states that keeps the matrix narrow."""

    def generator(self) -> sp.csc_array:
        return sp.csc_array(self.rates - sp.diags_array(self.rates.sum(axis=1) + self.exit_rate))


@cached(nogil=True)
def _last_cell(slope: float, part: float) -> float:
    """ln of the share for a sum's last point, if the integral ends `part` of a step later.

    It is exact for a weight whose logarithm rises by `slope` a step, however steep that is.
    """
    if abs(slope) < _FLAT:
        return math.log(part + 0.5)
    if slope < 0:
        return math.log(math.exp(slope * part) / slope - 1 / math.expm1(slope))
    return slope * part + math.log(1 / slope + math.exp(-slope * (1 + part)) / math.expm1(-slope))


@cached(nogil=True)
def _escaping(
    lattice: Lattice, sizes: np.ndarray, log_sum: np.ndarray, edge: np.ndarray, continuous: bool
) -> np.ndarray:
    """The part of ⟨α_{j+1}/α_j⟩ from walls so near that size j + 1 is past z*."""
    result = np.zeros(sizes.shape)
    last = len(lattice.energy) - 1
    for s in range(len(sizes)):
        state = sizes[s].copy()
        for n in range(len(state)):
            state[n] += 1
            limit = edge[state[n]] + lattice.offsets[n] - (0.5 if continuous else 1.0)
            k = min(math.floor(limit), last)
            best = FORBIDDEN / 2
            share = 0.0
            value = log_weight(lattice, state, k)
            if continuous and k < last and value > best:
                share = _last_cell(log_weight(lattice, state, k + 1) - value, limit - k)
            while value > best - _NEGLIGIBLE:
                result[s, n] += math.exp(value + share - log_sum[s])
                k = k - 1
                best = max(best, value)
                share = 0.0
                value = log_weight(lattice, state, k)
            state[n] -= 1
    return result


class _Box(NamedTuple):
    """Every set of sizes up to z*, with what both kinds of wall need of it."""

    lattice: Lattice
    sizes: np.ndarray
    links: tuple[np.ndarray, np.ndarray]
    log_sum: np.ndarray
    edge: np.ndarray
    """For each size, the gap below which it is past z*."""
    wall: int
    initial: np.ndarray


def _require_room(states: float, memory_limit: float) -> None:
    require_memory(_BYTES_A_STATE * states, memory_limit, "The escape problem", "Use --method sampled")


def _off_diagonal(moves: sp.coo_array, kept: np.ndarray | bool = True) -> sp.csr_array:
    kept = kept & (moves.row != moves.col)
    return sp.csr_array((moves.data[kept], (moves.row[kept], moves.col[kept])), shape=moves.shape)


def _behind_fast_wall(model: Model, box: _Box) -> Absorbing:
    def escaping(piece: slice) -> np.ndarray:
        return _escaping(box.lattice, box.sizes[piece], box.log_sum[piece], box.edge, not model.grid)

    past = np.vstack(in_pieces(escaping, len(box.sizes)))
    growth, shrink = assemble.chemical_rates(model, box.lattice, box.sizes, box.log_sum, box.links)
    leaving = model.density * past
    if model.load_split < 1:  # the same share of a growth that the load slows less
        room = np.exp(assemble.log_neighbours(box.lattice, box.sizes, box.log_sum, box.links[0], 1))
        leaving = growth * np.minimum(past / np.maximum(room, TINY), 1)
    staying = assemble.Rates(np.maximum(growth - leaving, 0), shrink)
    moves = assemble.fast_generator(staying, box.links, symmetric=False).matrix.tocoo()
    initial = box.initial / box.initial.sum()
    return Absorbing(_off_diagonal(moves), leaving.sum(axis=1), initial, np.arange(len(box.sizes)))


def _columns(model: Model, box: _Box, depth: float) -> assemble.Columns:
    """The wall's positions for each size of one filament, to a `depth` in ln weight.

    A quick wall settles at each size, and a slow one stands still while the size settles. So a column holds
    what is likely at its size, and also every position at which its size is likely, from the lagging tip to
    an escape. It also reaches the start, since an unlikely size there may be the only way into the well.
    """
    lattice = box.lattice
    sizes = box.sizes[:, 0]
    rows = np.arange(len(sizes) + 1)
    at_peak = assemble.wall_columns(lattice, box.sizes, np.full(len(sizes), np.inf)).low
    bent = np.minimum(at_peak, np.maximum(box.edge[sizes].astype(np.int64) - 1, lattice.grid))
    at_escape = assemble.column_weights(lattice, box.sizes, assemble.Columns(bent, rows))
    low = assemble.wall_columns(lattice, box.sizes, at_escape - depth).low
    settled = assemble.wall_columns(lattice, box.sizes, box.log_sum - math.log(lattice.grid) - depth)
    lag = depth / math.log(model.density) if model.density > 1 else math.inf
    lagging = np.minimum((sizes + lag) * lattice.grid, len(lattice.energy)).astype(np.int64)
    high = np.maximum(settled.low + np.diff(settled.start), lagging)
    high = np.where(box.initial > 0, np.maximum(high, box.wall + lattice.grid), high)
    return assemble.Columns(low, np.append(0, np.cumsum(high - low)))


def _behind_explicit_wall(model: Model, box: _Box, depth: float, memory_limit: float) -> Absorbing:
    """The chain of one filament and a wall that hops."""
    columns = _columns(model, box, depth)
    _require_room(columns.start[-1], memory_limit)
    parts = (box.lattice, box.sizes, columns)
    hops = assemble.wall_hops(columns, assemble.column_weights(*parts), box.lattice.grid**2 / model.epsilon)
    moves = assemble.explicit_generator(
        *parts, model.density, box.links, hops, symmetric=False
    ).matrix.tocoo()
    size = box.sizes[columns.owner, 0]
    position = columns.wall
    grows = size[moves.col] > size[moves.row]
    past = np.clip(box.edge[size[moves.col]] - position[moves.col], 0, 1) * grows
    exit_rate = np.bincount(moves.row, past * moves.data, len(size))
    moves.data *= 1 - past
    index = columns.find(np.arange(len(box.sizes)), np.full(len(box.sizes), box.wall))
    initial = np.bincount(index[index >= 0], box.initial[index >= 0], len(size))
    order = np.argsort(position, kind="stable")
    return Absorbing(_off_diagonal(moves, past < 1), exit_rate, initial / initial.sum(), order)


def absorbing_chain(
    model: Model, grid: int, start: float, extent: float, depth: float, memory_limit: float
) -> Absorbing:
    """The chain from a wall at `start`, for sizes up to the z* of a wall at `extent`.

    An explicit wall keeps its positions down to `depth` in ln weight.
    """
    load = load_of(model)
    tail = load.climb(_TRAP_TAIL if load.confines else _CLAMP_TAIL)
    lattice = make_lattice(model, grid, extent + tail, int(escape_size(extent + tail + 1)), memory_limit)
    side = np.arange(SEED, escape_size(extent) + 1, dtype=np.int32)
    _require_room(len(side) ** model.filaments, memory_limit)
    corners = np.meshgrid(*[side] * model.filaments, indexing="ij")
    sizes = np.stack(corners, axis=-1).reshape(-1, model.filaments)
    wall = start_position(model, grid, start)
    box = _Box(
        lattice=lattice,
        sizes=sizes,
        links=neighbours(sizes, lattice.radix),
        log_sum=walls(lattice, sizes).log_sum,
        edge=escape_edge(np.arange(lattice.radix + 1), grid, not model.grid),
        wall=wall,
        initial=start_probability(model, lattice, wall, sizes),
    )
    if model.epsilon:
        return _behind_explicit_wall(model, box, depth, memory_limit)
    return _behind_fast_wall(model, box)
