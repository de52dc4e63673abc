"""Error bounds from values and a policy alone, whatever produced them. docs/methods.md gives the arguments.

Each bound has a floor under what the policy earns and a ceiling over what any policy can.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, group_maxima, largest
from mdpkit.linalg.enclosure import enclose_scores
from mdpkit.linalg.end_components import end_components
from mdpkit.solvers.ceilings import SEARCH_ITERATIONS, shortfall
from mdpkit.solvers.policy_iteration import leaky_iteration
from mdpkit.solvers.problem import Problem
from mdpkit.solvers.reduction import Reduction


def residual_range(problem: Problem, values: Floats, rows: Indices) -> tuple[float, float]:
    """Give a floor under the policy's residuals and a ceiling over all residuals."""
    if problem.reward_errors is not None:
        lower = _enclose(problem, problem.rewards - problem.reward_errors, values, rows)[0]
        upper = _enclose(problem, problem.rewards + problem.reward_errors, values, rows)[1]
    else:
        lower, upper = _enclose(problem, problem.rewards, values, rows)
    if not problem.decay:
        return float(lower.min()), float(upper.max())
    losses = problem.decay * values
    slack = 2 * EPSILON * largest(losses)
    return float((lower - losses).min()) - slack, float((upper - losses).max()) + slack


def discounted_bound(problem: Problem, values: Floats, rows: Indices) -> float:
    low, high = residual_range(problem, values, rows)
    return enclosing_bound(low / problem.decay, 0.0, high / problem.decay)


def total_bound(problem: Problem, values: Floats, rows: Indices, wanted: float) -> float:
    floor = -shortfall(problem.restricted(rows).negated(), -values, np.arange(len(rows)), wanted / 2)
    return enclosing_bound(floor, 0.0, shortfall(problem, values, rows, wanted / 2))


def multichain_bound(problem: Problem, values: Floats, rows: Indices, gains: Floats, wanted: float) -> float:
    """Bound the gains, taking more trouble only where the values give a bound above the `wanted` one."""
    floor = -_gain_ceiling(problem.restricted(rows).negated(), -values, np.arange(len(rows)), -gains, wanted / 4)
    return enclosing_bound(floor, gains, _gain_ceiling(problem, values, rows, gains, wanted / 4))


def enclosing_bound(floor: Floats | float, reported: Floats | float, ceiling: Floats | float) -> float:
    """Give the widest distance among the three, rounded up."""
    bound = float(np.max(np.maximum(ceiling, reported) - np.minimum(floor, reported))) * (1 + 4 * EPSILON)
    return bound if bound >= 0 else np.inf


def _gain_ceiling(problem: Problem, values: Floats, rows: Indices, gains: Floats, wanted: float) -> Floats:
    """Bound the gain within each end component, then the best mixture of components that a policy can end in."""
    components, inside = end_components(problem.pairs, np.ones(problem.pairs.pair_count, bool))
    members = components >= 0
    staying, numbers = problem.within(members, inside), components[members]
    claimed, tops = group_maxima(gains[members], numbers), np.full(numbers.max() + 1, np.inf)
    for witness in _gain_witnesses(staying, values[members], claimed[numbers]):
        tops = np.fmin(tops, group_maxima(staying.shaped(witness).raised_rewards(), numbers[staying.pairs.owners]))
        if (tops <= claimed + wanted).all():
            break
    tops += 2 * EPSILON * np.abs(tops)
    ceiling = np.full(len(gains), tops.max())
    if len(tops) == 1 or not np.isfinite(tops).all():
        return ceiling
    reduction = Reduction.of(replace(problem, rewards=np.zeros_like(problem.rewards)), components, inside, tops)
    guess = reduction.merge(gains)
    mixtures = guess + shortfall(reduction.problem, guess, reduction.merge_rows(rows), wanted)
    return np.asarray(np.minimum(ceiling, np.nextafter(mixtures, np.inf)[reduction.places]))


def _gain_witnesses(problem: Problem, values: Floats, gains: Floats) -> Iterator[Floats]:
    """Offer values to bound the gains by. Any are valid; the true bias is too large where states take ages to leave."""
    yield values
    level = replace(problem, rewards=problem.rewards - gains[problem.pairs.owners])
    for iterate in itertools.islice(leaky_iteration(level, level.improve(0 * gains, None)), SEARCH_ITERATIONS):
        yield iterate.values


def _enclose(problem: Problem, rewards: Floats, values: Floats, rows: Indices) -> tuple[Floats, Floats]:
    return enclose_scores(problem.pairs, rewards, problem.scale, values, rows)
