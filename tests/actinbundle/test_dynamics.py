"""The steady state with catastrophes: three routes against independent values and against each other."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import actinbundle as ab
from stochastic.estimators import dynamics as sampled_route

NAMES = ("mean_length", "shrinking", "catastrophe_rate", "catastrophe_force")
FREE = ab.ConstantForce(0)


def bundle(count, load, free=60, stalled=6, steps=1, rescue=0.1, **more):
    keys = {"density": 6, "shrink_rate": 40, "persistence_length": math.inf} | more
    times = {"catastrophe_time": free, "stalled_catastrophe_time": stalled}
    return ab.Model(count, load=load, catastrophe_steps=steps, rescue_rate=rescue, **times, **keys)


FLEXIBLE = bundle(1, ab.Trap(0.025), 200, 40, density=2.5, shrink_rate=10, persistence_length=5370)
SOLVED = [
    (bundle(1, FREE, 20, 20, rescue=0), ("101.3089", "0.111306", "0.050000")),
    (bundle(1, FREE, 20, 20, steps=3), ("90.6049", "0.111259", "0.050000")),
    (bundle(1, ab.ConstantForce(0.5)), ("121.742", "0.062080", "0.028983")),
    (bundle(1, ab.Trap(0.01), rescue=0), ("59.0090", "0.057940", "0.035415", "0.722897")),
    (bundle(1, ab.Trap(0.01), steps=3), ("57.6293", "0.058213", "0.033958", "0.833220")),
    (bundle(2, ab.Trap(0.04)), ("35.1385", "0.053516", "0.064705", "1.612897")),
    (FLEXIBLE, ("25.4914", "0.034184", "0.015228", "0.735633")),
]
"""From a separate implementation, to the digits given."""


def misses(found, name, value, error=0.0):
    return abs(getattr(found, name) - value) / math.hypot(getattr(found, f"{name}_error"), error)


@pytest.mark.parametrize(
    ("method", "model", "values"),
    [("theory", *row) for row in SOLVED[:3]]
    + [(method, *row) for row in SOLVED for method in ("exact", "sampled")],
)
def test_independent_values(method, model, values):
    found = ab.dynamics(model, method=method, seed=1, precision=0.01 if method == "sampled" else None)
    for name, text in zip(NAMES, values, strict=False):
        rounding = 0.5 * 10.0 ** -len(text.partition(".")[2])
        allowed = getattr(found, f"{name}_error") * (4 if method == "sampled" else 1)
        assert abs(getattr(found, name) - float(text)) <= rounding + allowed
    assert found.mean_length_error < (0.0105 if method == "sampled" else 1e-3) * found.mean_length
    assert found.probability.sum() == pytest.approx(1, abs=0.003)
    assert found.probability @ found.length == pytest.approx(found.mean_length, rel=0.03)


@pytest.mark.parametrize(
    ("count", "values"),
    [
        (4, [(119.41, 0.08), (0.0848, 5e-4), (0.03347, 2e-5)]),
        (16, [(201.18, 0.15), (0.1, 3e-4), (0.02993, 2e-5)]),
    ],
)
def test_independent_samples_of_larger_bundles(count, values):
    model = bundle(count, ab.Trap(0.01), steps=3)
    found = ab.dynamics(model, seed=2, precision=0.002)
    assert found.method == "sampled"
    assert all(misses(found, name, *value) < 4 for name, value in zip(NAMES, values, strict=False))
    # The negative control: one step in place of three.
    wrong = ab.dynamics(model.replace(catastrophe_steps=1), seed=2, precision=0.002)
    assert misses(wrong, "mean_length", *values[0]) > 8


def test_unbounded_growth_has_a_speed_and_no_length(cli):
    found = ab.dynamics(bundle(3, ab.ConstantForce(0.5), rescue=1), seed=1)
    assert (found.bounded, found.mean_length, found.mean_force) == (False, None, 0.5)
    assert misses(found, "velocity", 3.156, 0.003) < 4
    assert found.to_dict()["mean_length"] is None
    assert found.plot().axes


@pytest.mark.parametrize(("force", "bounded"), [(1.1, False), (2.2, True)])
def test_a_bundle_is_unbounded_under_some_loads_that_bound_one_filament(force, bounded):
    model = bundle(2, ab.ConstantForce(force), 10, 3, rescue=1.5, shrink_rate=12)
    assert ab.dynamics(model.replace(filaments=1)).bounded
    assert not ab.dynamics(model.replace(load=FREE)).bounded
    both = ab.compare(model, seed=1, precision=0.02)
    assert both.agree
    assert len(both.checks) == 3
    assert ("mean_length" in both.quantity) == bounded
    assert both.plot().axes


@pytest.mark.parametrize(
    "model",
    [
        bundle(3, ab.Trap(0.7), 6, 1, shrink_rate=9),
        bundle(2, ab.Trap(0.3, 9), 5, 1, steps=3, arrangement="unstaggered"),
        bundle(2, ab.Trap(0.2, -8), 9, 9, rescue=0, density=0.8),
        bundle(2, FREE, 2, 1, steps=2),
        bundle(1, ab.Trap(30), 1e6, 0.5, density=3000, shrink_rate=0.7),
        bundle(1, ab.Trap(2), 1e3, 0.5, density=300, shrink_rate=0.7),
        bundle(2, ab.Trap(0.1), 6, 2, density=3, persistence_length=40, force_law="elastica", grid=8),
        bundle(1, ab.ConstantForce(0.2), 9, 4, density=3, persistence_length=60, force_law="weak"),
    ],
    ids=str,
)
def test_the_routes_agree_far_from_microtubules(model):
    found = ab.compare(model, seed=3, precision=0.005)
    assert found.agree
    assert len(found.checks) >= 3
    shift = abs(found.sampled_probability - found.theory_probability)
    assert (shift < 5 * found.sampled_probability_error + 2e-3).all()


def test_compare_rejects_a_sampler_with_a_wrong_rescue_rate(monkeypatch):
    right = sampled_route.make_sampler
    monkeypatch.setattr(
        sampled_route, "make_sampler", lambda model, options: right(model.replace(rescue_rate=0.15), options)
    )
    assert not ab.compare(SOLVED[2][0], seed=1, precision=0.01).agree


@settings(max_examples=15)
@given(st.floats(0, 2), st.floats(1.2, 8), st.floats(1, 15), st.integers(1, 9), st.sampled_from([0, 0.2, 30]))
def test_the_cut_covers_the_distance_to_theory(force, density, time, steps, rescue):
    model = bundle(1, ab.ConstantForce(round(force, 2)), time, time / 3, steps, rescue, density=density)
    theory = ab.dynamics(model, method="theory")
    exact = ab.dynamics(model, method="exact", precision=1e-3)
    for name in ("mean_length" if theory.bounded else "velocity", "shrinking", "catastrophe_rate"):
        assert misses(exact, name, getattr(theory, name), getattr(theory, f"{name}_error")) <= 1


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_filaments_that_escape_for_good_have_no_steady_state(method):
    with pytest.raises(ab.InputError, match="grow along the wall for ever"):
        ab.dynamics(FLEXIBLE.replace(persistence_length=300), method=method, seed=1)


def test_work_that_is_too_large_is_refused_with_the_remedy(root):
    model = ab.read_model(root / "examples/microtubule.toml")
    with pytest.raises(ab.InputError, match="--method sampled"):
        ab.dynamics(model.replace(filaments=3), method="exact")
    with pytest.raises(ab.InputError, match="rougher --precision"):
        ab.dynamics(model.replace(filaments=1), method="sampled", precision=1e-7)
    long = model.replace(persistence_length="5 mm", load=ab.Trap("0.001 pN/nm", "12 um"))
    for solver in (ab.dynamics, lambda model: ab.simulate(model, [1000])):
        with pytest.raises(ab.InputError, match="--persistence inf"):
            solver(long)


def test_the_example_from_the_command_line(cli, root):
    example = root / "examples/microtubule.toml"
    line = f"dynamics {example} --filaments 2 --method sampled --precision 0.02 --seed 1"
    status, table, _ = cli(f"{line} --lab --plot out.png --out out.csv")
    assert status == 0
    assert "would have buckled" in table and " pN" in table
    found = cli(f"{line} --json --out out.nc")[1]
    assert found["mean_force"] == pytest.approx(found["model"]["trap"] * (found["mean_length"] - 80))
    stored = ab.load("out.nc")
    assert (stored.attrs["actinbundle_format"], stored.mean_length) == (4, found["mean_length"])
    assert "force of the trap" in ab.plot(stored).axes[0].get_xlabel()


def test_a_sweep_across_the_boundary():
    swept = ab.sweep(SOLVED[2][0], "dynamics", {"rescue_rate": [0.1, 1]}, workers=1)
    assert swept.bounded.values.tolist() == [True, False]
    np.testing.assert_allclose(swept.mean_length, [121.742, np.nan], rtol=1e-5)
    assert swept.velocity[0] == 0 < swept.velocity[1]
