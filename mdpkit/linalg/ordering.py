"""An order of the states that keeps transitions near the diagonal, and what elimination costs in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Floats, Indices, Matrix
from mdpkit.linalg.graphs import submatrix
from mdpkit.linalg.pairs import PairMatrix

ALREADY_NARROW = 4


@dataclass(frozen=True, eq=False)
class Ordering:
    order: Indices  # the state at each position
    is_natural: bool = False

    @cached_property
    def position(self) -> Indices:
        position = np.empty_like(self.order)
        position[self.order] = np.arange(len(self.order))
        return position


@dataclass(frozen=True, eq=False)
class Band:
    """The entries of a chain, placed by an ordering."""

    ordering: Ordering
    rows: Indices
    columns: Indices
    weights: Floats
    lower: int
    upper: int

    @classmethod
    def of(cls, chain: PairMatrix, ordering: Ordering) -> Band:
        rows = np.repeat(ordering.position, np.diff(chain.matrix.indptr[chain.starts]))
        columns = ordering.position.take(chain.matrix.indices)
        reach = columns - rows
        return cls(ordering, rows, columns, chain.matrix.data, -int(reach.min(initial=0)), int(reach.max(initial=0)))

    @classmethod
    def narrowest(cls, chain: PairMatrix) -> Band:
        """Take reverse Cuthill-McKee order, unless the states are in as good a one already."""
        natural = cls.of(chain, Ordering(np.arange(chain.state_count), is_natural=True))
        if natural.width <= ALREADY_NARROW:
            return natural
        reordered = cls.of(chain, Ordering(_cuthill_mckee(chain.graph())))
        return natural if natural.width <= 1.5 * reordered.width else reordered

    @property
    def size(self) -> int:
        return len(self.ordering.order)

    @property
    def width(self) -> int:
        return self.lower + self.upper + 1

    @property
    def work(self) -> float:
        """Multiplications needed to eliminate within the band."""
        return float(self.size) * (self.lower + 1) * (self.upper + 1)

    @property
    def bytes(self) -> float:
        return 8.0 * self.size * self.width


def predicted_work(chain: PairMatrix, band: Band) -> float:
    """Estimate the multiplications of a sparse LU from the fronts of an ordering.

    A few hubs, such as the state that every replacement leads to, spoil a band but cost a sparse LU almost nothing.
    """
    degrees = np.bincount(band.rows, minlength=band.size) + np.bincount(band.columns, minlength=band.size)
    is_hub = degrees > 10 * degrees.mean() + 50
    if is_hub.any():
        band = Band.narrowest(PairMatrix.of_chain(submatrix(chain.matrix, band.ordering.order[~is_hub])))
    first_link = np.arange(band.size)
    np.minimum.at(first_link, np.maximum(band.rows, band.columns), np.minimum(band.rows, band.columns))
    fronts = np.cumsum(np.bincount(first_link, minlength=band.size) - 1) + float(is_hub.sum())
    return float(np.square(fronts).sum())


def _cuthill_mckee(graph: Matrix) -> Indices:
    order: Indices = csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True).astype(np.int64)
    return order
