import math

import numpy as np
import pytest
import scipy.sparse as sp

import actinbundle as ab
from mastereq import eigen
from mastereq.states.chain import cut_by_weight
from theory.filament import rates, weights
from theory.model.wall import seed_offsets

TABLE = {
    (1, 0.025, 36.934): (41.634, 42.771, 45.259),
    (2, 0.045, 41.102): (52.465, 54.177, 55.938),
    (3, 0.07, 39.625): (57.954, 59.326, 60.67),
    (4, 0.09, 41.109): (68.752, 68.837, 69.95),
}
COLUMNS = ({"persistence_length": math.inf}, {}, {"epsilon": 0.0469})


@pytest.mark.long
@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("row", TABLE)
def test_reference_relaxation_times(row, column):
    found = ab.spectrum(ab.Model(row[0], 2.5, ab.Trap(row[1]), **COLUMNS[column]), modes=1)
    assert found.tau == pytest.approx(TABLE[row][column], rel=5e-4)
    assert found.tau_error < 1e-3 * found.tau
    if column:
        assert found.mean_length == pytest.approx(row[2], abs=2e-3)


def test_the_stated_error_covers_a_much_tighter_solve():
    model = ab.Model(2, 2.5, ab.Trap(0.045))
    loose, tight = ab.spectrum(model, tolerance=1e-2), ab.spectrum(model, tolerance=1e-5)
    assert (abs(loose.rates - tight.rates) < loose.rates_error).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"epsilon": 0.3},
        {"epsilon": 0.3, "persistence_length": math.inf},
        {"force_law": "weak", "arrangement": "unstaggered"},
    ],
)
def test_generator_conserves_probability_in_detailed_balance(options):
    chain = ab.generator(ab.Model(2, 2.5, ab.Trap(0.06), **options), cut=10)
    flow = sp.diags_array(chain.stationary) @ chain.matrix
    assert abs(flow - flow.T).max() < 1e-11 * abs(flow).max()
    assert abs(chain.matrix.sum(axis=1)).max() < 1e-9
    assert sp.csgraph.connected_components(chain.matrix)[0] == 1
    assert chain.sizes.min() >= 2


def test_fast_rates_are_the_models_rates_averaged_over_the_wall():
    model = ab.Model(2, 2.5, ab.Trap(0.045))
    chain = ab.generator(model)
    state = chain.stationary.argmax()
    sizes, length = chain.sizes[state], np.arange(32, 90 * chain.grid) / chain.grid
    gap = length[:, None] - seed_offsets(model, chain.grid) / chain.grid
    weight = np.exp(weights.log_alpha(model, sizes, gap).sum(axis=1) - 0.0225 * length**2)
    for n, step in enumerate(np.eye(2, dtype=int)):
        (target,) = np.flatnonzero((chain.sizes == sizes + step).all(axis=1))
        assert chain.matrix[state, target] == pytest.approx(
            weight @ rates.growth_rate(model, sizes[n], gap[:, n]) / weight.sum()
        )


def test_a_wrong_stationary_state_is_rejected():
    chain = cut_by_weight(ab.Model(1, 2.5, ab.Trap(0.1), epsilon=0.1), 8, 10)
    wrong = cut_by_weight(ab.Model(1, 2.5, ab.Trap(0.1), epsilon=0.1), 8, 10)
    wrong.space.model = wrong.model.replace(density=2.51)
    matrix = wrong.moves(symmetric=False).matrix
    with pytest.raises(ab.ConvergenceError):
        chain.checked_residual(chain.stationary @ matrix, matrix.diagonal())


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(2, 2.5, ab.Trap(0.1), arrangement="unstaggered"),
        ab.Model(3, 0.6, ab.Trap(0.1)),
        ab.Model(2, 2.5, ab.Trap(0.5), epsilon=3.0),
    ],
)
def test_iteration_finds_the_same_modes_as_a_dense_solver(model, monkeypatch):
    monkeypatch.setattr(eigen, "_DENSE", 50)
    chain = cut_by_weight(model, 6 if model.filaments == 3 else 4, 8)
    matrix = chain.moves(symmetric=True).matrix
    assert matrix.shape[0] > 50
    assert eigen.slowest_modes(chain, matrix, 4, 1e-7).rates == pytest.approx(
        np.linalg.eigvalsh(matrix.toarray())[1:5], rel=1e-5
    )


def test_an_unconverged_solve_raises(monkeypatch):
    monkeypatch.setattr(eigen, "_MOST_ITERATIONS", 2)
    with pytest.raises(ab.ConvergenceError):
        ab.spectrum(ab.Model(2, 2.5, ab.Trap(0.045)))


def test_a_pinned_filament_loses_any_monomer_at_the_off_rate():
    """Sizes 3 and 4 are joined by √(2.5 e⁻³⁵), which splits their two rates of 1."""
    model = ab.Model(1, 2.5, ab.Trap(14), persistence_length=math.inf, grid=1)
    found = ab.spectrum(model, modes=1)
    assert found.rates[0] == pytest.approx(1 - math.sqrt(2.5 * math.exp(-35)), rel=2e-9)
    assert "Rare states" in found.notes[0]


def test_a_shallow_well_has_no_false_slow_mode():
    model = ab.Model(1, 2.5, ab.Trap(0.016))
    assert 1 < ab.spectrum(model, modes=1).tau * model.stiffness < 1.3


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ab.Model(7, 2.5, ab.Trap(0.2)), {}),
        (ab.Model(6, 1.5, ab.Trap(0.05)), {}),
        (ab.Model(5, 2.5, ab.Trap(0.2), epsilon=0.1), {}),
        (ab.Model(4, 2.5, ab.Trap(0.09)), {"memory_limit": 0.01}),
        (ab.Model(4, 1.02, ab.Trap(1e-4), persistence_length=math.inf), {}),
    ],
)
def test_too_many_states_points_to_sampling(model, options):
    with pytest.raises(ab.InputError, match="sampl"):
        ab.spectrum(model, **options)


def test_bending_that_a_coarse_grid_cannot_see_is_resolved():
    model = ab.Model(3, 5, ab.Trap(0.25), persistence_length=1e5, arrangement="unstaggered")
    found, fine, blind = (ab.spectrum(model.replace(grid=grid), modes=1) for grid in (None, 4096, 32))
    assert abs(found.tau - fine.tau) < found.tau_error < (blind.tau - fine.tau) / 4
    assert abs(found.mean_length - ab.equilibrium(model).mean_length) < found.mean_length_error


def test_a_chain_of_few_states_is_not_cut_short():
    model = ab.Model(2, 9.8, ab.Trap(1.53), persistence_length=math.inf, arrangement="unstaggered")
    found, tight = (ab.spectrum(model, modes=1, tolerance=tolerance) for tolerance in (1e-3, 1e-7))
    assert abs(found.tau - tight.tau) < found.tau_error


@pytest.mark.parametrize(("density", "stiffness"), [(20, 0.1), (0.8, 0.002)])
def test_an_explicit_wall_leaves_no_edge_of_the_chain_cut_off(density, stiffness):
    model = ab.Model(1, density, ab.Trap(stiffness), persistence_length=math.inf, epsilon=0.5, grid=8)
    for cut in range(10, 16):
        assert sp.csgraph.connected_components(ab.generator(model, cut=cut).matrix)[0] == 1
    found = ab.spectrum(model, modes=1)
    assert abs(found.mean_length - ab.equilibrium(model).mean_length) < found.mean_length_error


def test_a_mode_is_told_from_one_that_is_nearly_as_slow():
    model = ab.Model(4, 14.5, ab.Trap(5.25), persistence_length=math.inf, arrangement="unstaggered")
    found = ab.spectrum(model, modes=1)
    chain = cut_by_weight(model, 256, 45)
    rates = np.linalg.eigvalsh(chain.moves(symmetric=True).matrix.toarray())
    assert rates[2] < 1.01 * rates[1]
    assert abs(found.tau - 1 / rates[1]) < found.tau_error


def test_a_mode_beside_one_at_the_crest_is_the_same_at_any_tolerance():
    model = ab.Model(1, 1.343, ab.Trap(0.0583), persistence_length=518)
    found, tight = ab.spectrum(model), ab.spectrum(model, tolerance=5e-5)
    assert abs(tight.tau - found.tau) < found.tau_error


def test_two_cuts_that_agree_by_accident_do_not_hide_the_truncation():
    model = ab.Model(2, 1.4127, ab.Trap(0.010862), persistence_length=math.inf)
    found = ab.spectrum(model, modes=1)
    assert (
        abs(found.mean_length - ab.equilibrium(model).mean_length)
        < found.mean_length_error
        < 1e-5 * found.mean_length
    )


def test_a_first_guess_that_nearly_fills_the_memory_leaves_room_for_the_second_set():
    model = ab.Model(4, 2.5, ab.Trap(0.09), persistence_length=math.inf, grid=8)
    free = ab.spectrum(model, modes=1)
    tight = ab.spectrum(model, modes=1, memory_limit=0.85 * free.states * 1600 / 1e9)
    assert tight.states < 0.85 * free.states
    assert abs(tight.tau - free.tau) < tight.tau_error < 1e-3 * tight.tau
