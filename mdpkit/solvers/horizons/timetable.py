"""A table with a row for each period, which stands in for an array that would be large."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mdpkit.linalg.arrays import Array, read_only
from mdpkit.runtime.copying import without_caches
from mdpkit.runtime.memory import fits_in_memory, require_memory

# A table of up to so many entries is made at once.
WHOLE_ENTRIES = 2**22
# One of up to so many is handed to the user as a true array.
UNFOLDED_ENTRIES = 2**26


class Timetable(NDArrayOperatorsMixin):
    """Indexing and iteration fetch only the rows that they need. Any other use makes the whole array."""

    ndim = 2
    __getstate__ = without_caches

    def __init__(self, row: Callable[[int], Array], periods: Sequence[int], width: int) -> None:
        self._row = row
        self._periods = periods
        self.shape = (len(periods), width)
        self.size = len(periods) * width

    def __len__(self) -> int:
        return len(self._periods)

    def __iter__(self) -> Iterator[Array]:
        return (self[place] for place in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        is_plain = len(rest) < 2 and not any(each is None or each is ... for each in rest)
        if "_whole" in vars(self) or not is_plain:
            return self._whole[key]
        if isinstance(first, Integral) and not isinstance(first, bool):
            return read_only(self._row(self._periods[int(first)]))[tuple(rest)]
        if isinstance(first, slice):
            periods = self._periods[first]
            if not rest:
                return unfolded(Timetable(self._row, periods, self.shape[1]))
            return self._stacked(periods, rest[0])
        if np.ndim(first) != 1:
            return self._whole[key]
        needed, places = np.unique(np.asarray(self._periods)[first], return_inverse=True)
        return self._stacked(needed.tolist())[places, *rest]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self._whole.astype(dtype or self.dtype, copy=bool(copy))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Timetable) for each in options.get("out", ())):
            raise ValueError("output array is read-only")
        arrays = [np.asarray(each) if isinstance(each, Timetable) else each for each in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._whole, name)

    def __repr__(self) -> str:
        return f"<{self.shape[0]:,} periods by {self.shape[1]:,} states; each row is worked out when it is read>"

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._row(0).dtype

    def can_be_whole(self) -> bool:
        return "_whole" in vars(self) or fits_in_memory(16.0 * self.size)

    def mapped(self, change: Callable[[Array], Array]) -> Timetable:
        return Timetable(partial(_changed_row, change, self._row), self._periods, self.shape[1])

    @cached_property
    def _whole(self) -> Array:
        return self._stacked(self._periods)

    def _stacked(self, periods: Sequence[int], columns: Any = slice(None)) -> Array:
        sample = self._row(0)[columns]
        what = f"a table of {len(periods):,} periods and {sample.size:,} states"
        require_memory(float(len(periods) * sample.nbytes), what, "; read one period at a time")
        table = np.empty((len(periods), *sample.shape), sample.dtype)
        for place, period in enumerate(periods):
            table[place] = self._row(period)[columns]
        return read_only(table)


def unfolded(table: Any) -> Any:
    """Give a timetable as an array, unless it is too large."""
    is_modest = isinstance(table, Timetable) and table.size <= UNFOLDED_ENTRIES
    return np.asarray(table) if is_modest and table.can_be_whole() else table


def is_small(entries: int) -> bool:
    return entries <= WHOLE_ENTRIES


def repeated(row: Array, periods: int) -> Array:
    """Give the table that has the same row in every period."""
    table = np.broadcast_to(row, (periods, *row.shape))
    if is_small(table.size) or periods == 1 or row.ndim > 1:
        return table
    return cast("Array", Timetable(partial(_same_row, row), range(periods), len(row)))


def each_row(change: Callable[[Array], Array], table: Array) -> Array:
    """Apply a function of single entries to an array, or to each row of a timetable when that is read."""
    held: object = table
    return cast("Array", held.mapped(change)) if isinstance(held, Timetable) else change(table)


def unfolding() -> Any:
    """Declare a field of a dataclass that may hold a timetable, and then reads as `unfolded`. By default it is None."""
    return _Unfolding()


def as_held(thing: object, field: str) -> Any:
    """Read such a field without unfolding it."""
    return vars(thing)[field]


class _Unfolding:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, thing: object, owner: type | None = None) -> Any:
        return None if thing is None else unfolded(as_held(thing, self._name))

    def __set__(self, thing: object, table: Any) -> None:
        vars(thing)[self._name] = table


def _same_row(row: Array, period: int) -> Array:
    return row


def _changed_row(change: Callable[[Array], Array], row: Callable[[int], Array], period: int) -> Array:
    return change(row(period))
