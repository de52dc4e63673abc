"""The transition weights of a decision process: one sparse row for each state-action pair."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, keep_entries, row_totals, run_of_each

# Below this many entries SciPy finishes before Numba has loaded.
COMPILE_ABOVE_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class PairMatrix:
    """Rows ``starts[s]:starts[s + 1]`` of `matrix` belong to state s, and every state has one.

    Weights are probabilities or rates. An entry that leads back to its own state never counts in a computation.
    """

    matrix: Matrix
    starts: Indices
    # Part of a large model: the kernels are loaded already.
    from_large: bool = False

    @classmethod
    def of_chain(cls, matrix: Matrix, from_large: bool = False) -> PairMatrix:
        return cls(matrix, np.arange(matrix.shape[0] + 1), from_large)

    @property
    def state_count(self) -> int:
        return len(self.starts) - 1

    @property
    def pair_count(self) -> int:
        return int(self.starts[-1])

    @property
    def is_large(self) -> bool:
        return self.from_large or bool(self.matrix.nnz > COMPILE_ABOVE_ENTRIES)

    @cached_property
    def owners(self) -> Indices:
        """The state of each pair."""
        return run_of_each(self.starts)

    def sources(self) -> Indices:
        """Give the state that each stored entry leaves from."""
        return np.repeat(np.arange(self.state_count, dtype=self.matrix.indices.dtype), np.diff(self._state_offsets()))

    @cached_property
    def outflow(self) -> Floats:
        """Each pair's total weight towards other states."""
        if self.is_large:
            from mdpkit.linalg.kernels import sweeps

            totals = np.empty(self.pair_count)
            self.run(sweeps.outflow, totals)
            return totals
        return row_totals(self.matrix, self.matrix.data * (self.matrix.indices != self.sources()))

    def run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Run a kernel over all states, in threads."""
        from mdpkit.linalg.kernels import parts, run_in_threads, unsigned

        run_in_threads(kernel, self.matrix.nnz, unsigned(self.starts), parts(self.matrix), *arguments)

    @cached_property
    def moves(self) -> Matrix:
        """The matrix without the entries that lead back to their own state."""
        return keep_entries(self.matrix, self.matrix.indices != self.sources())

    def graph(self) -> Matrix:
        """Give the square matrix that links two states where some action does."""
        links = csr(np.ones(self.matrix.nnz), self.matrix.indices.copy(), self._state_offsets(), self.state_count)
        links.sum_duplicates()
        return links

    def choose(self, rows: Indices, scale: float = 1.0) -> PairMatrix:
        """Keep the given pairs, in order and at least one a state, with their weights times `scale`.

        With one for each state, this is the chain of a policy.
        """
        starts = np.arange(len(rows) + 1) if len(rows) == self.state_count else np.searchsorted(rows, self.starts)
        if not self.is_large:
            matrix = self.matrix[rows]
            matrix.data *= scale
            return PairMatrix(matrix, starts)
        from mdpkit.linalg.kernels import parts, run_in_threads, sweeps, unsigned

        indptr, indices = np.empty(len(rows) + 1, self.matrix.indptr.dtype), self.matrix.indices
        count = sweeps.place_rows(unsigned(self.matrix.indptr), unsigned(rows), unsigned(indptr))
        matrix = csr(np.empty(count), np.empty(count, indices.dtype), indptr, self.state_count)
        run_in_threads(sweeps.copy_rows, count, parts(self.matrix), unsigned(rows), scale, parts(matrix))
        return PairMatrix(matrix, starts, from_large=True)

    def _state_offsets(self) -> Indices:
        starts: Indices = self.matrix.indptr[self.starts]
        return starts
