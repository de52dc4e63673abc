"""A finite horizon (Puterman, chapter 4). The values at its end are the terminal rewards, and before it

    v[t, s] = max over a of (reward(s, a) + factor * sum over j of probability(s, a, j) * v[t + 1, j])

In continuous time that becomes a differential equation.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.arrays import Floats
from mdpkit.models import Model
from mdpkit.runtime.copying import added_field
from mdpkit.solvers.objectives.base import Criterion, StoredArrays
from mdpkit.solvers.objectives.planned import PlannedObjective
from mdpkit.solvers.operators.base import Discount
from mdpkit.states.variables import Rule, numbers


@dataclass(frozen=True, repr=False)
class FiniteHorizon(Criterion):
    """The expected sum of rewards over a number of steps, or in continuous time over a length of time.

    Parameters
    ----------
    periods : int
        For discrete time.
    terminal : (S,) array, number or function of ``s``
        Paid in the state reached after the last period.
    factor : float
        Discount factor per step, from 0 to 1.
    time : float
        For continuous time. The policy may then change at any moment.
    """

    periods: int | None = None
    terminal: Rule = field(default=0.0, repr=False)
    _: KW_ONLY
    factor: float = 1.0
    time: float | None = added_field(None)

    def __post_init__(self) -> None:
        if self.time is not None:
            if self.periods is not None or self.factor != 1:
                raise ModelError("a horizon in time takes no periods and no factor; name a terminal reward terminal=")
            if not (isinstance(self.time, Real) and 0 < self.time < math.inf):
                raise ModelError(f"the time of the horizon must be positive and finite, not {self.time!r}")
        elif not isinstance(self.periods, Integral) or self.periods < 1:
            raise ModelError(f"the horizon must be a whole number of periods from 1 up, not {self.periods!r}")
        if not (isinstance(self.factor, Real) and 0 <= self.factor <= 1):
            raise ModelError(f"the discount factor must be from 0 to 1, not {self.factor!r}")
        if not callable(self.terminal):
            object.__setattr__(self, "terminal", copy.deepcopy(self.terminal))

    def __repr__(self) -> str:
        length = f"periods={self.periods!r}, factor={self.factor!r}" if self.time is None else f"time={self.time!r}"
        return f"FiniteHorizon({length})"


class HorizonObjective(PlannedObjective[FiniteHorizon]):
    criterion_class = FiniteHorizon
    name = "finite_horizon"
    example = "FiniteHorizon(12)"

    def __init__(self, model: Model, criterion: FiniteHorizon) -> None:
        super().__init__(model, criterion)
        inside = core(model)
        if criterion.time is not None and not inside.continuous:
            raise ModelError("this model runs in discrete time, so give a number of periods: FiniteHorizon(12)")
        if criterion.time is None and inside.continuous:
            raise ModelError(
                "FiniteHorizon counts steps, and this model runs in continuous time, where the result would depend on "
                "the clock rate: use FiniteHorizon(time=...) or Discounted(rate=...)"
            )
        self.refuse_periods_without_data()

    @property
    def discount(self) -> Discount:
        return Discount(factor=float(self.criterion.factor))

    @property
    def periods(self) -> int | None:
        periods = self.criterion.periods
        return None if periods is None else int(periods)

    @property
    def time(self) -> float | None:
        return self.criterion.time

    def terminal_rewards(self) -> Floats:
        return self.state_rewards(self.criterion.terminal, "terminal")

    def object_to_no_rewards(self) -> None:
        if not self.terminal_rewards().any():
            super().object_to_no_rewards()

    def measure(self, number: Callable[[float], str]) -> str:
        if self.criterion.time is not None:
            return f"in expectation over {number(self.criterion.time)} units of time"
        factor = self.criterion.factor
        discount = "" if factor == 1 else f", discounted by {factor} a period"
        return f"in expectation over {counted(self.periods or 0, 'period')}{discount}"

    def obstacle(self, outcome: Floats, bound: float) -> str:
        return "" if self.criterion.time is None else "its horizon is in continuous time"

    def settings(self) -> dict[str, Any]:
        settings = {"periods": self.periods, "factor": self.discount.factor}
        time = self.criterion.time
        return settings if time is None else settings | {"time": float(time)}

    def stored(self) -> dict[str, Any]:
        # A function cannot be stored, but its value in each state can.
        terminal = numbers(self.criterion.terminal, "terminal", core(self.model.states).view())
        if self.criterion.time is not None:
            return {"time": float(self.criterion.time), "terminal": terminal}
        return {"periods": self.periods, "terminal": terminal, "factor": self.discount.factor}

    @classmethod
    def restored(cls, stored: Mapping[str, Any], arrays: StoredArrays) -> FiniteHorizon:
        paid = arrays.numbers(stored["terminal"])
        terminal = paid if np.ptp(paid) else float(paid[0])
        if "time" in stored:
            return FiniteHorizon(terminal=terminal, time=stored["time"])
        return FiniteHorizon(stored["periods"], terminal, factor=stored["factor"])
