"""A finite horizon in continuous time (Miller 1968; Buchholz and Schulz 2011).

Backwards from the end, the values follow the differential equation

    -dv[s]/dt = max over a of score(s, a)

Under a fixed policy it is linear, and a Taylor polynomial solves it over a short step. Every pair's advantage is then a
polynomial too. The step ends where one first exceeds a small allowance, and the policy changes there. The integral of
the largest advantage bounds what any policy can gain.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest, span
from mdpkit.linalg.operators.bellman import scores
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.improvement import improved
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.horizons.plan import GivenPlan, Plan
from mdpkit.solvers.horizons.rivals import Rivals

# A step lasts at most one jump of the fastest state, so the terms fall below 2**k / k! of the first.
MOST_TERMS = 30
MOST_JUMPS = 1e6


class Interval(NamedTuple):
    """A stretch of time under one policy."""

    begin: float
    values: Floats  # at its beginning
    rows: Indices


class Stretch(NamedTuple):
    """How far a step gets before its policy is beaten."""

    share: float  # of the step
    advantage: float  # a bound on the integral of the largest advantage, in steps


class TimePlan(Plan):
    """The times at which the policy changes, with the values then. A `given` plan is followed instead."""

    def __init__(
        self, rivals: Rivals, time: float, terminal: Floats, given: GivenPlan | None, tolerance: Tolerance
    ) -> None:
        if rivals.clock * time > MOST_JUMPS:
            raise ModelError(
                f"the horizon is {rivals.clock * time:.3g} times the mean stay in the fastest state, and the limit is "
                f"{MOST_JUMPS:g}; for so long a time use Average() or Discounted(rate=...)"
            )
        self._rivals = rivals
        self._end = Interval(time, terminal, rivals.first_rows)
        self._given = given
        self._tolerance = tolerance
        longest_row = np.diff(rivals.problem.pairs.matrix.indptr).max()
        self._roundings = 4 * EPSILON * (longest_row * rivals.summands + MOST_TERMS)
        self._intervals: list[Interval] = []  # the latest first
        self._step = 1 / rivals.clock
        self._value_size = largest(terminal)
        self.remaining = time
        self.bound = 0.0
        self.size = self._value_size

    def extend(self) -> None:
        rivals = self._rivals
        _, values, rows = self._earliest
        slopes = rivals.problem.residuals(values)
        if self._given is None:
            step = min(self._step, self.remaining, 1 / rivals.clock)
            best, greedy, own = rivals.improvement(slopes, rows)
            allowance = self._allowance(step * largest(best), self._noise(values, greedy))
            rows = improved(rows, greedy, best - own, allowance / 4)
        else:
            step, rows = self._given_step(self._given)
            allowance = self._allowance(step * largest(rivals.taken(slopes, rows)), self._noise(values, rows))
        noise = self._noise(values, rows)

        terms = _taylor_terms(rivals, slopes, rows, step, negligible=max(noise, allowance / 1e4))
        polynomials = terms[:-1]
        stretch = Stretch(1.0, 0.0)
        if self._given is None:
            stretch = _until_beaten(rivals.advantages(polynomials, rows), allowance)

        # v <- v + the integral of the policy's score over the stretch
        powers = np.arange(1, len(terms))
        values = values + (step * stretch.share**powers / powers) @ rivals.taken(polynomials, rows)
        remainder = 2 * (rivals.summands * largest(terms[-1]) + noise)
        advantage = rivals.summands * stretch.advantage
        self.bound += step * (advantage + stretch.share * remainder) + 4 * EPSILON * largest(values)
        self._step = 4 * step * stretch.share
        self._add(Interval(max(self.remaining - step * stretch.share, 0.0), values, rows))

    def answer(self) -> Answer:
        intervals = self._intervals[::-1]
        bound = self.bound
        reason = "Taylor steps back in time"
        if self.remaining:
            intervals.insert(0, Interval(0.0, np.full(len(self._end.values), np.nan), self._earliest.rows))
            bound = math.inf
            reason = f"{self.remaining:.6g} units of time to go"
        rows = np.array([interval.rows for interval in intervals])
        values = np.array([interval.values for interval in (*intervals, self._end)])
        times = np.array([interval.begin for interval in (*intervals, self._end)], float)
        return Answer(values, rows, None, bound, reason=reason, times=times, least_size=self.size)

    @property
    def _earliest(self) -> Interval:
        return self._intervals[-1] if self._intervals else self._end

    def _noise(self, values: Floats, rows: Indices) -> float:
        """Limit the rounding of the scores that matter under a policy.

        Another pair's reward enters its score by one addition, whose error is relative to that score. So it is either
        as small as the policy's, or the pair is too far behind for rounding to make it the best.
        """
        rivals = self._rivals
        return float(self._roundings * (self._largest_reward(rows) + rivals.clock * span(values)))

    def _largest_reward(self, rows: Indices) -> float:
        return largest(self._rivals.taken(np.abs(self._rivals.problem.rewards), rows))

    def _allowance(self, change: float, noise: float) -> float:
        """Give the advantage that may be passed over, if the next step changes the values by so much."""
        wanted = self._tolerance.at(max(self._value_size, change / 4))
        return max(wanted / self._end.begin / 4 / self._rivals.summands, 4 * noise)

    def _given_step(self, given: GivenPlan) -> tuple[float, Indices]:
        assert given.times is not None
        interval = np.searchsorted(given.times, self.remaining) - 1
        step = min(1 / self._rivals.clock, self.remaining - given.times[interval])
        return step, given.rows[interval]

    def _add(self, interval: Interval) -> None:
        if self._intervals and np.array_equal(interval.rows, self._earliest.rows):
            self._intervals.pop()
        changes = len(self._intervals)
        require_memory(32.0 * changes * len(interval.rows), f"a plan with {changes:,} changes of policy")
        self._intervals.append(interval)
        self.remaining = interval.begin
        self._value_size = max(self._value_size, largest(interval.values))
        if not self.remaining:
            one_stay = min(self._end.begin, 1 / self._rivals.clock)
            self.size = max(self._value_size, self._largest_reward(interval.rows) * one_stay)


def _taylor_terms(rivals: Rivals, slopes: Floats, rows: Indices, step: float, negligible: float) -> Floats:
    """Give each pair's score as a polynomial in the share of the step. The last term is the remainder."""
    problem = rivals.problem
    no_rewards = np.zeros(len(slopes))
    terms = [slopes]
    while len(terms) < 2 or (largest(terms[-1]) > negligible and len(terms) < MOST_TERMS):
        check_deadline()
        # term[k] = Q (step / k * term[k - 1] of the policy's pairs)
        change = step / len(terms) * rivals.taken(terms[-1], rows)
        terms.append(scores(problem.pairs, no_rewards, problem.scale, change))
    return np.array(terms)


def _until_beaten(advantages: Floats, allowance: float) -> Stretch:
    """Follow the advantages, a polynomial in each column, for as long as none exceeds the allowance.

    A polynomial lies below its largest Bernstein coefficient, and halving the interval sharpens that (Farouki 2012).
    """
    to_bernstein, left_half, right_half = _bernstein(len(advantages))
    may_be_positive = advantages[0] + np.maximum(advantages[1:], 0).sum(axis=0) > 0
    waiting = [(1.0, to_bernstein @ advantages[:, may_be_positive])]  # pieces of the step, the next one last
    share = integral = 0.0
    while waiting:
        width, piece = waiting.pop()
        ceilings = piece.max(axis=0, initial=0)
        ceiling = float(ceilings.max(initial=0))
        if ceiling <= allowance or width < EPSILON:
            share += width
            integral += width * ceiling
        elif share and piece[0].max() > allowance / 2:
            break
        else:
            positive = piece[:, ceilings > 0]
            waiting += [(width / 2, right_half @ positive), (width / 2, left_half @ positive)]
    return Stretch(share, integral)


@cache
def _bernstein(count: int) -> tuple[Floats, Floats, Floats]:
    """Give the matrices from powers to Bernstein coefficients, and from those to the two halves' (de Casteljau)."""
    choose = np.array([[math.comb(row, column) for column in range(count)] for row in range(count)], float)
    left = choose / 2.0 ** np.arange(count)[:, None]
    return choose / choose[-1], left, left[::-1, ::-1].copy()
