"""Exact equilibrium of a bundle of any size."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from theory import reach
from theory.core.refinement import COARSE_TOLERANCE, TOLERANCE, missed_tolerance
from theory.core.threads import limited
from theory.filament.weights import FORBIDDEN, SEED, size_limit
from theory.model.parameters import Model
from theory.model.wall import grid_at_least, load_force, seed_offsets
from theory.results.base import Result, labelled
from theory.well import Well, bent_terms, filament_sums, find_well, gaps_behind, log_profile, over_seeds

_TOLERANCES = np.array([TOLERANCE, TOLERANCE, COARSE_TOLERANCE, TOLERANCE])
_AIM = 1e-3
"""Refining goes on to this fraction of the tolerance, so that two rules hardly agree by accident."""
_LEVELS, _MOST_POINTS = 6, 200_000
_UNSEEN = 1e-16
_SMOOTH, _KINKED = 1e-9, 3e-8
"""The least relative errors of rigid and of flexible filaments. The force law's jump puts kinks inside the
cells, and two rules can then agree to better than this by accident."""
_SHALLOW = "The well is shallow, so sizes stop at the barrier to escape, not at z*."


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
        self.model, self.grid, self.crest = model, grid, well.to_crest
        # One more cell, for the layer of bent filaments under the well's lowest point.
        self.first = max(well.first * grid // well.grid - 1, int(seed_offsets(model, grid).max()))
        self.last = (well.first + len(well.length) - 1) * grid // well.grid
        self.slices: list[_Slice] = []

    def add(self, shift: float, log_rule: float = 0.0) -> "_Sum":
        length, total = log_profile(self.model, self.grid, self.first, self.last, shift, self.crest)
        self.slices.append(_Slice(shift, length, total[0] + log_rule, total[1], total[2]))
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
        model, offsets = self.model, seed_offsets(self.model, self.grid)
        largest = int(size_limit(model, np.array((self.last + 1 - offsets[0]) / self.grid), self.crest))
        sizes = np.arange(SEED, max(largest, SEED) + 1)
        bent, log_fits = np.zeros(len(sizes)), np.full(len(sizes) + 1, FORBIDDEN)
        for part, probability in zip(self.slices, self._probability(), strict=True):
            gap = gaps_behind(offsets, self.grid, self.first, self.last, part.shift)
            share = over_seeds(np.pad(probability, offsets[-1] - offsets[0]), offsets) / model.filaments
            gap, share = gap[share > _UNSEEN], share[share > _UNSEEN]
            limit = size_limit(model, gap, self.crest)
            log_scale = np.log(share) - filament_sums(model, gap, limit)[0]
            np.logaddexp.at(log_fits, np.minimum(gap.astype(int), len(sizes)), log_scale)
            for rows, size, term in bent_terms(model, gap, limit):
                np.add.at(bent, np.minimum(size - SEED, len(sizes) - 1), np.exp(term + log_scale[rows, None]))
        # A straight filament of size j fits every gap of j − 1 or more.
        log_straight = np.logaddexp.accumulate(log_fits[::-1])[::-1][1:]
        return sizes, bent + np.exp(log_straight + (sizes - SEED) * math.log(model.density))


def _continuous(model: Model, well: Well) -> tuple[_Sum, np.ndarray]:
    """The sum for a continuous wall, and the change of its averages in the last refinement.

    Cells end where tips meet the wall. P(L) has layers there, as thin as L²/ℓ_p, that an even grid misses,
    so each cell takes the tanh-sinh rule (Takahasi and Mori, 1974), whose nodes crowd towards both ends.
    """
    total = _Sum(model, well, grid_at_least(model, math.ceil(min(1 / max(well.std, 1e-9), well.grid))))
    values = np.full(4, np.inf)
    for level in range(1, _LEVELS + 1):
        nodes = np.arange(-3 * 2**level, 3 * 2**level + 1) / 2**level
        for node in nodes[1::2] if level > 1 else nodes:
            inner = math.pi / 2 * math.sinh(node)
            total.add((1 + math.tanh(inner)) / 2, math.log(math.cosh(node) / math.cosh(inner) ** 2))
        before, values = values, total.averages()
        change = abs(values - before)
        if (change <= _AIM * _TOLERANCES * values).all() or (
            level > 1 and len(nodes) * (total.last - total.first) > _MOST_POINTS
        ):
            break
    return total, change


def _cut_error(model: Model, well: Well, shift: float, values: np.ndarray) -> np.ndarray:
    """How much the averages depend on where the metastable well is taken to end."""
    if well.to_crest:
        # Sizes near the crest belong to the well or not by convention;
        # each pushes the wall by about σ² or less.
        return 3 * math.exp(-well.barrier) * np.array([values[1] ** 2, values[1] ** 2, 1, values[0]])
    if not math.isfinite(well.barrier):
        return np.zeros(4)
    cuts = (well, find_well(model, well.grid, shift, crest=True))
    to_escape, to_crest = (_Sum(model, cut, well.grid).add(shift).averages() for cut in cuts)
    # An even grid misjudges the steep weights near z*, so it serves only to show that they do not matter.
    if not model.grid and (abs(to_escape - to_crest) > _KINKED / 100 * values).any():
        to_escape, to_crest = values, _continuous(model, cuts[1])[0].averages()
    return 1.25 * abs(to_escape - to_crest)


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
    sharpness = math.sqrt(model.stiffness) + model.force / 4
    well = find_well(continuous, 2 * grid_at_least(continuous, round(min(max(64 * sharpness, 8), 4096))), 0.5)
    total, error = _continuous(continuous, well)
    values, shift = total.averages(), 0.5
    if model.grid:
        well, shift, limit = find_well(model, model.grid), 0.0, values
        total = _Sum(model, well, model.grid).add(shift)
        values = total.averages()
        error += abs(values - limit)
    cut = _cut_error(model, well, shift, values)
    cause = "That depends on where the well is cut." if cut[0] > error[0] else "The sum converges too slowly."
    error += cut + (_SMOOTH if model.rigid else _KINKED) * values
    notes = [f"{_SHALLOW} {reach.advice(model, reach.LIFETIME)}".strip()] if well.to_crest else []
    if not model.grid:
        names = ("⟨L⟩", "σ", "The touching count", "The mean size")
        notes += missed_tolerance(zip(names, values, error, _TOLERANCES, strict=True), cause)
    size, size_probability = total.sizes()
    return Equilibrium(
        model=model,
        mean_length=float(values[0]),
        mean_length_error=float(error[0]),
        length_std=float(values[1]),
        length_std_error=float(error[1]),
        stall_force=float(load_force(model, values[0])),
        stall_force_error=float(model.stiffness * error[0]),
        touching=float(values[2]),
        touching_error=float(error[2]),
        mean_size=float(values[3]),
        mean_size_error=float(error[3]),
        grid=well.grid,
        length=well.length,
        probability=well.probability,
        size=size,
        size_probability=size_probability,
        notes=tuple(notes),
    )
