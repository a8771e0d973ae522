"""Every solver that a refusal or a note sends the user to must then answer."""

import re

import numpy as np
import pytest

import actinbundle as ab

BASE = "--density 2.5 --persistence 300"
QUICK = {
    "theory": "",
    "equilibrium": "",
    "barrier": "",
    "spectrum": "--modes 1 --tolerance 0.1",
    "transient": "--time 1 --tolerance 0.1",
    "simulate": "--time 1 --replicas 2",
    "friction": "--precision 0.1 --seed 1",
    "velocity": "--skip-stall --precision 0.1",
    "escape": "--replicas 8 --time 5 --seed 1",
    "dynamics": "--precision 0.1 --seed 1",
    "compare": "--precision 0.1 --seed 1",
}
"""The options that keep each command short."""
PLACEHOLDERS = {"--length L": "--length 10", "--points N": "--points 2"}


def dead_ends(cli, model, commands):
    """The commands that some message names, and that refuse the same model."""
    messages = [cli(f"{name} {QUICK[name]} {model}")[1:] for name in commands]
    named = set()
    for name, (out, errors) in zip(commands, messages, strict=True):
        advised = re.findall(r"`([^`]+)`", (out + errors).removeprefix(f"Error: `{name}`"))
        named |= {line for line in advised if line.split()[0] in QUICK}
    assert named
    for placeholder, value in PLACEHOLDERS.items():
        named = {line.replace(placeholder, value) for line in named}
    return [line for line in named if cli(f"{line} {QUICK[line.split()[0]]} {model}")[0]]


@pytest.mark.parametrize(
    "model",
    [
        f"--filaments 1 {BASE} --trap 0.01 --force-law weak",
        f"--filaments 1 {BASE} --trap 0.01",
        f"--filaments 1 {BASE} --force 0",
        f"--filaments 1 {BASE} --force 0 --hydrolysis actin",
        f"--filaments 1 {BASE} --force 0 --load-split 0.5",
        f"--filaments 1 {BASE} --force 2 --hydrolysis actin",
        f"--filaments 9 {BASE} --force 12",
        "--filaments 1 --density 2.5 --persistence inf --trap 0.2 --hydrolysis actin",
        f"--filaments 2 {BASE} --trap 0.3 --catastrophe-time 5 --shrink-rate 9",
        f"--filaments 1 {BASE} --trap 0.2 --capping-rate 0.1",
        f"--filaments 1 {BASE} --force 0 --capping-rate 0.1 --uncapping-rate 0.1",
    ],
)
def test_advice_leads_to_an_answer(cli, model):
    assert dead_ends(cli, model, list(QUICK)) == []


def test_advice_that_leads_to_a_refusal_is_noticed(cli, monkeypatch):
    monkeypatch.setattr("theory.reach.Alternative.is_open", lambda way, model: True)
    model = f"--filaments 1 {BASE} --trap 0.01 --capping-rate 0.1 --uncapping-rate 0.1"
    assert dead_ends(cli, model, ["equilibrium"]) == ["escape"]


def test_zero_load_names_no_explicit_wall_where_none_is_allowed(cli):
    assert "--epsilon" not in cli(f"transient --filaments 1 {BASE} --force 0 --hydrolysis actin")[2]


def test_the_weak_laws_barrier_is_the_climb_to_its_cap():
    model = ab.Model(8, 2.5, ab.Trap(0.12))
    weak, full = ab.barrier(model.replace(force_law="weak")), ab.barrier(model)
    assert 0.3 < weak.barrier_at_plateau / full.barrier_at_plateau < 1
    assert weak.barrier.max() < 1e5 and weak.log10_lifetime is None


@pytest.mark.parametrize(
    "model",
    [
        ab.Model(4, 2.5, ab.Trap(0.06), persistence_length=300, force_law="weak"),
        ab.Model(
            3, 6, ab.Trap(0.08, 20), persistence_length=900, force_law="weak", arrangement="unstaggered"
        ),
    ],
    ids=str,
)
def test_under_the_weak_law_the_plateau_is_that_of_capped_filaments(model):
    forms = ab.closed_forms(model)
    run = ab.simulate(model, np.arange(3000, 4000, 100), replicas=8, seed=1)
    assert (forms.regime, forms.escaped_length) == ("capped", None)
    assert forms.plateau == pytest.approx(float(run.mean_length.mean()), rel=0.03)
    assert ab.closed_forms(model.replace(force_law="full")).plateau < 0.6 * forms.plateau
    assert ab.closed_forms(model.replace(load=ab.ConstantForce(1))).regime == "capped"
