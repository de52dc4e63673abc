"""The probability of reaching a target (Baier and Katoen 2008, section 10.6).

It is 1 in the target and 0 in the states to avoid. Elsewhere it is the least solution of

    0 = max (or min) over a of sum over j of weight(s, a, j) * (v[j] - v[s])

With a deadline it is the value of a finite horizon that pays 1 in the target at its end, and nothing else.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Literal

import numpy as np

from mdpkit.cores import core, wrap
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.models import Model
from mdpkit.runtime.copying import added_field
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.horizons.timetable import each_row
from mdpkit.solvers.objectives.base import Criterion, Given, Objective, StoredArrays
from mdpkit.solvers.objectives.planned import PlannedObjective
from mdpkit.solvers.objectives.stationary import StationaryObjective, brief, target_states
from mdpkit.solvers.operators import operator_of
from mdpkit.solvers.operators.base import Operator
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.reach import solve_reach
from mdpkit.states.variables import Rule


@dataclass(frozen=True, repr=False)
class Reach(Criterion):
    """The probability of coming to some states, ever or by a deadline. The rewards play no part.

    Without a deadline zeros and ones are exact, and the tolerance `rtol` holds for each other state's own probability.

    Parameters
    ----------
    target : set of labels or function
        A set's name, a label, a list of labels or a condition; see `Space.select`.
    avoid : set of labels or function, optional
        Coming to one of these first is a failure.
    sense : {"max", "min"}, optional
        Whether the probability is to be as high or as low as possible; by default as the model's own `sense`.
    within : int or float, optional
        The deadline: a number of steps, or in continuous time a length of time. The policy then changes with the time
        that is left, as for `FiniteHorizon`, and `rtol` is relative to a probability of 1.

    Examples
    --------
    >>> from mdpkit import MarkovChain, solve
    >>> solve(MarkovChain([[0.5, 0.5], [1, 0]]), Reach(1, within=2)).value(0)
    0.75
    """

    target: Rule
    avoid: Rule = None
    _: KW_ONLY
    sense: Literal["max", "min"] | None = None
    within: float | None = added_field(None)

    def __post_init__(self) -> None:
        if self.target is None or self.sense not in (None, "max", "min"):
            raise ModelError(
                f"Reach needs a target, and a sense of 'max' or 'min': got {self.target!r}, {self.sense!r}"
            )
        within = self.within
        is_length = isinstance(within, Real) and not isinstance(within, bool) and 0 < within < math.inf
        if within is not None and not is_length:
            raise ModelError(f"within must be a positive and finite number of steps or length of time, not {within!r}")
        for name in ("target", "avoid"):
            object.__setattr__(self, name, copy.deepcopy(getattr(self, name)))

    def __repr__(self) -> str:
        avoid = "" if self.avoid is None else f", avoid={brief(self.avoid)}"
        sense = "" if self.sense is None else f", sense={self.sense!r}"
        within = "" if self.within is None else f", within={self.within}"
        return f"Reach({brief(self.target)}{avoid}{sense}{within})"


class _Reaching(Objective[Reach]):
    """What is the same with and without a deadline."""

    criterion_class = Reach
    example = "Reach(target)"
    gives_probability = True

    @cached_property
    def stops(self) -> Mask:
        avoided = self._avoided()
        return self._targets if avoided is None else self._targets | avoided

    @property
    def sign(self) -> float:
        sense = self.criterion.sense or self.model.sense
        return 1.0 if sense == "max" else -1.0

    def object_to_no_rewards(self) -> None:
        """It needs none."""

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
        return {
            "target_states": self._targets,
            "avoid": self._avoided(),
            "sense": self.criterion.sense,
        } | self.settings()

    @classmethod
    def restored(cls, stored: Mapping[str, Any], arrays: StoredArrays) -> Reach:
        target = arrays.mask(stored.get("target_states"))
        return Reach(target, arrays.mask(stored.get("avoid")), sense=stored["sense"], within=stored.get("within"))

    @cached_property
    def _targets(self) -> Mask:
        return target_states(self.model, self.criterion.target)

    def _avoided(self) -> Mask | None:
        avoid = self.criterion.avoid
        return None if avoid is None else self.model.states.select(avoid)

    def _reporting(self, answer: Answer, probabilities: Floats) -> Answer:
        """An answer is in rewards, and is multiplied by the model's sign again when it is reported."""
        return replace(answer, values=core(self.model).sign * probabilities)


class ReachObjective(_Reaching, StationaryObjective[Reach]):
    name = "reach"
    methods = ("value_iteration", "policy_iteration", "linear_programming")

    @classmethod
    def takes(cls, criterion: object) -> bool:
        return isinstance(criterion, Reach) and criterion.within is None

    def solve(self, problem: Problem, start: Start, job: Job) -> Answer:
        targets = np.pad(self._targets, (0, problem.pairs.state_count - len(self._targets)))
        answer = solve_reach(problem, targets, self.sign, job)
        return self._reporting(answer, answer.values)


class ReachWithinObjective(_Reaching, PlannedObjective[Reach]):
    name = "reach_within"

    def __init__(self, model: Model, criterion: Reach) -> None:
        super().__init__(model, criterion)
        assert criterion.within is not None
        self._within = float(criterion.within)
        if not (core(model).continuous or self._within.is_integer()):
            raise ModelError(f"this model runs in discrete time, so within counts whole steps, not {criterion.within}")
        self.refuse_periods_without_data()

    @classmethod
    def takes(cls, criterion: object) -> bool:
        return isinstance(criterion, Reach) and criterion.within is not None

    @property
    def periods(self) -> int | None:
        return None if core(self.model).continuous else int(self._within)

    @property
    def time(self) -> float | None:
        return self._within if core(self.model).continuous else None

    def operator(self) -> Operator:
        inside = core(self.model)
        unpaid = inside.rescaled(dict.fromkeys(inside.part_names, 0.0))
        return operator_of(wrap(type(self.model), unpaid), self.discount, self.stops)

    def terminal_rewards(self) -> Floats:
        return np.where(self._targets, self.sign, 0.0)

    def answer(self, start: Start, job: Job, given: Given | None = None) -> Answer:
        answer = super().answer(start, job, given)
        reported = partial(_as_reported, self.sign, core(self.model).sign)
        return replace(answer, values=each_row(reported, answer.values))

    def predicate(self, amount: str, number: Callable[[float], str]) -> str:
        deadline = counted(self.periods, "step") if self.periods else f"{number(self._within)} units of time"
        return f"reaches the target within {deadline} with probability {amount}"

    def settings(self) -> dict[str, Any]:
        return {"within": self.periods or self.time}


def _as_reported(sign: float, model_sign: float, rewards: Floats) -> Floats:
    return model_sign * np.clip(sign * rewards, 0, 1)
