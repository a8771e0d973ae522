"""The chain around equilibrium, with each tip either free or capped."""

import itertools

import numpy as np
import scipy.sparse as sp

from mastereq.states import assemble
from mastereq.states.chain import Chain
from mastereq.states.truncation import Extent
from theory.core.vector import TINY
from theory.model.parameters import Model
from theory.model.switching import Switching
from theory.well import Well


class CappedChain(Chain):
    """It repeats the states of `Chain` for each pattern of capped tips.

    Capping does not depend on the sizes, so a state's weight is that of its sizes times that of its pattern.
    """

    weak_share = 0.02

    def __init__(
        self,
        rates: Switching,
        model: Model,
        well: Well,
        grid: int,
        extent: Extent,
        memory_limit: float,
        remote: float,
    ) -> None:
        self.patterns = np.array(list(itertools.product((0, 1), repeat=model.filaments)))
        self.copies = len(self.patterns)
        super().__init__(model, well, grid, extent, memory_limit, remote)
        self.capping = 1 / rates.stalled_time
        self.uncapping = rates.resume_rate
        of_patterns = self.patterns.sum(axis=1) * np.log(self.capping / self.uncapping)
        self.log_weight = np.add.outer(of_patterns, self.log_weight).ravel()
        self.row = np.tile(self.row, self.copies)
        self.mean = np.tile(self.mean, self.copies)
        self.variance = np.tile(self.variance, self.copies)

    def slow_coordinate(self) -> np.ndarray:
        """The slowest mode may be one of the length or one of the caps, so both count alike."""
        capped = np.repeat(self.patterns.sum(axis=1), len(self.space.sizes))
        parts = (super().slow_coordinate(), capped)
        variances = (np.cov(part, aweights=self.stationary, ddof=0) for part in parts)
        return np.sum(
            [part / np.sqrt(size + TINY) for part, size in zip(parts, variances, strict=True)], axis=0
        )

    def moves(self, symmetric: bool) -> assemble.Moves:
        """The moves. The rates of leaving are those of free tips, since a capped one only leaves later."""
        growth, shrink = self.space.fast_rates
        at_fixed_caps, leaving = zip(
            *(
                assemble.fast_generator(
                    assemble.Rates(growth * free, shrink * free), self.space.links, symmetric=symmetric
                )
                for free in 1 - self.patterns
            ),
            strict=True,
        )
        one_tip = np.array([[-self.capping, self.capping], [self.uncapping, -self.uncapping]])
        if symmetric:
            one_tip = -np.sign(one_tip) * np.sqrt(one_tip * one_tip.T)
        all_tips = sp.csr_array(one_tip)
        for _ in range(1, self.model.filaments):
            all_tips = sp.kronsum(all_tips, one_tip)
        at_fixed_sizes = sp.kron(all_tips, sp.eye_array(len(growth)), format="csr")
        matrix = sp.csr_array(sp.block_diag(at_fixed_caps, format="csr") + at_fixed_sizes)
        matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix)  # pyamg takes 32 bits
        return assemble.Moves(matrix, leaving[0])
