"""The one kind of linear system that mdpkit solves, and the interface of its solvers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.linalg.graphs import submatrix
from mdpkit.linalg.pairs import PairMatrix


@dataclass(frozen=True, eq=False)
class System:
    """The equations ``leak[i] * x[i] + sum(weight[i, j] * (x[i] - x[j])) = b[i]`` of a chain that leaks away.

    Discounted values, relative values, hitting times, absorption and, transposed, stationary distributions all
    have this form. Every state must be able to reach a leak.
    """

    chain: PairMatrix
    leak: Floats

    @classmethod
    def within(cls, chain: PairMatrix, inside: Mask) -> System:
        """Give the system of some of a chain's states; moves to the others leak."""
        states = np.flatnonzero(inside)
        leak = (chain.matrix @ (~inside).astype(float))[states]
        return cls(PairMatrix.of_chain(submatrix(chain.matrix, states), chain.is_large), leak)

    def multiply(self, vector: Floats, transposed: bool = False) -> Floats:
        moves = self.chain.moves.T if transposed else self.chain.moves
        product: Floats = (self.leak + self.chain.outflow) * vector - moves @ vector
        return product


class StalledError(Exception):
    """This solver cannot solve this system; another may."""


class LinearSolver(Protocol):
    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        """Solve until the residual is `tolerance` times the right side; a direct solver ignores the tolerance."""
