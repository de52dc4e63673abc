"""The proof of the error of stationary weights.

Fix the weight of one busy state in each class. The other weights then solve a system A w = b whose inverse has no
negative entry. So if A v >= |r| for the residual r, then v bounds their errors (Berman and Plemmons 1994, chapter 6).
Such a vector is searched for roughly, and only the final check is trusted.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.stationary.residuals import Flows, Split
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import Classes


class Witness(NamedTuple):
    """A vector v, and a positive `excess` that A v is sure to reach. That is infinite in the `fixed` states."""

    vector: Floats
    excess: Floats
    fixed: Indices

    @classmethod
    def search(cls, portfolio: Portfolio, flows: Flows, wanted: Floats, fixed: Indices, classes: Classes) -> Witness:
        """Aim at the `wanted` excess. The vector is infinite if none is found."""
        size = len(wanted)
        vector = Split.zeros(size)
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
            vector.add(portfolio.solve(missing, reduction))
            net, rounding = flows.net_outflow(vector)
            excess = net - rounding
            excess[fixed] = math.inf
            if (excess >= wanted / 4).all():
                return cls(vector.rounded(), excess, fixed)
            if portfolio.has_stalled:
                break
            missing = wanted - excess
            previous_length = length
        return cls(np.full(size, math.inf), wanted, fixed)

    @property
    def is_found(self) -> bool:
        return bool(np.isfinite(self.vector).all())

    def errors(self, weights: Floats, needed: Floats) -> Floats:
        """Bound the errors of weights w whose residual is at most `needed`.

        The vector v - c w is shifted to zero in the fixed states, at a cost of |c| times the need in its excess.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            shift = self.vector[self.fixed] / weights[self.fixed]
        share = float((needed / self.excess).max())
        if not share * largest(shift) < 1 / 2:
            return np.full(len(weights), math.inf)
        multiple = share / (1 - share * largest(shift))
        rounding = 8 * EPSILON * (np.abs(self.vector) + np.abs(shift) * weights)
        return np.asarray(multiple * (self.vector - shift * weights + rounding))
