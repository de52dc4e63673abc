"""One solve or evaluation: choose the way that suits the criterion and the kind of model."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.models import Model
from mdpkit.models.steps.core import StepCore
from mdpkit.models.steps.periods import PeriodCore
from mdpkit.runtime.deadline import OutOfTimeError, deadline
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.continuous_horizon import induct_in_time
from mdpkit.solvers.criteria import Average, Criterion, Discounted, FiniteHorizon, Reach, Total
from mdpkit.solvers.driver import Method
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.finite_horizon import backward_induction, induct_through_steps
from mdpkit.solvers.forms import Form, factor_of
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.multichain import solve_average
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.reach import solve_reach
from mdpkit.solvers.stages import converge_in_stages
from mdpkit.solvers.stepwise import iterate_steps
from mdpkit.solvers.stopping import ends_of, sign_of
from mdpkit.solvers.tolerance import Tolerance
from mdpkit.solvers.total import solve_total, solve_until
from mdpkit.solvers.value_iteration import value_iteration
from mdpkit.states.variables import Rule, numbers


class Plan(NamedTuple):
    """A row of pairs for each period, or in continuous time for each interval between `times`."""

    rows: Indices
    times: Floats | None = None


@dataclass(frozen=True, eq=False)
class Task:
    model: Model
    criterion: Criterion
    method: Method
    monitor: Monitor

    def answer(self, start: Start, tolerance: Tolerance, given: Indices | Mix | Plan | None = None) -> Answer:
        """With a `given` policy, the answer's rows mean nothing."""
        inside, criterion = core(self.model), self.criterion
        if isinstance(criterion, FiniteHorizon):
            assert not isinstance(given, np.ndarray)
            return replace(self._over_horizon(criterion, tolerance, given), method="value_iteration")
        assert not isinstance(given, Plan)
        gains = np.zeros(len(start.values)) if isinstance(criterion, Average) else None
        answer = Answer(start.values, inside.layout.starts[:-1], gains, math.inf)
        is_iterated = self.method.algorithm in (automatic, value_iteration) and isinstance(
            criterion, Average | Discounted
        )
        try:
            with deadline(self.monitor.deadline):
                if isinstance(inside, StepCore) and is_iterated and given is None:
                    is_auto = self.method.algorithm is automatic
                    answer, is_final = iterate_steps(
                        inside, factor_of(criterion), start, tolerance, self.monitor, is_auto
                    )
                    if is_final:
                        return answer
                    start = Start(answer.values)
                form = Form.of(self.model, criterion, given)
                start = form.start(start, 0.0 if answer.gains is None else answer.gains[0])
                return form.answer(self.solve(form.problem, start, form.tolerance(tolerance)), tolerance)
        except OutOfTimeError:
            return replace(answer, failure=Failure.TIME)

    def solve(self, problem: Problem, start: Start, tolerance: Tolerance) -> Answer:
        criterion, method, monitor = self.criterion, self.method, self.monitor
        try:
            if isinstance(criterion, Average):
                return solve_average(problem, method, start, tolerance, monitor)
            if isinstance(criterion, Discounted):
                return converge_in_stages(problem, np.zeros(len(start.values), bool), method, start, tolerance, monitor)
            if (ends := ends_of(self.model, criterion)) is None:
                return self._total(problem, start, tolerance)
            if isinstance(criterion, Total):
                return solve_until(problem, start, tolerance, self._total)
            assert isinstance(criterion, Reach)
            targets = np.pad(ends[0], (0, len(start.values) - len(ends[0])))
            answer = solve_reach(problem, targets, sign_of(self.model, criterion), tolerance, self._total)
            return replace(answer, values=core(self.model).sign * answer.values)
        except OutOfTimeError:
            return Answer.unbounded(problem, start, Failure.TIME, has_gains=isinstance(criterion, Average))

    def state_values(self, rule: Rule, what: str) -> Floats:
        states = core(self.model.states)
        check_finite(values := numbers(rule, what, states.view()), what, states.describe)
        return core(self.model).sign * values

    def _total(self, problem: Problem, start: Start, tolerance: Tolerance) -> Answer:
        return solve_total(problem, self.method, start, tolerance, self.monitor, core(self.model.states).describe)

    def _over_horizon(self, criterion: FiniteHorizon, tolerance: Tolerance, given: Mix | Plan | None) -> Answer:
        inside, terminal = core(self.model), self.state_values(criterion.terminal, "terminal")
        Problem.check_time(criterion, continuous=inside.continuous)
        rows = given.rows if isinstance(given, Plan) else None
        if criterion.time is not None:
            if inside.dwell is not None or inside.durations is not None or isinstance(given, Mix):
                raise ModelError(
                    "over a horizon in continuous time the action can change at any moment, which does not go with "
                    "switches, durations or a randomized policy; use events with rates that the action sets"
                )
            plan = None if given is None or given.times is None else (given.times, given.rows)
            return induct_in_time(
                Problem.of(self.model, criterion), criterion.time, terminal, plan, tolerance, self.monitor
            )
        if isinstance(inside, StepCore | PeriodCore) and not isinstance(given, Mix):
            return induct_through_steps(inside, criterion, terminal, rows, tolerance, self.monitor)
        problem = Problem.of(self.model, criterion)
        if isinstance(given, Mix):
            choices = replace(problem.pairs.choose(given.rows), starts=given.starts)
            rewards = given.averaging(len(given.rows)) @ problem.rewards[given.rows]
            problem = replace(problem, pairs=given.averaged(choices), rewards=rewards)
        return backward_induction(problem, criterion.periods or 0, terminal, rows, tolerance, self.monitor)
