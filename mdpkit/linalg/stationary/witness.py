"""The proof of the error of stationary weights.

Fix the weight of one busy state in each class. The other weights then solve a system A w = b whose inverse has no
negative entry. So if A v >= |r| for the residual r, then v bounds their errors (Berman and Plemmons 1994, chapter 6).
Such a vector is searched for roughly, and only the final check is trusted.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import Classes


class Witness(NamedTuple):
    """A vector v, and a positive `excess` that A v is sure to reach. That is infinite in the fixed states."""

    vector: Floats
    excess: Floats

    @classmethod
    def search(
        cls,
        portfolio: Portfolio,
        wanted: Floats,
        fixed: Indices,
        classes: Classes,
        excess_of: Callable[[Floats], Floats],
    ) -> Witness:
        """Aim at the `wanted` excess. The vector is infinite if none is found."""
        size = len(wanted)
        vector = np.zeros(size)
        missing = wanted.copy()
        previous_length = math.inf
        while True:
            # The fixed states take up what balances the others.
            missing[fixed] = 0
            missing[fixed] = -classes.totals(missing)
            length = math.sqrt(np.square(missing).sum())
            if not length < previous_length / 2:
                break
            # Aim at an error of a tenth of the least need in a typical state.
            reduction = min(wanted.min() * math.sqrt(size) / length, 1) / 10
            vector += portfolio.solve(missing, reduction)
            excess = excess_of(vector)
            excess[fixed] = math.inf
            if (excess >= wanted / 4).all():
                return cls(vector, excess)
            if portfolio.has_stalled:
                break
            missing = wanted - excess
            previous_length = length
        return cls(np.full(size, math.inf), wanted)

    def covering(self, needed: Floats | float) -> Floats:
        """Give the least multiple of the vector whose excess is at least `needed`."""
        return np.asarray(self.vector * (needed / self.excess).max())
