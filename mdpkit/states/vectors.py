"""Variables that hold several values. A space keeps them as the columns ``name[0]``, ``name[1]``, ..."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.states.unbounded import Unbounded


@dataclass(frozen=True)
class Vector:
    """A variable with several positions, such as the stock by age or a row of queues.

    A rule gets it as an array with a row for each state and a column for each position: ``s.queue[:, 0]``. To set it,
    give an array of that shape, or a list with an entry for each position.

    Parameters
    ----------
    values : sequence
        What each position can hold, such as ``range(11)`` or ``Unbounded(low=0)``.
    length : int
        The number of positions.
    total : int, optional
        What the positions always add up to. Only those combinations are made.
    interchangeable : bool
        Whether the order of the positions makes no difference. They are then kept in the order of `values`, so that
        combinations which differ only in order are one state.

    Examples
    --------
    >>> from mdpkit import EventModel
    >>> len(EventModel({"queue": Vector(range(5), 3, total=4, interchangeable=True)}).build().states)
    4
    """

    values: Iterable[Any] | Unbounded
    length: int
    _: KW_ONLY
    total: int | None = None
    interchangeable: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.length, Integral) or not 1 <= self.length <= 10_000:
            raise ModelError(f"the length of a Vector must be a whole number from 1 to 10,000, not {self.length!r}")
        if isinstance(self.values, Unbounded):
            if self.total is not None:
                raise ModelError("a Vector with a total is finite: give its values as a range")
            return
        if isinstance(self.values, str | set | frozenset) or not isinstance(self.values, Iterable):
            raise ModelError(f"a Vector needs its values in order, such as range(10) or a list, not {self.values!r}")
        if not isinstance(self.values, range):
            object.__setattr__(self, "values", tuple(self.values))
        whole = isinstance(self.values, range) or all(isinstance(value, Integral) for value in self.values)
        if self.total is not None and not (whole and isinstance(self.total, Integral)):
            raise ModelError("a Vector with a total needs whole numbers, both as its values and as the total")


def flattened(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each vector by its positions."""
    flat: dict[str, Any] = {}
    for name, values in variables.items():
        if isinstance(values, Vector):
            flat |= {f"{name}[{place}]": values.values for place in range(values.length)}
        else:
            flat[name] = values
    return flat


def positions(name: object, columns: Collection[str]) -> list[str]:
    """Name the columns of a vector; there are none if the name is not that of a vector."""
    found: list[str] = []
    while name not in columns and f"{name}[{len(found)}]" in columns:
        found.append(f"{name}[{len(found)}]")
    return found


def by_position(values: Mapping[str, Any], columns: Collection[str], what: str) -> dict[str, Any]:
    """Split what is given for each vector among its columns."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        names = positions(name, columns)
        if not names:
            flat[name] = value
            continue
        entries = value if isinstance(value, list | tuple) else np.asarray(value).T
        if not isinstance(entries, list | tuple) and not entries.ndim:
            entries = [value] * len(names)
        if len(entries) != len(names):
            raise ModelError(
                f"{what} gives {len(entries):,} positions for {name!r}, which has {len(names)}; give an array with a "
                "column for each position, or a list with an entry for each"
            )
        flat |= dict(zip(names, entries, strict=True))
    return flat
