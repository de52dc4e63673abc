"""The largest sets of states in which a policy can stay for ever, visiting all of them."""

import itertools
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Array, Indices, Mask, row_totals
from mdpkit.linalg.graphs import graph_of, renumbered_classes
from mdpkit.linalg.pairs import PairMatrix

LARGEST_SEARCH = 256


def end_components(pairs: PairMatrix, usable: Mask) -> tuple[Indices, Mask]:
    """Give each state's component under the usable pairs, or -1, and the pairs that stay inside theirs."""
    inside, matrix, sources = usable.copy(), pairs.matrix, pairs.sources()
    prune: Any = _prune
    if pairs.is_large:
        from mdpkit.linalg.kernels import kernel

        prune = kernel(_prune)
    for rounds in itertools.count():
        classes = csgraph.connected_components(graph_of(pairs, inside), connection="strong")[1]
        leaving = inside & (row_totals(matrix, classes[matrix.indices] != classes[sources]) > 0)
        if not leaving.any():
            break
        inside &= ~leaving
        incoming, suspects = matrix.tocsc(), np.unique(pairs.owners[leaving])
        links = pairs.starts, pairs.owners, matrix.indptr, matrix.indices, incoming.indptr, incoming.indices
        prune(*links, suspects, min(2**rounds, LARGEST_SEARCH), inside)
    return renumbered_classes(np.where(np.logical_or.reduceat(inside, pairs.starts[:-1]), classes, -1)), inside


def _prune(
    starts: Array,
    owners: Array,
    indptr: Array,
    targets: Array,
    incoming_starts: Array,
    incoming: Array,
    suspects: Array,
    most: int,
    inside: Array,
) -> None:
    """Where a state can now reach at most so many, drop the pairs that enter that set, since there is no way back.

    Without this a long chain would take a round for each of its states.
    """
    waiting, found_by, search = list(suspects), np.zeros(len(starts), np.int64), 0
    while waiting:
        search += 1
        members, done = [waiting.pop()], 0
        found_by[members[0]] = search
        while done < len(members) <= most:
            for pair in range(starts[members[done]], starts[members[done] + 1]):
                for target in targets[indptr[pair] : indptr[pair + 1] if inside[pair] else 0]:
                    if found_by[target] != search:
                        found_by[target] = search
                        members.append(np.int64(target))
            done += 1
        if len(members) <= most:
            for state in members:
                for pair in incoming[incoming_starts[state] : incoming_starts[state + 1]]:
                    if inside[pair] and found_by[owners[pair]] != search:
                        inside[pair] = False
                        waiting.append(owners[pair])
