"""The contract of `theory.laws`, on every law in that folder; and the elastica's own values."""

import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import actinbundle as ab
from theory import laws
from theory.filament import weights
from theory.laws import weak

EVERY_LAW = pytest.mark.parametrize("name", laws.names())
ESCAPING = pytest.mark.parametrize("name", [name for name in laws.names() if not laws.load(name, 1).capped])
CONTOURS = st.integers(1, 3000).map(float)
PERSISTENCES = st.sampled_from([3.0, 100.0, 5370.0, 1e6])


def along(law, contour, shares):
    gap = contour * shares
    return gap, law.log_alpha(np.full(len(gap), contour), gap)


def force_mismatch(law, contour):
    """The largest relative difference of the force from the slope of ln α, away from any jump at `far`."""
    shares = np.array([0.03, 0.2, 0.44, 0.47, 0.6, 0.85, 0.95, 0.99, 0.999])
    gap, above = along(law, contour, shares + 1e-7)
    slope = (above - along(law, contour, shares - 1e-7)[1]) / (2e-7 * contour)
    force = law.force(np.full(len(gap), contour), contour * shares)
    return (abs(slope - force) / (force + law.buckling_force(contour))).max()


@EVERY_LAW
@given(CONTOURS, PERSISTENCES)
def test_the_force_is_the_slope_of_ln_alpha(name, contour, persistence):
    assert force_mismatch(laws.load(name, persistence), contour) < 1e-5


def test_a_force_that_is_one_percent_off_breaks_the_contract():
    class Wrong(weak.Law):
        def force(self, contour, gap):
            return 1.01 * super().force(contour, gap)

    assert force_mismatch(Wrong(5370), 40.0) > 1e-3


@EVERY_LAW
@given(CONTOURS, PERSISTENCES)
def test_ln_alpha_is_concave_and_rises_to_zero(name, contour, persistence):
    law = laws.load(name, persistence)
    _, weight = along(law, contour, np.linspace(0.01, 1 - 1e-13, 3000))
    assert (np.diff(weight, 2) < 1e-9 * (1 - weight[1:-1])).all()
    assert (np.diff(weight) > -1e-12).all()
    assert abs(weight[-1]) < 1e-6


@EVERY_LAW
@given(CONTOURS, PERSISTENCES)
def test_the_bound_for_thinning_holds(name, contour, persistence):
    law = laws.load(name, persistence)
    gap, weight = along(law, contour, np.linspace(0.002, 1 - 1e-9, 3000))
    ratio = law.log_alpha(np.full(len(gap), contour + 1), gap) - weight
    rounding = 1e-12 * (1 - weight)
    bent = gap < (2 / math.pi * (contour + 1) if law.capped else law.far * contour)
    assert (ratio <= rounding)[~bent].all()
    if not law.capped:
        peak = law.ratio_peak(np.array([contour]))
        highest = law.log_alpha(np.array([contour + 1]), peak) - law.log_alpha(np.array([contour]), peak)
        assert (ratio <= max(highest[0], 0) + rounding).all()
        assert (np.diff(np.maximum(ratio[gap > peak], 0)) <= 1e-9).all()


@EVERY_LAW
def test_the_stated_buckling_force_is_that_of_a_buckled_filament(name):
    law = laws.load(name, 1e6)
    contour = np.array([50.0, 400.0])
    assert law.force(contour, 0.998 * contour) == pytest.approx(law.buckling_force(contour), rel=2e-3)
    assert law.buckling_force(contour) == pytest.approx(math.pi**2 * law.persistence / 4 / contour**2)


@ESCAPING
@given(st.integers(2, 1_000_000).map(float), PERSISTENCES)
def test_the_series_for_strong_bending_is_ln_alpha(name, contour, persistence):
    law = laws.load(name, persistence)
    gap, weight = along(law, contour, np.linspace(0.001, law.far, 200))
    series = law.far_coefficients(np.array([contour]))[:, 0] @ law.far_basis(gap)
    assert series == pytest.approx(weight, rel=1e-11, abs=1e-7)
    assert (law.far_basis(gap)[0] == 1).all()


@ESCAPING
def test_the_escaped_push_is_that_of_an_endless_filament(name):
    law = laws.load(name, 5370)
    assert law.force(np.array([1e7]), np.array([50.0])) == pytest.approx(law.escaped_push / 50**2, rel=1e-4)


@pytest.mark.long
@EVERY_LAW
@pytest.mark.parametrize(("count", "trap", "persistence"), [(3, 0.5, 300), (7, 0.2, 5370)])
def test_the_sampler_finds_the_equilibrium(name, count, trap, persistence):
    model = ab.Model(count, 2.5, ab.Trap(trap), persistence_length=persistence, force_law=name)
    found = ab.plateau(ab.simulate(model, np.arange(0, 1500, 3), replicas=400, seed=1, start="equilibrium"))
    assert abs(found.mean_length - ab.equilibrium(model).mean_length) < 4 * found.mean_length_error
    rigid = ab.equilibrium(model.replace(persistence_length=math.inf))
    assert abs(found.mean_length - rigid.mean_length) > 5 * found.mean_length_error


@pytest.fixture
def stiffened(tmp_path, monkeypatch):
    """Adds one file to the laws: a copy of another, with 100 times the persistence built in."""

    def add(name):
        copy = tmp_path / f"stiff_{name}.py"
        shutil.copy(Path(laws.__file__).with_name(f"{name}.py"), copy)
        with copy.open("a", encoding="utf-8") as file:
            file.write("\nPlain = Law\nLaw = lambda persistence: Plain(100 * persistence)\n")
        monkeypatch.setattr(laws, "__path__", [*laws.__path__, str(tmp_path)])
        monkeypatch.delitem(sys.modules, f"theory.laws.{copy.stem}", raising=False)
        return copy.stem

    return add


def numbers(result):
    return {key: value for key, value in result.to_dict().items() if key not in ("model", "notes")}


def test_a_copy_of_the_weak_law_has_the_original_s_well(stiffened):
    original = ab.Model(4, 2.5, ab.Trap(0.04), persistence_length=537_000, force_law="weak")
    copy = original.replace(persistence_length=5370, force_law=stiffened("weak"))
    assert ab.equilibrium(copy).mean_length == pytest.approx(91.64, abs=0.02)
    assert numbers(ab.equilibrium(copy)) == numbers(ab.equilibrium(original))


@EVERY_LAW
def test_a_law_is_one_file_for_every_solver(name, stiffened):
    original = ab.Model(1, 2.5, ab.Trap(0.12), persistence_length=400, force_law=name)
    copy = original.replace(persistence_length=4, force_law=stiffened(name))
    solvers = [
        *(ab.closed_forms, ab.equilibrium, ab.spectrum, ab.barrier),
        lambda model: ab.transient(model, [0, 5]),
        lambda model: ab.velocity(model, length=9, forces=[0.4], stall=False),
        lambda model: ab.friction(model, method="variational", precision=0.1, seed=1),
    ]
    if name != "weak":
        solvers.append(ab.escape)
    for solver in solvers:
        assert numbers(solver(copy)) == numbers(solver(original))
    runs = [ab.simulate(model, range(300), replicas=4, seed=1) for model in (original, copy)]
    np.testing.assert_array_equal(runs[0].length, runs[1].length)


ELASTICA = ab.Model(32, 2.5, ab.Trap(0.4511), force_law="elastica")


@pytest.mark.parametrize(
    ("size", "gap", "energy"),
    [
        (31, 29.95, 0.495774),
        (61, 58, 7.181636),
        (61, 50, 38.200831),
        (101, 50, 76.28888),
        (201, 65, 59.057281),
    ],
)
def test_the_elastica_s_reference_weights(size, gap, energy):
    assert -weights.log_alpha(ELASTICA, size, gap) == pytest.approx(energy, rel=1e-7, abs=1e-6)


@given(st.floats(0.46, 0.98))
def test_the_elastica_s_force_is_that_of_the_elliptic_integrals(share):
    m = brentq(lambda m: 2 * ellipe(m) / ellipk(m) - 1 - share, 0, 0.5, xtol=1e-15)
    force = laws.load("elastica", 1e7).force(np.array([100.0]), np.array([100 * share]))
    assert force == pytest.approx(ellipk(m) ** 2 * 1e7 / 100**2, rel=1e-10)


@pytest.mark.long
def test_the_elastica_s_reference_plateaus():
    assert ab.equilibrium(ELASTICA).mean_length == pytest.approx(66.171, abs=1e-3)
    soft = ab.Model(8, 1.69, ab.Trap(0.01076), force_law="elastica")
    for model, agrees in ((soft, True), (soft.replace(force_law="full"), False)):
        late = ab.simulate(model, np.arange(900, 1201, 10), replicas=100, seed=1).length.mean("time")
        assert (abs(late.mean() - 142.4) < 4 * math.hypot(late.std() / 10, 0.2)) == agrees
