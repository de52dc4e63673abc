"""Where a chain ends up and what it earns there, on plain arrays."""

from functools import cached_property

import numpy as np

from mdpkit.linalg.accurate import AccurateSolver
from mdpkit.linalg.arrays import Floats, Indices, Mask, best_of_each
from mdpkit.linalg.elimination import Elimination, is_affordable
from mdpkit.linalg.graphs import closed_classes, distances_to, submatrix
from mdpkit.linalg.ordering import Band
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.system import System


class LongRun:
    """The long-run behaviour of a chain given by probabilities or by rates; the formulas are the same."""

    def __init__(self, chain: PairMatrix) -> None:
        self._chain, self._moves = chain, chain.moves
        self.classes = closed_classes(chain.graph())
        self.class_count = int(self.classes.max()) + 1
        self.recurrent = self.classes >= 0

    @cached_property
    def stationary(self) -> Floats:
        """Every closed class's stationary distribution, in one array; zero on transient states."""
        states = np.flatnonzero(self.recurrent)
        classes = self.classes[states]
        weights = _balance(PairMatrix.of_chain(submatrix(self._moves, states), self._chain.is_large), classes)
        distribution = np.zeros(len(self.classes))
        distribution[states] = weights / np.bincount(classes, weights)[classes]
        return distribution

    def limit(self, start: Floats) -> Floats:
        """Give the long-run share of time in each state, from a distribution of starts."""
        if self.class_count == 1:
            return self.stationary.copy()
        time_spent = np.zeros(len(start))
        time_spent[~self.recurrent] = self._transient.solve(start[~self.recurrent], transposed=True)
        if np.isfinite(time_spent).all():
            shares = self._class_totals(np.maximum(start + time_spent @ self._moves, 0))
        else:  # times can overflow where probabilities cannot
            shares = np.array([start @ self.extend(1.0 * unit) for unit in np.eye(self.class_count, dtype=bool)])
        limit: Floats = self.stationary * (shares / shares.sum())[self.classes]
        return limit

    def extend(self, class_values: Floats) -> Floats:
        """Give each state the expected value of the closed class that it ends in."""
        if self.class_count == 1:
            return np.full(len(self.classes), class_values[0])
        lowest = class_values.min()
        # With the lowest taken off, nothing is subtracted in the solve.
        excess = np.where(self.recurrent, class_values[self.classes] - lowest, 0)
        excess[~self.recurrent] = self._transient.solve((self._moves @ excess)[~self.recurrent])
        return np.where(
            self.recurrent, class_values[self.classes], np.clip(excess + lowest, lowest, class_values.max())
        )

    def gains_and_bias(self, rewards: Floats) -> tuple[Floats, Floats]:
        gains = self.extend(self._class_totals(self.stationary * rewards))
        free = np.ones(len(rewards), bool)
        # Measured from a rarely visited state, the bias would be a difference of huge numbers.
        free[np.flatnonzero(self.recurrent)[best_of_each(self.stationary[self.recurrent], self._numbers)]] = False
        bias = np.zeros(len(rewards))
        bias[free] = AccurateSolver(System.within(self._chain, free)).solve((rewards - gains)[free])
        if np.isfinite(bias[self.recurrent]).all():
            bias -= self.extend(self._class_totals(self.stationary * np.where(self.recurrent, bias, 0)))
        return gains, bias

    def hitting_times(self, targets: Mask) -> Floats:
        onward = PairMatrix.of_chain(self._moves.multiply(~targets[:, None]).tocsr())
        onward.matrix.eliminate_zeros()
        lost = np.isinf(distances_to(onward.graph(), targets))
        uncertain = np.isfinite(distances_to(onward.graph(), lost))
        times, inside = np.where(uncertain, np.inf, 0), ~(targets | uncertain)
        times[inside] = AccurateSolver(System.within(self._chain, inside)).solve(np.ones(inside.sum()))
        return times

    @cached_property
    def _transient(self) -> AccurateSolver:
        return AccurateSolver(System.within(self._chain, ~self.recurrent))

    @property
    def _numbers(self) -> Indices:
        return self.classes[self.recurrent]

    def _class_totals(self, values: Floats) -> Floats:
        return np.bincount(self._numbers, values[self.recurrent]).astype(float)


def _balance(chain: PairMatrix, classes: Indices) -> Floats:
    """Give weights in proportion to the stationary probabilities, for a chain of closed classes only."""
    band = Band.narrowest(chain)
    if is_affordable(band):
        return Elimination(System(chain, np.zeros(len(classes))), band).balance(classes)
    del band
    # Count the visits between two returns to one state of each class.
    free = np.ones(len(classes), bool)
    free[_busy_states(chain, classes)] = False
    weights = np.where(free, 0.0, 1.0)
    weights[free] = AccurateSolver(System.within(chain, free)).solve((weights @ chain.matrix)[free], True)
    weights[weights < 0] = 0
    return weights


def _busy_states(chain: PairMatrix, classes: Indices) -> Indices:
    """Find an often visited state of each class. Any would do but for rounding, so a seeded walk is enough."""
    from mdpkit.linalg.kernels.walk import count_visits

    matrix, visits, random = chain.matrix, np.zeros(len(classes)), np.random.default_rng(0)
    for first, size in zip(*np.unique(classes, return_index=True, return_counts=True)[1:], strict=True):
        count_visits(matrix.indptr, matrix.indices, matrix.data, chain.outflow, first, random.random(4 * size), visits)
    return best_of_each(visits, classes)
