"""The core of a model without a limit on some variables. It holds the rules, and builds any finite cut of itself."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.models.blueprint import Blueprint
from mdpkit.models.building import build
from mdpkit.models.core import ModelCore
from mdpkit.models.cuts.frozen import Frozen
from mdpkit.models.edge import Edge, Survey, Tolls
from mdpkit.states import Space
from mdpkit.states.box import Box, Side, sides_of
from mdpkit.states.cuts import TOLL
from mdpkit.states.outline import Outline
from mdpkit.states.vectors import by_position, flattened

# The first cut keeps about so many combinations of the variables without a limit, and at most 16 values a side.
FIRST_VOLUME = 1000
# It is at least so many strides wide.
FIRST_STRIDES = 4


class UnboundedCore(ModelCore):
    """`first` is a small cut, which has checked the rules. `reach` is the box that its moves would have needed."""

    clock_rate = None

    def __init__(self, blueprint: Blueprint) -> None:
        _check_truncated(blueprint.outline)
        self._frozen = Frozen(blueprint)
        self.factors: dict[str, float] = {}  # of the parts of the reward
        self.sense = blueprint.sense
        self._cut_first()
        self.continuous = self.first.continuous
        self.periods = self.first.periods

    @property
    def blueprint(self) -> Blueprint:
        return self._frozen.blueprint

    @property
    def free(self) -> tuple[str, ...]:
        """The variables that do not follow from others."""
        return tuple(
            name for name, values in flattened(self.blueprint.outline.variables).items() if not callable(values)
        )

    def cut(self, box: Box, tolls: Tolls, survey: Survey | None = None) -> ModelCore:
        blueprint = self.blueprint
        variables = box.cut(blueprint.outline.variables)
        finite = replace(
            blueprint,
            outline=replace(blueprint.outline, variables=variables),
            description=replace(blueprint.description, variables=variables),
        )
        built = build(finite, Edge(box, self.free, tolls, survey))
        return built.rescaled(self.factors) if self.factors else built

    @property
    def actions(self) -> Space:
        return self.first.actions

    @property
    def layout(self) -> NoReturn:  # type: ignore[override]
        self._refuse()

    @property
    def pairs(self) -> NoReturn:  # type: ignore[override]
        self._refuse()

    @property
    def ledger(self) -> NoReturn:  # type: ignore[override]
        self._refuse()

    @property
    def rewards(self) -> NoReturn:  # type: ignore[override]
        self._refuse()

    @property
    def part_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.first.part_names if name != TOLL)

    @property
    def event_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.first.event_names if name != TOLL)

    @property
    def measure_names(self) -> tuple[str, ...]:
        return self.first.measure_names

    @property
    def state_count(self) -> str:
        return f"no limit on {' and '.join(_names(self.blueprint))}"

    @property
    def size(self) -> str:
        return ""

    def only(self, kind: str, name: str) -> NoReturn:
        self._refuse()

    def rescaled(self, factors: Mapping[str, float]) -> UnboundedCore:
        changed = copy(self)
        changed.factors = {name: self.factors.get(name, 1.0) * factors.get(name, 1.0) for name in self.part_names}
        changed.first = self.first.rescaled(factors)
        return changed

    def holding(self, start: Any) -> UnboundedCore:
        """Give the same model, with cuts that all hold one more state."""
        changed = copy(self)
        changed._cut_first(start)  # noqa: SLF001
        return changed

    def _cut_first(self, start: Any = None) -> None:
        """A cut must be several strides wide, and a wider one may show shorter moves. So a few may be needed."""
        sides = sides_of(self.blueprint.outline.variables)
        count = len(Box(sides, ()).names)
        extent = min(max(4 * round(FIRST_VOLUME ** (1 / count) / 4), 4), 16)
        box = Box(sides, (extent,) * len(sides))
        box = box.joined(_around(self.blueprint, sides, self.blueprint.outline.start))
        box = box.joined(_around(self.blueprint, sides, start))
        survey = Survey(box)
        while True:
            survey.reach = box
            self.first = self.cut(box, survey.tolls, survey)
            if survey.sides == box.sides:
                break
            box = Box(survey.sides, box.extents)
            box = box.joined(box.resized(FIRST_STRIDES * side.stride for side in box.sides))
        self.first_box = box
        self.reach = survey.reach
        self.covered = _covered(self.blueprint, box.sides).joined(_around(self.blueprint, box.sides, start))

    def _refuse(self) -> NoReturn:
        raise ModelError(
            f"this needs a finite model, and there is {self.state_count}; solve(model).model is the finite cut that "
            "the solution was found on"
        )


def _check_truncated(outline: Outline) -> None:
    """Only the end that a variable has can be the user's cut."""
    for name, values in outline.unbounded.items():
        is_listed = name.partition("[")[0] in np.ravel(outline.truncated or ())
        if is_listed and values.low in (None, 0, 1) and values.high in (None, 0):
            raise ModelError(f"{name!r} is cut by solve, and has no other cut, so leave it out of truncated=")


def _names(blueprint: Blueprint) -> list[str]:
    return list(dict.fromkeys(side.variable for side in sides_of(blueprint.outline.variables)))


def _covered(blueprint: Blueprint, sides: tuple[Side, ...]) -> Box:
    """Give the box that holds the start, and what the user has asked to cover."""
    outline = blueprint.outline
    asked = (
        max([0, *map(side.distance, np.ravel(outline.unbounded[side.columns[0]].cover).tolist())]) for side in sides
    )
    return Box(sides, tuple(asked)).joined(_around(blueprint, sides, outline.start))


def _around(blueprint: Blueprint, sides: tuple[Side, ...], start: Any) -> Box:
    columns = flattened(blueprint.outline.variables)
    if not isinstance(start, Mapping):
        start = dict(zip(columns, start if isinstance(start, tuple | list) else [start], strict=False))
    given = {name: value for name, value in by_position(start, columns, "start").items() if isinstance(value, Real)}
    farthest = (max([0, *(side.distance(given[name]) for name in side.columns if name in given)]) for side in sides)
    return Box(sides, ()).resized(farthest)
