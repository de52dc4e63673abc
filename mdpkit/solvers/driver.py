"""Run an algorithm until an independent bound meets the tolerance, or say why it cannot."""

import math
from dataclasses import replace

import numpy as np

from mdpkit.chains.long_run import LongRun
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, largest
from mdpkit.solvers.answer import BEYOND_FLOAT64, Answer, Tolerance, conclude, estimate, judged, least_size, merged
from mdpkit.solvers.linear_programming import linear_programming
from mdpkit.solvers.long_arithmetic import solve_with_long_numbers
from mdpkit.solvers.monitor import GiveUpError, Monitor
from mdpkit.solvers.policy_iteration import policy_iteration
from mdpkit.solvers.problem import Algorithm, Problem, Start
from mdpkit.solvers.value_iteration import modified_policy_iteration, value_iteration

REFINEMENTS = 3
LONG_NUMBERS = (
    "policies evaluated with long numbers, as the chain takes too long to cross between its parts for float64"
)


def converge(problem: Problem, algorithm: Algorithm, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    # Overflow and its like show up as an infinite bound.
    with np.errstate(all="ignore"):
        answer = _run(problem, algorithm, start, tolerance, monitor)
        for remedy in (_refine, _use_long_numbers):
            if answer.failure == BEYOND_FLOAT64:
                answer = judged(problem, remedy(problem, algorithm, answer, tolerance, monitor), tolerance)
    return judged(problem, answer, tolerance)


def _run(problem: Problem, algorithm: Algorithm, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    best, least, caution, failure = None, math.inf, 1.0, BEYOND_FLOAT64
    try:
        for iterate in algorithm(problem, start):
            error, size = estimate(problem, iterate)
            monitor.record(error)
            if error <= least:
                best, least = iterate, error
            if error * caution <= tolerance.at(size):
                answer = conclude(problem, iterate, tolerance)
                if answer.bound <= tolerance.at(answer.size) < math.inf:
                    return answer
                caution = min(2 * answer.bound / error, 100 * caution) if error else caution
            monitor.check_limits()
    except GiveUpError as stop:
        failure = str(stop)
    return replace(conclude(problem, best or problem.improve(start.values, start.rows), tolerance), failure=failure)


def _refine(problem: Problem, algorithm: Algorithm, answer: Answer, tolerance: Tolerance, monitor: Monitor) -> Answer:
    """Solve for what rounding the values to float64 left out, which gives the bound more digits to work with."""
    if not np.isfinite(answer.values).all():
        return answer
    rounding = 0.0 if problem.is_average else REFINEMENTS * EPSILON * answer.size
    if problem.is_average:
        tolerance = replace(tolerance, atol=tolerance.at(least_size(problem, answer)))
    else:
        tolerance = Tolerance(0, max(tolerance.at(answer.size) - rounding, rounding, math.ulp(0)))
    algorithm = policy_iteration if algorithm is linear_programming else algorithm
    rest, meaningless = answer, max(answer.size, largest(problem.rewards[answer.rows]))
    for _ in range(REFINEMENTS):
        problem = problem.shaped(rest.values)
        rest = _run(problem, algorithm, Start(0 * rest.values, rest.rows, monitor.deadline), tolerance, monitor)
        bound, previous = rest.bound + rounding, answer.bound
        if not bound < min(previous, meaningless):
            break
        values, failure = answer.values + rest.values, rest.failure or BEYOND_FLOAT64
        answer = replace(answer, values=values, rows=rest.rows, gains=rest.gains, bound=bound, failure=failure)
        if rest.failure != BEYOND_FLOAT64 or bound > previous / 10:
            break
    return answer


def _use_long_numbers(
    problem: Problem, algorithm: Algorithm, answer: Answer, tolerance: Tolerance, monitor: Monitor
) -> Answer:
    is_hopeless = tolerance.at(answer.size) < 4 * EPSILON * answer.size
    if problem.decay or is_hopeless or algorithm in (value_iteration, modified_policy_iteration):
        return answer
    try:
        result = solve_with_long_numbers(problem, answer.rows, monitor)
    except GiveUpError as stop:
        return replace(answer, failure=str(stop))
    if result is None:
        return answer
    chain = LongRun(problem.pairs.choose(result.rows))
    answer = replace(answer, rows=result.rows, bound=result.bound, reason=LONG_NUMBERS)
    if not problem.is_average:
        return replace(answer, values=result.numbers, bound=result.bound if chain.class_count == 1 else math.inf)
    gains, bound = merged(result.numbers, result.bound, tolerance)
    try:
        bias = chain.gains_and_bias(problem.rewards[result.rows])[1] / problem.scale
    except ConvergenceError:
        bias = np.full(len(gains), np.nan)
    return replace(answer, values=bias, gains=gains, bound=bound)
