"""The inequalities to try: the standard ones in each variable and pair of variables, and those of the user."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, permutations
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from mdpkit.errors import ModelError
from mdpkit.proofs.checker.exact import Json, Number, Poly, Rejected
from mdpkit.proofs.checker.regions import Region, Undecided
from mdpkit.proofs.checker.statements import worded_inequality
from mdpkit.proofs.reading.formulas import Formula, Unreadable, exact
from mdpkit.proofs.reading.terms import Equation
from mdpkit.states.variables import plain, required_arguments

ALLOWED = "in a proof, values can be added, subtracted, scaled by numbers, compared by <= or >=, and joined by &"
# For each coordinate, whether it keeps its value, and what is added.
Place: TypeAlias = tuple[tuple[int, int], ...]


class Candidate(NamedTuple):
    name: str
    stated: Json
    changes: tuple[tuple[str, ...], ...] = ()  # of the user's own: the variables that each of its values sets


def shape(word: str, along: list[int], model: Json) -> Candidate:
    stated = {"shape": word, "along": sorted(along) if "modular" in word else along}
    return Candidate(worded_inequality(stated, model), stated)


def standard(model: Json) -> Iterator[Candidate]:
    """Give the library of Koole, *Monotonicity in Markov Reward and Decision Chains*, with each one's opposite."""
    places = range(len(model["variables"]))
    for word in ("increasing", "decreasing", "convex", "concave"):
        yield from (shape(word, [place], model) for place in places)
    for word in ("supermodular", "submodular"):
        yield from (shape(word, list(pair), model) for pair in combinations(places, 2))
    for word in ("steeper", "superconvex", "superconcave", "subconvex", "subconcave"):
        yield from (shape(word, list(pair), model) for pair in permutations(places, 2))
    for word in ("subconvex", "subconcave") if len(places) > 2 else ():
        yield from (shape(word, [place, *(other for other in places if other != place)], model) for place in places)


@dataclass(frozen=True, eq=False)
class _Sum:
    """Weighted values and a constant."""

    weights: Mapping[Place, Number]
    constant: Number = 0

    __array_ufunc__ = None

    def __add__(self, other: object) -> _Sum:
        other = other if isinstance(other, _Sum) else _Sum({}, _number(other))
        places = {**self.weights, **other.weights}
        weights = {place: self.weights.get(place, 0) + other.weights.get(place, 0) for place in places}
        return _Sum(weights, self.constant + other.constant)

    def __mul__(self, other: object) -> _Sum:
        factor = _number(other)
        return _Sum({place: weight * factor for place, weight in self.weights.items()}, self.constant * factor)

    def __truediv__(self, other: object) -> _Sum:
        return self * (1 / Fraction(_number(other)))

    def __neg__(self) -> _Sum:
        return self * -1

    def __sub__(self, other: object) -> _Sum:
        return -(-self + other)

    def __rsub__(self, other: object) -> _Sum:
        return -self + other

    def __ge__(self, other: object) -> _All:
        return _All((self - other,))

    def __le__(self, other: object) -> _All:
        return _All((-self + other,))

    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True, eq=False)
class _All:
    """Sums that must not be negative."""

    slacks: tuple[_Sum, ...]

    def __and__(self, other: _All) -> _All:
        return _All(self.slacks + other.slacks)

    def __bool__(self) -> bool:
        raise ModelError("write (low <= x) & (x <= high), not a chain or 'and'")


def _number(value: object) -> Number:
    value = plain(value)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ModelError(f"{ALLOWED}; those numbers must be finite, and the same in all states")
    return exact(value)  # type: ignore[arg-type]


def own(rule: Callable[..., Any], name: str, equation: Equation) -> list[Candidate]:
    """Read a function of ``v, s``, as `Structure.inequality` takes it."""
    if not callable(rule) or required_arguments(rule) != 2:
        raise ModelError(f"{name} must be a function of two arguments, as in lambda v, s: v(jobs=s.jobs + 1) >= v()")
    tracer = equation.tracer
    run = tracer.start()
    run.is_compared_everywhere = False
    changed = []

    def value(**changes: Any) -> _Sum:
        places = tracer.places(run, changes)
        changed.append(tuple(equation.coordinates.names[place] for place in places))
        steps = [_step(places.get(place), place, equation.stated) for place in range(len(equation.coordinates.free))]
        return _Sum({tuple(steps): 1})

    try:
        result = rule(value, tracer.states(run))
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    except (ArithmeticError, AttributeError, TypeError, Unreadable) as error:
        raise ModelError(f"{name} cannot be read ({error}): {ALLOWED}") from None
    if run.choices or run.complaint:
        raise ModelError(f"{name} must be the same in all states, but it looks something up for each")
    if not isinstance(result, _All):
        raise ModelError(f"{name} must compare values by <= or >=, but it gave {type(result).__name__}")
    numbered = [f"{name}, part {place}" for place in range(1, len(result.slacks) + 1)]
    titles = numbered if len(numbered) > 1 else [name]
    return [
        Candidate(title, _stated(slack, name), tuple(filter(None, changed)))
        for title, slack in zip(titles, result.slacks, strict=True)
    ]


def _step(formula: Formula | None, place: int, model: Json) -> tuple[int, int]:
    if formula is None:
        return 1, 0
    complaint = "each variable must be set to a fixed value, or moved by a fixed whole step"
    # In a region without ends, only a formula without conditions has a value.
    names = [f"x{each}" for each in range(len(model["variables"]))]
    both_signs = tuple(Poly.of(name) - Poly.of(f"minus {name}") for name in names)
    try:
        result = Region(model, both_signs, {}).evaluate(formula, both_signs)
    except (Rejected, Undecided):
        raise ModelError(complaint) from None
    for keeps in (0, 1):
        shift = result - both_signs[place] * keeps
        if not shift.symbols and shift.constant.denominator == 1:
            return keeps, int(shift.constant)
    raise ModelError(complaint)


def _stated(slack: _Sum, name: str) -> Json:
    points = [[str(weight), [list(step) for step in place]] for place, weight in slack.weights.items() if weight]
    if not points or sum(slack.weights.values()) != 0:
        raise ModelError(f"{name} must be about differences of values: its weights must add up to 0")
    return {"points": points, "bound": str(slack.constant)}
