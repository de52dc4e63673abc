"""Policy iteration (Howard 1960; Puterman, sections 6.4, 7.2.5 and 8.6), with evaluations only as exact as needed.

For the average it needs a gain that is the same throughout each of the problem's classes.
"""

import math
from collections.abc import Iterator

import numpy as np

from mdpkit.solvers.evaluation import Evaluator
from mdpkit.solvers.improvement import CycleGuard
from mdpkit.solvers.leaps import Leaper, ties_towards
from mdpkit.solvers.problem import Iterate, Problem, Start

# An evaluation may leave this share of the narrowest span so far, so it can never undo what has been reached. Each
# iteration without a new record shrinks the share by the same factor, so evaluations end up exact if need be.
ALLOWED_SHARE = 0.7
# The policy has settled once improving it explains less than this share of the span.
SETTLED_SHARE = 0.1
# Iterations with a settled policy that do not halve the span, after which the discount or rounding is to blame.
PATIENCE = 2


def policy_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    iterate = problem.backup(start.values, start.rows)
    return iterate_policies(
        problem, iterate.improved() if start.rows is None else iterate, is_given=start.rows is not None
    )


def iterate_policies(problem: Problem, iterate: Iterate, *, is_given: bool) -> Iterator[Iterate]:
    if problem.ends and not is_given:
        iterate = problem.backup(
            iterate.values, ties_towards(problem, iterate, np.arange(len(iterate.rows)) >= problem.free)
        )
    evaluator, leaper, guard = Evaluator(problem, iterate), Leaper(problem), CycleGuard()
    narrowest, allowed, settled, idle = math.inf, math.inf, math.inf, 0
    while True:
        evaluated = evaluator.evaluate(iterate, allowed)
        iterate = evaluated.improved()
        is_settled = evaluated.leads.max() <= SETTLED_SHARE * iterate.span or iterate.is_at_noise
        if is_settled:
            evaluator.reference = iterate
            if evaluator.solver.is_exact and evaluator.holds(iterate.rows) and not iterate.is_at_noise:
                evaluator.reference = iterate = (evaluated := evaluator.evaluate(iterate, allowed)).improved()
        yield iterate
        if not iterate.span > iterate.noise:
            return
        narrowest = min(narrowest, iterate.span)
        allowed = ALLOWED_SHARE * min(allowed, narrowest)
        is_cycling = not evaluator.holds(iterate.rows) and guard.repeats(iterate.rows)
        if is_cycling and not evaluator.solver.is_exact and allowed > iterate.noise:
            allowed /= 100
        elif is_settled or is_cycling:
            idle, settled = 0 if iterate.span < settled / 2 else idle + 1, min(settled, iterate.span)
        if idle >= PATIENCE or (is_settled and evaluator.is_eased):
            if iterate.is_at_noise or not evaluator.discount_less():
                return
            idle, guard = 0, CycleGuard()
        rows = leaper.next_policy(iterate, iterate.rows != evaluated.rows)
        if rows is not iterate.rows:
            iterate = problem.backup(iterate.values, rows)
