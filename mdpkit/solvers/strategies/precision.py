"""Solve a problem as a whole: in float64, then with twice the digits, and then with as many as it takes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, largest
from mdpkit.solvers.bounds.checks import check_for
from mdpkit.solvers.bounds.near_zero import judged, least_size
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import drive
from mdpkit.solvers.engine.failures import STOPS, Failure, cause_of
from mdpkit.solvers.engine.iterate import Iterate, Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.long_arithmetic import solve_with_long_numbers

# Each refinement gains about fifteen digits.
REFINEMENTS = 3
# Changes of value below this share of the tolerance seldom add up to it.
NEGLIGIBLE = 1e-4
# Values that differ by no more than this share of the largest may be equal but for rounding.
LEVEL = 16 * EPSILON


def converge(problem: Problem, start: Start, job: Job) -> Answer:
    answer = _in_float64(problem, start, job)
    try:
        for with_more_digits in (_refined, _with_long_numbers):
            if answer.wants_digits:
                with np.errstate(all="ignore"):  # overflow and its like show up as an infinite bound
                    answer = judged(problem, with_more_digits(problem, answer, job), job.tolerance)
    except STOPS as stop:
        return answer.failing(cause_of(stop))
    return judged(problem, answer, job.tolerance) if answer.failure else answer


def _in_float64(problem: Problem, start: Start, job: Job) -> Answer:
    start = replace(start, negligible=job.tolerance.times(NEGLIGIBLE))

    def iterates() -> Iterator[Iterate]:  # so that even the first backup is made under the driver
        yield from job.method.algorithm(problem, start)

    return drive(iterates(), check_for(problem, start), job.tolerance, job.monitor)


def _refined(problem: Problem, answer: Answer, job: Job) -> Answer:
    """Solve for what rounding the values to float64 left out, which gives the bound more digits to work with."""
    if not np.isfinite(answer.values).all():
        return answer
    tolerance = job.tolerance
    if problem.has_gain:
        rounding = 0.0
        tolerance = replace(tolerance, atol=tolerance.at(least_size(problem, answer)))
    else:
        rounding = REFINEMENTS * EPSILON * answer.size  # of adding the corrections to the values
        tolerance = Tolerance.absolute(max(tolerance.at(answer.size) - rounding, rounding))
    meaningless = max(answer.size, largest(problem.rewards[answer.rows]))
    rest = answer
    found = np.zeros(len(answer.values))
    for _ in range(REFINEMENTS):
        latest = _levelled(problem, rest.values)
        found += latest
        problem = problem.shaped(latest)
        rest = _in_float64(problem, Start(np.zeros(len(rest.values)), rest.rows), job.aiming_at(tolerance))
        bound = rest.bound + rounding
        if not bound < min(answer.bound, meaningless):
            return answer.failing(rest.failure) if rest.hit_a_limit else answer
        has_gained_a_digit = bound <= answer.bound / 10
        answer = replace(answer, values=found + rest.values, rows=rest.rows, gains=rest.gains, bound=bound)
        answer = answer.failing(rest.failure or Failure.ROUNDING)
        if not (rest.wants_digits and has_gained_a_digit):
            break
    return answer


def _levelled(problem: Problem, values: Floats) -> Floats:
    """Make a total's plateaus exactly level. Nothing is then left to pay on them, however long a policy lingers."""
    if problem.decay or not problem.ends:
        return values
    ordered = np.sort(values[: problem.free])
    levels = ordered[np.diff(ordered, prepend=-np.inf) > LEVEL * largest(values)]
    levelled = values.copy()
    levelled[: problem.free] = levels[np.searchsorted(levels, values[: problem.free], side="right") - 1]
    return levelled


def _with_long_numbers(problem: Problem, answer: Answer, job: Job) -> Answer:
    is_below_float64 = job.tolerance.at(answer.size) < 4 * EPSILON * answer.size
    if problem.decay or is_below_float64 or not job.method.uses_structure:
        return answer
    precise = solve_with_long_numbers(problem, answer, job.tolerance, job.monitor)
    if precise is None:
        return answer
    return precise if precise.bound <= answer.bound else answer.failing(precise.failure)
