"""The Explicit Wall Algorithm as printed, against the master equation and the tuned kernel."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import actinbundle as ab
from theory.filament.weights import FORBIDDEN, log_alpha

PAIR = ab.Model(2, 2.5, ab.Trap(0.3), persistence_length=1000, epsilon=0.5, grid=4)
TIMES = [0.5, 2, 6]


def positions(model, times, start, replicas=2000):
    sampler = ab.jax_sampler(model)
    keys = jax.random.split(jax.random.key(1), replicas)
    return np.asarray(jax.jit(jax.vmap(sampler.run, (0, None, None)))(keys, jnp.array(times), start), float)


def misses(lengths, mean, error=0.0):
    return (lengths.mean(axis=0) - mean) / np.hypot(lengths.std(axis=0) / math.sqrt(len(lengths)), error)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        (PAIR, 3),
        (PAIR.replace(persistence_length=math.inf, load=ab.Trap(0.5, -2), arrangement="unstaggered"), 12),
        (PAIR.replace(filaments=1, persistence_length=20, force_law="weak", load=ab.ConstantForce(1)), 6),
    ],
)
def test_it_follows_the_exact_transient(model, start):
    exact = ab.transient(model, TIMES, start=start, amplitude=False)
    assert abs(misses(positions(model, TIMES, start), exact.mean_length)).max() < 3.5


def test_another_density_is_rejected_by_the_same_check():
    exact = ab.transient(PAIR, TIMES, start=3, amplitude=False)
    assert abs(misses(positions(PAIR.replace(density=2.8), TIMES, 3), exact.mean_length)).max() > 3.5


def test_the_tuned_kernel_agrees_with_it_as_filaments_escape():
    model = ab.Model(3, 4, ab.Trap(0.2), persistence_length=60, epsilon=0.5, grid=3)
    tuned = ab.simulate(model, [2, 6, 20], replicas=1000, seed=1, start=4)
    assert tuned.first_escape_time.count() > 900
    found = positions(model, [2, 6, 20], 4, 1000)
    assert abs(misses(found, tuned.mean_length.values, tuned.mean_length_error.values)).max() < 3.5


@pytest.mark.parametrize("law", ["full", "weak"])
@pytest.mark.parametrize("persistence", [30, 5370])
def test_its_force_law_is_the_model_s(law, persistence):
    model = PAIR.replace(force_law=law, persistence_length=persistence)
    size = np.arange(2, 200)[:, None, None]
    wall = np.arange(0, 400)[:, None]
    expected = log_alpha(model, size, wall / 4 - model.seeds)
    found = np.asarray(ab.jax_sampler(model)._log_alpha(size, wall))
    assert ((found < FORBIDDEN / 2) == (expected < FORBIDDEN / 2)).all()
    assert found == pytest.approx(expected, rel=2e-5, abs=2e-6)


def test_a_single_precision_clock_keeps_running_late_in_a_run():
    sampler = ab.jax_sampler(PAIR.replace(epsilon=0.01, grid=100))  # 2 × 10⁶ hops in a unit of time
    state = sampler.init(jax.random.key(1), 5)
    assert state.time.dtype == jnp.float32

    @jax.jit
    def elapsed(begin):
        end = jax.lax.fori_loop(0, 100_000, lambda _, now: sampler.step(now), state._replace(time=begin))
        return end.time - begin

    assert float(elapsed(jnp.float32(1000))) == pytest.approx(float(elapsed(jnp.float32(0))), abs=1e-4)
    assert float(elapsed(jnp.float32(1000))) == pytest.approx(0.05, rel=0.03)


def test_a_trajectory_does_not_depend_on_the_output_times_or_the_batch():
    sampler = ab.jax_sampler(PAIR)
    alone = sampler.run(jax.random.split(jax.random.key(1), 4)[2], [0, 2, 6], "8.1 nm")
    assert alone[0] == 3
    assert alone[1:].tolist() == positions(PAIR, TIMES, 3, 4)[2, 1:].tolist()


def test_what_it_cannot_sample_is_refused():
    for changes, message in (
        ({"epsilon": 0}, "epsilon above 0"),
        ({"force_law": "elastica"}, "full or weak"),
    ):
        with pytest.raises(ab.InputError, match=message):
            ab.jax_sampler(PAIR.replace(**changes))
    with pytest.raises(ab.InputError, match="clears the seeds"):
        ab.jax_sampler(PAIR).init(jax.random.key(1), 0.5)
    assert np.isnan(positions(PAIR, TIMES, 0.5, 2)).all()
