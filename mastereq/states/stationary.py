"""The stationary state of a chain that carries a current, for which no weight is known beforehand."""

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from theory.core.errors import ConvergenceError

_ITERATED_TO = 1e-9
_MOST_ITERATIONS = 3000
_SWEPT_TO = 1e-11
_SHIFT = 1e-5
"""A sweep takes each block to be left at least at this rate. One that is hardly ever left has no inverse."""
_RESTART = 60
_MOST_RESTARTS = 20
_RESIDUAL = 1e-7
_ROUNDING = 1e-13
"""A solution must leave a net flow below the first, plus this share of the fastest rate."""
_NEGATIVE = -1e-8
"""No probability may come out below this."""


def _factors(flow: sp.sparray) -> sla.SuperLU:
    """A generator's diagonal dominates, so it needs no pivoting, and a symmetric ordering halves the fill."""
    options = {"SymmetricMode": True}
    return sla.splu(sp.csc_array(flow), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _direct(flow: sp.csr_array, pinned: int) -> np.ndarray:
    rest = np.delete(np.arange(flow.shape[0]), pinned)
    solution = np.ones(flow.shape[0])
    solution[rest] = _factors(flow[rest][:, rest]).solve(-flow[rest][:, [pinned]].toarray().ravel())
    return solution


def _iterated(flow: sp.csr_array, guess: np.ndarray, fast: sp.sparray) -> np.ndarray:
    factors = sla.splu(sp.csc_array(fast), permc_spec="NATURAL", relax=1, panel_size=1)
    operator = sla.LinearOperator(flow.shape, lambda p: flow @ p - guess * p.sum())
    preconditioner = sla.LinearOperator(flow.shape, factors.solve)
    return sla.bicgstab(
        operator, -guess, guess, M=preconditioner, rtol=_ITERATED_TO, maxiter=_MOST_ITERATIONS
    )[0]


def stationary(matrix: sp.csr_array, guess: np.ndarray, fast: sp.sparray | None) -> np.ndarray:
    """p with p Q = 0. It iterates if given `fast`: the fast moves of Q, which must factor cheaply."""
    flow = sp.csr_array(matrix.T)
    if len(guess) == 1:
        return np.ones(1)
    try:
        solution = _direct(flow, int(guess.argmax())) if fast is None else _iterated(flow, guess, fast.T)
    except RuntimeError:  # SuperLU's word for a singular matrix
        raise ConvergenceError("The chain has no single steady state. Use --method sampled.") from None
    return _checked(flow, solution)


def stationary_in_blocks(matrix: sp.csr_array, count: int) -> np.ndarray:
    """p with p Q = 0, for states in `count` equal blocks that are mostly passed through in their order.

    The method is GMRES, preconditioned by a sweep of block Gauss-Seidel (Stewart, Introduction to the
    Numerical Solution of Markov Chains, 1994).
    """
    flow = sp.csr_array(matrix.T)
    size = flow.shape[0] // count
    blocks = [slice(first, first + size) for first in range(0, flow.shape[0], size)]
    factors = [_factors(flow[block, block] - _SHIFT * sp.eye_array(size)) for block in blocks]
    inflows = [flow[block, : block.start] for block in blocks]

    def sweep(right: np.ndarray) -> np.ndarray:
        result = np.zeros(len(right))
        for block, factor, inflow in zip(blocks, factors, inflows, strict=True):
            result[block] = factor.solve(right[block] - inflow @ result[: block.start])
        return result

    guess = -sweep(np.ones(flow.shape[0]))
    guess /= guess.sum()
    operator = sla.LinearOperator(flow.shape, lambda p: sweep(flow @ p) + guess * p.sum())
    solution, failed = sla.gmres(operator, guess, rtol=_SWEPT_TO, restart=_RESTART, maxiter=_MOST_RESTARTS)
    if failed:
        raise ConvergenceError("The steady state did not converge. Use --method sampled.")
    return _checked(flow, solution)


def _checked(flow: sp.csr_array, solution: np.ndarray) -> np.ndarray:
    solution /= solution.sum()
    residual = np.abs(flow @ solution).sum()
    if not (residual < _RESIDUAL + _ROUNDING * np.abs(flow.diagonal()).max() and solution.min() > _NEGATIVE):
        raise ConvergenceError(
            f"The steady state did not converge (residual {residual:.1e}). Use --method sampled."
        )
    return solution
