"""The steady part of a run, cut into independent rows.

Replicas are independent, so errors come from the scatter between groups of them. A run with few replicas is
cut into blocks much longer than its correlation time, and is refused if it is too short for that.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from theory.core.checks import real
from theory.core.errors import InputError, NoWellError
from theory.core.types import Quantity
from theory.kinetics import kinetics_of
from theory.results.datasets import model_of
from theory.timescale import PLAIN_LOG_ERROR, tau_estimate

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = 100
_LEAST_GROUPS = 10
"""The most and the fewest independent groups whose scatter gives an error."""
_BLOCK = 20
"""A block of one trajectory counts as independent if it spans this many correlation times."""
_LEAST_TIMES = 4
_SIGNIFICANT = 5.0
"""A distance from the plateau is measured while it is this many times its noise."""
_CORRELATED_REPLICAS = 256
"""No more replicas than these are needed for a rough correlation time."""
_LOST_FREEDOM = 3
"""The variance of Student's t for n groups is (n − 1)/(n − 3)."""
_LEAST_SHARE = 1e-6
_ONE_LEVEL = 0.3
"""A wall with a smaller spread has stayed on one monomer."""
_LEAST_LIFETIME = 10
"""A bundle that escapes within this many τ has no equilibrium to measure."""


def require_replicas(run: "xr.Dataset") -> "xr.Dataset":
    if "length" not in getattr(run, "data_vars", ()):
        raise InputError(
            "This estimate needs each replica's trajectory: pass a run made without statistics_only."
        )
    return run


def jackknife(
    sums: np.ndarray, estimate: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """An estimate and its jackknife error (Efron, 1982), from each independent row's averages (rows, k)."""
    parts = np.array_split(sums, min(len(sums), _GROUPS))
    total = sums.sum(axis=0)
    without = np.array([estimate((total - part.sum(axis=0)) / (len(sums) - len(part))) for part in parts])
    student = (len(parts) - 1) / max(
        len(parts) - _LOST_FREEDOM, 1
    )  # with few groups the scatter is itself uncertain
    return estimate(total / len(sums)), without.std(axis=0) * math.sqrt((len(parts) - 1) * student)


def decay_lag(values: np.ndarray, intact: np.ndarray) -> int:
    """The lag, in samples, by which the autocorrelation has fallen by e from lag 1."""
    count = values.shape[1]
    intact = intact[:_CORRELATED_REPLICAS]
    centred = np.where(
        intact, values[:_CORRELATED_REPLICAS] - values[:_CORRELATED_REPLICAS][intact].mean(), 0
    )
    products, pairs = (
        np.fft.irfft((np.abs(np.fft.rfft(series, 2 * count)) ** 2).sum(axis=0))[1:count]
        for series in (centred, intact.astype(float))
    )
    correlation = products / np.maximum(pairs, 1)
    below = np.flatnonzero(correlation < correlation[0] / math.e)
    return max(int(below[0]), 1) if len(below) else count


class Steady:
    """A run from time `after` on. `intact[replica, time]` is False once a filament of that replica escaped.

    Replicas count until they escape. To leave them out altogether would favour the short ones.
    """

    def __init__(self, run: "xr.Dataset", after: Quantity | None) -> None:
        self.run = require_replicas(run)
        self.model = model_of(run)
        if self.model.changes:
            raise InputError(
                "This estimate needs one fixed model, and this run's changes in time. Simulate the stage in "
                "question alone, or use `wall_velocity` and the run's own means."
            )
        if math.isinf(kinetics_of(self.model).slowest_time):
            raise InputError(
                "Without uncapping every tip stops for good, so there is no steady state to estimate. Use "
                "the run's own means, or give --uncapping-rate."
            )
        time = run.time.values
        self.in_equilibrium = run.attrs["start"] == "equilibrium"
        if after is None:
            after = time[0] if self.in_equilibrium else (time[0] + time[-1]) / 2
        kept = time >= real("after", self.model.units.reduce("after", after, "time"), zero=True)
        if kept.sum() < _LEAST_TIMES:
            raise InputError(
                "The run has fewer than 4 output times past its transient. Lower `after`, or record more."
            )
        escape = run.first_escape_time.values[:, None]
        self.part = run.isel(time=kept)
        self.time = time[kept]
        self.intact = ~(escape <= time[kept])
        self.escapes = int((self.intact[:, 0] & ~self.intact[:, -1]).sum())
        self.interval = float(np.diff(self.time).mean())
        if not self.intact[:_CORRELATED_REPLICAS, 1].any():
            raise self._fleeting()
        self.level = float(self.part.length.values[self.intact].mean())
        self.lag = decay_lag(self.part.mean_size.values, self.intact)
        # A run cannot show a mode that is slower than itself, so theory sets a floor.
        expected = tau_estimate(self.model, self.level)
        self.tau = max(
            self.lag * self.interval * (self.lag > 1),
            expected.value * math.exp(PLAIN_LOG_ERROR - expected.log_error),
        )
        self.spread = float(self.part.length.values[self.intact].std())
        if self.spread < _ONE_LEVEL and not self.in_equilibrium:
            # A wall that stays on one monomer may be stuck there, as it is for very long behind level tips.
            # It then shows neither its spread nor its τ, so both are taken from the cautious side.
            self.spread = max(self.spread, 0.5 / run.attrs["grid"])
            self.tau = max(self.tau, expected.value * math.exp(2 * expected.log_error))
        self.escapes_per_tau = self.escapes * self.tau / (self.intact.sum() * self.interval)
        if self.escapes > 2 and self.escapes_per_tau > 1 / _LEAST_LIFETIME:
            raise self._fleeting()
        lost = int((~self.intact[:, -1]).sum())
        self.notes = [f"{lost} of {len(escape)} replicas escaped, and count only until then."] if lost else []

    def _fleeting(self) -> InputError:
        return NoWellError(
            "Filaments escape within a few τ, so there is no equilibrium to measure. Use a stiffer trap."
        )

    def remaining(self, time: np.ndarray) -> np.ndarray:
        """How far ⟨L⟩ may still be from its plateau at each `time`.

        The distance is measured while it stands clear of the noise, and decays with τ from there. A drift
        too small to see in the steady part would still bias its mean by several errors.
        """
        if self.in_equilibrium:
            return 0 * time
        intact = ~(self.run.first_escape_time.values[:, None] <= self.run.time.values)
        count = np.maximum(intact.sum(axis=0), 1)
        spread = self.spread
        distance = abs(np.where(intact, self.run.length.values - self.level, 0).sum(axis=0)) / count
        noise = spread / np.sqrt(count)
        early = self.run.time.values <= self.time[0]
        clear = np.flatnonzero((distance > _SIGNIFICANT * noise) & early)
        last = clear[-1] if len(clear) else 0
        since = self.run.time.values[last]
        height = distance[last] + (0 if len(clear) else 2 * noise[0])
        if not len(clear) and self.level * math.exp(-since / self.tau) < height:
            since = 0.0
            height = self.level
        # `level` itself is short of the plateau by the mean of what remains.
        share = np.exp(-(self.time - since) / self.tau).mean()
        widening = spread * np.exp(-2 * time / self.tau)  # σ takes time even from a start at the plateau
        return np.maximum(
            height / max(1 - share, _LEAST_SHARE) * np.exp(-(time - since) / self.tau), widening
        )

    def later(self, time: float) -> "Steady":
        return Steady(self.run, min(time, self.time[-_LEAST_TIMES]))

    def not_reached(self, distance: float, needed: float) -> InputError:
        return InputError(
            f"The length has not reached its plateau: it may still be {distance:.2g} away. Run to "
            f"t = {needed:,.0f} or beyond, or with start='equilibrium'; or raise `after`."
        )

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Independent rows: the replicas if there are enough, or else blocks of 20 correlation times."""
        count = values.shape[1]
        values = values[self.intact[:, 0]]
        if len(values) >= 2 * _LEAST_GROUPS:
            return values
        blocks = max(min(int(count / (_BLOCK * max(self.tau / self.interval, 1))), _GROUPS), 1)
        used = count // blocks * blocks
        begun = self.intact[self.intact[:, 0], :used].reshape(len(values) * blocks, -1)[:, 0]
        if begun.sum() < _LEAST_GROUPS:
            raise InputError(
                "The run is too short for an error estimate: it needs 10 replicas, or 200 correlation times "
                "in all. Run longer, or with more replicas."
            )
        return values[:, :used].reshape(len(begun), -1)[begun]
