"""Lay states out along one or two of their variables, holding the others fixed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask
from mdpkit.states import Space
from mdpkit.states.cuts import UNTRUSTED, trusted, trusted_region

MOST_TICKS = 25
FEW_LEVELS = 6

# The variables that a user holds fixed, with their values.
At = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Scale:
    """A variable as an axis: numbers keep their places, and other labels are set side by side."""

    name: str
    levels: Array
    codes: Indices  # the level of each state

    @classmethod
    def of(cls, name: str, column: Array) -> Scale:
        import pandas as pd

        codes, levels = pd.factorize(column, sort=column.dtype != object, use_na_sentinel=False)
        levels[codes] = column  # pandas has turned None into NaN
        return cls(name, levels, codes)

    @property
    def is_numeric(self) -> bool:
        return self.levels.dtype.kind in "iuf" and bool(np.isfinite(self.levels).all())

    @property
    def places(self) -> Floats:
        return self.levels.astype(float) if self.is_numeric else np.arange(len(self.levels), dtype=float)

    @property
    def positions(self) -> Floats:
        """The place of each state."""
        return self.places[self.codes]

    @property
    def edges(self) -> Floats:
        places = self.places
        gaps = np.diff(places) if len(places) > 1 else np.ones(1)
        return np.concatenate([places[:1] - gaps[0] / 2, places[1:] - gaps / 2, places[-1:] + gaps[-1] / 2])

    def mark(self, axis: Any) -> None:
        """Put ticks on a Matplotlib axis."""
        from mdpkit.plot.style import literal, whole_ticks

        gaps = np.diff(self.places)
        if self.is_numeric and (len(self.levels) > FEW_LEVELS or (gaps < gaps.sum() / 12).any()):
            if self.levels.dtype.kind != "f":
                whole_ticks(axis)
            return
        every = math.ceil(len(self.levels) / MOST_TICKS)
        labels = [literal(level) for level in self.levels[::every].tolist()]
        is_crowded = axis.axis_name == "x" and max(map(len, labels)) * len(labels) > 60
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        axis.set_ticks(self.places[::every], labels, **slant)


@dataclass(frozen=True, eq=False)
class Slice:
    """States that differ in `x` and `y`, in order of `y` and then `x`."""

    rows: Indices
    x: Scale
    y: Scale | None
    fixed: Mapping[str, Any]

    def titled(self, title: str) -> str:
        held = ", ".join(f"{name} = {value}" for name, value in self.fixed.items())
        return f"{title}, at {held}" if held else title

    def lines(self) -> list[tuple[Any, slice]]:
        """Give each level of `y` with its stretch of the rows."""
        if self.y is None:
            return [(None, slice(None))]
        ends = np.searchsorted(self.y.codes, np.arange(len(self.y.levels) + 1))
        return [(level, slice(ends[k], ends[k + 1])) for k, level in enumerate(self.y.levels.tolist())]


def variable(states: Space, name: str | None) -> Scale:
    """Give a variable over all states; by default the first of those with the most values."""
    if name is not None:
        return Scale.of(name, _column(states, name))
    return max((Scale.of(*item) for item in states.variables.items()), key=lambda scale: len(scale.levels))


def take_slice(
    states: Space,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    *,
    among: Mask | None = None,
    through: int | None = None,
    is_plane: bool = False,
) -> Slice:
    """Choose the axes that are not given, and fix other variables until each point shows one state.

    They are fixed as in the state `through`, or else the start state. An `x` without a `y` gives a single line,
    unless `is_plane`. The states are taken from `among`, by default the trusted ones.
    """
    if not isinstance(at, Mapping | None):
        raise ModelError(f"at must give the variables to hold fixed, as in at={{'queue3': 0}}, not {at!r}")
    fixed = dict(at or {})
    for name in {x, y} - {None}:
        _column(states, name)
    if x is not None and x == y:
        raise ModelError(f"x and y are both {x!r}")
    matches = states.select(fixed)
    if matches.any() and not matches[trusted(states)].any():
        raise ModelError(f"at={fixed} is {UNTRUSTED}, which has {trusted_region(states)}")
    rows = np.flatnonzero(matches & (trusted(states) if among is None else among))
    if not len(rows):
        raise ModelError(f"no state{' in the window' if matches.any() else ''} matches at={fixed}")
    scales = {name: Scale.of(name, column[rows]) for name, column in states.variables.items()}
    if x is None:
        x = _longest(scales, y)
        is_plane = True
    if y is None and is_plane and len(scales[x].levels) < len(rows):
        y = _most_telling(scales, x)
    axes = [x] if y is None else [x, y]

    is_through = rows == (core(states).start if through is None else through)
    kept, held = _hold_others(scales, axes, is_through)
    order = np.lexsort([scales[name].codes[kept] for name in axes])
    rows = rows[kept[order]]
    across = Scale.of(x, states.variables[x][rows])
    up = None if y is None else Scale.of(y, states.variables[y][rows])
    return Slice(rows, across, up, fixed | held)


def _longest(scales: Mapping[str, Scale], y: str | None) -> str:
    """Choose x: the variable with the most values."""
    others = [name for name in scales if name != y]
    if not others:
        raise ModelError(f"{y!r} is the only variable, so it goes along x")
    return max(others, key=lambda name: len(scales[name].levels))


def _most_telling(scales: Mapping[str, Scale], x: str) -> str:
    """Choose y: the variable that tells the most states apart, together with x."""

    def merit(name: str) -> tuple[int, int]:
        # Of variables that tell as much, the one with the fewest values gives the fullest picture.
        return _count_points([scales[x], scales[name]]), -len(scales[name].levels)

    return max((name for name in scales if name != x), key=merit)


def _hold_others(scales: Mapping[str, Scale], axes: list[str], is_through: Array) -> tuple[Indices, dict[str, Any]]:
    """Fix variables off the axes until no two states share a point. Give the states left, and the values fixed."""
    on_axes = [scales[name] for name in axes]
    others = [scale for name, scale in scales.items() if name not in axes]
    kept = np.arange(len(is_through))
    held = {}
    for scale in sorted(others, key=lambda scale: len(scale.levels)):
        codes = scale.codes[kept]
        if np.ptp(codes) and _count_points(on_axes, among=kept) < len(kept):
            usual = codes[np.argmax(is_through[kept])]
            kept = kept[codes == usual]
            held[scale.name] = scale.levels.item(usual)
    return kept, held


def _count_points(axes: list[Scale], among: Indices | slice = slice(None)) -> int:
    """Count the different points at which the states fall."""
    import pandas as pd

    points = np.zeros(len(axes[0].codes), np.int64)
    for scale in axes:
        points = points * len(scale.levels) + scale.codes
    return len(pd.unique(points[among]))


def _column(states: Space, name: Any) -> Array:
    if name not in list(states.variables):
        raise ModelError(unknown_name("state variable", name, states.variables))
    return states.variables[name]
