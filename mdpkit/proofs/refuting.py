"""Set up the linear program that refutes one case: which facts may be added up, and times what."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple, TypeAlias

from mdpkit.proofs.checker.exact import Json, Number, Poly, Rejected, affine
from mdpkit.proofs.checker.facts import known
from mdpkit.proofs.checker.lemmas import Case, Fact, Inequality
from mdpkit.proofs.checker.regions import Point, Undecided
from mdpkit.proofs.regions import Patch
from mdpkit.proofs.simplex import Column, Outcome, combine

MOST_POINTS = 150
MOST_COLUMNS = 8000
POSITIVE = "positive"  # the row that gives the positive facts a total weight of 1

# A point whose constants are 0, and for each variable the least and the most that is added to it.
Box: TypeAlias = tuple[Point, tuple[tuple[int, int], ...]]


class Candidate(NamedTuple):
    source: Json  # how a certificate names the fact
    poly: Poly
    column: Column


class Attempt(NamedTuple):
    """The rows of a refutation. Failing that, in a single state, a number for each symbol that meets the case."""

    rows: list[Json] | None
    numbers: dict[str, Fraction] | None
    doubts: list[Poly]  # whose signs would tell if more facts may be used


def attempt(patch: Patch, case: Case, inequalities: Mapping[str, Inequality], *, is_thorough: bool) -> Attempt:
    """A thorough attempt looks one step further around the case, and tries multipliers of a higher degree."""
    facts = {name: fact for name, fact in case.items() if fact.poly.terms or fact.is_positive}
    doubts: list[Poly] = []
    nearby = []
    if any(_is_unknown(patch, symbol) for name in facts.keys() - {"tight"} for symbol in facts[name].poly.symbols):
        for box in _boxes(patch, facts, margin=int(is_thorough)):
            for key, inequality in inequalities.items():
                where = (key, *(place.text for place in box[0]), box[1])
                found, unsure = patch.remembered(where, partial(_instances, patch, key, inequality, box))
                nearby += found
                doubts += unsure

    degree = max((_degree(patch, fact.poly) for fact in facts.values()), default=0)
    if is_thorough:
        degree *= 2
    sides = _sides(patch, facts)
    entries = [
        (name, fact, degree - _degree(patch, fact.poly) if _has_unknown(patch, fact.poly) else degree)
        for name, fact in facts.items()
    ]
    plain_degree = max((more + _plain_degree(patch, fact.poly) for _, fact, more in entries), default=0)
    entries.append(("one", Fact(Poly.of(1), True), plain_degree))
    size = math.comb(len(sides) + degree, degree) * len(nearby) + math.comb(len(sides) + plain_degree, plain_degree)
    if size > MOST_COLUMNS:
        return Attempt(None, None, doubts)

    rows: list[Json] = []
    columns = []
    for name, fact, more in entries:
        for sources, factor in _products(sides, more):
            rows.append([name, *sources])
            columns.append(_column(fact.poly * factor, fact.is_positive and not sources))
    for sources, factor in _products(sides, degree):
        rows += [[each.source, *sources] for each in nearby]
        columns += [_column(each.poly * factor) if sources else each.column for each in nearby]

    weights, prices = _solved(rows, columns)
    if weights is not None:
        return Attempt([[str(weight), *rows[place]] for place, weight in weights.items()], None, [])
    if patch.widths or not prices.get(()):
        return Attempt(None, None, doubts)
    symbols = {symbol for fact in facts.values() for symbol in fact.poly.symbols}
    return Attempt(None, {symbol: Fraction(prices.get((symbol,), 0), prices[()]) for symbol in symbols}, [])


def _solved(rows: Sequence[Json], columns: list[Column]) -> Outcome:
    outcome = combine(columns, POSITIVE)
    used = [rows[place] for place in outcome.weights or ()]
    if ["broken"] in used or all(row[0] != "tight" for row in used):
        return outcome
    # The case cannot occur where the inequality is tight, but the checker wants a bound on the change elsewhere too.
    columns[rows.index(["one"])] = _column(Poly.of(1))
    return Outcome(combine(columns, POSITIVE).weights, {})


def _column(poly: Poly, is_positive: bool = False) -> Column:
    entries: dict[Hashable, Number] = dict(poly.terms.items())
    if is_positive:
        entries[POSITIVE] = 1
    return Column.of(entries)


def _is_unknown(patch: Patch, symbol: str) -> bool:
    return symbol not in patch.widths and symbol not in patch.curves


def _has_unknown(patch: Patch, poly: Poly) -> bool:
    return any(_is_unknown(patch, symbol) for symbol in poly.symbols)


def _degree(patch: Patch, poly: Poly) -> int:
    """Give the degree of the coefficients of the values."""
    return max((len(each) - 1 for each in poly.terms if any(_is_unknown(patch, symbol) for symbol in each)), default=0)


def _plain_degree(patch: Patch, poly: Poly) -> int:
    """Give the degree of the part without values."""
    return max((len(each) for each in poly.terms if not any(_is_unknown(patch, symbol) for symbol in each)), default=0)


def _products(sides: Sequence[tuple[Json, Poly]], degree: int) -> Iterator[tuple[list[Json], Poly]]:
    for count in range(degree + 1):
        for chosen in combinations_with_replacement(sides, count):
            yield [source for source, _ in chosen], math.prod((poly for _, poly in chosen), start=Poly.of(1))


def _sides(patch: Patch, facts: Case) -> list[tuple[Json, Poly]]:
    """Give what is known of the parameters and the curves in some facts."""
    symbols = sorted({symbol for fact in facts.values() for symbol in fact.poly.symbols})
    sources: list[Json] = [[end, name] for name in symbols if name in patch.widths for end in ("from", "to")]
    families: dict[tuple[str, str, str], list[Poly]] = {}
    for name, parameter, argument in (patch.curves[symbol] for symbol in symbols if symbol in patch.curves):
        families.setdefault((name, parameter, (argument - argument.constant).text), []).append(argument)
    for (name, parameter, varying), arguments in families.items():
        if not varying:
            sources += [[side, name, parameter, str(x.constant)] for x in arguments for side in ("above", "below")]
        if not varying and name == "power" and not parameter.startswith("-"):
            arguments.append(Poly({}))  # where the curve is 0, and so has no symbol
        ascending = [_stated(argument) for argument in sorted(arguments, key=lambda argument: argument.constant)]
        for count in (1, 2, 3):
            windows = (ascending[first : first + count] for first in range(len(ascending) - count + 1))
            sources += [["curve", name, parameter, window] for window in windows]
    sides = []
    for source in sources:
        with suppress(Rejected, Undecided):  # such as the upper end of an endless parameter
            sides.append((source, known(patch, source)))
    return sides


def _stated(poly: Poly) -> Json:
    return [[str(factor), *symbols] for symbols, factor in poly.terms.items()]


def _boxes(patch: Patch, facts: Case, margin: int) -> list[Box]:
    """Enclose the states of a case, with one box for all that lie at a fixed distance from each other."""
    symbols = sorted({symbol for fact in facts.values() for symbol in fact.poly.symbols if symbol in patch.points})
    bases: dict[tuple[str, ...], Point] = {}
    offsets: dict[tuple[str, ...], list[list[int]]] = {}
    for point in map(patch.points.__getitem__, symbols):
        base = tuple(place - place.constant for place in point)
        key = tuple(place.text for place in base)
        bases[key] = base
        offsets.setdefault(key, []).append([int(place.constant) for place in point])
    return [(bases[key], ends) for key in bases for ends in _enclosures(offsets[key], margin)]


def _enclosures(offsets: list[list[int]], margin: int) -> list[tuple[tuple[int, int], ...]]:
    columns = list(zip(*offsets, strict=True))
    for spare in range(margin, -1, -1):
        ends = tuple((min(column) - spare, max(column) + spare) for column in columns)
        if math.prod(high - low + 1 for low, high in ends) <= MOST_POINTS:
            return [ends]
    # After a long jump, the two ends get a box each.
    widest = max(range(len(columns)), key=lambda place: max(columns[place]) - min(columns[place]))
    middle = (min(columns[widest]) + max(columns[widest])) / 2
    lower = [each for each in offsets if each[widest] <= middle]
    upper = [each for each in offsets if each[widest] > middle]
    return _enclosures(lower, margin) + _enclosures(upper, margin)


def _instances(patch: Patch, key: str, inequality: Inequality, box: Box) -> tuple[list[Candidate], list[Poly]]:
    """Give the inequality wherever it fits into the box, and what is in doubt where it may not apply."""
    base, ends = box
    spans = []
    for place, (low, high) in enumerate(ends):
        shifts = [to[place][1] for _, to in inequality.points if to[place][0]] or [0]
        spans.append(range(low - min(shifts), high - max(shifts) + 1))
    found = []
    doubts = []
    for offsets in product(*spans):
        state = tuple(affine(place, 1, offset) for place, offset in zip(base, offsets, strict=True))
        try:
            where = (key, *(place.text for place in state))
            found += patch.remembered(where, partial(_instance, patch, key, inequality, state))
        except Undecided as doubt:
            doubts.append(doubt.poly)
        except Rejected:
            continue
    return found, doubts


def _instance(patch: Patch, key: str, inequality: Inequality, state: Point) -> list[Candidate]:
    points = inequality.at(patch, state)
    if not points:
        return []
    slack = inequality.slack(patch, points)
    return [Candidate([key, [_stated(place) for place in state]], slack, _column(slack))]
