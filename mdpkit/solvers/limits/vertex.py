"""From a mixture of policies to one stationary policy that randomizes no more often than there are limits.

A mixture's occupation is that of the policy which takes each pair in proportion to it (Kallenberg 1983). That policy
randomizes wherever the mixed ones differ. So only the busiest of those states are left free, and the others take their
main action. Over the free states the occupations form a small polytope, whose best vertex is the answer.
"""

from collections.abc import Iterator

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Mask, group_totals, runs
from mdpkit.linalg.graphs.paths import closed_classes, routes
from mdpkit.linalg.graphs.reachability import surely
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.solvers.limits.generation import Generation, Mixture, small_program
from mdpkit.solvers.limits.lagrangian import SLACK, Column, Lagrangian

# A smaller share of a state's time is rounding.
LEAST_SHARE = 1e-13


class Vertex:
    def __init__(self, lagrangian: Lagrangian, generation: Generation, mixture: Mixture) -> None:
        self._lagrangian, self._generation, self._mixture = lagrangian, generation, mixture
        self._pairs, self.is_split = lagrangian.problem.pairs, False
        self._fallback = mixture.columns[int(mixture.weights.argmax())].policy.rows
        self._flows = self._mixed([column.occupation for column in mixture.columns])
        if not lagrangian.problem.decay:
            classes = closed_classes(lagrangian.chain(self._policy(self._flows)))
            occupied = np.unique(classes[self._pairs.owners[self._flows > 0]])
            self.is_split = len(occupied) > 1
            if self.is_split:  # the way into the classes then matters too
                passing = self._mixed([*map(lagrangian.with_transients, mixture.columns)])
                self._flows = np.where(
                    (classes < 0)[self._pairs.owners] | ~self._is_visited(self._flows), passing, self._flows
                )
            elif classes.max() > 0:
                self._fallback = self._towards(classes == occupied[0])

    def candidates(self) -> Iterator[Column]:
        """Give policies that may attain the mixture's figures, those that randomize least first."""
        whole, count = self._policy(self._flows), len(self._generation.levels)
        if len(self._mixture.columns) == 1 and np.array_equal(whole.rows, self._mixture.columns[0].policy.rows):
            yield self._mixture.columns[0]
            return
        if len(whole.rows) - self._pairs.state_count > count:
            minor = group_totals(self._flows, self._pairs.owners) - self._flows[whole.likeliest]
            drawing = np.flatnonzero(np.diff(whole.starts) > 1)
            drawing = drawing[np.argsort(-minor[drawing], kind="stable")]
            for size in sorted({min(count * 2**power, len(drawing)) for power in range(40)}):
                if policy := self._best_vertex(whole, np.sort(drawing[:size])):
                    yield self._lagrangian.column(policy)
        yield self._lagrangian.column(whole)

    def _mixed(self, occupations: list[Floats]) -> Floats:
        flows = np.zeros(self._pairs.pair_count)
        for weight, column, occupation in zip(self._mixture.weights, self._mixture.columns, occupations, strict=True):
            flows[column.policy.rows] += weight * occupation
        return flows

    def _is_visited(self, flows: Floats) -> Mask:
        return (group_totals(flows, self._pairs.owners) > 0)[self._pairs.owners]

    def _policy(self, flows: Floats) -> Mix:
        flows, totals = flows.copy(), group_totals(flows, self._pairs.owners)
        flows[flows < LEAST_SHARE * totals[self._pairs.owners]] = 0
        flows[self._fallback[totals == 0]] = 1
        return Mix.of(self._pairs.owners, np.arange(len(flows)), flows)

    def _towards(self, goal: Mask) -> Indices:
        """Lead the states that might end in another closed class to this one, where they can be."""
        is_sure = surely(self._lagrangian.chain(self._policy(self._flows)), goal)[0]
        return routes(self._pairs, surely(self._pairs, is_sure)[1], is_sure, self._fallback)

    def _best_vertex(self, whole: Mix, free: Indices) -> Mix | None:
        """Figures and flows are affine in the flows of the free states' minor pairs, so a few policies give them."""
        main, choices = whole.likeliest, runs(whole.starts, free)
        rows, owners = whole.rows[choices], whole.owners[choices]

        def policy(weights: Floats) -> Mix:
            flows = np.zeros(self._pairs.pair_count)
            flows[main], flows[rows] = 1, weights
            return self._policy(flows)

        def point(weights: Floats) -> Floats:
            column = self._lagrangian.column(policy(weights))
            occupation = self._lagrangian.with_transients(column) if self.is_split else column.occupation
            return np.append(occupation[owners] * weights / group_totals(weights, owners)[owners], column.figures)

        origin = point(even := np.ones(len(rows)))
        is_seen = origin[: len(rows)] > 0
        minor = np.flatnonzero((rows != main[owners]) & is_seen)
        if not len(minor):
            return policy(1.0 * (rows == main[owners]))
        units = np.append(np.where(is_seen, origin[: len(rows)], 1), np.ones(len(origin) - len(rows)))
        changes = np.array([point(even + 3 * (np.arange(len(rows)) == each)) - origin for each in minor]) / units
        slopes = np.linalg.lstsq(changes[:, minor], changes)[0]
        offset = origin / units - slopes.sum(axis=0)
        figures, excesses = offset[len(rows) :], self._generation.excesses
        tilts, unit = slopes[:, len(rows) :], self._generation.wanted(figures[0])
        found = small_program(
            -tilts[:, 0] / max(unit, np.abs(tilts[:, 0]).max() / 1e3),
            np.vstack([(excesses(figures + tilts) - excesses(figures)).T, -slopes[:, : len(rows)].T]),
            np.append(
                max(excesses(self._mixture.figures).max(), 0) + SLACK / 1000 - excesses(figures),
                offset[: len(rows)] + 1e-14,
            ),
        )
        if not found.success or figures[0] + found.x @ tilts[:, 0] < self._mixture.ceiling - 0.6 * unit:
            return None
        shares = (offset + found.x @ slopes)[: len(rows)]
        flows = np.where(shares > 1e-10, shares, 0) * units[: len(rows)] * is_seen
        return policy(np.where(group_totals(flows, owners)[owners] > 0, flows, rows == main[owners]))
