"""Policy iteration (Howard 1960; Puterman, sections 6.4, 7.2.5 and 8.6), with evaluations only as exact as needed.

For the average it needs a gain that is the same throughout each of the problem's classes.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mdpkit.linalg.graphs.paths import routes
from mdpkit.linalg.work import of_pass
from mdpkit.solvers.evaluation import Evaluator
from mdpkit.solvers.gauss_seidel import MOST_PASSES, relax
from mdpkit.solvers.improvement import CycleGuard
from mdpkit.solvers.leaps import Leaper, ties_towards
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.tolerance import Tolerance

# An evaluation may leave this share of the narrowest span so far, so it can never undo what has been reached. Each
# iteration without a new record shrinks the share by the same factor, so evaluations end up exact if need be.
ALLOWED_SHARE = 0.7
# After a step that was no improvement, or that returned to an earlier policy, it shrinks by this factor.
TIGHTENING = 1e-3
# The policy has settled once improving it explains less than this share of the span.
SETTLED_SHARE = 0.1
# Iterations with a settled policy that do not halve the span, after which the discount or rounding is to blame.
PATIENCE = 2
# Unless some values are known, fewer Gauss-Seidel passes carry an improvement no further than the next iteration.
USEFUL_PASSES = 10


def policy_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return iterate_policies(problem, first_iterate(problem, start), is_given=start.rows is not None)


def first_iterate(problem: Problem, start: Start) -> Iterate:
    """Take the policy that is given, or else the greedy one."""
    iterate = problem.backup(start.values, start.rows)
    return iterate.improved() if start.rows is None else iterate


def iterate_policies(problem: Problem, iterate: Iterate, *, is_given: bool) -> Iterator[Iterate]:
    if problem.ends and not is_given:
        iterate = _ending(problem, iterate)
    evaluator, leaper, guard = Evaluator(problem, iterate, is_early=not is_given), Leaper(problem), CycleGuard()
    narrowest, allowed, settled, idle = math.inf, math.inf, math.inf, 0
    for count in itertools.count(1):
        before, iterate = iterate.values, (evaluated := evaluator.evaluate(iterate, allowed)).improved()
        if problem.ends and count > 1 and (before - iterate.values).max() > (iterate.values - before).max():
            # An exact step raises every value. Where a policy lingers, a small residual hides a large error.
            allowed *= TIGHTENING
        is_settled = bool(evaluated.leads.max() <= SETTLED_SHARE * iterate.span) or iterate.is_at_noise
        if is_settled or evaluator.is_heavy:
            evaluator.refer_to(iterate)
        if is_settled and evaluator.solver.is_exact and evaluator.holds(iterate.rows) and not iterate.is_at_noise:
            # The factors are at hand, so removing the discount's effect costs little.
            evaluator.refer_to(iterate := (evaluated := evaluator.evaluate(iterate, allowed)).improved())
        yield iterate
        if not iterate.span > iterate.noise:
            return
        narrowest = min(narrowest, iterate.span)
        allowed = ALLOWED_SHARE * min(allowed, narrowest)
        if evaluator.is_heavy:
            evaluator.lighten(is_settled=is_settled)
        elif is_settled or (not evaluator.holds(iterate.rows) and guard.repeats(iterate.rows)):
            idle, settled = 0 if iterate.span < settled / 2 else idle + 1, min(settled, iterate.span)
            if not (is_settled or evaluator.solver.is_exact) and allowed > iterate.noise:
                idle, allowed = 0, allowed * TIGHTENING
        if idle >= PATIENCE:
            if iterate.is_at_noise or not evaluator.discount_less():
                return
            idle, guard = 0, CycleGuard()
        # The first evaluation's work is mostly that of finding a solver.
        is_typical = count > 1 or problem.ends > 0 or evaluator.solver.is_exact
        passes = int(is_typical * evaluator.work / of_pass(problem.pairs.pair_count, problem.pairs.matrix.nnz))
        if not is_settled and (problem.ends or passes >= USEFUL_PASSES):
            iterate = _propagated(problem, evaluated, iterate, min(passes, MOST_PASSES))
        iterate = leaper.following(evaluated, iterate)
        del evaluated, before  # their arrays are large


def _ending(problem: Problem, iterate: Iterate) -> Iterate:
    """Choose a first policy that ends soon. One that is greedy for values which are still too high seldom does."""
    is_end = np.arange(len(iterate.rows)) >= problem.free
    if iterate.high >= -iterate.low:
        return ties_towards(problem, iterate, is_end)
    usable = np.ones(problem.pairs.pair_count, bool)
    return problem.backup(iterate.values, routes(problem.pairs, usable, is_end, iterate.rows))


def _propagated(problem: Problem, evaluated: Iterate, iterate: Iterate, passes: int) -> Iterate:
    """Carry improvements on by Gauss-Seidel passes that only raise values (Hastings 1968)."""
    if passes < 2 or not problem.pairs.is_large or problem.classes.labels is not None:
        return iterate
    values, rows, level = iterate.values.copy(), iterate.rows.copy(), 0.0 if problem.ends else evaluated.residuals.max()
    relax(problem, values, rows, range(passes), Tolerance(0, iterate.span / problem.clock / 100), level, 0.0)
    # Where all values rise together, the passes favour short cycles, and may take back most of the improvement.
    if (
        not problem.ends
        and np.count_nonzero(rows != evaluated.rows) < np.count_nonzero(iterate.rows != evaluated.rows) / 2
    ):
        return iterate
    return problem.backup(values, rows).improved()
