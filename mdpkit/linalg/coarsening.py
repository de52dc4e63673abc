"""Group strongly linked states, level by level, for multigrid."""

from dataclasses import dataclass

import numpy as np

from mdpkit.linalg.arrays import Indices, Matrix, csr, offsets
from mdpkit.linalg.kernels import Parts, parts, unsigned
from mdpkit.linalg.kernels import multigrid as loops
from mdpkit.linalg.ordering import Band, Ordering
from mdpkit.linalg.pairs import PairMatrix

# The last level is eliminated at about the cost of one cycle: this many multiplications for each fine entry.
LAST_LEVEL_WORK = 10
LAST_LEVEL_SHARE = 1 / 32


class Grouping:
    def __init__(self, groups: Indices) -> None:
        self.groups = groups
        self._members = np.argsort(groups, kind="stable").astype(groups.dtype)
        self._starts = offsets(np.bincount(groups))
        self.count = len(self._starts) - 1

    def merge(self, matrix: Matrix) -> Matrix:
        """Give the chain of the groups."""
        count, kind = self.count, matrix.indices.dtype
        indptr, indices, data = coarse = blank_parts(matrix, count)
        end = loops.merge(parts(matrix), unsigned(self.groups), self._starts, unsigned(self._members), coarse)
        return csr(data[:end], indices[:end].view(kind), indptr.view(kind), count)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    groupings: list[Grouping]
    last_ordering: Ordering

    @classmethod
    def of(cls, matrix: Matrix) -> "Hierarchy":
        links, groupings = matrix + matrix.T, []
        while True:
            size = links.shape[0]
            groups = np.arange(size, dtype=links.indices.dtype)
            for _ in range(2):
                couples = np.full(links.shape[0], -1, groups.dtype)
                loops.pair_up(parts(links), couples)
                links, groups = Grouping(couples).merge(links), couples[groups]
            groupings.append(Grouping(groups))
            # States without links cannot be grouped, but cost nothing to eliminate.
            if links.shape[0] <= LAST_LEVEL_SHARE * matrix.shape[0] or links.shape[0] > size / 2:
                band = Band.narrowest(PairMatrix.of_chain(links))
                if band.work <= LAST_LEVEL_WORK * (matrix.nnz + matrix.shape[0]):
                    return cls(groupings, band.ordering)


def blank_parts(matrix: Matrix, rows: int) -> Parts:
    """Reserve room for up to as many entries as the matrix has; pages never written take no memory."""
    kind = unsigned(matrix.indices).dtype
    return np.empty(rows + 1, kind), np.empty(matrix.nnz, kind), np.empty(matrix.nnz)
