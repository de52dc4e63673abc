"""The solvers of pymdptoolbox, one for each objective that it has, and how accurate each one's backups show it to be.

They have no history, bound or time limit themselves. So each is stopped from outside, by what its last backup did.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.solvers.algorithms.value_iteration import APERIODICITY
from mdpkit.solvers.engine.improvement import CycleGuard
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.objectives.base import Objective

UNLIMITED = 2**62
# It would print a caution on seeing a discount of 1, so it gets this one, and the true one is set afterwards.
SOME_DISCOUNT = 0.5


class UnsuitedError(Exception):
    """pymdptoolbox cannot take this model; the message says why."""


class Change(NamedTuple):
    """What one backup did to the values."""

    number: int
    policy: Indices
    low: float
    high: float
    size: float  # of the new values
    noise: float

    @classmethod
    def of(cls, number: int, values: Floats, policy: Indices, backed_up: Floats) -> "Change":
        change = backed_up - values
        size = largest(backed_up)
        noise = 32 * EPSILON * max(size, largest(values))
        return cls(number, policy, float(change.min()), float(change.max()), size, noise)

    @property
    def span(self) -> float:
        return self.high - self.low


class PeerSolver(ABC):
    """`error` and `size` are those of its answer after the last backup."""

    name: ClassVar[str]  # of its class in pymdptoolbox

    def __init__(self, objective: Objective[Any], problem: Problem, rtol: float) -> None:
        self.objective = objective
        self.problem = problem
        self.rtol = rtol
        self.error = math.inf
        self.size = 0.0

    @property
    def pace(self) -> float:
        """The uniformization rate."""
        return self.problem.clock

    @property
    def step(self) -> float:
        """The factor from rewards per unit of time to rewards per step."""
        return 1 / (self.pace + self.problem.decay)

    def options(self) -> dict[str, Any]:
        """Give the arguments of its constructor, or refuse the problem."""
        return {"max_iter": UNLIMITED, "discount": SOME_DISCOUNT}

    @abstractmethod
    def look(self, solver: Any, change: Change, least_size: float) -> bool:
        """Update the error and the size, and tell whether it is done."""


class RelativeValueIteration(PeerSolver):
    name = "RelativeValueIteration"

    @property
    def pace(self) -> float:
        """Some chance of staying put keeps the gain and cures periodicity."""
        return self.problem.clock / APERIODICITY

    def options(self) -> dict[str, Any]:
        return {"max_iter": UNLIMITED}

    def look(self, solver: Any, change: Change, least_size: float) -> bool:
        gain_per_step = max(abs(change.low), abs(change.high), least_size)
        self.size = gain_per_step / self.step
        self.error = (change.span + change.noise) / self.step
        solver.epsilon = max(self.rtol * gain_per_step, change.noise, math.ulp(0))
        return bool(change.span < solver.epsilon)


class PolicyIteration(PeerSolver):
    name = "PolicyIteration"

    def __init__(self, objective: Objective[Any], problem: Problem, rtol: float) -> None:
        super().__init__(objective, problem, rtol)
        self._guard = CycleGuard()

    def look(self, solver: Any, change: Change, least_size: float) -> bool:
        residual = max(change.high, -change.low)
        self.size = max(change.size, least_size)
        self.error = (residual + change.noise) / (1 - solver.discount) if solver.discount < 1 else math.inf
        return self._guard.repeats(change.policy) or residual <= change.noise  # it would cycle among tied policies


class ValueIteration(PeerSolver):
    """No bound is known for a total, so it runs until only rounding moves the values."""

    name = "ValueIteration"

    def options(self) -> dict[str, Any]:
        pairs = self.problem.pairs
        rewards = self.problem.rewards
        if rewards.min() < 0 < rewards.max():
            components, inside = end_components(pairs, rewards == 0)
            if (~inside & (components[pairs.owners] >= 0)).any():
                raise UnsuitedError(
                    "the model has amounts of both signs and a free cycle with a way out, where the value iteration of "
                    "pymdptoolbox can settle on a wrong total"
                )
        return super().options()

    def look(self, solver: Any, change: Change, least_size: float) -> bool:
        solver.thresh = max(change.noise, math.ulp(0))
        is_done = bool(change.span < solver.thresh)
        self.size = max(change.size, least_size)
        self.error = 2 * change.noise * change.number if is_done else math.inf
        return is_done


class FiniteHorizon(PeerSolver):
    name = "FiniteHorizon"

    @property
    def pace(self) -> float:
        return self.problem.scale

    def options(self) -> dict[str, Any]:
        if self.objective.discount.factor == 0:
            raise UnsuitedError("pymdptoolbox needs a discount factor above 0")
        terminal = self.objective.state_rewards(self.objective.criterion.terminal, "terminal")
        return {"N": self.objective.periods, "h": terminal, "discount": SOME_DISCOUNT}

    def look(self, solver: Any, change: Change, least_size: float) -> bool:
        inherited = solver.discount * self.error if change.number > 1 else 0
        self.size = max(change.size, least_size)
        self.error = change.noise + inherited
        return bool(change.number == solver.N)


SOLVERS: dict[str, type[PeerSolver]] = {
    "average": RelativeValueIteration,
    "discounted": PolicyIteration,
    "finite_horizon": FiniteHorizon,
    "total": ValueIteration,
}


def solver_for(objective: Objective[Any]) -> type[PeerSolver]:
    is_in_time = objective.has_plan and not objective.periods
    if objective.name not in SOLVERS or is_in_time:
        raise UnsuitedError(f"pymdptoolbox has nothing like {objective.criterion}")
    return SOLVERS[objective.name]
