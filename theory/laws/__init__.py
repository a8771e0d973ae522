"""Force laws, one module each. A module placed here is a valid `force_law` under its file name.

A law gives, for a filament of contour length L_c whose seed is `gap` from the wall (0 < gap < L_c):

- `log_alpha(contour, gap, persistence)`: ln α, concave in the gap;
- `force(contour, gap, persistence)`: +∂ ln α / ∂ gap;
- `CAPPED`: whether sizes are limited to z*. A capped law must keep α_{j+1} ≤ α_j.

Sizes under a law that is not capped grow without bound, so no table holds them all. Such a law also gives
ln α = `far_coefficients(contour, persistence)` · `far_basis(gap)`, four terms, wherever
gap < `FAR` × L_c. Only there may α_{j+1}/α_j exceed 1, with one maximum, at `ratio_peak(contour)`.
"""

import functools
import importlib
import pkgutil
from types import ModuleType


@functools.cache
def names() -> tuple[str, ...]:
    return tuple(module.name for module in pkgutil.iter_modules(__path__))


def load(name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{name}")
