"""Plateaus: states of equal total, among which some policy may linger almost for ever.

Any slack in a ceiling would be collected there without limit. So a refinement first makes the plateaus exactly level,
which leaves nothing to pay on them. Each then counts as one state, and a ceiling for those is one for the problem.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, csr, largest, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.solvers.engine.problem import Problem

# Values that differ by no more than this share of the largest may be equal but for rounding.
LEVEL = 4 * EPSILON


class Merged(NamedTuple):
    problem: Problem
    places: Indices  # of the original states in it


def levelled(problem: Problem, values: Floats) -> Floats:
    """Make a total's nearly equal values equal."""
    if problem.decay or not problem.ends:
        return values
    free = values[: problem.free]
    ordered = np.sort(free)
    levels = ordered[np.diff(ordered, prepend=-np.inf) > LEVEL * largest(values)]
    return np.append(levels[np.searchsorted(levels, free, side="right") - 1], values[problem.free :])


def merged_plateaus(problem: Problem) -> Merged | None:
    """Give None unless the problem is a refinement that has a plateau."""
    errors = problem.reward_errors
    if errors is None:
        return None
    pairs = problem.pairs
    is_flat = _flat_pairs(problem, errors)
    if not is_flat.any():
        return None
    # The components are numbered in the order of their first states, so the ends stay last.
    count, places = csgraph.connected_components(pairs.subset(is_flat).graph(), directed=False)
    kept = np.flatnonzero(~is_flat)
    kept = kept[np.argsort(places[pairs.owners[kept]], kind="stable")]
    rows = pairs.matrix[kept]
    matrix = csr(rows.data, places[rows.indices], rows.indptr, count)
    merged = PairMatrix(matrix, offsets(np.bincount(places[pairs.owners[kept]])), pairs.is_large)
    rewards = problem.rewards[kept]
    return Merged(Problem(merged, rewards, problem.scale, ends=problem.ends, reward_errors=errors[kept]), places)


def _flat_pairs(problem: Problem, errors: Floats) -> Mask:
    """Mark the pairs that move among free states, for a reward of exactly zero."""
    pairs = problem.pairs
    is_end = np.arange(pairs.state_count) >= problem.free
    may_end = pairs.matrix @ is_end.astype(float) > 0
    return np.asarray((problem.rewards == 0) & (errors == 0) & (pairs.outflow > 0) & ~may_end)
