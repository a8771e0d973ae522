"""A claim of the paper, and the rule that gives its verdict."""

import math
from decimal import Decimal
from typing import NamedTuple

from theory.results.display import with_error

RULE = """A claim is **reproduced** when our value is within an allowance of the paper's. The allowance is
three of our standard errors (combined with the paper's, where its spread and replica count give one), plus
half a unit of the paper's last printed digit. Where the paper prints a fitted value without an error (marked
"fit") it grows by 5% of the value, and where the paper says "about" (marked ≈) by 10%. A bound (≤) must hold
within three standard errors."""
_SLACK = {"": 0.0, "fit": 0.05, "≈": 0.10}


class Claim(NamedTuple):
    what: str
    paper: str
    """As printed, after "≈", "fit" or "≤" where one applies."""
    ours: float
    error: float
    method: str
    reason: str = ""
    """Shown only if the claim is not reproduced."""
    paper_error: float = 0.0

    @property
    def reproduced(self) -> bool:
        mark, _, digits = self.paper.rpartition(" ")
        value, noise = float(digits), 3 * math.hypot(self.error, self.paper_error)
        if mark == "≤":
            return self.ours <= value + noise
        rounding = 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
        return abs(self.ours - value) <= noise + rounding + _SLACK[mark] * abs(value)

    def row(self) -> tuple[str, ...]:
        verdict = "reproduced" if self.reproduced else f"**not reproduced**: {self.reason or 'cause unknown'}"
        return self.what, self.paper, with_error(self.ours, self.error or None), self.method, verdict
