"""The Bellman sweep and its relatives, by SciPy for small models and by a threaded kernel for large ones.

The *score* of a pair in state s is ``reward + scale * sum(weight[j] * (values[j] - values[s]))``. In this form rows
sum to one by construction, and discrete and continuous time are the same computation.
"""

from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.pairs import PairMatrix


class Sweep(NamedTuple):
    best: Floats  # each state's highest score
    greedy: Indices  # the first pair that has it
    current: Floats  # the score of the pair that the state had before


def scores(pairs: PairMatrix, rewards: Floats, scale: float, values: Floats) -> Floats:
    result: Floats
    if pairs.is_large:
        from mdpkit.linalg.kernels import sweeps

        result = np.empty(pairs.pair_count)
        pairs.run(sweeps.scores, (rewards, scale, values), result)
        return result
    result = np.asarray(pairs.moves @ values)
    result -= pairs.outflow * (values if pairs.pair_count == len(values) else values[pairs.owners])
    result *= scale
    result += rewards
    return result


def bellman(pairs: PairMatrix, rewards: Floats, scale: float, values: Floats, rows: Indices) -> Sweep:
    is_flat = not values.any()
    if pairs.is_large and not is_flat:
        from mdpkit.linalg.kernels import sweeps, unsigned

        best, greedy, current = np.empty_like(values), np.empty(len(values), np.int64), np.empty_like(values)
        pairs.run(sweeps.bellman, (rewards, scale, values), unsigned(rows), (best, unsigned(greedy), current))
        return Sweep(best, greedy, current)
    every = rewards if is_flat else scores(pairs, rewards, scale, values)
    greedy = first_best(pairs, every)
    return Sweep(every[greedy], greedy, every[rows])


def first_best(pairs: PairMatrix, every: Floats) -> Indices:
    """Give, for each state, the first of its pairs with the highest score."""
    if pairs.is_large:
        from mdpkit.linalg.kernels import sweeps, unsigned

        rows = np.empty(pairs.state_count, np.int64)
        pairs.run(sweeps.first_best, every, unsigned(rows))
        return rows
    best = np.maximum.reduceat(every, pairs.starts[:-1])
    winners = np.flatnonzero(~(every < best[pairs.owners]))
    return winners if len(winners) == len(best) else winners[np.searchsorted(winners, pairs.starts[:-1])]
