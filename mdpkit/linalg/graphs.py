"""What follows from the pattern of transitions alone: classes, end components and routes."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Array, Floats, Indices, Mask, Matrix, csr, keep_entries, row_totals, run_of_each
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.sweeps import first_best


def communicating_classes(graph: Matrix) -> Indices:
    """Number each state's class, in order of the classes' first states."""
    return _renumbered(csgraph.connected_components(graph, connection="strong")[1])


def closed_classes(graph: Matrix) -> Indices:
    """Number the classes that cannot be left; other states get -1."""
    count, classes = csgraph.connected_components(graph, connection="strong")
    sources = classes[run_of_each(graph.indptr)]
    is_open = np.zeros(count, bool)
    is_open[sources[sources != classes[graph.indices]]] = True
    return _renumbered(np.where(is_open[classes], -1, classes))


def distances_to(graph: Matrix, targets: Mask) -> Floats:
    """Give the fewest moves from each state to a target; infinite where there is no way."""
    if not targets.any():
        return np.full(len(targets), np.inf)
    distances: Floats = csgraph.dijkstra(graph.T, indices=np.flatnonzero(targets), unweighted=True, min_only=True)
    return distances


def routes(pairs: PairMatrix, usable: Mask, targets: Mask) -> Indices:
    """Give each state a usable pair that can bring it nearer a target, or failing that any usable pair."""
    distances = distances_to(_graph_of(pairs, usable), targets)
    nearer = distances[pairs.matrix.indices] < distances[pairs.sources()]
    return first_best(pairs, np.where(usable, row_totals(pairs.matrix, pairs.matrix.data * nearer), -1))


def end_components(pairs: PairMatrix, usable: Mask) -> tuple[Indices, Mask]:
    """Find the largest sets of states in which usable pairs can keep the process for ever, visiting all of them.

    Gives each state's component, or -1, and the pairs that stay inside theirs.
    """
    inside, matrix, sources = usable.copy(), pairs.matrix, pairs.sources()
    prune: Any = _prune
    if pairs.is_large:
        from mdpkit.linalg.kernels import kernel

        prune = kernel(_prune)
    incoming = None
    while True:
        classes = csgraph.connected_components(_graph_of(pairs, inside), connection="strong")[1]
        leaving = inside & (row_totals(matrix, classes[matrix.indices] != classes[sources]) > 0)
        if not leaving.any():
            return _renumbered(np.where(np.logical_or.reduceat(inside, pairs.starts[:-1]), classes, -1)), inside
        inside &= ~leaving
        incoming = pairs.moves.tocsc() if incoming is None else incoming
        exits = np.bincount(pairs.owners[inside & (pairs.outflow > 0)], minlength=pairs.state_count)
        prune(incoming.indptr, incoming.indices, pairs.owners, exits, inside)


def _prune(indptr: Array, incoming: Array, owners: Array, exits: Array, inside: Array) -> None:
    """Drop every pair that can enter a state with no way on. Without this a long chain would take a round a state."""
    dead_ends = list(np.flatnonzero(exits == 0))
    while dead_ends:
        state = dead_ends.pop()
        for pair in incoming[indptr[state] : indptr[state + 1]]:
            if inside[pair]:
                inside[pair] = False
                exits[owners[pair]] -= 1
                if exits[owners[pair]] == 0:
                    dead_ends.append(owners[pair])


def _graph_of(pairs: PairMatrix, usable: Mask) -> Matrix:
    return PairMatrix(keep_entries(pairs.matrix, np.repeat(usable, np.diff(pairs.matrix.indptr))), pairs.starts).graph()


def _renumbered(classes: Indices) -> Indices:
    members = np.flatnonzero(classes >= 0)
    _, firsts, numbers = np.unique(classes[members], return_index=True, return_inverse=True)
    result = np.full(len(classes), -1)
    result[members] = np.argsort(np.argsort(firsts))[numbers]
    return result


def submatrix(matrix: Matrix, states: Indices) -> Matrix:
    """Keep the given states, in the given order, and the links among them."""
    place = np.full(matrix.shape[0], -1, matrix.indices.dtype)
    place[states] = np.arange(len(states))
    rows = matrix[states]
    columns = place[rows.indices]
    renumbered = csr(rows.data, np.maximum(columns, 0), rows.indptr, len(states))
    return renumbered if len(states) == len(place) else keep_entries(renumbered, columns >= 0)
