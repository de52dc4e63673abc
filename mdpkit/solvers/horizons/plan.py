"""A plan that grows backwards from the end of its horizon, and how the driver judges it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import Check, Estimate, drive
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.tolerance import Tolerance


class GivenPlan(NamedTuple):
    """A row of pairs for each period, or in continuous time for each interval between `times`."""

    rows: Indices
    times: Floats | None = None


@dataclass(frozen=True, eq=False)
class PlanAnswer(Answer):
    """Its `values` and `rows` may be timetables, so its size is judged by the first period and `least_size`."""

    later_bound: float | None = None  # for the periods after the first, if `bound` does not cover them

    @property
    def outcome(self) -> Floats:
        first: Floats = self.values[0]
        return first


class Plan(ABC):
    remaining: float  # the periods or the time before the part that is planned
    bound: float  # on the error of that part
    size: float  # of its values and rewards

    @abstractmethod
    def extend(self) -> None:
        """Plan one step further back."""

    @abstractmethod
    def answer(self) -> Answer:
        """Where some of the horizon remains, its values are NaN and the bound is infinite."""

    def complete(self, tolerance: Tolerance, monitor: Monitor) -> Answer:
        monitor.lift_iteration_limit()  # the horizon sets the number of steps, and half a plan is no answer
        return drive(self._extensions(), _PlanCheck(self), tolerance, monitor)

    def _extensions(self) -> Iterator["Plan"]:
        while self.remaining > 0:
            self.extend()
            yield self


class _PlanCheck(Check[Plan]):
    """A plan adds up its bound as it grows, so there is nothing left to prove."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def estimate(self, proposal: Plan) -> Estimate:
        return Estimate(proposal.bound, proposal.size, proposal.remaining, is_whole=not proposal.remaining)

    def certify(self, proposal: Plan | None, tolerance: Tolerance, *, is_last: bool) -> Answer:
        answer = self._plan.answer()
        return replace(answer, bound=math.inf) if math.isnan(answer.bound) else answer  # after an overflow

    def uncertified(self, proposal: Plan | None) -> Answer:
        return self._plan.answer()
