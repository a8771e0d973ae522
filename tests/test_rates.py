"""Every solver's rates against `rates.growth_rate`, which the sympy audit holds to the paper's eq. (11)."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import actinbundle as ab
from theory.filament.rates import growth_rate, hop_factor
from theory.filament.weights import log_alpha

PAIR = ab.Model(2, 2.5, ab.Trap(0.4), persistence_length=400, grid=4)
SINGLE = ab.Model(1, 2.5, ab.Trap(0.15), persistence_length=60, grid=8)
SIZES = np.arange(2, 60)


def energy(model, sizes, length):
    bending = -log_alpha(model, sizes, np.asarray(length)[..., None] - model.seeds).sum(axis=-1)
    return bending + model.stiffness * length**2 / 2


def averaged_growth(model, sizes):
    """U of each filament, averaged over the fast wall."""
    length = np.arange(model.grid, 80 * model.grid) / model.grid
    weight = np.exp(energy(model, sizes, length).min() - energy(model, sizes, length))
    return np.average(growth_rate(model, sizes, length[:, None] - model.seeds), axis=0, weights=weight)


def growth_moves(chain):
    """The likely state, the filament and the rate of each move that adds a monomer."""
    moves = chain.matrix.tocoo()
    step = chain.sizes[moves.col] - chain.sizes[moves.row]
    grows = (step.sum(axis=1) == 1) & (chain.stationary[moves.row] > 1e-5)
    assert grows.sum() > 50
    return moves.row[grows], step[grows].argmax(axis=1), moves.data[grows]


def test_the_master_equation_behind_an_explicit_wall():
    chain = ab.generator(PAIR.replace(epsilon=0.1))
    state, filament, rate = growth_moves(chain)
    gap = chain.length[state] - PAIR.seeds[filament]
    assert rate == pytest.approx(growth_rate(PAIR, chain.sizes[state, filament], gap), rel=1e-9)


def test_the_master_equation_behind_a_fast_wall():
    chain = ab.generator(PAIR)
    state, filament, rate = growth_moves(chain)
    expected = [averaged_growth(PAIR, chain.sizes[at])[n] for at, n in zip(state, filament, strict=True)]
    assert rate == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("sizes", "wall"), [([2, 9], 30), ([8, 8], 28), ([40, 6], 25)])
def test_the_algorithm_as_printed(sizes, wall):
    model = PAIR.replace(epsilon=0.1)
    found = np.asarray(ab.jax_sampler(model)._rates(np.array(sizes), np.array(wall)))
    rise = energy(model, np.array(sizes), (wall + np.array([1, -1])) / 4) - energy(model, sizes, wall / 4)
    assert found[0:4:2] == pytest.approx(
        growth_rate(model, np.array(sizes), wall / 4 - model.seeds), rel=1e-4
    )
    assert found[1:4:2].tolist() == [size > 2 for size in sizes]
    assert found[4:] == pytest.approx(16 / 0.1 * hop_factor(rise), rel=1e-4)


def sizes_after(time, growth):
    """One filament's distribution over `SIZES`, from a size of 8."""
    rates = np.diag(growth[:-1], 1) + np.eye(len(SIZES), k=-1)
    return expm(time * (rates - np.diag(rates.sum(axis=1))))[SIZES == 8][0]


@pytest.mark.parametrize("epsilon", [0, 1e6], ids=["the fast-wall sampler", "the tuned JAX kernel"])
def test_the_samplers(epsilon):
    """So slow an explicit wall stands still."""
    if epsilon:
        growth = growth_rate(SINGLE, SIZES, 8.5)
    else:
        growth = np.array([averaged_growth(SINGLE, size)[0] for size in SIZES[:, None]])
    start = {"initial_sizes": [8], "start": 8.5}
    sizes = ab.simulate(
        SINGLE.replace(epsilon=epsilon), [3], replicas=20_000, seed=1, **start
    ).mean_size.values
    error = sizes.std() / math.sqrt(sizes.size)
    assert abs(sizes.mean() - sizes_after(3, growth) @ SIZES) < 3.5 * error
    assert abs(sizes.mean() - sizes_after(3, 1.05 * growth) @ SIZES) > 3.5 * error


def test_the_exact_velocity():
    model = ab.Model(1, 2.5, ab.ConstantForce(0.7), persistence_length=math.inf, grid=8)
    gap = 1 + np.arange(800) / 8
    growth = np.average(growth_rate(model, 2, gap), weights=np.exp(-0.7 * gap))
    assert ab.velocity(model, stall=False).velocity == pytest.approx(growth - 1, rel=1e-7)
