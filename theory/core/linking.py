"""Compiled functions that only other compiled functions call.

numba optimises each function and turns it into machine code, and does both again for every caller that it is
linked into. Here only the last of those copies ever runs, so the rest of that work is left out.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from theory.core.types import Json


class _LinkedLibrary(JITCodeLibrary):
    """One function's intermediate code, which never reaches the execution engine by itself."""

    @property
    def codegen(self) -> Any:
        """numba asks for this to give the machine code its environment, and there is no machine code."""
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        """The caller that Python sees optimises all that is linked into it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkedCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


LINKED: Json = {"pipeline_class": _LinkedCompiler, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
"""The options of `numba.njit` for such a function. It must never be called from Python."""
