"""The explicit-wall sampler (ε > 0): tables, batches and records around the JAX kernel."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator

import jax
import numpy as np

from stochastic import streams
from stochastic.explicit.cache import call
from stochastic.explicit.kernel import PAD, Field, State, replay, run_segments
from stochastic.resolution import sampling_grid
from stochastic.sampler import EXPLICIT_BATCH, Arrays, Options, Stopped, through_stages
from stochastic.tables import GrowingTables, force_on_wall
from theory.core.errors import InputError
from theory.core.threads import thread_limit
from theory.filament.tables import Contact, frozen_alpha
from theory.filament.weights import log_alpha
from theory.model.parameters import Model, load_of
from theory.model.stages import Stage, stages_of
from theory.model.wall import seed_offsets

_LOADED_BY = os.getpid()
"""The process that first sampled an explicit wall, and so started JAX."""
_SEGMENT_TICKS = (16, 32, 64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
"""The lengths that a segment may have. They are few, since each is compiled apart."""
_ACCELERATOR_BATCH = 4096
_PAUSE_INTERVAL = 2.0**-20
"""This sampler can pause at any time."""
_ENDLESS = 2**60
_LEAST_LENGTH = 100
_LEAST_SIZES = 4000
_SPARE_SIZES = 8
_FEWEST_LANES = 8
_SHAPE_STEP = 4
"""Arrays grow by this factor at a time, so that few shapes are ever compiled."""
_END = 4
"""Where a segment's end time stands in what `run_segments` reports."""
_MOST_WAITING = 200
_REPLAYS = 4
"""Segments with outputs wait for a replay until there are that many calls' worth, or these many lanes'."""


def _require_own_jax() -> None:
    """A fork copies JAX without its threads, so any call in the copy would wait for ever."""
    if os.getpid() != _LOADED_BY:
        raise InputError(
            "This process was forked from one that has sampled an explicit wall, and JAX cannot run in such "
            "a copy. Start workers with multiprocessing.get_context('spawn'), or use `sweep`."
        )


def _padded_size(size: int) -> int:
    return _SHAPE_STEP ** math.ceil(math.log(size, _SHAPE_STEP))


def _started_backend() -> str:
    try:
        return jax.default_backend()
    except (RuntimeError, AssertionError):  # the second is what JAX raises if it skipped every platform
        raise InputError(
            "JAX cannot start on the platform that it was told to use "
            f"({jax.config.values['jax_platforms']}). Unset JAX_PLATFORMS or set it to cpu, or install JAX's "
            "plugin for that device."
        ) from None


def _backend() -> str:
    """JAX's platform. XLA sizes its thread pool once, when the first call starts it."""
    if (limit := thread_limit()) is None or "PJRT_NPROC" in os.environ:
        return _started_backend()
    os.environ["PJRT_NPROC"] = str(limit)
    try:
        return _started_backend()
    finally:
        os.environ.pop("PJRT_NPROC", None)


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    """What the kernel is written for, in this thread only. It uses NaN and infinity as ordinary values."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
    ):
        yield


class ExplicitWall:
    """A `Sampler` by the paper's Explicit Wall Algorithm."""

    method = "explicit wall algorithm"

    def __init__(self, model: Model, options: Options) -> None:
        _require_own_jax()
        self.model = model
        self.options = options
        self.stages = stages_of(model)
        self.grid = sampling_grid(model)
        self.tables = GrowingTables(model, self.grid, options, self._derive)
        self.pause_interval = min(_PAUSE_INTERVAL, options.longest_pause_interval)
        # A longer segment spreads the cost of tabulating; one far beyond the next candidate idles.
        hops = 2 * self.grid**2 / model.epsilon / (model.filaments * (1 + model.density))
        self.ticks = min(_SEGMENT_TICKS, key=lambda ticks: abs(math.log(ticks / hops)))
        self.batch = EXPLICIT_BATCH if _backend() == "cpu" else _ACCELERATOR_BATCH

    def _derive(self, contact: Contact, wall_limit: int) -> Field:
        grid = self.grid
        endless = contact.origin > 0
        values = (
            np.pad(contact.table, ((0, 0), (PAD, PAD)), mode="edge"),
            contact.coefficients,
            contact.basis,
            contact.peak_gap,
            contact.escape if len(contact.escape) else np.zeros(1, np.int64),
            contact.offsets,
            grid,
            contact.origin,
            contact.far,
            _ENDLESS if endless else wall_limit * grid - PAD // 2,
            *load_of(self.model).steps(grid),
            self.model.density,
            grid**2 / self.model.epsilon,
            self.options.backward,
        )
        with _settings():
            return Field(*jax.device_put(values))

    def begin(self, seed: int, replicas: range, sizes: np.ndarray, wall: np.ndarray) -> Arrays:
        return {
            "sizes": sizes,
            "wall": wall,
            "time": np.zeros(len(replicas)),
            "segment": np.zeros(len(replicas), np.int64),
            "keys": streams.replica_keys(seed, replicas, streams.HOPS),
            "escape_time": np.full(sizes.shape, np.nan),
        }

    def advance(
        self, state: Arrays, until: float, times: np.ndarray, sizes: bool, stop: np.ndarray
    ) -> Arrays:
        within = functools.partial(self._within, state, sizes, stop)
        return through_stages(
            self.stages, state, until, times, within, functools.partial(self._hand_on, state, stop)
        )

    def retire(self, state: Arrays, replicas: np.ndarray) -> None:
        state["time"][replicas] = np.inf

    def _field(self, state: State) -> Field:
        # Powers of two keep the table shapes, and so the compilations, few.
        wall_limit = 2 ** math.ceil(math.log2(max((int(state.wall.max()) + PAD) / self.grid, _LEAST_LENGTH)))
        sizes = _padded_size(max(int(state.sizes.max()) + _SPARE_SIZES, _LEAST_SIZES))
        return self.tables.cover(wall_limit, sizes)[0]

    def _rates(self, stage: Stage) -> dict[str, jax.Array]:
        """The part of the field that changes from stage to stage."""
        curvature, slope = load_of(stage.model).steps(self.grid)
        return jax.device_put({"curvature": curvature, "slope": slope, "density": stage.model.density})

    def _hand_on(self, state: Arrays, stop: np.ndarray, ended: Stage, following: Stage) -> None:
        """A replica is within a segment when the rates change. It starts a new one where its wall is."""
        reached = self._within(state, False, stop, ended, ended.end, np.array([ended.end]))
        running = np.isfinite(state["time"])
        state["wall"][running] = reached["wall"][running, 0]
        state["time"][running] = following.start
        state["segment"] += 1

    def _within(
        self, state: Arrays, sizes: bool, stop: np.ndarray, stage: Stage, until: float, times: np.ndarray
    ) -> Arrays:
        _require_own_jax()  # a forked child inherits its parent's sampler
        count = len(state["wall"])
        lanes = np.arange(min(_padded_size(max(count, _FEWEST_LANES)), self.batch)) % count
        now = State._make(state[name][lanes] for name in State._fields)
        shape = (count, len(times))
        records = {"wall": np.zeros(shape, int), "force": np.zeros(shape), "total_size": np.zeros(shape, int)}
        records["touching"] = np.zeros(shape, np.int16)
        if sizes:
            records["sizes"] = np.zeros((*shape, self.model.filaments), np.int32)
        seen = np.zeros((1, count), int)
        waiting: list[list[np.ndarray]] = []
        finished = False
        with _settings():
            rates = self._rates(stage)
            while not finished:
                if stop[0]:
                    raise Stopped
                field = self._field(now)._replace(**rates)
                now, segments = jax.device_get(
                    call(run_segments, field, now, np.float64(until), ticks=self.ticks)
                )
                segments = [values[:, :count] for values in segments]
                finished = bool((segments[_END][-1] >= until).all())
                seen = np.maximum.accumulate(np.vstack([seen[-1:], np.searchsorted(times, segments[_END])]))
                segment, lane = np.nonzero(np.diff(seen, axis=0))
                repeats = seen[segment + 1, lane] - seen[segment, lane]
                rank = np.arange(repeats.sum()) - np.repeat(repeats.cumsum() - repeats, repeats)
                segment = np.repeat(segment, repeats)
                lane = np.repeat(lane, repeats)
                waiting.append(
                    [lane, seen[segment, lane] + rank, *(values[segment, lane] for values in segments)]
                )
                if (
                    finished
                    or len(waiting) > _MOST_WAITING
                    or sum(len(part[0]) for part in waiting) >= _REPLAYS * len(lanes)
                ):
                    columns = [np.concatenate(column) for column in zip(*waiting, strict=True)]
                    self._record(stage, field, now, times, columns, records, stop)
                    waiting = []
        state.update({name: np.array(values[:count]) for name, values in now._asdict().items()})
        return records

    def _record(
        self,
        stage: Stage,
        field: Field,
        now: State,
        times: np.ndarray,
        segments: list[np.ndarray],
        records: Arrays,
        stop: np.ndarray,
    ) -> None:
        """Replay the segments that hold output times, as many at once as there are lanes."""
        model = self.model
        grid = self.grid
        lanes = len(now.wall)
        for first in range(0, len(segments[0]), lanes):
            if stop[0]:
                raise Stopped
            rows = np.minimum(first + np.arange(lanes), len(segments[0]) - 1)
            lane, index, sizes, wall, start, segment, end, used = (column[rows] for column in segments)
            begun = State._make((sizes, wall, start, segment, now.keys[lane], now.escape_time))
            wall = np.asarray(
                call(replay, field, begun, used, (times[index] - start) / (end - start), ticks=self.ticks)
            )
            x = (wall[:, None] - seed_offsets(model, grid))[..., None] + np.array([0, 1, -1])
            depth = (sizes[..., None] - 1) * grid - x
            if self.options.frozen is None:
                weights = log_alpha(model, sizes[..., None], x / grid).sum(axis=1)
            else:
                weights = frozen_alpha(model, grid, self.options.frozen, depth).sum(axis=1)
            values = {
                "wall": wall,
                "force": force_on_wall(load_of(stage.model), grid, wall, weights[:, :1] - weights[:, 1:]),
                "touching": (depth[..., 0] > 0).sum(axis=1),
                "total_size": sizes.sum(axis=1),
                "sizes": sizes,
            }
            for name, array in records.items():
                array[lane, index] = values[name]
