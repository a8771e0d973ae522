"""The parts of the JAX kernel that exist for speed, against plain versions of themselves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stochastic.explicit import kernel
from theory.filament.rates import hop_factor


def test_the_quick_hop_rates_are_finer_than_a_threshold():
    rise = np.append(0, np.geomspace(1e-20, 100, 2000))
    with jax.enable_x64(True):
        quick = np.asarray(hop_factor(jnp.asarray(rise), jnp, kernel._expm1))
    assert quick == pytest.approx(hop_factor(rise), rel=1e-12, abs=0)


@pytest.mark.parametrize("lanes", [5, 128])
def test_each_lane_makes_its_own_ticks_whatever_its_group(lanes):
    width = 62
    certain = 2**31 - 1
    hops = np.random.default_rng(1).integers(0, 30, lanes)
    forward = np.arange(lanes) % 2
    # Every tick is a hop: forward in the odd lanes, and backward in the even ones.
    thresholds = np.repeat((certain << 32 | forward * certain)[:, None], width, axis=1)
    with jax.enable_x64(True):
        keys = jnp.arange(lanes, dtype=jnp.uint64)
        moved, used, left = jax.jit(kernel._walk)(thresholds, keys, hops)
    assert np.array_equal(moved, np.where(forward, hops, -hops))
    assert np.array_equal(used, hops)
    assert not np.any(left)
