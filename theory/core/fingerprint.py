"""A description of code as it was imported, by which its compiled form is stored.

The source on disk cannot serve for that. If a file is edited while a notebook is open, it no longer says what
the running process compiles. So all of this is read from the objects in memory.
"""

import numbers
import sys
import types

import numpy as np

_Plain = numbers.Number | str | bytes | types.EllipsisType | None


def _python_function(value: object) -> types.FunctionType | None:
    """The function itself, or the one that numba's or JAX's wrapper holds."""
    inner = vars(value).get("__wrapped__", value) if callable(value) and hasattr(value, "__dict__") else value
    return inner if isinstance(inner, types.FunctionType) else None


def _is_compiled(value: object) -> bool:
    return "py_func" in getattr(value, "__dict__", ())


def _is_superseded(function: types.FunctionType) -> bool:
    """Whether its module has been reloaded since. It may then be compiled with constants that are gone."""
    present = _python_function(function.__globals__.get(function.__qualname__))
    return present is not None and present is not function


def _code(code: types.CodeType) -> object:
    """All that a piece of code does. Its line numbers are left out, so a new comment changes nothing."""
    constants = [_code(part) if isinstance(part, types.CodeType) else part for part in code.co_consts]
    in_order = [sorted(map(repr, part)) if isinstance(part, frozenset) else part for part in constants]
    return code.co_code, in_order, code.co_names, code.co_varnames, code.co_freevars, code.co_exceptiontable


class _Description:
    """It grows by each function and module that those before it name."""

    def __init__(self) -> None:
        self.modules: dict[str, object] = {}
        self._numbers: dict[int, int] = {}
        """The functions that have been met, by their identity. Each is described once."""

    def add_module(self, name: str) -> None:
        if name not in self.modules and name in sys.modules:
            self.modules[name] = None  # a module may lead back to itself
            members = [item for item in vars(sys.modules[name]).items() if not item[0].startswith("__")]
            self.modules[name] = [(key, self.of(value, name)) for key, value in members]

    def _function(self, value: object, function: types.FunctionType) -> object:
        if id(value) in self._numbers:
            return self._numbers[id(value)]
        self._numbers[id(value)] = len(self._numbers)
        self.add_module(function.__module__)
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        options = sorted(getattr(value, "targetoptions", {}).items())
        parts = (*enclosed, function.__defaults__, tuple(options), _is_superseded(function))
        return _code(function.__code__), [self.of(part, function.__module__) for part in parts]

    def of(self, value: object, home: str) -> object:
        """What a compiler could build in of a value that the module `home` holds."""
        if isinstance(value, _Plain):
            return value
        if isinstance(value, tuple):
            return [self.of(part, home) for part in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.of(part, home)) for part in value)
        if isinstance(value, np.ndarray):
            return value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, type) and issubclass(value, tuple):
            members = vars(value).values()
            methods = [member.fget if isinstance(member, property) else member for member in members]
            defaults = tuple(getattr(value, "_field_defaults", {}).values())
            return getattr(value, "_fields", ()), [self.of(method, home) for method in (*methods, defaults)]
        function = _python_function(value)
        if function and (_is_compiled(value) or function.__module__ == home):
            return self._function(value, function)
        return None


def fingerprint(function: object, *modules: str) -> str:
    """A description of `function` and its module, of all compiled code that they name, and of `modules`."""
    description = _Description()
    found = description.of(function, getattr(function, "__module__", ""))
    for name in modules:
        description.add_module(name)
    return repr((found, description.modules))
