"""The slowest modes of a chain, by preconditioned iteration on its symmetric form."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from mastereq.states.chain import Chain
from theory.core.errors import ConvergenceError
from theory.core.vector import TINY

_DENSE = 400
_STATES_A_MODE = 10
"""A chain with no more states than the first, or than the second for each mode, is solved as a dense
matrix."""
_MOST_ITERATIONS = 400
Operator = Callable[[np.ndarray], np.ndarray]
_BLOCKS = 3
"""The iteration keeps the vectors, their corrections and the last steps."""
_DEPENDENT = 1e-11
"""A direction whose overlap has a smaller eigenvalue is not independent of the others."""
_RESIDUAL_MARGIN = 20
"""With a preconditioner near H⁻¹, the weighted residual is an eigenvalue's error times its relative gap. This
allows for both."""
_ROUNDING = 1e-15
_SMOOTHING = 4 / 3
"""The usual weight of the Jacobi step that smooths multigrid's interpolation."""
_DILUTION = 4
"""A coarser level spreads each rate over about this many times as many neighbours."""
_COARSEST = 200
_NOISE = 1e-3
_SHIFT = 0.1
"""The preconditioner is shifted by this share of the slowest rate, so that it is not singular."""
_ROUGH = 0.05
"""The tolerance of the coarse modes, which are only a first guess."""


class Modes(NamedTuple):
    rates: np.ndarray
    errors: np.ndarray
    """The estimated distance of each rate from convergence."""
    vectors: np.ndarray
    """Orthonormal eigenvectors of the symmetric form, one a row."""


def _lobpcg(
    matrix: sp.csr_array, ground: np.ndarray, guess: np.ndarray, precondition: Operator, tolerance: float
) -> Modes:
    """LOBPCG (Knyazev, 2001) orthogonal to `ground`, stopped on the error of the eigenvalues.

    scipy's version stops on the plain residual, which the wall's fast hops inflate a thousandfold, and spends
    more time copying vectors than multiplying them.
    """
    count = len(guess)
    basis, image = np.zeros((2, _BLOCKS * count, len(ground)))

    def place(row: int, vector: np.ndarray) -> None:
        vector -= (ground @ vector) * ground
        basis[row] = vector
        image[row] = matrix @ vector

    for row, vector in enumerate(guess):
        place(row, vector)
    used = count
    for iteration in range(_MOST_ITERATIONS):
        overlap = basis[:used] @ basis[:used].T
        energy = basis[:used] @ image[:used].T
        scale = 1 / np.sqrt(np.maximum(np.diag(overlap), TINY))
        size, axes = np.linalg.eigh(overlap * scale * scale[:, None])
        frame = scale[:, None] * axes[:, size > _DEPENDENT] / np.sqrt(size[size > _DEPENDENT])
        rates, mixing = np.linalg.eigh(frame.T @ (energy + energy.T) @ frame / 2)
        rates = rates[:count]
        mixing = (frame @ mixing[:, :count]).T
        for block in (basis, image):
            step = mixing[:, count:] @ block[count:used]
            np.add(mixing[:, :count] @ block[:count], step, out=block[:count])
            block[2 * count :] = step
        errors = np.empty(count)
        for row in range(count):
            residual = image[row] - rates[row] * basis[row]
            basis[count + row] = precondition(residual)
            errors[row] = _RESIDUAL_MARGIN * abs(residual @ basis[count + row])
        if (errors <= tolerance * np.abs(rates)).all():
            return Modes(rates, errors, basis[:count].copy())
        for row in range(count, 2 * count):
            place(row, basis[row])
        used = _BLOCKS * count if iteration else 2 * count
    raise ConvergenceError("The eigensolver did not converge. Ask for fewer modes, or loosen --tolerance.")


def _dense(matrix: sp.csr_array, count: int) -> Modes:
    rates, vectors = np.linalg.eigh(matrix.toarray())
    rounding = np.full(len(rates), _ROUNDING * rates[-1])
    return Modes(rates[1 : count + 1], rounding[1 : count + 1], vectors.T[1 : count + 1].copy())


def _cycle(matrix: sp.csr_array, ground: np.ndarray, weak: float) -> Operator:
    """One multigrid cycle for the inverse of `matrix`, whose slowest mode is about the column `ground`.

    The method is smoothed aggregation (Vaněk, Mandel and Brezina, 1996). pyamg makes one level at a time. It
    would hand the next on in blocks, which scipy sorts in slow Python. States are not aggregated across a
    rate that is less than the share `weak` of their others.
    """
    import pyamg

    if len(ground) <= _COARSEST:
        return scipy.linalg.pinv(matrix.toarray()).dot
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SparseEfficiencyWarning)
        # Local weighting avoids pyamg's random estimate of a spectral radius, so results repeat exactly.
        fine, coarse = pyamg.smoothed_aggregation_solver(
            matrix,
            B=ground,
            strength=("symmetric", {"theta": weak}) if weak else None,
            smooth=("jacobi", {"weighting": "local", "omega": _SMOOTHING, "filter_entries": bool(weak)}),
            improve_candidates=None,
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            max_levels=2,
            max_coarse=_COARSEST,
        ).levels
    lift = fine.P.tocsr()
    restrict = fine.R.tocsr()
    coarser = _cycle(coarse.A.tocsr(), coarse.B, weak / _DILUTION)

    def cycle(right: np.ndarray) -> np.ndarray:
        # pyamg's own driver adds two residual norms to every cycle.
        result = np.zeros_like(right)
        fine.presmoother(fine.A, result, right)
        result += lift @ coarser(restrict @ (right - fine.A @ result))
        fine.postsmoother(fine.A, result, right)
        return result

    return cycle


def multigrid(matrix: sp.csr_array, ground: np.ndarray, shift: float, weak: float = 0.0) -> Operator:
    """One algebraic multigrid cycle for (H + shift)⁻¹."""
    shifted = matrix.copy()
    shifted.setdiag(matrix.diagonal() + shift)
    return _cycle(shifted, ground[:, None], weak)


def starting_guess(ground: np.ndarray, position: np.ndarray, count: int) -> np.ndarray:
    """Hermite polynomials of the position, which are the modes of a harmonic well.

    A little fixed noise gives them a part in every symmetry class, such as those of unstaggered seeds.
    """
    centred = position - ground**2 @ position
    centred /= np.sqrt(ground**2 @ centred**2)
    shapes = np.polynomial.hermite_e.hermevander(centred, count).T[1:]
    return ground * (shapes + _NOISE * np.random.default_rng(0).standard_normal(shapes.shape))


def slowest_modes(chain: Chain, matrix: sp.csr_array, count: int, tolerance: float) -> Modes:
    """The `count` smallest non-zero eigenvalues of `matrix`, the chain's symmetric form."""
    ground = np.sqrt(chain.stationary)
    if len(ground) <= max(_DENSE, _STATES_A_MODE * count):
        return _dense(matrix, count)
    if not chain.model.epsilon:
        guess = starting_guess(ground, chain.slow_coordinate(), count)
        shift = guess[0] @ (matrix @ guess[0]) / (guess[0] @ guess[0])
        cycle = multigrid(matrix, ground, _SHIFT * shift, chain.weak_share)
        return _lobpcg(matrix, ground, guess, cycle, tolerance)

    # Two levels: a tridiagonal solve along L at fixed sizes, and multigrid on the chain with L summed out.
    first = chain.columns.start[:-1]
    widths = np.diff(chain.columns.start)
    coarse_ground = np.sqrt(np.add.reduceat(chain.stationary, first))
    profile = ground / np.repeat(coarse_ground, widths)
    lift = sp.csr_array(
        (profile, np.arange(len(profile), dtype=np.int32), chain.columns.start.astype(np.int32))
    )
    coarse = chain.fast_matrix(symmetric=True)
    shapes = starting_guess(coarse_ground, np.add.reduceat(profile**2 * chain.mean, first), count)
    shift = _SHIFT * shapes[0] @ (coarse @ shapes[0]) / (shapes[0] @ shapes[0])
    cycle = multigrid(coarse, coarse_ground, shift)
    if len(first) <= max(_DENSE, _STATES_A_MODE * count):
        guess = starting_guess(ground, chain.mean, count)
    else:
        guess = _lobpcg(coarse, coarse_ground, shapes, cycle, _ROUGH).vectors @ lift
    diagonal, side, _ = scipy.linalg.lapack.dpttrf(matrix.diagonal() + shift, matrix.diagonal(1))

    def precondition(residual: np.ndarray) -> np.ndarray:
        return scipy.linalg.lapack.dpttrs(diagonal, side, residual)[0] + lift.T @ cycle(lift @ residual)

    return _lobpcg(matrix, ground, np.ascontiguousarray(guess), precondition, tolerance)
