"""The loop of the sampler for tips that switch (compiled). `docs/sampler.md` explains it.

Growing and stopped tips have very different rates, so each group gets candidates at a rate of its own. A
candidate is then taken with the chance that gives its true rate, as in the fast-wall sampler.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stochastic.fastwall.clock import LAST_DRAW, STEP, next_draw
from stochastic.fastwall.job import Epoch, Job, is_due, next_epoch, next_stop
from stochastic.fastwall.state import FINISHED, NEED_SIZES, OK, STOPPED, Field, Window, entry, inlined, merged
from stochastic.fastwall.window import foremost_tip, size_ceiling
from theory.filament.weights import SEED
from theory.model.switching import Switching

TALLIES = ("catastrophes", "stopped_time", "leading_catastrophes", "leading_force")
"""What is summed from t = 0 on: how often tips stopped, the time that they spent stopped, how often it was
the foremost one that stopped, and the load at those moments."""
_STOPS, _STOPPED_TIME, _LEADING_STOPS, _LEADING_FORCE = range(len(TALLIES))
_growth_time: Any = inlined(Switching.growth_time)


class Tips(NamedTuple):
    """The tips of a batch of replicas, and what is recorded of them."""

    rates: Switching
    saved_steps: np.ndarray
    """By replica and filament, how many steps a tip has made. One that has made them all has stopped."""
    saved_tally: np.ndarray
    """The `TALLIES` of each replica."""
    steps: np.ndarray
    tally: np.ndarray
    """Those two for the replica at work. They are saved after each epoch, since one may be run again."""
    order: np.ndarray
    """Its filaments, the growing ones first."""
    stopped_records: np.ndarray
    tally_records: np.ndarray
    """The number of stopped tips and the tallies, by replica and output time."""


class Wall(NamedTuple):
    """What the loop asks of the wall. All are compiled, and take the field and the window first."""

    begin: Callable[..., int]
    """() → status. It works out afresh all that follows from the sizes."""
    most_room: Callable[..., float]
    """() → a bound on the next, for every filament."""
    room: Callable[..., float]
    """(filament, least) → R, the factor by which the wall slows its growth; or 0 if R is below `least`."""
    resize: Callable[..., int]
    """(job, epoch, filament, grows, time, stream) → status. It adds or removes a monomer."""
    load: Callable[..., float]
    """(stream) → the load on the wall: its mean for these sizes, or a random draw."""
    record: Callable[..., int]
    """(job, epoch, output) → status. It records the wall and the sizes."""


@inlined
def _sort(tips: Tips) -> int:
    """Put the growing tips first in `order`, and return their number."""
    growing = 0
    last = len(tips.steps) - 1
    for n in range(len(tips.steps)):
        if tips.steps[n] < tips.rates.steps:
            tips.order[growing] = n
            growing += 1
        else:
            tips.order[last] = n
            last -= 1
    return growing


@inlined
def _swap(order: np.ndarray, first: int, second: int) -> None:
    filament = order[first]
    order[first] = order[second]
    order[second] = filament


@inlined
def _is_foremost(field: Field, sizes: np.ndarray, n: int) -> bool:
    contact = field.contact
    return (sizes[n] - 1) * contact.grid + contact.offsets[n] == foremost_tip(contact, sizes)


@inlined
def _record_tips(tips: Tips, epoch: Epoch, output: int, stopped: int, stopped_time: float) -> None:
    tips.stopped_records[epoch.replica, output] = stopped
    for kind in range(len(tips.tally)):
        tips.tally_records[epoch.replica, output, kind] = tips.tally[kind]
    tips.tally_records[epoch.replica, output, _STOPPED_TIME] += stopped_time


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


def _epoch_with(wall: Wall) -> Callable[..., int]:
    """The compiled function that runs one replica through one epoch behind this wall."""
    begin, most_room, room, resize, load, record = wall

    @merged
    def run_epoch(field: Field, window: Window, job: Job, tips: Tips, epoch: Epoch) -> int:
        rates = tips.rates
        sizes = window.sizes
        growing = _sort(tips)
        step_bound = rates.steps / rates.stalled_time
        each_stopped = rates.shrink_rate + rates.resume_rate
        draws = window.draws
        draw = LAST_DRAW
        stream = epoch.stream
        output = epoch.output
        due = next_stop(job, epoch, output)
        time = 0.0
        stopped_time = 0.0
        status = begin(field, window)
        while status == OK:
            # Wait for the next candidate.
            stopped = len(sizes) - growing
            each_growing = 1 + step_bound + field.density * most_room(field, window)
            total = growing * each_growing + stopped * each_stopped
            draw = next_draw(window, draw, stream)
            stream = stream + STEP + STEP
            later = time + draws.waits[draw] * (1 / total)
            while later >= due:
                stopped_until_due = stopped_time + stopped * (due - time)
                if not is_due(job, epoch, output, later):
                    tips.tally[_STOPPED_TIME] += stopped_until_due
                    return FINISHED
                status = record(field, window, job, epoch, output)
                if status != OK:
                    return status
                _record_tips(tips, epoch, output, stopped, stopped_until_due)
                output += 1
                due = next_stop(job, epoch, output)
            stopped_time += stopped * (later - time)
            time = later

            # One uniform number picks the group, the tip, the move, and the level that decides acceptance.
            level = (draws.filaments[draw] + draws.levels[draw]) * (total * (1 / len(sizes)))
            is_growing = level < growing * each_growing or not each_stopped * stopped
            if is_growing:
                place = min(int(level * (1 / each_growing)), growing - 1)
                level -= place * each_growing
            else:
                level -= growing * each_growing
                rank = min(int(level / each_stopped), stopped - 1)
                level -= rank * each_stopped
                place = growing + rank
            n = tips.order[place]

            gains = False
            loses = False
            if not is_growing:
                loses = level < rates.shrink_rate
                if not loses or sizes[n] == SEED + 1:  # it is rescued or uncapped, or reaches its seed
                    tips.steps[n] = 0
                    _swap(tips.order, place, growing)
                    growing += 1
            elif level < 1:
                loses = sizes[n] > SEED
            elif level >= 1 + step_bound:
                needed = (level - 1 - step_bound) * (1 / field.density)
                gains = needed < room(field, window, n, needed)
            else:
                growth_rate = field.density * room(field, window, n, 0.0)
                tips.steps[n] += level - 1 < rates.steps / _growth_time(rates, growth_rate)
                if tips.steps[n] == rates.steps:
                    tips.tally[_STOPS] += 1
                    if _is_foremost(field, sizes, n):
                        tips.tally[_LEADING_STOPS] += 1
                        tips.tally[_LEADING_FORCE] += load(field, window, stream)
                    if sizes[n] == SEED and rates.shrink_rate > 0:  # a bare seed cannot shrink
                        tips.steps[n] = 0
                    else:
                        growing -= 1
                        _swap(tips.order, place, growing)
            if gains or loses:
                status = resize(field, window, job, epoch, n, gains, time, stream)
        return status

    return run_epoch


def advance_with(wall: Wall) -> Callable[..., int]:
    """The function that Python calls to advance a batch behind this wall."""
    run_epoch = _epoch_with(wall)

    @entry
    def advance(
        field: Field,
        window: Window,
        job: Job,
        tips: Tips,
        epoch_length: float,
        until: float,
        stop: np.ndarray,
    ) -> int:
        """Run every replica up to `until`. After any other status than OK, the call can be repeated."""
        for replica in range(len(job.sizes)):
            for size in job.sizes[replica]:
                if size >= size_ceiling(field.contact):
                    return NEED_SIZES
            _copy(job.sizes[replica], window.sizes)
            _copy(tips.saved_steps[replica], tips.steps)
            _copy(tips.saved_tally[replica], tips.tally)
            while job.epoch[replica] * epoch_length < until:
                if stop[0]:
                    return STOPPED
                status = run_epoch(field, window, job, tips, next_epoch(job, replica, epoch_length, until))
                if status != FINISHED:
                    return status
                _copy(window.sizes, job.sizes[replica])
                _copy(tips.steps, tips.saved_steps[replica])
                _copy(tips.tally, tips.saved_tally[replica])
                job.epoch[replica] += 1
        return OK

    return advance
