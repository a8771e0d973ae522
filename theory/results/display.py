"""Numbers and tables as text and as HTML."""

import html
import math
from collections.abc import Sequence

from theory.core.console import legible

Table = list[tuple[str, ...]]
"""Rows of cells, the heading first."""
_NEARLY_EXACT = 1e-6
"""Below this relative error, a value is shown to the error's first digit only."""
_DOUBLE_DIGITS = 16
_PLAIN_POWERS = range(-3, 6)
"""The powers of ten that are written out, without an exponent."""


def with_error(value: float, error: float | None = None) -> str:
    """A number shown to the digits its error supports."""
    if error is None or not math.isfinite(error) or not math.isfinite(value):
        return f"{value:.6g}"
    if not value or not error:
        return f"{value:.7g} ± {float(f'{error:.1g}'):g}"
    if error <= _NEARLY_EXACT * abs(value):  # rounding must not move the value by more than its error
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1
        return f"{value:.{min(digits, _DOUBLE_DIGITS)}g} ± {error:.1g}"
    power = math.floor(math.log10(max(abs(value), error)))
    digits = power - math.floor(math.log10(error)) + 1
    if power in _PLAIN_POWERS:
        places = max(digits - power, 0)
        return f"{value:.{places}f} ± {error:.{places}f}"
    return f"({value / 10.0**power:.{digits}f} ± {error / 10.0**power:.{digits}f})e{power}"


def as_text(title: str, warnings: Sequence[str], tables: Sequence[Table], notes: Sequence[str]) -> str:
    lines = [title, *warnings]
    for rows in tables:
        table = [[legible(cell) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table] + [""]
    return legible("\n".join([*lines, *notes]).rstrip())


def as_html(title: str, warnings: Sequence[str], tables: Sequence[Table], notes: Sequence[str]) -> str:
    """Notes can hold a user's file names, so all text is escaped, and marked as not being mathematics."""

    def tag(name: str, text: str, style: str = "") -> str:
        return f'<{name} style="text-align: left; {style}">{html.escape(text)}</{name}>'

    parts = [
        tag("p", title, "font-weight: bold"),
        *(tag("p", warning, "color: #c00") for warning in warnings),
    ]
    for heading, *rows in tables:
        lines = ["".join(tag("th", cell) for cell in heading)]
        lines += ["".join(tag("td", cell) for cell in row) for row in rows]
        parts.append("<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>")
    parts += [tag("p", note) for note in notes]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
