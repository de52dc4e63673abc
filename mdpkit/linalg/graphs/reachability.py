"""Where a target is reached for certain, or never, from the graph alone (Baier and Katoen 2008, section 10.6)."""

import numpy as np

from mdpkit.linalg.arrays import Mask
from mdpkit.linalg.graphs.paths import distances_to
from mdpkit.linalg.kernels import graphs as loops
from mdpkit.linalg.operators.pairs import PairMatrix


def forced(pairs: PairMatrix, seeds: Mask, usable: Mask | None = None) -> tuple[Mask, Mask]:
    """Mark the states that may come to a seed under any of their usable pairs, and the pairs that avoid those."""
    usable = np.ones(pairs.pair_count, bool) if usable is None else usable.copy()
    incoming, inside, queue = pairs.matrix.tocsc(), seeds.copy(), np.empty(len(seeds), np.int64)
    queue[: seeds.sum()] = np.flatnonzero(seeds)
    left = np.bincount(pairs.owners[usable], minlength=len(seeds))
    attract = loops.attract.sized(np.inf if pairs.is_large else incoming.nnz)
    attract((pairs.owners, incoming.indptr, incoming.indices), left, queue, int(seeds.sum()), usable, inside)
    return inside, usable


def surely(pairs: PairMatrix, targets: Mask) -> tuple[Mask, Mask]:
    """Mark the states from which some policy reaches a target with probability 1, and the pairs that keep that so."""
    usable, lost = ~targets[pairs.owners], np.zeros(len(targets), bool)
    while (cut_off := np.isinf(distances_to(pairs.subset(usable).graph(), targets)) & ~lost).any():
        lost, usable = forced(pairs, lost | cut_off, usable)
        usable &= ~lost[pairs.owners]
    return ~lost, usable
