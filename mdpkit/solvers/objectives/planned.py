"""The objectives whose policy changes with the time, and is worked out backwards from the end of a horizon."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.horizons.continuous import TimePlan
from mdpkit.solvers.horizons.discrete import PeriodPlan
from mdpkit.solvers.horizons.induction import Induction, MatrixInduction, stopping_in
from mdpkit.solvers.horizons.plan import GivenPlan, Plan
from mdpkit.solvers.objectives.base import Given, Objective, OwnCriterion
from mdpkit.solvers.plans import read_plan
from mdpkit.solvers.strategies.job import Job


class PlannedObjective(Objective[OwnCriterion]):
    """The horizon has either `periods` or a `time`."""

    methods = ("value_iteration",)
    has_plan = True

    @property
    @abstractmethod
    def time(self) -> float | None: ...

    @abstractmethod
    def terminal_rewards(self) -> Floats:
        """Give the values at the end of the horizon, signed so that more is better."""

    @property
    def fading(self) -> float:
        return max(super().fading, 1 / (self.time or self.periods or 1))

    def answer(self, start: Start, job: Job, given: Given | None = None) -> Answer:
        assert not isinstance(given, np.ndarray)
        terminal = self.terminal_rewards()
        time = self.time
        plan = self._in_periods(terminal, given) if time is None else self._in_time(time, terminal, given, job)
        return replace(plan.complete(job.tolerance, job.monitor), method="value_iteration")

    def read_policy(self, policy: Any) -> Given:
        return read_plan(self.model, policy, self.operator().read_policy, self.periods, self.time)

    def refuse_periods_without_data(self) -> None:
        covered = core(self.model).periods
        if covered and self.periods and self.periods > covered:
            raise ModelError(f"the horizon has {self.periods:,} periods, and the model's data cover {covered:,}")

    def _in_periods(self, terminal: Floats, given: Mix | GivenPlan | None) -> Plan:
        operator = self.operator()
        factor = self.discount.factor
        induct: Induction = operator.induct
        if isinstance(given, Mix):
            induct = MatrixInduction(operator.problem.among(given).averaged(given), factor)
        if self.stops is not None:
            induct = partial(stopping_in, self.stops, induct)
        first_rows = core(self.model).layout.starts[:-1]
        rows = given.rows if isinstance(given, GivenPlan) else None
        reads_rules = bool(core(self.model).periods)
        return PeriodPlan(induct, factor, self.periods or 0, terminal, first_rows, rows, may_lapse=reads_rules)

    def _in_time(self, time: float, terminal: Floats, given: Mix | GivenPlan | None, job: Job) -> Plan:
        inside = core(self.model)
        if inside.dwell is not None or inside.durations is not None or isinstance(given, Mix):
            raise ModelError(
                "over a horizon in continuous time the action can change at any moment, which does not go with "
                "switches, durations or a randomized policy; use events with rates that the action sets"
            )
        return TimePlan(self.operator().rivals(), time, terminal, given, job.tolerance)
