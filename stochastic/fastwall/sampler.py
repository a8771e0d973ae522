"""The fast-wall sampler (ε = 0): tables and batches around the compiled kernel."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochastic import streams
from stochastic.cost import candidate_rate
from stochastic.fastwall import ageing, kernel
from stochastic.fastwall.job import RETIRED, Job
from stochastic.fastwall.leader import RigidSplit
from stochastic.fastwall.narrow import Narrow
from stochastic.fastwall.neighbours import log_sums
from stochastic.fastwall.rigid import Rigid, growth_bounds
from stochastic.fastwall.split import Split, most_factors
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
from stochastic.resolution import (
    BENT_COST,
    draw_cost,
    greatest_hindrance,
    most_unlisted,
    sampling_grid,
    widest_ratio,
)
from stochastic.sampler import FAST_BATCH, Arrays, Options, Stopped, through_stages
from stochastic.tables import GrowingTables, force_on_wall
from theory import formulas
from theory.core.checks import require_memory
from theory.core.errors import ConvergenceError
from theory.core.vector import LOG_RANGE
from theory.filament.rates import SMALLEST_ROOM
from theory.filament.tables import BYTES_AN_ENTRY, Contact, rigid_contact
from theory.filament.weights import can_escape
from theory.kinetics import kinetics_of
from theory.model.loads import Load
from theory.model.parameters import Model, load_of
from theory.model.stages import Stage, stages_of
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
_NEAREST_WIDTHS = 9
"""The wall never comes this many thermal widths nearer than its rest length: the chance is below e⁻⁴⁰."""
_KEPT_LOADS = 16
"""The tables of so many loads are kept. Those of a long ramp are made again for each batch."""


def wide_or_narrow(model: Model, grid: int, ratios: Ratios) -> kernel.WideOrNarrow:
    """A wall that is drawn by rejection wherever a window would cost more."""
    spread = draw_cost(model)
    least = _SHARPEST_PEAK * grid
    return kernel.WideOrNarrow(max(spread, least), max(spread / BENT_COST, least), ratios)


class Shared(NamedTuple):
    """The tables that every stage shares. `Field` explains them."""

    contact: Contact
    up: np.ndarray
    down: np.ndarray
    most_down: np.ndarray


def _with_ratios(contact: Contact) -> Shared:
    grid = contact.grid
    if contact.origin:
        table = np.pad(contact.table, ((0, 0), (grid + LINE, _MARGIN)), mode="edge")
        log_up = table[:, :-grid] - table[:, grid:]
    else:
        log_up = np.diff(contact.table, axis=0)
    np.maximum(log_up, -LOG_RANGE, out=log_up)
    up = np.exp(np.minimum(log_up, LOG_RANGE, out=log_up), out=log_up)
    # A table by compression alone says nothing of gaps, and so bounds nothing.
    least_up = np.full(1, SMALLEST_ROOM) if contact.origin else up.min(axis=0).reshape(-1, grid).min(axis=1)
    return Shared(contact, up, 1 / up, 1 / least_up)


def _epoch_length(model: Model, wide: bool) -> float:
    """A power of two, so that the epochs of all stages end together at multiples of the longest."""
    wanted = (
        max(_WIDE_CANDIDATES, _WIDE_CANDIDATES_A_FILAMENT * model.filaments) if wide else _EPOCH_CANDIDATES
    )
    return min(2.0 ** math.floor(math.log2(wanted / candidate_rate(model))), _LONGEST_EPOCH)


class FastWall:
    """A `Sampler` by thinning (Lewis and Shedler, Naval Res. Logist. Q. 26, 403, 1979)."""

    method = "fast-wall sampler"
    batch = FAST_BATCH

    def __init__(self, model: Model, options: Options) -> None:
        self.model = model
        self.options = options
        self.stages = stages_of(model)
        self.grid = sampling_grid(model)
        self.tables = GrowingTables(model, self.grid, options, lambda contact, _: _with_ratios(contact))
        self.wide = functools.cache(self._wide)
        self.tail = functools.lru_cache(_KEPT_LOADS)(self._tail)
        if model.changes:
            lengths = (_epoch_length(stage.model, wide) for stage in self.stages for wide in (False, True))
            longest = max(lengths)
        else:
            longest = _epoch_length(model, self.wide(model) is not None)
        self.pause_interval = min(longest, options.longest_pause_interval)

    def _wide(self, model: Model) -> kernel.WideOrNarrow | None:
        """The treatment of a wall that may come to wander widely in a stage with this model, or None."""
        if (largest := widest_ratio(model, self.options.frozen)) is None:
            return None
        free = can_escape(model) and self.options.frozen is None and not self.options.held
        return wide_or_narrow(
            model, self.grid, Ratios(greatest_hindrance(model) if free else math.inf, largest)
        )

    def _epoch(self, stage: Stage) -> float:
        """The length of a stage's epochs. They are shorter if the caller wants to pause more often."""
        return min(_epoch_length(stage.model, self.wide(stage.model) is not None), self.pause_interval)

    def _tail(self, load: Load, wall_limit: int) -> np.ndarray:
        if not load.confines:
            return np.zeros(1) if load.is_zero else load.tail_sums(self.grid, 1)
        points = wall_limit * self.grid + math.ceil(_TAIL_WIDTHS * self.grid * load.thermal_width)
        what = f"The wall's table up to L = {points // self.grid}"
        require_memory(
            BYTES_AN_ENTRY * points, self.options.memory_limit, what, "Use a stiffer load or a coarser --grid"
        )
        return load.tail_sums(self.grid, points)

    def _field(self, model: Model, tables: Shared, wall_limit: int) -> Field:
        """What the kernel needs in a stage with this model."""
        load = load_of(model)
        rigid = model.rigid or load.is_zero
        curvature, slope = load.steps(self.grid)
        return Field(
            *tables,
            tail=self.tail(load, wall_limit),
            curvature=curvature,
            slope=slope,
            rest=math.ceil(max(load.rest, 0) * self.grid),
            nearest=math.floor(max(load.rest - _NEAREST_WIDTHS * load.thermal_width, 0) * self.grid),
            unloaded=load.is_zero,
            density=model.density,
            off_bound=float(max(kinetics_of(model).off_rates)),
            rigid=rigid,
            limit=ENDLESS if rigid and not load.confines else wall_limit * self.grid - _MARGIN,
        )

    def _further(self, model: Model, wall_limit: float) -> float:
        """The next length for the tables. While small, they leap towards where the wall is likely to go."""
        load = load_of(model)
        likely = 0.0
        if load.confines and model.density > 1 and not model.rigid:
            peak = min(
                load.balance(kinetics_of(model).summed_stall()), _OVERSHOOT * formulas.escaped_length(model)
            )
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
        stage: Stage | None = None,
    ) -> None:
        """Run a kernel, enlarging the tables and running it again for as long as it asks."""
        model = (stage or self.stages[0]).model
        # The wall is near the tips, unless they have escaped. Starting there saves building smaller tables.
        bends = self.options.frozen is None and not model.rigid
        near = float(sizes.max(initial=0)) if bends and model.density > 1 else 0.0
        wall_limit = _FIRST_LENGTH + _FIRST_MARGINS * _MARGIN / self.grid
        largest = _FIRST_SIZES
        if not self.tables.wall_limit and near > wall_limit:
            wall_limit += min(_NEAR_TIPS * near, takeover_length(model), _FARTHEST_GUESS)
        while True:
            if load_of(model).is_zero:
                field = self._field(model, _with_ratios(rigid_contact(model, self.grid)), 0)
            else:
                tables, wall_limit, largest = self.tables.cover(wall_limit, largest)
                field = self._field(model, tables, wall_limit)
            points = 1 if field.rigid else field.limit + _MARGIN
            status = work(field, empty_window(self.model.filaments, points))
            if status == OK:
                return
            if status == NEED_LENGTH:
                wall_limit = self._further(model, wall_limit)
            elif status == NEED_SIZES:
                largest *= _MORE_SIZES
            elif status == NEED_ROOM:
                make_room()
            elif status == STOPPED:
                raise Stopped
            else:
                raise ConvergenceError("The wall's weights left double precision. Use a smaller load.")

    def log_sums(self, sizes: np.ndarray) -> np.ndarray:
        """ln Z(j), the wall's summed weight, for sizes of shape (..., N_f)."""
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
        if kinetics_of(self.model).has_memory:
            state |= ageing.first_fates(
                self.model, seed, replicas, sizes, self.options.aged, self.options.memory_limit
            )
        return state

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        within = functools.partial(self._within, state, sizes, stop)
        return through_stages(
            self.stages, state, until, times, within, functools.partial(self._hand_on, state)
        )

    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        state["epoch"][replicas] = RETIRED

    def _hand_on(self, state: Arrays, ended: Stage, following: Stage) -> None:
        """The epoch in which the rates change goes on from there, with random numbers of its own."""
        state["epoch"][state["epoch"] < RETIRED] = math.floor(following.start / self._epoch(following))
        state["event_keys"] = streams.mix(state["event_keys"] + streams.STEP)

    def _job(self, stage: Stage, state: Arrays, times: np.ndarray, sizes: bool) -> Job:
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
            since=stage.start,
            halting=self.options.halting,
            backward=self.options.backward,
        )

    def _wall(self, model: Model, field: Field, window: Window) -> kernel.Wall:
        """The treatment of the wall that suits a stage with this model."""
        is_split = model.load_split < 1 and not field.unloaded
        if field.rigid:
            bounds = growth_bounds(model, self.grid)
            return RigidSplit(model.load_split, bounds) if is_split else Rigid(bounds)
        if is_split:
            spare = empty_window(model.filaments, len(window.weight))
            most = most_factors(field.most_down, model.load_split)
            return Split(model.load_split, most, most_unlisted(model), np.ones(model.filaments), spare)
        return self.wide(model) or Narrow()

    def _run(self, job: Job, state: Arrays, stop: np.ndarray, stage: Stage, until: float) -> Arrays:
        """Do the job within one stage, and return the records that the kinetics add."""
        model = stage.model
        length = self._epoch(stage)
        sizes = bool(job.all_sizes.shape[2])
        states = ageing.empty_records(model, job.wall.shape, sizes) if kinetics_of(model).has_memory else {}

        def run(field: Field, window: Window) -> int:
            subunits = ageing.subunits_of(model, state, states) if states else None
            wall = self._wall(model, field, window)
            return kernel.ADVANCE[type(wall)](field, window, job, subunits, wall, length, until, stop)

        self.call(run, job.sizes, lambda: ageing.enlarge(model, state, self.options.memory_limit), stage)
        return ageing.named_records(model, states) if states else {}

    def _wall_records(self, job: Job, model: Model) -> Arrays:
        load = load_of(model)
        if load.is_zero:
            return {"wall": job.wall, "force": np.zeros(job.wall.shape)}
        return {"wall": job.wall, "force": force_on_wall(load, self.grid, job.wall, job.rises)}

    def _within(
        self, state: Arrays, sizes: bool, stop: np.ndarray, stage: Stage, until: float, times: np.ndarray
    ) -> Arrays:
        job = self._job(stage, state, np.array(times), sizes)
        records = self._run(job, state, stop, stage, until)
        records |= self._wall_records(job, stage.model)
        records |= {"touching": job.touching, "total_size": job.total_size}
        return records | ({"sizes": job.all_sizes} if sizes else {})
