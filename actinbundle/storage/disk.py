"""Writing files so that nothing is lost: checks before the work, and whole files or none after it."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path

from theory.core.errors import InputError

_NAME_KEPT = 100
"""How many characters of a file's name go into its temporary name, which must not get too long."""
_OWNER_ONLY = 0o600


def user_path(path: str | Path) -> Path:
    """A path as a user wrote it, where a leading ~ stands for the home folder."""
    return Path(os.path.expanduser(path))


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))


def check_output(path: str | Path, overwrite: bool) -> Path:
    """Refuse, before any work is done, a path that cannot or must not be written."""
    path = user_path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or replace it with --overwrite.")
    folder = _behind_links(path).parent if path.is_symlink() else path.parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"The folder {folder} does not exist or is not writable. Create it, or choose another."
        )
    return path


def _take_over_access(temporary: Path, former: os.stat_result) -> None:
    """Give a new file the owner, the group and the mode of the one it replaces, as far as this user may."""
    for owner, group in ((-1, former.st_gid), (former.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):  # a rootless container calls an owner that it cannot map invalid
            os.chown(temporary, owner, group)
    with contextlib.suppress(OSError):  # some network disks have no modes
        temporary.chmod(stat.S_IMODE(former.st_mode))


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` once it is whole and on disk.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at it.
    """
    target = _behind_links(path)
    temporary = target.with_name(f".{target.name[:_NAME_KEPT]}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        former = target.stat() if target.exists() else None
        if former:
            temporary.touch(_OWNER_ONLY)  # a private file's new content is not open to others meanwhile
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if former:
            _take_over_access(temporary, former)
        temporary.replace(target)
    except OSError as error:
        remedy = (
            "Free some space, fix the folder, or close any program that has the file open. Then repeat the "
            "command; a checkpointed run resumes."
        )
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def detect_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show. Text that is not Unicode is read as Windows-1252."""
    if head.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        return "utf-32"
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16"
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        head.decode("utf-8")
    except UnicodeDecodeError as error:
        if error.reason != "unexpected end of data":
            return "cp1252"
    return "utf-8-sig"


def check_input(path: str | Path, what: str, most_bytes: float) -> Path:
    """Refuse a path that is not a regular file, or that is too large for a `what`."""
    path = user_path(path)
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"The {what} {path} {problem}. Check the path.")
    if path.stat().st_size > most_bytes:
        raise InputError(
            f"{path} is over the limit of {most_bytes / 1e6:,.0f} MB for a {what}. Check the path, or cut "
            "the file down."
        )
    return path
