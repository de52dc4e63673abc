"""The largest sets of states in which a policy can stay for ever, visiting all of them (de Alfaro 1997)."""

import itertools

import numpy as np

from mdpkit.linalg.arrays import Indices, Mask
from mdpkit.linalg.graphs.paths import renumbered_classes
from mdpkit.linalg.kernels import graphs as loops
from mdpkit.linalg.operators.bellman import stays_in_block
from mdpkit.linalg.operators.pairs import PairMatrix

# Each round looks for traps of twice as many states, up to this. Without that a ladder takes a round for each rung.
LARGEST_TRAP = 256


def end_components(pairs: PairMatrix, usable: Mask) -> tuple[Indices, Mask]:
    """Give each state's component under the usable pairs, or -1, and the pairs that stay inside theirs."""
    inside = usable & stays_in_block(pairs)
    left = pairs
    for rounds in itertools.count():
        if inside.all():
            break
        left = pairs.subset(inside)
        stays = stays_in_block(left)
        if stays.all():
            break
        _prune(left, stays, min(2**rounds, LARGEST_TRAP))
        inside[inside] = stays
    return renumbered_classes(np.where(np.diff(left.starts) > 0, left.blocks.labels, -1)), inside


def _prune(pairs: PairMatrix, inside: Mask, most: int) -> None:
    matrix, incoming, size = pairs.matrix, pairs.matrix.tocsc(), pairs.state_count
    left = np.bincount(pairs.owners[inside], minlength=size)
    scratch = np.zeros((5, size), np.int64)
    scratch[0] = left < np.diff(pairs.starts)
    links = (pairs.starts, matrix.indptr, matrix.indices), (pairs.owners, incoming.indptr, incoming.indices)
    loops.prune.sized(np.inf if pairs.is_large else matrix.nnz)(*links, left, tuple(scratch), most, inside)
