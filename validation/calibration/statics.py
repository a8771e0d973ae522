"""Equilibrium against a quadrature written apart from it, and the plateau that `theory` expects."""

import math

import numpy as np
from scipy.special import logsumexp

import actinbundle as ab
from theory.filament.layer import buckling_at
from theory.filament.weights import SEED, free_energy, size_limit
from validation.calibration.trial import Trial, better, pair, require, stall_length

AVERAGES = ("mean_length", "length_std", "touching", "mean_size")
_MOST_TERMS = 1.2e7


def _rule(model: ab.Model, cells: int, length: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre panels on (0, 1) that halve twice over towards each end, down to the thinnest layer."""
    load = model.stiffness * abs(length - model.rest_length) + math.sqrt(model.stiffness)
    bending = 0.0 if model.rigid else 30 * model.filaments * model.persistence_length / length**2
    lower, upper = (
        4.0 ** -np.arange(math.ceil(math.log(1 + steep / cells, 4)), 0, -1) for steep in (load, bending)
    )
    edges = np.concatenate([[0], lower, [0.5], 1 - upper[::-1], [1]])
    nodes, weights = np.polynomial.legendre.leggauss(order)
    widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + widths * (nodes + 1)).ravel(), (widths * weights).ravel()


def direct_averages(model: ab.Model, low: float, high: float, order: int) -> np.ndarray:
    """`AVERAGES` for L from `low` to `high`, with every size up to the crest summed term by term."""
    count, staggered = model.filaments, model.arrangement == "staggered"
    cells = count if staggered else 1
    seeds = np.arange(count) * staggered  # in cells, from the highest seed down
    shift, rule = _rule(model, cells, max(low, 1.0), order)
    first = math.floor(max(low - 0.5, 0.5) * cells)
    gap = (np.arange(first, math.ceil(high * cells) + cells)[:, None] + shift) / cells
    reach = math.ceil(25 / math.log(model.density))
    climb = max(buckling_at(model, high) - math.log(model.density), 0.01)
    steps = np.arange(-min(reach, math.ceil(high)), 3 + min(math.ceil(40 / climb), math.ceil(0.6 * high)))
    require(gap.size * len(steps) < _MOST_TERMS)
    size = np.floor(gap)[..., None] + steps
    allowed = (size >= SEED) & (size <= size_limit(model, gap, crest=True)[..., None])
    log_weight = np.where(allowed, -free_energy(model, np.maximum(size, SEED), gap[..., None]), -1e30)
    log_sum = logsumexp(log_weight, axis=-1)
    chance = np.exp(log_weight - log_sum[..., None])
    single = np.stack([log_sum, (chance * (size - 1 > gap[..., None])).sum(-1), (chance * size).sum(-1)])
    points = len(gap) - seeds[-1]
    log_total, touching, total_size = sum(single[:, seed : seed + points] for seed in seeds)  # type: ignore[misc]
    length = gap[:points] + (0.5 - 0.5 / count) * staggered
    log_total = log_total - model.stiffness * (length - model.rest_length) ** 2 / 2 + np.log(rule)
    weight = np.exp(log_total - logsumexp(log_total))
    mean = (weight * length).sum()
    spread = math.sqrt((weight * (length - mean) ** 2).sum())
    return np.array([mean, spread, (weight * touching).sum(), (weight * total_size).sum() / count])


def equilibrium(trial: Trial) -> None:
    with trial.attempt(*["equilibrium"] * len(AVERAGES)):
        require(trial.model.stiffness > 1e-3 or trial.model.rigid)
        state = trial.equilibrium
        margin = 7 * max(state.length_std, trial.model.stiffness**-0.5) + 1
        ends = (state.mean_length - margin, min(state.mean_length + margin, state.length[-1] + 0.5))
        truth, rough = (direct_averages(trial.model, *ends, order) for order in (16, 12))
        for name, value, error in zip(AVERAGES, truth, abs(truth - rough) + 1e-9 * truth, strict=True):
            trial.numerical("equilibrium", pair(state, name), (value, error))


def expected_plateau(trial: Trial) -> None:
    forms = ab.closed_forms(trial.model)
    if forms.regime != "escaping" and not any("feels its seeds" in note for note in forms.notes):
        with trial.attempt("expected plateau"):
            require(trial.model.stiffness > 1e-3 or trial.model.rigid)
            ratio = better(lambda: trial.equilibrium).mean_length / stall_length(trial.model)
            trial.holds("expected plateau", abs(ratio - 1) < 0.1, f"{ratio:.3f}")
