"""Backward induction (Puterman, section 4.5), and its error bound."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from mdpkit.errors import counted
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, largest
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.horizons.plan import Plan


class Period(NamedTuple):
    values: Floats
    rows: Indices
    error: float  # what this period adds to the error bound
    reward_size: float


# From a period's number, the values after it, and the pairs that it must take, if any.
Induction: TypeAlias = Callable[[int, Floats, Indices | None], Period]


class PeriodPlan(Plan):
    """Values with a row for each period and one for the end, and a row of pairs for each period.

    With `given` pairs, of that shape, they are followed instead of chosen.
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
    ) -> None:
        count = len(terminal)
        require_memory(24.0 * periods * count, f"a plan for {periods:,} periods and {count:,} states")
        self._induct = induct
        self._factor = factor
        self._given = given
        self._values = np.full((periods + 1, count), np.nan)
        self._values[periods] = terminal
        self._rows = np.tile(first_rows, (periods, 1))
        self._error = 0.0  # of the earliest period so far
        self.remaining = periods
        self.bound = 0.0
        self.size = largest(terminal)

    def extend(self) -> None:
        number = self.remaining - 1
        given = None if self._given is None else self._given[number]
        # v[t] = max over a of (reward(a) + factor * P(a) v[t + 1])
        period = self._induct(number, self._values[number + 1], given)
        self._values[number] = period.values
        self._rows[number] = period.rows
        self._error = self._factor * self._error + period.error
        self.bound = max(self._error, self.bound)
        self.size = max(self.size, largest(period.values), period.reward_size)
        self.remaining = number

    def answer(self) -> Answer:
        if self.remaining:
            return Answer(self._values, self._rows, None, math.inf, reason=f"{counted(self.remaining, 'period')} to go")
        return Answer(self._values, self._rows, None, self.bound, reason="backward induction", least_size=self.size)


def stopping_in(stops: Mask, induct: Induction) -> Induction:
    """Let some states keep their values, since the process ends there."""

    def stopped(number: int, later: Floats, given: Indices | None) -> Period:
        period = induct(number, later, given)
        return period._replace(values=np.where(stops, later, period.values))

    return stopped


def induct_on_matrix(problem: Problem, period: int, later: Floats, given: Indices | None) -> Period:
    stage = problem if given is None else problem.restricted(given)
    iterate = stage.backup(later).improved()
    values = later + iterate.residuals
    # The check is a second pass, with rounding allowed for.
    lower, upper = stage.enclose(later, iterate.rows)
    score = values - stage.scale * later
    too_low = max(float((upper - score).max()), 0)
    too_high = max(float((score - lower).max()), 0)
    rounding = 4 * EPSILON * (largest(values) + largest(later))
    rows = iterate.rows if given is None else given
    return Period(values, rows, too_low + too_high + rounding, largest(problem.rewards[rows]))
