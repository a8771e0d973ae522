"""Synthetic records of an experiment, from the toolkit's own sampler and an imperfect instrument."""

import math

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import actinbundle as ab
from theory.filament.weights import SEED
from theory.kinetics import kinetics_of
from validation.calibration.fits.families import Experiment, Random
from validation.calibration.trial import log_uniform

NOISES = ("white", "bead motion", "1/f", "outliers")
_LATEST_START = 0.12
"""A record begins up to this share of its length before or after the growth."""
_TRUE_PRECISION = 1e-3


def _seed(random: Random) -> int:
    return int(random.integers(2**52))


def noise_of(kind: str, samples: int, random: Random) -> np.ndarray:
    """White noise of 1 to 4 monomers, with whatever this `kind` adds."""
    noise = random.normal(0, random.uniform(1, 4), samples)
    if kind == "bead motion":
        memory = random.uniform(0.2, 0.7)
        return lfilter([math.sqrt(1 - memory**2)], [1, -memory], noise)
    if kind == "1/f":
        spectrum = np.fft.rfft(random.standard_normal(2 * samples))
        slow = np.fft.irfft(np.append(0, spectrum[1:] / np.sqrt(np.arange(1, len(spectrum)))))[:samples]
        return noise + slow * random.uniform(0.5, 2) / slow.std()
    if kind == "outliers":
        return noise + (random.random(samples) < 0.01) * random.normal(0, 40, samples)
    return noise


def _waiting(model: ab.Model, samples: int, random: Random) -> np.ndarray:
    """What is recorded of a wall that lies on bare seeds."""
    if model.stiffness:
        return SEED - 1 + abs(random.standard_normal(samples)) / math.sqrt(model.stiffness)
    return SEED - 1 + random.exponential(1 / model.force, samples)


def trace_of(drawn: Experiment, truth: ab.Model, samples: int, noise: str, random: Random) -> ab.Trace:
    """Unless the fit is told when growth began, a third of the traces wait for it and a third begin late."""
    time = np.linspace(0, drawn.duration, samples)
    step = time[1]
    may_shift = drawn.begin is None and not truth.rest_length
    late = may_shift * int(random.integers(-1, 2) * random.uniform(0.2, 1) * _LATEST_START * samples)
    late = abs(late) if truth.catastrophe_time else late  # a sawtooth must be cropped of any wait
    times = (drawn.begin or 0) + step * np.arange(max(late, 0), samples + late)
    run = ab.simulate(truth, times, replicas=1, seed=_seed(random), initial_sizes=[SEED] * truth.filaments)
    length = run.length.values[0] - truth.rest_length
    if late < 0:
        length = np.append(_waiting(truth, -late, random), length)
    reading = length + noise_of(noise, samples, random)
    imperfections = drawn.imperfections
    if imperfections.response:
        kept = math.exp(-step / imperfections.response)
        reading = length[0] + lfilter([(1 - kept) / 2] * 2, [1, -kept], reading - length[0])
    return ab.Trace(
        time, reading + random.normal(0, imperfections.zero) + random.normal(0, imperfections.drift) * time
    )


def table_of(model: ab.Model, random: Random) -> pd.DataFrame:
    """Six to twelve velocities from no load to stall. Half the tables state their errors."""
    forces = np.linspace(0, kinetics_of(model).summed_stall(), random.integers(6, 13))
    true = ab.velocity(
        model,
        forces=forces,
        stall=False,
        method="sampled",
        precision=_TRUE_PRECISION,
        seed=_seed(random),
        progress=False,
    )
    error = (model.density - 1) * log_uniform(random, 0.02, 0.1)
    table = pd.DataFrame({"force (reduced)": forces, "v (reduced)": random.normal(true.velocity, error)})
    return table.assign(error=error) if random.integers(2) else table
