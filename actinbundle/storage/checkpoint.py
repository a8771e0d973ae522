"""A folder of partial results from which an interrupted run or sweep resumes."""

import json
import shutil
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from actinbundle.storage.disk import atomic
from theory import VERSION
from theory.core.errors import InputError
from theory.core.types import Json

_FORMAT = 1


def _written_by(request: Json) -> str:
    """The version that a stored request names: alone in a sweep's, and beside the device in a run's."""
    match request:
        case {"version": str(version)} | {"version or device": [str(version), _]}:
            return version
    return VERSION


class Checkpoint:
    """The folder `<out>.partial`, tied to the request that made it."""

    def __init__(self, out: Path) -> None:
        self.folder = out.with_name(out.name + ".partial")
        self._manifest = self.folder / "request.json"

    def _refusal(self, problem: str) -> InputError:
        return InputError(
            f"The checkpoint {self.folder} {problem}. Delete it to start again, or choose another --out."
        )

    def stored(self) -> Json:
        """The interrupted request, or nothing."""
        if not self._manifest.exists():
            if self.folder.is_file() or any(not path.name.endswith(".tmp") for path in self.folder.glob("*")):
                raise self._refusal("has no request.json, so it is damaged or is not a checkpoint")
            return {}
        try:
            stored = json.loads(self._manifest.read_text(encoding="utf-8"))
            version, request = int(stored["format"]), dict(stored["request"])
        except (ValueError, KeyError, TypeError):
            raise self._refusal("is damaged") from None
        if version > _FORMAT:
            raise self._refusal("comes from a newer actinbundle; upgrade to resume it")
        return request

    def open(self, request: Json) -> None:
        """Start the checkpoint, or check that the one there belongs to `request`."""
        stored, request = self.stored(), json.loads(json.dumps(request))
        if (version := _written_by(stored)) != VERSION:
            raise self._refusal(f"was written by actinbundle {version}; finish the work with that version")
        if differing := [key for key in request if stored and stored.get(key) != request[key]]:
            raise self._refusal(
                f"belongs to a run with another {', '.join(differing)}; repeat that command to resume"
            )
        if not stored:
            self.folder.mkdir(exist_ok=True)
            with atomic(self._manifest) as temporary:
                temporary.write_text(json.dumps({"format": _FORMAT, "request": request}), encoding="utf-8")

    def write(self, index: int, arrays: Mapping[str, np.ndarray | float | str]) -> None:
        with atomic(self.folder / f"{index}.npz") as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def read(self, index: int) -> dict[str, np.ndarray]:
        path = self.folder / f"{index}.npz"
        if not path.exists():
            return {}
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return dict(arrays)
        except (ValueError, EOFError, OSError, zipfile.BadZipFile, NotImplementedError):
            raise InputError(
                f"{path} is damaged. Delete that file and repeat the command to recompute it."
            ) from None

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
