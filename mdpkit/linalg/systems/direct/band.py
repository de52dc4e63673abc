"""For small systems: an order of the states that keeps links near the diagonal, and what elimination costs in it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, csr
from mdpkit.linalg.graphs.paths import submatrix


@dataclass(frozen=True, eq=False)
class Band:
    """The entries of a square matrix, placed by an order of its states."""

    order: Indices  # the state at each position
    position: Indices  # of each state
    rows: Indices  # of each entry, as positions
    columns: Indices
    weights: Floats
    lower: int  # how many diagonals lie below the main one
    upper: int

    @classmethod
    def of(cls, matrix: Matrix, order: Indices) -> Band:
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        rows = np.repeat(position, np.diff(matrix.indptr))
        columns = position.take(matrix.indices)
        reach = columns - rows
        lower = -int(reach.min(initial=0))
        upper = int(reach.max(initial=0))
        return cls(order, position, rows, columns, matrix.data, lower, upper)

    @classmethod
    def narrowest(cls, matrix: Matrix) -> Band:
        """Take reverse Cuthill-McKee order, unless the states are in as good a one already."""
        natural = cls.of(matrix, np.arange(matrix.shape[0]))
        if natural.width <= np.diff(matrix.indptr).max(initial=0) + 1:  # no order can be narrower
            return natural
        reordered = cls.of(matrix, cuthill_mckee(matrix))
        return reordered if reordered.work < natural.work else natural

    @classmethod
    def with_hubs_last(cls, matrix: Matrix) -> Band:
        """A few hubs, such as the state that every replacement leads to, spoil a band but add little to an envelope."""
        is_hub = hubs(matrix)
        if not is_hub.any():
            return cls.of(matrix, cuthill_mckee(matrix))
        others = np.flatnonzero(~is_hub)
        banded = others[cuthill_mckee(submatrix(matrix, others))]
        return cls.of(matrix, np.append(banded, np.flatnonzero(is_hub)))

    @property
    def size(self) -> int:
        return len(self.order)

    @property
    def width(self) -> int:
        return self.lower + self.upper + 1

    @property
    def work(self) -> float:
        """Multiplications needed to eliminate within the band."""
        return float(self.size) * (self.lower + 1) * (self.upper + 1)

    @property
    def fronts(self) -> Floats:
        """For each position, the most entries that a sparse LU can have in its row, as fill stays in the envelope."""
        first_link = np.arange(self.size)
        np.minimum.at(first_link, np.maximum(self.rows, self.columns), np.minimum(self.rows, self.columns))
        # The front of a position is made of the later ones that are linked to it or to an earlier one.
        return np.cumsum(np.bincount(first_link, minlength=self.size) - 1.0)


def hubs(matrix: Matrix) -> Mask:
    """Mark the states that have far more links than the others."""
    degrees = np.diff(matrix.indptr) + np.bincount(matrix.indices, minlength=matrix.shape[0])
    return np.asarray(degrees > 10 * degrees.mean() + 50)


def links_both_ways(matrix: Matrix) -> Matrix:
    links = csr(np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr, matrix.shape[0])
    return links + links.T


def cuthill_mckee(matrix: Matrix) -> Indices:
    order: Indices = csgraph.reverse_cuthill_mckee(links_both_ways(matrix), symmetric_mode=True).astype(np.int64)
    return order
