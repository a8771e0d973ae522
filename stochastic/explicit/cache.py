"""JAX's compiled code, kept between processes without touching JAX's own settings.

A file's name is a digest of all that went into it: the source, JAX's version and flags, the processor, and
the arguments' shapes. So an upgrade cannot meet stale code. Without a folder to write to, every process
compiles.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import platform
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from theory import VERSION
from theory.core.progress import compiling

_SOURCES = (
    "stochastic.explicit.kernel",
    "stochastic.streams",
    "theory.filament.rates",
    "theory.filament.weights",
)
_loaded: dict[str, Callable[..., Any]] = {}
_lock = threading.Lock()


def _digest(*ingredients: object) -> str:
    return hashlib.sha256(repr(ingredients).encode()).hexdigest()[:16]


@functools.cache
def _folder() -> Path | None:
    """Where numba would keep its own cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places = [Path(chosen, "actinbundle")]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        places = [Path(__file__).parent / "__pycache__", Path(home, "actinbundle")]
    for place in places:
        with contextlib.suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            if os.access(place, os.W_OK):
                return place
    return None


@functools.cache
def _source_digest() -> str | None:
    try:
        return _digest(
            VERSION,
            jax.__version__,
            jaxlib.__version__,
            [inspect.getsource(sys.modules[name]) for name in _SOURCES],
        )
    except OSError:  # an install without source
        return None


def _machine() -> tuple[object, ...]:
    instructions = np.show_config(mode="dicts").get("SIMD Extensions")
    return platform.platform(), instructions, jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS")


def _store(path: Path, compiled: jax.stages.Compiled) -> None:
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, path)
        for other in path.parent.glob("jax-*.bin"):
            if not other.name.startswith(f"jax-{_source_digest()}"):
                other.unlink()


def _restore(path: Path) -> Callable[..., Any] | None:
    """None for a file that is missing, damaged, or not for this JAX."""
    with contextlib.suppress(Exception):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            code, takes, gives = pickle.loads(stored[32:])
            return serialize_executable.deserialize_and_load(
                code, takes, gives, execution_devices=jax.devices()[:1]
            )
    return None


def call(function: Callable[..., Any], *arguments: object, ticks: int) -> Any:
    """`function(*arguments, ticks=ticks)`, compiled."""
    shapes = [
        (np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in jax.tree.leaves(arguments)
    ]
    key = repr((function.__name__, ticks, shapes))
    with _lock:
        if key not in _loaded:
            folder, source = _folder(), _source_digest()
            path = folder / f"jax-{source}-{_digest(key, _machine())}.bin" if folder and source else None
            if not (restored := _restore(path) if path else None):
                with compiling():
                    restored = compiled = (
                        jax.jit(functools.partial(function, ticks=ticks)).lower(*arguments).compile()
                    )
                if path:
                    _store(path, compiled)
            _loaded[key] = restored
    return _loaded[key](*arguments)
