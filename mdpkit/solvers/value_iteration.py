"""Value iteration, relative value iteration and modified policy iteration: one loop, with or without extra sweeps."""

import itertools
import math
from collections.abc import Iterator

from mdpkit.linalg.arrays import Indices, group_maxima
from mdpkit.linalg.graphs import closed_classes
from mdpkit.solvers.monitor import GiveUpError
from mdpkit.solvers.problem import Iterate, Problem, Start
from mdpkit.solvers.sweeper import POLICY_SWEEPS, Sweeper

PATIENCE = 20


def value_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return _iterate(problem, start, 0)


def modified_policy_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return _iterate(problem, start, POLICY_SWEEPS)


def _iterate(problem: Problem, start: Start, sweeps: int) -> Iterator[Iterate]:
    iterate = problem.improve(start.values, start.rows)
    sweeper = Sweeper(problem, iterate, sweeps)
    narrowest, idle, traps = math.inf, 0, None
    for count in itertools.count(1):
        yield iterate
        idle = 0 if iterate.width < narrowest else idle + 1
        narrowest = min(narrowest, iterate.width)
        if iterate.is_at_noise and (idle >= PATIENCE or iterate.width <= iterate.noise):
            return
        if problem.is_average and count >= 16 and count.bit_count() == 1:
            traps = closed_classes(problem.pairs.graph()) if traps is None else traps
            _refuse_unequal_gains(problem, iterate, traps)
        iterate = sweeper.improve(sweeper.relax()[0])


def _refuse_unequal_gains(problem: Problem, iterate: Iterate, traps: Indices) -> None:
    """Stop if the policy provably earns more somewhere than any policy can in a class that no action leaves."""
    if not traps.any():
        return
    ceiling = group_maxima(iterate.residuals, traps).min()
    floor = -group_maxima(-iterate.residuals, closed_classes(problem.pairs.choose(iterate.rows).graph())).min()
    if floor > ceiling + 16 * iterate.noise:
        raise GiveUpError(
            "the best gain depends on the start state (the model is multichain), which this method cannot handle; "
            "use method='auto' and read solution.gains"
        )
