"""A checked request for an ensemble, and the work of one batch of its replicas."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stochastic.cost import OUTPUT_SECONDS, require_tables, run_seconds
from stochastic.ensemble.samplers import shared_sampler
from stochastic.ensemble.start import Start
from stochastic.resolution import sampling_grid
from stochastic.sampler import EXPLICIT_BATCH, FAST_BATCH, Options, Sampler
from theory import VERSION, reach
from theory.core.checks import MEMORY_LIMIT, TIME_LIMIT, count_entries, require_memory, require_time, whole
from theory.core.errors import InputError
from theory.core.threads import cores
from theory.core.types import Json, Quantities, Quantity
from theory.core.units import output_times
from theory.kinetics import kinetics_of
from theory.model.keys import model_to_dict
from theory.model.parameters import Model
from theory.model.stages import before_changes, require_changes_within

_BYTES_A_TIME = 200
_BYTES_A_FILAMENT = 24
"""The memory for the means at one output time, and for one filament of one replica."""
_RECORD_BYTES = 32
_BYTES_A_VALUE = 8
_BYTES_A_SIZE = 4
_BYTES_OF_SUBUNITS = 48
"""The memory for one replica at one output time: in general; for each value that the kinetics add; and, if
sizes are kept, for each filament and for the picture of its subunits."""
_FEWEST_LANES = 16
"""The explicit sampler pays for at least this many replicas."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A request for an ensemble that has passed its checks."""

    model: Model
    times: np.ndarray
    replicas: int
    seed: int
    start: Start
    sizes: bool
    statistics_only: bool
    options: Options

    @property
    def sampler(self) -> Sampler:
        return shared_sampler(self.model, self.options)

    def batches(self) -> list[range]:
        size = self.sampler.batch
        return [range(first, min(first + size, self.replicas)) for first in range(0, self.replicas, size)]

    def request(self) -> Json:
        """All that determines the result, for a checkpoint to compare."""
        given = b"" if self.start.sizes is None else self.start.sizes.tobytes()
        return {
            "model": model_to_dict(self.model),
            "time grid": hashlib.sha256(self.times.tobytes()).hexdigest(),
            "replica count": self.replicas,
            "seed": self.seed,
            "start": [self.start.label, hashlib.sha256(given).hexdigest()],
            "output": [self.sizes, self.statistics_only],
            "version or device": [VERSION, self.sampler.batch],
        }


def make_plan(
    model: Model,
    times: Quantities,
    replicas: int,
    seed: int,
    *,
    start: Quantity | None = None,
    initial_sizes: ArrayLike | None = None,
    sizes: bool = False,
    statistics_only: bool = False,
    frozen: float | None = None,
    held: bool = False,
    aged: bool = False,
    memory_limit: float = MEMORY_LIMIT,
    time_limit: float = TIME_LIMIT,
    workers: float | None = None,
) -> Plan:
    """Check a request, and refuse it at once if it is too large."""
    reach.require("simulate", model)
    replicas = whole("replicas", replicas)
    if sizes and statistics_only:
        raise InputError("Sizes cannot be kept when only statistics are. Ask for one of the two.")
    remedy = "Use fewer replicas or output times" + ("" if statistics_only else ", keep --statistics-only")
    kinetics = kinetics_of(model)
    a_filament = _BYTES_A_SIZE + _BYTES_OF_SUBUNITS * kinetics.has_memory
    each = _RECORD_BYTES + _BYTES_A_VALUE * len(kinetics.records) + a_filament * model.filaments * sizes
    points = count_entries(times)
    # Writing a file holds a second copy of the records.
    kept = _BYTES_A_TIME * points + replicas * (
        _BYTES_A_FILAMENT * model.filaments + (0 if statistics_only else 2 * each * points)
    )
    require_memory(kept, memory_limit, f"A run of {replicas:,} replicas and {points:,} output times", remedy)
    times = output_times(model.units, times)
    require_changes_within(model, times[-1])
    lanes = max(replicas, _FEWEST_LANES) if model.epsilon else replicas
    parallel = min(
        workers or cores(), math.ceil(replicas / (EXPLICIT_BATCH if model.epsilon else FAST_BATCH))
    )
    advice = "Use the fast wall (--epsilon 0)" if model.epsilon else "Use fewer replicas or a shorter time"
    require_time(
        lanes * (run_seconds(model, times[-1], frozen) + OUTPUT_SECONDS * len(times)) / parallel,
        time_limit,
        advice,
    )
    grid = sampling_grid(model)
    require_tables(model, grid, times[-1], frozen, memory_limit)
    begin = Start(before_changes(model), grid, start, initial_sizes, replicas)
    options = Options(memory_limit, frozen, held, aged or begin.well is not None)
    return Plan(model, times, replicas, seed, begin, sizes, statistics_only, options)
