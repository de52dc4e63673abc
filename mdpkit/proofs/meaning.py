"""Make sure that a claim about neighbouring coordinates says what `Structure` checks under the same name."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from mdpkit.analysis.structure.lines import Axes, Fixed
from mdpkit.proofs.checker.lemmas import has_no_gaps
from mdpkit.proofs.inequalities import shape
from mdpkit.proofs.reading.formulas import Unreadable, exact
from mdpkit.proofs.search import Unproved
from mdpkit.proofs.theory import Theory
from mdpkit.states import Space

NOTHING = "the states leave nothing to compare"


class Meaning:
    """What is required raises `Unreadable` where the two would differ."""

    def __init__(self, theory: Theory) -> None:
        self._theory = theory
        self._coordinates = theory.equation.coordinates

    def lines(self, moving: Sequence[str], fixed: Fixed) -> list[int]:
        """Give the coordinates of some variables, along each of which the states must form unbroken lines."""
        self.require_rest_held(moving, fixed)
        places = [self._coordinates.names.index(name) for name in moving]
        for name, place in zip(moving, places, strict=True):
            if self._theory.key_of(shape("increasing", [place], self._theory.model)) is None:
                raise Unreadable(NOTHING)
            self._require_order(place)
            if self.may_have_gaps(place):
                raise Unreadable(f"the condition where= may leave gaps between the states along {name!r}")
        return places

    def may_have_gaps(self, place: int) -> bool:
        try:
            self._theory.prove(has_no_gaps, [[place, 1]], distances=1)
        except Unproved:
            return True
        return False

    def require_rest_held(self, moving: Sequence[str], fixed: Fixed) -> None:
        coordinates = self._coordinates
        for name in moving:
            if name not in coordinates.names:
                raise Unreadable(f"{name!r} follows from other variables; ask about those instead")
        others = {each.name for each in coordinates.free if each.name not in moving and each.size > 1}
        if fixed is None and self._is_whole_grid:
            return
        held = set(self._axes.held(moving, fixed))
        if not others <= held <= set(coordinates.names):
            raise Unreadable(f"a proof holds all of {sorted(others)} fixed, where Structure would hold {sorted(held)}")

    def require_even_steps(self, place: int) -> None:
        name, _, _, labels = self._coordinates.free[place]
        if labels is not None and labels.dtype != object:
            steps = {exact(after) - exact(before) for before, after in pairwise(labels.tolist())}
            if len(steps) > 1:
                raise Unreadable(f"the values of {name!r} are not evenly spaced")

    def _require_order(self, place: int) -> None:
        """`Structure` orders labels as they first appear among the states."""
        name, _, _, labels = self._coordinates.free[place]
        if labels is None or labels.dtype != object or self._coordinates.where is None:
            return
        if list(self._axes.levels(name)) != list(labels):
            raise Unreadable(f"the condition where= changes the order in which the labels of {name!r} appear")

    @property
    def _is_whole_grid(self) -> bool:
        return self._coordinates.where is None and len(self._coordinates.declared) == len(self._coordinates.free)

    @cached_property
    def _axes(self) -> Axes:
        points = self._coordinates.states_among(self._coordinates.near)
        if not len(points):
            raise Unreadable("no state lies near the start of the variables' ranges")
        return Axes(Space(self._coordinates.columns(points)))
