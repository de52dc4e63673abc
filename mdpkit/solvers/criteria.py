"""What "best" means."""

import copy
import math
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Literal, TypeAlias

from mdpkit.errors import ModelError
from mdpkit.runtime.copying import added_field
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


@dataclass(frozen=True, repr=False)
class FiniteHorizon:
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


@dataclass(frozen=True, repr=False)
class Total:
    """The expected sum of all rewards, until the process is absorbed or stays among states that pay nothing.

    Parameters
    ----------
    until : set of labels or function, optional
        The process also ends when it comes to these; see `Space.select`. If every amount is a loss, a state from
        which the process cannot be made to end has an infinite value.
    """

    until: Rule = added_field(None)

    def __post_init__(self) -> None:
        object.__setattr__(self, "until", copy.deepcopy(self.until))

    def __repr__(self) -> str:
        return "Total()" if self.until is None else f"Total(until={_brief(self.until)})"


@dataclass(frozen=True, repr=False)
class Reach:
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
        avoid = "" if self.avoid is None else f", avoid={_brief(self.avoid)}"
        return f"Reach({_brief(self.target)}{avoid}{f', sense={self.sense!r}' * bool(self.sense)})"


def _brief(states: Rule) -> str:
    return "..." if callable(states) or len(text := repr(states)) > 40 or "\n" in text else text


Criterion: TypeAlias = Average | Discounted | FiniteHorizon | Reach | Total
