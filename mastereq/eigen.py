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

_DENSE = 600
"""A chain with no more states than this is solved as a dense matrix."""
_STATES_A_MODE = 10
"""So is one with no more states than this for each mode."""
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
_NOISE = 0.3
"""The share of a first guess that is noise."""
_NOISE_SWEEPS = 2
"""The noise passes through the preconditioner this often, which leaves its slow part."""
_FASTER_MODES = 5
"""The faster modes may be this many times further from convergence than the slowest."""
_PATIENCE = 20
"""Crowded rates take long to tell apart, so the tolerance grows by itself every so many iterations. The error
that remains is stated."""
_GUARDS = 2
"""So many modes are sought beyond those asked for, lest one of these settle on a mixture with the next."""
_USUAL_GAP = 0.25
"""A rate with no other within this share of it needs no guard, and its error no more than the margin."""
_SLOW_WALL = 1.0
"""A wall is slow if the filaments lose this many monomers while it diffuses over its own spread."""
_WEAK_BESIDE_HOPS = 0.08
"""Even a slow wall hops quickly on a fine grid. Multigrid then coarsens along L alone, while the chemical
rates are below this share of a state's others."""
_LOWEST_LOG = -600
"""A lower ln weight counts as this in a preconditioner, whose squares must stay within double precision."""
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


def _distances(rates: np.ndarray, weighted: np.ndarray, count: int) -> np.ndarray:
    """How far each rate may be from convergence, given its `weighted` squared residual.

    That is the residual over the gap to the last guard, or its root where there is no gap (the Kato-Temple
    and Bauer-Fike bounds).
    """
    gap = np.full(len(rates), _USUAL_GAP)
    if len(rates) > count:
        gap[:count] = np.clip(1 - rates[:count] / rates[-1], _ROUNDING, _USUAL_GAP)
    by_gap = _RESIDUAL_MARGIN * weighted * _USUAL_GAP / gap
    return np.minimum(by_gap, np.sqrt(_RESIDUAL_MARGIN * weighted * abs(rates)))


def _lobpcg(
    matrix: sp.csr_array,
    ground: np.ndarray,
    guess: np.ndarray,
    precondition: Operator,
    wanted: int,
    tolerance: float,
) -> Modes:
    """LOBPCG (Knyazev, 2001) orthogonal to `ground`, stopped on the error of the `wanted` eigenvalues.

    Any further rows of `guess` are guards. Each need only be known to lie above the wanted ones.
    scipy's version stops on the plain residual, which the wall's fast hops inflate a thousandfold, and spends
    more time copying vectors than multiplying them.
    """
    count = len(guess)
    diagonal = matrix.diagonal()
    tolerances = np.append(tolerance, np.full(count - 1, _FASTER_MODES * tolerance))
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
        if len(rates) < count:
            break
        rates = rates[:count]
        mixing = (frame @ mixing[:, :count]).T
        for block in (basis, image):
            step = mixing[:, count:] @ block[count:used]
            np.add(mixing[:, :count] @ block[:count], step, out=block[:count])
            block[2 * count :] = step
        weighted = np.empty(count)
        for row in range(count):
            residual = image[row] - rates[row] * basis[row]
            basis[count + row] = precondition(residual)
            weighted[row] = abs(residual @ basis[count + row])
        errors = _distances(rates, weighted, wanted)
        patience = 1 + iteration / _PATIENCE
        if (errors <= np.maximum(patience * tolerances * abs(rates), rates - rates[wanted - 1])).all():
            vectors = basis[:count].copy()
            return Modes(rates, errors + _ROUNDING * vectors**2 @ diagonal, vectors)
        for row in range(count, 2 * count):
            place(row, basis[row])
        used = _BLOCKS * count if iteration else 2 * count
    raise ConvergenceError("The eigensolver did not converge. Ask for fewer modes, or loosen --tolerance.")


def _dense(matrix: sp.csr_array, count: int) -> Modes:
    """The modes from the inverse of H + 1, where the slow ones keep their digits beside fast rates."""
    states = matrix.shape[0]
    unit = np.eye(states)
    wanted = (max(states - 1 - count, 0), states - 2)
    inverse, vectors = scipy.linalg.eigh(unit, matrix.toarray() + unit, subset_by_index=wanted)
    rates = 1 / np.maximum(inverse[::-1], _ROUNDING**2) - 1  # one that is lost in rounding has a vast error
    vectors = (vectors / np.linalg.norm(vectors, axis=0)).T[::-1].copy()
    return Modes(rates, _ROUNDING * ((1 + rates) ** 2 + vectors**2 @ matrix.diagonal()), vectors)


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
    """Normalised Hermite polynomials of the position, which are the modes of a harmonic well."""
    centred = position - ground**2 @ position
    centred /= np.sqrt(ground**2 @ centred**2) + _ROUNDING
    shapes = ground * np.polynomial.hermite_e.hermevander(centred, count).T[1:]
    return shapes / (np.linalg.norm(shapes, axis=1, keepdims=True) + TINY)


def _with_noise(guess: np.ndarray, ground: np.ndarray, precondition: Operator) -> np.ndarray:
    """The guess with fixed noise, which gives it a part in the modes of every symmetry and of rare states."""
    noisy = np.random.default_rng(0).standard_normal(guess.shape)
    for row in noisy:
        for _ in range(_NOISE_SWEEPS):
            row[:] = precondition(row - (ground @ row) * ground)
        row -= (ground @ row) * ground
        row *= _NOISE / np.linalg.norm(row)
    return guess + noisy


def _ground(log_weight: np.ndarray) -> np.ndarray:
    """√π, which is the mode of rate 0."""
    ground = np.exp(np.maximum(log_weight - log_weight.max(), _LOWEST_LOG) / 2)
    return ground / np.linalg.norm(ground)


def _shift(matrix: sp.csr_array, guess: np.ndarray) -> float:
    """The preconditioner's shift, from the rate of the first guess. No slowest rate is far above W₀."""
    return _SHIFT * min(guess[0] @ (matrix @ guess[0]) or 1, 1)


def _by_multigrid(
    matrix: sp.csr_array, ground: np.ndarray, position: np.ndarray, weak: float, count: int, tolerance: float
) -> tuple[Modes, Operator]:
    """The modes with their guards, and the preconditioner."""
    sought = count + _GUARDS
    guess = starting_guess(ground, position, sought)
    cycle = multigrid(matrix, ground, _shift(matrix, guess), weak)
    if len(ground) <= max(_DENSE, _STATES_A_MODE * sought):
        return _dense(matrix, sought), cycle
    return _lobpcg(matrix, ground, _with_noise(guess, ground, cycle), cycle, count, tolerance), cycle


def _by_two_levels(chain: Chain, matrix: sp.csr_array, count: int, tolerance: float) -> Modes:
    """The modes behind a quick explicit wall, starting from those of the fast wall.

    The preconditioner is a tridiagonal solve along L at fixed sizes, plus multigrid on the fast wall's chain.
    """
    start = chain.space.columns.start
    widths = np.diff(start)
    log_sums = np.logaddexp.reduceat(chain.log_weight, start[:-1])
    profile = np.exp((chain.log_weight - np.repeat(log_sums, widths)) / 2)
    lift = sp.csr_array((profile, np.arange(len(profile), dtype=np.int32), start.astype(np.int32)))
    coarse = chain.space.fast_moves(symmetric=True).matrix
    rough, cycle = _by_multigrid(coarse, _ground(log_sums), chain.space.walls.mean, 0.0, count, _ROUGH)
    ground = _ground(chain.log_weight)
    diagonal, side, _ = scipy.linalg.lapack.dpttrf(
        matrix.diagonal() + _SHIFT * rough.rates[0], matrix.diagonal(1)
    )

    def precondition(residual: np.ndarray) -> np.ndarray:
        return scipy.linalg.lapack.dpttrs(diagonal, side, residual)[0] + lift.T @ cycle(lift @ residual)

    # Only a mode that is nearly as slow as the last one wanted is worth its cost as a guard.
    is_close = rough.rates * (1 - _USUAL_GAP) <= rough.rates[count - 1]
    guess = np.ascontiguousarray(rough.vectors[is_close] @ lift)
    if is_close[count:].any():  # the wall's drag can then put any of many modes first
        guess = _with_noise(guess, ground, precondition)
    return _lobpcg(matrix, ground, guess, precondition, count, tolerance)


def _wall_is_quick(chain: Chain) -> bool:
    """Whether an explicit wall settles at given sizes before they change, so that two levels suit it."""
    model = chain.model
    settling = model.epsilon * (chain.stationary @ chain.space.walls.variance[chain.row])
    return bool(model.epsilon) and settling * model.filaments < _SLOW_WALL


def slowest_modes(chain: Chain, matrix: sp.csr_array, count: int, tolerance: float) -> Modes:
    """The `count` smallest non-zero eigenvalues of `matrix`, the chain's symmetric form."""
    if matrix.shape[0] <= max(_DENSE, _STATES_A_MODE * count):
        found = _dense(matrix, count)
    elif _wall_is_quick(chain) and len(chain.space.sizes) > count:
        found = _by_two_levels(chain, matrix, count, tolerance)
    else:
        ground = _ground(chain.log_weight)
        weak = _WEAK_BESIDE_HOPS if chain.model.epsilon else chain.weak_share
        found, _ = _by_multigrid(matrix, ground, chain.slow_coordinate(), weak, count, tolerance)
    return Modes(*(values[:count] for values in found))
