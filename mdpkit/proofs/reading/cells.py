"""One entry of an array in a rule, as a formula, and what NumPy's functions make of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from mdpkit.proofs.checker.exact import Number
from mdpkit.proofs.reading import formulas as f
from mdpkit.proofs.reading.formulas import ONE, ZERO, Formula
from mdpkit.proofs.reading.runs import Run

DTYPES = {"b": np.bool_, "i": np.int64, "f": np.float64}
HIGHEST_POWER = 8
MOST_PARTS = 5000
# Two rounded numbers are compared only if they differ by this share of their sizes.
CLEAR_SHARE = f.constant(1e-9)
TOO_CLOSE = f.undefined("rounding decides a comparison in a rule")


@dataclass(frozen=True, eq=False)
class Cell:
    """A constant has a `value`. Anything else can `replay` its last operation on actual values."""

    formula: Formula
    dtype: np.dtype[Any]
    value: Any = None
    replay: Callable[[], Any] | None = None
    # Whether float64 holds it without rounding, as it does whole numbers and their halves.
    is_exact: bool = True
    parts: int = 1

    @classmethod
    def of(cls, value: Any) -> Cell:
        if isinstance(value, Cell):
            return value
        given = np.asarray(value)
        if given.dtype.kind not in "biuf":
            return cls(f.undefined(f"a rule gives {value!r}, which is not a number"), given.dtype, given)
        plain = given.item()
        is_exact = given.dtype.kind != "f" or (abs(plain) < 2**40 and (plain * 1024).is_integer())
        return cls(f.constant(plain), given.dtype, given, is_exact=is_exact)

    @property
    def is_constant(self) -> bool:
        return self.value is not None

    @property
    def truth(self) -> Formula:
        return self.formula if self.dtype.kind == "b" else f.if_at_least(ZERO, f.size(self.formula), ZERO, ONE)

    def actual(self, run: Run) -> Any:
        """Give a value that NumPy can compute with. The rule is run again for each value that there can be."""
        if self.is_constant:
            return self.value
        if self.replay is not None and (self.dtype.kind == "f" or run.can_list(self.formula)):
            return self.replay()
        return np.asarray(run.choose(self.formula)).astype(self.dtype)


def apply(run: Run, function: Callable[..., Any], *inputs: Any) -> Cell:
    """Apply a function that works entry by entry: as a formula if possible, and otherwise to each value."""
    cells = [Cell.of(each) for each in inputs]

    def replay() -> Any:
        return function(*(cell.actual(run) for cell in cells))

    if all(cell.is_constant for cell in cells) or any(cell.dtype.kind not in "biuf" for cell in cells):
        return Cell.of(replay())
    dtype = np.asarray(function(*(np.ones((), cell.dtype) for cell in cells))).dtype
    formula = _formula(run, function, cells, dtype.kind) if dtype.type in DTYPES.values() else None
    if formula is None:
        return Cell.of(replay())
    parts = 1 + sum(cell.parts for cell in cells) * _copies(function, cells)
    if parts > MOST_PARTS:
        run.give_up("it is too long a calculation")
    stays_exact = function in _UNROUNDED or (function is np.true_divide and cells[1].formula in _HALVINGS)
    is_exact = dtype.kind != "f" or (stays_exact and all(cell.is_exact for cell in cells))
    return Cell(formula, dtype, replay=replay, is_exact=is_exact, parts=parts)


def _copies(function: Callable[..., Any], cells: Sequence[Cell]) -> int:
    """Tell how often a formula repeats its inputs, at most."""
    if function in _POWERS and cells[1].is_constant:
        return min(abs(int(np.nan_to_num(cells[1].value))) + 1, HIGHEST_POWER)
    return 2 if function in (np.absolute, np.fabs, np.square, np.sign, np.equal, np.not_equal) else 1


def _formula(run: Run, function: Callable[..., Any], cells: Sequence[Cell], kind: str) -> Formula | None:
    inputs = [cell.formula for cell in cells]
    # Where the states can be listed, NumPy itself settles what rounding or a curve would leave in doubt.
    is_listable = all(map(run.can_list, inputs))
    has_curve = any(part[0] == "curve" for each in inputs for part in f.parts(each))
    if function in _COMPARISONS:
        is_rounded = not all(cell.is_exact or cell.is_constant for cell in cells)
        return None if is_rounded and is_listable else _compared(function, *cells, is_rounded=is_rounded)
    if function is np.where:
        return f.when(cells[0].truth, *inputs[1:]) if cells[0].is_exact else None
    if kind == "b":
        is_clear = function in _LOGIC and all(cell.is_exact for cell in cells)
        return _LOGIC[function](*(cell.truth for cell in cells)) if is_clear else None
    if function in _EXTREMES:
        return None if has_curve and is_listable else _extreme(function, cells)
    if function in _ROUNDINGS:
        return inputs[0] if cells[0].dtype.kind != "f" else None
    if function in _POWERS:
        return _power(*inputs)
    if function is np.sign and not cells[0].is_exact:
        return None
    return _ARITHMETIC[function](*inputs) if function in _ARITHMETIC else None


def _compared(function: Callable[..., Any], first: Cell, second: Cell, *, is_rounded: bool) -> Formula:
    if _is_infinite(first) or _is_infinite(second):
        return f.constant(bool(function(*(cell.value if _is_infinite(cell) else 0 for cell in (first, second)))))
    below, equal, above = (f.constant(bool(function(number, 0))) for number in (-1, 0, 1))
    left = first.formula
    right = second.formula
    if is_rounded:
        margin = f.multiply(CLEAR_SHARE, f.add(ONE, f.add(f.size(left), f.size(right))))
        not_above = f.if_at_least(right, f.add(left, margin), below, TOO_CLOSE)
        return f.if_at_least(left, f.add(right, margin), above, not_above)
    if below == equal:
        return f.if_at_least(right, left, below, above)
    return f.if_at_least(left, right, f.if_at_least(right, left, equal, above), below)


def _is_infinite(cell: Cell) -> bool:
    return cell.is_constant and math.isinf(cell.value)


def _extreme(function: Callable[..., Any], cells: Sequence[Cell]) -> Formula:
    for bound, other in (cells, cells[::-1]):
        if _is_infinite(bound) and function(bound.value, 0) == 0:
            return other.formula
    return _EXTREMES[function](*(cell.formula for cell in cells))


def _power(base: Formula, exponent: Formula) -> Formula | None:
    times = f.as_number(exponent)
    if times is None:
        factor = f.as_number(base)
        return f.curve("growth", factor, exponent) if factor is not None and factor > 0 else None
    if times.denominator == 1 and 0 <= times <= HIGHEST_POWER:
        return reduce(f.multiply, [base] * int(times), ONE)
    return f.curve("power", times, base)


def _divided(first: Formula, second: Formula) -> Formula:
    divisor: Number | None = f.as_number(second)
    if divisor is None:
        return f.multiply(first, f.curve("power", -1, second))
    return f.multiply(first, f.constant(1 / Fraction(divisor))) if divisor else f.undefined("a rule divides by 0")


def as_float(values: Any) -> Any:
    return np.asarray(values).astype(np.float64)


def as_whole(values: Any) -> Any:
    return np.asarray(values).astype(np.int64)


def _not(condition: Formula) -> Formula:
    return f.when(condition, ZERO, ONE)


_COMPARISONS = {np.less, np.less_equal, np.equal, np.not_equal, np.greater_equal, np.greater}
_POWERS = {np.power, np.float_power}
_ROUNDINGS = {np.floor, np.ceil, np.rint, np.trunc, as_whole}
_HALVINGS = {f.constant(2**times) for times in range(11)}
_EXTREMES: dict[Any, Callable[..., Formula]] = {
    np.minimum: f.least,
    np.fmin: f.least,
    np.maximum: f.most,
    np.fmax: f.most,
}
_UNROUNDED = {np.add, np.subtract, np.multiply, np.negative, np.absolute, np.where, as_float, *_EXTREMES}
# What these do when their result is boolean.
_LOGIC: dict[Any, Callable[..., Formula]] = {
    **dict.fromkeys([np.logical_and, np.bitwise_and, np.multiply, np.minimum], f.when),
    **dict.fromkeys([np.logical_or, np.bitwise_or, np.add, np.maximum], f.either),
    **dict.fromkeys([np.logical_not, np.invert], _not),
    **dict.fromkeys([np.logical_xor, np.bitwise_xor], lambda first, second: f.size(f.subtract(first, second))),
}
_ARITHMETIC: dict[Any, Callable[..., Formula]] = {
    np.add: f.add,
    np.subtract: f.subtract,
    np.multiply: f.multiply,
    np.true_divide: _divided,
    np.negative: f.negative,
    np.positive: lambda x: x,
    as_float: lambda x: x,
    np.absolute: f.size,
    np.fabs: f.size,
    np.sign: lambda x: f.if_at_least(x, ZERO, f.if_at_least(ZERO, x, ZERO, ONE), f.constant(-1)),
    np.square: lambda x: f.multiply(x, x),
    np.sqrt: partial(f.curve, "power", Fraction(1, 2)),
    np.exp: partial(f.curve, "exp", 0),
    np.exp2: partial(f.curve, "growth", 2),
    np.expm1: lambda x: f.subtract(f.curve("exp", 0, x), ONE),
    np.log: partial(f.curve, "log", 0),
    np.log1p: lambda x: f.curve("log", 0, f.add(x, ONE)),
}
