"""The engine of the fits, on made-up models whose posterior is known."""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import actinbundle as ab
from actinbundle.fitting.engine import design
from actinbundle.fitting.engine.nuisance import Nuisance
from actinbundle.fitting.engine.problem import Moments, Strength
from actinbundle.fitting.engine.proposal import spread_of
from actinbundle.fitting.engine.scan import Verdict, scan_nodes
from actinbundle.fitting.engine.solve import solve, with_nuisances
from actinbundle.fitting.engine.unknowns import FreeParameters
from actinbundle.fitting.findings.summary import limits_of

KEYS = {"filaments": 20, "density": 2.5, "trap": 0.1}


class Exact(NamedTuple):
    model: ab.Model
    replicas: float = math.inf
    seconds: float = 0.0


class Formula:
    """Data with unit errors, whose mean is a formula of the model."""

    log_prior = np.zeros(1)

    def __init__(self, formula, truth):
        self.formula = formula
        self.data = formula(truth)
        self.noise = np.eye(len(self.data))

    def sample(self, model, effort):
        return Exact(model)

    def parts(self, samples):
        return [self]

    def strength(self, sample):
        return Strength.UNKNOWN

    def mean(self, sample):
        return self.formula(sample.model)[None]

    def imitations(self, sample, setting):
        return np.empty((0, len(self.data)))

    def moments(self, sample):
        return Moments(self.mean(sample), 0 * self.noise[None], self.noise[None])


class Overconfident(Formula):
    """Its replicas scatter `excess` times as widely as its likelihood says."""

    excess = 1.0

    def imitations(self, sample, setting):
        normal = np.random.default_rng(1).standard_normal((2000, len(self.data)))
        return self.formula(sample.model) + self.excess * normal


@pytest.mark.parametrize("excess", [1.0, 1.5])
def test_an_interval_is_as_wide_as_the_replicas_own_answers_scatter(excess):
    problem = Overconfident(
        lambda model: np.full(4, 15 * math.log(model.density)), ab.Model(20, 2.5, ab.Trap(0.1))
    )
    problem.excess = excess
    free = FreeParameters(KEYS, ["density"])
    _, low, high = np.exp(solve(problem, free, free.start()).interval(0))
    assert high - low == pytest.approx(2 * 1.96 * excess / 30, rel=0.05)


def solved(formula, names, nuisances=(), **truth):
    problem = Formula(formula, ab.Model(20, 2.5, ab.Trap(0.1)).replace(**truth))
    free = FreeParameters(KEYS, names)
    return with_nuisances(problem, solve(problem, free, free.start()), nuisances)


def spread(found):
    apart = found.particles.points - found.particles.weights @ found.particles.points
    return apart.T @ (found.particles.weights[:, None] * apart)


def test_two_unknowns_are_found_from_far_away_with_their_known_covariance():
    slopes = np.array([[60.0, 1], [15, 8], [-9, 10]])

    def formula(model):
        return slopes @ np.log([math.log(model.density), model.persistence_length])

    found = solved(formula, ["density", "persistence"], density=30, persistence_length=400)
    assert [found.model.density, found.model.persistence_length] == pytest.approx([30, 400], rel=0.01)
    assert spread(found) == pytest.approx(np.linalg.inv(slopes.T @ slopes), rel=0.02)


class Escaping(Formula):
    """No count from 2 to 60 can be ruled out by its strength."""

    def strength(self, sample):
        if sample.model.filaments < 2:
            return Strength.TOO_WEAK
        return Strength.POSSIBLE if sample.model.filaments <= 60 else Strength.TOO_STRONG


@pytest.mark.parametrize("tells_them_apart", [0, 5])
def test_two_likely_counts_are_both_reported_with_two_unknowns(tells_them_apart):
    def formula(model):
        """Without its last entry, it is the same for 5 and for 20 filaments."""
        apart = math.log(model.filaments / 10)
        return np.array([12 * apart**2, 8 * math.log(model.persistence_length), tells_them_apart * apart])

    problem = Escaping(formula, ab.Model(20, 2.5, ab.Trap(0.1), persistence_length=2000))
    free = FreeParameters(KEYS, ["filaments", "persistence"])
    found = solve(problem, free, free.start())
    squares = [
        ((formula(found.model.replace(filaments=count)) - problem.data)[[0, 2]] ** 2).sum()
        for count in found.counts
    ]
    expected = np.exp(-np.array(squares) / 2) * np.log((found.counts + 0.5) / (found.counts - 0.5))
    assert found.chances() == pytest.approx(expected / expected.sum(), abs=0.05)
    warnings = " ".join(limits_of(found))
    assert ("near 5 (" in warnings and "near 20 (" in warnings) == (not tells_them_apart)


def test_two_peaks_of_an_unknown_that_is_not_scanned_are_both_reported():
    def formula(model):
        return np.array([30 * math.log(model.filaments), 5 * math.log(model.persistence_length / 3000) ** 2])

    found = solved(formula, ["filaments", "persistence"], persistence_length=9000)
    assert found.particles.weights[found.values("persistence") < 3000].sum() == pytest.approx(0.5, abs=0.1)
    assert "separate values of the persistence length" in " ".join(limits_of(found))


@pytest.mark.parametrize(("count", "density"), [(24, 6.5), (8, 2.5), (3, 3.3)])
def test_a_mean_that_spans_orders_of_magnitude_does_not_widen_the_interval(count, density):
    def formula(model):
        """Speeds before and after a force step. The second alone fixes the density to 0.02."""
        loaded = model.density * math.exp(-count * math.log(density) / 2 / model.filaments)
        return 50 * np.array([loaded - 1, model.density - 1])

    found = solved(formula, ["filaments", "density"], filaments=count, density=density)
    _, low, high = found.free.unknowns[1].value(found.interval(1))
    assert not found.is_rough
    assert (low, high) == pytest.approx((density - 1.96 * 0.02, density + 1.96 * 0.02), abs=0.015)


def test_one_draw_from_the_far_tail_does_not_take_over_the_search():
    drawn = np.random.default_rng(1).standard_normal((1000, 2))
    log_volumes = np.zeros(1000)
    drawn[0], log_volumes[0] = 8, 30
    particles = SimpleNamespace(scores=-(drawn**2).sum(axis=1) / 200, log_volumes=log_volumes)
    target = design._tempered(drawn, particles, 0.25, -math.inf)
    assert target.power == 0.25
    assert spread_of(target.points, target.weights) == pytest.approx(np.eye(2), abs=0.2)


def test_a_grid_is_refined_for_precise_data():
    found = solved(
        lambda model: np.array([1e4 / model.persistence_length**0.1]), ["persistence"], persistence_length=777
    )
    error = 10 * 777**0.1 / 1e4
    assert found.interval(0) == pytest.approx(
        math.log(777) + error * np.array([0, -1.96, 1.96]), abs=0.3 * error
    )


def test_whole_counts_have_their_known_probabilities():
    found = solved(lambda model: np.array([model.filaments / 2]), ["filaments"], filaments=30)
    expected = np.exp(-((found.counts - 30) ** 2) / 8) / found.counts
    assert found.chances() == pytest.approx(expected / expected.sum(), abs=1e-3)


@pytest.mark.parametrize(("knowledge", "searched"), [(0, False), (5, False), (30, True)])
def test_a_stated_error_adds_what_the_data_do_not_know_of_its_key(knowledge, searched):
    def formula(model):
        return np.array(
            [50 * math.log(model.filaments / model.stiffness), knowledge * math.log(model.stiffness)]
        )

    found = solved(formula, ["filaments"], [Nuisance("trap", 0.1, 0.15)])
    assert spread(found)[0, 0] == pytest.approx(50**-2 + 1 / (0.15**-2 + knowledge**2), rel=0.04)
    assert (not found.probes) == searched


def test_an_error_of_the_instrument_holds_after_a_change_too():
    model = ab.Model(2, 2.5, ab.Trap(0.1), changes=[ab.Change(5, trap=0.3), ab.Change(9, density=0)])
    moved = Nuisance("trap", 0.1, math.log(2)).moved(model, 1)
    assert (moved.stiffness, moved.changes[0].trap) == pytest.approx((0.2, 0.6))
    assert Nuisance("density", 2.5, 0.1).moved(model, 1).changes[1].density == 0


@given(st.integers(8, 40), st.integers(0, 3), st.integers(0, 5))
def test_the_scan_passes_a_false_peak_and_finds_a_narrow_true_one(true, first, beyond):
    def judge(node):
        score = max(-150 - 40 * (node - 1) ** 2, -29 - 60 * (node - true) ** 2)
        outside = Strength.TOO_WEAK if node < 1 else Strength.TOO_STRONG
        return Verdict(score, Strength.POSSIBLE if 1 <= node <= true + beyond else outside)

    assert {true - 1, true, true + 1} <= scan_nodes(first, 50, judge).keys()


@given(st.integers(20, 45), st.integers(0, 10), st.integers(0, 1000))
def test_the_scan_crosses_a_noisy_plain_of_gross_misfits(true, first, seed):
    noise = np.random.default_rng(seed).uniform(0.95, 1.05, 51)

    def judge(node):
        squares = min(400 * (node - true) ** 2, 20_000) * noise[node]
        return Verdict(-squares / 2, Strength.UNKNOWN, squares)

    verdicts = scan_nodes(first, 50, judge)
    assert true in verdicts or all(abs(node - true) > 6 for node in verdicts)
    assert max(verdicts) >= true
