"""States as the points of a grid that meet a constraint, and the way back from values to indices."""

import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Indices, index_type
from mdpkit.linalg.memory import require_memory
from mdpkit.states.variables import Rule, Variables, apply_rule, as_column, condition, plain, spread


class Grid:
    """Every combination of the free variables, the last one changing fastest.

    A variable given as a function is derived from the others and adds no dimension.
    """

    def __init__(self, kind: str, variables: Mapping[str, Any], where: Rule = None) -> None:
        self._kind = kind
        free = {name: self._listed(name, values) for name, values in variables.items() if not callable(values)}
        if not free:
            raise ModelError(f"at least one {kind} variable must list its values, as in range(10)")
        shape = [len(values) for values in free.values()]
        size = math.prod(shape)
        if size > 10**30:
            raise ModelError(f"a grid of about 10^{math.log10(size):.0f} {kind}s is beyond any machine's memory")
        require_memory(8.0 * size * (2 * len(variables) + 2), f"a grid of {size:,} {kind}s")
        self._axes = {name: _Axis(f"{kind} variable {name!r}", values) for name, values in free.items()}
        self._strides = {name: math.prod(shape[place + 1 :]) for place, name in enumerate(free)}
        columns = {
            name: np.tile(np.repeat(axis.values, self._strides[name]), size // self._strides[name] // len(axis.values))
            for name, axis in self._axes.items()
        }
        for name, rule in variables.items():
            if callable(rule):
                what = f"{kind} variable {name!r}"
                columns[name] = as_column(spread(apply_rule(rule, what, Variables(kind, columns)), what, size))
        inside = condition(True if where is None else where, "where", Variables(kind, columns))
        self._points = np.flatnonzero(inside)
        if not len(self._points):
            raise ModelError(f"no {kind} meets the condition given as where")
        self._index_of_point = np.full(size, -1, index_type(size))
        self._index_of_point[self._points] = np.arange(len(self._points))
        self.columns = {name: columns[name][self._points] for name in variables}

    def move(self, origins: Indices, changes: Mapping[str, Array]) -> Indices:
        """Give the index reached from each origin by setting some variables; -1 where that is off the grid."""
        points = self._points[origins]
        outside = np.zeros(len(origins), bool)
        for name, values in changes.items():
            if name not in self.columns:
                raise ModelError(unknown_name(f"{self._kind} variable", name, self._axes))
            if name not in self._axes:
                raise ModelError(f"{name!r} is derived from other variables; set those instead")
            axis, stride = self._axes[name], self._strides[name]
            places = axis.locate(values)
            outside |= places < 0
            points += (places - (self._points // stride % len(axis.values))[origins]) * stride
        points[outside] = 0
        targets = self._index_of_point[points]
        targets[outside] = -1
        return targets

    def _listed(self, name: str, values: Any) -> Any:
        if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
            raise ModelError(
                f"{self._kind} variable {name!r} needs its values in order, such as range(10) or a list, not {values!r}"
            )
        return values if isinstance(values, Sized) else list(values)


class _Axis:
    """The values of one variable."""

    def __init__(self, what: str, values: Iterable[Any]) -> None:
        self.values = as_column(values)
        if not len(self.values):
            raise ModelError(f"{what} has no values")
        self._is_counter = self.values.dtype.kind == "i" and bool((np.diff(self.values) == 1).all())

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
