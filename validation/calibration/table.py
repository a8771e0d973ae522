"""The outcomes of many trials as one table, with a verdict on each row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from validation.calibration.trial import Outcome

INTERVAL, NUMERICAL, LIMIT = "95% interval", "numerical error", "limit"
WORST = 5.0
_MOST_FAR_MISSES = 1 / 1000
"""The share of all cases that may miss by more errors than that. Each is listed."""
QUANTITIES = {
    "equilibrium": ("`equilibrium`: ⟨L⟩, σ, touching, size", NUMERICAL, "a separate quadrature"),
    "expected plateau": ("`theory`: the plateau, to 10% unless it warns", LIMIT, "`equilibrium`"),
    "safe stiffness": ("`theory`: `safe_stiffness`", NUMERICAL, "`escape` and `friction` in that trap"),
    "spectrum τ": ("`spectrum`: τ", NUMERICAL, "a tolerance 20 times tighter"),
    "spectrum length": ("`spectrum`: ⟨L⟩", NUMERICAL, "`equilibrium`"),
    "transient": ("`transient`: ⟨L⟩, σ", NUMERICAL, "a grid 4 to 8 times finer"),
    "run mean": ("`simulate`: ⟨L(t)⟩", INTERVAL, "`transient` on the same grid"),
    "wall velocity": ("`wall_velocity`", INTERVAL, "`transient` on the same grid"),
    "plateau length": ("`plateau`: ⟨L⟩", INTERVAL, "`equilibrium`"),
    "plateau spread": ("`plateau`: σ", INTERVAL, "`equilibrium`"),
    "plateau force": ("`plateau`: force", INTERVAL, "`equilibrium`"),
    "run τ": ("`relaxation_time`", INTERVAL, "`spectrum`, or a tight bound"),
    "sampled τ": ("`friction`, sampled", INTERVAL, "`spectrum`, or a tight bound"),
    "variational bound": ("`friction`, variational bound", LIMIT, "`spectrum`"),
    "exact velocity": ("`velocity`, exact", NUMERICAL, "much finer grids"),
    "sampled velocity": ("`velocity`, sampled", INTERVAL, "exact, or a longer run on a finer grid"),
    "sampled stall": ("`velocity`, sampled stalling force", INTERVAL, "N_f ln ρ"),
    "sampled friction": ("`velocity`, sampled friction", INTERVAL, "exact"),
    "exact escape": ("`escape`, exact", NUMERICAL, "a grid 8 times finer, in a larger box"),
    "sampled escape": ("`escape`, sampled", INTERVAL, "exact, rare, or more replicas"),
    "lower limit": ("`escape`, 95% lower limit", LIMIT, "exact, rare, or more replicas"),
    "rare escape": ("`escape`, rare", INTERVAL, "exact, or direct sampling"),
    "barrier lifetime": ("`barrier`: lifetime", NUMERICAL, "`escape`, exact or rare"),
}
HEADING = (
    "Quantity",
    "States a",
    "Judged against",
    "Cases",
    "Hold",
    "Worst miss",
    "Refused",
    "Unjudged",
    "Verdict",
)


class Row(NamedTuple):
    about: tuple[str, str, str]
    """Its name, what it states, and what it is judged against."""
    misses: np.ndarray
    refused: int
    unjudged: int

    @property
    def kind(self) -> str:
        return self.about[1]

    @property
    def held(self) -> float:
        return float(np.mean(self.misses <= (1.96 if self.kind == INTERVAL else 1.0)))

    @property
    def passed(self) -> bool:
        if not len(self.misses):
            return False
        low, high = (0.9, 0.99) if self.kind == INTERVAL else (0.95, 1.0)
        return low <= self.held <= high

    def cells(self) -> tuple[object, ...]:
        some = len(self.misses) > 0
        held, worst = (
            f"{self.held:.1%}" if some else "",
            f"{self.misses.max():.1f}" if some and self.kind != LIMIT else "",
        )
        verdict = "holds" if self.passed else "**fails**"
        return *self.about, len(self.misses), held, worst, self.refused, self.unjudged, verdict


def rows(outcomes: Sequence[Outcome], quantities: dict[str, tuple[str, str, str]] = QUANTITIES) -> list[Row]:
    found = []
    for quantity, about in quantities.items():
        own = [outcome for outcome in outcomes if outcome.quantity == quantity]
        misses = np.abs([outcome.miss for outcome in own if outcome.verdict == "judged"])
        counts = (sum(outcome.verdict == verdict for outcome in own) for verdict in ("refused", "unjudged"))
        found.append(Row(about, misses, *counts))
    return found


def far_misses(outcomes: Sequence[tuple[str, Outcome]]) -> tuple[bool, str]:
    """Whether few enough cases miss by five errors, and the text that counts and lists them.

    Each outcome comes with the words that name its model.
    """
    judged = [(model, outcome) for model, outcome in outcomes if outcome.verdict == "judged"]
    unjudged = sum(outcome.verdict == "unjudged" for _, outcome in outcomes)
    far = [(model, outcome) for model, outcome in judged if not abs(outcome.miss) <= WORST]
    passed = len(far) <= _MOST_FAR_MISSES * len(judged)
    verdict = "" if passed else " **That is too many.**"
    lines = [f"- {outcome.quantity}, by {abs(outcome.miss):.1f}: {model}" for model, outcome in far]
    count = f"{len(judged):,} cases are judged and {unjudged:,} unjudged; {len(far)} miss by five errors."
    return passed, "\n\n".join(filter(None, [count + verdict, "\n".join(lines)]))
