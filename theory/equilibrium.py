"""Exact equilibrium of a bundle of any size."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from theory import reach
from theory.core.budget import Budget, Stated, Term, bias
from theory.core.refinement import COARSE_TOLERANCE, FINER_SOLUTIONS, TOLERANCE, missed_tolerance
from theory.core.threads import limited
from theory.filament.weights import FORBIDDEN, SEED, size_limit
from theory.model.parameters import Model, load_of
from theory.model.wall import grid_at_least, load_at, seed_offsets
from theory.results.base import Result, labelled, with_errors
from theory.well import (
    LOG_SUM,
    SIZE,
    TOUCHING,
    Well,
    bent_terms,
    filament_sums,
    find_well,
    gaps_behind,
    log_profile,
    over_seeds,
)

_LENGTH, _SPREAD, _TOUCHING, _SIZE = range(4)
"""The order of the averages in every array here."""
_NAMES = ("⟨L⟩", "σ", "The touching count", "The mean size")
_TOLERANCES = np.array([TOLERANCE, TOLERANCE, COARSE_TOLERANCE, TOLERANCE])
_AIM = 1e-3
"""Refining goes on to this fraction of the tolerance, so that two rules hardly agree by accident."""
_LEVELS = 6
"""How often the quadrature rule's step may be halved."""
_MOST_POINTS = 200_000
"""A rule with more wall positions than this is not refined further."""
_RULE_END = 3
"""The tanh-sinh rule runs to this argument, where its weights have fallen to 1e-12."""
_UNSEEN = 1e-16
"""Gaps with a smaller probability add nothing to the distribution of sizes."""
_SMOOTH = 1e-9
_KINKED = 3e-8
"""The least relative errors of rigid and of flexible filaments. The force law's jump puts kinks inside the
cells, and two rules can then agree to better than this by accident."""
_IMMATERIAL = _KINKED / 100
"""A relative change this small between two ends of the well needs no closer look."""
_NEAR_CREST = 3
"""About this many sizes lie so near the crest that they belong to the well only by convention."""
_CUT_MARGIN = 1.25
_POINTS_A_WIDTH = 64
_CURVE_GRIDS = (8, 4096)
"""The curve of P(L) has the first number of points across its sharpest feature, within these grids."""
_SHARP_FORCE = 4
"""A constant force F gives P(L) features about this over F wide."""
_SHALLOW = "The well is shallow, so sizes stop at the barrier to escape, not at z*."
_WHOLE = (
    "This model has no metastable well. Its force law caps sizes at z*, so this is the equilibrium of all "
    "sizes up to there. It depends on that cap, which real filaments would grow past."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium(Result):
    """What `equilibrium` returns. Each error adds the grid's share to that of where the well is cut off."""

    KIND = "equilibrium"
    mean_length: float = labelled("mean length ⟨L⟩", "length")
    mean_length_error: float
    length_std: float = labelled("standard deviation σ", "length")
    length_std_error: float
    stall_force: float = labelled("stalling force", "force")
    stall_force_error: float
    touching: float = labelled("touching filaments")
    touching_error: float
    mean_size: float = labelled("mean filament size")
    mean_size_error: float
    grid: int = labelled("grid M")
    length: np.ndarray = labelled("wall position L", "length", "length")
    probability: np.ndarray = labelled("probability of each L", "", "length")
    size: np.ndarray = labelled("filament size j", "", "size")
    size_probability: np.ndarray = labelled("probability of each size", "", "size")


class _Slice(NamedTuple):
    """The wall positions that lie a fraction `shift` into each grid cell, weighted by a quadrature rule."""

    shift: float
    length: np.ndarray
    log_weight: np.ndarray
    touching: np.ndarray
    size: np.ndarray


class _Sum:
    """The well as a sum over `slices` of the cells `first` to `last` of a grid."""

    def __init__(self, model: Model, well: Well, grid: int) -> None:
        self.model = model
        self.grid = grid
        self.crest = well.to_crest
        # One more cell, for the layer of bent filaments under the well's lowest point.
        self.first = max(well.first * grid // well.grid - 1, int(seed_offsets(model, grid).max()))
        self.last = (well.first + len(well.length) - 1) * grid // well.grid
        self.slices: list[_Slice] = []

    def add(self, shift: float, log_rule: float = 0.0) -> "_Sum":
        length, total = log_profile(self.model, self.grid, self.first, self.last, shift, self.crest)
        self.slices.append(_Slice(shift, length, total[LOG_SUM] + log_rule, total[TOUCHING], total[SIZE]))
        return self

    def _probability(self) -> np.ndarray:
        log_weight = np.array([part.log_weight for part in self.slices])
        weight = np.exp(log_weight - log_weight.max())
        return weight / weight.sum()

    def averages(self) -> np.ndarray:
        """⟨L⟩, σ, the touching filaments and the mean size."""
        probability = self._probability()
        length, touching, size = np.array(
            [(part.length, part.touching, part.size) for part in self.slices]
        ).swapaxes(0, 1)
        mean = (probability * length).sum()
        spread = math.sqrt((probability * (length - mean) ** 2).sum())
        return np.array(
            [mean, spread, (probability * touching).sum(), (probability * size).sum() / self.model.filaments]
        )

    def sizes(self) -> tuple[np.ndarray, np.ndarray]:
        """The size distribution, averaged over the filaments."""
        model = self.model
        offsets = seed_offsets(self.model, self.grid)
        largest = int(size_limit(model, np.array((self.last + 1 - offsets[0]) / self.grid), self.crest))
        sizes = np.arange(SEED, max(largest, SEED) + 1)
        bent = np.zeros(len(sizes))
        log_clear = np.full(len(sizes) + 1, FORBIDDEN)
        for part, probability in zip(self.slices, self._probability(), strict=True):
            gap = gaps_behind(offsets, self.grid, self.first, self.last, part.shift)
            share = over_seeds(np.pad(probability, offsets[-1] - offsets[0]), offsets) / model.filaments
            gap = gap[share > _UNSEEN]
            share = share[share > _UNSEEN]
            limit = size_limit(model, gap, self.crest)
            log_scale = np.log(share) - filament_sums(model, gap, limit)[0]
            np.logaddexp.at(log_clear, np.minimum(gap.astype(int), len(sizes)), log_scale)
            for rows, size, term in bent_terms(model, gap, limit):
                np.add.at(bent, np.minimum(size - SEED, len(sizes) - 1), np.exp(term + log_scale[rows, None]))
        # A straight filament of size j fits every gap of j − 1 or more.
        log_straight = np.logaddexp.accumulate(log_clear[::-1])[::-1][1:]
        return sizes, bent + np.exp(log_straight + (sizes - SEED) * math.log(model.density))


def _continuous(model: Model, well: Well) -> tuple[_Sum, np.ndarray]:
    """The sum for a continuous wall, and the change of its averages in the last refinement.

    Cells end where tips meet the wall. P(L) has layers there, as thin as L²/ℓ_p, that an even grid misses,
    so each cell takes the tanh-sinh rule (Takahasi and Mori, 1974), whose nodes crowd towards both ends.
    """
    cells = well.grid if well.std * well.grid <= 1 else math.ceil(1 / well.std)
    total = _Sum(model, well, grid_at_least(model, cells))
    values = np.full(len(_NAMES), np.inf)
    for level in range(1, _LEVELS + 1):
        nodes = np.arange(-_RULE_END * 2**level, _RULE_END * 2**level + 1) / 2**level
        new_nodes = nodes[1::2] if level > 1 else nodes
        for node in new_nodes:
            inner = math.pi / 2 * math.sinh(node)
            total.add((1 + math.tanh(inner)) / 2, math.log(math.cosh(node) / math.cosh(inner) ** 2))
        before = values
        values = total.averages()
        change = abs(values - before)
        converged = (change <= _AIM * _TOLERANCES * values).all()
        too_large = level > 1 and len(nodes) * (total.last - total.first) > _MOST_POINTS
        if converged or too_large:
            break
    return total, change


def _cut_error(model: Model, well: Well, shift: float, values: np.ndarray) -> Term:
    """How much the averages depend on where the metastable well is taken to end."""
    name = "where the well ends"
    if well.to_crest:
        # Each filament near the crest pushes the wall by about σ² or less.
        effects = np.array([values[_SPREAD] ** 2, values[_SPREAD] ** 2, 1, values[_LENGTH]])
        return bias(name, _NEAR_CREST * math.exp(-well.barrier) * effects, fitted_to=FINER_SOLUTIONS)
    if not math.isfinite(well.barrier):
        return bias(name, 0 * values)
    shorter_well = find_well(model, well.grid, shift, crest=True)
    to_escape = _Sum(model, well, well.grid).add(shift).averages()
    to_crest = _Sum(model, shorter_well, well.grid).add(shift).averages()
    # An even grid misjudges the steep weights near z*, so it serves only to show that they do not matter.
    if not model.grid and (abs(to_escape - to_crest) > _IMMATERIAL * values).any():
        to_escape = values
        to_crest = _continuous(model, shorter_well)[0].averages()
    return bias(name, _CUT_MARGIN * abs(to_escape - to_crest), fitted_to=FINER_SOLUTIONS)


def _curve_grid(model: Model) -> int:
    """A grid on which the curve of P(L) looks smooth."""
    load = load_of(model)
    sharpness = 1 / load.thermal_width + load.surplus(0.0) / _SHARP_FORCE
    return 2 * grid_at_least(model, round(np.clip(_POINTS_A_WIDTH * sharpness, *_CURVE_GRIDS)))


@limited
def equilibrium(model: Model) -> Equilibrium:
    """Exact equilibrium of any bundle: the sum of P(L, j) ∝ exp(−κ_T L²/2) Π_n α_{j_n}(L − h_n) ρ^{j_n}.

    For flexible filaments the sum is over their metastable well, and a model without one is refused. The
    result does not depend on ε. With no grid in the model it is that of the continuous wall; with one, it is
    that of the discrete chain, and the error is the distance to the continuous wall.

    Parameters
    ----------
    model
        A bundle in a trap, or under a constant load that holds it back.

    Returns
    -------
    Equilibrium
        `mean_length` and `length_std` in d and `stall_force` in kT/d, with their errors; and the
        distributions of L and of the sizes.

    Examples
    --------
    >>> state = ab.equilibrium(ab.Model(32, 2.5, ab.Trap(0.4511)))
    >>> round(state.mean_length, 2), round(state.length_std, 2)
    (66.19, 1.52)
    """
    reach.require("equilibrium", model)
    continuous = model.replace(grid=None)
    shift = 0.5
    well = find_well(continuous, _curve_grid(continuous), shift)
    total, change = _continuous(continuous, well)
    values = total.averages()
    budget = Budget(bias("quadrature", change))
    if model.grid:
        shift = 0.0
        well = find_well(model, model.grid)
        total = _Sum(model, well, model.grid).add(shift)
        budget = budget.plus(bias("grid", abs(total.averages() - values)))
        values = total.averages()
    cut = _cut_error(model, well, shift, values)
    mostly_cut = Budget(cut).total[_LENGTH] > budget.total[_LENGTH]
    last_digits = (_SMOOTH if model.rigid else _KINKED) * values
    averages = Stated(values, budget.plus(cut, bias("last digits", last_digits, fitted_to=FINER_SOLUTIONS)))
    notes = [f"{_SHALLOW} {reach.advice(model, reach.LIFETIME)}".strip()] if well.to_crest else []
    notes += [_WHOLE] * well.is_whole
    if not model.grid:
        cause = "That depends on where the well is cut." if mostly_cut else "The sum converges too slowly."
        notes += missed_tolerance(zip(_NAMES, values, averages.error, _TOLERANCES, strict=True), cause)
    size, size_probability = total.sizes()
    return Equilibrium(
        model=model,
        **with_errors(
            mean_length=averages.entry(_LENGTH),
            length_std=averages.entry(_SPREAD),
            stall_force=load_at(model, averages.entry(_LENGTH)),
            touching=averages.entry(_TOUCHING),
            mean_size=averages.entry(_SIZE),
        ),
        grid=well.grid,
        length=well.length,
        probability=well.probability,
        size=size,
        size_probability=size_probability,
        notes=tuple(notes),
    )
