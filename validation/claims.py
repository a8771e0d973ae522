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
    slip: bool = False
    """Whether the paper's own other numbers show that it only rounded or copied this one wrongly."""

    @property
    def reproduced(self) -> bool:
        mark, _, digits = self.paper.rpartition(" ")
        value, noise = float(digits), 3 * math.hypot(self.error, self.paper_error)
        if mark == "≤":
            return self.ours <= value + noise
        rounding = 0.5 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
        return abs(self.ours - value) <= noise + rounding + _SLACK[mark] * abs(value)

    @property
    def mark(self) -> str:
        return "≥ " if "lower bound" in self.method else ""

    def row(self) -> tuple[str, ...]:
        verdict = "reproduced" if self.reproduced else f"**not reproduced**: {self.reason or 'cause unknown'}"
        ours = self.mark + with_error(self.ours, self.error or None)
        return self.what, self.paper, ours, self.method, verdict


def summary(claims: list[Claim]) -> str:
    """The claims that are not reproduced, with the slips apart from the real disagreements."""
    failed = [claim for claim in claims if not claim.reproduced]
    parts = [f"{len(claims) - len(failed)} of the paper's {len(claims)} numerical claims are reproduced."]
    for slip, title in (
        (
            True,
            "**Slips of rounding or copying**, which the paper's own numbers correct and which change "
            "nothing:",
        ),
        (False, "**Real disagreements:**"),
    ):
        by_reason: dict[str, list[str]] = {}
        for claim in (claim for claim in failed if claim.slip == slip):
            theirs = claim.paper.removeprefix("fit ")
            entry = f"{claim.what}: {claim.mark}{claim.ours:.4g}, where the paper has {theirs}."
            by_reason.setdefault(claim.reason or "cause unknown", []).append(entry)
        lines = [f"- {' '.join(entries)} *{why[0].upper()}{why[1:]}.*" for why, entries in by_reason.items()]
        parts += [title, "\n".join(lines)] if lines else []
    return "\n\n".join(parts)
