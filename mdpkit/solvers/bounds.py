"""Error bounds from values and a policy alone, whatever produced them. docs/methods.md gives the arguments.

Each bound has a floor under what the policy earns and a ceiling over what any policy can.
"""

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.operators.enclosure import enclose_scores
from mdpkit.solvers.ceilings import level_ceiling, slack_ceiling
from mdpkit.solvers.problem import Problem


def gain_errors(problem: Problem, values: Floats, rows: Indices, gains: Floats) -> Floats:
    """Bound each class's gain by its lowest and highest residual (Odoni 1969; Puterman, theorem 8.5.5)."""
    lower, upper = _enclose(problem, values, rows)
    return _widest(lower[problem.classes.highest(-lower)], gains, upper[problem.classes.highest(upper)])


def discounted_bound(problem: Problem, values: Floats, rows: Indices) -> float:
    """Sum the lowest and the highest residual over all time (MacQueen 1966; Puterman, theorem 6.6.3)."""
    lower, upper = _enclose(problem, values, rows)
    losses = problem.decay * values
    slack = 2 * EPSILON * largest(losses)
    low, high = (lower - losses).min() - slack, (upper - losses).max() + slack
    return float(_widest(low / problem.decay, 0.0, high / problem.decay))


def total_bound(problem: Problem, values: Floats, rows: Indices, wanted: float, *, is_last: bool) -> float:
    """Find a margin w such that no residual of v + w is positive, and no residual of the policy at v - w negative."""
    if not np.isfinite(values).all():
        return np.inf
    lower, upper = _enclose(problem, values, rows, by_pair=True)
    misses = upper.copy()
    misses[rows] = np.maximum(upper[rows], -lower)
    bound = 2 * slack_ceiling(problem, misses, rows, wanted)
    if is_last and not bound <= wanted and problem.reward_errors is None:
        floor = slack_ceiling(problem.restricted(rows), -lower, np.arange(len(rows)), wanted)
        bound = min(bound, floor + level_ceiling(problem, upper, values, rows)) if floor <= wanted else bound
    if is_last and bound == np.inf:
        bound = 2 * slack_ceiling(problem, misses, rows, np.inf)
    return bound * (1 + 4 * EPSILON)


def _widest(floor: Floats, reported: Floats | float, ceiling: Floats) -> Floats:
    """Give the widest distance among the three, rounded up."""
    widths = (np.maximum(ceiling, reported) - np.minimum(floor, reported)) * (1 + 4 * EPSILON)
    return np.where(widths >= 0, widths, np.inf)


def _enclose(problem: Problem, values: Floats, rows: Indices, *, by_pair: bool = False) -> tuple[Floats, Floats]:
    pairs, rewards, errors = problem.pairs, problem.rewards, problem.reward_errors
    if errors is None:
        return enclose_scores(pairs, rewards, problem.scale, values, rows, by_pair=by_pair)
    lower = enclose_scores(pairs, rewards - errors, problem.scale, values, rows)[0]
    return lower, enclose_scores(pairs, rewards + errors, problem.scale, values, rows, by_pair=by_pair)[1]
