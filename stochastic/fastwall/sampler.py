"""The fast-wall sampler (ε = 0): tables and batches around the compiled kernel."""

import math
from collections.abc import Callable

import numpy as np

from stochastic import streams
from stochastic.fastwall import kernel
from stochastic.fastwall.window import (
    CHUNK,
    LOG_RANGE,
    NEED_REACH,
    NEED_SIZES,
    OK,
    STOPPED,
    Field,
    Window,
    empty_window,
)
from stochastic.sampler import Arrays, Sampler, Stopped
from theory.core.checks import require_memory
from theory.core.errors import ConvergenceError
from theory.filament.tables import Contact, load_steps, tail_sums
from theory.model.parameters import Model

_MARGIN = 3 * CHUNK
"""Grid points that the tables reach past the window, whose loops run over whole chunks."""
_EPOCH_CANDIDATES = 8192
"""Enough to make the rebuilding of the window cheap, and few enough that its rounding stays below 1e-12."""
_TAIL_WIDTHS = 18
"""How far, in the trap's thermal widths, its table reaches past the filaments'."""


class FastWall(Sampler[Field]):
    method = "fast-wall sampler"
    batch = 25

    def __init__(self, model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> None:
        super().__init__(model, frozen, memory_limit, held)
        candidates = model.filaments * (1 + model.density)
        self.quantum = 2.0 ** min(math.floor(math.log2(_EPOCH_CANDIDATES / candidates)), 8)

    def _derive(self, contact: Contact, reach: int) -> Field:
        model, grid = self.model, self.grid
        limit = reach * grid - _MARGIN
        points = reach * grid + (
            math.ceil(_TAIL_WIDTHS * grid / math.sqrt(model.stiffness)) if model.stiffness else 0
        )
        if model.stiffness or not model.rigid:
            what, remedy = (
                f"The wall's table up to L = {points // grid}",
                "Use a stiffer load or a coarser --grid",
            )
            require_memory(40.0 * points, self.memory_limit, what, remedy)
        if contact.origin:
            table = np.pad(contact.table, ((0, 0), (grid, _MARGIN)), mode="edge")
            log_up = table[:, :-grid] - table[:, grid:]
        else:
            log_up = np.diff(contact.table, axis=0)
        np.maximum(log_up, -LOG_RANGE, out=log_up)
        up = np.exp(np.minimum(log_up, LOG_RANGE, out=log_up), out=log_up)
        tail = tail_sums(model, grid, points)
        if model.rigid and not model.stiffness:
            limit = 2**60
        return Field(contact, up, 1 / up, tail, *load_steps(model, grid), model.density, model.rigid, limit)

    def call(self, work: Callable[[Field, Window], int]) -> None:
        """Run a kernel, enlarging the tables and running it again for as long as it asks."""
        reach, largest = 32 + 4 * _MARGIN / self.grid, 256
        while True:
            field, reach, largest = self.cover(reach, largest)
            points = 1 if self.model.rigid else field.limit + _MARGIN
            status = work(field, empty_window(self.model.filaments, points))
            if status == OK:
                return
            if status == NEED_REACH:
                reach *= 1.4
            elif status == NEED_SIZES:
                largest *= 4
            elif status == STOPPED:
                raise Stopped
            else:
                raise ConvergenceError("The wall's weights left double precision. Use a smaller load.")

    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        return {
            "sizes": sizes,
            "escape_time": np.full(sizes.shape, np.nan),
            "epoch": np.zeros(len(replicas), np.int64),
            "event_keys": streams.replica_keys(seed, replicas, streams.EVENTS),
            "readout_keys": streams.replica_keys(seed, replicas, streams.READOUT),
        }

    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        state["epoch"][replicas] = kernel.RETIRED

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        count, shape = self.model.filaments, (len(state["sizes"]), len(times))
        times = np.array(times)
        job = kernel.Job(
            **state,
            times=times,
            time_bits=times.view(np.uint64),
            wall=np.zeros(shape, np.int64),
            rises=np.zeros((*shape, 2)),
            touching=np.zeros(shape, np.int16),
            total_size=np.zeros(shape, np.int64),
            all_sizes=np.zeros((*shape, count if sizes else 0), np.int32),
            halting=self.halting,
            backward=self.backward,
        )
        self.call(lambda field, window: kernel.advance(field, window, job, self.quantum, until, stop))
        records = {
            "wall": job.wall,
            "force": self._force(job.wall, job.rises),
            "touching": job.touching,
            "total_size": job.total_size,
        }
        return records | ({"sizes": job.all_sizes} if sizes else {})
