"""Solve a side problem roughly, where the result only helps and needs no bound."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.algorithms.automatic import automatic
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import Check, Estimate, drive
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Iterate, Start
from mdpkit.solvers.engine.monitor import Monitor
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance


def settle(problem: Problem, start: Start, enough: float, most_iterations: int) -> Start:
    """Iterate until the span of the residuals is at most `enough`, and give the best that was reached."""
    start = replace(start, negligible=Tolerance.absolute(enough / problem.clock / 20))

    def iterates() -> Iterator[Iterate]:
        yield problem.backup(start.values, start.rows).improved()  # the start may do as it is
        yield from automatic(problem, start)

    check = _SpanCheck(start.values, problem.rows_of(start))
    answer = drive(iterates(), check, Tolerance.absolute(enough), Monitor(most_iterations + 1))
    if answer.failure is Failure.TIME:
        raise OutOfTimeError
    return Start(answer.values, answer.rows)


class _SpanCheck(Check[Iterate]):
    """Takes the span of the residuals for the error."""

    def __init__(self, values: Floats, rows: Indices) -> None:
        self._start = Answer(values, rows, None, math.inf)

    def estimate(self, proposal: Iterate) -> Estimate:
        return Estimate(proposal.span, 0.0, proposal.span)

    def certify(self, proposal: Iterate | None, tolerance: Tolerance, *, is_last: bool) -> Answer:
        return self.uncertified(proposal)

    def uncertified(self, proposal: Iterate | None) -> Answer:
        return self._start if proposal is None else Answer(proposal.values, proposal.rows, None, proposal.span)
