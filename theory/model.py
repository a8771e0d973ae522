"""The model: one immutable, validated description that every solver takes."""

import dataclasses
import math
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from theory import laws
from theory.checks import choice, real, whole
from theory.core.console import legible
from theory.errors import InputError
from theory.units import Monomers, Units

ACTIN = Units()
MAX_FILAMENTS = 10_000
MAX_GRID = 2**16


@dataclass(frozen=True)
class Trap:
    """An optical trap centred on the seeds: the load is κ_T L. `stiffness` is κ_T."""

    stiffness: Any


@dataclass(frozen=True)
class ConstantForce:
    """A constant load F on the wall."""

    force: Any


def _within(name: str, value: float, low: float, high: float) -> float:
    """Keep a parameter where double precision holds its Boltzmann weights; 0 and inf are checked apart."""
    if 0 < value < math.inf and not low <= value <= high:
        raise InputError(f"{name} is {value:g} in reduced units; give a value from {low:g} to {high:g}.")
    return value


@dataclass(frozen=True, init=False)
class Model:
    """A bundle of growing filaments and the load it pushes.

    Bare numbers are reduced units; text such as "14.5 um" and pint quantities are converted with `units`.

    filaments: N_f.
    density: ρ̂₁ = U_0/W_0, or `Monomers`.
    load: a `Trap` or a `ConstantForce`.
    persistence_length: ℓ_p; `math.inf` is rigid.
    epsilon: ε = W_0 d²/D. 0 is the fast-wall limit.
    grid: M, wall positions per monomer. None lets each solver choose and report it.
    arrangement: "staggered" or "unstaggered" seeds.
    force_law: "full", or "weak" (weak bending only, sizes capped at z*).
    """

    filaments: int
    density: float
    load: Trap | ConstantForce
    persistence_length: float
    epsilon: float
    grid: int | None
    arrangement: str
    force_law: str
    units: Units

    def __init__(
        self,
        filaments: int,
        density: float | Monomers,
        load: Trap | ConstantForce,
        *,
        persistence_length: Any = 5370.0,
        epsilon: float = 0.0,
        grid: int | None = None,
        arrangement: str = "staggered",
        force_law: str = "full",
        units: Units = ACTIN,
    ) -> None:
        if not isinstance(units, Units):
            raise InputError(f"units must be a Units object, not {units!r}.")
        if isinstance(load, Trap):
            stiffness = real("trap stiffness", units.reduce("trap stiffness", load.stiffness, "stiffness"))
            load = Trap(_within("trap stiffness", stiffness, 1e-9, 1e6))
        elif isinstance(load, ConstantForce):
            force = real("force", units.reduce("force", load.force, "force"), zero=True)
            load = ConstantForce(_within("force", force, 1e-9, 1e6))
        else:
            raise InputError(f"load must be Trap(stiffness) or ConstantForce(force), not {load!r}.")
        rho = (
            density.density(units) if isinstance(density, Monomers) else units.reduce("density", density, "")
        )
        persistence = units.reduce("persistence length", persistence_length, "length")
        persistence = real("persistence length", persistence, infinite=True)
        wall = real("epsilon", units.reduce("epsilon", epsilon, ""), zero=True)
        values = {
            "filaments": whole("filaments", filaments, high=MAX_FILAMENTS),
            "density": _within("density", real("density", rho), 1e-6, 1e6),
            "load": load,
            "persistence_length": _within("persistence length", persistence, 1.0, 1e12),
            "epsilon": _within("epsilon", wall, 1e-12, 1e6),
            "grid": None if grid is None else whole("grid", grid, high=MAX_GRID),
            "arrangement": choice("arrangement", arrangement, ("staggered", "unstaggered")),
            "force_law": choice("force law", force_law, laws.names()),
            "units": units,
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if self.grid is not None and self.grid % self._grid_unit:
            raise InputError(
                f"grid {self.grid} does not hold {self.filaments} staggered seeds. "
                f"Use a multiple of {self._grid_unit}, or leave the grid out."
            )

    def replace(self, **changes: Any) -> "Model":
        """A copy with some parameters changed."""
        return dataclasses.replace(self, **changes)

    @property
    def rigid(self) -> bool:
        return math.isinf(self.persistence_length)

    @property
    def stiffness(self) -> float:
        """κ_T, or 0 under a constant load."""
        return self.load.stiffness if isinstance(self.load, Trap) else 0.0

    @property
    def force(self) -> float:
        """The constant load F, or 0 in a trap."""
        return self.load.force if isinstance(self.load, ConstantForce) else 0.0

    @property
    def _grid_unit(self) -> int:
        if self.arrangement == "unstaggered":
            return 1
        return self.filaments if self.filaments % 2 else 2 * self.filaments

    def __str__(self) -> str:
        return legible(describe(self))


def describe(model: Model, load: bool = True) -> str:
    """The model in one line of symbols."""
    parts = [f"N_f = {model.filaments} ({model.arrangement})", f"ρ = {model.density:.6g}"]
    if load:
        parts.append(f"κ_T = {model.stiffness:.6g}" if model.stiffness else f"F = {model.force:.6g}")
    parts.append("rigid" if model.rigid else f"ℓ_p = {model.persistence_length:.6g}, {model.force_law} law")
    return ", ".join([*parts, f"ε = {model.epsilon:g}"])


def law_of(model: Model) -> ModuleType:
    return laws.load(model.force_law)


def grid_at_least(model: Model, least: int) -> int:
    """The model's own grid, or else the coarsest one of `least` points or more that holds the seeds."""
    return model.grid or model._grid_unit * math.ceil(least / model._grid_unit)


def seed_offsets(model: Model, grid: int) -> np.ndarray:
    """Seed positions h_n in grid steps. They are integers, so rigid contact is an exact comparison."""
    count = model.filaments
    if model.arrangement == "unstaggered":
        return np.zeros(count, dtype=np.int64)
    return (2 * np.arange(count, dtype=np.int64) + 1 - count) * grid // (2 * count)


def load_energy(model: Model, length: Any) -> Any:
    return (0.5 * model.stiffness * length + model.force) * length


def load_force(model: Model, length: Any) -> Any:
    return model.stiffness * length + model.force


def require_trap(model: Model, what: str) -> None:
    if not model.stiffness:
        raise InputError(f"{what} needs a trap: give --trap. Under a constant load, use `velocity`.")


def model_to_dict(model: Model) -> dict[str, Any]:
    """The model under the keys of a model file, fit for JSON."""
    return {
        "filaments": model.filaments,
        "density": model.density,
        **({"trap": model.stiffness} if model.stiffness else {"force": model.force}),
        "persistence": "inf" if model.rigid else model.persistence_length,
        "epsilon": model.epsilon,
        **({} if model.grid is None else {"grid": model.grid}),
        "arrangement": model.arrangement,
        "force_law": model.force_law,
        **dataclasses.asdict(model.units),
    }


_SCALES = ("temperature", "monomer_size", "off_rate")
_OPTIONAL = ("persistence", "epsilon", "grid", "arrangement", "force_law")
MODEL_KEYS = ("filaments", "density", "concentration", "on_rate", "trap", "force", *_OPTIONAL, *_SCALES)
RIVALS = {"trap": "force", "force": "trap", "density": "concentration", "concentration": "density"}
"""Keys that exclude each other."""


def model_from_dict(values: dict[str, Any]) -> Model:
    """Build a model from the keys of a model file, which are also the names of the flags."""
    for key in values:
        choice("key", key, MODEL_KEYS)
        if RIVALS.get(key) in values:
            raise InputError(f"Both {key} and {RIVALS[key]} are given. Keep one of them.")
    for needed in (["filaments"], ["density", "concentration"], ["trap", "force"]):
        if not any(key in values for key in needed):
            flags = " or ".join(f"--{key}" for key in needed)
            raise InputError(
                f"The model has no {' or '.join(needed)}. Give {flags}, or a model file with it."
            )
    if "concentration" in values and "on_rate" not in values:
        raise InputError("A concentration needs an on rate too, as in --on-rate '11.6 /uM/s'.")
    options = {
        key.replace("persistence", "persistence_length"): values[key] for key in _OPTIONAL if key in values
    }
    return Model(
        values["filaments"],
        values["density"] if "density" in values else Monomers(values["concentration"], values["on_rate"]),
        Trap(values["trap"]) if "trap" in values else ConstantForce(values["force"]),
        units=Units(**{key: values[key] for key in _SCALES if key in values}),
        **options,
    )


def overlay(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Model keys with `changes` on top. A change also displaces its rival: a force replaces a trap."""
    displaced = {RIVALS.get(key) for key in changes}
    return {key: value for key, value in base.items() if key not in displaced} | changes
