"""The discounted sum (Puterman, chapter 6). In every state s, in discrete and in continuous time,

v[s] = max over a of (reward(s, a) + factor * sum over j of probability(s, a, j) * v[j])
rate * v[s] = max over a of (reward(s, a) + sum over j of weight(s, a, j) * (v[j] - v[s]))
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.models import Model
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.objectives.base import Criterion
from mdpkit.solvers.objectives.stationary import StationaryObjective
from mdpkit.solvers.operators.base import Discount
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.stages import converge_in_stages


@dataclass(frozen=True, repr=False)
class Discounted(Criterion):
    """The expected sum of discounted rewards.

    Parameters
    ----------
    factor : float
        For discrete time: what a reward one step later is worth, from 0 up to but not including 1.
    rate : float
        For continuous time: a reward at time t is worth ``exp(-rate * t)``.
    """

    factor: float | None = None
    _: KW_ONLY
    rate: float | None = None

    def __post_init__(self) -> None:
        if (self.factor is None) == (self.rate is None):
            raise ModelError("give a discount factor, as in Discounted(0.95), or a rate, as in Discounted(rate=0.05)")
        if self.factor == 1 or self.rate == 0:
            raise ModelError(
                "that is no discount: use Average() for a process that runs for ever, or Total() for one that ends"
            )
        if self.factor is not None and not (isinstance(self.factor, Real) and 0 <= self.factor < 1):
            raise ModelError(f"the discount factor must be at least 0 and below 1, not {self.factor!r}")
        if self.rate is not None and not (isinstance(self.rate, Real) and 0 < self.rate < math.inf):
            raise ModelError(f"the discount rate must be positive and finite, not {self.rate!r}")

    def __repr__(self) -> str:
        return f"Discounted({self.factor})" if self.rate is None else f"Discounted(rate={self.rate})"


class DiscountedObjective(StationaryObjective[Discounted]):
    criterion_class = Discounted
    name = "discounted"
    example = "Discounted(0.95)"
    methods = ("value_iteration", "policy_iteration", "modified_policy_iteration", "linear_programming")
    has_long_run = True

    def __init__(self, model: Model, criterion: Discounted) -> None:
        super().__init__(model, criterion)
        if core(model).continuous and criterion.rate is None:
            raise ModelError("this model runs in continuous time, so give a discount rate: Discounted(rate=...)")
        if not core(model).continuous and criterion.factor is None:
            raise ModelError("this model runs in discrete time, so give a discount factor: Discounted(0.95)")

    @property
    def discount(self) -> Discount:
        if self.criterion.factor is not None:
            return Discount(factor=float(self.criterion.factor))
        assert self.criterion.rate is not None
        return Discount(rate=float(self.criterion.rate))

    def solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        nothing_known = np.zeros(problem.pairs.state_count, bool)
        return converge_in_stages(problem, nothing_known, start, job)

    def measure(self, number: Callable[[float], str]) -> str:
        if self.criterion.rate is None:
            return f"in expectation, discounted by {self.criterion.factor} a step"
        return f"in expectation, discounted at a rate of {self.criterion.rate}"

    def settings(self) -> dict[str, Any]:
        factor, rate = self.discount
        return {"factor": None, "rate": rate} if rate else {"factor": factor, "rate": None}
