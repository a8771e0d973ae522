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

from mastereq.states.chain import Chain
from mastereq.states.stationary import stationary
from theory.core.errors import LimitError
from theory.core.types import Estimate
from theory.filament.weights import SEED
from theory.hydrolysis import lookalike
from theory.model.kinetics import Ageing
from theory.model.parameters import Model
from theory.model.wall import load_force
from theory.timescale import correlation_estimate

_MOST_STATES, _DIRECT = 200_000, 2000
_CUT, _LEAST_CUT = 14.0, 6.0
"""In ln weight. The first is aimed for; below the second the answer would be too rough to check anything."""
_MOST_PRODUCTS = 3000
_TOO_MANY = (
    "The subunits have too many states: the filaments must stay within about six monomers of their seeds."
)


class SteadyState(NamedTuple):
    values: dict[str, Estimate]
    """⟨L⟩, σ, the force and, unless some rates are very fast, the correlation time, by their field names."""
    states: int


def _ageing(rates: Ageing, length: int) -> sp.csr_array:
    """Every subunit on its own, and the tip with its own rate of release."""
    buried, tip = (
        sp.diags_array([rates.cleavage, release], offsets=1) for release in (rates.release, rates.tip_release)
    )
    total = sp.csr_array((1, 1))
    for place in range(length):
        total = sp.kronsum(tip if place == length - 1 else buried, total, format="csr")
    return total


def _on_filament(lengths: np.ndarray, n: int, operator: sp.sparray) -> sp.csr_array:
    factors = [operator if m == n else sp.eye_array(3**length) for m, length in enumerate(lengths)]
    return sp.csr_array(functools.reduce(sp.kron, factors))


def _generator(chain: Chain, rates: Ageing, density: float, kept: np.ndarray) -> sp.csr_array:
    """`chain` gives the sizes and the rates that the load allows; `kept` lists its states to use."""
    growth, shrink = chain.chemical_rates(density)
    place = {state: rank for rank, state in enumerate(kept)}
    adds_atp, takes_tip = sp.csr_array([[1.0, 0, 0]]), sp.csr_array(np.array(rates.off_rates)[:, None])
    blocks = np.full((len(kept), len(kept)), None)
    for state, rank in place.items():
        lengths = chain.sizes[state].astype(int) - SEED
        blocks[rank, rank] = sum(
            _on_filament(lengths, n, _ageing(rates, own)) for n, own in enumerate(lengths)
        )
        for n, own in enumerate(lengths):
            if (longer := chain.links[0][state, n]) in place:
                beneath = sp.eye_array(3**own)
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
    weights, later, times, values = chance * centred / (chance @ centred**2), centred, [0.0], [1.0]
    while values[-1] > 0.3:
        times.append(times[-1] + guess / 8)
        if times[-1] * -matrix.diagonal().min() > _MOST_PRODUCTS:
            return math.nan
        later = sla.expm_multiply(matrix * (guess / 8), later)
        values.append(float(weights @ later))
    return float(CubicSpline(times, values).solve(1 / math.e, extrapolate=False)[0])


def _solve(model: Model, chain: Chain, kept: np.ndarray, counts: np.ndarray) -> np.ndarray:
    matrix, owner = _generator(chain, model.ageing, model.density, kept), np.repeat(kept, counts[kept])
    guess = chain.stationary[owner] / counts[owner]
    # Growth and ageing both lead to later states, so the upper triangle holds them whole.
    chance = stationary(matrix, guess / guess.sum(), sp.triu(matrix) if len(owner) > _DIRECT else None)
    mean = chance @ chain.mean[owner]
    spread = math.sqrt(chance @ ((chain.mean[owner] - mean) ** 2 + chain.variance[owner]))
    tau = _correlation_time(matrix, chance, chain.sizes[owner].sum(axis=1), correlation_estimate(model))
    return np.array([mean, spread, load_force(model, mean), tau])


def _likeliest_first(chain: Chain) -> np.ndarray:
    """The states by weight, but each after one of its neighbours, so that any first few are connected."""
    top = int(chain.log_weight.argmax())
    order, waiting, seen = [], [(0.0, top)], {top, -1}
    while waiting:
        order.append(state := heapq.heappop(waiting)[1])
        for other in {*chain.links[0][state].tolist(), *chain.links[1][state].tolist()} - seen:
            seen.add(other)
            heapq.heappush(waiting, (-chain.log_weight[other], other))
    return np.array(order)


def steady_state(model: Model, grid: int, memory_limit: float) -> SteadyState:
    """On the given grid. Each error is twice the change from leaving out the least likely two thirds."""
    alike = lookalike(model)
    if model.filaments * math.log(alike.density) > 12 * model.stiffness:
        raise LimitError(_TOO_MANY)
    chain = Chain(alike, grid, _CUT, memory_limit)
    likeliest = _likeliest_first(chain)
    counts = 3 ** np.minimum((chain.sizes - SEED).sum(axis=1), 20).astype(np.int64)
    needed = counts[likeliest].cumsum()
    fitting = int((needed <= _MOST_STATES).sum())
    if chain.log_weight[likeliest[fitting:]].max(initial=-math.inf) > chain.log_weight.max() - _LEAST_CUT:
        raise LimitError(_TOO_MANY)
    fewer = max(int((needed <= needed[fitting - 1] / 3).sum()), min(2, fitting))
    values, rough = (_solve(model, chain, np.sort(likeliest[:count]), counts) for count in (fitting, fewer))
    errors = 2 * abs(values - rough) + np.array([1e-7, 1e-7, 1e-7, 1e-3]) * values
    names = ("mean_length", "length_std", "stall_force", "tau")
    found = {
        name: Estimate(value, error)
        for name, value, error in zip(names, values, errors, strict=True)
        if not math.isnan(error)
    }
    return SteadyState(found, int(needed[fitting - 1]))
