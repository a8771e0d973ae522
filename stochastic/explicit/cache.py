"""JAX's compiled code, kept in `codestore` without touching JAX's own settings."""

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from theory.core import codestore
from theory.core.fingerprint import fingerprint
from theory.core.progress import compiling

_SOURCES = (
    "stochastic.explicit.kernel",
    "stochastic.streams",
    "theory.filament.rates",
    "theory.filament.weights",
)
"""The modules whose code and constants go into the kernel."""
_NOT_PORTABLE = (ValueError, NotImplementedError, jax.errors.JaxRuntimeError)
"""How JAX says that it cannot write out, or take back, the code for a device."""
_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
"""Where the processor has vectors this wide, they make tabulating a fifth faster."""
_loaded: dict[tuple[object, ...], Callable[..., Any]] = {}
_lock = threading.Lock()


def _recipe(function: Callable[..., Any], call_form: str) -> codestore.Recipe:
    machine = (codestore.processor(), jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS"))
    return codestore.Recipe(
        function=f"{function.__module__}.{function.__name__}",
        libraries=f"jax {jax.__version__}, jaxlib {jaxlib.__version__}",
        source=fingerprint(function, *_SOURCES),
        variant=repr((call_form, machine, _OPTIONS)),
    )


def _restore(recipe: codestore.Recipe) -> Callable[..., Any] | None:
    code = codestore.load(recipe)
    if code is None:
        return None
    executable, takes, gives = pickle.loads(code)
    try:
        return serialize_executable.deserialize_and_load(
            executable, takes, gives, execution_devices=jax.devices()[:1]
        )
    except _NOT_PORTABLE:
        return None


def _load_or_compile(
    function: Callable[..., Any], arguments: tuple[object, ...], ticks: int, call_form: str
) -> Callable[..., Any]:
    recipe = _recipe(function, call_form)
    if restored := _restore(recipe):
        return restored
    with compiling():
        compiled = jax.jit(functools.partial(function, ticks=ticks)).lower(*arguments).compile(_OPTIONS)
    with contextlib.suppress(*_NOT_PORTABLE):
        codestore.store(recipe, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def call(function: Callable[..., Any], *arguments: object, ticks: int) -> Any:
    """`function(*arguments, ticks=ticks)`, compiled."""
    leaves = jax.tree.leaves(arguments)
    shapes = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
    call_form = (function.__name__, ticks, shapes)
    with _lock:
        if call_form not in _loaded:
            _loaded[call_form] = _load_or_compile(function, arguments, ticks, repr(call_form))
    return _loaded[call_form](*arguments)
