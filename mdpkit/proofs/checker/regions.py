"""Regions of states, and the rules of a model as polynomials on each."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product
from typing import Self, TypeAlias

from .exact import Json, Number, Poly, Rejected, number, require

Point: TypeAlias = tuple[Poly, ...]


class Undecided(Exception):
    """A polynomial may change its sign within the region."""

    def __init__(self, poly: Poly) -> None:
        self.poly = poly


class Region:
    """The points `state`, as each parameter runs through the whole numbers from 0 to its width; None is no limit."""

    def __init__(self, model: Json, state: Point, widths: Mapping[str, int | None]) -> None:
        self.model = model
        self.state = state
        self.widths = {name: width for name, width in widths.items() if width != 0}
        self.curves: dict[str, tuple[str, str, Poly]] = {}  # symbols for numbers such as square roots; none is negative

    @classmethod
    def covering(cls, model: Json, distances: int = 0) -> list[Self]:
        """Cover the grid of the variables, followed by some `distances` that run from 0 up."""
        ends = [(variable["low"], variable["high"]) for variable in model["variables"]] + [(0, None)] * distances
        halves = []
        widths = {}
        for place, (low, high) in enumerate(ends):
            require(all(end is None or type(end) is int for end in (low, high)), "an end is no whole number")
            width = widths[f"t{place}"] = None if low is None or high is None else high - low
            require(width is None or width >= 0, "a variable has no values")
            parameter = Poly.of(0 if width == 0 else f"t{place}")
            if low is not None:
                halves.append([parameter + low])
            elif high is not None:
                halves.append([parameter * -1 + high])
            else:
                halves.append([parameter, parameter * -1 - 1])
        return [cls(model, state, widths) for state in product(*halves)]

    def split(self, name: str, at: int | str) -> tuple[Self, Self]:
        """Give the part in which a parameter is below a number, or below another parameter, and the other part."""
        width = self.widths[name]
        parameter = Poly.of(name)
        if isinstance(at, str):
            require(at != name and width is None and self.widths[at] is None, "only endless parameters are compared")
            return self._with({at: parameter + Poly.of(at) + 1}, {}), self._with({name: parameter + Poly.of(at)}, {})
        require(type(at) is int and at >= 1 and (width is None or at <= width), "a cut lies outside its region")
        rest = None if width is None else width - at
        return self._with({}, {name: at - 1}), self._with({name: parameter + at}, {name: rest})

    def _with(self, values: Mapping[str, Poly], widths: Mapping[str, int | None]) -> Self:
        zeros = {name: Poly({}) for name, width in widths.items() if width == 0}
        state = tuple(place.replaced(values).replaced(zeros) for place in self.state)
        return type(self)(self.model, state, {**self.widths, **widths})

    def least(self, poly: Poly) -> Number | float:
        """Give a lower bound, from the fact that no parameter and no curve is negative."""
        least = poly.constant
        for symbols, factor in poly.terms.items():
            if symbols and factor < 0:
                widths = [self.widths.get(symbol) for symbol in symbols]
                if None in widths:
                    return -math.inf
                least += factor * math.prod(filter(None, widths))
        return least

    def holds(self, poly: Poly) -> bool:
        """Tell whether poly >= 0 in all of the region, or in none of it."""
        if self.least(poly) >= 0:
            return True
        if self.least(poly * -1) > 0:
            return False
        raise Undecided(poly)

    def evaluate(self, rule: Json, point: Point) -> Poly:
        match rule:
            case ["number", text]:
                return Poly.of(number(text))
            case ["variable", int(place)] if place >= 0:
                return point[place]
            case ["add", first, second]:
                return self.evaluate(first, point) + self.evaluate(second, point)
            case ["multiply", first, second]:
                return self.evaluate(first, point) * self.evaluate(second, point)
            case ["least", first, second]:
                left = self.evaluate(first, point)
                right = self.evaluate(second, point)
                return left if self.holds(right - left) else right
            case ["if", not_negative, then, otherwise]:
                return self.evaluate(then if self.holds(self.evaluate(not_negative, point)) else otherwise, point)
            case ["table", index, entries]:
                return self.evaluate(self._entry(self.evaluate(index, point), entries), point)
            case ["curve", name, parameter, argument]:
                return self.curve(name, parameter, self.evaluate(argument, point))
            case ["undefined", why]:
                raise Rejected(why)
        raise Rejected("a rule has an unknown form")

    def _entry(self, index: Poly, entries: Json) -> Json:
        require(self.holds(index) and not self.holds(index - len(entries)), "a table has no such entry")
        first = math.floor(self.least(index))
        last = math.floor(-self.least(index * -1))
        changes = [place for place in range(first + 1, last + 1) if entries[place] != entries[place - 1]]
        if changes:
            raise Undecided(index - changes[len(changes) // 2])
        return entries[first]

    def curve(self, name: str, parameter: str, argument: Poly) -> Poly:
        """Give a symbol for x**parameter ("power"), parameter**x ("growth"), "exp" or "log"."""
        size = number(parameter)
        require(name in ("power", "exp", "log") or (name == "growth" and size > 0), "a curve is unknown")
        if name == "log":
            require(self.holds(argument - 1), "a logarithm is taken of less than 1")
        if name == "power":
            require(not self.holds(argument * -1) if size <= 0 else self.holds(argument), "a power is not defined")
            if not argument.terms:
                return argument
        symbol = f"{name}[{size}]({argument.text})"
        self.curves[symbol] = name, parameter, argument
        return Poly.of(symbol)

    def is_true(self, rule: Json, point: Point) -> bool:
        return self.holds(self.evaluate(rule, point) - 1)

    def is_state(self, point: Point) -> bool:
        for place, variable in zip(point, self.model["variables"], strict=True):
            is_whole = place.symbols <= self.widths.keys() and all(c.denominator == 1 for c in place.terms.values())
            require(is_whole, "a variable is not known to stay a whole number")
            if variable["low"] is not None and not self.holds(place - variable["low"]):
                return False
            if variable["high"] is not None and self.holds(place - variable["high"] - 1):
                return False
        return self.is_true(self.model["where"], point)

    def value(self, point: Point) -> Poly:
        return Poly.of(f"v({','.join(place.text for place in point)})")

    def scores(self, term: Json, point: Point) -> dict[int, Poly]:
        """Give what each allowed option makes of v in a state."""
        scores = {}
        for place, option in enumerate(term["options"]):
            if self.is_true(option["allowed"], point):
                score = self.evaluate(option["flow"], point)
                chance = Poly({})
                for move in option["moves"]:
                    rate = self.evaluate(move["rate"], point)
                    if rate.terms:
                        require(self.holds(rate), "a rate is negative")
                        target = tuple(self.evaluate(rule, point) for rule in move["to"])
                        require(self.is_state(target), "a move leaves the states")
                        score += rate * (self.evaluate(move["amount"], point) + self.value(target) - self.value(point))
                        chance += rate
                is_continuous = self.model["time"] == "continuous"
                require(is_continuous or self.holds(chance * -1 + 1), "the probabilities add up to more than 1")
                scores[place] = score
        require(scores, "no option is allowed")
        return scores
