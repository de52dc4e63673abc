"""Backward induction (Puterman, section 4.5), and its error bound.

There are two bounds. One holds for all states and periods alike. The other is in proportion to 2 C - v, where no
policy can gain more than C. That is at least the expected sum of the absolute amounts, and a penalty enters it only
where it is paid.
"""

import math
from dataclasses import replace
from functools import partial

from mdpkit.errors import counted
from mdpkit.linalg.arrays import Floats, Indices, largest
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.solvers.horizons.induction import Induction, Period
from mdpkit.solvers.horizons.plan import Plan, PlanAnswer
from mdpkit.solvers.horizons.records import Checkpoints, Record, WholeRecord
from mdpkit.solvers.horizons.timetable import is_small

# The bound that is reported covers all periods, unless the first has one that is so many times smaller.
OUTSIZED_BOUND = 1000


class PeriodPlan(Plan):
    """Values with a row for each period and one for the end, and a row of pairs for each period.

    With `given` pairs, of that shape, they are followed instead of chosen. An induction that `may_lapse` depends on
    data of the user's, so it is not relied on after the solve if memory allows.
    """

    remaining: int

    def __init__(
        self,
        induct: Induction,
        factor: float,
        periods: int,
        terminal: Floats,
        first_rows: Indices,
        given: Indices | None,
        *,
        may_lapse: bool,
    ) -> None:
        self._step = partial(_step, induct, given)
        entries = periods * len(terminal)
        self._record: Record
        if (is_small(entries) or may_lapse) and fits_in_memory(32.0 * entries):
            self._record = WholeRecord(periods, terminal, first_rows)
        else:
            self._record = Checkpoints(self._step, periods, terminal, first_rows)
        self._factor = factor
        self._values = terminal  # of the earliest period so far, as are the next two
        self._error = 0.0
        self._ceiling = max(float(terminal.max()), 0.0)
        self._highest_ceiling = self._ceiling
        self._share = 0.0
        self._rest = 0.0
        self.remaining = periods
        self.bound = 0.0
        self.size = largest(terminal)

    def extend(self) -> None:
        number = self.remaining - 1
        # v[t] = max over a of (reward(a) + factor * P(a) v[t + 1])
        period = self._step(number, self._values)
        self._record.keep(number, period)
        self._values = period.values
        self._error = self._factor * self._error + period.error
        self.bound = max(self._error, self.bound)
        self.size = max(self.size, largest(period.values), period.reward_size)
        self.remaining = number

        share, rest, gain = period.proportion
        self._share += share * (1 + self._share)
        self._rest += rest * (1 + self._share)
        self._ceiling = gain + self._factor * self._ceiling
        self._highest_ceiling = max(self._highest_ceiling, self._ceiling)

    def answer(self) -> PlanAnswer:
        values, rows = self._record.tables()
        if self.remaining:
            return PlanAnswer(values, rows, None, math.inf, reason=f"{counted(self.remaining, 'period')} to go")
        at_stake = 2 * self._highest_ceiling - min(float(self._values.min()), 0.0)
        in_proportion = self._share * at_stake + self._rest
        answer = PlanAnswer(values, rows, None, self.bound, reason="backward induction", least_size=self.size)
        if OUTSIZED_BOUND * in_proportion < self.bound < math.inf:
            return replace(answer, bound=in_proportion, later_bound=self.bound)
        return answer


def _step(induct: Induction, given: Indices | None, number: int, later: Floats) -> Period:
    return induct(number, later, None if given is None else given[number])
