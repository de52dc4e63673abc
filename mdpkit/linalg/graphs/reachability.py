"""Where a target is reached for certain, or never, from the graph alone (Baier and Katoen 2008, section 10.6)."""

import numpy as np

from mdpkit.linalg.arrays import Mask
from mdpkit.linalg.graphs.paths import distances_to
from mdpkit.linalg.kernels import graphs as loops
from mdpkit.linalg.operators.pairs import PairMatrix


def forced(pairs: PairMatrix, seeds: Mask, usable: Mask | None = None) -> tuple[Mask, Mask]:
    """Mark the states that may come to a seed under any of their usable pairs, and the pairs that avoid those."""
    usable = np.ones(pairs.pair_count, bool) if usable is None else usable.copy()
    incoming = pairs.matrix.tocsc()
    backward = pairs.owners, incoming.indptr, incoming.indices
    left = np.bincount(pairs.owners[usable], minlength=len(seeds))
    seed_count = int(seeds.sum())
    queue = np.empty(len(seeds), np.int64)
    queue[:seed_count] = np.flatnonzero(seeds)
    # inside = the least set that holds the seeds, and each state whose usable pairs all can enter it
    inside = seeds.copy()
    attract = pairs.sized(loops.attract, incoming.nnz)
    attract(backward, left, queue, seed_count, usable, inside)
    return inside, usable


def never(pairs: PairMatrix, targets: Mask) -> Mask:
    """Mark the states from which no pairs lead to a target."""
    return np.isinf(distances_to(pairs.graph(), targets))


def surely(pairs: PairMatrix, targets: Mask, hopeless: Mask | None = None) -> tuple[Mask, Mask]:
    """Mark the states from which some policy reaches a target with probability 1, and the pairs that keep that so.

    A caller who has the result of `never` can pass it as `hopeless`.
    """
    usable = ~targets[pairs.owners]
    lost = np.zeros(len(targets), bool)
    cut_off = never(pairs, targets) if hopeless is None else hopeless
    while cut_off.any():
        # A state is lost if no usable pairs take it to a target, and a pair that risks a lost state is not usable.
        lost, usable = forced(pairs, lost | cut_off, usable)
        usable &= ~lost[pairs.owners]
        cut_off = never(pairs.subset(usable), targets) & ~lost
    return ~lost, usable
