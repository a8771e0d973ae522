"""One filament against the wall: its weight, force and free energy, and the rates of the chain.

`size` is j, the number of articulation points (2 is the bare seed). `gap` is L − h_n.
"""

import functools
import math

import numpy as np

from theory.core.types import Numbers
from theory.model.parameters import Model, law_of

SEED = 2
FORBIDDEN = -1e30
"""ln α of an impossible state. It is finite so that differences of table entries are never NaN."""
_CREST_ONSETS = 3
"""The crest is tabulated for gaps up to this many times L_l."""
_CREST_GAPS = 200
_CREST_SIZES = 400
"""How many gaps that table has, and how many sizes are tried at each."""
_NEGLIGIBLE = 40
"""Below ρ = 1, sizes past z* count until their ln weight has fallen by this much."""
_MOST_PAST_ESCAPE = 400
"""Near ρ = 1 that would take too many, so no more than these count."""


def escape_size(gap: Numbers) -> np.ndarray:
    """z*, the largest size that has not escaped. The floor keeps a bare seed from counting as escaped."""
    return np.maximum(np.floor(np.pi / 2 * np.asarray(gap)), SEED).astype(np.int64)


def escape_edge(size: Numbers, grid: int, continuous: bool) -> np.ndarray:
    """An edge such that `size` is past z* for the share edge − x, within 0 and 1, of the gap x in grid steps.

    For a `continuous` wall a grid point stands for the cell around it. Counting the part of the cell that is
    past z* leaves an error of second order in the step.
    """
    threshold = np.where(size > SEED, 2 / np.pi * grid * size, -1.0)
    return threshold + 0.5 if continuous else np.ceil(threshold)


def can_escape(model: Model) -> bool:
    """Whether a filament can grow past z*."""
    return not model.rigid and not law_of(model).capped


def log_alpha(model: Model, size: Numbers, gap: Numbers) -> np.ndarray:
    """ln α_j(gap). Arguments broadcast."""
    contour, gap = np.broadcast_arrays(np.asarray(size, dtype=float) - 1, np.asarray(gap, dtype=float))
    result = np.where(gap >= contour, 0.0, FORBIDDEN)
    if not model.rigid:
        law = law_of(model)
        bent = (gap < contour) & (gap > 0)
        if law.capped:
            bent &= contour < escape_size(gap)
        result[bent] = law.log_alpha(contour[bent], gap[bent])
    return result


def mean_force(model: Model, size: Numbers, gap: Numbers) -> np.ndarray:
    """The force +∂ ln α/∂L of a flexible filament on the wall, for gap > 0.

    See the paper's eqs. (8) and (9).
    """
    contour, gap = np.broadcast_arrays(np.asarray(size, dtype=float) - 1, np.asarray(gap, dtype=float))
    result = np.zeros(gap.shape)
    bent = gap < contour
    result[bent] = law_of(model).force(contour[bent], gap[bent])
    return result


def free_energy(model: Model, size: Numbers, gap: Numbers) -> np.ndarray:
    """w_j = −ln α_j − (j − 2) ln ρ. See the paper's eq. (7)."""
    return -log_alpha(model, size, gap) - (np.asarray(size) - SEED) * math.log(model.density)


@functools.lru_cache(maxsize=8)
def _crest(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Gaps, and at each the size of highest free energy between touching and z*, made never to fall."""
    onset = math.sqrt(law_of(model).persistence / math.log(model.density))
    nodes = np.unique(np.geomspace(1, _CREST_ONSETS * onset, _CREST_GAPS).round())
    sizes = np.rint(np.linspace(nodes + 1, escape_size(nodes), _CREST_SIZES))
    crest = sizes[free_energy(model, sizes, nodes).argmax(axis=0), np.arange(len(nodes))]
    # While the free energy still rises at z*, there is no crest to stop at.
    crest = np.where(crest == sizes[-1], 2 * sizes[-1], crest)
    return nodes, np.minimum.accumulate(np.maximum(crest, nodes + 2)[::-1])[::-1]


def size_limit(model: Model, gap: Numbers, crest: bool = False) -> np.ndarray:
    """The largest size that counts towards equilibrium.

    At ρ ≥ 1 the sum over flexible sizes diverges, so it stops at z*. Below, it converges, and stops where
    its terms are negligible. Sizes just short of z* are already past the barrier to escape, and exchange with
    the rest only by crossing it. Work on relaxation leaves them out, with `crest`, or they would be the
    slowest mode.
    """
    if model.rigid:
        return np.floor(gap).astype(np.int64) + 1
    if model.density < 1 and can_escape(model):
        return escape_size(gap) + min(math.ceil(-_NEGLIGIBLE / math.log(model.density)), _MOST_PAST_ESCAPE)
    if crest and model.density > 1:
        # Far past L_l, beyond the table of crests, the free energy falls from the first size that touches.
        on_crest = np.maximum(np.interp(gap, *_crest(model)), np.asarray(gap) + SEED)
        return np.minimum(escape_size(gap), np.floor(on_crest).astype(np.int64))
    return escape_size(gap)


def size_distribution(model: Model, gap: np.ndarray, crest: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Sizes, shape (J,), and their equilibrium probabilities at each fixed gap, shape (gaps, J)."""
    limit = size_limit(model, gap, crest)[:, None]
    sizes = np.arange(SEED, max(limit.max(), SEED) + 1)
    log_weight = np.where(sizes <= limit, -free_energy(model, sizes, gap[:, None]), FORBIDDEN)
    weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
    return sizes, weight / weight.sum(axis=1, keepdims=True)
