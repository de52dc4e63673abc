"""The probability of reaching a target (Baier and Katoen 2008, section 10.6).

It is 1 in the target and 0 in the states to avoid. Elsewhere it is the least solution of

    0 = max (or min) over a of sum over j of weight(s, a, j) * (v[j] - v[s])
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.objectives.base import Criterion, StoredArrays
from mdpkit.solvers.objectives.stationary import StationaryObjective, brief, target_states
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.reach import solve_reach
from mdpkit.states.variables import Rule


@dataclass(frozen=True, repr=False)
class Reach(Criterion):
    """The probability of ever coming to some states. The rewards play no part.

    Zeros and ones are exact, and the tolerance `rtol` holds for each other state's own probability.

    Parameters
    ----------
    target : set of labels or function
        A set's name, a label, a list of labels or a condition; see `Space.select`.
    avoid : set of labels or function, optional
        Coming to one of these first is a failure.
    sense : {"max", "min"}, optional
        Whether the probability is to be as high or as low as possible; by default as the model's own `sense`.
    """

    target: Rule
    avoid: Rule = None
    _: KW_ONLY
    sense: Literal["max", "min"] | None = None

    def __post_init__(self) -> None:
        if self.target is None or self.sense not in (None, "max", "min"):
            raise ModelError(
                f"Reach needs a target, and a sense of 'max' or 'min': got {self.target!r}, {self.sense!r}"
            )
        for name in ("target", "avoid"):
            object.__setattr__(self, name, copy.deepcopy(getattr(self, name)))

    def __repr__(self) -> str:
        avoid = "" if self.avoid is None else f", avoid={brief(self.avoid)}"
        sense = "" if self.sense is None else f", sense={self.sense!r}"
        return f"Reach({brief(self.target)}{avoid}{sense})"


class ReachObjective(StationaryObjective[Reach]):
    criterion_class = Reach
    name = "reach"
    example = "Reach(target)"
    methods = ("value_iteration", "policy_iteration", "linear_programming")
    gives_probability = True

    @cached_property
    def stops(self) -> Mask:
        avoided = self._avoided()
        return self._targets if avoided is None else self._targets | avoided

    @property
    def sign(self) -> float:
        sense = self.criterion.sense or self.model.sense
        return 1.0 if sense == "max" else -1.0

    def solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        targets = np.pad(self._targets, (0, problem.pairs.state_count - len(self._targets)))
        answer = solve_reach(problem, targets, self.sign, job)
        # An answer is in rewards, and is multiplied by the model's sign again when it is reported.
        return replace(answer, values=core(self.model).sign * answer.values)

    @property
    def value_label(self) -> str:
        return "probability"

    def title(self, *, is_optimized: bool) -> str:
        if not (is_optimized and len(self.model.actions) > 1):
            return f"Probability under {self.criterion}"
        return f"{'Highest' if self.sign > 0 else 'Lowest'} probability under {self.criterion}"

    def predicate(self, amount: str, number: Callable[[float], str]) -> str:
        return f"reaches the target with probability {amount}"

    def obstacle(self, outcome: Floats, bound: float) -> str:
        return "its values are probabilities of reaching a target"

    def stored(self) -> dict[str, Any]:
        return {"target_states": self._targets, "avoid": self._avoided(), "sense": self.criterion.sense}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], arrays: StoredArrays) -> Reach:
        return Reach(arrays.mask(stored.get("target_states")), arrays.mask(stored.get("avoid")), sense=stored["sense"])

    @cached_property
    def _targets(self) -> Mask:
        return target_states(self.model, self.criterion.target)

    def _avoided(self) -> Mask | None:
        avoid = self.criterion.avoid
        return None if avoid is None else self.model.states.select(avoid)
