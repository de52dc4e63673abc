"""Group strongly linked states for multigrid, by pairing them twice (Notay 2010)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, offsets
from mdpkit.linalg.kernels import graphs, parts, unsigned
from mdpkit.linalg.kernels import multigrid as loops
from mdpkit.linalg.systems.iterative.krylov import symmetric_gauss_seidel
from mdpkit.linalg.systems.system import System

# Flows are estimated for a chain that starts afresh, anywhere, with this chance at each jump.
RENEWAL = 1e-3

_ONES = np.empty(0)
UNWEIGHTED: loops.Factors = _ONES, _ONES


def estimate_flows(system: System, flows: Floats, rounds: int) -> loops.Factors:
    """Improve, in place, a rough guess at the flow through each state. Give the time spent in each.

    A group's equation must count its states by the time spent in them, or the coarse chain moves differently from the
    true one. Only ratios within a group matter, so a few passes are enough (De Sterck and others 2008).
    """
    for _ in range(rounds):
        if system.is_transposed:
            flows += system.diagonal * _transposed_change(system, flows)
        else:
            loops.spread(system.triangles, RENEWAL, flows, np.zeros(system.size), np.zeros(system.size))
    times = flows / system.diagonal
    return (_ONES, times) if system.is_transposed else (times, _ONES)


def _transposed_change(system: System, flows: Floats) -> Floats:
    """Give what a pass each way adds to the times, on flow = RENEWAL + (1 - RENEWAL) inflow."""
    renewing = replace(system, diagonal=system.diagonal / (1 - RENEWAL))
    residual = RENEWAL / (1 - RENEWAL) - renewing.multiply(flows / system.diagonal)
    change, _ = symmetric_gauss_seidel(renewing, residual)
    return change


class Grouping:
    """`groups` has the group of each state."""

    def __init__(self, groups: Indices) -> None:
        self.groups = groups
        self._starts = offsets(np.bincount(groups))
        self.count = len(self._starts) - 1
        members = np.empty(len(groups), np.int64)
        graphs.sort_by_label(unsigned(groups), self._starts.copy(), members)
        self._members = members.astype(groups.dtype)

    @classmethod
    def of(cls, matrix: Matrix, factors: loops.Factors) -> Grouping:
        couples = _couples(matrix, factors)
        couples_of_couples = _couples(cls(couples).merge(matrix, factors), UNWEIGHTED)
        return cls(couples_of_couples[couples])

    def merge(self, matrix: Matrix, factors: loops.Factors) -> Matrix:
        """Give the chain of the groups."""
        # There is room for as many entries as the matrix has; pages never written take no memory.
        indptr = np.empty(self.count + 1, matrix.indices.dtype)
        indices = np.empty(matrix.nnz, matrix.indices.dtype)
        data = np.empty(matrix.nnz)
        grouping = unsigned(self.groups), self._starts, unsigned(self._members)
        places = np.full(self.count, -1)
        end = loops.merge(parts(matrix), factors, grouping, places, (unsigned(indptr), unsigned(indices), data))
        return csr(data[:end], indices[:end], indptr, self.count)


def _couples(matrix: Matrix, factors: loops.Factors) -> Indices:
    kind = matrix.indices.dtype
    couples = np.full(matrix.shape[0], -1, kind)
    incoming = matrix.T.tocsr()
    # The kernel loops over both matrices, so their types must agree.
    incoming.indptr = incoming.indptr.astype(kind, copy=False)
    incoming.indices = incoming.indices.astype(kind, copy=False)
    loops.pair_up((parts(matrix), parts(incoming)), factors, np.zeros(len(couples)), couples)
    return couples
