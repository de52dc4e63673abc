"""A model, or one of its policies, as a `Problem`, and the way back. Steps become layers, and choices are averaged."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mdpkit.cores import core
from mdpkit.linalg.arrays import EPSILON, Indices
from mdpkit.linalg.operators.layers import Layers, Unfolding
from mdpkit.linalg.operators.mixing import Mix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models import Model
from mdpkit.models.steps.core import StepCore
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.criteria import Criterion
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.stopping import ends_of, stopped
from mdpkit.solvers.tolerance import Tolerance


@dataclass(frozen=True, eq=False)
class Form:
    """The model's states come first. A period takes `depth` moves, and pays all its amounts at the first."""

    problem: Problem
    layers: Layers

    @classmethod
    def of(cls, model: Model, criterion: Criterion, given: Indices | Mix | None = None) -> Form:
        inside, count = core(model), len(model.states)
        rows, starts = (given.rows, given.starts) if isinstance(given, Mix) else (given, np.arange(count + 1))
        if isinstance(inside, StepCore):
            factor, unfolding = factor_of(criterion), Unfolding(inside.steps, rows, starts)
            pairs, bounds = unfolding.layers.pairs, unfolding.layers.bounds
            rewards = np.pad(inside.sign * unfolding.total(), (0, bounds[-1] - count))
            if ends := ends_of(model, criterion):
                pairs, rewards = stopped(model, pairs, rewards, ends[1])
            # Each move has an equal share of the discount.
            exponent = math.log(factor) / (len(bounds) - 1) if factor else -math.inf
            problem = Problem(pairs, rewards, math.exp(exponent), 0.0 - math.expm1(exponent))
        else:
            problem, bounds = Problem.of(model, criterion), np.array([0, count])
            if isinstance(given, Mix):
                choices = PairMatrix(problem.pairs.choose(given.rows).matrix, starts)
                problem = replace(problem, pairs=choices, rewards=problem.rewards[given.rows])
            elif given is not None:
                problem = problem.restricted(given)
        if isinstance(given, Mix):
            shares = inside.shares_of_time(given, problem.decay)
            rewards = shares.averaging(len(problem.rewards)) @ problem.rewards
            problem = replace(problem, pairs=shares.averaged(problem.pairs), rewards=rewards)
        return cls(problem, Layers(problem.pairs, bounds))

    def start(self, start: Start, gain: float = 0.0) -> Start:
        if self.layers.depth == 1:
            return start
        values = self.layers.extended(start.values, self.problem.scale, gain / self.layers.depth)
        return Start(values, None if start.rows is None else self.layers.extended_rows(start.rows))

    def tolerance(self, whole: Tolerance) -> Tolerance:
        """Leave a little for the rounding of the shared discount."""
        depth = self.layers.depth
        return whole if depth == 1 else Tolerance(whole.rtol, whole.atol / depth).times(0.9)

    def answer(self, found: Answer, tolerance: Tolerance) -> Answer:
        count, depth = self.layers.state_count, self.layers.depth
        if depth == 1:
            return found
        answer = replace(found, values=found.values[:count], rows=found.rows[:count])
        if found.gains is not None:
            answer = replace(answer, gains=depth * found.gains[:count], bound=depth * found.bound)
        rounding = 8 * depth * EPSILON * answer.size if self.problem.decay or found.gains is not None else 0.0
        answer = replace(answer, bound=answer.bound + rounding, reason=f"the steps as layers; {answer.reason}")
        if not answer.failure and min(10 * rounding, answer.bound) > tolerance.at(answer.size):
            return replace(answer, failure=Failure.ROUNDING)
        return answer


def factor_of(criterion: Criterion) -> float:
    """Give the discount factor of a criterion for discrete time."""
    Problem.check_time(criterion, continuous=False)
    factor = getattr(criterion, "factor", None)
    return 1.0 if factor is None else float(factor)
