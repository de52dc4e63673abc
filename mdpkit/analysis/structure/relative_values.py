"""A bound on the error of relative values, which the bound on the gain does not give.

Let z be a recurrent state, and call the pairs that may be optimal *rivals*. If every policy of rivals reaches z, the
optimality equation among rivals has one solution that agrees with the computed values at z. It differs from them by
at most the residuals summed on the way to z, each measured from the exact gain. If, given that error, all other pairs
are certainly worse, it solves the whole model's equation too. docs/reference/verdicts.md states what follows.
"""

from __future__ import annotations

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, largest, offsets, row_totals
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.linalg.operators.bellman import scores
from mdpkit.linalg.operators.enclosure import enclose_scores
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import System
from mdpkit.solvers.engine.improvement import CycleGuard, improved_by
from mdpkit.solvers.engine.problem import Problem

MOST_ROUNDS = 20
# A smaller share of the largest residual would be lost in the error of a linear solve.
SMALLEST_SHARE = 1e-8
# Times to the anchor that differ by about this share count as equal.
RING_WIDTH = 0.1


def score_ranges(problem: Problem, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Enclose each pair's score under any values within `errors` of the given ones, rounding included."""
    pairs = problem.pairs
    moves = pairs.moves
    lengths = np.diff(moves.indptr)
    # score(s, a) = r(s, a) + sum_j q(j | s, a) (v(j) - v(s))
    terms = moves.data * (values[moves.indices] - np.repeat(values[pairs.owners], lengths))
    middle = problem.rewards + problem.scale * row_totals(moves, terms)
    rounding = 4 * np.abs(problem.rewards) + (lengths + 4) * problem.scale * row_totals(moves, np.abs(terms))
    # The errors move it by at most sum_j q(j | s, a) (e(j) + e(s)).
    reach = problem.scale * (moves @ errors + pairs.outflow * errors[pairs.owners])
    radius = 2 * EPSILON * rounding + (1 + 1e-9) * reach
    return middle - radius, middle + radius


def relative_errors(problem: Problem, values: Floats, rows: Indices, anchor: int) -> Floats | None:
    """Bound each relative value's error against the anchor's; give None if they may not be unique."""
    pairs = problem.pairs
    errors = np.zeros(len(values))
    low, high = score_ranges(problem, values, errors)
    # Under the exact values, the best score of every state would be the gain.
    floor = low[rows]
    ceiling = np.maximum.reduceat(high, pairs.starts[:-1])
    gain = (floor[anchor] + ceiling[anchor]) / 2
    residuals = np.maximum(ceiling - gain, gain - floor)
    rivals = np.zeros(pairs.pair_count, bool)
    slowest = _Slowest(pairs, problem.scale, rows, anchor)
    for _ in range(MOST_ROUNDS):
        contenders = high >= low[rows][pairs.owners]
        if not (contenders & ~rivals).any():
            return errors
        rivals |= contenders
        _, avoids_anchor = end_components(pairs, rivals & (pairs.owners != anchor))
        if avoids_anchor.any():
            return None
        slowest.choose_among(rivals)
        found = _errors_among(slowest, residuals)
        if found is None:
            return None
        errors = found
        low, high = score_ranges(problem, values, errors)
    return None


def _errors_among(slowest: _Slowest, residuals: Floats) -> Floats | None:
    """Bound the residuals, and the error of the gain, summed on the way to the anchor."""
    worst = float(residuals.max())
    if worst == 0 or len(residuals) == 1:
        return np.zeros(len(residuals))
    times = slowest.most_collected(np.ones(len(residuals)))
    if times is None:
        return None
    # Sharper where the residuals near the anchor are far smaller than the worst, as in a long queue.
    rates = np.maximum(residuals, SMALLEST_SHARE * worst)
    collected = slowest.most_collected(rates, may_change=False)
    if collected is None:
        collected = slowest.most_collected(_largest_nearer(rates, times))
    if collected is None:
        return 2 * worst * times
    gain_error = min(worst, float(residuals[slowest.anchor]) + slowest.on_leaving(collected))
    return (1 + 1e-9) * (collected + gain_error * times)


def _largest_nearer(residuals: Floats, times: Floats) -> Floats:
    """Give each state the largest residual among those about as near to the anchor, or nearer.

    Residuals are mostly rounding. The policy that collects the most of that noise would take many iterations to find.
    """
    is_away = times > 0
    # Rings of nearly equal times, so that tied states get the same figure.
    logarithms = np.log(times[is_away])
    rings = np.zeros(len(times), int)
    rings[is_away] = 1 + (logarithms - logarithms.min(initial=np.inf)) / RING_WIDTH
    ceilings = np.zeros(rings.max() + 1)
    np.maximum.at(ceilings, rings, residuals)
    return np.asarray(np.maximum.accumulate(ceilings)[rings])


class _RoughSolver:
    """Meets each equation to a tenth of its positive right side, if it can. A check needs no more."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._portfolio = Portfolio()
        self._portfolio.load(system)

    def solve(self, right_side: Floats) -> Floats:
        solution = np.zeros(len(right_side))
        residual = right_side
        previous_miss = np.inf
        while True:
            miss = largest(residual / right_side)
            if not 0.1 < miss < previous_miss / 2:
                return solution
            # Aim at a hundredth of the least right side in a typical state.
            typical = np.sqrt(np.square(residual / right_side.min()).mean())
            solution += self._portfolio.solve(residual, min(1 / typical, 1) / 100)
            # The first solve may well leave a few states further off than they began.
            previous_miss = np.inf if residual is right_side else miss
            residual = right_side - self._system.multiply(solution)


class _Slowest:
    """Policy iteration for the rivals that collect the most on the way to the anchor.

    One policy usually answers every question, so it is kept from one to the next, with its factors.
    """

    def __init__(self, pairs: PairMatrix, scale: float, rows: Indices, anchor: int) -> None:
        self.anchor = anchor
        self._all_pairs = pairs
        self._scale = scale
        self._away = np.arange(len(rows)) != anchor
        self._pairs = pairs  # the rivals
        self._numbers = np.arange(pairs.pair_count)  # theirs among all pairs
        self._rows = rows  # among the rivals
        self._solver: _RoughSolver | None = None

    def choose_among(self, rivals: Mask) -> None:
        """They must include the present policy."""
        self._rows = offsets(rivals)[self._numbers[self._rows]]
        self._numbers = np.flatnonzero(rivals)
        self._pairs = self._all_pairs.subset(rivals)

    def on_leaving(self, totals: Floats) -> float:
        """Give the most that the anchor's moves lead to, per unit of time."""
        starts = self._pairs.starts
        leaving = (self._pairs.moves @ totals)[starts[self.anchor] : starts[self.anchor + 1]]
        return self._scale * float(leaving.max())

    def most_collected(self, rates: Floats, *, may_change: bool = True) -> Floats | None:
        """Bound what any policy collects until it reaches the anchor. Only the final check is trusted.

        Give None if no bound is found, as when the policy would have to change and may not.
        """
        pairs = self._pairs
        away = self._away
        rewards = rates[pairs.owners]
        totals = np.zeros(len(rates))
        guard = CycleGuard()
        while not guard.repeats(self._rows):
            self._solver = self._solver or _RoughSolver(System.within(pairs.choose(self._rows), away))
            # The extra leaves room for rounding, and for policies that collect only a little more.
            totals[away] = self._solver.solve(1.5 * rates[away] / self._scale)
            if not np.isfinite(totals).all():
                return None
            # If r + Q x <= 0 under every action, then no policy collects more than x.
            _, ceilings = enclose_scores(pairs, rewards, self._scale, totals, self._rows)
            if (ceilings[away] <= 0).all():
                return totals
            if not may_change:
                break
            least_gain = np.where(away, 0.1 * rates, np.inf)
            self._rows = improved_by(pairs, self._rows, scores(pairs, rewards, self._scale, totals), least_gain)
            self._solver = None
        return None
