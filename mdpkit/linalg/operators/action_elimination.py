"""A greedy policy and its chain, kept up to date by temporary action elimination (Hastings 1976; Puterman, 6.7.4).

When the values change by a span d, no pair gains on another by more than d times the fastest rate. A state whose
chosen pair leads by more than that is skipped. Late in a solve that is nearly all of them.
"""

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, csr, offsets, span
from mdpkit.linalg.kernels import action_elimination as loops
from mdpkit.linalg.kernels import frozen, parts, unsigned
from mdpkit.linalg.operators.pairs import PairMatrix


class GreedyChain:
    """`chain` has room for each state's longest row and is fit only for backups; it and `rewards` change in place."""

    def __init__(self, pairs: PairMatrix, rewards: Floats, rows: Indices) -> None:
        self._pairs, self._all_rewards, self._values = pairs, frozen(rewards), np.zeros(len(rows))
        self._leads, lengths = np.zeros(len(rows)), np.empty(len(rows), np.int64)
        pairs.run(loops.longest_rows, lengths)
        slots = offsets(lengths)
        matrix = csr(np.empty(slots[-1]), np.empty(slots[-1], pairs.matrix.indices.dtype), slots, len(rows))
        self.rows, self.rewards, self.chain = rows, rewards[rows], PairMatrix.of_chain(matrix, from_large=True)
        pairs.run(loops.copy_changed, unsigned(rows.copy()), np.ones(len(rows), bool), parts(matrix))

    def update(self, values: Floats, scale: float, fastest: float, margin: float) -> None:
        """Change each state's pair where another is better by more than the margin."""
        self._leads -= fastest * span(values - self._values)
        self._values, self.rows, changed = values, self.rows.copy(), np.zeros(len(values), bool)
        policy = unsigned(self.rows), changed, self._leads
        self._pairs.run(loops.reconsider, (self._all_rewards, scale, frozen(values)), margin, policy)
        self._pairs.run(loops.copy_changed, unsigned(self.rows), changed, parts(self.chain.matrix))
        states = np.flatnonzero(changed)
        self.rewards[states] = self._all_rewards[self.rows[states]]
