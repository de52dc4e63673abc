"""Sums of values that carry their error along, from which a user writes an inequality."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Mask

ALLOWED = (
    "values can be added, subtracted, scaled by numbers, put in np.maximum or np.minimum, and compared by <= or >="
)


@dataclass(frozen=True, eq=False)
class Inequality:
    """Terms that should not be negative."""

    slacks: tuple[Term, ...]

    def __and__(self, other: Inequality) -> Inequality:
        if not isinstance(other, Inequality):
            raise ModelError("& joins two inequalities of values; to pick states, use where=")
        return Inequality(self.slacks + other.slacks)

    def __bool__(self) -> bool:
        raise ModelError("write (low <= x) & (x <= high), not a chain or 'and'; and np.maximum, not max")


@dataclass(frozen=True, eq=False)
class Term(np.lib.mixins.NDArrayOperatorsMixin):
    """One number for each state."""

    amounts: Floats
    errors: Floats
    exists: Mask
    # The least and the most by which the term can move when 1 is added to every value.
    drift: tuple[Floats, Floats]

    @classmethod
    def of(cls, amounts: Floats, errors: Floats, exists: Mask) -> Term:
        ones = np.ones(len(amounts))
        return cls(amounts, errors, exists, drift=(ones, ones))

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = function.__name__ if method == "__call__" else ""
        # In-place operators pass out=; a new term serves as well.
        if name == "negative":
            return self._scaled(-1.0)
        if name in ("multiply", "divide") and not isinstance(inputs[1], Term):
            factors = self._numbers(inputs[1])
            return self._scaled(factors if name == "multiply" else 1 / factors)
        if name == "multiply" and not isinstance(inputs[0], Term):
            return self._scaled(self._numbers(inputs[0]))
        if name not in _BINARY:
            raise ModelError(f"cannot apply {function.__name__} here: {ALLOWED}")
        return _BINARY[name](*(each if isinstance(each, Term) else self._constant(each) for each in inputs))

    def __bool__(self) -> bool:
        raise ModelError(ALLOWED)

    def _numbers(self, given: Any) -> Floats:
        return np.broadcast_to(np.asarray(given, float), self.amounts.shape)

    def _constant(self, given: Any) -> Term:
        amounts = self._numbers(given)
        zeros = np.zeros(len(amounts))
        return Term(amounts, 4 * EPSILON * np.abs(amounts), exists=np.ones(len(amounts), bool), drift=(zeros, zeros))

    def _scaled(self, factors: Floats | float) -> Term:
        amounts = factors * self.amounts
        errors = np.abs(factors) * self.errors + 4 * EPSILON * np.abs(amounts)
        # A term with no weight, such as a departure from an empty queue, need not exist.
        exists = self.exists | (factors == 0)
        ends = [factors * end for end in self.drift]  # a negative factor swaps them
        return Term(amounts, errors, exists, drift=(np.minimum(*ends), np.maximum(*ends)))


def _add(first: Term, second: Term) -> Term:
    amounts = first.amounts + second.amounts
    errors = first.errors + second.errors + EPSILON * np.abs(amounts)
    least, most = map(_add_drifts, first.drift, second.drift)
    return Term(amounts, errors, first.exists & second.exists, drift=(least, most))


def _add_drifts(first: Floats, second: Floats) -> Floats:
    """Weights that cancel but for rounding, as in 0.1 + 0.2 - 0.3, leave no drift."""
    total = first + second
    return np.where(np.abs(total) <= 1e-12 * np.abs(first), 0, total)


def _maximum(first: Term, second: Term) -> Term:
    amounts = np.maximum(first.amounts, second.amounts)
    errors = np.maximum(first.errors, second.errors)
    least = np.minimum(first.drift[0], second.drift[0])
    most = np.maximum(first.drift[1], second.drift[1])
    return Term(amounts, errors, first.exists & second.exists, drift=(least, most))


_BINARY: dict[str, Callable[[Term, Term], Term | Inequality]] = {
    "add": _add,
    "subtract": lambda first, second: _add(first, -second),
    "maximum": _maximum,
    "minimum": lambda first, second: -_maximum(-first, -second),
    "greater_equal": lambda first, second: Inequality((first - second,)),
    "less_equal": lambda first, second: Inequality((second - first,)),
}
