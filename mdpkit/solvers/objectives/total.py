"""The sum of all rewards (Puterman, chapter 7). The value is 0 where the process has ended, and in every other state s

0 = max over a of (reward(s, a) + sum over j of weight(s, a, j) * (v[j] - v[s]))
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, counted, warn
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.runtime.copying import added_field
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.objectives.base import Criterion, StoredArrays
from mdpkit.solvers.objectives.stationary import StationaryObjective, brief, target_states
from mdpkit.solvers.operators.base import Operator
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.resting import ending_where_free, resting_states
from mdpkit.solvers.strategies.total import solve_total, solve_until
from mdpkit.states.variables import Rule


@dataclass(frozen=True, repr=False)
class Total(Criterion):
    """The expected sum of all rewards, until the process is absorbed or stays among states that pay nothing.

    Parameters
    ----------
    until : set of labels or function, optional
        The process also ends when it comes to these; see `Space.select`. If the policy stays for ever among other
        states that pay nothing, there is a warning. If every amount is a loss, a state from which the process can
        neither be made to end nor to stop paying has an infinite value.
    """

    until: Rule = added_field(None)

    def __post_init__(self) -> None:
        object.__setattr__(self, "until", copy.deepcopy(self.until))

    def __repr__(self) -> str:
        return "Total()" if self.until is None else f"Total(until={brief(self.until)})"


class TotalObjective(StationaryObjective[Total]):
    criterion_class = Total
    name = "total"
    example = "Total()"
    methods = ("value_iteration", "policy_iteration", "linear_programming")
    must_end = True

    @cached_property
    def stops(self) -> Mask | None:
        until = self.criterion.until
        return None if until is None else target_states(self.model, until)

    def operator(self) -> Operator:
        self._refuse_unpaid_switches()
        return super().operator()

    def solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        describe = core(self.model.states).describe
        if self.stops is None:
            return solve_total(problem, start, job, describe)
        answer = solve_until(problem, start, job, describe)
        return answer if answer.failure else self._warned_of_resting(problem, answer, self.stops)

    def obstacle(self, outcome: Floats, bound: float) -> str:
        return "some of its values are infinite" if bound < np.inf and np.abs(outcome).max() == np.inf else ""

    def stored(self) -> dict[str, Any]:
        return {} if self.stops is None else {"target_states": self.stops}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], arrays: StoredArrays) -> Total:
        return Total(arrays.mask(stored.get("target_states")))

    def _warned_of_resting(self, problem: Problem, answer: Answer, stops: Mask) -> Answer:
        """Whoever names a target expects to come to it. But staying where nothing is paid has a total too."""
        if not len(resting_states(problem, answer, stops)):
            return answer
        answer = replace(answer, rows=ending_where_free(problem, answer.rows, stops))
        resting = resting_states(problem, answer, stops)
        if len(resting):
            others = f" and {counted(len(resting) - 1, 'other')}" if len(resting) > 1 else ""
            warn(
                f"from {core(self.model.states).describe(resting[0])}{others} the policy never comes to the target of "
                f"{self.criterion}: it stays where nothing is paid, which counts as an end. To rule that out, let "
                "staying cost something; if it is an end, add those states to until="
            )
        return answer

    def _refuse_unpaid_switches(self) -> None:
        """A switch's amount is spread over the stay that follows, which fails if that stay has no end."""
        inside = core(self.model)
        if not inside.has_events or inside.dwell is None:
            return
        unpaid = np.flatnonzero((inside.paces(0.0) == 0) & (inside.switch_amounts() != 0))
        if self.stops is not None:
            has_ended = self.stops[inside.dwell[unpaid]] | self.stops[inside.layout.owners[unpaid]]
            unpaid = unpaid[~has_ended]
        if len(unpaid):
            raise ModelError(
                f"{inside.layout.describe(unpaid[0])} pays for a switch that no event ever follows; "
                "Total() can count that only if it leads to a final state, where no action makes a difference"
            )
