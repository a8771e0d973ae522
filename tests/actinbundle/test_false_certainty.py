"""Records that must not get a confident answer without a warning. All are synthetic."""

import math
import re

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.fitting.findings import assumptions
from theory.model.keys import MODEL_KEYS

KNOWN = {"trap": 0.09, "persistence": math.inf}
TIME = np.arange(0, 400, 0.5)


def traces(count, filaments=4, density=2.5, time=TIME, seed=3, **options):
    model = ab.Model(filaments, density, ab.Trap(0.09), persistence_length=math.inf).replace(**options)
    lengths = ab.simulate(model, time, replicas=count, seed=seed, initial_sizes=[2] * filaments).length.values
    noise = 2 * np.random.default_rng(seed).standard_normal(lengths.shape)
    return [ab.Trace(time, own) for own in lengths + noise]


def test_the_same_call_gives_the_same_answer():
    first, second = (ab.fit(traces(1), density=2.5, **KNOWN) for _ in range(2))
    assert first.to_dict() == second.to_dict()


def test_traces_of_two_bundles_are_not_pooled_in_silence():
    mixed = ab.fit(traces(1, 3) + traces(1, 5), density=2.5, **KNOWN)
    assert mixed.trace_filaments.round().tolist() == [3, 5]
    assert not mixed.traces_agree and not mixed.consistent and "disagree" in mixed.notes[0]
    alike = ab.fit(traces(4), density=2.5, **KNOWN)
    assert alike.traces_agree and len(alike.trace_filaments) == 4


def test_a_trace_that_is_given_twice_counts_once():
    (own,) = traces(1)
    once = ab.fit([own], density=2.5, **KNOWN)
    twice = ab.fit([own, ab.Trace(own.time, 0.09 * own.value, "force")], density=2.5, **KNOWN)
    assert twice.filaments_interval == pytest.approx(once.filaments_interval)
    assert "counted only once" in twice.notes[0] and len(twice.trace_filaments) == len(twice.read) == 2


def test_a_drifting_empty_trap_is_told_from_a_bundle():
    drifting = 3 + 0.015 * TIME + np.random.default_rng(1).normal(0, 4, len(TIME))
    found = ab.fit(ab.Trace(TIME, drifting), density=1.5, **KNOWN)
    assert "Plain drift" in found.notes[0] and not found.reached_plateau
    assert not any("drift of" in note for note in ab.fit(traces(1, 1, 1.5), density=1.5, **KNOWN).notes)


def test_the_lowest_density_that_is_searched_is_an_open_end():
    found = ab.fit(traces(1, density=0.9), filaments=4, **KNOWN)
    assert found.density_interval[0] == 0 and any("upper limit" in note for note in found.notes)


@pytest.mark.long
def test_a_zero_from_the_first_sample_carries_its_error():
    fits = [
        ab.fit(ab.Trace(own.time, own.value + 50), density=2.5, zero="start", **KNOWN) for own in traces(30)
    ]
    held = np.mean([found.filaments_interval[0] <= 4 <= found.filaments_interval[1] for found in fits])
    assert held > 0.95 - 3 * math.sqrt(0.05 * 0.95 / 30)
    assert abs(np.mean([found.filaments for found in fits]) - 4) < 4 * 0.25 / math.sqrt(30)


@pytest.mark.long
def test_the_stated_dependence_on_the_seed_is_the_true_one():
    short = traces(1, 8, time=TIME[:120])
    fits = [ab.fit(short, density=2.5, seed=seed, **KNOWN) for seed in range(6)]
    places = [list(found.count).index(fits[0].model.filaments) for found in fits]
    chance = [found.count_probability[at] for found, at in zip(fits, places, strict=True)]
    stated = np.mean([found.count_probability_error[at] for found, at in zip(fits, places, strict=True)])
    assert stated / 3 < np.std(chance, ddof=1) < 2.2 * stated


@pytest.mark.long
def test_every_key_of_the_model_is_owned_up_to_and_its_effect_is_true():
    soft = {"trap": 0.05, "persistence": 300, "density": 2.5}
    own = traces(1, 6, time=TIME[:300], load=ab.Trap(0.05), persistence_length=300)
    found = ab.fit(own, **soft)
    sizes = [
        float(size) for size in re.findall(r"moves it by (?:less than )?([\d.][\d.e-]*)", found.notes[-1])
    ]
    assert sizes == sorted(sizes, reverse=True)
    for key in set(MODEL_KEYS) - {
        *assumptions.NO_ASSUMPTIONS,
        *vars(ab.Hydrolysis()),
        "filaments",
        "force",
        "catastrophe_time",
    }:
        assert assumptions.name_of(key) in found.notes[-1]
    assert "no catastrophes" in found.notes[-1]
    said = float(re.search(r"persistence length \(20% moves it by ([\d.]+)", found.notes[-1])[1])
    floppier = ab.fit(own, **soft | {"persistence": 240})
    assert floppier.filaments - found.filaments == pytest.approx(said, rel=0.4)
