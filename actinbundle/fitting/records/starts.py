"""When a record began, counted from the start of growth, if the user does not know."""

import math
from collections.abc import Sequence

import numpy as np

from actinbundle.fitting.records.library import Library
from actinbundle.fitting.records.record import Record
from theory.model.parameters import Model, load_of
from theory.timescale import free_travel, tau_estimate

SPREADS = 4.0
"""What lies further off than this many standard deviations is ruled out."""
_STARTS = 31
_AT_SEEDS = 6.5
_FROM_SEEDS = 0.7
"""The prior chance that a record begins within that many monomers of the seeds."""
_CLEAR_RISE = 8.0
"""A rise of so many monomers, or most of the way, is clear of any noise."""
_MOST_OF_THE_WAY = 0.9
_LEAST_WAIT = 0.1
_WELL_UNDER_WAY = 0.4
"""Of its greatest length. A record that begins higher may have begun many τ after the growth."""
_SPARE = 1.2
"""Models are sampled for at least this multiple of a record's length."""
_HORIZON_STEP = 1.05
"""Horizons are powers of this, so that the traces of one experiment share their libraries."""
_MOST_DOUBLINGS = 3


def horizon_of(guess: Model, records: Sequence[Record]) -> float:
    """How long to sample for these records to fit in, if the bundle is much like `guess`."""
    duration = max(record.end[-1] for record in records)
    seeds = max(-guess.rest_length, 0.0)
    risen = max((record.length[0] - seeds) / max(record.length.max() - seeds, 1) for record in records)
    least = _SPARE * (max(record.onset + record.end[-1] for record in records) + free_travel(guess, 0))
    horizon = _HORIZON_STEP ** math.ceil(math.log(least, _HORIZON_STEP))
    left = _HORIZON_STEP - max(risen, 0)
    if not load_of(guess).confines:
        needed = _SPARE * duration / left
    elif risen > _WELL_UNDER_WAY:
        needed = duration - 2 * tau_estimate(guess).value * math.log(left)
    else:
        return horizon
    return horizon * 2 ** min(max(math.ceil(math.log2(needed / horizon)), 0), _MOST_DOUBLINGS)


def longest_wait(library: Library) -> float:
    """The longest wait that may be left at the start of a record."""
    most_of_the_way = library.seeds + _MOST_OF_THE_WAY * (library.mean.max() - library.seeds)
    return library.reaches(min(library.mean[0] + _CLEAR_RISE, most_of_the_way)) + _LEAST_WAIT


def delay(model: Model, reference: Model) -> float:
    """How much later than in the `reference` the filaments of a model meet the wall."""
    return free_travel(model, 0) - free_travel(reference, 0)


def possible_starts(
    record: Record, libraries: Sequence[Library], zero_error: float, latest: float
) -> np.ndarray:
    """A grid of times, up to the `latest`, at which one of these models could be where the record begins.

    They are on the first model's clock. For another one, add its `delay`.
    """
    level = record.length[0]
    earliest = []
    last = record.end[0]
    for library in libraries:
        later = delay(library.model, libraries[0].model)
        spread = np.interp(library.reaches(level), library.time, library.spread)
        uncertainty = SPREADS * math.sqrt(spread**2 + record.noise[0, 0] + zero_error**2)
        at_seeds = level - uncertainty < library.mean[0] + _AT_SEEDS
        earliest.append(
            (-longest_wait(library) if at_seeds else library.reaches(level - uncertainty))
            - record.end[0]
            - later
        )
        last = max(last, library.reaches(level + uncertainty) - later)
    last = min(last, latest)
    first = min(*earliest, last / 2)
    # The steps are even while the wall is fast, and grow as it slows.
    scale = longest_wait(libraries[0])
    return scale * np.sinh(np.linspace(np.arcsinh(first / scale), np.arcsinh(last / scale), _STARTS))


def log_prior_of(
    record: Record, starts: np.ndarray, libraries: Sequence[Library], latest: float
) -> np.ndarray:
    """ln of the chance of each start. Most records begin near the seeds, and the rest at any time."""
    edges = np.concatenate([starts[:1], (starts[1:] + starts[:-1]) / 2, starts[-1:]])
    reference = libraries[0]
    longest_delay = max(delay(library.model, reference.model) for library in libraries)
    first = -longest_wait(reference) - longest_delay - record.end[0]
    last = reference.reaches(reference.seeds + _AT_SEEDS)
    prompt = np.diff(np.clip(edges, first, last)) / (last - first)
    return np.log(_FROM_SEEDS * prompt + (1 - _FROM_SEEDS) * np.diff(edges) / latest)
