"""The state at t = 0: equilibrium sizes behind a wall that is held still."""

import numpy as np

from mastereq.states.lattice import Lattice
from theory.filament.weights import SEED, size_distribution
from theory.model.parameters import Model


def start_probability(model: Model, lattice: Lattice, wall: int, sizes: np.ndarray) -> np.ndarray:
    """The chance of each size state in equilibrium with the wall held at grid point `wall`."""
    table = np.pad(size_distribution(model, (wall - lattice.offsets) / lattice.grid)[1], ((0, 0), (SEED, 1)))
    return table[np.arange(model.filaments), np.minimum(sizes, table.shape[1] - 1)].prod(axis=1)
