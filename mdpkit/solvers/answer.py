"""From an iterate to an answer with a bound, and whether that meets the tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, largest, span
from mdpkit.solvers import bounds
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.tolerance import Tolerance

# Zero has no relative accuracy, so a smaller result counts as this share of the rewards.
NEAR_ZERO = 1e-12


@dataclass(frozen=True, eq=False)
class Answer:
    values: Floats
    rows: Indices
    gains: Floats | None
    bound: float
    method: str = ""
    reason: str = ""
    failure: Failure | None = None
    times: Floats | None = None  # for a horizon in continuous time: where the rows of the plan begin and end

    @property
    def size(self) -> float:
        return largest(self.values if self.gains is None else self.gains)

    @classmethod
    def unbounded(cls, problem: Problem, start: Start, failure: Failure, *, has_gains: bool) -> "Answer":
        """Give what there is when the work ends before anything can be proved."""
        rows = problem.pairs.starts[:-1] if start.rows is None else start.rows
        return cls(start.values, rows, np.zeros(len(rows)) if has_gains else None, math.inf, failure=failure)


def least_size(problem: Problem, answer: Answer) -> float:
    reward = largest(problem.rewards[answer.rows]) / (problem.clock + problem.decay if answer.gains is None else 1)
    return NEAR_ZERO * reward


def judged(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer:
    """Set or clear the failure by the bound alone."""
    if answer.bound <= tolerance.at(answer.size) < math.inf:
        return replace(answer, failure=None)
    failure = answer.failure or Failure.ROUNDING
    is_zero = failure.wants_digits and answer.bound <= tolerance.at(least_size(problem, answer)) < math.inf
    return replace(answer, failure=None if is_zero else failure)


def estimate(problem: Problem, iterate: Iterate) -> tuple[float, float]:
    """Guess, at no cost, the error and the size of the result."""
    if problem.is_average:
        size = max(abs(iterate.low), abs(iterate.high)) if iterate.gains is None else largest(iterate.gains)
        return iterate.span, size
    offset, horizon = _offset(problem, iterate), max(iterate.horizon, 1 / problem.clock)
    error = iterate.span / problem.decay if problem.decay else iterate.span * horizon
    return error, max(iterate.values.max() + offset, -iterate.values.min() - offset)


def conclude(problem: Problem, iterate: Iterate, tolerance: Tolerance, *, is_last: bool) -> Answer:
    """Bound the error. Unless this is the last chance, no trouble is taken over a bound above the tolerance."""
    values, rows, gains = iterate.values + _offset(problem, iterate), iterate.rows, None
    if problem.decay:
        bound = bounds.discounted_bound(problem, values, rows)
    elif problem.ends:
        bound = bounds.total_bound(problem, values, rows, tolerance.at(largest(values)), is_last=is_last)
    else:
        middle = np.full(len(values), (iterate.low + iterate.high) / 2)
        gains = middle if iterate.gains is None else iterate.gains
        bound = float(bounds.gain_errors(problem, values, rows, gains).max())
    return Answer(values, rows, gains, bound, iterate.method, iterate.reason)


def merged(answer: Answer, tolerance: Tolerance) -> Answer:
    """Report gains as one if they differ by less than their bound, and the tolerance allows it."""
    assert answer.gains is not None
    spread = span(answer.gains)
    if not (0 < spread <= answer.bound and answer.bound + spread <= tolerance.at(answer.size)):
        return answer
    return replace(answer, gains=np.full(len(answer.gains), answer.gains[0]), bound=answer.bound + spread)


def _offset(problem: Problem, iterate: Iterate) -> float:
    """Centre discounted values between their bounds (MacQueen 1966)."""
    return (iterate.low + iterate.high) / 2 / problem.decay if problem.decay and not problem.ends else 0.0
