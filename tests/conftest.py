import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from theory.core.collector import collect_rarely

# Test processes share the cores; spinning BLAS threads would only slow each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
collect_rarely()  # as on the command line; it shortens compiling

settings.register_profile("quick", max_examples=40, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("needs a POSIX system")


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder.

    Returns its status, its output (parsed, with --json) and its errors.
    """
    import shlex

    from actinbundle.cli.main import run

    monkeypatch.chdir(tmp_path)

    def call(line):
        status = run(shlex.split(line.replace(os.sep, "/")))  # shlex would drop a Windows path's separators
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in line and out else out, err

    return call


@pytest.fixture
def launch(tmp_path):
    """Start a command in a process of its own that hears Ctrl-C, after running the code in `before`."""

    def start(line, before=""):
        code = (
            "import resource, signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
            f"{before}\nfrom actinbundle.cli.main import main\nmain()"
        )
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", code, *line.split()], cwd=tmp_path, **streams)

    return start
