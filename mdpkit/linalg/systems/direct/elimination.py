"""Subtraction-free sparse elimination (Grassmann, Taksar and Heyman 1985).

Each pivot is the sum of the weights that leave a state, never a difference, so results with a non-negative right
side are accurate in every entry, however small. That fails only if a weight underflows, as the chance of climbing out
of a deep well can. The work is then done again on numbers of unlimited range.
"""

from itertools import pairwise

import numpy as np

from mdpkit.linalg.arrays import Array, Floats, Indices, Matrix, csr, offsets, row_totals
from mdpkit.linalg.kernels import Parts, unsigned, wide
from mdpkit.linalg.kernels import elimination as loops
from mdpkit.linalg.systems.direct.band_elimination import AMPLE_LEAK
from mdpkit.linalg.systems.direct.fill import Fill
from mdpkit.runtime.threads import ENTRIES_PER_PIECE


class Elimination:
    """`fill` must be complete."""

    name = "subtraction-free elimination"

    def __init__(self, fill: Fill) -> None:
        system = fill.system
        self._order, pattern = fill.plan
        self._block_starts = fill.blocks.starts
        self._lower = pattern.T.tocsr()
        self._upper = self._lower.T.tocsr()  # with sorted rows
        self._position = np.empty(system.size, self._upper.indices.dtype)
        self._position[self._order] = np.arange(system.size)

        # Each block is eliminated alone. To it, a move to another block is a leak.
        if fill.outer is not None and fill.outer.nnz:
            inner = fill.inner
            leak = system.leak + row_totals(fill.outer, fill.outer.data)
            rows = fill.outer[self._order]
            self._outer = csr(rows.data, self._position[rows.indices], rows.indptr, system.size)
        else:
            inner = system.matrix
            leak = system.leak
            self._outer = csr(np.empty(0), np.empty(0, int), np.zeros(system.size + 1, int), system.size)

        self._is_wide = False
        if not self._eliminate(inner, leak, is_safe=system.leak.min() > AMPLE_LEAK):
            self._is_wide = True
            self._eliminate(inner, leak, is_safe=True)

    def solve(self, right_side: Floats, *, transposed: bool = False) -> Floats:
        """A time beyond the range of float64 comes out infinite; callers decide what that means."""
        vector = self._held(right_side[self._order])
        outer = _filled(self._outer, self._held(self._outer.data))
        substitute = loops.substitute_transposed if transposed else self._loops.substitute
        substitute(self._block_starts, outer, self._factors, vector)
        solution = wide.narrowed(vector) if self._is_wide else vector
        return solution[self._position]

    def balance(self) -> Array:
        """Give stationary weights, as wide numbers, of a system that has no leak and consists of closed classes."""
        (starts, states, lower), _, pivots = self._factors
        if not self._is_wide:
            lower = wide.widened(lower)
            pivots = wide.widened(pivots)
        weights = np.zeros(len(pivots), complex)
        loops.balance((starts, states, lower), pivots, weights)
        return weights[self._position]

    @property
    def _loops(self) -> loops.Loops:
        return loops.WIDE if self._is_wide else loops.PLAIN

    def _eliminate(self, inner: Matrix, leak: Floats, *, is_safe: bool) -> bool:
        """Tell whether it went without an underflow that could matter."""
        kind = complex if self._is_wide else float
        size = len(leak)
        lower = _filled(self._lower, np.zeros(self._lower.nnz, kind))
        upper = _filled(self._upper, np.zeros(self._upper.nnz, kind))
        self._factors = lower, upper, np.zeros(size, kind)
        matrix = _filled(inner, self._held(inner.data))
        scratch = self._held(leak[self._order]), np.zeros(size, kind), np.ones(size), self._runs()
        order = unsigned(self._order)
        position = unsigned(self._position)
        for first, last in self._pieces():
            has_underflow = self._loops.eliminate(first, last, matrix, order, position, self._factors, scratch)
            if has_underflow and not is_safe:
                return False
        return True

    def _runs(self) -> tuple[Indices, Indices]:
        """Cut the upper factor's rows into runs of consecutive states. Give each row's first, and each one's start."""
        indptr = self._upper.indptr
        indices = self._upper.indices
        is_start = np.ones(len(indices) + 1, bool)
        is_start[1:-1] = np.diff(indices) != 1
        is_start[indptr] = True
        return unsigned(offsets(is_start)[indptr]), unsigned(np.flatnonzero(is_start))

    def _pieces(self) -> list[tuple[int, int]]:
        """Cut the states into pieces of about equal work. A row costs the rows of the earlier states that it enters."""
        upper_lengths = np.diff(self._upper.indptr)
        work = np.cumsum(row_totals(self._lower, upper_lengths[self._lower.indices]) + 10)
        firsts: Indices = np.unique(np.searchsorted(work, np.arange(0, work[-1], 2 * ENTRIES_PER_PIECE)))
        return list(pairwise([*firsts.tolist(), len(work)]))

    def _held(self, numbers: Floats) -> Array:
        return wide.widened(numbers) if self._is_wide else numbers


def _filled(pattern: Matrix, numbers: Array) -> Parts:
    return unsigned(pattern.indptr), unsigned(pattern.indices), numbers
