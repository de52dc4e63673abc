"""Policy iteration, with each policy evaluated by one sparse linear system.

Without a discount that system is singular, and a policy met on the way may have several closed classes, or take
longer than float64 can count to leave some states. So every state leaks, very slowly, towards an anchor. That keeps
the system regular and free of the gain's dense column. Moving the anchor to the current values removes the leak's
effect. Where that does not work, `multichain_iteration` takes over.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Indices, Mask
from mdpkit.linalg.choice import AdaptiveSolver
from mdpkit.linalg.graphs import routes
from mdpkit.linalg.system import StalledError, System
from mdpkit.solvers.multichain_iteration import multichain_iteration
from mdpkit.solvers.problem import Iterate, Problem, Start

# As a share of the clock rate: far below most chains' mixing rates, far above rounding.
LEAK = 1e-11
FAST_LEAK = 1e-4
# An iterative solver cuts the residual to this share; the next policy would undo more.
FORCING = 0.03
PATIENCE = 3
TIED_SHARE = 0.01


def policy_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return iterate_policies(problem, problem.improve(start.values, start.rows, hold=start.rows is not None))


def iterate_policies(problem: Problem, iterate: Iterate) -> Iterator[Iterate]:
    last = None
    for last in leaky_iteration(problem, iterate):
        yield last
    if not problem.decay and not (last and last.is_at_noise):
        yield from multichain_iteration(problem, (last or iterate).rows)


def leaky_iteration(problem: Problem, iterate: Iterate) -> Iterator[Iterate]:
    evaluator = _Evaluator(problem, iterate)
    narrowest, idle = math.inf, 0
    for count in itertools.count(1):
        try:
            before, iterate = iterate, evaluator.advance(iterate)
            if count >= 4 and count.bit_count() == 1:
                iterate = _ties_towards(problem, iterate, iterate.rows != before.rows)
            # What is left is the leak's effect or the solver's error, not a better policy.
            is_settled = iterate.gap <= 0.1 * iterate.width or iterate.is_at_noise
            if is_settled:
                evaluator.anchor = iterate
                if evaluator.solver.is_direct and evaluator.holds(iterate.rows) and not iterate.is_at_noise:
                    evaluator.anchor = iterate = evaluator.advance(iterate)
        except StalledError:
            if evaluator.shorten_horizon():
                continue
            return
        yield replace(iterate, reason=f"policies evaluated by {evaluator.solver.reason}")
        if is_settled and evaluator.lengthen_horizon():
            narrowest = math.inf
        elif is_settled or evaluator.is_cycling:
            idle = 0 if iterate.width < narrowest / 2 else idle + 1
            narrowest = min(narrowest, iterate.width)
        if iterate.width <= iterate.noise:
            return
        if idle >= PATIENCE:
            if iterate.is_at_noise or not (problem.decay and evaluator.solver.fall_back()):
                return
            idle = 0


def _ties_towards(problem: Problem, iterate: Iterate, improved: Mask) -> Iterate:
    """Break ties towards the states that have just improved.

    Where values are level, as in a maze, the news would otherwise spread by one state an iteration.
    """
    if not improved.any() or iterate.is_at_noise:
        return iterate
    residuals = problem.residuals(iterate.values)
    tied = residuals >= (residuals[iterate.rows] - 2 * iterate.noise)[problem.pairs.owners]
    if tied.sum() < (1 + TIED_SHARE) * len(improved):
        return iterate
    return replace(iterate, rows=routes(problem.pairs, tied, improved, iterate.rows))


class _Evaluator:
    def __init__(self, problem: Problem, anchor: Iterate) -> None:
        self._problem, self._rows = problem, np.empty(0, np.int64)
        self._pull = 0.0 if problem.decay else LEAK * problem.clock
        self._seen: set[int] = set()
        self._retries = 0 if problem.decay else PATIENCE
        self.anchor, self.is_cycling = anchor, False
        self.solver = AdaptiveSolver(problem.pairs)

    def holds(self, rows: Indices) -> bool:
        return np.array_equal(rows, self._rows)

    def shorten_horizon(self) -> bool:
        """Leak fast for a while. That is easier to solve, and the hard systems are those of poor, early policies."""
        if not self._retries:
            return False
        self._retries -= 1
        self._set_leak(max(FAST_LEAK * self._problem.clock, 10 * self._pull))
        return True

    def lengthen_horizon(self) -> bool:
        least = LEAK * self._problem.clock
        if self._pull <= least:
            return False
        self._set_leak(max(self._pull / 100, least))
        return True

    def _set_leak(self, pull: float) -> None:
        self._pull, self._rows = pull, np.empty(0, np.int64)
        self._seen.clear()

    def advance(self, iterate: Iterate) -> Iterate:
        """Correct the values so that the policy's residuals are equal, and choose the next policy by them."""
        if not self.holds(iterate.rows):
            self._load(iterate.rows)
        values, residuals = iterate.values, iterate.residuals
        if self._pull:
            residuals = residuals - self._pull * (values - self.anchor.values)
        # Errors are relative to the residual, which is huge just after a policy with several closed classes.
        if iterate.width > 1000 * self.anchor.width:
            from_anchor = self._problem.restricted(iterate.rows).residuals(self.anchor.values)
            if np.ptp(from_anchor) < iterate.width:
                values, residuals = self.anchor.values, from_anchor
        # Constants are free. They are chosen to keep the digits of the best states, which the policy heads for.
        top = int(values.argmax())
        corrected = self.solver.solve(residuals - residuals[top], FORCING)
        corrected -= corrected[top]
        corrected += values
        corrected -= corrected.max()
        return self._problem.improve(corrected, iterate.rows)

    def _load(self, rows: Indices) -> None:
        self._rows = rows
        chain, leak = self._problem.pairs.choose(rows, self._problem.scale), self._problem.decay or self._pull
        self.solver.load(System(chain, np.full(chain.state_count, leak)))
        fingerprint = hash(rows.tobytes())
        self.is_cycling = fingerprint in self._seen
        self._seen.add(fingerprint)
