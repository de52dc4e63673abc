"""States as the points of a grid that meet a constraint, and the way back from values to indices."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Collection, Iterable, Mapping, Sized
from numbers import Real
from typing import Any

import numpy as np

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Indices, index_type
from mdpkit.runtime.memory import require_memory
from mdpkit.states.unbounded import Unbounded
from mdpkit.states.variables import Rule, Variables, apply_rule, as_column, condition, plain, spread

# No memory holds more points than this, so a message need not say how much they would take.
MOST_POINTS = 10**13


class Grid:
    """Every combination of the free variables, the last one changing fastest.

    A variable given as a function is derived from the others and adds no dimension.
    """

    def __init__(self, kind: str, variables: Mapping[str, Any], where: Rule = None) -> None:
        self._kind = kind
        free = free_variables(kind, variables)
        shape = [len(values) for values in free.values()]
        size = math.prod(shape)
        require_room(kind, size, bytes_each=8.0 * (2 * len(variables) + 2))
        self._axes = {name: _Axis(f"{kind} variable {name!r}", values) for name, values in free.items()}
        self._strides = {name: math.prod(shape[place + 1 :]) for place, name in enumerate(free)}
        columns = derived_columns(kind, variables, {name: self._column(name, size) for name in free})
        inside = condition(True if where is None else where, "where", Variables(kind, columns))
        self._points = np.flatnonzero(inside)
        if not len(self._points):
            raise ModelError(f"no {kind} meets the condition given as where")
        self._index_of_point = np.full(size, -1, index_type(size))
        self._index_of_point[self._points] = np.arange(len(self._points))
        self.columns = {name: columns[name][self._points] for name in variables}

    def move(self, origins: Indices, changes: Mapping[str, Array]) -> Indices:
        """Give the index reached from each origin by setting some variables; -1 where that is off the grid."""
        check_settable(self._kind, changes, self.columns, self._axes)
        points = self._points[origins]
        outside = np.zeros(len(origins), bool)
        for name, values in changes.items():
            axis = self._axes[name]
            stride = self._strides[name]
            places = axis.locate(values)
            outside |= places < 0
            # A point is the sum of place * stride over its variables, so each moves it by (new - old place) * stride.
            points += (places - (self._points // stride % len(axis))[origins]) * stride
        points[outside] = 0
        targets = self._index_of_point[points]
        targets[outside] = -1
        return targets

    def _column(self, name: str, size: int) -> Array:
        """Give a free variable's value at every point."""
        cycle = np.repeat(self._axes[name].values, self._strides[name])
        return np.tile(cycle, size // len(cycle))


def require_room(kind: str, size: int, bytes_each: float, what: str = "a grid of") -> None:
    hint = "; if few of them can occur, give the model a start and reachable=True" if kind == "state" else ""
    if size > MOST_POINTS:
        raise ModelError(f"{what} about 10^{math.log10(size):.0f} {kind}s is beyond any machine's memory{hint}")
    require_memory(bytes_each * size, f"{what} {size:,} {kind}s", hint)


def free_variables(kind: str, variables: Mapping[str, Any]) -> dict[str, Any]:
    free = {name: values for name, values in variables.items() if not callable(values)}
    if not free:
        raise ModelError(f"at least one {kind} variable must list its values, as in range(10)")
    for name, values in free.items():
        if isinstance(values, Unbounded):
            raise ModelError(f"{kind} variable {name!r} must list its values; only a state variable can be Unbounded")
        if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
            raise ModelError(
                f"{kind} variable {name!r} needs its values in order, such as range(10) or a list, not {values!r}"
            )
        if _is_endless(values):
            advice = "; for one without a limit, write Unbounded(low=0)" if kind == "state" else ""
            raise ModelError(f"{kind} variable {name!r} has too many values to count: {values!r}{advice}")
    return {name: values if isinstance(values, Sized) else list(values) for name, values in free.items()}


def _is_endless(values: Iterable[Any]) -> bool:
    if isinstance(values, range):
        return bool(values[sys.maxsize :])  # len would overflow
    return isinstance(values, itertools.count | itertools.cycle)


def derived_columns(kind: str, variables: Mapping[str, Any], free: Mapping[str, Array]) -> dict[str, Array]:
    columns = dict(free)
    size = len(next(iter(free.values())))
    for name, rule in variables.items():
        if callable(rule):
            what = f"{kind} variable {name!r}"
            columns[name] = as_column(spread(apply_rule(rule, what, Variables(kind, columns)), what, size))
    return {name: columns[name] for name in variables}


def check_settable(kind: str, names: Iterable[str], known: Collection[str], free: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise ModelError(unknown_name(f"{kind} variable", name, free))
        if name not in free:
            raise ModelError(f"{name!r} is derived from other variables; set those instead")


def axes_of(kind: str, free: Mapping[str, Any]) -> dict[str, _Axis | _Range]:
    return {name: _axis(f"{kind} variable {name!r}", values) for name, values in free.items()}


def _axis(what: str, values: Any) -> _Axis | _Range:
    if not (isinstance(values, range) and values):
        return _Axis(what, values)
    if max(abs(values[0]), abs(values[-1])) > sys.maxsize:
        raise ModelError(f"{what} has values that do not fit in 64 bits: {values!r}")
    return _Range(values)


class _Range:
    """An axis that may be too long to list."""

    def __init__(self, values: range) -> None:
        self._values = values

    def __len__(self) -> int:
        return len(self._values)

    def at(self, places: Indices) -> Array:
        return self._values.start + self._values.step * places.astype(np.int64)

    def locate(self, wanted: Array) -> Indices:
        """Give each wanted value's position, or -1."""
        if wanted.dtype.kind not in "biu":
            return self._locate_rounded(wanted)
        places = wanted.astype(np.int64) - self._values.start
        rest: Array | int = 0
        if self._values.step != 1:
            places, rest = np.divmod(places, self._values.step)
        return np.where((rest == 0) & (places >= 0) & (places < len(self)), places, -1)

    def _locate_rounded(self, wanted: Array) -> Indices:
        if wanted.dtype.kind != "f":
            wanted = np.array([value if isinstance(value, Real) else np.nan for value in wanted.tolist()])
        whole = np.rint(np.asarray(wanted, float))
        is_whole = (np.abs(whole - wanted) <= 1e-9) & (np.abs(whole) < 2.0**62)
        places = self.locate(np.where(is_whole, whole, 0).astype(np.int64))
        return np.where(is_whole, places, -1)


class _Axis:
    """The values of one variable."""

    def __init__(self, what: str, values: Iterable[Any]) -> None:
        self.values = as_column(values)
        if not len(self.values):
            raise ModelError(f"{what} has no values")
        self._is_counter = self.values.dtype.kind == "i" and bool((np.diff(self.values) == 1).all())

    def __len__(self) -> int:
        return len(self.values)

    def at(self, places: Indices) -> Array:
        return self.values[places]

    def locate(self, wanted: Array) -> Indices:
        """Give each wanted value's position, or -1."""
        if self._is_counter and wanted.dtype.kind in "bi":
            places: Indices = wanted.astype(np.int64) - self.values[0]
            places[(places < 0) | (places >= len(self.values))] = -1
            return places
        if self.values.dtype == object or wanted.dtype.kind not in "biuf":
            position = {plain(value): place for place, value in enumerate(self.values)}
            return np.array([position.get(value, -1) for value in wanted.tolist()], np.int64)
        order = np.argsort(self.values)
        ascending = self.values[order].astype(np.float64)
        nearest = np.searchsorted((ascending[1:] + ascending[:-1]) / 2, wanted)
        # 0.1 + 0.2 must find 0.3.
        slack = 1e-9 * (np.diff(ascending).min() if len(order) > 1 else 1.0)
        return np.where(np.abs(ascending[nearest] - wanted) <= slack, order[nearest], -1)
