"""Numbers and tables as text and as HTML."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    pass


def with_error(value: float, error: float | None = None) -> str:
    """A number shown to the digits its error supports."""
    if error is None or not math.isfinite(error) or not math.isfinite(value):
        return f"{value:.6g}"
    if error <= 1e-6 * abs(value) or not value:
        return f"{value:.7g} ± {error:.1g}"
    power = math.floor(math.log10(max(abs(value), error)))
    digits = power - math.floor(math.log10(error)) + 1
    if -4 < power < 6:
        places = max(digits - power, 0)
        return f"{value:.{places}f} ± {error:.{places}f}"
    return f"({value / 10.0**power:.{digits}f} ± {error / 10.0**power:.{digits}f})e{power}"
