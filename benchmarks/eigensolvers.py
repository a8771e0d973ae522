"""The eigensolver against stock ones on the same matrix, and the cost of building that matrix."""

from collections.abc import Callable, Iterator

import numpy as np
import pyamg
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import actinbundle as ab
from benchmarks.measure import Ratio, timed
from mastereq.eigen import slowest_modes, starting_guess
from mastereq.states.chain import Chain, cut_by_weight

_SHIFT = 1e-3


def _shift_invert(chain: Chain, matrix: sp.csr_array) -> float:
    return float(
        sla.eigsh(sp.csc_array(matrix), k=2, sigma=-_SHIFT, tol=1e-5, return_eigenvectors=False).max()
    )


def _multigrid_alone(chain: Chain, matrix: sp.csr_array) -> float:
    ground = np.sqrt(chain.stationary)[:, None]
    shifted = sp.csr_array(matrix + _SHIFT * sp.eye_array(len(ground)))
    cycle = pyamg.smoothed_aggregation_solver(shifted, B=ground).aspreconditioner()
    guess = starting_guess(ground[:, 0], chain.mean, 1).T
    return float(sla.lobpcg(matrix, guess, M=cycle, Y=ground, largest=False, tol=3e-3, maxiter=500)[0][0])


def _case(
    count: int,
    stiffness: float,
    grid: int,
    cut: float,
    name: str,
    baseline: Callable[[Chain, sp.csr_array], float],
    least: float,
) -> Iterator[Ratio]:
    model = ab.Model(count, 2.5, ab.Trap(stiffness), epsilon=0.0469)

    def build() -> tuple[Chain, sp.csr_array]:
        chain = cut_by_weight(model, grid, cut)
        return chain, chain.moves(symmetric=True).matrix

    (chain, matrix), building = timed(build, 3)
    rate, seconds = timed(lambda: slowest_modes(chain, matrix, 1, 5e-5).rates[0], 3)
    stock, slow = timed(lambda: baseline(chain, matrix))
    work, apart = f"τ for N_f = {count}, {matrix.shape[0]:,} states", abs(rate / stock - 1)
    yield Ratio(work, name, slow, seconds, least, f"τ = {1 / rate:.3f}, to {apart:.0e}", apart < 2e-4)
    yield Ratio("Building that matrix", "solving it", seconds, building, 1, "", True)


def ratios() -> Iterator[Ratio]:
    yield from _case(3, 0.07, 9, 14.5, "scipy shift-invert `eigsh`", _shift_invert, 300)
    yield from _case(4, 0.09, 8, 18.0, "LOBPCG with pyamg alone", _multigrid_alone, 8)
