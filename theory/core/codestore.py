"""Compiled code on disk, for numba and for JAX.

Each piece of code is one file, whose name is a digest of all that the code depends on. The file holds the
same description again, and a checksum. There is no index that two processes could disagree about, so code
cannot be loaded for anything but what it was compiled for. Whatever cannot be stored or trusted is compiled
again.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from theory import VERSION

_NAME_DIGITS = 16
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OTHERS_MAY_WRITE = stat.S_IWGRP | stat.S_IWOTH
_OWNER_ONLY = 0o700
_PRIVATE_FILE = 0o600


class Recipe(NamedTuple):
    """All that one piece of compiled code depends on."""

    function: str
    libraries: str
    """The versions of the compiler and of what it builds in."""
    source: str
    """The code and its constants, as they were imported."""
    variant: str
    """The types of the arguments, the processor, and the compiler's settings."""


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:_NAME_DIGITS]


def _is_private(status: os.stat_result) -> bool:
    """Whether this user alone can have written a file or folder. Windows has no such modes to check."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & _OTHERS_MAY_WRITE


@contextlib.contextmanager
def _new_file(place: Path) -> Iterator[Path]:
    """An empty private file, which is removed again unless it has been renamed.

    `tempfile` would not do. On Windows it takes a folder that is not writable for a clash of names, and goes
    on trying others.
    """
    path = place / f"{uuid.uuid4().hex}.tmp"
    path.touch(_PRIVATE_FILE, exist_ok=False)
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


@functools.cache
def folder() -> Path | None:
    """This user's own folder for compiled code, or None if there is nowhere to write."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        parents = [Path(chosen)]
    else:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        parents = [Path(__file__).parent / "__pycache__", Path(home)]
    user = os.geteuid() if hasattr(os, "geteuid") else "code"
    for parent in parents:
        place = parent / f"actinbundle-{user}"
        with contextlib.suppress(OSError):
            place.mkdir(_OWNER_ONLY, parents=True, exist_ok=True)
            if _is_private(place.lstat()):
                with _new_file(place):  # only trying shows whether Windows allows it
                    return place
    return None


def _function_prefix(function: str) -> str:
    """How the names begin of this function's files in this installation. Several may share the folder."""
    return f"{function}-{_digest(sys.prefix, sys.version, __file__, VERSION)}"


def _libraries_prefix(recipe: Recipe) -> str:
    return f"{_function_prefix(recipe.function)}-{_digest(recipe.libraries)}"


def _source_prefix(recipe: Recipe) -> str:
    return f"{_libraries_prefix(recipe)}-{_digest(recipe.source)}"


def _file_name(recipe: Recipe) -> str:
    return f"{_source_prefix(recipe)}-{_digest(recipe.variant)}.bin"


def _checksum(recipe: Recipe, code: bytes) -> bytes:
    """A checksum of the recipe and the code together, so a file under a wrong name fails it too."""
    return hashlib.sha256(repr(recipe).encode() + code).digest()


def load(recipe: Recipe) -> bytes | None:
    """The code that was stored for `recipe`, or None if it is missing, damaged or not this user's own."""
    place = folder()
    if place is None:
        return None
    try:
        with (place / _file_name(recipe)).open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum = file.read(_CHECKSUM_BYTES)
            code = file.read()
    except OSError:
        return None
    return code if checksum == _checksum(recipe, code) else None


def store(recipe: Recipe, code: bytes) -> None:
    """Keep `code` if the disk allows, and remove what this installation compiled from an older source."""
    place = folder()
    if place is None:
        return
    with contextlib.suppress(OSError):
        with _new_file(place) as temporary:
            temporary.write_bytes(_checksum(recipe, code) + code)
            os.replace(temporary, place / _file_name(recipe))
        for other in place.glob(f"{_libraries_prefix(recipe)}-*.bin"):
            if not other.name.startswith(_source_prefix(recipe)):
                other.unlink(missing_ok=True)


def processor() -> str:
    """The processor's model and every instruction set that it has, as the compilers see them."""
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()} {features}"
