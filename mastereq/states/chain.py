"""The chain around equilibrium: a first guess at its states by their weight, and its generator."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mastereq.states import assemble
from mastereq.states.lattice import Lattice, Walls, flood, make_lattice, too_many_states
from mastereq.states.space import StateSpace
from mastereq.states.truncation import Extent, surrounded, union
from theory.core.checks import GIGABYTE, MEMORY_LIMIT, real
from theory.core.errors import ConvergenceError
from theory.core.vector import TINY
from theory.filament.weights import FORBIDDEN, SEED, size_limit
from theory.model.parameters import Model, load_of
from theory.model.wall import seed_offsets
from theory.well import Well, find_well

BUCKLED = 3.0
"""A filament whose bending holds more than this many k_BT has buckled."""
_CLIMB_A_LAYER = 2.0
"""Each layer of added states may take the foremost tip this many k_BT further up the load."""
_BYTES_FAST = 1600
"""The peak memory of a solve for each state behind a fast wall, as measured."""
_BYTES_EXPLICIT = 550
"""The same behind an explicit wall."""
_SURE_SHARE = 0.7
"""A chain is taken to have at least this share of the states that are expected."""
_WALL_DEPTH = 40
"""The tables follow the wall this many k_BT up its load from the longest tip."""
_ROUNDING = 1e-9


def most_states(explicit: bool, memory_limit: float) -> float:
    """How many states can be solved for within the limit."""
    return real("memory_limit", memory_limit) * GIGABYTE / (_BYTES_EXPLICIT if explicit else _BYTES_FAST)


def _expected_states(model: Model, well: Well, cut: float) -> float:
    """A rough count of the states, by which a model is refused before any work.

    For each leading tip, the lags of the others fill a simplex.
    """
    if model.density <= 1:
        return 0.0
    count = model.filaments
    room = cut + np.log(well.probability / well.probability.max())
    depth = np.where(room > 0, room / math.log(model.density) + count / 2, 0)
    lags = np.minimum(depth ** (count - 1) / math.factorial(count - 1), (well.length / 2) ** (count - 1))
    return float(count * lags[room > 0].sum() / well.grid)


def _lattice(
    model: Model, well: Well, grid: int, farthest: float, largest: int, memory_limit: float
) -> Lattice:
    """Tables in which nothing outside the metastable well has any weight."""
    lattice = make_lattice(model, grid, min(farthest, well.farthest), largest, memory_limit)
    if not model.rigid:
        rows, columns = lattice.log_alpha.shape
        limit = size_limit(model, np.arange(columns) / grid, well.to_crest)
        lattice.log_alpha[np.arange(rows)[:, None] > limit] = FORBIDDEN
    return lattice


def likely_states(model: Model, well: Well, cut: float, memory_limit: float = MEMORY_LIMIT) -> Extent:
    """The states whose equilibrium weight is within e^−cut of the top one, and connected to it."""
    most = most_states(False, memory_limit)
    if _SURE_SHARE * _expected_states(model, well, cut) > most:
        raise too_many_states(most)
    grid = well.grid
    log_rho = math.log(model.density)
    farthest = well.length[-1] + 1 / grid
    largest = int(size_limit(model, farthest + 1, False))
    lattice = _lattice(model, well, grid, farthest, largest, memory_limit)
    gap = well.length[well.probability.argmax()] - seed_offsets(model, grid) / grid
    first = np.maximum(np.floor(gap).astype(np.int64) + 1, SEED) if log_rho > 0 else np.full(len(gap), SEED)
    best = -math.inf

    def accept(sizes: np.ndarray, summed: Walls) -> np.ndarray:
        nonlocal best
        weight = summed.log_sum + log_rho * sizes.sum(axis=1)
        best = max(best, weight.max(initial=-math.inf))
        return weight > best - cut

    sizes, summed = flood(lattice, first, accept, most)
    chemical = log_rho * sizes.sum(axis=1)
    # A column keeps the wall's positions that pass the cut when they are weighed per monomer.
    return Extent(sizes, (summed.log_sum + chemical).max() - cut - math.log(grid) - chemical)


def _with_way_back(model: Model, well: Well, extent: Extent, front: Extent) -> Extent:
    """`extent` with all that the states of `front` come to as they shrink back to the well.

    The foremost tip shrinks under the load, and below the critical density every tip does. A state without
    those ways out would hold a false slow mode.
    """
    count = model.filaments
    one_each = np.eye(count, dtype=np.int32)
    parts = [extent]
    while len(front.sizes):
        front = front.rows(front.sizes.max(axis=1) > well.mean + 1)
        foremost = count - 1 - front.sizes[:, ::-1].argmax(axis=1)  # the last seed is the furthest out
        steps = one_each if model.density < 1 else [one_each[foremost]]
        front = union(*(front._replace(sizes=front.sizes - step) for step in steps))
        front = front.rows(front.sizes.min(axis=1) >= SEED)
        parts.append(front)
        front = front.rows(~front.among(extent))
    return union(*parts)


def widened(model: Model, well: Well, extent: Extent, chosen: np.ndarray, layers: int) -> Extent:
    """`surrounded`, as far as the load is gentle, and with every state once more a monomer further out.

    In a stiff trap each monomer of L is nearly a chain of its own, and the next one can hold a slower mode
    than any so far. A copy of the last one shows that mode, where a few of its states would show a false one.
    """
    load = load_of(model)
    offsets = seed_offsets(model, well.grid) / well.grid

    def energy(sizes: np.ndarray) -> np.ndarray:
        return load.energy(np.maximum((sizes - 1 + offsets).max(axis=1), load.rest))

    wider = surrounded(extent, chosen, layers)
    wider = wider.rows(energy(wider.sizes) <= energy(extent.sizes).max() + _CLIMB_A_LAYER * layers)
    wider = union(wider, Extent(wider.sizes + 1, wider.floor - energy(wider.sizes + 1) + energy(wider.sizes)))
    return _with_way_back(model, well, wider, wider.rows(~wider.among(extent)))


def _bending(space: StateSpace) -> np.ndarray:
    """For each row, −ln α of its most bent filament with the wall at its mean."""
    lattice = space.lattice
    if lattice.rigid:
        return np.zeros(len(space.sizes))
    gap = np.rint(space.walls.mean * lattice.grid).astype(np.int64)[:, None] - lattice.offsets
    return -lattice.log_alpha[space.sizes, np.minimum(gap, lattice.log_alpha.shape[1] - 1)].min(axis=1)


def _in_well(space: StateSpace, remote: float) -> np.ndarray:
    """The rows that are joined to the likeliest, less buckled ones whose ln weight is below −`remote`.

    An island would show up as a false slow mode. Buckled filaments have true ones, towards the crest of their
    barrier, but those are no part of the relaxation within the well.
    """
    weight = space.walls.log_sum + math.log(space.model.density) * space.sizes.sum(axis=1)
    counts = (weight > weight.max() - remote) | (_bending(space) <= BUCKLED)
    longer = space.links[0]
    row, filament = np.nonzero((longer >= 0) & counts[longer] & counts[:, None])
    steps = sp.coo_array((np.ones(len(row), bool), (row, longer[row, filament])), shape=(len(longer),) * 2)
    piece = sp.csgraph.connected_components(steps, directed=False)[1]
    return piece == piece[weight.argmax()]


class Chain:
    """The states of an extent that lie in the well, with their equilibrium weights.

    `log_weight` and the `mean` and `variance` of L have one entry for each state, and `row` says
    which row of `space.sizes` it has.
    """

    copies = 1
    """How many states each of these will become, in a chain that adds the states of the tips."""
    weak_share = 0.0
    """Multigrid keeps states apart if the rate between them is below this share of their others."""

    def __init__(
        self, model: Model, well: Well, grid: int, extent: Extent, memory_limit: float, remote: float
    ) -> None:
        self.model = model
        self.grid = grid
        load = load_of(model)
        largest = int(extent.sizes.max())
        farthest = max(largest + 1, load.rest) + load.climb(_WALL_DEPTH)
        if model.epsilon:
            farthest = max(farthest, load.rest + load.climb(max(-extent.floor.min(), 0)) + 1)
        lattice = _lattice(model, well, grid, farthest, largest, memory_limit)
        most = most_states(bool(model.epsilon), memory_limit) / self.copies
        self._whole = self.space = StateSpace(model, lattice, extent, most)
        self.extent = self._whole.extent
        self._kept = _in_well(self._whole, remote)
        if not self._kept.all():
            self.space = StateSpace(model, lattice, self.extent.rows(self._kept), most)
        self.row = self.space.row
        chemical = math.log(model.density) * self.space.sizes.sum(axis=1)
        self.log_weight = self.space.log_weight + chemical[self.row]
        self.mean = self.space.mean
        self.variance = self.space.variance

    def slow_coordinate(self) -> np.ndarray:
        """A function of the states that relaxes slowly. It starts the search for modes."""
        return self.space.sizes.sum(axis=1)[self.row] + self.mean

    def moves(self, symmetric: bool) -> assemble.Moves:
        return self.space.moves(symmetric)

    def leaks(self, probabilities: np.ndarray, leaving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`StateSpace.leak` for each of the `probabilities`, by row of `extent`; and what leaves the well.

        The second is no part of the first, since no larger set would hold it.
        """
        into_well = leaving
        if not self._kept.all():
            into_well = self._whole.moves(symmetric=True).leaving[self._kept[self._whole.row]]
        leaks = np.zeros((len(probabilities), len(self._kept)))
        beyond = np.zeros(len(probabilities))
        for index, probability in enumerate(probabilities):
            of_sizes = probability.reshape(self.copies, -1).sum(axis=0)
            leaks[index, self._kept] = self.space.leak(of_sizes, into_well)
            beyond[index] = self.space.chemical_leak(of_sizes, np.maximum(leaving - into_well, 0)).sum()
        return leaks, beyond

    @cached_property
    def stationary(self) -> np.ndarray:
        weight = np.exp(self.log_weight - self.log_weight.max())
        return weight / weight.sum()

    def checked_residual(self, flow: np.ndarray, diagonal: np.ndarray) -> float:
        """Check the stationary state given πQ: the net flow must vanish against the gross flow."""
        pi = self.stationary
        residual = float(np.abs(flow).sum() / max(pi @ np.abs(diagonal), TINY))
        if not (pi.min() >= 0 and abs(pi.sum() - 1) < _ROUNDING and residual < _ROUNDING):
            raise ConvergenceError(
                f"The stationary state fails its check against the generator (residual {residual:.1e})."
            )
        return residual


def cut_by_weight(model: Model, grid: int, cut: float, memory_limit: float = MEMORY_LIMIT) -> Chain:
    """The chain on the `likely_states`, with none added."""
    well = find_well(model, grid, crest=True)
    extent = likely_states(model, well, cut, memory_limit)
    return Chain(model, well, grid, extent, memory_limit, remote=math.inf)
