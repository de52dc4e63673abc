"""What follows from the pattern of transitions alone: classes and routes."""

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Floats, Indices, Mask, Matrix, csr, keep_entries, row_totals, run_of_each
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.sweeps import first_best


def communicating_classes(graph: Matrix) -> Indices:
    """Number each state's class, in order of the classes' first states."""
    return renumbered_classes(csgraph.connected_components(graph, connection="strong")[1])


def closed_classes(graph: Matrix) -> Indices:
    """Number the classes that cannot be left; other states get -1."""
    count, classes = csgraph.connected_components(graph, connection="strong")
    sources = classes[run_of_each(graph.indptr)]
    is_open = np.zeros(count, bool)
    is_open[sources[sources != classes[graph.indices]]] = True
    return renumbered_classes(np.where(is_open[classes], -1, classes))


def distances_to(graph: Matrix, targets: Mask) -> Floats:
    """Give the fewest moves from each state to a target; infinite where there is no way."""
    if not targets.any():
        return np.full(len(targets), np.inf)
    distances: Floats = csgraph.dijkstra(graph.T, indices=np.flatnonzero(targets), unweighted=True, min_only=True)
    return distances


def routes(pairs: PairMatrix, usable: Mask, targets: Mask, otherwise: Indices) -> Indices:
    """Give each state the usable pair likeliest to bring it nearer a target, if it has one."""
    distances = distances_to(graph_of(pairs, usable), targets)
    nearer = distances[pairs.matrix.indices] < distances[pairs.sources()]
    chances = row_totals(pairs.matrix, pairs.matrix.data * nearer) * usable
    likeliest = first_best(pairs, chances)
    return np.where(chances[likeliest] > 0, likeliest, otherwise)


def graph_of(pairs: PairMatrix, usable: Mask) -> Matrix:
    return PairMatrix(keep_entries(pairs.matrix, np.repeat(usable, np.diff(pairs.matrix.indptr))), pairs.starts).graph()


def renumbered_classes(classes: Indices) -> Indices:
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
