"""Run an algorithm until an independent bound meets the tolerance, or say why it cannot.

Where float64 is too short, the work goes on with twice the digits, and then with as many as it takes.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, largest
from mdpkit.runtime.deadline import OutOfTimeError, deadline
from mdpkit.solvers.answer import Answer, conclude, estimate, judged, least_size
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.long_arithmetic import solve_with_long_numbers
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Algorithm, Iterate, Problem, Start
from mdpkit.solvers.tolerance import Tolerance

# Each refinement gains about fifteen digits.
REFINEMENTS = 3
# Changes of value below this share of the tolerance seldom add up to it.
NEGLIGIBLE = 1e-4
# After the time limit, bounding the best result so far may take this many seconds.
GRACE = 0.5


@dataclass(frozen=True)
class Method:
    algorithm: Algorithm
    # False for the textbook iterations, which run on the whole model and in float64, as users who compare them expect.
    uses_structure: bool = True


def converge(problem: Problem, method: Method, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    # Overflow and its like show up as an infinite bound.
    with np.errstate(all="ignore"):
        answer = _run(problem, method.algorithm, start, tolerance, monitor)
        try:
            for remedy in (_refine, _use_long_numbers):
                if answer.failure and answer.failure.wants_digits:
                    answer = judged(problem, remedy(problem, method, answer, tolerance, monitor), tolerance)
        except OutOfTimeError:
            return replace(answer, failure=Failure.TIME)
        except GiveUpError as stop:
            return replace(answer, failure=stop.failure)
    return judged(problem, answer, tolerance) if answer.failure else answer


def salvage(problem: Problem, best: Iterate | Start, tolerance: Tolerance, failure: Failure) -> Answer:
    """Bound what has been reached, if that can be done at once."""
    try:
        with deadline(time.monotonic() + GRACE), np.errstate(all="ignore"):
            iterate = problem.backup(best.values, best.rows).improved() if isinstance(best, Start) else best
            return replace(conclude(problem, iterate, tolerance, is_last=True), failure=failure)
    except OutOfTimeError:
        answer = Answer.unbounded(problem, Start(best.values, best.rows), failure, has_gains=problem.is_average)
        return answer if isinstance(best, Start) else replace(answer, method=best.method, reason=best.reason)


def _run(problem: Problem, algorithm: Algorithm, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    best, least, caution, failure = None, math.inf, 1.0, Failure.ROUNDING
    try:
        try:
            for iterate in algorithm(problem, replace(start, negligible=tolerance.times(NEGLIGIBLE))):
                error, size = estimate(problem, iterate)
                monitor.record(error)
                if error <= least or (problem.ends and best and iterate.span <= best.span):
                    best, least = iterate, error
                if error * caution <= tolerance.at(size):
                    answer = conclude(problem, iterate, tolerance, is_last=False)
                    if answer.bound <= tolerance.at(answer.size) < math.inf:
                        return answer
                    caution = max(100 * caution, tolerance.at(size) / error * 100) if error else caution
                    caution = min(caution, 2 * answer.bound / error) if error else caution
                monitor.check_limits()
        except GiveUpError as stop:
            failure = stop.failure
        if failure is not Failure.TIME:
            best = best or problem.backup(start.values, start.rows).improved()
            answer = conclude(problem, best, tolerance, is_last=True)
            is_unproved = failure is Failure.ROUNDING and problem.is_total and least <= tolerance.at(answer.size)
            is_met = answer.bound <= tolerance.at(answer.size) < math.inf
            return replace(answer, failure=None if is_met else Failure.NO_CEILING if is_unproved else failure)
    except OutOfTimeError:
        pass
    return salvage(problem, best or start, tolerance, Failure.TIME)


def _refine(problem: Problem, method: Method, answer: Answer, tolerance: Tolerance, monitor: Monitor) -> Answer:
    """Solve for what rounding the values to float64 left out, which gives the bound more digits to work with."""
    if not np.isfinite(answer.values).all():
        return answer
    rounding = 0.0 if problem.is_average else REFINEMENTS * EPSILON * answer.size
    if problem.is_average:
        tolerance = replace(tolerance, atol=tolerance.at(least_size(problem, answer)))
    else:
        tolerance = Tolerance(0, max(tolerance.at(answer.size) - rounding, rounding, math.ulp(0)))
    rest, meaningless = answer, max(answer.size, largest(problem.rewards[answer.rows]))
    for _ in range(REFINEMENTS):
        problem = problem.shaped(rest.values)
        rest = _run(problem, method.algorithm, Start(0 * rest.values, rest.rows), tolerance, monitor)
        bound, previous = rest.bound + rounding, answer.bound
        if rest.failure and rest.failure.is_limit:
            answer = replace(answer, failure=rest.failure)
        if not bound < min(previous, meaningless):
            break
        values, failure = answer.values + rest.values, rest.failure or Failure.ROUNDING
        answer = replace(answer, values=values, rows=rest.rows, gains=rest.gains, bound=bound, failure=failure)
        if not (rest.failure and rest.failure.wants_digits) or bound > previous / 10:
            break
    return answer


def _use_long_numbers(
    problem: Problem, method: Method, answer: Answer, tolerance: Tolerance, monitor: Monitor
) -> Answer:
    is_hopeless = tolerance.at(answer.size) < 4 * EPSILON * answer.size
    if problem.decay or is_hopeless or not method.uses_structure:
        return answer
    return solve_with_long_numbers(problem, answer, monitor) or answer
