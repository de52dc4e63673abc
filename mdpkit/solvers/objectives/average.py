"""The long-run average (Puterman, chapters 8 and 9). With the gain g and the bias h, in every state s,

g = max over a of (reward(s, a) + sum over j of weight(s, a, j) * (h[j] - h[s]))
"""

from collections.abc import Callable
from dataclasses import dataclass

from mdpkit.cores import core
from mdpkit.errors import warn
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.objectives.base import Criterion
from mdpkit.solvers.objectives.stationary import StationaryObjective
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.multichain import solve_average


@dataclass(frozen=True)
class Average(Criterion):
    """The long-run reward per unit of time, or per step in discrete time."""


class AverageObjective(StationaryObjective[Average]):
    criterion_class = Average
    name = "average"
    example = "Average()"
    methods = ("relative_value_iteration", "policy_iteration", "modified_policy_iteration", "linear_programming")
    has_gain = True
    has_long_run = True

    def object_to_no_rewards(self) -> None:
        # The solution still gives the steady state, so it is of some use.
        warn("this chain has no rewards, so its gain is 0; use chain.steady_state(), or give the chain rewards=")

    def solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        return solve_average(problem, start, job)

    @property
    def value_label(self) -> str:
        return "relative value" if self.model.sense == "max" else "relative cost"

    def title(self, *, is_optimized: bool) -> str:
        return f"Average {self.money} per {self._unit}"

    def measure(self, number: Callable[[float], str]) -> str:
        return f"per {self._unit} in the long run"

    @property
    def _unit(self) -> str:
        return "unit of time" if core(self.model).continuous else "step"
