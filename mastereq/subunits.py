"""The master equation with hydrolysis, over the state of every subunit. Only very short filaments fit.

A filament of l subunits beyond its seed has 3^l states, numbered with the tip as the last digit. The matrix
has one block for each set of sizes, and within it the filaments' states multiply as Kronecker products.
"""

import functools
import heapq
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.interpolate import CubicSpline

from mastereq.states.chain import Chain, cut_by_weight
from mastereq.states.space import StateSpace
from mastereq.states.stationary import stationary
from theory.core.budget import Budget, Stated, bias, floor
from theory.core.errors import LimitError
from theory.core.refinement import FINER_SOLUTIONS
from theory.filament.weights import SEED
from theory.kinetics import kinetics_of
from theory.model.hydrolysis import STATES, Ageing
from theory.model.parameters import Model, load_of
from theory.timescale import correlation_estimate

_KINDS = len(STATES)
_MOST_STATES = 200_000
_DIRECT = 2000
"""Up to this many states the steady state is solved for directly, and beyond it by iteration."""
_CUT = 14.0
_LEAST_CUT = 6.0
"""The cut that is aimed for, in ln weight; and one below which the answer would be too rough to check
with."""
_MOST_SUBUNITS = 20
"""A set of sizes with more is far too large, and its count of states is held there to keep it an integer."""
_LONGEST = 12
"""A bundle that stalls beyond this length is refused without any work."""
_ROUGH_SHARE = 1 / 3
"""The error comes from a second solution with this share of the states."""
_LEAST_ERRORS = np.array([1e-7, 1e-7, 1e-7, 1e-3])
"""The relative errors of the solver in ⟨L⟩, σ and the force, and of the spline in the correlation time."""
_STEPS_A_TAU = 8
_FALLEN = 0.3
"""A correlation is followed until it is below this, which is safely past 1/e."""
_MOST_PRODUCTS = 3000
"""If following it would take more products with the matrix, there is no correlation time."""
_TOO_MANY = (
    "The subunits have too many states: the filaments must stay within about six monomers of their seeds."
)


class SteadyState(NamedTuple):
    values: dict[str, Stated]
    """⟨L⟩, σ, the force and, unless some rates are very fast, the correlation time, by their field names."""
    states: int


def _ageing(rates: Ageing, length: int) -> sp.csr_array:
    """The rates at which a filament ages: each subunit on its own, and the tip with its own release."""
    buried, tip = (
        sp.diags_array([rates.cleavage, release], offsets=1) for release in (rates.release, rates.tip_release)
    )
    total = sp.csr_array((1, 1))
    for place in range(length):
        total = sp.kronsum(tip if place == length - 1 else buried, total, format="csr")
    return total


def _on_filament(lengths: np.ndarray, n: int, operator: sp.sparray) -> sp.csr_array:
    factors = [operator if m == n else sp.eye_array(_KINDS**length) for m, length in enumerate(lengths)]
    return sp.csr_array(functools.reduce(sp.kron, factors))


def _generator(space: StateSpace, rates: Ageing, kept: np.ndarray) -> sp.csr_array:
    """The generator on the `kept` rows of `space`, which gives the sizes and the rates under the load."""
    growth, shrink = space.fast_rates
    place = {state: rank for rank, state in enumerate(kept)}
    adds_atp = sp.csr_array([[1.0, 0, 0]])
    takes_tip = sp.csr_array(np.array(rates.off_rates)[:, None])
    blocks = np.full((len(kept), len(kept)), None)
    for state, rank in place.items():
        lengths = space.sizes[state].astype(int) - SEED
        blocks[rank, rank] = sum(
            _on_filament(lengths, n, _ageing(rates, length)) for n, length in enumerate(lengths)
        )
        for n, length in enumerate(lengths):
            if (longer := space.links[0][state, n]) in place:
                beneath = sp.eye_array(_KINDS**length)
                blocks[rank, place[longer]] = growth[state, n] * _on_filament(
                    lengths, n, sp.kron(beneath, adds_atp)
                )
                blocks[place[longer], rank] = shrink[longer, n] * _on_filament(
                    lengths, n, sp.kron(beneath, takes_tip)
                )
    moves = sp.block_array(blocks, format="csr")
    return sp.csr_array(moves - sp.diags_array(moves.sum(axis=1)))


def _correlation_time(matrix: sp.csr_array, chance: np.ndarray, size: np.ndarray, guess: float) -> float:
    """When the autocorrelation of `size` has fallen to 1/e; NaN if stepping there would take too long."""
    centred = size - chance @ size
    weights = chance * centred / (chance @ centred**2)
    later = centred
    times = [0.0]
    values = [1.0]
    while values[-1] > _FALLEN:
        times.append(times[-1] + guess / _STEPS_A_TAU)
        if times[-1] * -matrix.diagonal().min() > _MOST_PRODUCTS:
            return math.nan
        later = sla.expm_multiply(matrix * (guess / _STEPS_A_TAU), later)
        values.append(float(weights @ later))
    return float(CubicSpline(times, values).solve(1 / math.e, extrapolate=False)[0])


def _solve(model: Model, chain: Chain, kept: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, float]:
    """⟨L⟩, σ, the force and the correlation time; and the probability that grows out of the `kept` sizes."""
    space = StateSpace(model, chain.space.lattice, chain.space.extent, math.inf)
    matrix = _generator(space, model.ageing, kept)
    owner = np.repeat(kept, counts[kept])
    guess = chain.stationary[owner] / counts[owner]
    # Growth and ageing both lead to later states, so the upper triangle holds them whole.
    chance = stationary(matrix, guess / guess.sum(), sp.triu(matrix) if len(owner) > _DIRECT else None)
    mean = chance @ chain.mean[owner]
    spread = math.sqrt(chance @ ((chain.mean[owner] - mean) ** 2 + chain.variance[owner]))
    tau = _correlation_time(matrix, chance, space.sizes[owner].sum(axis=1), correlation_estimate(model))
    leaving = (space.fast_rates.growth * ~np.isin(space.links[0], kept)).sum(axis=1)
    edge = space.leak(np.bincount(owner, chance, len(leaving)), leaving).sum()
    return np.array([mean, spread, load_of(model).force(mean), tau]), float(edge)


def _likeliest_first(chain: Chain) -> np.ndarray:
    """The states by weight, but each after one of its neighbours, so that any first few are connected."""
    top = int(chain.log_weight.argmax())
    longer, shorter = chain.space.links
    order = []
    waiting = [(0.0, top)]
    seen = {top, -1}
    while waiting:
        order.append(state := heapq.heappop(waiting)[1])
        for other in {*longer[state].tolist(), *shorter[state].tolist()} - seen:
            seen.add(other)
            heapq.heappush(waiting, (-chain.log_weight[other], other))
    return np.array(order)


def steady_state(model: Model, grid: int, memory_limit: float) -> SteadyState:
    """The steady state on this grid. An error is twice the change from keeping a third of the states."""
    alike = kinetics_of(model).equivalent()
    if load_of(model).balance(model.filaments * math.log(alike.density)) > _LONGEST:
        raise LimitError(_TOO_MANY)
    chain = cut_by_weight(alike, grid, _CUT, memory_limit)
    likeliest = _likeliest_first(chain)
    counts = _KINDS ** np.minimum((chain.space.sizes - SEED).sum(axis=1), _MOST_SUBUNITS).astype(np.int64)
    needed = counts[likeliest].cumsum()
    fitting = int((needed <= _MOST_STATES).sum())
    if chain.log_weight[likeliest[fitting:]].max(initial=-math.inf) > chain.log_weight.max() - _LEAST_CUT:
        raise LimitError(_TOO_MANY)
    fewer = max(int((needed <= needed[fitting - 1] * _ROUGH_SHARE).sum()), min(2, fitting))
    values, edge = _solve(model, chain, np.sort(likeliest[:fitting]), counts)
    rough, _ = _solve(model, chain, np.sort(likeliest[:fewer]), counts)
    cut = bias("cut", 2 * abs(values - rough), fitted_to=FINER_SOLUTIONS)
    # What leaves moves the wall by about a monomer, and so adds as much to its variance.
    effects = np.array([1, 1 / values[1], load_of(model).curvature, values[-1]])
    at_edge = floor(cut, "probability at the edge", edge * effects)
    budget = Budget(cut, at_edge, bias("solver", _LEAST_ERRORS * values))
    names = ("mean_length", "length_std", "stall_force", "tau")
    entries = {name: Stated(values, budget).entry(index) for index, name in enumerate(names)}
    found = {name: entry for name, entry in entries.items() if not math.isnan(entry.error)}
    return SteadyState(found, int(needed[fitting - 1]))
