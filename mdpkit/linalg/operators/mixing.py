"""A randomized policy, and the chain that averages over its choices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Matrix, best_of_each, csr, offsets, run_of_each
from mdpkit.linalg.operators.pairs import PairMatrix


@dataclass(frozen=True, eq=False)
class Mix:
    """Choices ``starts[s]:starts[s + 1]`` belong to state s. Each is a pair, with a positive weight."""

    starts: Indices
    rows: Indices
    weights: Floats  # they add up to 1 in each state

    @classmethod
    def of(cls, owners: Indices, rows: Indices, weights: Floats) -> Mix:
        """Take pairs in ascending order, with weights in any unit."""
        taken = weights > 0
        owners = owners[taken]
        weights = weights[taken]
        # q(a | s) = weight(s, a) / sum_b weight(s, b)
        shares = weights / np.bincount(owners, weights)[owners]
        return cls(offsets(np.bincount(owners)), rows[taken], shares)

    @property
    def owners(self) -> Indices:
        return run_of_each(self.starts)

    @property
    def is_random(self) -> bool:
        state_count = len(self.starts) - 1
        return len(self.rows) > state_count

    @property
    def likeliest(self) -> Indices:
        """Each state's pair of the largest weight."""
        return self.rows[best_of_each(self.weights, self.owners)]

    def times(self, factors: Floats) -> Mix:
        return Mix.of(self.owners, self.rows, self.weights * factors)

    def averaging(self, height: int) -> Matrix:
        """Give the matrix that averages each state's choices. Rows after the choices stay as they are."""
        others = height - len(self.rows)
        indptr = np.append(self.starts, self.starts[-1] + np.arange(1, others + 1))
        return csr(np.append(self.weights, np.ones(others)), np.arange(height), indptr, height)

    def averaged(self, choices: PairMatrix) -> PairMatrix:
        """Turn a matrix that starts with a row for each choice into a chain."""
        # w(j | s) = sum_a q(a | s) w(j | s, a)
        matrix = self.averaging(choices.pair_count) @ choices.matrix
        matrix.sum_duplicates()
        return PairMatrix.of_chain(csr(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1]), choices.is_large)
