"""The best probability of reaching a target, to relative accuracy in every state.

The graph gives the zeros and the ones. The rest is a total reward, whose bound is relative to the largest value. So the
largest values are taken as known, and the others are solved for again at their own scale. All terms are positive,
so a relative error in the known values stays that relative error in the others.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask
from mdpkit.linalg.graphs.paths import distances_to, routes
from mdpkit.linalg.graphs.reachability import forced, surely
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Part, Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.total import solve_total

# The first solve asks for this share of the tolerance, which is enough if no probability is far below the largest.
FIRST_SHARE = 1e-3
# Later ones go to this precision,
FULL_PRECISION = 1e-14
# and each may use up this share of the tolerance. About a hundred cover the range of float64.
ROUND_SHARE = 1 / 400
SMALLEST = 1e-300


class Probabilities(NamedTuple):
    answer: Answer
    relative_error: float  # the largest of any state
    rounds: int  # how many solves went into the answer


def solve_reach(problem: Problem, targets: Mask, sign: float, job: Job) -> Answer:
    """The values are probabilities, which a negative `sign` minimizes. The targets' rows must be empty."""
    answer, error, rounds = _by_scales(problem, targets, sign, job)
    has_choices = problem.pairs.pair_count > len(targets)
    if rounds > 1 and has_choices and not answer.failure:
        # The policy was put together from several solves, so what it achieves is worked out afresh.
        own = _by_scales(problem.restricted(answer.rows), targets, sign, job)
        gaps = np.abs(own.answer.values - answer.values)
        error += own.relative_error + float((gaps / np.maximum(answer.values, SMALLEST)).max())
        answer = replace(answer, bound=answer.bound + own.answer.bound + gaps.max(), failure=own.answer.failure)
    is_met = error <= job.tolerance.rtol or answer.bound <= job.tolerance.atol
    return answer if answer.failure or is_met else answer.failing(Failure.ROUNDING)


def _from_graph(problem: Problem, targets: Mask, sign: float) -> tuple[Mask, Mask, Indices]:
    """Give the states of probability 0, those of probability 1, and a policy that is best in both."""
    pairs = problem.pairs
    if sign > 0:
        zeros = np.isinf(distances_to(pairs.graph(), targets))
        ones, usable = surely(pairs, targets)
        return zeros, ones, routes(pairs, usable, targets, problem.first_rows).copy()
    positive, avoiding = forced(pairs, targets)
    ones = np.isinf(distances_to(pairs.graph(), ~positive))
    return ~positive, ones, first_best(pairs, avoiding.astype(float))


def _by_scales(problem: Problem, targets: Mask, sign: float, job: Job) -> Probabilities:
    tolerance = job.tolerance
    zeros, ones, rows = _from_graph(problem, targets, sign)
    values = ones.astype(float)
    unknown = np.flatnonzero(~(zeros | ones))
    numbers = problem.scratch_numbers()
    answer = Answer(values, rows, None, 0.0, reason="the graph alone")
    error = 0.0
    rounds = 0
    is_first = True
    while len(unknown):
        part = problem.part(unknown, values, numbers=numbers)
        unit = values[part.ends].max(initial=0)
        if not unit > SMALLEST:
            break
        aim = tolerance.times(FIRST_SHARE) if is_first else Tolerance(FULL_PRECISION, 0)
        found = _solve_part(part, sign * values[part.ends] / unit, None if is_first else rows, job.aiming_at(aim))
        scaled: Floats = np.maximum(sign * found.values[: len(unknown)], 0)
        values[unknown] = np.minimum(unit * scaled, 1)
        rows[unknown] = part.original_rows(found.rows)

        rounding = EPSILON * (np.diff(part.problem.pairs.matrix.indptr).max() + 4)
        bound = unit * (found.bound + (error + rounding) * scaled.max())
        if rounds:
            bound = max(bound, answer.bound)
        answer = replace(found, values=values, rows=rows, bound=bound, failure=None)
        if (found.failure and not found.wants_digits) or not found.bound < scaled.max():
            return Probabilities(answer.failing(found.failure or Failure.ROUNDING), np.inf, rounds)
        if bound <= tolerance.atol:
            return Probabilities(answer, np.inf, 1)

        are_all_accurate = found.bound <= (tolerance.rtol / 4 - error) * scaled.min()
        if are_all_accurate or not is_first:
            least = scaled.min() if are_all_accurate else _cut(scaled, found.bound, tolerance.rtol * ROUND_SHARE)
            unknown = unknown[scaled < least]
            error += found.bound / least + rounding
            rounds += 1
        is_first = False
    return Probabilities(answer, error, rounds)


def _solve_part(part: Part, prizes: Floats, rows: Indices | None, job: Job) -> Answer:
    """Solve for the total reward, where each pair is paid its flow into the ends times their prizes."""
    problem = part.problem
    rewards = problem.scale * (problem.pairs.matrix @ np.append(np.zeros(problem.free), prizes))
    start = Start(np.zeros(len(part.states)), None if rows is None else part.own_rows(rows))
    # No cycle is paid, so no total is refused and no state needs a name.
    return solve_total(replace(problem, rewards=rewards, ends=0), start, job, describe=str)


def _cut(values: Floats, bound: float, rtol: float) -> float:
    """Give the least value to accept. It lies at a gap, since states of equal value may lead to each other."""
    ordered = np.sort(values)
    above_gaps = ordered[np.diff(ordered, prepend=-np.inf) > 4 * bound]
    least_accurate = min(bound / (rtol or EPSILON), ordered[-1] / 16)
    accurate = above_gaps[above_gaps >= least_accurate]
    return max(float(accurate[0] if len(accurate) else above_gaps[-1]), SMALLEST)
