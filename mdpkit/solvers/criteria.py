"""What "best" means."""

import copy
import math
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import TypeAlias

from mdpkit.errors import ModelError
from mdpkit.states.variables import Rule


@dataclass(frozen=True)
class Average:
    """The long-run reward per unit of time, or per step in discrete time."""


@dataclass(frozen=True, repr=False)
class Discounted:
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


@dataclass(frozen=True)
class FiniteHorizon:
    """The expected sum of rewards over a number of steps, in discrete time.

    Parameters
    ----------
    periods : int
    terminal : (S,) array, number or function of ``s``
        Paid in the state reached after the last period.
    factor : float
        Discount factor per step, from 0 to 1.
    """

    periods: int
    terminal: Rule = field(default=0.0, repr=False)
    _: KW_ONLY
    factor: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.periods, Integral) or self.periods < 1:
            raise ModelError(f"the horizon must be a whole number of periods from 1 up, not {self.periods!r}")
        if not (isinstance(self.factor, Real) and 0 <= self.factor <= 1):
            raise ModelError(f"the discount factor must be from 0 to 1, not {self.factor!r}")
        if not callable(self.terminal):
            object.__setattr__(self, "terminal", copy.deepcopy(self.terminal))


@dataclass(frozen=True)
class Total:
    """The expected sum of all rewards, until the process is absorbed or stays among states that pay nothing."""


Criterion: TypeAlias = Average | Discounted | FiniteHorizon | Total
