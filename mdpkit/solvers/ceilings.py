"""Ceilings on the total reward of a problem that ends.

Values with no positive residual are a ceiling for every policy that ends (Puterman, theorem 7.2.2). Both searches below
treat the residuals of given values as the rewards of a new problem, whose values are what must be added. Some slack
lets a rough solution pass. Only the final check is trusted.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, largest, row_totals
from mdpkit.linalg.operators.enclosure import enclose_scores
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.failures import GiveUpError
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.tolerance import Tolerance

# A search takes a few iterations unless some policy lingers for ever, and then no number is enough.
MOST_ITERATIONS = 100
RAISING_PASSES = 5000
# Slack on a slope is at most this share of it, so that collecting slack is never worth a real loss.
SLOPE_SHARE = 1e-3
SLACK_STEPS = 16


def slack_ceiling(problem: Problem, residuals: Floats, rows: Indices, most: float) -> float:
    """Give the most that must be added to any value, with equal slack in all states; infinite if above `most`."""
    if not (slack := float(residuals.max()) / 2) > 0:
        return 0.0 if slack <= 0 else np.inf
    rewards = residuals + slack
    rewards[len(rewards) - problem.ends :] = 0
    for iterate in _search(problem, rewards, Start(np.zeros(len(rows)), rows), slack):
        margin = iterate.values
        if iterate.high < slack and enclose_scores(problem.pairs, residuals, problem.scale, margin, rows)[1].max() <= 0:
            return max(float(margin.max()), 0.0)
        if not margin.max() <= most:
            break
    return np.inf


def level_ceiling(problem: Problem, residuals: Floats, values: Floats, rows: Indices) -> float:
    """Give slack only where the values slope, and make them exactly level elsewhere.

    On a plateau some policy may linger almost for ever, collecting any slack there is. A level plateau needs none.
    """
    pairs, step = problem.pairs, 2 * float(np.spacing(largest(values)))
    # The values' own error must not pass for a slope, so it is corrected first.
    level = _corrected(problem, residuals, Start(np.zeros(len(values)), rows), step)
    rises = np.abs(pairs.differences(values + level.values))
    slopes = row_totals(pairs.matrix, np.where(SLOPE_SHARE * rises > step * pairs.matrix.data, rises, 0))
    slack = problem.scale * np.minimum(SLOPE_SHARE * slopes, SLACK_STEPS * step * pairs.outflow)
    ceiling = np.ceil((values + _corrected(problem, residuals + slack, level, step).values) / step) * step
    ceiling[problem.free :] = values[problem.free :]
    outflows = problem.scale * pairs.fastest
    for _ in range(RAISING_PASSES):
        excess = enclose_scores(pairs, problem.rewards, problem.scale, ceiling, rows)[1]
        low = ~(excess <= 0)
        if not low.any():
            return float(np.nextafter(ceiling - values, np.inf).max())
        if not (outflows[low].all() and np.isfinite(excess).all()):
            break
        ceiling[low] += step * np.maximum(np.floor(excess[low] / outflows[low] / step), 1)
    return np.inf


def _corrected(problem: Problem, rewards: Floats, start: Start, step: float) -> Start:
    enough = SLOPE_SHARE * step * problem.clock
    for iterate in _search(problem, rewards, start, enough):
        start = Start(iterate.values, iterate.rows)
        if iterate.span <= enough:
            break
    return start


def _search(problem: Problem, rewards: Floats, start: Start, enough: float) -> Iterator[Iterate]:
    search = replace(problem, rewards=rewards, reward_errors=None)
    start = replace(start, negligible=Tolerance(0, max(enough / problem.clock / 4, np.spacing(0.0))))
    with suppress(GiveUpError):
        yield from itertools.islice(automatic(search, start), MOST_ITERATIONS if np.isfinite(rewards).all() else 0)
