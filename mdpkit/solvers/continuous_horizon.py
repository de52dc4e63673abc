"""A finite horizon in continuous time (Miller 1968; Buchholz and Schulz 2011).

Backwards from the end, the values under a fixed policy follow a linear differential equation, which a Taylor polynomial
solves over a short step. Every pair's advantage is then a polynomial too. The step ends where one first exceeds a small
allowance, and the policy changes there. The integral of the largest advantage bounds what any policy can gain.
"""

import math
from functools import cache

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.operators.bellman import scores
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.improvement import improved_by
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem
from mdpkit.solvers.tolerance import Tolerance

# A step lasts at most one jump of the fastest state, so the terms fall below 2**k / k! of the first.
MOST_TERMS = 30
MOST_JUMPS = 1e6


def induct_in_time(
    problem: Problem,
    time: float,
    terminal: Floats,
    given: tuple[Floats, Indices] | None,
    tolerance: Tolerance,
    monitor: Monitor,
) -> Answer:
    """Give the times at which the policy changes, with the values then. A `given` plan has such times too."""
    pairs, clock = problem.pairs, problem.clock
    if clock * time > MOST_JUMPS:
        raise ModelError(
            f"the horizon is {clock * time:.3g} times the mean stay in the fastest state, and the limit is "
            f"{MOST_JUMPS:g}; for so long a time use Average() or Discounted(rate=...)"
        )
    roundings = 4 * EPSILON * (np.diff(pairs.matrix.indptr).max() + MOST_TERMS)
    values, rows, now, step = terminal, pairs.starts[:-1], time, 1 / clock
    times, plan, path, bound, size = [time], list[Indices](), [terminal], 0.0, largest(terminal)
    while now > 0:
        first = problem.residuals(values)
        noise, step = roundings * (largest(problem.rewards) + 2 * clock * largest(values)), min(step, now, 1 / clock)
        if given is not None:
            piece = np.searchsorted(given[0], now) - 1
            rows, step = given[1][piece], min(1 / clock, now - given[0][piece])
        allowance = max(tolerance.at(max(size, step * largest(first[rows]) / 4)) / time / 4, 4 * noise)
        rows = rows if given is not None else improved_by(pairs, rows, first, allowance / 4)
        terms = _series(problem, first, rows, step, max(noise, allowance / 1e4))
        share, gained = (
            (1.0, 0.0) if given is not None else _until_beaten(terms[:-1] - terms[:-1, rows[pairs.owners]], allowance)
        )
        powers = np.arange(1, len(terms))
        values = values + (step * share**powers / powers) @ terms[:-1, rows]
        size, bound = max(size, largest(values)), bound + step * (gained + share * 2 * (largest(terms[-1]) + noise))
        now, step, bound = now - step * share, 4 * step * share, bound + 4 * EPSILON * largest(values)
        if plan and np.array_equal(rows, plan[-1]):
            del times[-1], plan[-1], path[-1]
        require_memory(32.0 * len(plan) * len(rows), f"a plan with {len(plan):,} changes of policy")
        times.append(now := max(now, 0.0))
        plan.append(rows)
        path.append(values)
        monitor.record(bound)
        try:
            if now:
                monitor.check_limits()
        except GiveUpError as stop:
            unknown = np.array([np.nan * values, *path[::-1]]), np.array([rows, *plan[::-1]])
            reason, marks = f"{now:.6g} units of time to go", np.array([0, *times[::-1]])
            return Answer(*unknown, None, math.inf, reason=reason, failure=stop.failure, times=marks)
    failure = (
        None
        if bound <= tolerance.at(max(size, largest(problem.rewards[rows]) * min(time, 1 / clock)))
        else Failure.ROUNDING
    )
    found = np.array(path[::-1]), np.array(plan[::-1])
    return Answer(*found, None, bound, reason="Taylor steps back in time", failure=failure, times=np.array(times[::-1]))


def _series(problem: Problem, first: Floats, rows: Indices, step: float, negligible: float) -> Floats:
    """Give each pair's score as a polynomial in the share of the step. The last term is the remainder."""
    terms, nothing = [first], np.zeros(len(first))
    while len(terms) < 2 or (largest(terms[-1]) > negligible and len(terms) < MOST_TERMS):
        check_deadline()
        terms.append(scores(problem.pairs, nothing, problem.scale, step / len(terms) * terms[-1][rows]))
    return np.array(terms)


def _until_beaten(advantages: Floats, allowance: float) -> tuple[float, float]:
    """Give the share of the step for which no advantage exceeds the allowance, and bound the largest one's integral.

    A polynomial lies below its largest Bernstein coefficient, and halving the interval sharpens that (Farouki 2012).
    """
    to_bernstein, left, right = _bernstein(len(advantages))
    rising = advantages[0] + np.maximum(advantages[1:], 0).sum(axis=0) > 0
    waiting, share, gained = [(1.0, to_bernstein @ advantages[:, rising])], 0.0, 0.0
    while waiting:
        width, piece = waiting.pop()
        tops = piece.max(axis=0, initial=0)
        if (top := float(tops.max(initial=0))) <= allowance or width < EPSILON:
            share, gained = share + width, gained + width * top
        elif share and piece[0].max() > allowance / 2:
            break
        else:
            waiting += [(width / 2, half @ piece[:, tops > 0]) for half in (right, left)]
    return share, gained


@cache
def _bernstein(count: int) -> tuple[Floats, Floats, Floats]:
    """Give the matrices from powers to Bernstein coefficients, and from those to the two halves' (de Casteljau)."""
    choose = np.array([[math.comb(row, column) for column in range(count)] for row in range(count)], float)
    left = choose / 2.0 ** np.arange(count)[:, None]
    return choose / choose[-1], left, left[::-1, ::-1].copy()
