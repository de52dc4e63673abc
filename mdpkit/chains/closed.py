"""The stationary distribution of each closed class of a chain."""

import numpy as np

from mdpkit.linalg.arrays import Indices, Mask
from mdpkit.linalg.blocks import LARGE_BLOCK
from mdpkit.linalg.graphs.paths import renumbered_classes
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.distribution import Stationary, stationary
from mdpkit.linalg.stationary.guesses import Precedents
from mdpkit.linalg.systems.system import Classes

_ABSORBING_GROUP = 0
_SMALL_GROUP = 1


def on_closed_classes(
    chain: PairMatrix, classes: Indices, counted: slice = slice(None), precedents: Precedents | None = None
) -> Stationary:
    """Solve pi = pi P on each class, with pi summing to 1 over its `counted` states."""
    size = len(classes)
    is_counted = np.zeros(size, bool)
    is_counted[counted] = True
    is_irreducible = size > 1 and not classes.any()
    if is_irreducible:
        guess = precedents.guess(np.arange(size)) if precedents else None
        result = stationary(chain, Classes(), is_counted, guess)
    else:
        result = _group_by_group(chain, classes, is_counted, precedents)
    if precedents:
        precedents.add(result.probabilities)
    return result


def _group_by_group(chain: PairMatrix, classes: Indices, is_counted: Mask, precedents: Precedents | None) -> Stationary:
    size = len(classes)
    members = np.flatnonzero(classes >= 0)
    groups = _group_of_each_class(chain, classes, members)[classes[members]]
    result = Stationary(np.zeros(size), np.zeros(size))
    result.probabilities[members[groups == _ABSORBING_GROUP]] = 1
    numbers = np.full(size, -1, chain.matrix.indices.dtype)
    for group in range(_SMALL_GROUP, groups.max() + 1):
        states = members[groups == group]
        if not len(states):
            continue
        labels = renumbered_classes(classes[states])
        part = chain.part(states, numbers)[0]
        guess = precedents.guess(states) if precedents else None
        found = stationary(part, Classes(labels if labels.any() else None), is_counted[states], guess)
        result.probabilities[states] = found.probabilities
        result.errors[states] = found.errors
    return result


def _group_of_each_class(chain: PairMatrix, classes: Indices, members: Indices) -> Indices:
    """Absorbing states need no solve, small classes are solved together, and each large one alone."""
    sizes = np.bincount(classes[members])
    entries = np.bincount(classes[members], np.diff(chain.state_offsets)[members])
    is_large = entries > LARGE_BLOCK
    shared_group = np.where(sizes > 1, _SMALL_GROUP, _ABSORBING_GROUP)
    return np.where(is_large, _SMALL_GROUP + np.cumsum(is_large), shared_group)
