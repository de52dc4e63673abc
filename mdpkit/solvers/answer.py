"""From an iterate to an answer with a bound, and whether that meets the tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdpkit.errors import ModelError, require_number
from mdpkit.linalg.arrays import Floats, Indices, largest
from mdpkit.solvers import bounds
from mdpkit.solvers.problem import Iterate, Problem

# Zero has no relative accuracy, so a smaller result counts as this share of the rewards.
NEAR_ZERO = 1e-12
BEYOND_FLOAT64 = (
    "rounding in float64 allows no tighter bound, because the tolerance is too small or the chain takes "
    "astronomically long to cross between its parts; raise rtol or atol"
)


@dataclass(frozen=True)
class Tolerance:
    rtol: float
    atol: float

    def __post_init__(self) -> None:
        require_number("rtol", self.rtol)
        require_number("atol", self.atol)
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


def least_size(problem: Problem, answer: Answer) -> float:
    reward = largest(problem.rewards[answer.rows]) / (1 if problem.is_average else problem.clock + problem.decay)
    return NEAR_ZERO * reward


def judged(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer:
    """Clear the failure if the bound is good enough after all."""
    if not answer.failure:
        return answer
    least = least_size(problem, answer) if answer.failure == BEYOND_FLOAT64 else 0
    is_met = answer.bound <= tolerance.at(max(answer.size, least)) < math.inf
    return replace(answer, failure="") if is_met else answer


def estimate(problem: Problem, iterate: Iterate) -> tuple[float, float]:
    """Guess, at no cost, the error and the size of the result."""
    middle = (iterate.low + iterate.high) / 2
    if problem.decay:
        offset = middle / problem.decay
        return iterate.width / problem.decay, max(iterate.values.max() + offset, -iterate.values.min() - offset)
    error = iterate.width if iterate.gains is None else iterate.gap
    if problem.terminal is None:
        return error, max(abs(iterate.low), abs(iterate.high))
    return max(error, iterate.width) / problem.clock, largest(iterate.values - iterate.values[problem.terminal])


def conclude(problem: Problem, iterate: Iterate, tolerance: Tolerance) -> Answer:
    values, rows, gains = iterate.values, iterate.rows, None
    if problem.decay:
        values = values + (iterate.low + iterate.high) / 2 / problem.decay
        bound = bounds.discounted_bound(problem, values, rows)
    elif problem.terminal is not None:
        values = values - values[problem.terminal]
        bound = bounds.total_bound(problem, values, rows, tolerance.at(largest(values)))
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
    return merged(iterate.gains, min(bound, bounds.enclosing_bound(low, iterate.gains, high)), tolerance)


def merged(gains: Floats, bound: float, tolerance: Tolerance) -> tuple[Floats, float]:
    """Report gains as one if they differ by less than their bound, and the tolerance allows it."""
    spread = float(np.ptp(gains))
    is_one = spread <= bound and bound + spread <= tolerance.at(largest(gains))
    return (np.full(len(gains), gains[0]), bound + spread) if is_one else (gains, bound)
