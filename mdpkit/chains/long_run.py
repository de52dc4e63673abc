"""Where a chain ends up and what it earns there, on plain arrays."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import EPSILON, Array, Floats, Indices, Mask, best_of_each, csr, keep_entries
from mdpkit.linalg.blocks import LARGE_BLOCK
from mdpkit.linalg.graphs.paths import closed_classes, distances_to, renumbered_classes
from mdpkit.linalg.operators.layers import Layers
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.distribution import Stationary, stationary
from mdpkit.linalg.stationary.guesses import Precedents
from mdpkit.linalg.systems.accurate import AccurateSolver
from mdpkit.linalg.systems.system import Classes, System


class LongRun:
    """The long-run behaviour of a chain given by probabilities or by rates; the formulas are the same.

    `precedents` save time, at the price of the relative accuracy of tiny probabilities.
    """

    def __init__(self, chain: PairMatrix, precedents: Precedents | None = None) -> None:
        self._chain, self._precedents, self.classes = chain, precedents, closed_classes(chain)
        self.class_count = int(self.classes.max()) + 1
        self.recurrent = self.classes >= 0

    @property
    def stationary(self) -> Floats:
        """Every closed class's stationary distribution, in one array; zero on transient states."""
        return self._within_classes.probabilities

    def limit(self, start: Floats | None) -> Stationary:
        """Give the long-run share of time in each state, from a distribution of starts; one class needs none."""
        probabilities, errors = self._within_classes
        if self.class_count == 1 or start is None:
            return Stationary(probabilities.copy(), errors)
        shares, doubts = (each[self.classes] for each in self._ending_shares(start))
        return Stationary(probabilities * shares, errors * (shares + doubts) + probabilities * doubts)

    def extend(self, class_values: Floats) -> Floats:
        """Give each state the expected value of the closed class that it ends in."""
        if self.class_count == 1:
            return np.full(len(self.classes), class_values[0])
        lowest = class_values.min()
        # With the lowest taken off, nothing is subtracted in the solve.
        excess = np.where(self.recurrent, class_values[self.classes] - lowest, 0)
        excess[~self.recurrent] = self._transient.solve((self._chain.matrix @ excess)[~self.recurrent])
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
        uncertain = self._may_miss(targets)[1]
        times, inside = np.where(uncertain, np.inf, 0), ~(targets | uncertain)
        times[inside] = AccurateSolver(System.within(self._chain, inside)).solve(np.ones(inside.sum()))
        return times

    def hitting_probabilities(self, targets: Mask) -> Floats:
        never, uncertain = self._may_miss(targets)
        chances, inside = 1.0 * ~uncertain, uncertain & ~never
        chances[inside] = AccurateSolver(System.within(self._chain, inside)).solve(
            (self._chain.matrix @ chances)[inside]
        )
        return np.clip(chances, 0, 1)

    def _may_miss(self, targets: Mask) -> tuple[Mask, Mask]:
        """Mark the states that never come to a target, and those that may not."""
        matrix = self._chain.matrix
        onward = keep_entries(matrix, np.repeat(~targets, np.diff(matrix.indptr)))
        never = np.isinf(distances_to(onward, targets))
        return never, np.isfinite(distances_to(onward, never))

    @cached_property
    def _within_classes(self) -> Stationary:
        return _on_closed_classes(self._chain, self.classes, precedents=self._precedents)

    @cached_property
    def _transient(self) -> AccurateSolver:
        return AccurateSolver(System.within(self._chain, ~self.recurrent))

    @property
    def _numbers(self) -> Indices:
        return self.classes[self.recurrent]

    def _class_totals(self, values: Floats) -> Floats:
        return np.bincount(self._numbers, values[self.recurrent]).astype(float)

    def _ending_shares(self, start: Floats) -> Stationary:
        """Give the chance of ending in each class.

        Let each class be one state, from which the chain goes back to the start. In the long run that chain visits
        the classes in just those proportions.
        """
        count, transient = self.class_count, np.flatnonzero(~self.recurrent)
        if not start[transient].any():
            shares = self._class_totals(start)
            return Stationary(shares, EPSILON * np.count_nonzero(start) * shares)
        places, restart = self.classes.copy(), count + len(transient)
        places[transient] = np.arange(count, restart)
        rows, firsts = self._chain.matrix[transient], np.flatnonzero(start)
        parts = [
            csr(np.ones(count), np.full(count, restart), np.arange(count + 1), restart + 1),
            csr(rows.data, places[rows.indices], rows.indptr, restart + 1),
            csr(start[firsts], places[firsts], np.array([0, len(firsts)]), restart + 1),
        ]
        matrix = sp.vstack(parts, format="csr")
        matrix.sum_duplicates()
        renewing = PairMatrix.of_chain(matrix, self._chain.is_large)
        visits, errors = _on_closed_classes(renewing, closed_classes(renewing), slice(count))
        return Stationary(visits[:count], errors[:count])


def visits(
    chain: PairMatrix,
    inside: Mask,
    start: Floats,
    scale: float = 1.0,
    decay: float = 0.0,
    precedents: Precedents | None = None,
) -> Stationary:
    """Give the expected time, or discounted time, in each state until the chain leaves those inside.

    Let it go back to the start whenever it leaves. The times are then in proportion to the stationary probabilities.
    """
    states, times = np.flatnonzero(inside), np.zeros(len(inside))
    if not (entering := start[states].sum()):
        return Stationary(times, times)
    size, rows = len(states), chain.matrix[states]
    places = np.where(inside, np.cumsum(inside) - 1, size)
    moves = csr(scale * rows.data, places[rows.indices], rows.indptr, size + 1)
    moves = moves + csr(np.full(size, decay), np.full(size, size), np.arange(size + 1), size + 1)
    pace = decay or scale * float(chain.outflow.max())
    matrix = sp.vstack([moves, sp.csr_array(pace / entering * np.append(start[states], 0)[None])], format="csr")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    renewing = PairMatrix.of_chain(matrix, chain.is_large)
    shares, errors = (
        each[:size] for each in _on_closed_classes(renewing, closed_classes(renewing), precedents=precedents)
    )
    leaving = decay + scale * (rows @ (1.0 * ~inside))
    unit, doubts = entering / (shares @ leaving), times.copy()
    times[states], doubts[states] = unit * shares, unit * (errors + shares * (errors @ leaving) / (shares @ leaving))
    return Stationary(times, doubts)


def _on_closed_classes(
    chain: PairMatrix, classes: Indices, counted: slice = slice(None), precedents: Precedents | None = None
) -> Stationary:
    """Give each class's distribution over the `counted` states."""
    size, is_counted = len(classes), np.zeros(len(classes), bool)
    is_counted[counted] = True
    if size > 1 and not classes.any():
        result = stationary(chain, Classes(), is_counted, precedents.guess(np.arange(size)) if precedents else None)
    else:
        result = _class_by_class(chain, classes, is_counted, precedents)
    if precedents:
        precedents.add(result.probabilities)
    return result


def _class_by_class(chain: PairMatrix, classes: Indices, is_counted: Mask, precedents: Precedents | None) -> Stationary:
    """Large classes are solved alone, and the rest together."""
    size, members = len(classes), np.flatnonzero(classes >= 0)
    sizes, entries = np.bincount(classes[members]), np.bincount(classes[members], np.diff(chain.state_offsets)[members])
    # Group 0 has the absorbing states, and group 1 the small classes.
    groups = np.where(entries > LARGE_BLOCK, 1 + np.cumsum(entries > LARGE_BLOCK), sizes > 1)[classes[members]]
    result, numbers = Stationary(np.zeros(size), np.zeros(size)), np.full(size, -1, chain.matrix.indices.dtype)
    result.probabilities[members[groups == 0]] = 1
    for group in range(1, groups.max() + 1):
        if len(states := members[groups == group]):
            labels = renumbered_classes(classes[states])
            part, own = chain.part(states, numbers)[0], precedents.guess(states) if precedents else None
            found = stationary(part, Classes(labels if labels.any() else None), is_counted[states], own)
            result.probabilities[states], result.errors[states] = found
    return result


class LayeredLongRun(LongRun):
    """The same for a chain that is kept as layers. It spends an equal share of its moves in each."""

    def __init__(self, layers: Layers) -> None:
        self._whole, self._count, self._depth = LongRun(layers.pairs), layers.state_count, layers.depth
        self.classes, self.class_count = self._whole.classes[: self._count], self._whole.class_count
        self.recurrent = self.classes >= 0

    @property
    def stationary(self) -> Floats:
        return self._depth * self._whole.stationary[: self._count]

    def limit(self, start: Floats | None) -> Stationary:
        whole = self._whole.limit(None if start is None else self._padded(start))
        probabilities, errors = (self._depth * each[: self._count] for each in whole)
        return Stationary(probabilities, errors + EPSILON * probabilities)

    def extend(self, class_values: Floats) -> Floats:
        return self._whole.extend(class_values)[: self._count]

    def hitting_times(self, targets: Mask) -> Floats:
        return self._whole.hitting_times(self._padded(targets))[: self._count] / self._depth

    def hitting_probabilities(self, targets: Mask) -> Floats:
        return self._whole.hitting_probabilities(self._padded(targets))[: self._count]

    def _padded(self, vector: Array) -> Array:
        return np.pad(vector, (0, len(self._whole.classes) - self._count))
