"""A slice of `make calibrate`, and that its table can fail."""

import dataclasses
import math
import time

import numpy as np
import pytest
from loky.process_executor import ShutdownExecutorError

import actinbundle as ab
from validation.calibration import beyond, experiments, extremes, growth, statics, switching
from validation.calibration.__main__ import _workers, run_trial
from validation.calibration.table import QUANTITIES, WORST, far_misses, rows
from validation.calibration.trial import Outcome, Trial


@pytest.mark.long
def test_a_slice_of_the_study():
    quick = [
        index for index in range(60) if (model := Trial(7, index).model).filaments <= 2 and not model.epsilon
    ]
    short = [index for index in quick if Trial(7, index).model.stiffness > 0.1][:3]
    judged = [
        row for row in rows([found for index in short for found in run_trial(7, index)[0]]) if len(row.misses)
    ]
    assert len(judged) >= 18
    assert max(row.misses.max() for row in judged) < WORST
    cases = sum(len(row.misses) for row in judged)
    assert sum(row.held * len(row.misses) for row in judged) / cases > 0.95 - 3 * math.sqrt(0.05 / cases)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["ageing", "changing"])
def test_the_kinds_with_checks_of_their_own_fill_their_rows(kind):
    own = {name: row for name, row in (beyond.ROWS | experiments.ROWS).items() if name.startswith(kind)}
    judged = rows(run_trial(7, 1, kind=kind)[0], own)
    assert len(judged) > 1
    assert all(len(row.misses) and row.misses.max() < WORST for row in judged)


@pytest.mark.long
def test_tips_that_switch_fill_their_rows():
    kinds = [("few", index) for index in range(5)] + [("many", 0), ("capping", 0)]
    outcomes = [found for kind, index in kinds for found in run_trial(7, index, kind=kind)[0]]
    assert all(len(row.misses) and row.misses.max() < WORST for row in rows(outcomes, switching.ROWS))


@pytest.mark.long
def test_extreme_models_fill_their_rows():
    outcomes = [found for index in (2, 3, 4, 6, 8) for found in run_trial(7, index, kind="extreme")[0]]
    judged = [row for row in rows(outcomes, extremes.ROWS) if len(row.misses)]
    assert len(judged) >= 7
    assert max(row.misses.max() for row in judged) < WORST


def test_fits_of_free_growth_fill_their_rows():
    assert all(
        len(row.misses) and row.misses.max() < WORST
        for row in rows(run_trial(7, 0, kind="growth")[0], growth.ROWS)
    )


def test_a_slightly_wrong_equilibrium_is_caught(monkeypatch):
    right = ab.equilibrium
    monkeypatch.setattr(
        ab,
        "equilibrium",
        lambda model: dataclasses.replace(right(model), mean_length=right(model).mean_length + 1e-3),
    )
    trial = Trial(7, 0)
    trial.model = ab.Model(5, 3, ab.Trap(0.3), persistence_length=1e5)
    statics.equilibrium(trial)
    assert [abs(outcome.miss) > WORST for outcome in trial.outcomes] == [True, False, False, False]


@pytest.mark.parametrize(("far", "passed"), [(0, True), (2, True), (3, False)])
def test_one_case_in_a_thousand_may_miss_by_five_errors_and_each_is_listed(far, passed):
    misses = [-6.0] * far + [1.0] * (2000 - far)
    outcomes = [(f"model {index}", Outcome("run mean", "judged", miss)) for index, miss in enumerate(misses)]
    verdict, text = far_misses([*outcomes, ("another", Outcome("run mean", "unjudged"))])
    assert (verdict, text.count("run mean, by 6.0: model")) == (passed, far)
    assert "2,000 cases are judged and 1 unjudged" in text


@pytest.mark.parametrize(("scale", "passed"), [(1, True), (1.4, False), (0.6, False)])
def test_errors_that_are_too_small_or_inflated_fail(scale, passed):
    misses = scale * np.random.default_rng(1).standard_normal(500).clip(-3, 3)
    found = dict(zip(QUANTITIES, rows([Outcome("run mean", "judged", miss) for miss in misses]), strict=True))
    assert found["run mean"].passed == passed
    assert not found["transient"].passed  # it has no cases


def test_an_error_stops_the_work_that_is_left():
    with pytest.raises(ZeroDivisionError), _workers() as pool:
        failing = pool.submit(divmod, 1, 0)
        slow = pool.submit(time.sleep, 60)
        failing.result()
    assert isinstance(slow.exception(), ShutdownExecutorError)
