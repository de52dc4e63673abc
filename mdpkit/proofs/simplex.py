"""Find weights, none negative, that combine some columns to a unit vector, in exact arithmetic.

This is phase one of the revised simplex method, on whole numbers. A fit in floating point (Lawson and Hanson's NNLS)
proposes the columns to try first, which saves most pivots and decides nothing.
"""

import math
import random
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import nnls

Row: TypeAlias = dict[int, int]
# A row of the inverse also carries a random right-hand side, to break ties, and its basic variable's coefficient.
TIE = -1
BASIC = -2
MOST_PIVOTS = 2000


class Column(NamedTuple):
    entries: dict[Hashable, int]
    scale: int  # what the given entries were multiplied by

    @classmethod
    def of(cls, entries: Mapping[Hashable, int | Fraction]) -> "Column":
        scale = math.lcm(*(entry.denominator for entry in entries.values()))
        return cls({key: entry.numerator * (scale // entry.denominator) for key, entry in entries.items()}, scale)


class Outcome(NamedTuple):
    """The weights; or else, by Farkas's lemma, prices of the rows under which no column is worth less than 0."""

    weights: dict[int, Fraction] | None
    prices: dict[Hashable, int]


def combine(given: Sequence[Column], unit: Hashable) -> Outcome:
    """Combine the columns to 1 in the row `unit` and 0 in all others. With too many pivots, there are no prices."""
    keys: dict[Hashable, int] = {unit: 0}
    columns = [{keys.setdefault(key, len(keys)): entry for key, entry in each.entries.items()} for each in given]
    ties = random.Random(0)
    inverse = [{row: 1, TIE: ties.randrange(1, 2**20), BASIC: 1} for row in range(len(keys))]
    basis: dict[int, int] = {}
    shortfall = dict.fromkeys(range(len(keys)), 1)  # the objective, as a combination of the rows
    proposed = _proposed(columns, len(keys))

    for _ in range(MOST_PIVOTS):
        if not shortfall.get(0):
            weights = {
                place: Fraction(inverse[row][0] * given[place].scale, inverse[row][BASIC])
                for row, place in basis.items()
                if inverse[row].get(0)
            }
            return Outcome(weights, {})
        entering = _most_useful(columns, proposed, shortfall)
        if entering is None:
            entering = _most_useful(columns, range(len(columns)), shortfall)
        if entering is None:
            return Outcome(None, {key: -shortfall.get(row, 0) for key, row in keys.items()})

        column = columns[entering]
        entries = {row: entry for row, each in enumerate(inverse) if (entry := _dot(each, column))}
        leaving = _first_to_vanish(inverse, entries)
        pivot = entries.pop(leaving)
        pivot_row = inverse[leaving]
        del pivot_row[BASIC]
        for row, entry in entries.items():
            inverse[row] = _eliminated(inverse[row], pivot, pivot_row, entry)
        shortfall = _eliminated(shortfall, pivot, pivot_row, _dot(shortfall, column))
        pivot_row[BASIC] = pivot
        basis[leaving] = entering
    return Outcome(None, {})


def _proposed(columns: Sequence[Row], height: int) -> list[int]:
    matrix = np.zeros((height, len(columns)))
    for place, column in enumerate(columns):
        largest = max(map(abs, column.values()), default=1)
        for row, entry in column.items():
            matrix[row, place] = entry / largest
    # Amounts of money can dwarf the weights of the values.
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    with suppress(RuntimeError, ValueError):
        weights, _ = nnls(matrix, np.eye(1, height)[0])
        return [int(place) for place in np.flatnonzero(weights > 1e-12)]
    return []


def _dot(row: Row, column: Row) -> int:
    result = 0
    for key, entry in column.items():
        if key in row:
            result += row[key] * entry
    return result


def _most_useful(columns: Sequence[Row], places: Iterable[int], shortfall: Row) -> int | None:
    gain, place = max(((_dot(shortfall, columns[place]), -place) for place in places), default=(0, 0))
    return -place if gain > 0 else None


def _first_to_vanish(inverse: Sequence[Row], entries: Row) -> int:
    """Make the ratio test, without dividing."""
    best, *others = (row for row, entry in entries.items() if entry > 0)
    for row in others:
        ratios = [inverse[row].get(key, 0) * entries[best] for key in (0, TIE)]
        least = [inverse[best].get(key, 0) * entries[row] for key in (0, TIE)]
        if ratios < least:
            best = row
    return best


def _eliminated(row: Row, pivot: int, pivot_row: Row, entry: int) -> Row:
    result = {key: value * pivot for key, value in row.items()}
    for key, value in pivot_row.items():
        result[key] = result.get(key, 0) - value * entry
    divisor = math.gcd(*result.values())
    return {key: value // divisor for key, value in result.items() if value}
