"""Subtraction-free sparse elimination (Grassmann, Taksar and Heyman 1985).

Each pivot is the sum of the weights that leave a state, never a difference, so results with a non-negative right
side are accurate in every entry, however small. That fails only if a weight underflows, as the chance of climbing out
of a deep well can. The work is then done again on numbers of unlimited range.
"""

import numpy as np

from mdpkit.linalg.arrays import Array, Floats, Indices, Matrix, csr, offsets, row_totals
from mdpkit.linalg.kernels import elimination as loops
from mdpkit.linalg.kernels import unsigned, wide
from mdpkit.linalg.systems.direct.band_elimination import AMPLE_LEAK
from mdpkit.linalg.systems.direct.fill import Fill
from mdpkit.runtime.threads import ENTRIES_PER_PIECE


class Elimination:
    """`fill` must be complete."""

    name = "subtraction-free elimination"

    def __init__(self, fill: Fill) -> None:
        system, (self._order, pattern) = fill.system, fill.plan
        self._lower, self._blocks = pattern.T.tocsr(), fill.blocks.starts
        self._upper = self._lower.T.tocsr()  # with sorted rows
        self._position = np.empty(system.size, self._upper.indices.dtype)
        self._position[self._order] = np.arange(system.size)
        inner, leak = system.matrix, system.leak
        self._outer = csr(np.empty(0), np.empty(0, int), np.zeros(system.size + 1, int), system.size)
        if fill.outer is not None and fill.outer.nnz:
            inner, leak, rows = fill.inner, leak + row_totals(fill.outer, fill.outer.data), fill.outer[self._order]
            self._outer = csr(rows.data, self._position[rows.indices], rows.indptr, system.size)
        self._is_wide = False
        if not self._eliminate(inner, leak, is_safe=system.leak.min() > AMPLE_LEAK):
            self._is_wide = True
            self._eliminate(inner, leak, is_safe=True)

    def solve(self, right_side: Floats, *, transposed: bool = False) -> Floats:
        """A time beyond the range of float64 comes out infinite; callers decide what that means."""
        vector, outer = self._held(right_side[self._order]), self._outer
        outer_parts = unsigned(outer.indptr), unsigned(outer.indices), self._held(outer.data)
        substitute = loops.substitute_transposed if transposed else self._loops.substitute
        substitute(self._blocks, outer_parts, self._factors, vector)
        return (wide.narrowed(vector) if self._is_wide else vector)[self._position]

    def balance(self) -> Array:
        """Give stationary weights, as wide numbers, of a system that has no leak and consists of closed classes."""
        (starts, states, lower), _, pivots = self._factors
        if not self._is_wide:
            lower, pivots = wide.widened(lower), wide.widened(pivots)
        loops.balance((starts, states, lower), pivots, weights := np.zeros(len(pivots), complex))
        return weights[self._position]

    @property
    def _loops(self) -> loops.Loops:
        return loops.WIDE if self._is_wide else loops.PLAIN

    def _eliminate(self, inner: Matrix, leak: Floats, *, is_safe: bool) -> bool:
        """Tell whether it went without an underflow that could matter."""
        kind, size = complex if self._is_wide else float, len(leak)
        lower, upper = (
            (unsigned(f.indptr), unsigned(f.indices), np.zeros(f.nnz, kind)) for f in (self._lower, self._upper)
        )
        self._factors = lower, upper, np.zeros(size, kind)
        matrix = unsigned(inner.indptr), unsigned(inner.indices), self._held(inner.data)
        scratch = self._held(leak[self._order]), np.zeros(size, kind), np.ones(size), *self._runs()
        order, position = unsigned(self._order), unsigned(self._position)
        for first, last in self._pieces():
            if self._loops.eliminate(first, last, matrix, order, position, self._factors, scratch) and not is_safe:
                return False
        return True

    def _runs(self) -> tuple[Indices, Indices]:
        """Cut the upper factor's rows into runs of consecutive states. Give each row's first, and each one's start."""
        indptr, indices = self._upper.indptr, self._upper.indices
        is_start = np.ones(len(indices) + 1, bool)
        is_start[1:-1] = np.diff(indices) != 1
        is_start[indptr] = True
        return unsigned(offsets(is_start)[indptr]), unsigned(np.flatnonzero(is_start))

    def _pieces(self) -> list[tuple[int, int]]:
        work = np.cumsum(row_totals(self._lower, np.diff(self._upper.indptr)[self._lower.indices]) + 10)
        cuts: Indices = np.unique(np.searchsorted(work, np.arange(0, work[-1], 2 * ENTRIES_PER_PIECE)))
        return list(zip(cuts.tolist(), [*cuts[1:].tolist(), len(work)], strict=True))

    def _held(self, numbers: Floats) -> Array:
        return wide.widened(numbers) if self._is_wide else numbers
