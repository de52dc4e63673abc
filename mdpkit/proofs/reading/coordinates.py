"""The states as points of whole numbers: a counting variable is its own coordinate, and any other has its rank."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Array, Indices
from mdpkit.proofs.reading.formulas import Ends, Unreadable
from mdpkit.states import Unbounded, Vector
from mdpkit.states.grid import _Axis, derived_columns, free_variables
from mdpkit.states.outline import Outline
from mdpkit.states.variables import Variables, as_column, condition, plain
from mdpkit.states.vectors import flattened

MOST_VARIABLES = 6
# Up to so many states, the reading of the rules is compared with the rules in all of them.
MOST_LISTED = 20_000
NEAR_STATES = 1500
FAR_STATES = 400


class Coordinate(NamedTuple):
    name: str
    low: int | None
    high: int | None
    labels: Array | None = None  # by rank, unless the variable counts

    @classmethod
    def of(cls, name: str, values: Any) -> Coordinate:
        if isinstance(values, Unbounded):
            return cls(name, values.low, values.high)
        listed = free_variables("state", {name: values})[name]
        if isinstance(listed, range) and listed and abs(listed.step) == 1:
            return cls(name, min(listed[0], listed[-1]), max(listed[0], listed[-1]))
        column = _Axis(f"state variable {name!r}", listed).values
        if column.dtype != object:
            column = np.sort(column)
        if column.dtype.kind == "i" and (np.diff(column) == 1).all():
            return cls(name, int(column[0]), int(column[-1]))
        return cls(name, 0, len(column) - 1, as_column(column))

    @property
    def title(self) -> str:
        """What a theorem calls it. Steps between ranks must not be taken for steps between the numbers themselves."""
        is_ranked = self.labels is not None and self.labels.dtype.kind in "iuf"
        return f"rank({self.name})" if is_ranked else self.name

    @property
    def ends(self) -> Ends:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    @property
    def size(self) -> float:
        return float(self.ends[1] - self.ends[0] + 1)

    def values(self, places: Indices) -> Array:
        return places if self.labels is None else self.labels[places]

    def places(self, values: Array) -> Array:
        """Undo `values`; the rank of an unknown label is -1."""
        return values if self.labels is None else _Axis(self.name, self.labels).locate(as_column(values))

    def near(self, count: int) -> list[int]:
        """Give some places from the start, or around 0 if there is none."""
        if self.low is not None:
            return list(range(self.low, self.low + int(min(count, self.size))))
        start = -(count // 2) if self.high is None else self.high - count + 1
        return list(range(start, start + count))

    def scattered(self) -> list[int]:
        """Give places at all scales."""
        low, high = self.ends
        distances = [*range(40), *(round(1.5**power) for power in range(10, 70))]
        origins = [end for end in (self.low, self.high) if end is not None] or [0]
        places = {origin + way * distance for origin in origins for way in (1, -1) for distance in distances}
        return sorted(place for place in places if low <= place <= high)


class Coordinates:
    def __init__(self, outline: Outline) -> None:
        for name, values in outline.variables.items():
            if isinstance(values, Vector) and (values.total is not None or values.interchangeable):
                raise Unreadable(f"the positions of {name!r} depend on each other; give each a variable of its own")
        if outline.reachable:
            raise Unreadable("the option reachable=True leaves the set of states unknown; describe it with a condition")
        self.where = outline.where
        self.declared = flattened(outline.variables)
        self.free = [Coordinate.of(name, values) for name, values in self.declared.items() if not callable(values)]
        if len(self.free) > MOST_VARIABLES:
            raise Unreadable(f"there are more than {MOST_VARIABLES} state variables")
        self.names = [coordinate.name for coordinate in self.free]
        self.is_finite = all(math.isfinite(coordinate.size) for coordinate in self.free)
        self.is_listed = math.prod(coordinate.size for coordinate in self.free) <= MOST_LISTED

    @cached_property
    def near(self) -> Indices:
        """All points of the grid if they are few, and otherwise a block of them; one in each row."""
        count = MOST_LISTED if self.is_listed else max(3, round(NEAR_STATES ** (1 / len(self.free))))
        return np.array(list(product(*(coordinate.near(count) for coordinate in self.free))), np.int64)

    def probes(self, corners: Sequence[Sequence[int]]) -> Indices:
        """Give the points at which to try the rules: those `near`, some far out, and the corners of their pieces."""
        if self.is_listed:
            return self.near
        random = np.random.default_rng(0)
        far = np.column_stack([random.choice(coordinate.scattered(), FAR_STATES) for coordinate in self.free])
        lows, highs = np.array([coordinate.ends for coordinate in self.free], float).T
        usable = np.array([each for each in corners if max(map(abs, each)) < 2**52], np.int64).reshape(-1, len(lows))
        around = [np.clip(usable + step, lows, highs).astype(np.int64) for step in (0, 1, 2)]
        return np.unique(np.vstack([self.near, far, *around]), axis=0)

    def columns(self, points: Indices) -> dict[str, Array]:
        free = {each.name: each.values(places) for each, places in zip(self.free, points.T, strict=True)}
        return derived_columns("state", self.declared, free)

    def states_among(self, points: Indices) -> Indices:
        if self.where is None:
            return points
        return points[condition(self.where, "where", Variables("state", self.columns(points)))]

    def labels(self, point: Sequence[int]) -> Mapping[str, Any]:
        return {
            each.name: place if each.labels is None else plain(each.labels[place])
            for each, place in zip(self.free, point, strict=False)
        }

    def describe(self, point: Sequence[int]) -> str:
        return ", ".join(f"{name}={label!r}" for name, label in self.labels(point).items())
