"""The finite part that a cut leaves of the variables without a limit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Array, Mask
from mdpkit.states.unbounded import Unbounded
from mdpkit.states.vectors import Vector, flattened


class Side(NamedTuple):
    """A direction in which a variable has no limit. The positions of a vector share theirs."""

    variable: str
    columns: tuple[str, ...]
    direction: int  # 1 for upwards, -1 for downwards
    anchor: int  # where distances are counted from: the variable's own end, or else 0
    stride: int = 1  # all moves of the variable are multiples of it

    def distance(self, value: Any) -> Any:
        return self.direction * (value - self.anchor)

    def distances(self, columns: Mapping[str, Array]) -> Array:
        """Give how far out each point lies; for a vector, its farthest position."""
        return np.asarray(np.max([self.distance(columns[name]) for name in self.columns], axis=0))

    def excess(self, value: Any, extent: int) -> Any:
        """Give the way back to within an extent, in whole strides, so that no move joins states that lie apart."""
        return -(-np.maximum(self.distance(value) - extent, 0) // self.stride) * self.stride

    def value(self, distance: Any) -> Any:
        return self.anchor + self.direction * distance


def sides_of(variables: Mapping[str, Any]) -> tuple[Side, ...]:
    sides = []
    for name, declared in variables.items():
        values = declared.values if isinstance(declared, Vector) else declared
        if not isinstance(values, Unbounded):
            continue
        columns = tuple(flattened({name: declared}))
        if values.high is None:
            sides.append(Side(name, columns, 1, values.low or 0))
        if values.low is None:
            sides.append(Side(name, columns, -1, values.high or 0))
    return tuple(sides)


@dataclass(frozen=True)
class Box:
    sides: tuple[Side, ...]
    extents: tuple[int, ...]  # the largest distance that is kept on each side

    def __iter__(self) -> Iterator[tuple[Side, int]]:
        return zip(self.sides, self.extents, strict=True)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for side in self.sides for name in side.columns))

    @property
    def ranges(self) -> dict[str, range]:
        """The values that each column keeps."""
        ends: dict[str, list[int]] = {}
        for side, extent in self:
            for name in side.columns:
                ends.setdefault(name, [side.anchor]).append(side.value(extent))
        return {name: range(min(values), max(values) + 1) for name, values in ends.items()}

    @property
    def volume(self) -> int:
        return math.prod(len(values) for values in self.ranges.values())

    def resized(self, extents: Iterable[float]) -> Box:
        return Box(self.sides, tuple(math.ceil(extent) for extent in extents))

    def joined(self, other: Box) -> Box:
        return self.resized(map(max, self.extents, other.extents))

    def cut(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        """Put ranges in place of the variables without a limit."""
        finite = dict(variables)
        for side in self.sides:
            declared = variables[side.variable]
            values = self.ranges[side.columns[0]]
            finite[side.variable] = replace(declared, values=values) if isinstance(declared, Vector) else values
        return finite

    def is_beyond(self, columns: Mapping[str, Array]) -> Mask:
        return np.asarray(np.any([side.distances(columns) > extent for side, extent in self], axis=0))

    def clamped(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Bring points back to the box. Passing a variable's own end is a mistake, which is left to be found."""
        inside = dict(columns)
        for side, extent in self:
            for name in side.columns:
                inside[name] = inside[name] - side.direction * side.excess(inside[name], extent)
        return inside

    def __str__(self) -> str:
        firsts = {side.variable: self.ranges[side.columns[0]] for side in self.sides}
        return ", ".join(f"{name} from {values[0]:,} to {values[-1]:,}" for name, values in firsts.items())
