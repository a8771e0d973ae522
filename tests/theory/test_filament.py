import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import actinbundle as ab
from theory.filament import rates, weights
from theory.filament.tables import alpha_table, contact_tables
from theory.model.parameters import load_of

MODEL = ab.Model(1, 2.5, ab.Trap(0.025))


@pytest.mark.parametrize(
    ("size", "gap", "energy"),
    [(31, 29.95, 0.495467), (61, 58, 7.119515), (61, 50, 37.528538), (201, 65, 59.550405)],
)
def test_reference_weights(size, gap, energy):
    assert -weights.log_alpha(MODEL, size, gap) == pytest.approx(energy, abs=1e-6)


@given(st.integers(20, 300), st.floats(0.2, 0.9999))
def test_weight_is_the_integral_of_the_force(size, share):
    contour = size - 1
    breaks = [
        point for point in (0.9 * contour, contour - 0.25 * contour**2 / 5370) if point > share * contour
    ]
    work = quad(
        lambda gap: weights.mean_force(MODEL, size, gap),
        share * contour,
        contour,
        points=breaks or None,
        limit=200,
    )[0]
    assert -weights.log_alpha(MODEL, size, share * contour) == pytest.approx(work, rel=1e-4, abs=1e-7)


def test_a_filament_that_just_fits_is_free():
    rigid = MODEL.replace(persistence_length=math.inf)
    assert weights.log_alpha(MODEL, 31, 30.0) == weights.log_alpha(rigid, 31, 30.0) == 0
    assert rates.growth_rate(rigid, 31, 30.99) == 0


def test_bending_can_favour_growth():
    sizes = np.arange(2, 400)
    assert rates.growth_rate(MODEL, sizes, 30.0).max() / 2.5 == pytest.approx(1.10, abs=0.01)
    assert rates.growth_rate(MODEL, sizes, 5.0).max() / 2.5 == pytest.approx(29, abs=1)


def test_a_bare_seed_never_counts_as_escaped():
    assert weights.escape_size([0.4, 1.0, 1.9, 2.0, 65]).tolist() == [2, 2, 2, 3, 102]


@given(st.floats(-60, 60))
def test_hops_obey_detailed_balance(rise):
    assert rates.hop_factor(rise) == pytest.approx(math.exp(-rise) * rates.hop_factor(-rise), rel=1e-12)


@pytest.mark.parametrize("k", [0, 4095, 4096, 9000])
def test_tail_sums(k):
    step = np.arange(1, 10_000)
    assert load_of(MODEL).tail_sums(16, 9001)[k] == pytest.approx(
        np.exp(-0.0125 * step * (step + 2 * k) / 256).sum(), rel=1e-11
    )


@pytest.mark.parametrize("persistence", [300, 5370, 1e6])
def test_the_samplers_table_is_the_force_law_whatever_its_size(persistence):
    model = ab.Model(2, 2.5, ab.Trap(0.01), persistence_length=persistence)
    small, large = (contact_tables(model, 8, reach, 256, None, 1).table for reach in (30, 70))
    assert large[2:] == pytest.approx(alpha_table(model, 8, *large.shape)[2:], rel=1e-12, abs=1e-10)
    assert (small == large[: small.shape[0], : small.shape[1]]).all()


@pytest.mark.parametrize("law", ["full", "elastica", "weak"])
def test_the_public_force_is_the_slope_of_the_public_energy(law):
    found = ab.force_law(ab.Model(1, 2.5, ab.Trap(1), force_law=law))
    contour = np.array([[30], [33]])
    gap = np.array([24, 29.99, 40])
    slope = (found.energy(contour, gap - 1e-6) - found.energy(contour, gap + 1e-6)) / 2e-6
    assert found.force(contour, gap) == pytest.approx(slope, rel=1e-5)
    assert found.energy("81 nm", 24) == pytest.approx(found.energy([[30]], [24]).item())
    assert found.energy(30, 0) == found.force(30, -1) == np.inf
    assert np.isnan(found.force(30, np.nan))


def test_a_rigid_filament_fits_or_does_not():
    found = ab.force_law(ab.Model(1, 2.5, ab.Trap(1), persistence_length=np.inf))
    assert found.energy(5, [4.9, 5, 6]).tolist() == found.force(5, [4.9, 5, 6]).tolist() == [np.inf, 0, 0]
    with pytest.raises(ab.InputError, match="do not broadcast"):
        found.energy([1, 2], [1, 2, 3])


def test_the_seeds_and_the_law_give_the_bundle_s_force_from_a_run():
    model = ab.Model(4, 2.5, ab.Trap(0.08))
    assert model.seeds.tolist() == [-0.375, -0.125, 0.125, 0.375]
    assert not model.replace(arrangement="unstaggered").seeds.any()
    run = ab.simulate(model, [0], replicas=4000, start="equilibrium", sizes=True, seed=1)
    forces = ab.force_law(model).force(run["sizes"].values - 1, run.length.values[..., None] - model.seeds)
    total = forces.sum(axis=-1).ravel()
    assert abs(total.mean() - ab.equilibrium(model).stall_force) < 3.5 * total.std() / np.sqrt(len(total))
