"""Value iteration, relative value iteration and modified policy iteration (Puterman, sections 6.3, 8.5.5 and 6.5).

They are one loop: step along the residuals, perhaps take more steps under the same policy, then improve the policy.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from mdpkit.linalg.arrays import Floats, Indices, group_maxima, span
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.action_elimination import GreedyChain
from mdpkit.solvers.failures import Failure, GiveUpError
from mdpkit.solvers.problem import NOISE_FLOOR, Iterate, Problem, Start

# The aperiodicity transformation (Puterman, 8.5.4): only this share of each step is taken, so periodic chains settle.
APERIODICITY = 0.9
# Steps under one policy end after so many, or once they have cut the span to this share.
POLICY_STEPS, ENOUGH = 30, 0.1
# Iterations at the level of rounding without a new lowest span, after which no more are made.
PATIENCE = 20


def value_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return _iterate(problem, start, 0)


def modified_policy_iteration(problem: Problem, start: Start) -> Iterator[Iterate]:
    return _iterate(problem, start, POLICY_STEPS)


class Stepper:
    def __init__(self, problem: Problem, iterate: Iterate, policy_steps: int) -> None:
        self._problem, self._policy_steps, self._greedy = problem, policy_steps, None
        self.iterate = iterate
        if problem.pairs.is_large and policy_steps and problem.pairs.pair_count > len(iterate.rows):
            self._greedy = GreedyChain(problem.pairs, problem.rewards, iterate.rows)

    def step(self, slowest: float = math.inf) -> tuple[Floats, float]:
        """Give new values, and the share of the span that each step under the policy left.

        Those steps end early once that share is above `slowest`.
        """
        iterate, length = self.iterate, 1 / (self._problem.decay + self._problem.clock / APERIODICITY)
        values, contraction = iterate.values + length * self._relative(iterate.residuals.copy()), 0.0
        if self._policy_steps:
            chain, spans = self._chain(), [iterate.span]
            while len(spans) <= self._policy_steps and spans[-1] > ENOUGH * spans[0]:
                residuals = self._relative(chain.residuals(values))
                spans.append(span(residuals))
                residuals *= length
                values += residuals
                recent = spans[-3:]
                contraction = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1))
                if len(recent) == 3 and contraction > slowest:
                    break
        return values, contraction

    def improve(self, values: Floats) -> Iterate:
        problem = self._problem
        if self._greedy is None:
            self.iterate = problem.backup(values, self.iterate.rows).improved()
        else:
            margin = 2 * problem.noise(values, self.iterate.residuals)
            self._greedy.update(values, problem.scale, problem.clock, margin)
            rows, chain = self._greedy.rows, self._chain()
            self.iterate = replace(chain.backup(values), rows=rows, greedy=rows, noise=margin / 2)
        return self.iterate

    def _relative(self, residuals: Floats) -> Floats:
        """Unless some values are known only their differences matter, so the common residual is taken off."""
        return residuals if self._problem.ends else self._problem.classes.centre(residuals)

    def _chain(self) -> Problem:
        if self._greedy is None:
            return self._problem.restricted(self.iterate.rows)
        chain = replace(self._problem, pairs=self._greedy.chain, rewards=self._greedy.rewards, reward_errors=None)
        vars(chain)["clock"] = self._problem.clock
        return chain


def _iterate(problem: Problem, start: Start, policy_steps: int) -> Iterator[Iterate]:
    iterate = problem.backup(start.values, start.rows).improved()
    stepper = Stepper(problem, iterate, policy_steps)
    narrowest, idle, traps = math.inf, 0, None
    for count in itertools.count(1):
        yield iterate
        idle = 0 if iterate.span < narrowest else idle + 1
        narrowest = min(narrowest, iterate.span)
        if iterate.is_at_noise and (idle >= PATIENCE or iterate.span <= iterate.noise):
            return
        if problem.is_average and count >= 16 and count.bit_count() == 1:
            traps = closed_classes(problem.pairs) if traps is None else traps
            _refuse_unequal_gains(problem, iterate, traps)
        iterate = stepper.improve(stepper.step()[0])


def _refuse_unequal_gains(problem: Problem, iterate: Iterate, traps: Indices) -> None:
    """Stop if the policy provably earns more somewhere than any policy can in a class that no action leaves."""
    if not traps.any():
        return
    ceiling = group_maxima(iterate.residuals, traps).min()
    floor = -group_maxima(-iterate.residuals, closed_classes(problem.pairs.choose(iterate.rows))).min()
    if floor > ceiling + NOISE_FLOOR * iterate.noise:
        raise GiveUpError(Failure.MULTICHAIN)
