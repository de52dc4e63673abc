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
UNWEIGHTED: loops.Factors = np.empty(0), np.empty(0)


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
    return (UNWEIGHTED[0], times) if system.is_transposed else (times, UNWEIGHTED[1])


def _transposed_change(system: System, flows: Floats) -> Floats:
    renewing = replace(system, diagonal=system.diagonal / (1 - RENEWAL))
    residual = RENEWAL / (1 - RENEWAL) - renewing.multiply(flows / system.diagonal)
    return symmetric_gauss_seidel(renewing, residual)[0]


class Grouping:
    def __init__(self, groups: Indices) -> None:
        self.groups, self._starts = groups, offsets(np.bincount(groups))
        graphs.sort_by_label(unsigned(groups), self._starts.copy(), members := np.empty(len(groups), np.int64))
        self.count, self._members = len(self._starts) - 1, members.astype(groups.dtype)

    @classmethod
    def of(cls, matrix: Matrix, factors: loops.Factors) -> Grouping:
        first = _couples(matrix, factors)
        return cls(_couples(cls(first).merge(matrix, factors), UNWEIGHTED)[first])

    def merge(self, matrix: Matrix, factors: loops.Factors) -> Matrix:
        """Give the chain of the groups."""
        # There is room for as many entries as the matrix has; pages never written take no memory.
        kind = matrix.indices.dtype
        indptr, indices, data = np.empty(self.count + 1, kind), np.empty(matrix.nnz, kind), np.empty(matrix.nnz)
        grouping, places = (unsigned(self.groups), self._starts, unsigned(self._members)), np.full(self.count, -1)
        end = loops.merge(parts(matrix), factors, grouping, places, (unsigned(indptr), unsigned(indices), data))
        return csr(data[:end], indices[:end], indptr, self.count)


def _couples(matrix: Matrix, factors: loops.Factors) -> Indices:
    couples = np.full(matrix.shape[0], -1, matrix.indices.dtype)
    incoming, kind = matrix.T.tocsr(), matrix.indices.dtype
    incoming.indptr, incoming.indices = (each.astype(kind, copy=False) for each in (incoming.indptr, incoming.indices))
    loops.pair_up((parts(matrix), parts(incoming)), factors, np.zeros(len(couples)), couples)
    return couples
