"""Bundles of growing filaments pushing on a load: theory, exact master equation and sampling.

The public names are listed in `__init__.pyi`. Each loads on first use, so importing this package is quick.
"""

import ast
import importlib
import importlib.resources

from actinbundle.installation import require_own

# lazy-loader does the same, but only for names from within one package.
_STUB = importlib.resources.files(__name__).joinpath("__init__.pyi").read_text(encoding="utf-8")
_HOMES = {alias.name: line.module for line in ast.parse(_STUB).body for alias in line.names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'actinbundle' has no attribute {name!r}")
    package = _HOMES[name].partition(".")[0]
    require_own("theory", *(("mastereq", "stochastic") if package == "actinbundle" else (package,)))
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
