"""Policy iteration, with each policy evaluated by one sparse linear system.

Without a discount that system is singular, and a policy met on the way may have several closed classes, or take
longer than float64 can count to leave some states. So every state leaks, very slowly, towards an anchor. That keeps
the system regular and free of the gain's dense column. Moving the anchor to the current values removes the leak's
effect. Where that does not work, `multichain_iteration` takes over.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.choice import AdaptiveSolver
from mdpkit.linalg.system import StalledError, System
from mdpkit.solvers.multichain_iteration import multichain_iteration
from mdpkit.solvers.problem import Iterate, Problem, Start

# As a share of the clock rate: far below most chains' mixing rates, far above rounding.
LEAK = 1e-11
# An iterative solver cuts the residual to this share; the next policy would undo more.
FORCING = 0.03
PATIENCE = 3


def policy_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return iterate_policies(problem, problem.improve(start.values, start.rows, hold=start.rows is not None))


def iterate_policies(problem: Problem, iterate: Iterate) -> Iterator[Iterate]:
    evaluator = _Evaluator(problem)
    anchor, narrowest, idle = iterate.values, math.inf, 0
    while True:
        try:
            iterate = problem.improve(evaluator.evaluate(iterate, anchor), iterate.rows)
            # What is left is the leak's effect or the solver's error, not a better policy.
            is_settled = iterate.gap <= max(0.1 * iterate.width, 2 * iterate.noise)
            if is_settled and evaluator.solver.is_direct and evaluator.holds(iterate.rows):
                iterate = problem.improve(evaluator.evaluate(iterate, iterate.values), iterate.rows)
        except StalledError:
            break
        yield replace(iterate, reason=f"policies evaluated by {evaluator.solver.reason}")
        if is_settled or iterate.is_at_noise:
            anchor = iterate.values
            idle = 0 if iterate.width < narrowest / 2 else idle + 1
            narrowest = min(narrowest, iterate.width)
        if idle >= PATIENCE or iterate.width <= iterate.noise:
            if iterate.is_at_noise:
                return
            if not (problem.decay and evaluator.solver.fall_back()):
                break
            idle = 0
    if not problem.decay:
        yield from multichain_iteration(problem, iterate.rows)


class _Evaluator:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._rows = problem, np.empty(0, np.int64)
        self.pull = 0.0 if problem.decay else LEAK * problem.clock
        self.solver = AdaptiveSolver(problem.pairs)

    def holds(self, rows: Indices) -> bool:
        return np.array_equal(rows, self._rows)

    def evaluate(self, iterate: Iterate, anchor: Floats) -> Floats:
        """Correct the iterate's values so that its policy's residuals are equal; the first state's value is zero."""
        problem = self._problem
        leak = problem.decay or self.pull
        if not self.holds(iterate.rows):
            self._rows, chain = iterate.rows, problem.pairs.choose(iterate.rows)
            chain.matrix.data *= problem.scale
            self.solver.load(System(chain, np.full(chain.state_count, leak)))
        residuals = iterate.residuals - self.pull * (iterate.values - anchor) if self.pull else iterate.residuals
        residuals = residuals - residuals.mean()
        values = self.solver.solve(residuals, FORCING)
        values -= values[0] + iterate.values[0]
        values += iterate.values
        return values
