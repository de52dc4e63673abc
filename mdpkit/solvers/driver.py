"""Run an algorithm until an independent bound meets the tolerance, or say why it cannot."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.solvers import bounds
from mdpkit.solvers.linear_programming import linear_programming
from mdpkit.solvers.monitor import GiveUpError, Monitor
from mdpkit.solvers.policy_iteration import policy_iteration
from mdpkit.solvers.problem import Algorithm, Iterate, Problem, Start

# A result below this share of the rewards may be zero, for which no relative accuracy exists.
NEAR_ZERO = 1e-4
REFINEMENTS = 3
BEYOND_FLOAT64 = "rounding in float64 allows no tighter bound on this model; raise rtol or atol"


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float

    def __post_init__(self) -> None:
        if not (0 <= self.rtol < math.inf and 0 <= self.atol < math.inf and self.rtol + self.atol > 0):
            raise ModelError(
                f"rtol and atol must be finite, not negative and not both zero: got {self.rtol}, {self.atol}"
            )

    def at(self, size: float) -> float:
        return max(self.atol, self.rtol * size)


@dataclass(frozen=True, eq=False)
class Answer:
    values: Floats
    rows: Indices
    gains: Floats | None
    bound: float
    method: str = ""
    reason: str = ""
    failure: str = ""  # why the tolerance was not met

    @property
    def size(self) -> float:
        return largest(self.values if self.gains is None else self.gains)


def converge(problem: Problem, algorithm: Algorithm, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    # Overflow and its like show up as an infinite bound.
    with np.errstate(all="ignore"):
        answer = _run(problem, algorithm, start, tolerance, monitor)
        if answer.failure == BEYOND_FLOAT64 and np.isfinite(answer.values).all():
            answer = _refine(problem, algorithm, answer, tolerance, monitor)
    if answer.failure:
        reward = largest(problem.rewards[answer.rows]) / (1 if problem.is_average else problem.clock + problem.decay)
        if answer.bound <= tolerance.at(reward if answer.size < NEAR_ZERO * reward else answer.size) < math.inf:
            return replace(answer, failure="")
    return answer


def _run(problem: Problem, algorithm: Algorithm, start: Start, tolerance: Tolerance, monitor: Monitor) -> Answer:
    best, least, caution, failure = None, math.inf, 1.0, BEYOND_FLOAT64
    try:
        for iterate in algorithm(problem, start):
            error, size = _estimate(problem, iterate)
            monitor.record(error)
            if error <= least:
                best, least = iterate, error
            if error * caution <= tolerance.at(size):
                answer = _conclude(problem, iterate, tolerance)
                if answer.bound <= tolerance.at(answer.size) < math.inf:
                    return answer
                caution = min(2 * answer.bound / error, 100 * caution) if error else caution
            monitor.check_limits()
    except GiveUpError as stop:
        failure = str(stop)
    return replace(_conclude(problem, best or problem.improve(start.values, start.rows), tolerance), failure=failure)


def _refine(problem: Problem, algorithm: Algorithm, answer: Answer, tolerance: Tolerance, monitor: Monitor) -> Answer:
    """Solve for what rounding the values to float64 left out, which gives the bound more digits to work with."""
    rounding = 0.0 if problem.is_average else REFINEMENTS * EPSILON * answer.size
    if not problem.is_average:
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


def _estimate(problem: Problem, iterate: Iterate) -> tuple[float, float]:
    """Guess, at no cost, the error and the size of the result."""
    middle = (iterate.low + iterate.high) / 2
    if problem.decay:
        offset = middle / problem.decay
        return iterate.width / problem.decay, max(iterate.values.max() + offset, -iterate.values.min() - offset)
    error = iterate.width if iterate.gains is None else iterate.gap
    if problem.terminal is None:
        return error, max(abs(iterate.low), abs(iterate.high))
    return max(error, iterate.width) / problem.clock, largest(iterate.values - iterate.values[problem.terminal])


def _conclude(problem: Problem, iterate: Iterate, tolerance: Tolerance) -> Answer:
    values, rows, gains = iterate.values, iterate.rows, None
    if problem.decay:
        values = values + (iterate.low + iterate.high) / 2 / problem.decay
        bound = bounds.discounted_bound(problem, values, rows)
    elif problem.terminal is not None:
        values = values - values[problem.terminal]
        bound = bounds.total_bound(problem, values, rows)
    else:
        gains, bound = _gains(problem, iterate, tolerance)
    return Answer(values, rows, gains, bound, iterate.method, iterate.reason)


def _gains(problem: Problem, iterate: Iterate, tolerance: Tolerance) -> tuple[Floats, float]:
    low, high = bounds.residual_range(problem, iterate.values, iterate.rows)
    gain = (iterate.low + iterate.high) / 2
    same_gain = np.full(len(iterate.values), gain), bounds.enclosing_bound(low, gain, high)
    if iterate.gains is None or same_gain[1] <= tolerance.at(abs(gain)):
        return same_gain
    bound = bounds.multichain_bound(
        problem, iterate.values, iterate.rows, iterate.gains, tolerance.at(largest(iterate.gains))
    )
    # Gains that differ by less than the bound are reported as one.
    if iterate.width <= bound < math.inf:
        return same_gain[0], min(same_gain[1], bound + iterate.width)
    return iterate.gains, bound
