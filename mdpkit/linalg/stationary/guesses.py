"""First guesses at a stationary distribution: from a random walk, from the likeliest paths, or from like chains."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from mdpkit.linalg.arrays import Array, Floats, Indices, csr
from mdpkit.linalg.kernels import frozen, frozen_parts, wide
from mdpkit.linalg.kernels.stationary import walk
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import Classes, System

# Enough for the policies that differ in the last few states to be decided, and cheap beside one solve.
REMEMBERED = 6
# A walk has found the busy part of a chain if its second half spends this share of its steps where the first has been.
REVISITED_SHARE = 0.9


def busy_part(chain: PairMatrix) -> Floats | None:
    """Give the time that a random walk spends in each state, if it keeps to a small part of the chain.

    From equal weights a solver must first carry nearly all the weight there, and its residual stands still meanwhile.
    """
    early, late = _visits(chain)
    revisits = late[early > 0].sum()
    return late / chain.outflow if revisits > REVISITED_SHARE * late.sum() else None


def likeliest_paths(chain: PairMatrix, classes: Classes) -> tuple[Indices, Array]:
    """Order the states by the chance of the likeliest path to each from a busy one. Give wide weights in that order.

    The chance stands for the flow, so even tiny weights start near their size. Each state but the first of its class
    is entered from an earlier one, so Gauss-Seidel carries the flow along those paths in one pass, and cannot cycle.
    """
    matrix = chain.matrix
    _, visits = _visits(chain)
    origins = np.unique(classes.highest(visits))
    outflow_bits = np.log2(chain.outflow)
    with np.errstate(divide="ignore"):
        bits = np.repeat(outflow_bits, np.diff(matrix.indptr)) - np.log2(matrix.data)
    # Even a certain move must lead to a later state.
    lengths = csr(np.maximum(bits, 1e-6), matrix.indices, matrix.indptr, chain.state_count)
    distances = csgraph.dijkstra(lengths, indices=origins, min_only=True)
    order = np.argsort(distances, kind="stable")
    return order, _powers_of_two(-(distances + outflow_bits)[order])


def _powers_of_two(logarithms: Floats) -> Array:
    exponents = np.round(logarithms / wide.BITS)
    return np.asarray(np.exp2(logarithms - wide.BITS * exponents) + 1j * exponents)


def _visits(chain: PairMatrix) -> tuple[Floats, Floats]:
    """Count the visits to each state in the two halves of a random walk."""
    size = chain.state_count
    matrix = frozen_parts(chain.matrix)
    outflow = frozen(chain.outflow)
    random = np.random.default_rng(0)
    early = np.zeros(size)
    late = np.zeros(size)
    state = 0
    for visits in (early, late):
        state = walk(matrix, outflow, random.random(size), state, chain.matrix.nnz, visits)
    return early, late


class Guess(NamedTuple):
    """Earlier distributions, the states of theirs that are now solved for, and the solver that found them."""

    distributions: list[Floats]
    states: Indices
    portfolio: Portfolio

    def weights(self, system: System) -> Floats:
        """Give the affine combination that balances the flows best (Fischer 1998).

        Among chains that differ in the rows of k states, k + 1 distributions usually give all the others.
        """
        latest = self.distributions[-1][self.states]
        if len(self.distributions) == 1:
            return latest
        changes = np.array([earlier[self.states] - latest for earlier in self.distributions[:-1]])
        # Minimize |A (latest + sum_k c_k change_k)| over the shares c.
        images = np.array([system.multiply(change) for change in changes])
        shares, *_ = np.linalg.lstsq(images.T, -system.multiply(latest))
        return np.asarray(np.maximum(latest + shares @ changes, 0))


class Precedents:
    """What each of a series of chains on the same states leaves behind for the next."""

    def __init__(self) -> None:
        self._distributions: deque[Floats] = deque(maxlen=REMEMBERED)
        self._states: Indices = np.empty(0, np.int64)
        self._portfolio = Portfolio(eliminates=False)

    def add(self, distribution: Floats) -> None:
        self._distributions.append(distribution)

    def guess(self, states: Indices) -> Guess:
        """Copy no distribution yet, since a chain that is eliminated needs none."""
        if not np.array_equal(states, self._states):
            self._states = states
            self._portfolio = Portfolio(eliminates=False)
        return Guess(list(self._distributions), states, self._portfolio)
