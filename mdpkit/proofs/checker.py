"""Check a certificate in exact arithmetic. This file stands alone: ``python checker.py proof.json``.

A *term* G of the optimality equation is the best of some options, each with a flow and some moves:

    G v(x) = best over the allowed options of  flow(x) + sum over moves of rate(x) * (amount(x) + v(to(x)) - v(x))

An *inequality* says that slack(x) = bound + sum_i weight_i v(x_i) >= 0 wherever x and the points x_i are states. A term
*keeps* it if sum_i weight_i G v(x_i) >= -K(x) slack(x), with some K, for every v that meets all the inequalities. Then
so does any positive combination of the terms, and a short step v + G v / clock of value iteration stays among those v.
So does a discount, since v = 0 is among them. In discrete time there is one term, and K must be 1.

A *lemma* cuts the states into regions, on each of which the rules are polynomials. For each region the checker itself
lists the *cases* in which the lemma would be false. The certificate refutes each case by adding up facts, none
negative and one positive, to the zero polynomial (Motzkin's transposition theorem).
"""

from __future__ import annotations

import hashlib
import json
import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import Any, NamedTuple, Self, TypeAlias

FORMAT = "mdpkit proof 1"
# The weight of v(x + i e + j f) for each (i, j), where e is a step in the first variable and f one in all the others.
SHAPES = {
    "increasing": {(1, 0): 1, (0, 0): -1},
    "convex": {(2, 0): 1, (0, 0): 1, (1, 0): -2},
    "supermodular": {(1, 1): 1, (0, 0): 1, (1, 0): -1, (0, 1): -1},
    "superconvex": {(2, 0): 1, (0, 1): 1, (1, 0): -1, (1, 1): -1},
    "subconvex": {(2, 1): 1, (0, 0): 1, (1, 0): -1, (1, 1): -1},
    "steeper": {(1, 0): 1, (0, 1): -1},
}
OPPOSITES = {
    "decreasing": "increasing",
    "concave": "convex",
    "submodular": "supermodular",
    "superconcave": "superconvex",
    "subconcave": "subconvex",
}

Number: TypeAlias = int | Fraction
Json: TypeAlias = Any
Point: TypeAlias = "tuple[Poly, ...]"


class Rejected(Exception):
    """Something that the certificate needs is false."""


class Undecided(Exception):
    """A polynomial may change its sign within the region."""

    def __init__(self, poly: Poly) -> None:
        self.poly = poly


def require(is_true: object, complaint: str) -> None:
    if not is_true:
        raise Rejected(complaint)


@lru_cache(maxsize=2**16)
def number(text: str) -> Number:
    require(re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text), f"{text!r} is not a fraction")
    return Fraction(text) if "/" in text else int(text)


class Poly:
    """A polynomial: the coefficient of each sorted tuple of symbols."""

    def __init__(self, terms: Mapping[tuple[str, ...], Number]) -> None:
        self.terms = {symbols: factor for symbols, factor in terms.items() if factor}

    @staticmethod
    def of(value: Poly | Number | str) -> Poly:
        if isinstance(value, Poly):
            return value
        return Poly({(value,): 1} if isinstance(value, str) else {(): value})

    @property
    def constant(self) -> Number:
        return self.terms.get((), 0)

    @cached_property
    def symbols(self) -> set[str]:
        return {symbol for symbols in self.terms for symbol in symbols}

    @cached_property
    def text(self) -> str:
        return "+".join("*".join([str(factor), *symbols]) for symbols, factor in sorted(self.terms.items()))

    def __add__(self, other: Poly | Number) -> Poly:
        terms = dict(self.terms)
        for symbols, factor in Poly.of(other).terms.items():
            terms[symbols] = terms.get(symbols, 0) + factor
        return Poly(terms)

    def __sub__(self, other: Poly | Number) -> Poly:
        return self + other * -1

    def __mul__(self, other: Poly | Number) -> Poly:
        if not isinstance(other, Poly):
            return Poly({symbols: factor * other for symbols, factor in self.terms.items()})
        terms: dict[tuple[str, ...], Number] = {}
        for (left, first), (right, second) in product(self.terms.items(), other.terms.items()):
            symbols = tuple(sorted(left + right))
            terms[symbols] = terms.get(symbols, 0) + first * second
        return Poly(terms)

    def replaced(self, values: Mapping[str, Poly]) -> Poly:
        return total(
            math.prod((values.get(symbol, Poly.of(symbol)) for symbol in symbols), start=Poly.of(factor))
            for symbols, factor in self.terms.items()
        )


def total(polys: Iterable[Poly]) -> Poly:
    return sum(polys, Poly({}))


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


class Inequality(NamedTuple):
    bound: Number
    # Each point's weight, and for each variable whether it keeps its value (1 or 0) and what is added to that.
    points: list[tuple[Number, list[tuple[int, int]]]]

    @classmethod
    def of(cls, stated: Json, model: Json) -> Inequality:
        places = range(len(model["variables"]))
        if "shape" not in stated:
            points = [(number(weight), [(keeps, shift) for keeps, shift in to]) for weight, to in stated["points"]]
            require(all(type(each) is int for _, to in points for pair in to for each in pair), "a step is not whole")
            require(sum(weight for weight, _ in points) == 0, "an inequality is not about differences")
            require(number(stated["bound"]) >= 0, "values that are all 0 must meet every inequality")
            return cls(number(stated["bound"]), points)
        first, *others = along = stated["along"]
        weights = SHAPES[OPPOSITES.get(stated["shape"], stated["shape"])]
        require(len(set(along) & set(places)) == len(along), "a shape needs distinct variables")
        require(bool(others) == any(j for _, j in weights), "a shape has too many variables, or too few")
        sign = -1 if stated["shape"] in OPPOSITES else 1
        steps = {(i, j): [(1, i * (place == first) + j * (place in others)) for place in places] for i, j in weights}
        return cls(0, [(sign * weight, steps[key]) for key, weight in weights.items()])

    def at(self, region: Region, state: Point) -> list[tuple[Number, Point]]:
        """Give the weights and the points; none if the inequality says nothing here."""
        points = [
            (weight, tuple(place * keeps + shift for place, (keeps, shift) in zip(state, to, strict=True)))
            for weight, to in self.points
        ]
        return points if region.is_state(state) and all(region.is_state(point) for _, point in points) else []

    def slack(self, region: Region, points: Sequence[tuple[Number, Point]]) -> Poly:
        return total(region.value(point) * weight for weight, point in points) + self.bound


class Fact(NamedTuple):
    """A polynomial that is positive, or at least not negative."""

    poly: Poly
    is_positive: bool = False


Case: TypeAlias = dict[str, Fact]
Lemma: TypeAlias = Callable[[Region], list[Case]]


def is_defined(term: Json, region: Region) -> list[Case]:
    """Lemma: each state allows an option, no rate is negative, and no move leaves the states."""
    if region.is_state(region.state):
        region.scores(term, region.state)
    return []


def keeps(term: Json, inequality: Inequality, region: Region) -> list[Case]:
    """Lemma: the term keeps the inequality. A case fixes the best option at each point where a bound will not do."""
    points = inequality.at(region, region.state)
    if not points:
        return []
    scores = [region.scores(term, point) for _, point in points]
    choices: list[list[Poly]] = []
    for place, (weight, _) in enumerate(points):
        is_listed = weight * _sign(region) > 0 or len(scores[place]) == 1
        choices.append(list(scores[place].values()) if is_listed else [Poly.of(f"best{place}")])
    slack = inequality.slack(region, points)
    cases = []
    for bests in product(*choices):
        case = {}
        for place, best in enumerate(bests):
            case |= _no_better(region, str(place), scores[place], best)
        change = total(best * weight for best, (weight, _) in zip(bests, points, strict=True))
        if region.model["time"] == "continuous":
            cases.append(case | {"tight": Fact(slack * -1), "broken": Fact(change * -1, True)})
        else:
            cases.append(case | {"broken": Fact((slack + change) * -1, True)})
    return cases


def rises(policy: Json, step: Json, region: Region) -> list[Case]:
    """Lemma: the level of the best option does not fall over a step, if ties go to the highest level or the lowest."""
    here = region.state
    there = _moved(here, step, Poly.of(1))
    if not (region.is_state(here) and region.is_state(there)):
        return []
    levels = policy["levels"]
    return [
        first | second
        for option, first in _chosen(policy, region, "here", here).items()
        for other, second in _chosen(policy, region, "there", there).items()
        if levels[other] < levels[option]
    ]


def takes(policy: Json, region: Region) -> list[Case]:
    """Lemma: where a condition holds, the best option has level 1."""
    if not (region.is_state(region.state) and region.is_true(policy["where"], region.state)):
        return []
    chosen = _chosen(policy, region, "here", region.state)
    return [case for option, case in chosen.items() if policy["levels"][option] != 1]


def has_no_gaps(steps: Json, region: Region) -> list[Case]:
    """Lemma: if some of these steps lead from one state to another, one of them can be made first."""
    here = there = region.state[: -len(steps)]
    if not region.is_state(here):
        return []
    for step, distance in zip(steps, region.state[-len(steps) :], strict=True):
        if region.is_state(_moved(here, step, Poly.of(1))) and region.holds(distance - 1):
            return []
        there = _moved(there, step, distance)
    is_elsewhere = region.holds(total(region.state[-len(steps) :]) - 1)
    require(not (is_elsewhere and region.is_state(there)), "there is a gap between two states")
    return []


def _sign(region: Region) -> int:
    return {"min": 1, "max": -1}[region.model["sense"]]


def _moved(point: Point, step: Json, distance: Poly) -> Point:
    variable, direction = step
    require(variable in range(len(point)) and type(direction) is int and abs(direction) == 1, "a step is not valid")
    return tuple(place + distance * direction if each == variable else place for each, place in enumerate(point))


def _no_better(region: Region, name: str, scores: Mapping[int, Poly], best: Poly, beaten: Sequence[int] = ()) -> Case:
    return {f"{name}:{each}": Fact((score - best) * _sign(region), each in beaten) for each, score in scores.items()}


def _chosen(policy: Json, region: Region, name: str, point: Point) -> dict[int, Case]:
    """Give what is known if each option is the one chosen: it beats those that would win a tie."""
    scores = region.scores(region.model["terms"][policy["term"]], point)
    ranks = [level * {"highest": 1, "lowest": -1}[policy["ties"]] for level in policy["levels"]]
    return {
        option: _no_better(region, name, scores, best, [other for other in scores if ranks[other] > ranks[option]])
        for option, best in scores.items()
    }


def known(region: Region, source: Json) -> Poly:
    """Give a polynomial in the parameters and the curves that is not negative in the region."""
    match source:
        case ["from", name] if name in region.widths:
            return Poly.of(name)
        case ["to", name] if width := region.widths[name]:
            return Poly.of(width) - Poly.of(name)
        case ["above" | "below" as side, name, parameter, argument]:
            value = region.curve(name, parameter, Poly.of(number(argument)))
            near = curve_at(name, number(parameter), number(argument))
            error = near / 10**30
            return value - (near - error) if side == "above" else value * -1 + (near + error)
        case ["curve", name, parameter, arguments]:
            return _curve_fact(region, name, parameter, [_read(region, argument) for argument in arguments])
    raise Rejected("a fact has an unknown form")


def curve_at(name: str, parameter: Number, argument: Number) -> Fraction:
    """Give a curve's value to better than 30 digits; `decimal` rounds exp and ln correctly."""
    with localcontext(Context(prec=50)):
        size, x = (Decimal(each.numerator) / each.denominator for each in (parameter, argument))
        if name == "log":
            require(argument == 1 or x > Decimal("1.000000001"), "a logarithm is too near to 0")
            return Fraction(x.ln())
        exponent = size * x.ln() if name == "power" else x * size.ln() if name == "growth" else x
        require(abs(exponent) < 1000 and abs(size) < 10**9 and abs(x) < 10**15, "a curve is too steep")
        return Fraction(exponent.exp())


def _curve_fact(region: Region, name: str, parameter: str, arguments: Sequence[Poly]) -> Poly:
    """With one argument: the curve is not negative. With two: it is monotone. With three: it is convex or concave."""
    values = [region.curve(name, parameter, argument) for argument in arguments]
    if len(arguments) == 1:
        return values[0]
    size = number(parameter)
    before = arguments[1] - arguments[0]
    require(region.holds(before), "the arguments of a curve must ascend")
    if len(arguments) == 2:
        falls = (name == "power" and size < 0) or (name == "growth" and size < 1)
        return (values[1] - values[0]) * (-1 if falls else 1)
    after = arguments[2] - arguments[1]
    require(region.holds(after), "the arguments of a curve must ascend")
    is_concave = name == "log" or (name == "power" and 0 < size < 1)
    return ((values[2] - values[1]) * before - (values[1] - values[0]) * after) * (-1 if is_concave else 1)


def _read(region: Region, stated: Json) -> Poly:
    poly = total(Poly({tuple(sorted(symbols)): number(factor)}) for factor, *symbols in stated)
    require(poly.symbols <= region.widths.keys(), "a polynomial has an unknown parameter")
    return poly


def refute(region: Region, case: Case, rows: Json, inequalities: Mapping[str, Inequality]) -> None:
    """Each row is a positive weight, times one fact, times any polynomials that are `known` not to be negative."""
    parts = []
    positive = []
    for weight, source, *factors in rows:
        require(number(weight) > 0, "a weight is not positive")
        if isinstance(source, str):
            fact = Fact(Poly.of(1), True) if source == "one" else case[source]
        else:
            key, state = source
            points = inequalities[key].at(region, tuple(_read(region, place) for place in state))
            require(points, "an inequality is used outside the states")
            fact = Fact(inequalities[key].slack(region, points))
        parts.append(math.prod((known(region, factor) for factor in factors), start=fact.poly * number(weight)))
        if fact.is_positive and not factors:
            positive.append(source)
    require(positive and not total(parts).terms, "the facts of a case do not add up to a contradiction")
    # The weight of "tight" over that of "broken" is the K of the definition, which must be finite.
    require("broken" in positive or all(row[1] != "tight" for row in rows), "a case gives no bound on the change")


def verify(lemma: Lemma, regions: Sequence[Region], trees: Json, inequalities: Mapping[str, Inequality]) -> None:
    for region, tree in zip(regions, trees, strict=True):
        if "split" in tree:
            verify(lemma, region.split(*tree["split"]), tree["parts"], inequalities)
        else:
            for case, rows in zip(lemma(region), tree["cases"], strict=True):
                refute(region, case, rows, inequalities)


def verify_values(certificate: Json) -> dict[str, Inequality]:
    model = certificate["model"]
    terms = model["terms"]
    require(model["time"] == "continuous" or (model["time"] == "discrete" and len(terms) == 1), "time is not valid")
    for term, trees in zip(terms, certificate["defined"], strict=True):
        verify(partial(is_defined, term), Region.covering(model), trees, {})
    inequalities = {key: Inequality.of(stated, model) for key, stated in certificate["inequalities"].items()}
    for key, inequality in inequalities.items():
        for term, trees in zip(terms, certificate["kept"][key], strict=True):
            verify(partial(keeps, term, inequality), Region.covering(model), trees, inequalities)
    return inequalities


def verify_policy(model: Json, policy: Json, inequalities: Mapping[str, Inequality]) -> None:
    levels = policy["levels"]
    require(len(levels) == len(model["terms"][policy["term"]]["options"]), "each option needs a level")
    require(all(type(level) is int for level in levels), "a level is no whole number")
    if "where" in policy:
        verify(partial(takes, policy), Region.covering(model), policy["takes"], inequalities)
        return
    steps = policy["steps"]
    require(steps and len({variable for variable, _ in steps}) == len(steps), "the steps need distinct variables")
    verify(partial(has_no_gaps, steps), Region.covering(model, len(steps)), policy["gaps"], {})
    for step, trees in zip(steps, policy["rises"], strict=True):
        verify(partial(rises, policy, step), Region.covering(model), trees, inequalities)


def digest(certificate: Json) -> str:
    """This tells of a changed file. Whoever renews it must still get past every lemma."""
    content = {key: value for key, value in certificate.items() if key != "digest"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def worded_inequality(stated: Json, model: Json) -> str:
    """The words come from what was checked, and not from any title."""
    names = [variable["name"] for variable in model["variables"]]
    if "shape" not in stated:
        parts = [f"({weight}) v({', '.join(map(_change, names, to))})" for weight, to in stated["points"]]
        return f"{' + '.join([*parts, stated['bound']])} >= 0"
    first, *others = (names[place] for place in stated["along"])
    link = " than in " if stated["shape"] == "steeper" else " and " if "modular" in stated["shape"] else " against "
    return f"{stated['shape']} in {first}" + (link + " plus ".join(others) if others else "")


def worded_policy(policy: Json, model: Json) -> str:
    names = [variable["name"] for variable in model["variables"]]
    term = model["terms"][policy["term"]]
    levels = [f"{option['name']}: {level}" for option, level in zip(term["options"], policy["levels"], strict=True)]
    opening = f"the level of a best option of {term['name']} ({'; '.join(levels)})"
    if "where" in policy:
        return f"{opening} is 1 where {json.dumps(policy['where'])} is 1"
    moves = [f"{names[variable]} {'rises' if direction > 0 else 'falls'}" for variable, direction in policy["steps"]]
    return f"{opening} never falls as {' or '.join(moves)}"


def _change(name: str, to: Json) -> str:
    keeps, shift = to
    return f"{name}={shift}" if keeps == 0 else ("" if keeps == 1 else f"{keeps}*") + name + f"{shift:+}" * bool(shift)


def check(certificate: Json) -> list[str]:
    """Give what a certificate proves of the model that it holds, or raise `Rejected`."""
    try:
        require(certificate["format"] == FORMAT, "the format is unknown")
        require(certificate["digest"] == digest(certificate), "the file was changed after it was written")
        inequalities = verify_values(certificate)
        model = certificate["model"]
        proved = [worded_inequality(stated, model) for stated in certificate["inequalities"].values()]
        for policy in certificate["policies"]:
            verify_policy(model, policy, inequalities)
            proved.append(worded_policy(policy, model))
        return proved
    except Undecided:
        raise Rejected("a region is not cut finely enough") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Rejected(f"a part is missing or has the wrong form ({type(error).__name__}: {error})") from None


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as file:
        print(*map(ascii, check(json.load(file))), sep="\n")
