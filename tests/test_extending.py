"""The claims under "How to add" in docs/architecture.md. That of a force law is in theory/test_laws.py."""

import dataclasses
import inspect
import json
import math
import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

import actinbundle as ab
from actinbundle.traces import arrays, formats
from actinbundle.traces.columns import parse_column
from theory import reach

WITH_ANOTHER_RATE_LAW = """
import json, math
import actinbundle as ab

pushed = ab.Model(1, 2.5, ab.ConstantForce(0.6), persistence_length=math.inf, load_split=0.3)
trapped = ab.Model(2, 2.5, ab.Trap(0.15), load_split=0.3)
options = {"stall": False, "precision": 0.003, "seed": 1}
speeds = [ab.velocity(pushed, method=name, **options) for name in ("exact", "sampled")]
methods = ("exact", "sampled", "variational")
taus = [ab.friction(trapped, method=name, precision=0.02, seed=1) for name in methods]
speeds = [(it.velocity, it.velocity_error) for it in speeds]
print(json.dumps([speeds, [(it.tau, it.tau_error) for it in taus]]))
"""


@pytest.fixture
def copy(root, tmp_path):
    """A copy of the packages, to be edited."""
    for package in ("theory", "mastereq", "stochastic", "actinbundle"):
        shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def edit(path, old, new):
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def printed_by(code, folder):
    return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


@pytest.mark.long
def test_a_rate_law_is_one_function(copy):
    edit(
        copy / "theory/filament/rates.py", "return room**split", "return room / (split + (1 - split) * room)"
    )
    (solved, sampled), (tau, timed, bound) = printed_by(WITH_ANOTHER_RATE_LAW, copy)
    room = math.exp(-0.6)
    assert solved[0] == pytest.approx((2.5 * room - 1) / (0.3 + 0.7 * room))
    assert abs(sampled[0] - solved[0]) < 4 * sampled[1]
    assert abs(timed[0] - tau[0]) < 4 * timed[1]
    assert 0.9 * tau[0] < bound[0] < tau[0] + 4 * bound[1]
    usual = ab.spectrum(ab.Model(2, 2.5, ab.Trap(0.15), load_split=0.3))
    assert abs(usual.tau - tau[0]) > 10 * tau[1]


def test_a_file_format_is_one_reader(tmp_path, monkeypatch):
    rows = np.column_stack([np.arange(50) * 100.0, np.arange(50) * 0.0027])
    path = tmp_path / "trace.bin"
    path.write_bytes(b"PAIRS\0" + struct.pack("<100d", *rows.ravel()))
    with pytest.raises(ab.InputError):
        ab.read_trace(path)

    def read_pairs(path):
        time, position = np.frombuffer(path.read_bytes()[6:]).reshape(-1, 2).T
        return arrays.from_arrays(
            [(parse_column("time (ms)"), lambda: time), (parse_column("x (um)"), lambda: position)]
        )

    monkeypatch.setattr(formats, "_file", lambda path, *_: read_pairs(path))
    trace = ab.read_trace(path)
    assert trace.time == pytest.approx(np.arange(50) * 0.14)
    assert trace.value == pytest.approx(np.arange(50))


@dataclasses.dataclass(frozen=True, init=False)
class Branching(ab.Model):
    """A model with a made-up feature."""

    branching_rate: float = 0.0


@dataclasses.dataclass(frozen=True)
class Stiffening(ab.Change):
    stiffening: float = 0.0


CATASTROPHES = {"load": ab.ConstantForce(0), "catastrophe_time": 9, "shrink_rate": 9}


def with_branching(rate, **more):
    model = Branching(1, 2.5, **{"load": ab.Trap(0.2), "persistence_length": 300} | more)
    object.__setattr__(model, "branching_rate", rate)
    return model


def takes_a_model(function):
    return inspect.isfunction(function) and next(iter(inspect.signature(function).parameters)) == "model"


@pytest.mark.parametrize("method", reach.METHODS, ids=lambda method: method.title)
def test_every_method_refuses_a_feature_that_it_does_not_list(method):
    more = {"dynamics": CATASTROPHES, "jax_sampler": {"epsilon": 0.1}}.get(method.solver, {})
    assert method.answers(with_branching(0.0, **more))
    with pytest.raises(ab.InputError, match="cannot answer a model with branching_rate"):
        method.require(with_branching(0.1, **more))
    assert method._replace(handles=(*method.handles, "branching_rate")).answers(with_branching(0.1, **more))


@pytest.mark.parametrize("name", [name for name in ab.__all__ if takes_a_model(getattr(ab, name))])
def test_every_public_solver_refuses_a_made_up_feature(name):
    more = {"simulate": [[1]], "transient": [[1]], "sweep": ["theory", {"trap": [0.2]}]}.get(name, [])
    with pytest.raises(ab.InputError, match="a model with branching_rate"):
        getattr(ab, name)(with_branching(0.1), *more)


def test_a_new_setting_of_a_change_is_a_feature_too():
    model = ab.Model(1, 2.5, ab.Trap(0.2))
    object.__setattr__(model, "changes", (Stiffening(1.0, stiffening=2.0),))
    with pytest.raises(ab.InputError, match="a model with stiffening"):
        ab.simulate(model, [2])


WIDTH = """
from dataclasses import dataclass

from theory import reach
from theory.core.budget import Budget, Stated, bias
from theory.model.parameters import load_of
from theory.results.base import Result, labelled, with_errors

@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Width(Result):
    KIND = "width"
    width: float = labelled("thermal width", "length")
    width_error: float

def width(model):
    reach.require("width", model)
    found = Stated(load_of(model).thermal_width, Budget(bias("rounding", 1e-15)))
    return Width(model=model, **with_errors(width=found))
"""
WITH_ANOTHER_SOLVER = """
import pytest
import actinbundle as ab
from theory import reach

model = ab.Model(2, 2.5, ab.Trap(0.25))
found = ab.width(model)
assert "thermal width" in repr(found)
assert found.to_dict()["error_terms"]["width"][0]["name"] == "rounding"
ab.save(found, "width.nc")
assert ab.load("width.nc")["width"] == 2
assert "| `width` |" in reach.table()
with pytest.raises(ab.InputError, match="`width` needs a trap.*`simulate`"):
    ab.width(model.replace(load=ab.ConstantForce(1)))
print(ab.sweep(model, "width", {"trap": [0.25, 1]}, workers=1)["width"].values.tolist())
"""


@pytest.mark.long
def test_a_solver_is_one_function_one_row_and_its_export(copy):
    (copy / "theory/width.py").write_text(WIDTH, "utf-8")
    row = 'Method("width", "", "the thermal width", "rounding", (), (TRAP,)),'
    edit(copy / "theory/reach.py", "METHODS = (", f"METHODS = ({row}")
    with (copy / "actinbundle/__init__.pyi").open("a", encoding="utf-8") as names:
        names.write("from theory.width import width as width\n")
    assert printed_by(WITH_ANOTHER_SOLVER, copy) == [2, 1]
