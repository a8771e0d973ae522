"""What the engine asks of data: traces and tables of velocities both answer it.

Data come in *parts*, which are independent once the model is given. A part's values are taken to be jointly
Gaussian. They may also depend on one thing of the part's own, which is summed over on a grid of *settings*:
the time at which a trace began, or the size of a table's errors.
"""

import enum
import json
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from theory.model.keys import model_to_dict
from theory.model.parameters import Model

_ROUNDING = 1e-12
"""This share of its largest entry keeps any covariance invertible."""


class Effort(NamedTuple):
    """How much sampling one model gets."""

    seconds: float
    """The core-seconds that set the number of replicas."""
    fewest: int
    most: int
    longest: float
    """A model is refused if even the fewest replicas would take more core-seconds than this."""


USUAL = Effort(seconds=2.0, fewest=150, most=600, longest=60.0)
LIGHT = Effort(seconds=0.25, fewest=60, most=200, longest=10.0)
"""For a search in several unknowns, which averages over many models."""
ROUGH = Effort(seconds=0.0, fewest=50, most=50, longest=20.0)
"""For a mean alone."""


class Strength(enum.Enum):
    """How far a bundle pushes the wall, against how far it went in the records."""

    TOO_WEAK = enum.auto()
    POSSIBLE = enum.auto()
    TOO_STRONG = enum.auto()
    UNKNOWN = enum.auto()


class Moments(NamedTuple):
    """What a model predicts of one part, for each setting."""

    mean: np.ndarray
    covariance: np.ndarray
    """Of the model's own fluctuations, as sampled: shape (settings, values, values)."""
    noise: np.ndarray
    """The covariance that the instrument adds to that, which is not sampled."""


class Sample(Protocol):
    """One model, sampled."""

    @property
    def model(self) -> Model: ...

    @property
    def replicas(self) -> float:
        """How many replicas the covariance comes from; infinite if it is not sampled."""

    @property
    def seconds(self) -> float:
        """The estimate of what the sampling cost."""

    def halved(self, random: np.random.Generator) -> "Sample":
        """A random half, which scatters about this sample as this does about the truth."""


AnySample: TypeAlias = Any
"""The kind of `Sample` that a problem makes. The engine only hands it back."""


class Part(Protocol):
    @property
    def data(self) -> np.ndarray: ...

    @property
    def log_prior(self) -> np.ndarray:
        """ln of the prior chance of each setting."""

    def mean(self, sample: AnySample) -> np.ndarray: ...

    def moments(self, sample: AnySample) -> Moments: ...

    def imitations(self, sample: AnySample, setting: int) -> np.ndarray:
        """Data as each replica would have given them, one a row. There are none if they are Gaussian."""

    def misfit_variance(self, sample: AnySample, setting: int, inverse: np.ndarray, freedom: int) -> float:
        """The variance of χ² among sound data, where its mean is `freedom`."""


class Problem(Protocol):
    def sample(self, model: Model, effort: Effort) -> Sample: ...

    def parts(self, samples: Sequence[AnySample]) -> Sequence[Part]:
        """The parts, with settings that suit all these samples, and priors that suit the first."""

    def strength(self, sample: AnySample) -> Strength:
        """Whether the data rule out this count or density, and all beyond it."""


def seed_for(seed: int, model: Model) -> int:
    """Each model has its own stream of the seed, whatever the order in which a search meets it."""
    name = zlib.crc32(json.dumps(model_to_dict(model)).encode())
    return int(np.random.SeedSequence([seed, name]).generate_state(1)[0])


def widening(values: int, pooled: float, replicas: float, parts: int) -> float:
    """The factor on a covariance of so many `values` that allows for its sampling.

    The error of a mean of `replicas` is shared by all parts. And the inverse of a covariance from `pooled`
    replicas is too large (Hartlap, Simon and Schneider, 2007).
    """
    return (1 + parts / replicas) / (1 - (values + 1) / (pooled - 1))


def variance_of_misfit(deviations: np.ndarray, inverse: np.ndarray, freedom: int) -> float:
    """The variance of χ² among the replicas' deviations, scaled to a mean of `freedom`.

    It is never taken to be less than that of Gaussian values.
    """
    squares = np.einsum("rb,bc,rc->r", deviations, inverse, deviations)
    return float(max(squares.var() / squares.mean() ** 2 * freedom**2, 2 * freedom))


def whiten(covariance: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns in units in which the covariance is the identity, and ln √det, for each setting."""
    factor = np.linalg.cholesky(invertible(covariance))
    log_root = np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
    return np.linalg.solve(factor, columns), log_root


def invertible(covariance: np.ndarray) -> np.ndarray:
    largest = covariance.max(axis=(-2, -1), keepdims=True)
    return covariance + _ROUNDING * (1 + largest) * np.eye(covariance.shape[-1])
