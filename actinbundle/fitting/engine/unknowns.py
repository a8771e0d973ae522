"""The parameters that a fit can free, and the scale on which each is searched.

The search moves in transformed parameters, such as ln N_f, in which the priors are even. A *point* holds the
transformed value of each free parameter.
"""

import copy
import enum
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from theory.core.checks import keyword
from theory.core.errors import InputError
from theory.core.types import Json, Numbers
from theory.model.hydrolysis import RATE_KEYS
from theory.model.keys import model_from_dict, model_to_dict, overlay
from theory.model.parameters import Model, load_of

MOST_UNKNOWNS = 3
PUSHING = ("filaments", "density")
"""The keys that set the stalling force. More of either always pushes the wall further."""
_DENSITIES = {"density", "concentration", "growth_speed"}


class Scale(enum.Enum):
    LINEAR = enum.auto()
    LOG = enum.auto()
    LOG_LOG = enum.auto()
    """For a density above 1, since the stalling force goes with ln ρ."""


class Unknown(NamedTuple):
    """A key of the model, with the range that is searched."""

    key: str
    low: float
    high: float
    guess: float
    """Where the search starts, unless the model has a value in the range."""
    step: float
    """The step in the transformed parameter by which a scan moves."""
    scale: Scale = Scale.LOG
    unit: float = 1.0
    """On a linear scale, the change that counts as much as a factor e does on the others."""
    natural: tuple[bool, bool] = (False, False)
    """Whether each end is one of the parameter itself, and not only of the search."""

    def transformed(self, value: Numbers) -> np.ndarray:
        if self.scale == Scale.LINEAR:
            return np.divide(value, self.unit)
        return np.log(np.log(value) if self.scale == Scale.LOG_LOG else value)

    def level(self, point: Numbers) -> np.ndarray:
        """What the model's mean is nearly linear in: N_f, ln ρ, or a rate itself."""
        return np.asarray(point) if self.scale == Scale.LINEAR else np.exp(point)

    def value(self, point: Numbers) -> np.ndarray:
        """The inverse of `transformed`. An open end, which is infinite, gives 0 or an infinite value."""
        level = self.level(point)
        if self.scale == Scale.LOG_LOG:
            return np.where(level > 0, np.exp(level), 0.0)
        return self.unit * level


UNKNOWNS = {
    unknown.key: unknown
    for unknown in (
        Unknown("filaments", 0.6, 500, guess=8, step=math.log(1.115), natural=(True, False)),
        Unknown("density", math.exp(0.02), 200, guess=2.5, step=math.log(1.085), scale=Scale.LOG_LOG),
        Unknown("load_split", 0, 1, guess=0.5, step=0.25, scale=Scale.LINEAR, unit=0.5, natural=(True, True)),
        Unknown("persistence", 100, 1e6, guess=5370, step=0.15),
        Unknown("rest_length", -500, 500, guess=0, step=0.2, scale=Scale.LINEAR, unit=20),
        Unknown("stalled_catastrophe_time", 1e-3, 1, guess=0.1, step=0.15, natural=(False, True)),
        *(
            Unknown(key, 1e-5, 200 if key.endswith("off_rate") else 1e3, guess=1, step=0.2)
            for key in RATE_KEYS
        ),
    )
}
"""The values for the stalled catastrophe time are shares of the free one."""
ANY_DENSITY = Unknown("density", 0.05, 200, guess=2.5, step=0.1)
"""The density where it may be below 1, so that filaments shrink even without a load."""


def names_in(infer: str | Sequence[str]) -> list[str]:
    """The keys that `infer` names, as a list or split by commas."""
    written = infer.split(",") if isinstance(infer, str) else infer
    if not isinstance(written, Sequence):
        raise InputError(f"infer must be a name or a list of names, not {infer!r}.")
    names = [keyword("parameter to infer", str(name).replace("-", "_"), UNKNOWNS) for name in written]
    if not 0 < len(set(names)) == len(names) <= MOST_UNKNOWNS:
        raise InputError(f"Name from one to {MOST_UNKNOWNS} different parameters to infer.")
    return names


def left_out(keys: Json) -> str | None:
    """Which of the count and the density the keys lack, if they give just one."""
    if ("filaments" in keys) == bool(keys.keys() & _DENSITIES):
        return None
    return "density" if "filaments" in keys else "filaments"


class FreeParameters:
    """A model with some of its keys set free."""

    def __init__(self, keys: Json, names: list[str], scales: Mapping[str, Unknown] = UNKNOWNS) -> None:
        given = keys.keys() | ({"density"} if keys.keys() & _DENSITIES else set())
        needed = {name: scales[name].guess for name in PUSHING if name in set(names) - given}
        self.model = model_from_dict(keys | needed | {"grid": None})
        if set(names) & set(RATE_KEYS) and not self.model.hydrolysis:
            raise InputError("A rate of hydrolysis needs the other rates. Add --hydrolysis actin.")
        if "rest_length" in names and not load_of(self.model).confines:
            raise InputError("Only a trap has a rest length to infer. Give --trap.")
        self.keys = model_to_dict(self.model)
        self.names = names
        self.unknowns = [self._in_reduced_units(scales[name]) for name in names]
        self.axes = self.unknowns
        """The coordinates of a point. The unknowns come first."""
        self.count = names.index("filaments") if "filaments" in names else None
        """Which of the unknowns is the count, if any."""
        self.lead = next((names.index(name) for name in PUSHING if name in names), 0)
        """Which of the unknowns is scanned."""

    def _in_reduced_units(self, unknown: Unknown) -> Unknown:
        if unknown != UNKNOWNS["stalled_catastrophe_time"]:
            return unknown
        if not (time := self.model.catastrophe_time):
            raise InputError("A stalled catastrophe time needs the free one. Give --catastrophe-time.")
        return unknown._replace(low=unknown.low * time, high=unknown.high * time, guess=unknown.guess * time)

    @property
    def ends(self) -> np.ndarray:
        """The lowest and the highest point along each axis."""
        return np.array([axis.transformed(np.array([axis.low, axis.high])) for axis in self.axes]).T

    @property
    def prior_information(self) -> np.ndarray:
        """For each axis, the inverse variance of a normal prior about 0. It is 0 for an even prior."""
        return np.array([axis.key not in self.names for axis in self.axes], dtype=float)

    def up_to(self, count: float) -> "FreeParameters":
        """The same unknowns, with no more filaments than these."""
        other = copy.copy(self)
        other.axes = [
            axis._replace(high=min(axis.high, count)) if axis.key == "filaments" else axis
            for axis in self.axes
        ]
        other.unknowns = other.axes[: len(self.names)]
        return other

    def start(self) -> np.ndarray:
        """The point of the given values, or else of the usual ones."""
        points = []
        for unknown in self.unknowns:
            value = float(self.keys.get(unknown.key, unknown.guess))
            points.append(
                unknown.transformed(value if unknown.low <= value <= unknown.high else unknown.guess)
            )
        return np.array(points)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The nearest points that can be sampled, shape (..., axes): in range, and with a whole count."""
        allowed = np.clip(points, *self.ends)
        if self.count is not None:
            allowed[..., self.count] = np.log(np.rint(np.exp(allowed[..., self.count])))
        return allowed

    def sampled_at(self, point: np.ndarray) -> Model:
        """The model at a point."""
        return self.model_at(point)

    def model_at(self, point: np.ndarray) -> Model:
        """The stated model, with the unknowns as they are at a point."""
        values: Json = {
            unknown.key: float(np.clip(unknown.value(at), unknown.low, unknown.high))
            for unknown, at in zip(self.unknowns, point, strict=False)
        }
        if "filaments" in values:
            values["filaments"] = round(values["filaments"])
        return model_from_dict(overlay(self.keys, values))
