"""Rounds of value iteration: some sweeps under the current policy, then a better policy."""

import math
from dataclasses import replace

from mdpkit.linalg.arrays import Floats
from mdpkit.solvers.problem import Iterate, Problem

# Every state keeps this much less than a full step, so that a periodic chain settles too.
DAMPING = 0.9
POLICY_SWEEPS = 30
# Sweeps under a fixed policy end once they have cut the residual to this share.
ENOUGH = 0.1


class Sweeper:
    def __init__(self, problem: Problem, iterate: Iterate, sweeps: int) -> None:
        self._problem, self._sweeps, self._lazy = problem, sweeps, None
        self.iterate = iterate
        if problem.pairs.is_large and sweeps:
            from mdpkit.linalg.lazy_policy import LazyPolicy

            self._lazy = LazyPolicy(problem.pairs, problem.rewards, iterate.rows)

    def relax(self, slowest: float = math.inf) -> tuple[Floats, float]:
        """Step along the residuals, then sweep under the policy. Give the values and the contraction per sweep.

        Sweeping ends early once that contraction is worse than `slowest`.
        """
        iterate, step = self.iterate, 1 / (self._problem.decay + self._problem.clock / DAMPING)
        values, contraction = iterate.values + step * (iterate.residuals - iterate.residuals[0]), 0.0
        if self._sweeps:
            chain, widths = self._chain(), [iterate.width]
            while len(widths) <= self._sweeps and widths[-1] > ENOUGH * widths[0]:
                residuals = chain.residuals(values)
                widths.append(float(residuals.max() - residuals.min()))
                residuals -= residuals[0]
                residuals *= step
                values += residuals
                recent = widths[-3:]
                contraction = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1))
                if len(recent) == 3 and contraction > slowest:
                    break
        return values, contraction

    def improve(self, values: Floats) -> Iterate:
        problem = self._problem
        if self._lazy is None:
            self.iterate = problem.improve(values, self.iterate.rows)
        else:
            noise = problem.noise(values, self.iterate.residuals)
            self._lazy.update(values, problem.scale, problem.clock, 2 * noise)
            residuals = self._chain().residuals(values)
            low, high = float(residuals.min()), float(residuals.max())
            self.iterate = Iterate(values, self._lazy.rows, residuals, low, high, high - low, noise)
        return self.iterate

    def _chain(self) -> Problem:
        if self._lazy is None:
            return self._problem.restricted(self.iterate.rows)
        return replace(self._problem, pairs=self._lazy.chain, rewards=self._lazy.rewards, reward_errors=None)
