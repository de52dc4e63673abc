"""First guesses at a stationary distribution: from a random walk, or from those of like chains."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.kernels import frozen, parts
from mdpkit.linalg.kernels.stationary import walk
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import System

# Enough for the policies that differ in the last few states to be decided, and cheap beside one solve.
REMEMBERED = 6
# A walk has found the busy part of a chain if its second half spends this share of its steps where the first has been.
REVISITED_SHARE = 0.9


def busy_part(chain: PairMatrix) -> Floats | None:
    """Give the time that a random walk spends in each state, if it keeps to a small part of the chain.

    From equal weights a solver must first carry nearly all the weight there, and its residual stands still meanwhile.
    """
    matrix, outflow, random = tuple(map(frozen, parts(chain.matrix))), frozen(chain.outflow), np.random.default_rng(0)
    early, late, state = np.zeros(len(outflow)), np.zeros(len(outflow)), 0
    for visits in (early, late):
        state = walk(matrix, outflow, random.random(len(outflow)), state, chain.matrix.nnz, visits)
    return late / outflow if late[early > 0].sum() > REVISITED_SHARE * late.sum() else None


class Guess(NamedTuple):
    """Earlier distributions over the same states, and the solver that found them."""

    distributions: list[Floats]
    portfolio: Portfolio

    def weights(self, system: System) -> Floats:
        """Give the affine combination that balances the flows best (Fischer 1998).

        Among chains that differ in the rows of k states, k + 1 distributions usually give all the others.
        """
        *others, latest = self.distributions
        if not others:
            return latest
        changes = np.array(others) - latest
        shares = np.linalg.lstsq(np.array([*map(system.multiply, changes)]).T, -system.multiply(latest))[0]
        return np.asarray(np.maximum(latest + shares @ changes, 0))


class Precedents:
    """What each of a series of chains on the same states leaves behind for the next."""

    def __init__(self) -> None:
        self._distributions: deque[Floats] = deque(maxlen=REMEMBERED)
        self._states, self._portfolio = np.empty(0, np.int64), Portfolio(eliminates=False)

    def add(self, distribution: Floats) -> None:
        self._distributions.append(distribution)

    def guess(self, states: Indices) -> Guess:
        if not np.array_equal(states, self._states):
            self._states, self._portfolio = states, Portfolio(eliminates=False)
        return Guess([each[states] for each in self._distributions], self._portfolio)
