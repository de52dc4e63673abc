"""The net outflow of each state, to about 23 digits of the flow through it.

In a chain whose parts seldom meet, the error of the weights is their residual times a very long time. So weights and
residuals need more digits than float64 has. Each number is split into a short head and a tail (Dekker 1971).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats
from mdpkit.linalg.kernels import parts
from mdpkit.linalg.kernels import stationary as loops
from mdpkit.linalg.systems.system import System


class Split(NamedTuple):
    """The numbers head + tail. A head has 26 bits, so the product of two is exact. A tail is below 2**-24 of it."""

    head: Floats
    tail: Floats

    @classmethod
    def zeros(cls, size: int) -> Split:
        return cls(np.zeros(size), np.zeros(size))

    def add(self, change: Floats) -> None:
        loops.add_to_split(self.head, self.tail, change)

    def rounded(self) -> Floats:
        return self.head + self.tail


class Flows:
    """The flows of the chain whose transposed system is given, without its leak."""

    def __init__(self, system: System) -> None:
        self._incoming = parts(system.matrix)
        self._outflow = Split.zeros(system.size)
        moves = np.diff(system.matrix.indptr).astype(float)
        loops.total_outflow(self._incoming, *self._outflow, moves)
        self._outflow.add(np.zeros(system.size))
        # Only the tails are rounded. They come to 2**-23 of the gross flow, in two terms for each move.
        self._rounding = EPSILON * 2.0**-22 * (moves + 4)

    def net_outflow(self, weights: Split) -> tuple[Floats, Floats]:
        """Give each state's outflow less its inflow, and a limit on the error of that."""
        net = np.empty(len(weights.head))
        gross = np.empty(len(weights.head))
        loops.net_outflow(self._incoming, tuple(self._outflow), tuple(weights), net, gross)
        return net, self._rounding * gross + 2 * EPSILON * np.abs(net)
