"""The Explicit Wall Algorithm as the paper prints it in its appendix E, in pure JAX.

This is Gillespie's direct method for the filaments' sizes and the wall's place on its grid. `simulate`
samples the same chain with a tuned kernel, which is much faster.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc
from jax.typing import ArrayLike

from stochastic.resolution import sampling_grid
from theory import reach
from theory.core.units import output_times
from theory.filament.rates import hop_factor
from theory.filament.tables import start_position
from theory.filament.weights import FORBIDDEN, SEED
from theory.laws.full import A, B, Law
from theory.model.parameters import Model, law_of, load_of
from theory.model.wall import seed_offsets

_FEW_MODES = 0.25
"""From this η on, three terms give Z(η) to rounding. Below it, two terms of the method of images do."""


class State(NamedTuple):
    key: Array
    sizes: Array
    wall: Array
    """The grid point k. The wall is at L = k/M."""
    time: Array
    rounding: Array
    """What rounding has added to `time`. Without it a single-precision clock would stop near t = 100."""


def _log_z(eta: Array) -> Array:
    """ln Z(η), the weight of a weakly bent filament, eq. (F4)."""
    decay = (jnp.pi / 2) ** 2 * eta
    modes = jnp.log(4 / jnp.pi * (1 - jnp.exp(-8 * decay) / 3 + jnp.exp(-24 * decay) / 5)) - decay
    images = jnp.log1p(2 * erfc(1.5 / jnp.sqrt(eta)) - 2 * erfc(0.5 / jnp.sqrt(eta)))
    return jnp.where(eta < _FEW_MODES, images, modes)


@dataclass(frozen=True)
class JaxSampler:
    """What `jax_sampler` returns: the pure functions `init`, `step` and `run`, on a grid of M = `grid`.

    They take reduced units, and work in the precision that JAX is set to.
    """

    model: Model
    grid: int

    def _log_alpha(self, sizes: Array, wall: Array) -> Array:
        """ln α of each filament: the integral of the force of eq. (9)."""
        gap = wall - seed_offsets(self.model, self.grid)
        contour = (sizes - 1.0) * self.grid
        if self.model.rigid:
            return jnp.where(gap >= contour, 0.0, FORBIDDEN)
        law = law_of(self.model)
        stiffness = law.persistence / (sizes - 1.0)
        compression = jnp.maximum(contour - gap, 0) / contour
        if law.capped:
            fits = (gap > 0) & (sizes <= self._largest(wall))
            weight = _log_z(stiffness * compression)
        else:
            fits = gap > 0
            left = jnp.minimum(gap / contour, Law.far)
            work = (A + B) * (1 / left - 1 / Law.far) + 2 * B * jnp.log(left / Law.far)
            work += (1 + B) * (Law.far - left)
            weight = _log_z(stiffness * jnp.minimum(compression, 1 - Law.far))
            weight -= (jnp.pi / 2) ** 2 * stiffness * work
        return jnp.where(gap >= contour, 0.0, jnp.where(fits, weight, FORBIDDEN))

    def _largest(self, wall: Array) -> Array:
        """z* for each filament, the largest size that has not escaped."""
        gap = (wall - seed_offsets(self.model, self.grid)) / self.grid
        return jnp.maximum(jnp.floor(jnp.pi / 2 * gap), SEED).astype(int)

    def _rates(self, sizes: Array, wall: Array) -> Array:
        """Each filament's growth and shrinking, eqs. (11) and (12), and then the wall's hops, eq. (E3)."""
        here = self._log_alpha(sizes, wall)
        growth = self.model.density * jnp.exp(self._log_alpha(sizes + 1, wall) - here)
        shrinking = jnp.where(sizes > SEED, 1.0, 0.0)
        hop = jnp.array([1, -1])
        bending = (here - self._log_alpha(sizes, wall + hop[:, None])).sum(axis=1)
        midway: Any = (wall + hop / 2) / self.grid
        pushing = hop / self.grid * load_of(self.model).force(midway)
        hops = self.grid**2 / self.model.epsilon * hop_factor(bending + pushing, jnp)
        return jnp.concatenate([jnp.stack([growth, shrinking], axis=1).ravel(), hops])

    def init(self, key: Array, start: ArrayLike = 5.0) -> State:
        """The wall at L = `start`, and sizes up to z* that are in equilibrium behind it."""
        if isinstance(start, jax.core.Tracer):
            wall = jnp.round(start * self.grid).astype(int)
        else:
            wall = jnp.array(start_position(self.model, self.grid, _plain(start)))
        key, for_sizes = jax.random.split(key)
        seeds = jnp.full(self.model.filaments, SEED)

        def offer(size: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            """The size with the highest ln weight plus Gumbel noise is a draw by weight."""
            score = self._log_alpha(size, wall) + size * jnp.log(self.model.density)
            score += jax.random.gumbel(jax.random.fold_in(for_sizes, size), seeds.shape)
            wins = (score > best[1]) & (size <= self._largest(wall))
            return jnp.where(wins, size, best[0]), jnp.where(wins, score, best[1])

        none = jnp.full(seeds.shape, -jnp.inf)
        sizes, _ = jax.lax.fori_loop(SEED, self._largest(wall).max() + 1, offer, (seeds, none))
        # Traced code cannot raise, so a start that leaves no room for the seeds gives NaN.
        time = jnp.where((wall - seed_offsets(self.model, self.grid)).min() >= self.grid, 0.0, jnp.nan)
        return State(key, sizes, wall, time.astype(float), jnp.zeros(()))

    def step(self, state: State) -> State:
        """The state after one event, by eqs. (E6) and (E7)."""
        key, for_event = jax.random.split(state.key)
        first, second, finer = jax.random.uniform(for_event, (3,))
        # One single-precision number is too coarse to pick a chemical step from among 10⁵ hops.
        second += jnp.finfo(second.dtype).eps * finer
        sums = jnp.cumsum(self._rates(state.sizes, state.wall))
        move = (sums < second * sums[-1]).sum()
        change = jnp.where(jnp.arange(self.model.filaments + 1) == move // 2, 1 - 2 * (move % 2), 0)
        wait = -jnp.log1p(-first) / sums[-1] - state.rounding
        time = state.time + wait
        rounding = (time - state.time) - wait  # Kahan's compensated sum
        return State(key, state.sizes + change[:-1], state.wall + change[-1], time, rounding)

    def run(self, key: Array, times: ArrayLike, start: ArrayLike = 5.0) -> Array:
        """The wall's position at each of the increasing `times`."""

        def until(pair: tuple[State, State], time: Array) -> tuple[tuple[State, State], Array]:
            now, later = jax.lax.while_loop(
                lambda pair: pair[1].time < time, lambda pair: (pair[1], self.step(pair[1])), pair
            )
            return (now, later), jnp.where(now.time <= time, now.wall / self.grid, jnp.nan)

        if not isinstance(times, jax.core.Tracer):
            times = output_times(self.model.units, _plain(times))
        begun = self.init(key, start)
        return jax.lax.scan(until, (begun, self.step(begun)), jnp.asarray(times, dtype=float))[1]


def _plain(value: Any) -> Any:
    """A JAX array as numbers, for the checks that every solver's arguments pass."""
    return value.tolist() if isinstance(value, Array) else value


def jax_sampler(model: Model) -> JaxSampler:
    """The paper's Explicit Wall Algorithm, as pure functions to read, `jit` and `vmap`.

    Parameters
    ----------
    model
        A bundle with `epsilon` above 0.

    Returns
    -------
    JaxSampler
        `init(key, start)` gives a state, with `sizes`, the grid point `wall` and the `time`. `step(state)`
        makes one event, and `run(key, times, start)` gives the wall's positions.

    Examples
    --------
    >>> import jax
    >>> sampler = ab.jax_sampler(ab.Model(2, 2.5, ab.Trap(0.1), epsilon=0.5, grid=4))
    >>> keys = jax.random.split(jax.random.key(1), 10)
    >>> jax.jit(jax.vmap(lambda key: sampler.run(key, [1, 2, 3], 5)))(keys).shape
    (10, 3)
    """
    reach.require("jax_sampler", model)
    return JaxSampler(model, sampling_grid(model))
