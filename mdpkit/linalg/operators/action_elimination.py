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
        self._pairs = pairs
        self._all_rewards = frozen(rewards)
        self._values = np.zeros(len(rows))
        self._leads = np.zeros(len(rows))  # by how much, at least, each state's pair beats its others
        self.rows = rows
        self.rewards = rewards[rows]
        self.chain = _empty_chain(pairs)
        every_state = np.ones(len(rows), bool)
        pairs.run(loops.copy_changed, unsigned(rows.copy()), every_state, parts(self.chain.matrix))

    def update(self, values: Floats, scale: float, fastest: float, margin: float) -> None:
        """Change each state's pair where another is better by more than the margin."""
        # lead(s) <- lead(s) - fastest sp(v' - v)
        self._leads -= fastest * span(values - self._values)
        self._values = values

        self.rows = self.rows.copy()  # a caller may still hold the last policy
        changed = np.zeros(len(values), bool)
        terms = self._all_rewards, scale, frozen(values)
        policy = unsigned(self.rows), changed, self._leads
        self._pairs.run(loops.reconsider, terms, margin, policy)

        self._pairs.run(loops.copy_changed, unsigned(self.rows), changed, parts(self.chain.matrix))
        states = np.flatnonzero(changed)
        self.rewards[states] = self._all_rewards[self.rows[states]]


def _empty_chain(pairs: PairMatrix) -> PairMatrix:
    """Make room for each state's longest row."""
    lengths = np.empty(pairs.state_count, np.int64)
    pairs.run(loops.longest_rows, lengths)
    slots = offsets(lengths)
    data = np.empty(slots[-1])
    indices = np.empty(slots[-1], pairs.matrix.indices.dtype)
    return PairMatrix.of_chain(csr(data, indices, slots, pairs.state_count), from_large=True)
