"""The fast-wall sampler (ε = 0): tables and batches around the compiled kernel."""

import math
from collections.abc import Callable

import numpy as np

from stochastic import streams
from stochastic.cost import candidate_rate
from stochastic.fastwall import ageing, kernel
from stochastic.fastwall.job import RETIRED, Job
from stochastic.fastwall.narrow import Narrow
from stochastic.fastwall.rigid import Rigid
from stochastic.fastwall.split import Split, log_sums
from stochastic.fastwall.state import (
    CHUNK,
    ENDLESS,
    LINE,
    NEED_LENGTH,
    NEED_ROOM,
    NEED_SIZES,
    OK,
    STOPPED,
    Field,
    Window,
    empty_window,
)
from stochastic.fastwall.wide import Ratios
from stochastic.resolution import BENT_COST, draw_cost, greatest_hindrance, widest_ratio
from stochastic.sampler import FAST_BATCH, Arrays, Sampler, Stopped
from theory import formulas
from theory.core.checks import require_memory
from theory.core.errors import ConvergenceError
from theory.core.vector import LOG_RANGE
from theory.filament.tables import BYTES_AN_ENTRY, Contact
from theory.filament.weights import can_escape
from theory.hydrolysis import summed_stall
from theory.model.parameters import Model, load_of
from theory.well import takeover_length

_MARGIN = 3 * CHUNK
"""Grid points that the tables reach past the window, whose loops run over whole chunks."""
_EPOCH_CANDIDATES = 8192
"""So many candidates an epoch make the rebuilding of the window cheap, while its rounding stays below
1e-12."""
_WIDE_CANDIDATES = 1024
"""The way to treat the wall is chosen for a whole epoch, so where there is a choice they are short."""
_FARTHEST_GUESS = 3000.0
_FIRST_SIZES = 2048
"""Sizes are cheap to provide for, and running out of them rebuilds every table."""
_MORE_SIZES = 8
_FIRST_LENGTH = 32
_FIRST_MARGINS = 4
"""The first tables reach that many monomers, and this many margins more."""
_NEAR_TIPS = 1.1
"""The first tables also reach this multiple of the longest initial filament."""
_LEAST_GROWTH = 1.4
_MOST_GROWTH = 4
"""The factors between which tables lengthen when the wall outruns them."""
_OVERSHOOT = 1.45
"""An escaping bundle peaks near this multiple of L_esc."""
_LIKELY_WIDTHS = 6
"""Its wall wanders this many of the trap's thermal widths beyond."""
_SMALL_TABLE = 4e6
"""A table of this many entries takes a quarter of a second."""
_WIDE_CANDIDATES_A_FILAMENT = 32
_LONGEST_EPOCH = 256.0
_SHARPEST_PEAK = 1 / 4
"""A peak of P(L | j) narrower than this share of a monomer moves too far at each step for its tangents to
last."""
_TAIL_WIDTHS = 18
"""How far, in the trap's thermal widths, its table reaches past the filaments'."""


def wide_or_narrow(model: Model, grid: int, ratios: Ratios) -> kernel.WideOrNarrow:
    """A wall that is drawn by rejection wherever a window would cost more."""
    spread = draw_cost(model)
    least = _SHARPEST_PEAK * grid
    return kernel.WideOrNarrow(max(spread, least), max(spread / BENT_COST, least), ratios)


class FastWall(Sampler[Field]):
    method = "fast-wall sampler"
    batch = FAST_BATCH

    def __init__(self, model: Model, frozen: float | None, memory_limit: float, held: bool = False) -> None:
        super().__init__(model, frozen, memory_limit, held)
        self.wide = None
        if (largest := widest_ratio(model, frozen)) is not None:
            free = can_escape(model) and frozen is None and not held
            ratios = Ratios(greatest_hindrance(model) if free else math.inf, largest)
            self.wide = wide_or_narrow(model, self.grid, ratios)
        wanted = _EPOCH_CANDIDATES
        if self.wide:
            wanted = max(_WIDE_CANDIDATES, _WIDE_CANDIDATES_A_FILAMENT * model.filaments)
        self.quantum = min(2.0 ** math.floor(math.log2(wanted / candidate_rate(model))), _LONGEST_EPOCH)

    def _derive(self, contact: Contact, wall_limit: int) -> Field:
        model = self.model
        grid = self.grid
        load = load_of(model)
        points = wall_limit * grid + (
            math.ceil(_TAIL_WIDTHS * grid * load.thermal_width) if load.confines else 0
        )
        needs_no_table = model.rigid and not load.confines
        if not needs_no_table:
            what = f"The wall's table up to L = {points // grid}"
            require_memory(
                BYTES_AN_ENTRY * points, self.memory_limit, what, "Use a stiffer load or a coarser --grid"
            )
        if contact.origin:
            table = np.pad(contact.table, ((0, 0), (grid + LINE, _MARGIN)), mode="edge")
            log_up = table[:, :-grid] - table[:, grid:]
        else:
            log_up = np.diff(contact.table, axis=0)
        np.maximum(log_up, -LOG_RANGE, out=log_up)
        up = np.exp(np.minimum(log_up, LOG_RANGE, out=log_up), out=log_up)
        curvature, slope = load.steps(grid)
        return Field(
            contact=contact,
            up=up,
            down=1 / up,
            tail=load.tail_sums(grid, points),
            curvature=curvature,
            slope=slope,
            density=model.density,
            off_bound=float(max(model.ageing.off_rates)),
            rigid=model.rigid,
            limit=ENDLESS if needs_no_table else wall_limit * grid - _MARGIN,
        )

    def _further(self, wall_limit: float) -> float:
        """The next length for the tables. While small, they leap towards where the wall is likely to go."""
        model = self.model
        load = load_of(model)
        likely = 0.0
        if load.confines and model.density > 1 and not model.rigid:
            peak = min(load.balance(summed_stall(model)), _OVERSHOOT * formulas.escaped_length(model))
            likely = peak + _LIKELY_WIDTHS * load.thermal_width
        return max(
            _LEAST_GROWTH * wall_limit,
            min(_MOST_GROWTH * wall_limit, likely, math.sqrt(_SMALL_TABLE / self.grid)),
        )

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
        wall_limit = _FIRST_LENGTH + _FIRST_MARGINS * _MARGIN / self.grid
        largest = _FIRST_SIZES
        if not self.wall_limit and near > wall_limit:
            wall_limit += min(_NEAR_TIPS * near, takeover_length(self.model), _FARTHEST_GUESS)
        while True:
            field, wall_limit, largest = self.cover(wall_limit, largest)
            points = 1 if self.model.rigid else field.limit + _MARGIN
            status = work(field, empty_window(self.model.filaments, points))
            if status == OK:
                return
            if status == NEED_LENGTH:
                wall_limit = self._further(wall_limit)
            elif status == NEED_SIZES:
                largest *= _MORE_SIZES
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

    def _wall(self, window: Window) -> kernel.Wall:
        """The treatment of the wall that suits the model."""
        model = self.model
        if model.load_split < 1:
            spare = empty_window(model.filaments, len(window.weight))
            return Split(model.load_split, np.ones(model.filaments), spare)
        if model.rigid:
            least_force = max(load_of(model).force(0.0), 0)
            return Rigid(model.density * np.exp(-least_force * np.arange(self.grid + 1) / self.grid))
        return self.wide or Narrow()

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        model = self.model
        job = self._job(state, np.array(times), sizes)
        states = ageing.empty_records(model, job.wall.shape, sizes) if model.hydrolysis else {}

        def run(field: Field, window: Window) -> int:
            subunits = ageing.subunits_of(model, state, states) if states else None
            wall = self._wall(window)
            return kernel.ADVANCE[type(wall)](field, window, job, subunits, wall, self.quantum, until, stop)

        self.call(run, job.sizes, lambda: ageing.enlarge(model, state, self.memory_limit))
        records = {
            "wall": job.wall,
            "force": self._force(job.wall, job.rises),
            "touching": job.touching,
            "total_size": job.total_size,
        }
        return records | ({"sizes": job.all_sizes} if sizes else {}) | states
