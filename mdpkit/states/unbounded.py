"""Variables without a limit at one end or at both."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

from mdpkit.errors import ModelError


@dataclass(frozen=True)
class Unbounded:
    """A state variable that takes all whole numbers from `low` up, from `high` down, or without either end.

    `solve` cuts it off by itself, and moves the cut outwards until the answer stands still.

    Parameters
    ----------
    low, high : int, optional
        The one end that it has, if any.
    cover : int or sequence of int, optional
        Values that the solution must be trusted for, however seldom they occur.

    Examples
    --------
    >>> Unbounded(low=0)
    Unbounded(low=0)
    """

    low: int | None = None
    high: int | None = None
    _: KW_ONLY
    cover: int | Sequence[int] = ()

    def __post_init__(self) -> None:
        for name in ("low", "high"):
            end = getattr(self, name)
            if end is not None:
                object.__setattr__(self, name, _whole(end, name))
        if self.low is not None and self.high is not None:
            raise ModelError(f"a variable with both ends is not Unbounded: write range({self.low}, {self.high + 1})")
        cover = self.cover if isinstance(self.cover, Iterable) else [self.cover]
        values = tuple(_whole(value, "cover") for value in cover)
        object.__setattr__(self, "cover", values)
        for value in values:
            if (self.low is not None and value < self.low) or (self.high is not None and value > self.high):
                raise ModelError(f"cover={value} is no value of this variable")

    def __repr__(self) -> str:
        given = {"low": self.low, "high": self.high, "cover": self.cover or None}
        return f"Unbounded({', '.join(f'{name}={value}' for name, value in given.items() if value is not None)})"


def _whole(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or abs(int(value)) > 2**53:
        raise ModelError(f"{name} of Unbounded must be a whole number, not {value!r}")
    return int(value)
