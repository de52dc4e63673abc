"""The objectives under which one policy is best at all times."""

from abc import abstractmethod

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Mask
from mdpkit.models import Model
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.horizons.plan import GivenPlan
from mdpkit.solvers.objectives.base import Given, Objective, OwnCriterion
from mdpkit.solvers.operators.form import Form
from mdpkit.solvers.strategies.job import Job
from mdpkit.states.variables import Rule


class StationaryObjective(Objective[OwnCriterion]):
    @abstractmethod
    def solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        """Solve the standard form. It may have more states than the model, after the model's own.

        This is not called if the objective has a long run and the operator can solve the model as it is held.
        """

    def answer(self, start: Start, job: Job, given: Given | None = None) -> Answer:
        """Try the model as it is held, if that suits, and otherwise write it out as a matrix."""
        assert not isinstance(given, GivenPlan)
        operator = self.operator()
        attempt = operator.solve_as_held(start, job) if self.has_long_run and given is None else None
        gain = 0.0
        if attempt is not None:
            if not attempt.failure or attempt.hit_a_limit or not operator.can_write_out():
                return attempt
            start = Start(attempt.values)
            gain = 0.0 if attempt.gains is None else attempt.gains[0]
        try:
            form = operator.form(given)
            return self._through(form, form.start(start, gain), job)
        except OutOfTimeError:
            rows = core(self.model).first_rows if start.rows is None else start.rows
            reached = attempt or Answer.unbounded(start.values, rows, has_gains=self.has_gain)
            return reached.failing(Failure.TIME)

    def _through(self, form: Form, start: Start, job: Job) -> Answer:
        found = self.solve(form.problem, start, job.aiming_at(form.tolerance(job.tolerance)))
        answer = form.answer(found, job.tolerance)
        wanted = job.tolerance.at(answer.size)
        if not answer.failure and 0 < wanted < answer.bound and answer.gains is None and answer.size < found.size:
            # The tolerance was relative to a value in a later layer, which is larger than the model's own.
            closer = job.aiming_at(form.tolerance(Tolerance.absolute(wanted)))
            answer = form.answer(self.solve(form.problem, Start(found.values, found.rows), closer), job.tolerance)
        return answer


def target_states(model: Model, target: Rule) -> Mask:
    targets = model.states.select(target)
    if not targets.any():
        raise ModelError("no state is in the target")
    return targets


def brief(states: Rule) -> str:
    """Write a set of states for a criterion's ``repr``."""
    text = repr(states)
    return "..." if callable(states) or len(text) > 40 or "\n" in text else text
