"""What becomes of a move that would cross the cut: it stops at the edge, and pays a toll for the rest of its way."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Array, Floats, Mask
from mdpkit.models.description import EventRule
from mdpkit.states.box import Box
from mdpkit.states.cuts import TOLL as TOLL

# From the free variables of some points beyond the cut to the amount that a move there pays.
Tolls: TypeAlias = Callable[[Mapping[str, Array]], Floats]


@dataclass(frozen=True)
class Edge:
    box: Box
    free: tuple[str, ...]  # the variables that do not follow from others
    tolls: Tolls
    is_first: bool = False  # the rules are checked on the first cut, which has no tolls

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
