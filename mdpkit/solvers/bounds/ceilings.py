"""The error bound on the total reward of a problem that ends.

Values with no positive residual are a ceiling for every policy that ends (Puterman, theorem 7.2.2). Both searches below
treat the residuals of given values as the rewards of a new problem, whose values are what must be added. Some slack
lets a rough solution pass. Only the final check is trusted.
"""

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest, row_totals
from mdpkit.solvers.algorithms.automatic import automatic
from mdpkit.solvers.algorithms.settling import settle
from mdpkit.solvers.engine.failures import GiveUpError
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance

# A search takes a few iterations unless some policy lingers for ever, and then no number is enough.
MOST_ITERATIONS = 100
# Passes that raise the states whose residual is still positive.
RAISING_PASSES = 5000
# Slack on a slope is at most this share of it, so that collecting slack is never worth a real loss,
SLOPE_SHARE = 1e-3
# and at most so many of the steps between float64 numbers.
SLACK_STEPS = 16


def total_bound(problem: Problem, values: Floats, rows: Indices, wanted: float, *, is_last: bool) -> float:
    """Find a margin w such that no residual of v + w is positive, and no residual of the policy at v - w negative."""
    if not np.isfinite(values).all():
        return np.inf
    lower, upper = problem.enclose(values, rows, by_pair=True)
    misses = upper.copy()
    misses[rows] = np.maximum(upper[rows], -lower)

    def with_even_slack() -> float:
        return 2 * _even_margin(problem, misses, rows, wanted)

    def with_level_plateaus() -> float:
        below = _even_margin(problem.restricted(rows), -lower, np.arange(len(rows)), wanted)
        return below + _level_margin(problem, upper, values, rows) if below <= wanted else np.inf

    searches = [with_even_slack]
    if _has_been_levelled(problem):
        searches.insert(0, with_level_plateaus)
    elif is_last:
        searches.append(with_level_plateaus)
    bound = np.inf
    for search in searches:
        if not bound <= wanted:
            bound = min(bound, search())
    if is_last and bound == np.inf:
        bound = 2 * _even_margin(problem, misses, rows, np.inf)
    return bound * (1 + 4 * EPSILON)


def _has_been_levelled(problem: Problem) -> bool:
    """Tell whether the problem is what is left of a total whose values have a plateau: only there is nothing in doubt."""
    errors = problem.reward_errors
    return errors is not None and bool(((errors == 0) & (problem.pairs.outflow > 0)).any())


def _even_margin(problem: Problem, residuals: Floats, rows: Indices, most: float) -> float:
    """Give the most that must be added to any value, with equal slack in all states; infinite if above `most`."""
    slack = float(residuals.max()) / 2
    if slack <= 0:
        return 0.0
    if not np.isfinite(residuals).all():
        return np.inf
    rewards = residuals + slack
    rewards[len(rewards) - problem.ends :] = 0
    start = Start(np.zeros(len(rows)), rows, Tolerance.absolute(slack / problem.clock / 4))
    with suppress(GiveUpError):
        for iterate in itertools.islice(automatic(_paying(problem, rewards), start), MOST_ITERATIONS):
            margin = iterate.values
            if iterate.high < slack and _paying(problem, residuals).enclose(margin, rows)[1].max() <= 0:
                return max(float(margin.max()), 0.0)
            if not margin.max() <= most:
                break
    return np.inf


def _level_margin(problem: Problem, residuals: Floats, values: Floats, rows: Indices) -> float:
    """Give slack only where the values slope, and make them exactly level elsewhere.

    On a plateau some policy may linger almost for ever, collecting any slack there is. A level plateau needs none.
    """
    if not np.isfinite(residuals).all():
        return np.inf
    step = 2 * float(np.spacing(largest(values)))  # the ceiling is a multiple of this, so that equal values are exact
    enough = SLOPE_SHARE * step * problem.clock
    # The values' own error must not pass for a slope, so it is corrected first.
    correction = settle(_paying(problem, residuals), Start(np.zeros(len(values)), rows), enough, MOST_ITERATIONS)
    slack = _slack_on_slopes(problem, values + correction.values, step)
    margin = settle(_paying(problem, residuals + slack), correction, enough, MOST_ITERATIONS).values
    ceiling = np.ceil((values + margin) / step) * step
    ceiling[problem.free :] = values[problem.free :]
    if not _raise_to_ceiling(problem, ceiling, rows, step):
        return np.inf
    return float(np.nextafter(ceiling - values, np.inf).max())


def _slack_on_slopes(problem: Problem, values: Floats, step: float) -> Floats:
    pairs = problem.pairs
    rises = np.abs(pairs.differences(values))
    is_slope = SLOPE_SHARE * rises > step * pairs.matrix.data
    slopes = row_totals(pairs.matrix, np.where(is_slope, rises, 0))
    return problem.scale * np.minimum(SLOPE_SHARE * slopes, SLACK_STEPS * step * pairs.outflow)


def _raise_to_ceiling(problem: Problem, values: Floats, rows: Indices, step: float) -> bool:
    """Raise values in place, by whole steps, until no residual is positive. Tell whether that has succeeded."""
    outflows = problem.scale * problem.pairs.fastest
    for _ in range(RAISING_PASSES):
        excess = problem.enclose(values, rows)[1]
        is_low = ~(excess <= 0)
        if not is_low.any():
            return True
        if not (outflows[is_low].all() and np.isfinite(excess).all()):
            return False
        steps = np.floor(excess[is_low] / outflows[is_low] / step)
        values[is_low] += step * np.maximum(steps, 1)
    return False


def _paying(problem: Problem, rewards: Floats) -> Problem:
    return replace(problem, rewards=rewards, reward_errors=None)
