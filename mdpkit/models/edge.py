"""What becomes of a move that would cross the cut: it stops at the edge, and pays a toll for the rest of its way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Array, Floats, Mask
from mdpkit.models.description import EventRule
from mdpkit.states.box import Box, Side
from mdpkit.states.cuts import TOLL

# From the free variables of some points beyond the cut to the amount that a move there pays.
Tolls: TypeAlias = Callable[[Mapping[str, Array]], Floats]


def no_tolls(points: Mapping[str, Array]) -> Floats:
    return np.zeros(len(next(iter(points.values()))))


class Survey:
    """What a small cut shows of the moves: the box that they would have needed, and their common divisors."""

    def __init__(self, box: Box) -> None:
        self.reach = box  # a further cut sets it anew
        self._divisors = dict.fromkeys(box.names, 0)

    @property
    def sides(self) -> tuple[Side, ...]:
        """The box's sides, with the strides that were seen."""
        return tuple(
            side._replace(stride=math.gcd(*(self._divisors[name] for name in side.columns)) or 1)
            for side in self.reach.sides
        )

    def note_moves(self, before: Mapping[str, Array], after: Mapping[str, Array]) -> None:
        for name, divisor in self._divisors.items():
            with np.errstate(invalid="ignore"):  # a value that is not whole is refused when its state is looked up
                lengths = (after[name] - before[name]).astype(np.int64)
            self._divisors[name] = math.gcd(divisor, int(np.gcd.reduce(lengths)))

    def tolls(self, points: Mapping[str, Array]) -> Floats:
        """Note how far the moves go, and charge nothing."""
        farthest = (side.distances(points).max() for side in self.reach.sides)
        self.reach = self.reach.joined(self.reach.resized(farthest))
        return no_tolls(points)


@dataclass(frozen=True)
class Edge:
    box: Box
    free: tuple[str, ...]  # the variables that do not follow from others
    tolls: Tolls
    survey: Survey | None = None  # of the first cut, which has no tolls

    @property
    def is_first(self) -> bool:
        return self.survey is not None

    def turn_back(self, wanted: Mapping[str, Array]) -> tuple[dict[str, Array], Mask, Floats]:
        """Give the points at which some moves stop, which of them were stopped, and what each pays."""
        crosses = self.box.is_beyond(wanted)
        paid = np.zeros(len(crosses))
        if crosses.any():
            paid[crosses] = self.tolls({name: wanted[name][crosses] for name in self.free})
        return self.box.clamped(wanted), crosses, paid

    def as_step(self) -> EventRule:
        """Between steps a variable may leave its values, so one more step at the end of the period brings it back."""

        def to(s: Any) -> dict[str, Array]:
            return self.box.clamped({name: s[name] for name in self.box.names})

        def amount(s: Any) -> Floats:
            return self.turn_back({name: np.asarray(s[name]) for name in self.free})[2]

        return EventRule(TOLL, when=True, to=to, amount=amount, weight=1.0)
