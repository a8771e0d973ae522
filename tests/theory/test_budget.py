"""Errors as budgets of named terms."""

import math

import numpy as np
import pytest

import actinbundle as ab
from theory.core.budget import Budget, Stated, bias, floor, scatter, stacked

MODEL = ab.Model(1, 2.5, ab.Trap(0.1), persistence_length=400)
PUSHED = ab.Model(2, 2.5, ab.ConstantForce(0.8), persistence_length=math.inf)


def in_equilibrium():
    return ab.simulate(ab.Model(2, 2.5, ab.Trap(0.2)), range(600), replicas=40, seed=1, start="equilibrium")


SOLVERS = {
    "theory": lambda: ab.closed_forms(MODEL),
    "equilibrium": lambda: ab.equilibrium(MODEL),
    "spectrum": lambda: ab.spectrum(MODEL),
    "transient": lambda: ab.transient(MODEL, [0, 3, 9]),
    "barrier": lambda: ab.barrier(MODEL),
    "exact escape": lambda: ab.escape(MODEL),
    "sampled escape": lambda: ab.escape(MODEL.replace(load=ab.Trap(0.02)), method="sampled", seed=1),
    "rare escape": lambda: ab.escape(MODEL, method="rare", seed=1),
    "exact friction": lambda: ab.friction(MODEL),
    "variational friction": lambda: ab.friction(MODEL, method="variational", precision=0.1, seed=1),
    "sampled friction": lambda: ab.friction(MODEL, method="sampled", precision=0.1, seed=1),
    "exact velocity": lambda: ab.velocity(PUSHED),
    "sampled velocity": lambda: ab.velocity(PUSHED, method="sampled", precision=0.03, seed=1),
    "plateau": lambda: ab.plateau(in_equilibrium()),
    "relaxation time": lambda: ab.relaxation_time(in_equilibrium()),
    "compare": lambda: ab.compare(MODEL.replace(persistence_length=5370), precision=0.1, seed=1),
}


def test_scatter_adds_in_quadrature_bias_in_full_and_a_floor_replaces():
    sampling = scatter("sampling", 1.0)
    budget = Budget(sampling, floor(sampling, "least", 3.0), scatter("other", 4.0), bias("grid", 2.0))
    assert budget.total == 7
    assert Stated(2.0, budget).inverse().estimate == (0.5, 7 / 4)
    assert stacked([budget, Budget(bias("cut", 1.0))]).total.tolist() == [7, 1]


def combined(terms):
    """The error from the terms in the JSON, as the manual says to combine them."""
    sizes = {"in quadrature": [0.0], "in full": [0.0]}
    for term in terms:
        if term["adds"] in sizes:
            size = np.array(term["size"], float)
            for other in terms:
                if other["adds"] == f"as a floor of {term['name']}":
                    size = np.maximum(size, np.array(other["size"], float))
            sizes[term["adds"]].append(size)
    return np.sqrt(sum(size**2 for size in sizes["in quadrature"])) + sum(sizes["in full"])


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_error_in_the_json_is_the_sum_of_its_terms(solver):
    found = SOLVERS[solver]().to_dict()
    errors = {key[:-6]: value for key, value in found.items() if key.endswith("_error") and value is not None}
    assert errors
    for name, error in errors.items():
        terms = found["error_terms"][name]
        assert np.allclose(combined(terms), np.array(error, float), rtol=1e-12, atol=0, equal_nan=True), name
        for term in terms:
            assert term["origin"] == ("fitted" if term["fitted_to"] else "derived")
