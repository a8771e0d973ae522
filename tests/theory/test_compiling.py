"""Stored code is loaded only for what it was compiled for, and whatever is amiss means compiling again."""

import os
import subprocess
import sys

import pytest

from theory.core import codestore

HELPER = "from numba import njit\nSHIFT = {}\n@njit\ndef scale(x):\n    return {} * x\n"
KERNEL = """
from helper import SHIFT, scale
from theory.core.compiling import cached

@cached()
def kernel(x):
    return scale(x) + SHIFT
"""
REPORT = "from kernel import kernel; print(kernel(1), sum(kernel.stats.cache_hits.values()))"
RECIPE = codestore.Recipe("module.function", "compiler 1", "source", "(int64,) on one processor")


def python(folder, code):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-B", "-c", code], cwd=folder, env=environment, **streams)


def printed(process):
    out, errors = process.communicate(timeout=120)
    assert errors == ""
    return out.split()


def answer_and_hits(folder, shift=0, factor=2, before=""):
    (folder / "helper.py").write_text(HELPER.format(shift, factor))
    (folder / "kernel.py").write_text(KERNEL)
    return tuple(map(int, printed(python(folder, before + REPORT))))


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    codestore.folder.cache_clear()
    yield codestore.folder()
    codestore.folder.cache_clear()


def test_the_cache_follows_helpers_and_constants_in_other_files(tmp_path):
    runs = [answer_and_hits(tmp_path, *version) for version in ((0, 2), (0, 2), (0, 3), (10, 3))]
    assert runs == [(2, 0), (2, 1), (3, 0), (13, 0)]
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


EDIT = f"import pathlib; pathlib.Path('helper.py').write_text({HELPER.format(10, 3)!r}); "
RELOAD = "import importlib, kernel, helper; " + EDIT + "importlib.reload(helper); "


@pytest.mark.parametrize(
    ("before", "meanwhile"),
    [
        ("import helper; " + EDIT, 2),
        ("import kernel; " + EDIT, 2),
        (RELOAD, 2),
        (RELOAD + "importlib.reload(kernel); ", 13),
    ],
    ids=["edited between imports", "edited after them", "half reloaded", "reloaded"],
)
def test_an_edit_while_a_process_runs_does_not_outlive_it(tmp_path, before, meanwhile):
    assert answer_and_hits(tmp_path, before=before) == (meanwhile, 0)
    assert answer_and_hits(tmp_path, 10, 3)[0] == 13
    assert answer_and_hits(tmp_path)[0] == 2


def test_a_helper_that_was_compiled_before_its_module_was_reloaded_is_not_stored_as_new(tmp_path):
    helper = "from numba import njit\nFACTOR = {}\n@njit\ndef scale(x):\n    return FACTOR * x\nSHIFT = 0\n"
    (tmp_path / "helper.py").write_text(helper.format(2))
    (tmp_path / "kernel.py").write_text(KERNEL)
    edit = f"open('helper.py', 'w').write({helper.format(30)!r}); "
    session = f"import importlib, helper, kernel; helper.scale(1); {edit} importlib.reload(helper); "
    assert printed(python(tmp_path, session + REPORT))[0] == "2"
    assert printed(python(tmp_path, REPORT))[0] == "30"


CLOSURES = """
from numba import njit
from theory.core.compiling import cached

@njit
def double(x):
    return 2 * x

@njit
def triple(x):
    return 3 * x

def around(inner):
    @cached()
    def kernel(x):
        return inner(x)
    return kernel

for kernel in map(around, (double, triple)):
    print(kernel(1), sum(kernel.stats.cache_hits.values()))
"""


def test_closures_of_one_function_keep_each_others_code(tmp_path):
    (tmp_path / "closures.py").write_text(CLOSURES)
    runs = [printed(python(tmp_path, "import closures")) for _ in range(2)]
    assert runs == [["2", "0", "3", "0"], ["2", "1", "3", "1"]]


def test_each_treatment_of_the_wall_is_stored_under_its_own_name():
    from stochastic.fastwall.kernel import ADVANCE

    assert len({advance._cache.function for advance in ADVANCE.values()}) == len(ADVANCE)


LINKED_KERNEL = """
from numba import njit
from theory.core.compiling import cached
from theory.core.linking import LINKED

@njit(**LINKED)
def inner(x):
    return x * x

@njit(**LINKED)
def middle(x):
    return inner(x) + inner(x + 1)

@cached()
def kernel(x):
    return middle(x) + inner(x)

print(kernel(3), sum(kernel.stats.cache_hits.values()))
print(*(it.library.get_pointer_to_function(it.fndesc.mangled_name) for it in inner.overloads.values()))
"""


def test_a_linked_function_runs_within_its_caller_and_is_stored_with_it(tmp_path):
    (tmp_path / "linked.py").write_text(LINKED_KERNEL)
    first, second = (printed(python(tmp_path, "import linked")) for _ in range(2))
    assert (first, second) == (["34", "0", "0"], ["34", "1"])


def test_jaxs_code_is_stored_by_what_was_imported(monkeypatch):
    from stochastic.explicit import cache, kernel
    from theory.filament import rates

    before = cache._recipe(kernel.run_segments, "")
    assert cache._recipe(kernel.run_segments, "") == before
    monkeypatch.setattr(rates, "_INSURMOUNTABLE", 70)
    assert cache._recipe(kernel.run_segments, "") != before


RACER = """
import itertools, os, pathlib, time
from racing import kind

def wait_for(name):
    deadline = time.monotonic() + 60
    while not os.path.exists(name):
        assert time.monotonic() < deadline
        time.sleep(0.01)

def in_turn(source, target, replace=os.replace, writes=itertools.count()):
    # Both have compiled before either writes, and the second makes all its writes within the first's.
    write = next(writes)
    pathlib.Path("{me} is ready").touch()
    wait_for("{other} is ready")
    if "{me}" == "second":
        wait_for("first has begun")
    elif write:
        wait_for("second is done")
    replace(source, target)
    pathlib.Path("{me} has begun").touch()

os.replace = in_turn
kind({argument})
pathlib.Path("{me} is done").touch()
"""
RACING = """
from numba import njit
from theory.core.compiling import cached

@{decorator}
def kind(split):
    if split is None:
        return 1
    return 0
"""


@pytest.mark.long
@pytest.mark.parametrize(("decorator", "sound"), [("cached()", True), ("njit(cache=True)", False)])
def test_two_processes_that_compile_at_once_cannot_swap_their_code(tmp_path, decorator, sound):
    """numba's own cache is the negative control: in this order of writes it answers for the wrong type."""
    (tmp_path / "racing.py").write_text(RACING.format(decorator=decorator))
    racers = [
        python(tmp_path, RACER.format(me="first", other="second", argument="None")),
        python(tmp_path, RACER.format(me="second", other="first", argument="0.5")),
    ]
    assert [printed(racer) for racer in racers] == [[], []]
    report = "from racing import kind; print(kind(0.5), kind(None), sum(kind.stats.cache_hits.values()))"
    out, _ = python(tmp_path, report).communicate(timeout=120)
    assert (out.split() == ["0", "1", "2"]) == sound


@pytest.mark.posix
def test_damage_and_a_full_disk_mean_compiling_again(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    assert answer_and_hits(tmp_path, before=full) == (2, 0)
    assert not list(tmp_path.glob("cache/*/*"))
    assert answer_and_hits(tmp_path) == (2, 0)
    (stored,) = tmp_path.glob("cache/*/*")
    stored.write_bytes(b"")
    assert [answer_and_hits(tmp_path), answer_and_hits(tmp_path)] == [(2, 0), (2, 1)]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: data[:-1] + b"?", lambda data: b"\0"]
)
def test_a_damaged_file_is_not_loaded(store, damage):
    codestore.store(RECIPE, b"code")
    assert codestore.load(RECIPE) == b"code"
    (path,) = store.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert codestore.load(RECIPE) is None


def test_a_file_under_the_name_of_another_variant_is_not_loaded(store):
    other = RECIPE._replace(variant="(int64,) on another processor")
    codestore.store(other, b"theirs")
    assert codestore.load(RECIPE) is None
    (theirs,) = store.iterdir()
    codestore.store(RECIPE, b"ours")
    (ours,) = set(store.iterdir()) - {theirs}
    theirs.replace(ours)
    assert codestore.load(RECIPE) is None


def test_environments_that_share_a_folder_keep_each_others_files(store, monkeypatch):
    newer = RECIPE._replace(libraries="compiler 2", source="edited")
    codestore.store(RECIPE, b"first")
    codestore.store(newer, b"second")
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(sys, "prefix", "another environment")
        codestore.store(RECIPE._replace(source="edited"), b"third")
    assert (codestore.load(RECIPE), codestore.load(newer)) == (b"first", b"second")


@pytest.mark.posix
def test_nothing_is_loaded_that_another_user_could_have_written(store, monkeypatch):
    codestore.store(RECIPE, b"code")
    (path,) = store.iterdir()
    with monkeypatch.context() as stranger:
        stranger.setattr(os, "geteuid", lambda: path.stat().st_uid + 1)
        assert codestore.load(RECIPE) is None
    path.chmod(0o660)
    assert codestore.load(RECIPE) is None
    store.chmod(0o777)
    codestore.folder.cache_clear()
    assert codestore.folder() is None


def test_numba_can_be_switched_off():
    line = "from theory.core.compiling import cached; import json; cached()(json.dumps)"
    done = subprocess.run([sys.executable, "-c", line], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0


def test_no_writable_folder_means_no_cache(tmp_path):
    (tmp_path / "cache").write_text("A file in the folder's place stops even the administrator.")
    assert [answer_and_hits(tmp_path), answer_and_hits(tmp_path)] == [(2, 0), (2, 0)]


def test_a_folder_that_only_seems_writable_is_tried_once(store, monkeypatch):
    """On Windows `os.access` allows any folder, and `tempfile` then tries names without end."""
    tried = []

    def refuse(path, *_):
        tried.append(path)
        raise PermissionError

    monkeypatch.setattr(os, "open", refuse)
    codestore.store(RECIPE, b"code")
    codestore.folder.cache_clear()
    assert codestore.folder() is None
    assert len(tried) == 2


def test_importing_replaces_nothing_in_numba():
    code = (
        "import types, numba.np.linalg as linalg\n"
        "class Watched(types.ModuleType):\n"
        "    def __setattr__(self, name, value):\n"
        "        raise SystemExit(f'{name} was replaced')\n"
        "linalg.__class__ = Watched\n"
        "import theory.core.compiling\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
