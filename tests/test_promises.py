"""Programs written against a release keep working, and its files keep opening."""

import inspect
import json
import math
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest

import actinbundle as ab
from actinbundle.cli.main import app

DATA = Path(__file__).parent / "data"
RELEASES = {
    "0.1.0": DATA / "08af049",
    "0.2.0": DATA / "bd8a914",
    "0.3.0": DATA / "0.3.0",
    "0.4.0": DATA / "0.4.0",
}
INTERFACES = {
    version: json.loads((folder / "interface.json").read_text(encoding="utf-8"))
    for version, folder in RELEASES.items()
}
MODEL = ab.Model(1, 2.5, ab.Trap(0.2))
FLAGS = "--filaments 1 --density 2.5 --trap 0.2 --json"


def released(part):
    return [(version, name) for version, interface in INTERFACES.items() for name in interface[part]]


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_stored_result_opens_whole_and_is_drawn_and_saved(path, tmp_path):
    found = ab.load(path)
    assert found.attrs["result"] == path.stem
    with h5py.File(path) as raw:
        stored = {name: item[()] for name, item in raw.items() if "long_name" in item.attrs}
    assert stored
    for name, values in stored.items():
        if found[name].dtype.kind in "fiub":
            np.testing.assert_array_equal(found[name].values, values)
        else:
            assert [text.encode() for text in found[name].values.ravel()] == np.ravel(values).tolist()
    assert ab.plot(found).axes
    ab.save(found, tmp_path / "again.nc")
    assert ab.load(tmp_path / "again.nc").identical(found)


def broken_calls(released, function):
    """Which calls that the `released` parameters allowed would now fail or mean something else."""
    now = inspect.signature(function).parameters
    places, broken = list(now), []
    for place, (name, kind, *default) in enumerate(released):
        kept = name in now and (now[name].kind.name == kind or kind == "KEYWORD_ONLY")
        kept = kept and (kind != "POSITIONAL_OR_KEYWORD" or places[place] == name)
        # A result's `version` is that of the toolkit that made it, so its default moves with each release.
        expected = [repr(ab.__version__)] if name == "version" else default
        if not kept or (default and repr(now[name].default) != expected[0]):
            broken.append(name)
    added = now.keys() - {name for name, *_ in released}
    return broken + [name for name in added if now[name].default is inspect.Parameter.empty]


@pytest.mark.parametrize(("version", "name"), released("signatures"))
def test_released_calls_still_bind(version, name):
    assert name in ab.__all__
    if parameters := INTERFACES[version]["signatures"][name]:
        assert broken_calls(parameters, getattr(ab, name)) == []


@pytest.mark.parametrize(
    "changed", [lambda after, run: 0, lambda run, after=1: 0, lambda run: 0, lambda run, after=None, *, x: 0]
)
def test_a_changed_signature_is_noticed(changed):
    assert broken_calls(INTERFACES["0.1.0"]["signatures"]["plateau"], changed)


@pytest.mark.parametrize(("version", "command"), released("flags"))
def test_released_flags_exist(version, command):
    names = {name for argument in app[command].assemble_argument_collection() for name in argument.names}
    assert set(INTERFACES[version]["flags"][command]) <= names


def test_released_fields_and_keys_exist(cli, root):
    run = ab.simulate(MODEL, range(400), replicas=40, seed=1, start="equilibrium")
    rise = ab.simulate(MODEL.replace(filaments=4), np.arange(0, 300, 2), replicas=1, seed=1)
    trace = ab.Trace(rise.time.values, rise.length.values[0])
    results = [
        *(solver(MODEL) for solver in (ab.closed_forms, ab.equilibrium, ab.spectrum, ab.friction)),
        *(solver(MODEL.replace(persistence_length=300)) for solver in (ab.escape, ab.barrier)),
        ab.transient(MODEL, [0, 1], amplitude=False),
        ab.velocity(MODEL.replace(persistence_length=math.inf), forces=[0.5], stall=False),
        ab.compare(MODEL, seed=1, precision=0.1),
        ab.plateau(run),
        ab.relaxation_time(run),
        ab.fit(trace, trap=0.2, density=2.5, seed=1),
        ab.dynamics(MODEL.replace(persistence_length=math.inf, catastrophe_time=20, shrink_rate=9)),
        ab.fit_dynamics(root / "examples" / "synthetic_catastrophes.csv"),
    ]
    objects = {result.KIND: result for result in results}
    keys = {kind: result.to_dict() for kind, result in objects.items()}
    keys["simulation"] = cli(f"simulate --time 2 {FLAGS}")[1]
    keys["switching_simulation"] = cli(f"simulate --time 2 --catastrophe-time 20 --shrink-rate 9 {FLAGS}")[1]
    keys["sweep"] = cli(f"sweep theory --vary trap=0.1,0.2 --workers 1 {FLAGS}")[1]
    example = root / "examples" / "synthetic_trace.csv"
    keys["inspection"] = cli(f"inspect {shlex.quote(str(example))} --json")[1]
    objects |= {"inspection": ab.inspect(example), "change": ab.Change(at=1, density=0)}
    objects |= {"generator": ab.generator(MODEL), "model": MODEL, "units": MODEL.units, "trace": trace}
    objects |= {"derivation": ab.derive("stall_force"), "check": objects["comparison"].checks[0]}
    for interface in INTERFACES.values():
        for kind, names in interface["attributes"].items():
            assert set(names) <= set(dir(objects[kind])), kind
        for kind, names in interface["keys"].items():
            assert set(names) <= set(keys[kind]), kind
        assert len(objects["check"]) == len(interface["attributes"]["check"])  # programs may unpack it
