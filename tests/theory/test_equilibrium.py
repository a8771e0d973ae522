import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from theory import formulas
from theory.timescale import tau_estimate
from validation.calibration import statics

PAPER = ab.Model(32, 2.5, ab.Trap(0.4511))


@pytest.mark.parametrize(
    ("change", "mean", "spread"),
    [
        ({"force_law": "weak"}, 66.1877, 1.5178),
        ({}, 66.1851, 1.5156),
        ({"persistence_length": math.inf}, 64.9996, 1.4889),
    ],
)
def test_reference_equilibria(change, mean, spread):
    state = ab.equilibrium(PAPER.replace(**change))
    assert (state.mean_length, state.length_std) == pytest.approx((mean, spread), abs=6e-5)
    assert state.size_probability @ state.size == pytest.approx(state.mean_size)
    assert state.probability.sum() == pytest.approx(1)


@given(
    st.integers(1, 64), st.floats(1.5, 6), st.floats(150, 400), st.sampled_from(["staggered", "unstaggered"])
)
def test_rigid_bundles_stall_at_hills_force(count, density, length, arrangement):
    force = count * math.log(density)
    model = ab.Model(
        count, density, ab.Trap(force / length), persistence_length=math.inf, arrangement=arrangement
    )
    state = ab.equilibrium(model)
    assert state.stall_force == pytest.approx(force, rel=1e-6)
    assert state.touching == 0


@pytest.mark.parametrize("density", [0.5, 1.0])
def test_low_densities_against_a_direct_sum(density):
    length = np.arange(1.0005, 40, 0.001)
    weight = np.exp(-0.045 * length**2) * np.cumsum(density ** np.arange(50.0))[length.astype(int) - 1]
    state = ab.equilibrium(ab.Model(1, density, ab.Trap(0.09), persistence_length=math.inf))
    assert abs(state.mean_length - weight @ length / weight.sum()) < state.mean_length_error + 1e-6
    assert ab.closed_forms(state.model).stall_force is None
    with pytest.raises(ab.InputError, match="density above 1"):
        formulas.escape_onset_length(state.model)


@pytest.mark.parametrize("load", [ab.Trap(0.3), ab.Trap(0.001), ab.ConstantForce(10), ab.ConstantForce(0)])
def test_no_well_is_said_so(load):
    with pytest.raises(ab.InputError, match=r"no metastable well|no equilibrium"):
        ab.equilibrium(PAPER.replace(load=load))


def test_a_shallow_well_says_where_it_is_cut():
    assert "shallow" in ab.equilibrium(PAPER.replace(load=ab.Trap(0.4189))).notes[0]


def test_closed_forms_of_the_paper():
    forms = ab.closed_forms(PAPER)
    assert (forms.flexible_length, forms.escape_onset_length, forms.friction_sr) == pytest.approx(
        (25.5, 76.6, 281.6), abs=0.05
    )
    assert forms.threshold_stiffness == pytest.approx(0.428, abs=5e-4)
    assert formulas.velocity_sr(PAPER, forms.stall_force * np.array([0, 0.5, 1])) == pytest.approx(
        [1.5, 0.14129, 0], abs=5e-6
    )
    for stiffness, length in ((0.002811, 230), (0.01076, 147)):
        assert ab.closed_forms(ab.Model(8, 1.92, ab.Trap(stiffness))).escaped_length == pytest.approx(
            length, abs=0.5
        )


@pytest.mark.parametrize(("stiffness", "regime"), [(2, "rigid"), (0.6, "flexible"), (0.2, "escaping")])
def test_regimes(stiffness, regime):
    forms = ab.closed_forms(PAPER.replace(load=ab.Trap(stiffness)))
    assert forms.regime == regime
    assert f"{regime} regime" in forms.notes[0]


def test_the_barrier_collapses_past_the_onset_length():
    found = ab.barrier(PAPER)
    assert np.interp(50, found.length, found.barrier) > 30
    assert np.interp(130, found.length, found.barrier) < 1


def test_the_thin_bending_layer_of_stiff_filaments_is_resolved():
    state = ab.equilibrium(
        ab.Model(13, 3, ab.Trap(0.3), persistence_length=625_000, arrangement="unstaggered")
    )
    assert (state.mean_length, state.touching) == pytest.approx((47.607477, 0.05716), abs=2e-6)
    assert not state.notes


def test_the_layer_under_a_bundle_locked_to_one_length_is_found():
    model = ab.Model(64, 20, ab.Trap(90), persistence_length=1e6, arrangement="unstaggered")
    # Each touching filament pushes with f_b at most, and together they hold the load.
    least = ab.equilibrium(model).stall_force / (math.pi**2 / 4 * 1e6 / 2**2)
    assert least < ab.equilibrium(model).touching < 0.01


def test_a_very_stiff_trap_has_a_well():
    assert ab.equilibrium(ab.Model(8, 5, ab.Trap(5))).mean_length == pytest.approx(2.7002, abs=1e-4)


def test_a_missed_tolerance_is_said():
    state = ab.equilibrium(ab.Model(3, 2.5, ab.Trap(0.27), persistence_length=300))
    assert state.length_std_error > 1e-3 * state.length_std
    assert "σ is good to" in state.notes[-1]


def test_a_load_that_buckles_the_seeds_is_not_told_to_be_stiffer():
    with pytest.raises(ab.InputError, match=r"buckles the seeds.*softer"):
        ab.equilibrium(ab.Model(8, 5, ab.Trap(1e6)))


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(1, 10.7558, ab.Trap(0.104254), persistence_length=3618.78),
        ab.Model(2, 1.1176, ab.Trap(0.0198788), persistence_length=687.021, arrangement="unstaggered"),
        ab.Model(54, 11.4281, ab.Trap(5.527), persistence_length=4126.42, arrangement="unstaggered"),
    ],
    ids=["steep near z*", "kinked", "thin layers"],
)
def test_even_the_last_digits_are_within_the_error(model):
    state = ab.equilibrium(model)
    truth = statics.direct_averages(model, 0, state.length[-1] + 0.5, 20)
    for name, value in zip(statics.AVERAGES, truth, strict=True):
        assert abs(getattr(state, name) - value) < getattr(state, f"{name}_error") < 1e-5 * value


@pytest.mark.parametrize("length", [200, 370, 1000, 1e5])
def test_the_estimate_of_tau_holds_for_bundles_far_past_the_onset_of_escape(length):
    """Filaments that long share the load perfectly, so γ = N_f."""
    assert tau_estimate(ab.Model(4, 2.5, ab.Trap(0.01)), length).value == pytest.approx(4 / 0.01, rel=0.5)
