"""Ceilings on the total reward of a problem with a terminal state.

Values with no positive residual are a ceiling for every policy that ends. Both searches below raise the given values
a little until that holds, with some slack to outweigh rounding. Only the final check is trusted.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, largest, row_totals
from mdpkit.linalg.enclosure import enclose_scores
from mdpkit.solvers.monitor import GiveUpError
from mdpkit.solvers.policy_iteration import leaky_iteration, policy_iteration
from mdpkit.solvers.problem import Iterate, Problem, Start

SEARCH_ITERATIONS = 100
RAISING_SWEEPS = 5000
# Slack is this share of what it must outweigh at most, so that collecting it is never worth a real loss.
SLACK_SHARE = 1e-3
SLACK_STEPS = 16


def shortfall(problem: Problem, values: Floats, rows: Indices, wanted: float) -> Floats:
    """Give what to add to the values to make them a ceiling; infinite if none is found."""
    if not np.isfinite(values).all():
        return np.full(len(values), np.inf)
    residuals = problem.shaped(values).raised_rewards()
    if residuals.max() <= 0:
        return np.zeros(len(values))
    found = np.full(len(values), np.inf)
    with suppress(GiveUpError):
        if problem.reward_errors is None:
            found = _on_a_lattice(problem, residuals, values, rows)
        if not largest(found) <= wanted:
            found = np.minimum(found, _with_even_slack(problem, residuals, rows))
    return found


def _on_a_lattice(problem: Problem, residuals: Floats, values: Floats, rows: Indices) -> Floats:
    """Give slack only where the values slope, and make them exactly level elsewhere.

    On a plateau some policy may linger almost for ever, collecting any slack there is. A level plateau needs none.
    """
    pairs, step = problem.pairs, 2 * float(np.spacing(largest(values)))
    # The values' own error must not pass for a slope, so it is corrected first.
    level = _corrected(replace(problem, rewards=residuals), np.zeros(len(values)), rows, step)
    exact = values + _from_terminal(problem, level)
    rises = np.abs(exact[pairs.matrix.indices] - exact[pairs.sources()])
    slopes = row_totals(pairs.matrix, np.where(SLACK_SHARE * rises > step, pairs.matrix.data * rises, 0))
    slack = problem.scale * np.minimum(SLACK_SHARE * slopes, SLACK_STEPS * step * pairs.outflow)
    padded = _corrected(replace(problem, rewards=residuals + slack), level.values, level.rows, step)
    ceiling = np.round((values + _from_terminal(problem, padded)) / step) * step
    outflows = problem.scale * np.maximum.reduceat(pairs.outflow, pairs.starts[:-1])
    for _ in range(RAISING_SWEEPS):
        excess = enclose_scores(pairs, problem.rewards, problem.scale, ceiling, rows)[1]
        low = ~(excess <= 0)
        if not low.any():
            return np.nextafter(ceiling - values, np.inf)
        if not (outflows[low].all() and np.isfinite(excess).all()):
            break
        ceiling[low] += step * np.maximum(np.floor(excess[low] / outflows[low] / step), 1)
    return np.full(len(values), np.inf)


def _corrected(search: Problem, values: Floats, rows: Indices, step: float) -> Iterate:
    first = iterate = search.improve(values, rows, hold=True)
    for iterate in itertools.islice(leaky_iteration(search, first), SEARCH_ITERATIONS):
        if iterate.width <= SLACK_SHARE * step * search.clock:
            break
    return iterate


def _with_even_slack(problem: Problem, residuals: Floats, rows: Indices) -> Floats:
    """Keep the correction apart from the values, which doubles the digits and so suits stiff problems."""
    slack = SLACK_SHARE * residuals.max() * (problem.pairs.owners != problem.terminal)
    search = replace(problem, rewards=residuals + slack, reward_errors=None)
    iterates: Iterator[Iterate] = policy_iteration(search, Start(np.zeros(len(rows)), rows))
    for iterate in itertools.islice(iterates, SEARCH_ITERATIONS if np.isfinite(slack).all() else 0):
        correction = _from_terminal(problem, iterate)
        if enclose_scores(problem.pairs, residuals, problem.scale, correction, rows)[1].max() <= 0:
            return correction
    return np.full(len(rows), np.inf)


def _from_terminal(problem: Problem, iterate: Iterate) -> Floats:
    values: Floats = iterate.values - iterate.values[problem.terminal]
    return values
