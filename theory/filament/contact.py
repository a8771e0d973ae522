"""A model's force law, for users' own work."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from theory import reach
from theory.core.errors import InputError
from theory.core.types import Quantities, Quantity
from theory.core.units import reduce_array
from theory.filament.weights import FORBIDDEN, SEED, log_alpha, mean_force
from theory.model.keys import model_to_dict
from theory.model.parameters import Model

Lengths = Quantity | Quantities | ArrayLike


@dataclass(frozen=True, repr=False)
class ForceLaw:
    """What `force_law` returns: the `energy` and the `force` of one filament against the wall.

    A filament of size j has the contour length j − 1, and its gap is the wall's position less its seed's.
    Both are in d or have a unit, and arrays broadcast.
    """

    _model: Model

    @property
    def name(self) -> str:
        return "rigid" if self._model.rigid else str(model_to_dict(self._model)["force_law"])

    def _reduced(self, contour: Lengths, gap: Lengths) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and the gaps, in one shape."""
        contours = _in_monomers(self._model, "contour", contour)
        gaps = _in_monomers(self._model, "gap", gap)
        if (contours <= 0).any():
            raise InputError("A contour length must be above 0. That of a bare seed is 1.")
        try:
            contours, gaps = np.broadcast_arrays(contours, gaps)
        except ValueError:
            raise InputError(
                f"The contours, of shape {contours.shape}, do not broadcast with the gaps, of shape "
                f"{gaps.shape}. For a run, take the gaps as length[..., None] - model.seeds."
            ) from None
        return contours + 1, gaps

    def energy(self, contour: Lengths, gap: Lengths) -> np.ndarray:
        """−ln α, in k_BT, as in the paper's eq. (7). It is infinite where the filament does not fit."""
        size, gaps = self._reduced(contour, gap)
        weight = log_alpha(self._model, np.nan_to_num(size, nan=SEED), np.nan_to_num(gaps))
        energy = np.where(weight > FORBIDDEN, 0.0 - weight, np.inf)
        return np.where(np.isnan(size + gaps), np.nan, energy)[()]

    def force(self, contour: Lengths, gap: Lengths) -> np.ndarray:
        """The mean force on the wall, in kT/d, as in the paper's eqs. (8) and (9)."""
        size, gaps = self._reduced(contour, gap)
        force = np.array(self.energy(contour, gap))  # where that is 0, infinite or unknown, so is the force
        is_bent = np.isfinite(force) & (gaps < size - 1)
        if is_bent.any():
            force[is_bent] = mean_force(self._model, size[is_bent], gaps[is_bent])
        return force[()]

    def __repr__(self) -> str:
        return f"ForceLaw({self.name!r})"


def _in_monomers(model: Model, name: str, lengths: Lengths) -> np.ndarray:
    if isinstance(lengths, list | tuple) and any(np.ndim(row) for row in lengths):
        return np.array([_in_monomers(model, name, row) for row in lengths])
    return np.asarray(reduce_array(model.units, name, lengths, "length"), dtype=float)  # type: ignore[arg-type]


def force_law(model: Model) -> ForceLaw:
    """The law by which one of the model's filaments resists the wall.

    Parameters
    ----------
    model
        Any bundle.

    Returns
    -------
    ForceLaw
        With `energy(contour, gap)`, which is −ln α, and `force(contour, gap)`.

    Examples
    --------
    >>> model = ab.Model(4, 2.5, ab.Trap(0.1))
    >>> run = ab.simulate(model, range(100), replicas=3, sizes=True, seed=1)
    >>> gaps = run.length.values[..., None] - model.seeds
    >>> ab.force_law(model).force(run["sizes"].values - 1, gaps).shape
    (3, 100, 4)
    """
    if not isinstance(model, Model):
        raise InputError(f"force_law takes a Model, not {model!r}.")
    reach.require_known(model)
    return ForceLaw(model)
