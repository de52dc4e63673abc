"""Formulas in the state's coordinates, as nested tuples in the forms that the checker evaluates.

A condition is a formula whose value is 1 or 0.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from mdpkit.proofs.checker.exact import Number, Rejected, number
from mdpkit.proofs.checker.facts import curve_at

Formula: TypeAlias = tuple[Any, ...]
Ends: TypeAlias = tuple[Number | float, Number | float]


class Unreadable(Exception):
    """The description has something that a proof cannot cover."""


def exact(value: Number | float) -> Number:
    """Read a float as the shortest decimal that gives it, which is how it was written."""
    if not isinstance(value, float):
        return value + 0  # True becomes 1
    return int(value) if value.is_integer() else Fraction(repr(float(value)))


def constant(value: Number | float) -> Formula:
    if isinstance(value, float) and not math.isfinite(value):
        return undefined(f"a rule gives {value}")
    return "number", str(exact(value))


def undefined(why: str) -> Formula:
    return "undefined", why


ZERO = constant(0)
ONE = constant(1)


def as_number(formula: Formula) -> Number | None:
    return number(formula[1]) if formula[0] == "number" else None


def add(first: Formula, second: Formula) -> Formula:
    if first[0] == second[0] == "number":
        return constant(number(first[1]) + number(second[1]))
    return second if first == ZERO else first if second == ZERO else ("add", first, second)


def multiply(first: Formula, second: Formula) -> Formula:
    if first[0] == second[0] == "number":
        return constant(number(first[1]) * number(second[1]))
    if first[0] == "number" and second[0] == "multiply" and second[1][0] == "number":
        return multiply(multiply(first, second[1]), second[2])
    return second if first == ONE else first if second == ONE else ("multiply", first, second)


def negative(formula: Formula) -> Formula:
    return multiply(constant(-1), formula)


def subtract(first: Formula, second: Formula) -> Formula:
    return add(first, negative(second))


def least(first: Formula, second: Formula) -> Formula:
    """A number is compared first, which spares the proof the cases of which other part is the smaller."""
    for bound, other in ((first, second), (second, first)):
        if bound[0] == "number" and other[0] == "least":
            return "least", least(bound, other[1]), other[2]
    return "least", first, second


def most(first: Formula, second: Formula) -> Formula:
    return negative(least(negative(first), negative(second)))


def size(formula: Formula) -> Formula:
    return most(formula, negative(formula))


def if_at_least(first: Formula, second: Formula, then: Formula = ONE, otherwise: Formula = ZERO) -> Formula:
    difference = subtract(first, second)
    known = as_number(difference)
    if known is not None:
        return then if known >= 0 else otherwise
    if then == otherwise:
        return then
    by_parts = _by_parts(difference, 1, 0)
    return ("if", difference, then, otherwise) if by_parts is None else when(by_parts, then, otherwise)


def _by_parts(formula: Formula, factor: Number, offset: Number) -> Formula | None:
    """Test ``factor * formula + offset >= 0`` on each part of a minimum, without asking which is the smaller."""
    match formula:
        case ("add", ("number", text), inner) | ("add", inner, ("number", text)):
            return _by_parts(inner, factor, offset + factor * number(text))
        case ("multiply", ("number", text), inner) | ("multiply", inner, ("number", text)):
            return _by_parts(inner, factor * number(text), offset)
        # One part may then settle the test, so the other must be sure to have a value.
        case ("least", *both) if not any(part[0] in ("table", "curve", "undefined") for part in parts(formula)):
            first, second = (if_at_least(multiply(constant(factor), part), constant(-offset)) for part in both)
            return when(first, second) if factor > 0 else either(first, second)
    return None


def when(condition: Formula, then: Formula, otherwise: Formula = ZERO) -> Formula:
    return if_at_least(condition, ONE, then, otherwise)


def either(first: Formula, second: Formula) -> Formula:
    return when(first, ONE, second)


def table(index: Formula, first: int, entries: Sequence[Formula]) -> Formula:
    if all(entry == entries[0] for entry in entries):
        return entries[0]
    return "table", add(index, constant(-first)), tuple(entries)


def curve(name: str, parameter: Number, argument: Formula) -> Formula:
    return "curve", name, str(parameter), argument


def parts(formula: Formula) -> Iterator[Formula]:
    """Give a formula and all those inside it."""
    yield formula
    inner = (formula[1], *formula[2]) if formula[0] == "table" else formula[1:]
    for part in inner:
        if isinstance(part, tuple):
            yield from parts(part)


def variables(formula: Formula) -> list[int]:
    return sorted({part[1] for part in parts(formula) if part[0] == "variable"})


def extent(formula: Formula, ends: Sequence[Ends]) -> Ends:
    """Enclose a formula's values. A table is checked against its index later, so this is only a guide."""
    match formula:
        case ("number", text):
            return number(text), number(text)
        case ("variable", place):
            return ends[place]
        case ("add" | "multiply" | "least" as name, first, second):
            low, high = extent(first, ends)
            other_low, other_high = extent(second, ends)
            if name == "add":
                return low + other_low, high + other_high
            if name == "least":
                return min(low, other_low), min(high, other_high)
            corners = [x * y if x and y else 0 for x in (low, high) for y in (other_low, other_high)]
            return min(corners), max(corners)
        case ("if", _, *branches) | ("table", _, [*branches]):
            found = [extent(branch, ends) for branch in branches if branch[0] != "undefined"] or [(0, 0)]
            return min(low for low, _ in found), max(high for _, high in found)
    return -math.inf, math.inf


def value_at(formula: Formula, state: Sequence[int], largest: float = math.inf) -> Number:
    """Work out a formula in one state. Raise `Rejected` where it has no value, or needs a number above `largest`."""

    def inner(part: Formula) -> Number:
        return value_at(part, state, largest)

    match formula:
        case ("number", text):
            return number(text)
        case ("variable", place):
            return state[place]
        case ("least", first, second):
            return min(inner(first), inner(second))
        case ("if", not_negative, then, otherwise):
            return inner(then if inner(not_negative) >= 0 else otherwise)
        case ("table", index, entries) if 0 <= (place := inner(index)) < len(entries):
            return inner(entries[int(place)])
        case ("add", first, second):
            result = inner(first) + inner(second)
        case ("multiply", first, second):
            result = inner(first) * inner(second)
        case ("curve", name, parameter, argument):
            result = _curve_value(name, number(parameter), inner(argument))
        case _:
            raise Rejected("a rule has no value")
    if not -largest <= result <= largest:
        raise Rejected("a number is too large")
    return result


def _curve_value(name: str, parameter: Number, argument: Number) -> Number:
    if name == "power" and argument == 0 and parameter > 0:
        return 0
    if name in ("power", "log") and argument <= 0:
        raise Rejected("a rule has no value")
    return curve_at(name, parameter, argument)
