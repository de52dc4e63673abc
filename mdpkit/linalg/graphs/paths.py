"""What follows from the pattern of transitions alone: classes and routes."""

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, csr, keep_entries, row_totals
from mdpkit.linalg.operators.bellman import backup, first_best
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.runtime.deadline import check_deadline


def communicating_classes(pairs: PairMatrix) -> Indices:
    """Number each state's class, in order of the classes' first states."""
    return renumbered_classes(pairs.blocks.labels)


def closed_classes(pairs: PairMatrix) -> Indices:
    """Number the classes that no action leaves; other states get -1."""
    blocks = pairs.blocks
    if blocks.count == 1:
        return np.zeros(pairs.state_count, np.int64)
    # Labels only fall along a link, so a state can leave its block if some pair raises their negative.
    climbs = backup(
        pairs, np.zeros(pairs.pair_count), 1.0, -1 - blocks.labels.astype(np.float64), pairs.starts[:-1]
    ).best
    is_open = np.zeros(blocks.count, bool)
    is_open[blocks.labels[climbs > 0]] = True
    return renumbered_classes(np.where(is_open[blocks.labels], -1, blocks.labels))


def distances_to(graph: Matrix, targets: Mask, limit: float = np.inf) -> Floats:
    """Give the fewest moves from each state to a target; infinite where there is no way within the limit."""
    if not targets.any():
        return np.full(len(targets), np.inf)
    check_deadline()
    distances: Floats = csgraph.dijkstra(
        graph.T, indices=np.flatnonzero(targets), unweighted=True, limit=limit, min_only=True
    )
    return distances


def chances_to_near(pairs: PairMatrix, distances: Floats) -> Floats:
    """Give each pair's weight towards states of a smaller distance."""
    check_deadline()
    nearer = distances.take(pairs.matrix.indices) < np.repeat(distances, np.diff(pairs.state_offsets))
    return row_totals(pairs.matrix, pairs.matrix.data * nearer)


def routes(pairs: PairMatrix, usable: Mask, targets: Mask, otherwise: Indices) -> Indices:
    """Give each state the usable pair likeliest to bring it nearer a target, if it has one."""
    if not targets.any():
        return otherwise
    allowed, chances = pairs.subset(usable), np.zeros(pairs.pair_count)
    targets = targets & (np.bincount(allowed.matrix.indices, minlength=len(targets)) > 0)
    chances[usable] = chances_to_near(allowed, distances_to(allowed.graph(), targets))
    likeliest = first_best(pairs, chances)
    return np.where(chances[likeliest] > 0, likeliest, otherwise)


def renumbered_classes(classes: Indices) -> Indices:
    """Number classes from 0 in order of their first states, keeping -1."""
    members = np.flatnonzero(classes >= 0)[::-1]
    firsts, result = np.empty(classes.max() + 1, np.int64), np.full(len(classes), -1)
    firsts[classes[members]] = members
    is_first = np.zeros(len(classes), bool)
    is_first[firsts[classes[members]]] = True
    result[members] = np.cumsum(is_first)[firsts[classes[members]]] - 1
    return result


def submatrix(matrix: Matrix, states: Indices) -> Matrix:
    """Keep the given states, in the given order, and the links among them."""
    place = np.full(matrix.shape[0], -1, matrix.indices.dtype)
    place[states] = np.arange(len(states))
    rows = matrix[states]
    columns = place[rows.indices]
    renumbered = csr(rows.data, np.maximum(columns, 0), rows.indptr, len(states))
    return renumbered if len(states) == len(place) else keep_entries(renumbered, columns >= 0)
