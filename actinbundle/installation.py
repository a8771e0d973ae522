"""Checks that the packages behind `actinbundle` are its own: their names are common ones."""

import importlib
import importlib.util
from pathlib import Path


def _is_ours(package: str) -> tuple[bool, str]:
    """Whether importing `package` would give ours, and where it is. A user's script is not run."""
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # a module that was put in sys.modules by hand
        spec = None
    places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    place = next(filter(None, places), "")
    if not place or Path(place).resolve().parent != Path(__file__).resolve().parents[1] / package:
        return False, place
    if package != "stochastic":
        return True, place
    try:  # an unrelated package of this name installs over ours
        return getattr(importlib.import_module(package), "PROJECT", None) == "actinbundle", place
    except Exception:  # it may fail in any way
        return False, place


def require_own(*packages: str) -> None:
    for package in packages:
        ours, place = _is_ours(package)
        if not ours:
            remedy = "Rename it, or run from another folder."
            if package == "stochastic":
                remedy += " If pip installed it, run pip uninstall stochastic and reinstall actinbundle."
            raise ImportError(
                f"{place or 'Another module'} hides the package `{package}` of actinbundle. {remedy}",
                name=package,
            )
