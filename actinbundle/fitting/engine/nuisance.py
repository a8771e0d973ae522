"""Keys of the model that are neither known nor inferred, but come with a stated error.

Most of what a wrong key does can be undone by the unknowns: a stiffer trap looks much like fewer filaments.
So a model whose key is off by `offset` is taken to be the surrogate at the *effective* point, which is the
true one plus `offset` × `trade`, with a small remainder that is linear in the offset. If the remainder is not
small, the data say something of the key itself. It is then searched beside the unknowns, with its prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from actinbundle.fitting.engine.problem import Sample
from actinbundle.fitting.engine.surrogate import Surrogate
from actinbundle.fitting.engine.unknowns import ANY_DENSITY, UNKNOWNS, FreeParameters, Scale, Unknown
from theory.core.types import Numbers
from theory.model.keys import adjusted
from theory.model.parameters import Model

_SCALES = UNKNOWNS | {key: Unknown(key, 0, math.inf, guess=1, step=0.1) for key in ("trap", "force")}
_TRIED_ERRORS = np.linspace(-4, 4, 81)
"""A key is searched within these standard errors."""


@dataclass(frozen=True)
class Nuisance:
    key: str
    value: float
    """Its first value that is not 0, if there is one. Those of other stages are off in the same way."""
    error: float
    """The standard uncertainty: of the rest length itself, and of the logarithm of any other key."""

    @property
    def scale(self) -> Unknown:
        grows = self.key != "density" or self.value > UNKNOWNS["density"].low
        return _SCALES[self.key] if grows else ANY_DENSITY

    def values(self, errors: Numbers) -> np.ndarray:
        """The key, if it is off by so many standard `errors`."""
        change = np.multiply(errors, self.error)
        return self.value + change if self.scale.scale == Scale.LINEAR else self.value * np.exp(change)

    def offsets(self, errors: Numbers) -> np.ndarray:
        """How far that moves its transformed value. It is NaN where the filaments would no longer grow."""
        values = self.values(errors)
        if self.scale.scale == Scale.LOG_LOG:
            values = np.where(values > self.scale.low, values, np.nan)
        return self.scale.transformed(values) - self.scale.transformed(self.value)

    def moved(self, model: Model, errors: float) -> Model:
        """The model with this key off. An instrument's error holds after a change too."""
        return adjusted(model, self.key, lambda value: float(replace(self, value=value).values(errors)))


class WithNuisances(FreeParameters):
    """The same unknowns, and an axis for each of some nuisances: by how many standard errors it is off."""

    def __init__(self, free: FreeParameters, nuisances: Sequence[Nuisance]) -> None:
        super().__init__(free.keys, free.names, {unknown.key: unknown for unknown in free.unknowns})
        self.nuisances = nuisances
        for nuisance in nuisances:
            low, high = _TRIED_ERRORS[np.isfinite(nuisance.offsets(_TRIED_ERRORS))][[0, -1]]
            axis = Unknown(nuisance.key, low, high, guess=0, step=1, scale=Scale.LINEAR, natural=(True, True))
            self.axes = [*self.axes, axis]

    def sampled_at(self, point: np.ndarray) -> Model:
        model = self.model_at(point)
        for nuisance, errors in zip(self.nuisances, point[len(self.names) :], strict=True):
            model = nuisance.moved(model, errors)
        return model


class Probe(NamedTuple):
    """One sample with a nuisance parameter off, and with the unknowns moved to make up for it."""

    nuisance: Nuisance
    sample: Sample
    point: np.ndarray
    offset: float
    trade: np.ndarray
    """The change of the transformed unknowns that looks most like an offset of 1."""

    def remainder(self, surrogate: Surrogate, part: int) -> np.ndarray:
        """What the trade leaves of an offset of 1, by (setting, value)."""
        imitation = surrogate.mean(part, self.point + self.offset * self.trade)
        return (surrogate.parts[part].mean(self.sample) - imitation) / self.offset
