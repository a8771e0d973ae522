"""The Explicit Wall Algorithm's chain, vectorised over replicas in JAX.

A replica advances in segments. During a segment the sizes are fixed, so the hop rates are tabulated once, on
a window around the wall, and a hop is one comparison. The chain is uniformised (Jensen 1953): ticks come at a
constant rate, and each is a hop, a rest or a chemical candidate. A segment ends at a candidate, after `ticks`
ticks, or when the wall leaves the part of the window that the tick rate covers. Its duration is one gamma
variate, so the clock is touched once a segment. None of this approximates the chain.

Segments ignore the output times. `replay` finds the wall inside a segment by walking part of it again.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from stochastic.streams import STEP, mix, unit
from theory.filament.rates import hop_factor
from theory.filament.weights import FORBIDDEN

PAD = 512
"""Columns added on each side of the table, so that no window is cut short."""
_UNROLL = 4
"""How many ticks one pass of the walk's loop makes."""
_GROUP = 32
"""How many lanes walk together on a CPU."""
_SERIES_BELOW = 1e-3
"""Below this x, the difference eˣ − 1 would lose too many digits."""
_SEGMENTS = 24
"""How many segments one call makes."""
_RANGE = 2**31
"""A tick is decided by a whole number below this."""
_CANDIDATE, _PICK, _WALK, _DURATION, _INSTANTS = range(5)
_HALF = 32
"""Two numbers share one word of 64 bits, and each has this many."""
_LOW = 0xFFFFFFFF
_NO_FRACTION = 2.0**52
"""A number that is added to this is rounded, and stands in the low bits of the sum."""
_FUSED = 8
"""How many filaments' lookups are fused into one pass over the window."""
_OFTEN_VISITED = 5
"""The tick rate covers the sites that lie within this many kT of the wall's own."""
_EVER_VISITED = 25
"""A segment ends at a site that lies higher than this."""
_RATE_STEPS = 32
_BOUND_STEPS = 64
"""The tick rate and the bound are rounded up to multiples of one over these."""
_RATE_MARGIN = 0.1
_WINDOW_SPREADS = 2
"""The window spans this many standard deviations of a free walk. A loaded wall seldom strays further."""
_VECTOR = 8
_FEWEST_VECTORS = 2
"""The window is made of whole vectors of the first length, and of at least the second many."""
_SPARE_SIZES = 3


class Field(NamedTuple):
    """The tables of `Contact`, padded, and the model's rates. All are traced, so a sweep compiles once."""

    table: Array
    coefficients: Array
    basis: Array
    peak_gap: Array
    escape: Array
    offsets: Array
    grid: Array
    origin: Array
    far: Array
    limit: Array
    curvature: Array
    slope: Array
    density: Array
    hop_rate: Array
    backward: Array


class State(NamedTuple):
    """The replicas of a batch, between two segments."""

    sizes: Array
    wall: Array
    time: Array
    segment: Array
    keys: Array
    escape_time: Array


def _bits(key: Array, counter: Array | int) -> Array:
    """The random bits at one address of a stream."""
    return mix(key + (jnp.asarray(counter).astype(jnp.uint64) + np.uint64(1)) * STEP)


def _log_alpha(field: Field, sizes: Array, x: Array, width: int) -> Array:
    """ln α for each entry of `sizes`, at `width` gaps from `x` on. Shape (*sizes.shape, width)."""
    rows, columns = field.table.shape
    column = PAD + x + jnp.where(field.origin > 0, field.origin - (sizes - 1) * field.grid, 0)
    index = jnp.minimum(sizes, rows - 1) * columns + jnp.clip(column, 0, columns - width)
    flat = field.table.ravel()
    return jnp.vectorize(lambda start: lax.dynamic_slice(flat, (start,), (width,)), signature="()->(w)")(
        index
    )


def _far_log_alpha(field: Field, sizes: Array, x: Array, width: int) -> Array:
    """`_log_alpha` for a batch in which some filament is longer than the table has rows."""
    gap = x[..., None] + jnp.arange(width)
    terms = field.coefficients[sizes]
    far = sum(
        terms[..., m, None] * field.basis[m].at[jnp.maximum(gap, 0)].get(mode="clip")
        for m in range(len(field.basis))
    )
    beyond = ((sizes >= field.table.shape[0]) & (field.origin == 0))[..., None]
    far = jnp.where((gap > 0) & (field.far > 0), far, FORBIDDEN)
    return jnp.where(beyond, far, _log_alpha(field, sizes, x, width))


def _log_ratio(field: Field, sizes: Array, x: Array) -> Array:
    return (_far_log_alpha(field, sizes + 1, x, 1) - _far_log_alpha(field, sizes, x, 1))[..., 0]


def _whole(value: Array) -> Array:
    """The nearest whole number, below 2³². A plain conversion is slower, since it checks the range."""
    return lax.bitcast_convert_type(value + _NO_FRACTION, jnp.int64) & _LOW


def _expm1(x: Array) -> Array:
    """eˣ − 1 for x ≥ 0, to twelve digits. A threshold has only ten, and XLA's own expm1 is slower."""
    return jnp.where(x < _SERIES_BELOW, x * (1 + x / 2 + x**2 / 6 + x**3 / 24), jnp.exp(x) - 1)


def _tabulate(field: Field, state: State, width: int) -> tuple[Array, Array, Array]:
    """Hop thresholds on the window, the rate of ticks that are not candidates, and a bound on α_{j+1}/α_j."""
    first = state.wall - width // 2
    x = first[:, None] - 1 - field.offsets

    def bundle(lookup: Callable[[Field, Array, Array, int], Array]) -> Array:
        # Adding filaments one by one lets XLA fuse each lookup with its addition.
        def add(total: Array, filament: tuple[Array, Array]) -> tuple[Array, None]:
            return total + lookup(field, *filament, width + 2), None

        return lax.scan(add, jnp.zeros((len(x), width + 2)), (state.sizes.T, x.T), unroll=_FUSED)[0]

    long = (field.origin == 0) & (state.sizes.max() >= field.table.shape[0])
    log_weight = lax.cond(long, lambda: bundle(_far_log_alpha), lambda: bundle(_log_alpha))
    step = jnp.arange(-1, width + 1) - width // 2
    energy = step * (field.curvature * (2 * state.wall[:, None] + step) + field.slope) - log_weight
    rise = jnp.diff(energy)
    uphill = hop_factor(jnp.abs(rise), jnp, _expm1)
    forward = (uphill + jnp.maximum(-rise, 0))[:, 1:]
    backward = (uphill + jnp.maximum(rise, 0))[:, :-1]
    height = energy[:, 1:-1] - energy[:, 1 + width // 2, None]
    # Steep sites are fast but seldom visited. They end the segment, and so do not set the tick rate.
    # Rounding the rate and the bound up makes them immune to the last bits of the tables.
    total = forward + backward
    rate = (
        jnp.ceil(_RATE_STEPS * jnp.where(height < _OFTEN_VISITED, total, 0).max(axis=1) + _RATE_MARGIN)
        / _RATE_STEPS
    )
    site = jnp.arange(width)
    covered = (total <= rate[:, None]) & (height < _EVER_VISITED) & (site > 0) & (site < width - 1)
    scale = _RANGE / rate[:, None]
    packed = _whole(total * scale) << _HALF | _whole(forward * scale)
    lowest = (first + jnp.where(covered, site, width).min(axis=1))[:, None] - field.offsets
    at = jnp.maximum(lowest, field.peak_gap.at[state.sizes].get(mode="clip"))
    at = jnp.minimum(at, x + width)
    bent = at < field.far * (state.sizes - 1) * field.grid
    log_bound = lax.cond(
        bent.any(),
        lambda: jnp.where(bent, _log_ratio(field, state.sizes, at), 0).max(axis=1),
        lambda: jnp.zeros(len(at)),
    )
    bound = jnp.ceil(_BOUND_STEPS * jnp.exp(jnp.maximum(log_bound, 0))) / _BOUND_STEPS
    return jnp.where(covered, packed, -1), rate * field.hop_rate, bound


def _as_one_kernel(loop: Callable[..., Array], *arguments: Array) -> Array:
    """`loop(*arguments)`, with a hint that XLA compile it whole for a CPU.

    Otherwise each pass calls several small kernels, and the calls take half as long again as the work.
    """
    return set_xla_metadata(jax.jit(loop)(*arguments), xla_cpu_small_call="true", inlineable="false")


def _tick(flat: Array, key: Array, start: Array) -> Array:
    """Each lane's word after its walk. The high half counts the ticks left, and the low half is the wall."""

    def some_ticks(index: Array, word: Array) -> Array:
        for pair in range(_UNROLL // 2):
            bits = _bits(key, index * (_UNROLL // 2) + pair)
            for draw in (bits >> np.uint64(_HALF + 1), bits & np.uint64(_RANGE - 1)):
                draw = draw.astype(jnp.int64)
                limits = flat.at[word & _LOW].get(mode="promise_in_bounds", wrap_negative_indices=False)
                move = 2 * (draw < (limits & _LOW)).astype(jnp.int64) - (draw < limits >> _HALF)
                word += jnp.where((limits >= 0) & (word >= 2**_HALF), move - 2**_HALF, 0)
        return word

    most_ticks = start.max() >> _HALF
    return lax.fori_loop(0, (most_ticks + _UNROLL - 1) // _UNROLL, some_ticks, start)


def _tick_groups(thresholds: Array, keys: Array, starts: Array) -> Array:
    """`_tick` for one group of lanes after another."""
    # Flattened before this kernel, the thresholds would be made by code that does not vectorise.
    flat = thresholds.ravel()
    return lax.map(lambda group: _tick(flat, *group), (keys, starts))


def _walk(thresholds: Array, key: Array, hops: Array) -> tuple[Array, Array, Array]:
    """Up to `hops` ticks from the window's centre: the displacement, the ticks used, and whether it left."""
    lanes, width = thresholds.shape
    lane = jnp.arange(lanes, dtype=jnp.int64)
    start = hops << _HALF | lane * width + width // 2
    # A group idles until its longest walk ends, so walks of like length go together.
    group = math.gcd(lanes, _GROUP) if jax.default_backend() == "cpu" else lanes
    starts = jnp.sort(start).reshape(-1, group)
    order = (starts & _LOW) // width
    word = start.at[order].set(_as_one_kernel(_tick_groups, thresholds, key[order], starts))
    site = (word & _LOW) - lane * width
    return site - width // 2, hops - (word >> _HALF), thresholds[lane, site] < 0


def _gamma(key: Array, shape: Array) -> Array:
    """Gamma variates of shape 1 or more, by the method of Marsaglia and Tsang (2000)."""
    d = shape - 1 / 3

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        count, value = carry
        normal = math.sqrt(2) * lax.erf_inv(2 * unit(_bits(key, 2 * count)) - 1)
        cube = (1 + normal / jnp.sqrt(9 * d)) ** 3
        good = jnp.log(unit(_bits(key, 2 * count + 1))) < normal**2 / 2 + d * (1 - cube + jnp.log(cube))
        return count + 1, jnp.where((value < 0) & (cube > 0) & good, d * cube, value)

    return lax.while_loop(lambda carry: (carry[1] < 0).any(), attempt, (jnp.array(0), -jnp.ones_like(d)))[1]


def _width(ticks: int) -> int:
    return _VECTOR * max(math.ceil(_WINDOW_SPREADS * math.sqrt(ticks) / _VECTOR), _FEWEST_VECTORS) - 2


def _segment(
    field: Field, until: Array, ticks: int, state: State, _: None
) -> tuple[State, tuple[Array, ...]]:
    """One segment of every replica: the state after it, and what `run_segments` reports of it."""
    count = state.sizes.shape[1]
    key = _bits(state.keys, state.segment)
    thresholds, wall_rate, bound = _tabulate(field, state, _width(ticks))
    span = 1 + field.density * bound
    before = jnp.floor(-jnp.log(unit(_bits(key, _CANDIDATE))) / jnp.log1p(count * span / wall_rate))
    moved, hops, left = _walk(thresholds, _bits(key, _WALK), jnp.minimum(before, ticks).astype(int))
    wall = state.wall + moved
    candidate = (before < ticks) & ~left
    used = hops + candidate
    end = state.time + _gamma(_bits(key, _DURATION), jnp.maximum(used, 1.0)) / (wall_rate + count * span)

    pick = unit(_bits(key, _PICK)) * count
    n = jnp.minimum(pick.astype(int), count - 1)
    level = (pick - n) * span - 1  # below 0, a shrink; else ρ × a uniform up to the bound
    size = jnp.take_along_axis(state.sizes, n[:, None], axis=1)[:, 0]
    x = wall - field.offsets[n]
    grows = candidate & (level >= 0) & (level < field.density * jnp.exp(_log_ratio(field, size, x)))
    change = grows.astype(int) - (candidate & (level < 0) & (size > 2))
    watched = change == jnp.where(field.backward, -1, 1)
    escapes = watched & (field.far > 0) & (size + grows > field.escape.at[x].get(mode="clip"))

    tabulated = (state.wall < field.limit) & (
        (field.far == 0) | (state.sizes.max(axis=1) + _SPARE_SIZES < len(field.peak_gap))
    )
    done = tabulated & (end < until)
    chosen = (jnp.arange(count) == n[:, None]) & done[:, None]
    fresh = chosen & escapes[:, None] & jnp.isnan(state.escape_time)
    following = State(
        state.sizes + chosen * change[:, None],
        jnp.where(done, wall, state.wall),
        jnp.where(done, end, state.time),
        state.segment + done,
        state.keys,
        jnp.where(fresh, end[:, None], state.escape_time),
    )
    return following, (
        state.sizes,
        state.wall,
        state.time,
        state.segment,
        jnp.where(tabulated, end, state.time),
        used,
    )


def run_segments(field: Field, state: State, until: Array, ticks: int) -> tuple[State, tuple[Array, ...]]:
    """Some segments of every replica, and for each segment its starting state, its end time and its ticks.

    A replica stays before a segment that would pass `until` or leave the tables.
    """
    return lax.scan(functools.partial(_segment, field, until, ticks), state, length=_SEGMENTS)


def replay(field: Field, state: State, used: Array, fraction: Array, ticks: int) -> Array:
    """The wall after `fraction` of the segment that starts at `state`.

    All its ticks but the last are uniform in it.
    """
    key = _bits(state.keys, state.segment)
    index = jnp.arange(ticks)
    instants = unit(_bits(_bits(key, _INSTANTS)[:, None], index))
    hops = ((instants < fraction[:, None]) & (index < used[:, None] - 1)).sum(axis=1)
    return state.wall + _walk(_tabulate(field, state, _width(ticks))[0], _bits(key, _WALK), hops)[0]
