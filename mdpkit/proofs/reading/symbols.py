"""What a rule gets in place of an array of states: one row of formulas.

It takes only operations that treat each state on its own. Anything else makes the rule unreadable.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array
from mdpkit.proofs.reading.cells import Cell, apply, as_float, as_whole
from mdpkit.proofs.reading.runs import Run

ACROSS_STATES = "it looks across the states, where a proof needs each state's result to follow from that state alone"


class Symbols(np.lib.mixins.NDArrayOperatorsMixin):
    """`cells` is an array of objects whose first axis, that of the states, has length 1."""

    def __init__(self, run: Run, cells: Array) -> None:
        if cells.shape[:1] != (1,):
            run.give_up(ACROSS_STATES)
        self._run = run
        self.cells = cells

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """A rule that asks whether it has an array must take the same path as in `build`."""
        return np.ndarray

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        values = [np.asarray(Cell.of(cell).actual(self._run)) for cell in self.cells.flat]
        return np.array(values, dtype).reshape(self.cells.shape)

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "it gets all states at once, as arrays: use np.where, np.minimum and np.maximum for if, min and max, "
            "and &, |, ~ for and, or, not"
        )

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Any]:
        return iter(np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in _METHODS:
            return partial(_METHODS[name], self)
        if name in ("ndim", "shape"):
            return getattr(self.cells, name)
        if name == "dtype":
            return Cell.of(self.cells.flat[0]).dtype
        if name == "T" and self.cells.ndim == 2:
            return tuple(self[:, place] for place in range(self.cells.shape[1]))
        _require_listed(self._run, f"it uses .{name}, which has no formula here")
        return getattr(np.asarray(self), name)

    def __getitem__(self, key: Any) -> Symbols:
        return Symbols(self._run, self.cells[self._within_row(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is Symbols and key.cells.shape == self.cells.shape and np.isscalar(value):
            self[:] = self._each(np.where, key, value, self)
        else:
            self.cells[self._within_row(key)] = self._each(_caster(self.dtype), value, like=self[key]).cells

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if method == "reduce" and len(inputs) == 1:
            return _along_row(function, self, **options)
        if method != "__call__" or options or function.nout > 1 or (function.signature and function is not np.matmul):
            self._run.give_up(f"it uses np.{function.__name__} in a way that has no formula here")
        result = _dot(*inputs) if function is np.matmul else self._each(function, *inputs)
        if out is None:
            return result
        out[:] = result
        return out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*arguments, **options)
        if function not in _BY_VALUE:
            _require_listed(self._run, f"it uses np.{function.__name__}, which has no formula here")
        return function(*_actual(arguments), **{name: _actual(value) for name, value in options.items()})

    def _each(self, function: Callable[..., Any], *inputs: Any, like: Symbols | None = None) -> Symbols:
        grids = [cells_of(each) for each in inputs]
        shape = np.broadcast_shapes(*(grid.shape for grid in grids), () if like is None else like.cells.shape)
        cells = np.empty(shape, object)
        for place in np.ndindex(shape):
            cells[place] = apply(self._run, function, *(np.broadcast_to(grid, shape)[place] for grid in grids))
        return Symbols(self._run, cells)

    def _within_row(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        is_every_state = (type(first) is slice and first == slice(None)) or (first is ... and self.cells.ndim > 1)
        # As in s.queue[np.arange(len(s)), a.server]
        is_one_of_each_row = (
            bool(rest) and type(first) is np.ndarray and first.dtype.kind == "i" and first.tolist() == [0]
        )
        if not (is_every_state or is_one_of_each_row):
            _require_listed(self._run, ACROSS_STATES)
        return tuple(_actual([first, *rest]))


def _require_listed(run: Run, why: str) -> None:
    """Let a rule see its states as a whole only if its reading will be compared with it in every one."""
    if not run.is_compared_everywhere:
        run.give_up(why)


def cells_of(thing: Any) -> Array:
    return thing.cells if type(thing) is Symbols else np.asarray(thing)


def row_of(run: Run, cells: list[Any]) -> Symbols:
    return Symbols(run, np.fromiter(cells, object, len(cells))[None, :])


def _actual(thing: Any) -> Any:
    if isinstance(thing, list | tuple):
        return type(thing)(map(_actual, thing))
    return np.asarray(thing) if type(thing) is Symbols else thing


def _first(*things: Any) -> Symbols:
    return next(thing for thing in things if type(thing) is Symbols)


def _entrywise(function: Callable[..., Any], *inputs: Any) -> Any:
    if not any(type(each) is Symbols for each in inputs):
        return function(*inputs)
    return _first(*inputs)._each(function, *inputs)  # noqa: SLF001


def _run_of(*things: Any) -> Run:
    return _first(*things)._run  # noqa: SLF001


def _caster(dtype: Any) -> Callable[[Any], Any]:
    casters = {np.dtype(np.float64): as_float, np.dtype(np.int64): as_whole}
    return casters.get(np.dtype(dtype), lambda values: np.asarray(values).astype(dtype))


def _cast(symbols: Symbols, dtype: Any, copy: bool = True) -> Any:
    if np.dtype(dtype) == symbols.dtype:
        return _copy(symbols) if copy else symbols
    return symbols != 0 if np.dtype(dtype) == bool else _entrywise(_caster(dtype), symbols)


def _copy(symbols: Symbols) -> Symbols:
    return Symbols(_run_of(symbols), symbols.cells.copy())


def _along_row(function: np.ufunc, symbols: Symbols, axis: int | None = None, *, keepdims: bool = False) -> Any:
    if symbols.cells.ndim != 2 or axis not in (1, -1):
        _run_of(symbols).give_up(ACROSS_STATES)
    if function in (np.add, np.multiply) and symbols.dtype == bool:
        symbols = symbols.astype(int)
    if function in (np.logical_and, np.logical_or):
        symbols = symbols.astype(bool)
    result = reduce(function, _copy(symbols).T)
    return result[:, None] if keepdims else result


def _mean(symbols: Symbols, axis: int | None = None, *, keepdims: bool = False) -> Any:
    return _along_row(np.add, symbols, axis, keepdims=keepdims) / symbols.shape[1]


def _dot(rows: Any, weights: Any) -> Any:
    if type(weights) is Symbols or np.ndim(weights) != 1:
        _run_of(rows, weights).give_up("it multiplies matrices in a way that has no formula here")
    return _along_row(np.add, rows * np.asarray(weights), axis=1)


def _clip(values: Any, low: Any = None, high: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for function, bound in ((np.maximum, low), (np.maximum, min), (np.minimum, high), (np.minimum, max)):
        values = values if bound is None else function(values, bound)
    return values


def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in list(zip(conditions, choices, strict=True))[::-1]:
        default = np.where(condition, choice, default)
    return default


def _columns(columns: Any, axis: int = 0) -> Symbols:
    if axis not in (1, -1) or any(cells_of(column).shape != (1,) for column in columns):
        _run_of(*columns).give_up("it stacks arrays in a way that has no formula here")
    # Adding zeros gives all columns the type that NumPy would.
    zero = np.zeros((), np.result_type(*(column.dtype for column in columns)))
    return row_of(_run_of(*columns), [Cell.of(cells_of(column)[0]) for column in columns]) + zero  # type: ignore[no-any-return]


def _filled(symbols: Symbols, fill_value: Any, dtype: Any = None) -> Symbols:
    value = np.full((), fill_value, symbols.dtype if dtype is None else dtype)
    return Symbols(_run_of(symbols), np.full(symbols.cells.shape, Cell.of(value), object))


def _is_in(symbols: Any, values: Any) -> Any:
    return reduce(np.logical_or, [symbols == value for value in np.ravel(values)], False)


_REDUCTIONS = {
    "sum": np.add,
    "prod": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "all": np.logical_and,
    "any": np.logical_or,
}
_METHODS: dict[str, Callable[..., Any]] = {
    **{name: partial(_along_row, function) for name, function in _REDUCTIONS.items()},
    "astype": _cast,
    "clip": _clip,
    "copy": _copy,
    "dot": _dot,
    "mean": _mean,
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{getattr(np, name): method for name, method in _METHODS.items()},
    np.amin: _METHODS["min"],
    np.amax: _METHODS["max"],
    np.inner: _dot,
    np.where: lambda condition, then, otherwise: _entrywise(np.where, condition, then, otherwise),
    np.select: _select,
    np.stack: _columns,
    np.column_stack: partial(_columns, axis=1),
    np.full_like: _filled,
    np.zeros_like: lambda symbols, dtype=None: _filled(symbols, 0, dtype),
    np.ones_like: lambda symbols, dtype=None: _filled(symbols, 1, dtype),
    np.isin: _is_in,
}
# These treat each state on its own too, but need actual values.
_BY_VALUE = {np.interp, np.round, np.around, np.digitize, np.searchsorted, np.choose, np.polyval, np.take}
