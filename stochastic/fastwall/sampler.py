"""The fast-wall sampler (ε = 0): tables and batches around the compiled kernel."""

import math
from collections.abc import Callable

import numpy as np

from stochastic import streams
from stochastic.fastwall import ageing, kernel
from stochastic.fastwall.job import RETIRED, Job
from stochastic.fastwall.split import Split, log_sums
from stochastic.fastwall.state import (
    CHUNK,
    LINE,
    NEED_REACH,
    NEED_ROOM,
    NEED_SIZES,
    OK,
    STOPPED,
    Field,
    Window,
    empty_window,
)
from stochastic.fastwall.wide import Ratios
from stochastic.resolution import greatest_hindrance, widest_ratio
from stochastic.sampler import Arrays, Sampler, Stopped
from theory import formulas
from theory.core.checks import require_memory
from theory.core.errors import ConvergenceError
from theory.core.vector import LOG_RANGE
from theory.filament.tables import Contact, load_steps, tail_sums
from theory.filament.weights import can_escape
from theory.hydrolysis import summed_stall
from theory.model.parameters import Model
from theory.well import takeover_length

_MARGIN = 3 * CHUNK
"""Grid points that the tables reach past the window, whose loops run over whole chunks."""
_EPOCH_CANDIDATES = 8192
"""Enough to make the rebuilding of the window cheap, and few enough that its rounding stays below 1e-12."""
_WIDE_CANDIDATES = 1024
"""The way to treat the wall is chosen for a whole epoch, so where there is a choice they are short."""
_FARTHEST_GUESS = 3000.0
_FIRST_SIZES = 2048
"""Sizes are cheap to provide for, and running out of them rebuilds every table."""
_OVERSHOOT, _LIKELY_WIDTHS, _SMALL_TABLE = 1.45, 6, 4e6
"""An escaping bundle peaks near the first times L_esc, and its wall wanders the second times the trap's
thermal width beyond. A table of the third's entries takes a quarter of a second."""
_TAIL_WIDTHS = 18
"""How far, in the trap's thermal widths, its table reaches past the filaments'."""


class FastWall(Sampler[Field]):
    method = "fast-wall sampler"
    batch = 25

    def __init__(self, model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> None:
        super().__init__(model, frozen, memory_limit, held)
        self.wide = None
        if (largest := widest_ratio(model, frozen)) is not None:
            free = can_escape(model) and frozen is None and not held
            ratios = Ratios(greatest_hindrance(model) if free else math.inf, largest)
            self.wide = kernel.wide_from(model.filaments, self.grid, ratios)
        wanted = _WIDE_CANDIDATES if self.wide else _EPOCH_CANDIDATES
        candidates = model.filaments * (max(model.ageing.off_rates) + model.density)
        self.quantum = 2.0 ** min(
            math.floor(math.log2(max(wanted, 32 * model.filaments * bool(self.wide)) / candidates)), 8
        )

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
            table = np.pad(contact.table, ((0, 0), (grid + LINE, _MARGIN)), mode="edge")
            log_up = table[:, :-grid] - table[:, grid:]
        else:
            log_up = np.diff(contact.table, axis=0)
        np.maximum(log_up, -LOG_RANGE, out=log_up)
        up = np.exp(np.minimum(log_up, LOG_RANGE, out=log_up), out=log_up)
        tail = tail_sums(model, grid, points)
        if model.rigid and not model.stiffness:
            limit = 2**60
        return Field(
            contact,
            up,
            1 / up,
            tail,
            *load_steps(model, grid),
            model.density,
            float(max(model.ageing.off_rates)),
            model.rigid,
            limit,
        )

    def _further(self, reach: float) -> float:
        """While tables are small, they leap towards the farthest that the wall is likely to go."""
        model, likely = self.model, 0.0
        if model.stiffness and model.density > 1 and not model.rigid:
            push = min(summed_stall(model) / model.stiffness, _OVERSHOOT * formulas.escaped_length(model))
            likely = push + _LIKELY_WIDTHS / math.sqrt(model.stiffness)
        return max(1.4 * reach, min(4 * reach, likely, math.sqrt(_SMALL_TABLE / self.grid)))

    def call(
        self,
        work: Callable[[Field, Window], int],
        sizes: np.ndarray,
        make_room: Callable[[], None] = lambda: None,
    ) -> None:
        """Run a kernel, enlarging the tables and running it again for as long as it asks."""
        # The wall is near the tips, unless they have escaped. Starting there saves building smaller tables.
        near = (
            float(sizes.max(initial=0))
            if self.frozen is None and not self.model.rigid and self.model.density > 1
            else 0.0
        )
        reach, largest = 32 + 4 * _MARGIN / self.grid, _FIRST_SIZES
        if not self.reach and near > reach:
            reach += min(1.1 * near, takeover_length(self.model), _FARTHEST_GUESS)
        while True:
            field, reach, largest = self.cover(reach, largest)
            points = 1 if self.model.rigid else field.limit + _MARGIN
            status = work(field, empty_window(self.model.filaments, points))
            if status == OK:
                return
            if status == NEED_REACH:
                reach = self._further(reach)
            elif status == NEED_SIZES:
                largest *= 8
            elif status == NEED_ROOM:
                make_room()
            elif status == STOPPED:
                raise Stopped
            else:
                raise ConvergenceError("The wall's weights left double precision. Use a smaller load.")

    def log_sums(self, sizes: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(sizes, np.int64).reshape(-1, self.model.filaments)
        found = np.empty(len(rows))
        self.call(lambda field, window: log_sums(field, window, rows, found), rows)
        return found.reshape(sizes.shape[:-1])

    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        state = {
            "sizes": sizes,
            "escape_time": np.full(sizes.shape, np.nan),
            "epoch": np.zeros(len(replicas), np.int64),
            "event_keys": streams.replica_keys(seed, replicas, streams.EVENTS),
            "readout_keys": streams.replica_keys(seed, replicas, streams.READOUT),
        }
        if self.model.hydrolysis:
            state |= ageing.first_fates(self.model, seed, replicas, sizes, self.old, self.memory_limit)
        return state

    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        state["epoch"][replicas] = RETIRED

    def _job(self, state: Arrays, times: np.ndarray, sizes: bool) -> Job:
        shape = (len(state["sizes"]), len(times))
        return Job(
            **{name: values for name, values in state.items() if name in Job._fields},
            times=times,
            time_bits=times.view(np.uint64),
            wall=np.zeros(shape, np.int64),
            rises=np.zeros((*shape, 2)),
            touching=np.zeros(shape, np.int16),
            total_size=np.zeros(shape, np.int64),
            all_sizes=np.zeros((*shape, self.model.filaments * sizes), np.int32),
            halting=self.halting,
            backward=self.backward,
        )

    def _kinds(
        self, window: Window
    ) -> tuple[np.ndarray | None, bool | None, kernel.Wide | None, Split | None]:
        """The arguments of `kernel.advance` that say which kind of epoch to run."""
        model = self.model
        if model.load_split < 1:
            spare = empty_window(model.filaments, len(window.weight))
            return None, None, None, Split(model.load_split, np.ones(model.filaments), spare)
        if model.rigid:
            most_growth = model.density * np.exp(-model.force * np.arange(self.grid + 1) / self.grid)
            return most_growth, None, None, None
        return None, True, self.wide, None

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        model, job = self.model, self._job(state, np.array(times), sizes)
        states = ageing.empty_records(model, job.wall.shape, sizes) if model.hydrolysis else {}

        def run(field: Field, window: Window) -> int:
            subunits = ageing.subunits_of(model, state, states) if states else None
            return kernel.advance(
                field, window, job, subunits, *self._kinds(window), self.quantum, until, stop
            )

        self.call(run, job.sizes, lambda: ageing.enlarge(model, state, self.memory_limit))
        records = {
            "wall": job.wall,
            "force": self._force(job.wall, job.rises),
            "touching": job.touching,
            "total_size": job.total_size,
        }
        return records | ({"sizes": job.all_sizes} if sizes else {}) | states
