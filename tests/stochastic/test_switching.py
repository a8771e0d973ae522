"""Runs of tips that switch, against the master equation written out here; and capping."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import erfc

import actinbundle as ab
from mastereq.states.capped import CappedChain
from mastereq.states.chain import likely_states
from theory.kinetics import kinetics_of
from theory.well import find_well

LARGEST = 90
STEPS = 2
CHANGING = ab.Model(
    1,
    4,
    ab.Trap(0.05, 6),
    persistence_length=math.inf,
    catastrophe_time=12,
    stalled_catastrophe_time=3,
    catastrophe_steps=STEPS,
    shrink_rate=7,
    rescue_rate=0.3,
    changes=[
        ab.Change(10, density=7, force=0.4),
        ab.Change(15, density=0, force=0),
        ab.Change(18, density=2, trap=0.2),
    ],
)
CAPPED = ab.Model(2, 2.5, ab.Trap(0.045), capping_rate=0.02, uncapping_rate=0.05)


def in_trap(stiffness):
    return lambda tip: erfc((tip - 5) * math.sqrt(stiffness / 2)) / erfc((tip - 6) * math.sqrt(stiffness / 2))


def one_filament(density, room, first_density=4):
    """The generator on (monomers beyond the seed, step), with a last state that counts catastrophes."""
    rates = np.zeros((LARGEST * (STEPS + 1) + 1,) * 2)
    between = rates[:-1, :-1].reshape(LARGEST, STEPS + 1, LARGEST, STEPS + 1)
    counting = np.zeros((LARGEST, STEPS + 1))
    for x in range(LARGEST):
        growth = density * room(min(x + 1, 80))
        stepping = STEPS / (3 + 9 * max(growth - 1, 0) / (first_density - 1))
        for step in range(STEPS):
            between[x, step, min(x + 1, LARGEST - 1), step] += growth
            between[x, step, max(x - 1, 0), step] += 1
            between[x, step, x, step + 1 if x else (step + 1) % STEPS] += stepping
        counting[x, STEPS - 1] = stepping
        between[x, STEPS, max(x - 1, 0), STEPS if x > 1 else 0] += 7
        between[x, STEPS, x, 0] += 0.3
    rates[:-1, :-1] = between.reshape(len(rates) - 1, -1)
    rates -= np.diag(rates.sum(axis=1))
    rates[:-1, -1] = counting.ravel()
    return rates


def exact_course(slope_follows_the_density=False):
    """The mean size, the shrinking share and the catastrophes at the end of each stage."""
    chance = np.eye(LARGEST * (STEPS + 1) + 1)[0]
    stages = [
        (10, 4, in_trap(0.05)),
        (5, 7, lambda tip: math.exp(-0.4)),
        (3, 0, lambda tip: 1),
        (7, 2, in_trap(0.2)),
    ]
    for duration, density, room in stages:
        chance = chance @ expm(
            duration * one_filament(density, room, density if slope_follows_the_density else 4)
        )
        states = chance[:-1].reshape(LARGEST, -1)
        yield 2 + states.sum(axis=1) @ np.arange(LARGEST), states[:, STEPS].sum(), chance[-1]


def test_a_run_through_changes_follows_the_master_equation():
    run = ab.simulate(CHANGING, [10, 15, 18, 25], replicas=20_000, initial_sizes=[2], seed=1)
    records = np.stack([run.mean_size, run.shrinking, run.catastrophes], axis=-1)
    error = records.std(axis=0) / math.sqrt(len(records))
    assert (abs(records.mean(axis=0) - list(exact_course())) < 4 * error).all()
    assert (abs(records.mean(axis=0) - list(exact_course(True))) > 10 * error).any()


@pytest.mark.parametrize("persistence", [math.inf, 200])
def test_a_seed_fixes_the_run_whatever_the_outputs_threads_and_replicas(persistence):
    model = CHANGING.replace(filaments=5, persistence_length=persistence)
    sparse = ab.simulate(model, [12, 600], replicas=3, seed=4, threads=1, sizes=True)
    dense = ab.simulate(model, np.arange(0, 700, 0.5), replicas=60, seed=4, threads=2, sizes=True)
    for name in ("length", "sizes", "shrinking", "catastrophes"):
        np.testing.assert_array_equal(sparse[name], dense[name].sel(time=[12, 600])[:3])


def test_a_run_resumes_from_its_checkpoint_and_merges(tmp_path, monkeypatch):
    from stochastic.ensemble import batches

    model = CHANGING.replace(filaments=9)
    times = np.arange(0, 2000, 50)
    whole = ab.simulate(model, times, replicas=4, seed=1)
    observe = batches._observe
    calls = []

    def failing(plan, raw):
        calls.append(raw["wall"].shape[1])
        if len(calls) == 4:
            raise KeyboardInterrupt
        return observe(plan, raw)

    for name, value in (("_SEGMENT", 1e-9), ("_SAVE_EVERY", 0), ("_WORK_A_SAVE", 0), ("_observe", failing)):
        monkeypatch.setattr(batches, name, value)
    with pytest.raises(KeyboardInterrupt):
        ab.simulate(model, times, replicas=4, seed=1, out=tmp_path / "run.nc")
    assert ab.simulate(model, times, replicas=4, seed=1, out=tmp_path / "run.nc").equals(whole)
    assert sum(calls) == len(times) + calls[3]  # only the interrupted segment was run twice
    merged = ab.merge([tmp_path / "run.nc", ab.simulate(model, times, replicas=3, seed=2)])
    np.testing.assert_allclose(merged.mean_catastrophes, merged.catastrophes.mean("replica"))
    assert merged.attrs["actinbundle_format"] == 4


def test_the_plot_of_a_run_shows_one_sawtooth_and_the_mean():
    run = ab.simulate(CHANGING, range(40), replicas=9, seed=1, sizes=True)
    single, mean = ab.plot(run.drop_vars("sizes")).axes[0].lines
    np.testing.assert_array_equal(single.get_ydata(), run.length[0])
    np.testing.assert_array_equal(mean.get_ydata(), run.mean_length)
    assert len(ab.plot(run).axes) == 4


def test_long_rigid_bundles_need_no_table(root):
    model = ab.read_model(root / "examples/microtubule.toml").replace(
        filaments=100, load=ab.Trap("0.01 pN/nm", "20 um")
    )
    run = ab.simulate(model, ["1 h"], replicas=2, seed=1, memory_limit=0.002)
    assert (run.length * 2.5 > 21_000).all()


def test_a_plateau_with_catastrophes_is_the_steady_state():
    model = CHANGING.replace(filaments=2, changes=[])
    level = ab.plateau(ab.simulate(model, np.arange(0, 1000, 2), replicas=60, seed=1))
    assert abs(level.mean_length - ab.dynamics(model).mean_length) < 4 * level.mean_length_error


@pytest.mark.parametrize(("count", "stiffness", "tau"), [(1, 0.025, 67.139), (2, 0.045, 111.640)])
def test_capping_slows_the_relaxation_and_keeps_the_equilibrium(count, stiffness, tau):
    model = CAPPED.replace(filaments=count, load=ab.Trap(stiffness))
    found = ab.spectrum(model)
    assert found.tau == pytest.approx(tau, abs=found.tau_error + 5e-4)
    free = ab.equilibrium(model.replace(capping_rate=0))
    assert ab.equilibrium(model).mean_length == free.mean_length == pytest.approx(found.mean_length, abs=1e-3)


@pytest.mark.parametrize(
    ("capping", "uncapping"), [(1e-4, 1e-3), (1e-6, 1e-2), (2e-6, 4e-3), (0.5, 0.002), (300, 100)]
)
def test_the_capped_spectrum_is_that_of_the_whole_matrix(capping, uncapping):
    model = ab.Model(2, 4, ab.Trap(0.2), grid=8, capping_rate=capping, uncapping_rate=uncapping)
    found = ab.spectrum(model)
    well = find_well(model, 8, crest=True)
    chain = CappedChain(kinetics_of(model).switching, model, well, 8, likely_states(model, well, 24), 8, 40)
    rates = np.linalg.eigvalsh(chain.moves(symmetric=True).matrix.toarray())[1:4]
    assert (abs(found.rates - rates) <= found.rates_error).all()


@pytest.mark.parametrize("persistence", [math.inf, 5370])
def test_a_capped_run_stays_in_equilibrium_and_forgets_at_the_slowest_rate(persistence):
    model = CAPPED.replace(load=ab.Trap(0.1), persistence_length=persistence)
    modes = ab.spectrum(model)
    run = ab.simulate(model, modes.tau * np.arange(40), replicas=1500, start="equilibrium", seed=1)
    level = ab.plateau(run)
    assert abs(level.mean_length - modes.mean_length) < 4 * level.mean_length_error
    assert (abs(run.mean_capped - 2 / 7) < 4 * run.mean_capped_error).all()
    size = run.mean_size.values - run.mean_size.values.mean()
    near, far = ((size[:, :-2] * size[:, lag : lag - 2 or None]).mean(axis=1) for lag in (1, 2))
    error = (far - near / math.e).std() / math.sqrt(len(size))
    assert abs(far.mean() - near.mean() / math.e) < 4 * error
    uncapped = ab.spectrum(model.replace(capping_rate=0))
    assert abs(far.mean() - near.mean() * math.exp(-modes.tau / uncapped.tau)) > 10 * error


def test_without_uncapping_growth_stops_for_good():
    model = ab.Model(3, 5, ab.ConstantForce(0), capping_rate=0.1)
    run = ab.simulate(model, [10, 300, 301, 302, 303, 400], replicas=2000, initial_sizes=[50] * 3, seed=1)
    assert abs(run.mean_capped[0] - (1 - 1 / math.e)) < 4 * run.mean_capped_error[0]
    final = run.mean_size[:, -1]
    assert abs(final.mean() - (50 + 4 / 0.1)) < 4 * final.std() / math.sqrt(2000)
    with pytest.raises(ab.InputError, match="stops for good"):
        ab.plateau(run)
