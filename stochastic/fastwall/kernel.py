"""What Python calls to advance a batch behind the fast wall (compiled).

Time is cut into epochs. Each has its own random stream and starts afresh from the sizes, which keeps rounding
from building up in the weights or the clock, and lets a failed epoch be run again with larger tables.

There is one function for each treatment of the wall, so numba compiles only what a model needs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochastic.fastwall.job import Epoch, Job, next_epoch
from stochastic.fastwall.leader import RigidSplit, rigid_split_epoch
from stochastic.fastwall.narrow import Narrow, narrow_epoch
from stochastic.fastwall.rigid import Rigid, rigid_epoch
from stochastic.fastwall.split import Split, split_epoch
from stochastic.fastwall.state import FINISHED, NEED_SIZES, OK, STOPPED, Field, Window, entry, merged
from stochastic.fastwall.subunits import Subunits, restore, save
from stochastic.fastwall.wide import Ratios, Wide, place_envelope, wide_epoch
from stochastic.fastwall.window import longest, size_ceiling


class WideOrNarrow(NamedTuple):
    """A wall that is drawn by rejection in the epochs in which it begins widely spread, and else windowed."""

    least_spread: float
    """That spread in grid steps, from the peak of P(L | j) down to its left tangent."""
    least_bent_spread: float
    """The same where filaments are strongly bent, which makes a window dearer."""
    ratios: Ratios


@merged
def _either_epoch(
    field: Field, window: Window, job: Job, subunits: Subunits | None, epoch: Epoch, wall: WideOrNarrow
) -> int:
    status, envelope, peak = place_envelope(field, window.sizes)
    if status != OK:
        return status
    bent = peak < field.contact.far * longest(field, window.sizes)
    if peak - envelope.left.inner >= (wall.least_bent_spread if bent else wall.least_spread):
        return wide_epoch(field, window, job, subunits, epoch, Wide(envelope, wall.ratios))
    return narrow_epoch(field, window, job, subunits, epoch, Narrow(True))


def _advance_with(run_epoch: Callable[..., int]) -> Callable[..., int]:
    @entry
    def advance(
        field: Field,
        window: Window,
        job: Job,
        subunits: Subunits | None,
        wall: "Wall",
        epoch_length: float,
        until: float,
        stop: np.ndarray,
    ) -> int:
        """Run every replica up to `until`. After any other status than OK, the call can be repeated."""
        sizes = window.sizes
        for replica in range(len(job.sizes)):
            for n in range(len(sizes)):
                sizes[n] = job.sizes[replica, n]
                if sizes[n] >= size_ceiling(field.contact):
                    return NEED_SIZES
            if job.epoch[replica] * epoch_length < until:
                restore(subunits, sizes, replica)
            while job.epoch[replica] * epoch_length < until:
                if stop[0]:
                    return STOPPED
                epoch = next_epoch(job, replica, epoch_length, until)
                status = run_epoch(field, window, job, subunits, epoch, wall)
                if status != FINISHED:
                    return status
                for n in range(len(sizes)):
                    job.sizes[replica, n] = sizes[n]
                save(subunits, sizes, replica)
                job.epoch[replica] += 1
        return OK

    return advance


Wall = Rigid | Narrow | WideOrNarrow | RigidSplit | Split
ADVANCE = {
    Rigid: _advance_with(rigid_epoch),
    Narrow: _advance_with(narrow_epoch),
    WideOrNarrow: _advance_with(_either_epoch),
    RigidSplit: _advance_with(rigid_split_epoch),
    Split: _advance_with(split_epoch),
}
"""The function that advances a batch, by the type of its wall."""
