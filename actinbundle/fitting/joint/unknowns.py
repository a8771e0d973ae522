"""The parameters that a fit can free, and the scale on which each is searched."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from theory.core.checks import keyword
from theory.core.errors import InputError
from theory.core.types import Json
from theory.model.keys import model_from_dict, model_to_dict, overlay
from theory.model.kinetics import RATE_KEYS
from theory.model.parameters import Model, load_of

MOST_UNKNOWNS = 3


class Unknown(NamedTuple):
    """A key of the model, with the range that is searched. The prior is even on the scale of `place`."""

    key: str
    low: float
    high: float
    guess: float
    """Where the search starts, unless the model has a value in the range."""
    step: float = 0.0
    """How far the search first looks on a linear scale. With 0 the scale is logarithmic."""
    natural: tuple[bool, bool] = (False, False)
    """Whether each end is one of the parameter itself, and not only of the search."""

    def place(self, value: float) -> float:
        return value / self.step if self.step else math.log(value)

    def value(self, place: np.ndarray) -> np.ndarray:
        return np.clip(place * self.step if self.step else np.exp(place), self.low, self.high)

    @property
    def open_ends(self) -> tuple[float, float]:
        """What stands for each end of an interval that the data leave open."""
        low = self.low if self.natural[0] else -math.inf if self.step else 0.0
        return low, self.high if self.natural[1] else math.inf


UNKNOWNS = {
    own.key: own
    for own in (
        Unknown("filaments", 0.6, 512, 8, natural=(True, False)),
        Unknown("density", 0.05, 200, 2.5),
        Unknown("load_split", 0, 1, 0.5, step=0.5, natural=(True, True)),
        Unknown("persistence", 100, 1e6, 5370),
        Unknown("rest_length", -500, 500, 0, step=20),
        *(Unknown(key, 1e-5, 200 if key.endswith("off_rate") else 1e3, 1) for key in RATE_KEYS),
    )
}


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
    if ("filaments" in keys) == ("density" in keys or "concentration" in keys):
        return None
    return "density" if "filaments" in keys else "filaments"


class Freed:
    """A model with some of its keys set free."""

    def __init__(self, keys: Json, names: list[str]) -> None:
        given = keys.keys() | ({"density"} if "concentration" in keys else set())
        needed = {
            name: UNKNOWNS[name].guess for name in ("filaments", "density") if name in set(names) - given
        }
        self.model = model_from_dict(keys | needed | ({"grid": None} if "filaments" in names else {}))
        self.unknowns = [UNKNOWNS[name] for name in names]
        self.names = names
        if set(names) & set(RATE_KEYS) and not self.model.hydrolysis:
            raise InputError("A rate of hydrolysis needs the other rates. Add --hydrolysis actin.")
        if "rest_length" in names and not load_of(self.model).confines:
            raise InputError("Only a trap has a rest length to infer. Give --trap.")
        self.keys = model_to_dict(self.model)
        self.ends = np.array([[own.place(own.low), own.place(own.high)] for own in self.unknowns]).T
        self.count = names.index("filaments") if "filaments" in names else None
        """The place of the count among the unknowns, if it is one."""

    def start(self) -> np.ndarray:
        values = [float(self.keys.get(own.key, own.guess)) for own in self.unknowns]
        pairs = zip(self.unknowns, values, strict=True)
        return np.array(
            [own.place(value if own.low <= value <= own.high else own.guess) for own, value in pairs]
        )

    def rounded(self, places: np.ndarray) -> np.ndarray:
        """Places, shape (..., unknowns), with any count made whole."""
        whole = places.copy()
        if self.count is not None:
            whole[..., self.count] = np.log(np.rint(np.exp(places[..., self.count])))
        return whole

    def model_at(self, place: np.ndarray) -> Model:
        values: Json = {own.key: float(own.value(at)) for own, at in zip(self.unknowns, place, strict=True)}
        if "filaments" in values:
            values["filaments"] = round(values["filaments"])
        return model_from_dict(overlay(self.keys, values))
