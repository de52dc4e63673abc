"""The best probability of reaching a target, to relative accuracy in every state.

The graph gives the zeros and the ones. The rest is a total reward, whose bound is relative to the largest value. So the
largest values are taken as known, and the others are solved for again at their own scale. All terms are positive,
so a relative error in the known values stays that relative error in the others.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask
from mdpkit.linalg.graphs.paths import distances_to, routes
from mdpkit.linalg.graphs.reachability import forced, surely
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.tolerance import Tolerance

# The first solve asks for this share of the tolerance, which is enough if no probability is far below the largest.
FIRST_SHARE = 1e-3
# Later ones go to full precision, and each may use up this share. About a hundred cover the range of float64.
FULL_PRECISION, ROUND_SHARE = 1e-14, 1 / 400
SMALLEST = 1e-300

TotalSolver = Callable[[Problem, Start, Tolerance], Answer]


def solve_reach(problem: Problem, targets: Mask, sign: float, tolerance: Tolerance, solve: TotalSolver) -> Answer:
    """The values are probabilities, which a negative `sign` minimizes. The targets' rows must be empty."""
    answer, error, rounds = _by_scales(problem, targets, sign, tolerance, solve)
    if rounds > 1 and not answer.failure and problem.pairs.pair_count > len(targets):
        # The policy was put together from several solves, so what it achieves is worked out afresh.
        own, own_error, _ = _by_scales(problem.restricted(answer.rows), targets, sign, tolerance, solve)
        error += own_error + float((np.abs(own.values - answer.values) / np.maximum(answer.values, SMALLEST)).max())
        answer = replace(
            answer, bound=answer.bound + own.bound + np.abs(own.values - answer.values).max(), failure=own.failure
        )
    is_met = error <= tolerance.rtol or answer.bound <= tolerance.atol
    return replace(answer, failure=answer.failure or (None if is_met else Failure.ROUNDING))


def _from_graph(problem: Problem, targets: Mask, sign: float) -> tuple[Mask, Mask, Indices]:
    """Give the states of probability 0, those of probability 1, and a policy that is best in both."""
    pairs = problem.pairs
    if sign > 0:
        ones, usable = surely(pairs, targets)
        return np.isinf(distances_to(pairs.graph(), targets)), ones, routes(pairs, usable, targets, pairs.starts[:-1])
    positive, avoiding = forced(pairs, targets)
    return ~positive, np.isinf(distances_to(pairs.graph(), ~positive)), first_best(pairs, avoiding.astype(float))


def _by_scales(
    problem: Problem, targets: Mask, sign: float, tolerance: Tolerance, solve: TotalSolver
) -> tuple[Answer, float, int]:
    """Also give the largest relative error, and the number of solves that went into the answer."""
    zeros, ones, rows = _from_graph(problem, targets, sign)
    values, rows, unknown = ones.astype(float), rows.copy(), np.flatnonzero(~(zeros | ones))
    answer, error, rounds = Answer(values, rows, None, 0.0, reason="the graph alone"), 0.0, 0
    numbers, is_first = np.full(len(values), -1, problem.pairs.matrix.indices.dtype), True
    while len(unknown):
        part, count = problem.part(unknown, values, numbers), len(unknown)
        known = np.append(np.zeros(count), values[part.states[count:]])
        if not (unit := known.max()) > SMALLEST:
            break
        pairs = part.problem.pairs
        inflow = replace(part.problem, rewards=sign * problem.scale * (pairs.matrix @ (known / unit)), ends=0)
        start = part.start(Start(np.zeros(len(values)), None if is_first else rows))
        found = solve(inflow, start, tolerance.times(FIRST_SHARE) if is_first else Tolerance(FULL_PRECISION, 0))
        scaled: Floats = np.maximum(sign * found.values[:count], 0)
        values[unknown], rows[unknown] = np.minimum(unit * scaled, 1), part.rows[found.rows[:count]]
        rounding = EPSILON * (np.diff(pairs.matrix.indptr).max() + 4)
        bound = unit * (found.bound + (error + rounding) * scaled.max())
        answer = replace(
            found, values=values, rows=rows, bound=bound if rounds == 0 else max(bound, answer.bound), failure=None
        )
        if (found.failure and not found.failure.wants_digits) or not found.bound < scaled.max():
            return replace(answer, failure=found.failure or Failure.ROUNDING), np.inf, rounds
        if answer.bound <= tolerance.atol:
            return answer, np.inf, 1
        is_last = found.bound <= (tolerance.rtol / 4 - error) * scaled.min()
        if is_last or not is_first:
            least = scaled.min() if is_last else _cut(scaled, found.bound, tolerance.rtol * ROUND_SHARE)
            unknown, error, rounds = unknown[scaled < least], error + found.bound / least + rounding, rounds + 1
        is_first = False
    return answer, error, rounds


def _cut(values: Floats, bound: float, rtol: float) -> float:
    """Give the least value to accept. It lies at a gap, since states of equal value may lead to each other."""
    ordered = np.sort(values)
    firsts = ordered[np.diff(ordered, prepend=-np.inf) > 4 * bound]
    accurate = firsts[firsts >= min(bound / (rtol or EPSILON), ordered[-1] / 16)]
    return max(float(accurate[0] if len(accurate) else firsts[-1]), SMALLEST)
