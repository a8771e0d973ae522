"""Exact equilibrium of a bundle of any size."""

import math
from dataclasses import dataclass

import numpy as np

from theory.core.threads import limited
from theory.filament import size_distribution
from theory.model import Model, grid_at_least, load_force, seed_offsets
from theory.result import Result, labelled
from theory.well import Well, find_well


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium(Result):
    """Equilibrium averages. Each error adds the grid's share to the effect of where the well is cut off."""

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


def _averages(well: Well) -> np.ndarray:
    return np.array([well.mean, well.std, well.probability @ well.touching, well.probability @ well.size])


def _sizes(model: Model, well: Well, shift: float) -> tuple[np.ndarray, np.ndarray]:
    """The size distribution, averaged over the filaments."""
    offsets = seed_offsets(model, well.grid)
    seeds = np.bincount(offsets.max() - offsets) / len(offsets)
    weight = np.convolve(well.probability, seeds)
    gap = (well.first - offsets.max() + np.arange(len(weight)) + shift) / well.grid
    if model.rigid:
        # The distribution depends on the whole monomers in the gap alone.
        weight = np.bincount(np.floor(gap).astype(int), weight)
        gap = np.flatnonzero(weight > 0).astype(float)
        weight = weight[weight > 0]
    sizes = size_distribution(model, gap[-1:], well.to_crest)[0]
    total = np.zeros(len(sizes))
    for part in np.array_split(np.arange(len(gap)), 1 + len(gap) * len(sizes) // 2_000_000):
        piece = weight[part] @ size_distribution(model, gap[part], well.to_crest)[1]
        total[: len(piece)] += piece
    return sizes, total


@limited
def equilibrium(model: Model) -> Equilibrium:
    """Sum P(L, j) ∝ exp(−κ_T L²/2) Π_n α_{j_n}(L − h_n) ρ^{j_n} over the metastable well.

    The result does not depend on ε. With no grid in the model it is that of the continuous wall; with one,
    it is that of the discrete chain, and the error is the distance to the continuous wall.
    Raises `NoWellError` when there is no well.
    """
    continuous = model.replace(grid=None)
    sharpness = math.sqrt(model.stiffness) + model.force / 4
    fine = 2 * grid_at_least(continuous, round(min(max(64 * sharpness, 16), 4096)))
    reference = find_well(model, fine, 0.5)
    shift = 0.0 if model.grid else 0.5
    well = find_well(model, model.grid) if model.grid else reference
    values = _averages(well)
    error = abs(values - _averages(reference if model.grid else find_well(model, fine // 2, 0.5)))
    notes = []
    if well.to_crest:
        # Sizes near the crest belong to the well or not by convention;
        # each pushes the wall by about σ² or less.
        error += 3 * math.exp(-well.barrier) * np.array([values[1] ** 2, values[1] ** 2, 1, values[0]])
        notes.append(
            "The well is shallow, so sizes stop at the barrier to escape, not at z*. See `escape` for its "
            "lifetime."
        )
    elif math.isfinite(well.barrier):
        error += abs(values - _averages(find_well(model, well.grid, shift, crest=True)))
    error += 1e-12 * values
    size, size_probability = _sizes(model, well, shift)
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
