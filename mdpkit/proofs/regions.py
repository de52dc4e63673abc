"""Regions that remember what they have worked out, and the choice of where to cut one."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, Self, TypeAlias, TypeVar

from mdpkit.proofs.checker.exact import Json, Poly, Rejected
from mdpkit.proofs.checker.regions import Point, Region, Undecided

Cut: TypeAlias = tuple[str, int | str]
Answer = TypeVar("Answer")


class Patch(Region):
    """A region as the search uses it. Many lemmas look at the same one."""

    def __init__(self, model: Json, state: Point, widths: Mapping[str, int | None]) -> None:
        super().__init__(model, state, widths)
        self.points: dict[str, Point] = {}  # the state behind the symbol of each value
        self._answers: dict[Hashable, Any] = {}

    def remembered(self, key: Hashable, work: Callable[[], Answer]) -> Answer:
        if key not in self._answers:
            try:
                self._answers[key] = work()
            except (Undecided, Rejected) as error:
                self._answers[key] = error
        answer: Answer = self._answers[key]
        if isinstance(answer, Exception):
            raise answer.with_traceback(None)
        return answer

    def split(self, name: str, at: int | str) -> tuple[Self, Self]:
        return self.remembered(("split", name, at), partial(super().split, name, at))

    def is_state(self, point: Point) -> bool:
        return self.remembered(("state", *(place.text for place in point)), partial(super().is_state, point))

    def scores(self, term: Json, point: Point) -> dict[int, Poly]:
        return self.remembered((id(term), *(place.text for place in point)), partial(super().scores, term, point))

    def value(self, point: Point) -> Poly:
        value = super().value(point)
        self.points[min(value.symbols)] = point
        return value

    @property
    def first(self) -> tuple[int, ...]:
        """The point at which all parameters are 0."""
        return tuple(int(place.constant) for place in self.state)

    @cached_property
    def corner(self) -> Patch:
        return Patch(self.model, tuple(map(Poly.of, self.first)), {}) if self.widths else self

    def parameters_of(self, symbols: Collection[str]) -> list[str]:
        """Name the parameters among some symbols, and those inside their curves."""
        inner = [self.parameters_of(self.curves[each][2].symbols) for each in symbols if each in self.curves]
        return sorted({each for each in symbols if each in self.widths}.union(*inner))

    def deciding_cut(self, poly: Poly, turn: int) -> Cut | None:
        """Give a cut that helps to settle the sign of a polynomial, if there is one."""
        if not poly.symbols or not poly.symbols <= self.widths.keys():
            return None
        if any(len(symbols) > 1 for symbols in poly.terms):
            return self.blind_cut(sorted(poly.symbols), turn)
        slopes = {name: poly.terms[name,] for name in sorted(poly.symbols)}
        endless = [name for name in slopes if self.widths[name] is None]
        rising = [name for name in endless if slopes[name] > 0]
        falling = [name for name in endless if slopes[name] < 0]
        if rising and falling:
            return rising[0], falling[0]
        spreads = {name: max(slope, -slope) * (self.widths[name] or 0) for name, slope in slopes.items()}
        name = endless[0] if endless else max(spreads, key=spreads.__getitem__)
        # From `at` up, the sign is settled.
        if slopes[name] > 0:
            at = math.ceil(-Fraction(self.least(poly)) / slopes[name])
        else:
            at = math.floor(Fraction(self.least(poly * -1)) / slopes[name]) + 1
        width = self.widths[name]
        if width is None or len(slopes) == 1:
            return name, at
        return name, (width + 1) // 2

    def blind_cut(self, names: list[str], turn: int) -> Cut:
        """Halve one of some parameters, or go twice as far out."""
        name = names[turn % len(names)]
        width = self.widths[name]
        if width is not None:
            return name, (width + 1) // 2
        return name, max(1, *(abs(int(place.constant)) for place in self.state if name in place.symbols))
