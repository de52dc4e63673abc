"""A finite horizon in continuous time (Miller 1968; Buchholz and Schulz 2011).

Backwards from the end, the values follow the differential equation

    -dv[s]/dt = max over a of score(s, a)

Under a fixed policy it is linear. The plan leaps over the times in which the policy stands, and takes short Taylor
steps to find where it changes. The integral of the largest advantage bounds what any policy can gain.
"""

import math
from typing import NamedTuple

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest, span
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.improvement import improved
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.horizons.leaps import Beaten, Leap, Outset, leap
from mdpkit.solvers.horizons.plan import GivenPlan, Plan
from mdpkit.solvers.horizons.rivals import Rivals
from mdpkit.solvers.horizons.taylor import taylor_step

# These count mean stays in the fastest state. A leap makes some 50 jumps extra, so a short one does not pay.
SHORTEST_LEAP = 8
USUAL_LEAP = 512
LONGEST_LEAP = 1e5
# After a stretch without a change of policy, a leap of so many times its length is tried.
LEAP_GROWTH = 4
# A horizon of more jumps is refused, unless the values settle within so much work.
MOST_JUMPS = 1e7
SETTLING_WORK = 1e10


class Interval(NamedTuple):
    """A stretch of time under one policy."""

    begin: float
    values: Floats  # at its beginning
    rows: Indices


class TimePlan(Plan):
    """The times at which the policy changes, with the values then. A `given` plan is followed instead."""

    def __init__(
        self, rivals: Rivals, time: float, terminal: Floats, given: GivenPlan | None, tolerance: Tolerance
    ) -> None:
        self._rivals = rivals
        self._end = Interval(time, terminal, rivals.first_rows)
        self._given = given
        self._is_contested = given is None and rivals.has_choice
        self._tolerance = tolerance
        self._intervals: list[Interval] = []  # the latest first
        self._stay = 1 / rivals.clock
        self._step = self._stay
        self._leap = 0.0 if self._is_contested else USUAL_LEAP * self._stay  # how long the next is to be
        self._work = 0.0
        self._value_size = largest(terminal)
        self.remaining = time
        self.bound = 0.0
        self.size = self._value_size

    def extend(self) -> None:
        self._refuse_too_long()
        until = 0.0 if self._given is None else self._interval_of(self._given)[0]
        room = self.remaining - until
        outset = self._outset()
        found = self._leap_from(outset, room) or self._step_from(outset, room)
        values = self._earliest.values + found.change
        begin = until if found.time >= room else self.remaining - found.time
        slip = abs(self.remaining - begin - found.time)  # the rounding of the time
        slope = largest(self._rivals.taken(outset.slopes, outset.rows))
        self.bound += found.error + 2 * (slip * slope + EPSILON * largest(values))
        self._add(Interval(begin, values, outset.rows))

    def answer(self) -> Answer:
        intervals = self._intervals[::-1]
        bound = self.bound
        reason = "uniformization and Taylor steps back in time"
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

    def _interval_of(self, given: GivenPlan) -> tuple[float, Indices]:
        """Give the beginning and the policy of the interval that is to be followed next."""
        assert given.times is not None
        interval = np.searchsorted(given.times, self.remaining) - 1
        return float(given.times[interval]), given.rows[interval]

    def _outset(self) -> Outset:
        rivals = self._rivals
        values = self._earliest.values
        outset = self._outset_with(rivals.problem.residuals(values))
        # Another pair's reward enters its score by one addition, whose error is relative to that score. So it is either
        # as small as the policy's, or the pair is too far behind for rounding to make it the best.
        noise = rivals.roundings * (self._largest_reward(outset.rows) + rivals.clock * span(values))
        if 16 * noise > outset.allowance:  # so take twice the digits
            outset = self._outset_with(rivals.problem.shaped(values).rewards)
            size = largest(rivals.taken(np.abs(outset.slopes), outset.rows))
            noise = rivals.summands * EPSILON * size + 16 * rivals.roundings * noise
        return outset._replace(noise=noise)

    def _outset_with(self, slopes: Floats) -> Outset:
        """Choose the policy. The noise is left to the caller."""
        rivals = self._rivals
        _, values, rows = self._earliest
        if self._given is not None:
            _, rows = self._interval_of(self._given)
            allowance = self._allowance(rivals.taken(slopes, rows))
            return Outset(slopes, rows, 0.0, allowance, allowance)
        best, greedy, own = rivals.improvement(slopes, rows)
        allowance = self._allowance(best)
        # Actions that tie must not take turns because the values have been rounded.
        margin = max(allowance, 16 * rivals.summands * EPSILON * rivals.clock * largest(values))
        rows = improved(rows, greedy, best - own, margin / rivals.summands / 4)
        return Outset(slopes, rows, 0.0, allowance, margin)

    def _leap_from(self, outset: Outset, room: float) -> Leap | None:
        """Leap if the policy has stood for long enough, and goes on standing."""
        rivals = self._rivals
        if self._given is not None:
            alone = np.full(len(outset.slopes), -np.inf)
            alone[outset.rows] = outset.slopes[outset.rows]
            outset = outset._replace(slopes=alone)
        elif not np.array_equal(outset.rows, self._earliest.rows):
            self._leap = 0.0
        longest = min(self._longest_leap(outset), room)
        while min(self._leap, longest) >= SHORTEST_LEAP * self._stay:
            time = self._exact(min(self._leap, longest))
            found = leap(rivals, outset, time, room)
            self._work += time / self._stay * rivals.jump_work
            if not isinstance(found, Beaten):
                self._leap = LEAP_GROWTH * time
                return found
            self._leap = min(found.time, time / 2)
        return None

    def _step_from(self, outset: Outset, room: float) -> Leap:
        step = self._exact(min(self._step, self._stay, room))
        found = taylor_step(self._rivals, outset, step, is_contested=self._is_contested)
        self._work += USUAL_LEAP * self._rivals.jump_work
        if self._is_contested:
            self._step = 4 * found.time
        self._leap += LEAP_GROWTH * found.time
        return found

    def _exact(self, time: float) -> float:
        """Round a time so that it can be taken off the remaining time without error."""
        return self.remaining - (self.remaining - time) or time

    def _longest_leap(self, outset: Outset) -> float:
        """Each jump rounds in proportion to the change since the leap began, so shorter leaps are more accurate."""
        rivals = self._rivals
        affordable_change = outset.allowance * self._stay / (8 * rivals.roundings)
        slope = largest(rivals.taken(outset.slopes, outset.rows))
        if not slope:
            return LONGEST_LEAP * self._stay
        # The change is limited by the slope, and the changes of all leaps add up to about the size of the values.
        by_slope = affordable_change / slope
        by_size = self._end.begin * affordable_change / (self._value_size or math.inf)
        return min(max(by_slope, by_size, USUAL_LEAP * self._stay), LONGEST_LEAP * self._stay)

    def _allowance(self, slopes: Floats) -> float:
        """Give the error that a unit of time may bring, judging the size of the result by the policy's slopes."""
        next_change = min(self._step, self._stay, self.remaining) * largest(slopes)
        least_change = self.remaining * max(float(slopes.min()), -float(slopes.max()))
        size = max(self._value_size, next_change / 4, least_change / 2 - self._value_size)
        return self._tolerance.at(size) / self._end.begin / 4

    def _largest_reward(self, rows: Indices) -> float:
        return largest(self._rivals.taken(np.abs(self._rivals.problem.rewards), rows))

    def _refuse_too_long(self) -> None:
        jumps = self.remaining / self._stay
        if jumps > MOST_JUMPS and self._work > SETTLING_WORK:
            raise ModelError(
                f"the horizon is {self._end.begin / self._stay:.3g} times the mean stay in the fastest state, and the "
                f"limit is {MOST_JUMPS:g} unless the values settle early; "
                "for so long a time use Average() or Discounted(rate=...)"
            )

    def _add(self, interval: Interval) -> None:
        if self._intervals and np.array_equal(interval.rows, self._earliest.rows):
            self._intervals.pop()
        changes = len(self._intervals)
        require_memory(32.0 * changes * len(interval.rows), f"a plan with {changes:,} changes of policy")
        self._intervals.append(interval)
        self.remaining = interval.begin
        self._value_size = max(self._value_size, largest(interval.values))
        if not self.remaining:
            one_stay = min(self._end.begin, self._stay)
            self.size = max(self._value_size, self._largest_reward(interval.rows) * one_stay)
