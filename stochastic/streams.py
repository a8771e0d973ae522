"""Random streams addressed by (seed, replica, purpose, counter).

Every draw is the SplitMix64 hash (Steele, Lea and Flood, 2014) of its address. So a trajectory does not
depend on threads, batches or output times, and a run resumes from its counters alone. The functions take
uint64 values, and serve numpy, numba and JAX alike.
"""

import secrets
from typing import Any

import numpy as np

from theory.core.checks import whole

STEP = np.uint64(0x9E3779B97F4A7C15)
"""The distance between two addresses. This and the numbers in `mix` are those of SplitMix64."""
_MANTISSA = 52
"""The bits of a uniform number, and of a seed that is chosen for the user."""
START, EVENTS, READOUT, HOPS, SUBUNITS = range(5)


def mix(bits: Any) -> Any:
    """Random bits from an address."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def unit(bits: Any) -> Any:
    """A uniform number strictly between 0 and 1."""
    return ((bits >> np.uint64(64 - _MANTISSA)) + 0.5) * 2.0**-_MANTISSA


def replica_keys(seed: int, replicas: range, purpose: int) -> np.ndarray:
    base = mix(mix(np.array([seed], np.uint64) + STEP) + np.array([purpose + 1], np.uint64) * STEP)
    return mix(base + np.arange(replicas.start, replicas.stop, dtype=np.uint64) * STEP)


def later_seed(seed: int, steps: int) -> int:
    """Another seed, for a further run within one answer."""
    return (seed + steps) % 2**63


def choose_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that every JSON reader holds exactly."""
    return secrets.randbits(_MANTISSA) if seed is None else whole("seed", seed, low=0)
