"""Compiling with numba, with the compiled code kept in `codestore`.

numba's own cache is not used, for two reasons. It checks only the file of the cached function, although it
builds in helpers and constants from other files. And it numbers its files through an index, so two processes
that compile at once can file one's code under the other's signature.
"""

import contextlib
import inspect
import numbers
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, event, serialize
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from theory.core import codestore
from theory.core.progress import compiling

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
"""The settings of numba that change the code it makes."""


class _Notice(event.Listener):
    """Tells the progress display, if one is open, when numba compiles. Loading stored code is silent."""

    def __init__(self) -> None:
        self.depth = 0
        self.shown = contextlib.ExitStack()

    def on_start(self, _: event.Event) -> None:
        if not self.depth:
            self.shown.enter_context(compiling())
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1
        if not self.depth:
            self.shown.close()


event.register("numba:compile", _Notice())


def _with_enclosed(function: Callable[..., Any]) -> Iterator[Callable[..., Any]]:
    """A function, and the compiled ones that it was built from."""
    yield function
    for cell in function.__closure__ or ():
        if is_jitted(cell.cell_contents):
            yield from _with_enclosed(cell.cell_contents.py_func)


def _ingredients(module: str, found: dict[str, str]) -> dict[str, str]:
    """The source and constants of `module`, and of those whose compiled functions or tuples it names."""
    if module not in found:
        found[module] = inspect.getsource(sys.modules[module])
        for name, value in vars(sys.modules[module]).items():
            if is_jitted(value):
                for function in _with_enclosed(value.py_func):
                    _ingredients(function.__module__, found)
            elif isinstance(value, numbers.Number | tuple):
                found[module] += f"{name} = {value!r}"
            elif isinstance(value, type) and issubclass(value, tuple):
                _ingredients(value.__module__, found)
    return found


class _StoredCode(caching.NullCache):
    """The cache of one compiled function, in the form that numba's dispatcher asks for."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = f"{function.__module__}.{function.__name__}"
        self.source = repr(_ingredients(function.__module__, {}))

    def _recipe(self, signature: object, codegen: Any) -> codestore.Recipe:
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        return codestore.Recipe(
            function=self.function,
            libraries=f"numba {numba.__version__}, numpy {np.__version__}",
            source=self.source,
            variant=repr((signature, codegen.magic_tuple(), settings)),
        )

    def load_overload(self, signature: tuple[object, ...], context: Any) -> Any:
        # Stored code needs only numba's runtime. All that compiling needs takes a third of a second to load.
        rtsys.initialize(context)
        code = codestore.load(self._recipe(signature, context.codegen()))
        if code is None:
            return None
        stored_signature, parts = pickle.loads(code)
        # The recipe holds the signature as text, and two types may print alike.
        if stored_signature != signature:
            return None
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: tuple[object, ...], result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        code = serialize.dumps((signature, result._reduce()))
        codestore.store(self._recipe(signature, result.codegen), code)


def cached(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit(**options)`, with its code kept on disk if there is a folder to write to."""
    options.setdefault("no_cfunc_wrapper", True)  # nothing here is passed on as a C function

    def decorate(function: Function) -> Function:
        dispatcher: Any = numba.njit(**options)(function)
        if is_jitted(dispatcher):  # it is not, under NUMBA_DISABLE_JIT
            with contextlib.suppress(OSError):  # an install without source is compiled in every process
                cast(Any, dispatcher)._cache = _StoredCode(function)
        return dispatcher

    return decorate
