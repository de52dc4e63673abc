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
    """`is_split` tells whether the mixture shares its time among several closed classes."""

    def __init__(self, lagrangian: Lagrangian, generation: Generation, mixture: Mixture) -> None:
        self._lagrangian = lagrangian
        self._generation = generation
        self._mixture = mixture
        self._pairs = lagrangian.problem.pairs
        # The pairs for states that the mixture never visits.
        self._fallback = mixture.columns[int(mixture.weights.argmax())].policy.rows
        self._flows = self._mixed([column.occupation for column in mixture.columns])
        self.is_split = False
        if not lagrangian.problem.decay:
            self._connect_classes()

    def candidates(self) -> Iterator[Column]:
        """Give policies that may attain the mixture's figures, those that randomize least first."""
        whole = self._policy(self._flows)
        first, *others = self._mixture.columns
        if not others and np.array_equal(whole.rows, first.policy.rows):
            yield first
            return
        limit_count = len(self._generation.levels)
        if len(whole.rows) - self._pairs.state_count > limit_count:
            minor_flows = group_totals(self._flows, self._pairs.owners) - self._flows[whole.likeliest]
            drawing = np.flatnonzero(np.diff(whole.starts) > 1)
            busiest_first = drawing[np.argsort(-minor_flows[drawing], kind="stable")]
            for size in sorted({min(limit_count * 2**power, len(drawing)) for power in range(40)}):
                if policy := self._best_vertex(whole, np.sort(busiest_first[:size])):
                    yield self._lagrangian.column(policy)
        yield self._lagrangian.column(whole)

    def _connect_classes(self) -> None:
        """See that the states which the long run never visits lead to the right closed classes."""
        owners = self._pairs.owners
        classes = closed_classes(self._lagrangian.chain(self._policy(self._flows)))
        occupied = np.unique(classes[owners[self._flows > 0]])
        self.is_split = len(occupied) > 1
        if self.is_split:  # the way into the classes then matters too
            passing = self._mixed([self._lagrangian.with_transients(column) for column in self._mixture.columns])
            is_passed = (classes < 0) | ~(group_totals(self._flows, owners) > 0)
            self._flows = np.where(is_passed[owners], passing, self._flows)
        elif classes.max() > 0:
            self._fallback = self._towards(classes == occupied[0])

    def _mixed(self, occupations: list[Floats]) -> Floats:
        flows = np.zeros(self._pairs.pair_count)
        for weight, column, occupation in zip(self._mixture.weights, self._mixture.columns, occupations, strict=True):
            flows[column.policy.rows] += weight * occupation
        return flows

    def _policy(self, flows: Floats) -> Mix:
        owners = self._pairs.owners
        totals = group_totals(flows, owners)
        flows = np.where(flows < LEAST_SHARE * totals[owners], 0.0, flows)
        flows[self._fallback[totals == 0]] = 1
        return Mix.of(owners, np.arange(len(flows)), flows)

    def _towards(self, goal: Mask) -> Indices:
        """Lead the states that might end in another closed class to this one, where they can be."""
        is_sure = surely(self._lagrangian.chain(self._policy(self._flows)), goal)[0]
        return routes(self._pairs, surely(self._pairs, is_sure)[1], is_sure, self._fallback)

    def _best_vertex(self, whole: Mix, free: Indices) -> Mix | None:
        """Figures and flows are affine in the flows of the free states' minor pairs, so a few policies give them."""
        main = whole.likeliest
        choices = runs(whole.starts, free)
        rows = whole.rows[choices]
        owners = whole.owners[choices]
        is_main = rows == main[owners]
        count = len(rows)

        def policy(weights: Floats) -> Mix:
            flows = np.zeros(self._pairs.pair_count)
            flows[main] = 1
            flows[rows] = weights
            return self._policy(flows)

        def point(weights: Floats) -> Floats:
            """Give the flows of the free states' pairs, followed by the figures."""
            column = self._lagrangian.column(policy(weights))
            occupation = self._lagrangian.with_transients(column) if self.is_split else column.occupation
            return np.append(occupation[owners] * weights / group_totals(weights, owners)[owners], column.figures)

        even = np.ones(count)
        origin = point(even)
        is_seen = origin[:count] > 0
        minor = np.flatnonzero(~is_main & is_seen)
        if not len(minor):
            return policy(is_main.astype(float))
        # point / units = offset + (the minor flows / their units) @ slopes
        units = np.ones(len(origin))
        units[:count] = np.where(is_seen, origin[:count], 1)
        changes = np.array([point(np.where(np.arange(count) == each, 4.0, even)) - origin for each in minor]) / units
        slopes = np.linalg.lstsq(changes[:, minor], changes)[0]
        offset = origin / units - slopes.sum(axis=0)
        shares = self._best_shares(offset, slopes, count)
        if shares is None:
            return None
        flows = np.where(is_seen & (shares > 1e-10), shares, 0) * units[:count]
        has_flow = group_totals(flows, owners)[owners] > 0
        return policy(np.where(has_flow, flows, is_main))

    def _best_shares(self, offset: Floats, slopes: Floats, count: int) -> Floats | None:
        """Maximize the reward, with no flow negative and no limit exceeded; None if it is below the mixture's."""
        excesses = self._generation.excesses
        figures = offset[count:]
        tilts = slopes[:, count:]
        unit = self._generation.wanted(figures[0])
        allowed_excess = max(excesses(self._mixture.figures).max(), 0) + SLACK / 1000
        costs = -tilts[:, 0] / max(unit, np.abs(tilts[:, 0]).max() / 1e3)
        rows = np.vstack([(excesses(figures + tilts) - excesses(figures)).T, -slopes[:, :count].T])
        bounds = np.append(allowed_excess - excesses(figures), offset[:count] + 1e-14)
        found = small_program(costs, rows, bounds)
        if not found.success or figures[0] + found.x @ tilts[:, 0] < self._mixture.ceiling - 0.6 * unit:
            return None
        return np.asarray(offset + found.x @ slopes)[:count]
