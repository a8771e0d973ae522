"""The force law, tabulated on the wall grid for the solvers.

The wall is at L = k/M. Filament n of size j touches it when k < (j − 1) M + offsets[n].
"""

import math
from typing import NamedTuple

import numpy as np

from theory.core.checks import real, require_memory
from theory.core.errors import InputError
from theory.core.types import Numbers, Quantity
from theory.filament.weights import FORBIDDEN, SEED, escape_size, log_alpha, size_limit
from theory.laws import EscapingLaw, lets_escape
from theory.model.parameters import Model, law_of
from theory.model.wall import seed_offsets

_FARTHEST_START = 1e5
BYTES_AN_ENTRY = 40.0
"""A solver derives up to two more tables from each, and may still hold a former, smaller set."""
_BYTES_A_TERM = 50.0
"""For each size, of one term in the series for strong bending."""
_SPARE_ROWS = 4
FEWEST_TERMS = 4
"""The samplers add this many terms of the series in one unrolled step."""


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


def start_position(model: Model, grid: int, start: Quantity) -> int:
    """The grid point nearest to L(0), which must leave room for the seeds."""
    length = real("start", model.units.reduce("start", start, "length"))
    least = grid + int(seed_offsets(model, grid).max())
    if not least <= round(length * grid) <= _FARTHEST_START * grid:
        raise InputError(
            f"start must be from {least / grid:g}, which clears the seeds, to {_FARTHEST_START:g}, "
            f"not {length:g}."
        )
    return round(length * grid)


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


def _without_series(grid: int, offsets: np.ndarray, table: np.ndarray, origin: int) -> Contact:
    """The tables of filaments that cannot escape."""
    return Contact(
        grid=grid,
        offsets=offsets,
        table=table,
        origin=origin,
        far=0.0,
        coefficients=np.zeros((1, FEWEST_TERMS)),
        basis=np.zeros((FEWEST_TERMS, 1)),
        peak_gap=np.zeros(1, np.int64),
        escape=np.zeros(0, np.int64),
    )


def rigid_contact(model: Model, grid: int) -> Contact:
    """The tables of filaments that do not bend at all."""
    origin = 2 * grid
    table = np.where(np.arange(origin + grid + 1) < origin, FORBIDDEN, 0.0)
    return _without_series(grid, seed_offsets(model, grid), table[None, :], origin)


def _table_from_series(model: Model, law: EscapingLaw, grid: int, rows: int, basis: np.ndarray) -> np.ndarray:
    """`alpha_table`, but faster, since most of it is strong bending and takes a few terms.

    They are added by hand: a matrix product could round differently as the table grows.
    """
    gap = np.arange(basis.shape[1]) / grid
    table = np.zeros((rows, len(gap)))
    terms = law.far_coefficients(np.maximum(np.arange(rows) - 1.0, 1.0))
    for size in range(SEED, rows):
        weakly_bent = math.floor(law.far * (size - 1) * grid)
        straight = (size - 1) * grid
        table[size, :weakly_bent] = (terms[:, size, None] * basis[:, :weakly_bent]).sum(axis=0)
        table[size, weakly_bent:straight] = log_alpha(model, size, gap[weakly_bent:straight])
    table[:, 0] = FORBIDDEN
    return table


def _with_series(model: Model, law: EscapingLaw, grid: int, rows: int, columns: int, sizes: int) -> Contact:
    """The tables of filaments that can escape, for sizes below `sizes`."""
    contour = np.maximum(np.arange(sizes + 2) - 1.0, 1.0)
    gap = np.maximum(np.arange(columns), 1) / grid
    basis = law.far_basis(gap)
    coefficients = np.ascontiguousarray(law.far_coefficients(contour).T)
    # On the grid, the ratio peaks at one of the two points around the law's own peak.
    below = np.maximum(np.floor(law.ratio_peak(contour[:-1]) * grid), 1)
    rise = law.far_basis((below + 1) / grid) - law.far_basis(below / grid)
    peak = below + ((np.diff(coefficients, axis=0) * rise.T).sum(1) > 0)
    return Contact(
        grid=grid,
        offsets=seed_offsets(model, grid),
        table=_table_from_series(model, law, grid, rows, basis),
        origin=0,
        far=law.far,
        coefficients=coefficients,
        basis=basis,
        peak_gap=peak.astype(np.int64),
        escape=escape_size(gap),
    )


def require_table(
    model: Model, grid: int, wall_limit: int, sizes: int, memory_limit: float, held: bool = False
) -> tuple[int, int]:
    """The rows and columns of a flexible filament's table, which is refused if it does not fit in memory."""
    law = law_of(model)
    escaping = law if lets_escape(law) and not held else None
    columns = (wall_limit + 1) * grid
    longest = math.ceil((wall_limit + 1) / escaping.far) if escaping else int(escape_size(wall_limit + 1))
    rows = longest + _SPARE_ROWS
    terms = len(escaping.far_basis(np.ones(1))) if escaping else FEWEST_TERMS
    require_memory(
        BYTES_AN_ENTRY * rows * columns + _BYTES_A_TERM * terms * sizes,
        memory_limit,
        f"The force table for walls up to L = {wall_limit}",
        "Use rigid filaments (--persistence inf), a shorter run, a stiffer load or a coarser --grid",
    )
    return rows, columns


def contact_tables(
    model: Model,
    grid: int,
    wall_limit: int,
    sizes: int,
    frozen: float | None,
    memory_limit: float,
    held: bool = False,
) -> Contact:
    """Tables for walls up to `wall_limit` monomers and sizes below `sizes`; `frozen` is a fixed contour.

    With `held`, sizes past the crest of the barrier to escape have no weight.
    """
    offsets = seed_offsets(model, grid)
    if model.rigid:
        return rigid_contact(model, grid)
    if frozen is not None:
        origin = (math.ceil(frozen) + 2) * grid
        table = frozen_alpha(model, grid, frozen, origin - np.arange(origin + grid + 1))
        return _without_series(grid, offsets, table[None, :], origin)
    law = law_of(model)
    held = held and model.density >= 1
    escaping = law if lets_escape(law) and not held else None
    rows, columns = require_table(model, grid, wall_limit, sizes, memory_limit, held)
    if escaping:
        return _with_series(model, escaping, grid, rows, columns, sizes)
    table = alpha_table(model, grid, rows, columns)
    if held:
        table[np.arange(rows)[:, None] > size_limit(model, np.arange(columns) / grid, True)] = FORBIDDEN
    return _without_series(grid, offsets, table, 0)
