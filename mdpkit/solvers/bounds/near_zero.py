"""Zero has no relative accuracy. So where rounding stops a solve, a tiny result is measured against the rewards."""

import numpy as np

from mdpkit.linalg.arrays import Indices, largest
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance

# A smaller result counts as this share of the rewards.
NEAR_ZERO = 1e-12


def least_size(problem: Problem, answer: Answer) -> float:
    rewards = np.abs(problem.rewards[answer.rows])
    if answer.gains is None:
        return NEAR_ZERO * largest(rewards) / (problem.clock + problem.decay)  # of what one stay earns
    # Huge rewards may lie in states that are almost never visited, and must not pass off an ordinary gain as zero.
    return min(NEAR_ZERO * largest(rewards), float(rewards[rewards > 0].min(initial=np.inf)))


def pays_only_costs(problem: Problem) -> bool:
    """Tell whether some pairs cost something, some are free, and none gains, in a problem of one class."""
    is_plain = problem.reward_errors is None and problem.classes.labels is None
    return bool(is_plain and problem.rewards.max() == 0 and problem.rewards.min() < 0)


def comes_to_rest(problem: Problem, rows: Indices) -> bool:
    """Tell whether a policy pays nothing in any of its closed classes."""
    is_recurrent = closed_classes(problem.pairs.choose(rows)) >= 0
    return not problem.rewards[rows[is_recurrent]].any()


def judged(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer:
    """Set or clear the failure by the bound alone."""
    if answer.meets(tolerance):
        return answer.failing(None)
    failure = answer.failure or Failure.ROUNDING
    is_zero = failure.wants_digits and tolerance.allows(answer.bound, least_size(problem, answer))
    return answer.failing(None if is_zero else failure)
