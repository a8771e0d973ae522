"""Compiling with numba, with a cache that cannot go stale.

numba checks only the file of the cached function itself, but it builds in helpers and constants from other
files. Here a digest of all of them is part of the cache file's name.
"""

import contextlib
import hashlib
import importlib
import inspect
import numbers
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event
from numba.extending import is_jitted

from theory import VERSION
from theory.core.progress import compiling

Function = TypeVar("Function", bound=Callable[..., Any])
_DIGEST_LENGTH = 16


class _Notice(event.Listener):
    """Tells the progress display, if one is open, when numba compiles. Loading from the cache is silent."""

    def __init__(self) -> None:
        self.depth, self.shown = 0, contextlib.ExitStack()

    def on_start(self, _: event.Event) -> None:
        if not self.depth:
            self.shown.enter_context(compiling())
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if not self.depth:
            self.shown.close()


def _load_array_functions() -> None:
    """numba would load these at its first call, and import all of scipy.linalg to learn that it exists.

    That is a quarter of a short command's time. We depend on scipy, so the answer is known.
    """
    with contextlib.suppress(ImportError, AttributeError):
        linalg: Any = importlib.import_module("numba.np.linalg")
        probe, linalg.ensure_blas = linalg.ensure_blas, lambda: None
        try:
            importlib.import_module("numba.np.arraymath")
        finally:
            linalg.ensure_blas = probe


event.register("numba:compile", _Notice())
_load_array_functions()


def _ingredients(module: str, found: dict[str, str]) -> dict[str, str]:
    """The source and constants of `module`, and of those whose compiled functions or tuples it names."""
    if module not in found:
        found[module] = inspect.getsource(sys.modules[module])
        for name, value in vars(sys.modules[module]).items():
            if is_jitted(value):
                _ingredients(value.py_func.__module__, found)
            elif isinstance(value, numbers.Number | tuple):
                found[module] += f"{name} = {value!r}"
            elif isinstance(value, type) and issubclass(value, tuple):
                _ingredients(value.__module__, found)
    return found


def _forget_others(folder: str, prefix: str, digest: str) -> None:
    for path in Path(folder).glob(f"{prefix}_{'?' * _DIGEST_LENGTH}-*.nb[ci]"):
        if digest not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def cached(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit(**options)`, cached on disk if there is a folder to write to."""

    options.setdefault("no_cfunc_wrapper", True)  # nothing here is passed on as a C function

    def decorate(function: Function) -> Function:
        name = function.__qualname__
        try:
            source = repr((VERSION, _ingredients(function.__module__, {})))
            digest = hashlib.sha256(source.encode()).hexdigest()[:_DIGEST_LENGTH]
            function.__qualname__ = f"{name}_{digest}"
            dispatcher = njit(cache=True, **options)(function)
        except (OSError, RuntimeError):  # no source to read, or no folder to write to
            return njit(**options)(function)
        if dispatcher is not function:  # it is, under NUMBA_DISABLE_JIT
            prefix = f"{Path(inspect.getfile(function)).stem}.{name}"
            _forget_others(dispatcher.stats.cache_path, prefix, digest)
        return dispatcher

    return decorate
