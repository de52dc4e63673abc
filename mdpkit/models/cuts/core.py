"""The core of a model without a limit on some variables. It holds the rules, and builds any finite cut of itself."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats
from mdpkit.models.blueprint import Blueprint
from mdpkit.models.building import build
from mdpkit.models.core import ModelCore
from mdpkit.models.cuts.frozen import Frozen
from mdpkit.models.edge import TOLL, Edge, Tolls
from mdpkit.states import Space
from mdpkit.states.box import Box, Side, sides_of
from mdpkit.states.vectors import by_position, flattened

# The first cut keeps about so many combinations of the variables without a limit, and at most 16 values a side.
FIRST_VOLUME = 1000


class UnboundedCore(ModelCore):
    """`first` is a small cut, which has checked the rules. `reach` is the box that its moves would have needed."""

    clock_rate = None

    def __init__(self, blueprint: Blueprint) -> None:
        if blueprint.outline.truncated and set(np.ravel(blueprint.outline.truncated)) & set(_names(blueprint)):
            raise ModelError("an Unbounded variable is cut by solve, so leave it out of truncated=")
        self._frozen = Frozen(blueprint)
        self.factors: dict[str, float] = {}  # of the parts of the reward
        self.sense = blueprint.sense
        self.covered = _covered(blueprint)
        sides = self.covered.sides
        extent = min(max(4 * round(FIRST_VOLUME ** (1 / len(self.covered.names)) / 4), 4), 16)
        self.first_box = Box(sides, (extent,) * len(sides)).joined(_around_start(blueprint, sides))
        self.reach = self.first_box
        self.first = self.cut(self.first_box, self._note_reach)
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

    def cut(self, box: Box, tolls: Tolls) -> ModelCore:
        blueprint = self.blueprint
        variables = box.cut(blueprint.outline.variables)
        finite = replace(
            blueprint,
            outline=replace(blueprint.outline, variables=variables),
            description=replace(blueprint.description, variables=variables),
        )
        built = build(finite, Edge(box, self.free, tolls, is_first=box is self.first_box))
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

    def _note_reach(self, points: Mapping[str, Array]) -> Floats:
        farthest = (side.distances(points).max() for side in self.reach.sides)
        self.reach = self.reach.joined(self.reach.resized(farthest))
        return np.zeros(len(next(iter(points.values()))))

    def _refuse(self) -> NoReturn:
        raise ModelError(
            f"this needs a finite model, and there is {self.state_count}; solve(model).model is the finite cut that "
            "the solution was found on"
        )


def _names(blueprint: Blueprint) -> list[str]:
    return list(dict.fromkeys(side.variable for side in sides_of(blueprint.outline.variables)))


def _covered(blueprint: Blueprint) -> Box:
    """Give the box that holds the start, and what the user has asked to cover."""
    outline = blueprint.outline
    sides = sides_of(outline.variables)
    asked = (
        max([0, *map(side.distance, np.ravel(outline.unbounded[side.columns[0]].cover).tolist())]) for side in sides
    )
    return Box(sides, tuple(asked)).joined(_around_start(blueprint, sides))


def _around_start(blueprint: Blueprint, sides: tuple[Side, ...]) -> Box:
    columns = flattened(blueprint.outline.variables)
    start: Any = blueprint.outline.start
    if not isinstance(start, Mapping):
        start = dict(zip(columns, start if isinstance(start, tuple | list) else [start], strict=False))
    given = {name: value for name, value in by_position(start, columns, "start").items() if isinstance(value, Real)}
    farthest = (max([0, *(side.distance(given[name]) for name in side.columns if name in given)]) for side in sides)
    return Box(sides, ()).resized(farthest)
