import os
import subprocess
import sys

HELPER = "from numba import njit\nSHIFT = {}\n@njit\ndef scale(x):\n    return {} * x\n"
KERNEL = """
from helper import SHIFT, scale
from theory.core.compiling import cached

@cached()
def kernel(x):
    return scale(x) + SHIFT
"""
REPORT = "from kernel import kernel; print(kernel(1), sum(kernel.stats.cache_hits.values()))"


def answer_and_hits(folder, shift, factor, **environment):
    (folder / "helper.py").write_text(HELPER.format(shift, factor))
    if not (folder / "kernel.py").exists():
        (folder / "kernel.py").write_text(KERNEL)
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", REPORT], cwd=folder, env=inherited | environment, capture_output=True
    )
    assert done.stderr == b""
    return tuple(map(int, done.stdout.split()))


def test_the_cache_follows_helpers_and_constants_in_other_files(tmp_path):
    runs = [answer_and_hits(tmp_path, *version) for version in ((0, 2), (0, 2), (0, 3), (10, 3))]
    assert runs == [(2, 0), (2, 1), (3, 0), (13, 0)]
    assert len(list(tmp_path.glob("__pycache__/*.nbi"))) == 1


def test_numba_can_be_switched_off():
    line = "from theory.core.compiling import cached; import json; cached()(json.dumps)"
    done = subprocess.run([sys.executable, "-c", line], env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 0


def test_no_writable_folder_means_no_cache(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.write_text("A file in the folder's place stops even the administrator.")
    assert answer_and_hits(tmp_path, 0, 2, XDG_CACHE_HOME=str(blocked), HOME=str(blocked)) == (2, 0)


def test_compiling_loads_no_linear_algebra_and_leaves_numbas_own_working():
    code = (
        "import sys, numba, numpy as np, numba.np.linalg as linalg\n"
        "probe = linalg.ensure_blas\n"
        "import theory.core.compiling\n"
        "assert numba.njit(lambda x: x + 1)(1) == 2 and 'scipy.linalg' not in sys.modules\n"
        "assert linalg.ensure_blas is probe\n"
        "assert numba.njit(lambda x: x @ x)(np.ones(3)) == 3\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
