"""The force law and the load, tabulated on the wall grid for the solvers.

The wall is at L = k/M. Filament n of size j touches it when k < (j − 1) M + offsets[n].
"""

import math
from typing import NamedTuple

import numpy as np

from theory.core.checks import real, require_memory
from theory.core.errors import InputError
from theory.core.types import Numbers, Quantity
from theory.filament.weights import FORBIDDEN, can_escape, escape_size, log_alpha, size_limit
from theory.model.parameters import Model, law_of
from theory.model.wall import load_energy, seed_offsets


def alpha_table(model: Model, grid: int, rows: int, columns: int) -> np.ndarray:
    """ln α for size j (row) at a gap of x grid steps (column)."""
    table = np.zeros((rows, columns))
    gap = np.arange(columns) / grid
    for size in range(2, rows):
        bent = (size - 1) * grid
        table[size, :bent] = log_alpha(model, size, gap[:bent])
    return table


def frozen_alpha(model: Model, grid: int, length: float | None, depth: Numbers) -> np.ndarray:
    """ln α at a compression of `depth` grid steps, with the contour length frozen at `length`."""
    contour = 1.0 if model.rigid or length is None else length
    return log_alpha(model, contour + 1, contour - np.asarray(depth) / grid)


def tail_sums(model: Model, grid: int, count: int) -> np.ndarray:
    """Σ_{k' > k} of the load's Boltzmann factor, over its value at k, for k below `count`.

    Beyond the longest filament the wall feels the load alone, so this sum closes every P(L | j).
    A constant load gives the same value at every k, and a table of one entry.
    """
    if not model.stiffness:
        return np.array([1 / math.expm1(min(model.force / grid, 700))])
    # Blocks, each with its own zero of energy, keep the sums exact at any distance from the trap's centre.
    sums = np.empty(count + math.ceil(9 * grid / math.sqrt(model.stiffness)) + 1)
    log_beyond, block = -np.inf, 4096
    for first in range((len(sums) - 1) // block * block, -1, -block):
        step = np.arange(block + 1)
        energy = 0.5 * model.stiffness * step * (step + 2.0 * first) / grid**2
        terms = -energy[::-1]
        terms[0] += np.logaddexp(0, log_beyond)
        log_sums = np.logaddexp.accumulate(terms)[::-1][1:] + energy[:-1]
        log_beyond = log_sums[0]
        sums[first : first + block] = np.exp(log_sums[: len(sums) - first])
    return sums[:count]


def start_position(model: Model, grid: int, start: Quantity) -> int:
    """The grid point nearest to L(0), which must leave room for the seeds."""
    length = real("start", model.units.reduce("start", start, "length"))
    least = grid + int(seed_offsets(model, grid).max())
    if not least <= round(length * grid) <= 1e5 * grid:
        raise InputError(
            f"start must be from {least / grid:g}, which clears the seeds, to 1e5, not {length:g}."
        )
    return round(length * grid)


def load_steps(model: Model, grid: int) -> tuple[float, float]:
    """(a, b) such that the load's energy at grid point k is (a k + b) k."""
    return load_energy(model, 1 / grid) - model.force / grid, model.force / grid


class Contact(NamedTuple):
    """ln α of filament n, of size j, with the wall at k, for a sampler whose sizes have no bound.

    With x = k − offsets[n], it is 0 for x ≥ (j − 1) M. Where x < far × (j − 1) M it is
    coefficients[j] · basis[:, x]. Otherwise it is table[j, x]; or, when `origin` is not 0 and the law
    depends on compression alone (rigid or frozen), table[0, x − (j − 1) M + origin].
    """

    grid: int
    offsets: np.ndarray
    table: np.ndarray
    origin: int
    far: float
    coefficients: np.ndarray
    basis: np.ndarray
    peak_gap: np.ndarray
    """For each size, the x at which α_{j+1}/α_j is largest; it only falls from there until it is below 1."""
    escape: np.ndarray
    """z* at each x, or empty when nothing escapes."""


def _table_from_series(model: Model, grid: int, rows: int, basis: np.ndarray) -> np.ndarray:
    """`alpha_table`, but faster, since most of it is strong bending and takes four terms.

    They are added by hand: a matrix product could round differently as the table grows.
    """
    law, gap = law_of(model), np.arange(basis.shape[1]) / grid
    table = np.zeros((rows, len(gap)))
    terms = law.far_coefficients(np.maximum(np.arange(rows) - 1.0, 1.0), model.persistence_length)
    for size in range(2, rows):
        near, straight = math.floor(law.FAR * (size - 1) * grid), (size - 1) * grid
        table[size, :near] = (terms[:, size, None] * basis[:, :near]).sum(axis=0)
        table[size, near:straight] = log_alpha(model, size, gap[near:straight])
    table[:, 0] = FORBIDDEN
    return table


def contact_tables(
    model: Model,
    grid: int,
    reach: int,
    sizes: int,
    frozen: float | None,
    memory_limit: float,
    held: bool = False,
) -> Contact:
    """Tables for walls up to `reach` monomers and sizes below `sizes`; `frozen` is a fixed contour.

    With `held`, sizes past the crest of the barrier to escape have no weight.
    """
    offsets = seed_offsets(model, grid)
    unused = (0.0, np.zeros((1, 4)), np.zeros((4, 1)), np.zeros(1, np.int64), np.zeros(0, np.int64))
    if model.rigid or frozen is not None:
        origin = (2 if frozen is None or model.rigid else math.ceil(frozen) + 2) * grid
        table = frozen_alpha(model, grid, frozen, origin - np.arange(origin + grid + 1))
        return Contact(grid, offsets, table[None, :], origin, *unused)
    law, held = law_of(model), held and model.density >= 1
    columns = (reach + 1) * grid
    rows = (int(escape_size(reach + 1)) if law.CAPPED or held else math.ceil((reach + 1) / law.FAR)) + 4
    # A sampler derives up to two more tables of this size, and may still hold the previous, smaller set.
    require_memory(
        40.0 * rows * columns + 200.0 * sizes,
        memory_limit,
        f"The force table for walls up to L = {reach}",
        "Use a shorter run, a stiffer load or a coarser --grid",
    )
    if held or not can_escape(model):
        table = alpha_table(model, grid, rows, columns)
        if held:
            table[np.arange(rows)[:, None] > size_limit(model, np.arange(columns) / grid, True)] = FORBIDDEN
        return Contact(grid, offsets, table, 0, *unused)
    contour = np.maximum(np.arange(sizes + 2) - 1.0, 1.0)
    gap = np.maximum(np.arange(columns), 1) / grid
    basis = law.far_basis(gap)
    coefficients = np.ascontiguousarray(law.far_coefficients(contour, model.persistence_length).T)
    below = np.maximum(np.floor(law.ratio_peak(contour[:-1]) * grid), 1)
    rise = law.far_basis((below + 1) / grid) - law.far_basis(below / grid)
    peak = below + ((np.diff(coefficients, axis=0) * rise.T).sum(1) > 0)
    table = _table_from_series(model, grid, rows, basis)
    return Contact(
        grid, offsets, table, 0, law.FAR, coefficients, basis, peak.astype(np.int64), escape_size(gap)
    )
