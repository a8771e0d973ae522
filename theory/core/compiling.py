"""Compiling with numba, with the compiled code kept in `codestore`.

numba's own cache is not used, for two reasons. It checks only the file of the cached function, although it
builds in helpers and constants from other files. And it numbers its files through an index, so two processes
that compile at once can file one's code under the other's signature.
"""

import contextlib
import pickle
import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, event, serialize
from numba.core.runtime import rtsys
from numba.extending import is_jitted

from theory.core import codestore
from theory.core.fingerprint import fingerprint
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


def _lineage(value: Any) -> object:
    """The name of a compiled function, and those of all that it encloses."""
    if isinstance(value, tuple):
        return [_lineage(part) for part in value]
    if not is_jitted(value):
        return None
    enclosed = tuple(cell.cell_contents for cell in value.py_func.__closure__ or ())
    return value.py_func.__module__, value.py_func.__name__, _lineage(enclosed)


class _StoredCode(caching.NullCache):
    """The cache of one compiled function, in the form that numba's dispatcher asks for."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher
        # Under one name, each closure that a function made would pass for a newer source of the others, and
        # remove their files.
        enclosed = zlib.crc32(repr(_lineage(dispatcher)).encode())
        self.function = f"{dispatcher.__module__}.{dispatcher.__name__}.{enclosed:x}"

    def _recipe(self, signature: object, codegen: Any) -> codestore.Recipe:
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        return codestore.Recipe(
            function=self.function,
            libraries=f"numba {numba.__version__}, numpy {np.__version__}",
            source=fingerprint(self.dispatcher),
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
            cast(Any, dispatcher)._cache = _StoredCode(dispatcher)
        return dispatcher

    return decorate
