"""The outcomes of many fits as tables, with a verdict on each row."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import binom

from validation.calibration.fits.instrument import NOISES
from validation.calibration.fits.outcomes import Fitted, Tried
from validation.study import table

_LEAST_HELD = 0.9
_MOST_HELD = 0.99
_MOST_FLAGGED = 0.05
_SOUND = (0.95, 0.02)
"""The shares that hold and that are flagged, if all is well."""
_CHANCE = 0.01
"""A single family fails if sound fits would miss a mark by as much with less than this chance."""
_HEADING = (
    "Fits",
    "95% sets of counts hold",
    "Median counts in the set",
    "Intervals hold",
    "Median width",
    "Flagged",
    "Refused",
    "Verdict",
)


def _misses(counts: list[bool], intervals: list[bool], flagged: list[bool]) -> list[float]:
    """For each mark that is missed, the chance that sound fits miss it by as much."""
    held, flags = _SOUND
    chances = [
        binom.cdf(sum(own), len(own), held)
        for own in (counts, intervals)
        if own and np.mean(own) < _LEAST_HELD
    ]
    if intervals and np.mean(intervals) > _MOST_HELD:
        chances.append(binom.sf(sum(intervals) - 1, len(intervals), held))
    if flagged and np.mean(flagged) > _MOST_FLAGGED:
        chances.append(binom.sf(sum(flagged) - 1, len(flagged), flags))
    return chances


def _share(outcomes: list[bool]) -> str:
    return f"{np.mean(outcomes):.1%} of {len(outcomes)}" if outcomes else ""


def row(name: str, fits: Sequence[Fitted], strict: bool = False) -> tuple[bool, tuple[object, ...]]:
    """Whether a row passes, and its cells. A `strict` one must meet the marks whatever its size."""
    counts = [one for own in fits for one in own.counts_held]
    sizes = [one for own in fits for one in own.set_sizes]
    intervals = [one for own in fits for one in own.intervals_held]
    widths = [one for own in fits for one in own.widths]
    flagged = [one for own in fits for one in own.flagged]
    misses = _misses(counts, intervals, flagged)
    passed = bool(flagged) and not (misses and (strict or min(misses) < _CHANCE))
    return passed, (
        name,
        len(fits),
        _share(counts),
        f"{np.median(sizes):g}" if sizes else "",
        _share(intervals),
        f"{np.median(widths):.0%}" if widths else "",
        f"{np.mean(flagged):.1%}" if flagged else "",
        len(fits) - len(flagged),
        "**fails**" if not passed else "misses, within chance" if misses else "holds",
    )


def tables(families: Mapping[str, Sequence[Tried]]) -> tuple[bool, str]:
    """Whether all rows pass; and the tables by family and by kind of noise."""
    fits = {name: [fit for own in tried for fit in own.fits] for name, tried in families.items()}
    every = [fit for own in fits.values() for fit in own]
    by_family = [*(row(name, own) for name, own in fits.items()), row("**all**", every, strict=True)]
    noisy = {kind: [fit for fit in every if fit.noise == kind] for kind in NOISES}
    by_noise = [row(kind, own) for kind, own in noisy.items() if own]
    disagree = [one for tried in families.values() for own in tried for one in own.disagree]
    text = (
        table(("Family", *_HEADING), [cells for _, cells in by_family]),
        table(("Noise", *_HEADING), [cells for _, cells in by_noise]),
        f"The traces of one bundle were said to disagree in {sum(disagree)} of {len(disagree)} sets.",
    )
    return all(passed for passed, _ in (*by_family, *by_noise)), "\n\n".join(text)
