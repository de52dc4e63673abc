"""Number the distinct rows of a table."""

from collections.abc import Iterable

import numpy as np

from mdpkit.linalg.arrays import Array, Indices, index_type

# Marking a table of this many slots for each row is faster than sorting the rows.
SLOTS_PER_ROW = 16


def distinct(columns: Iterable[Array], count: int) -> tuple[Indices, Indices]:
    """Give each of `count` rows the number of its kind, and one row of each kind. Numbers are kept in order."""
    # A row's code has a digit for each column, and is below `size`.
    codes = np.zeros(count, np.int64)
    size = 1
    if not count:
        return _ranked(codes, size)
    for column in columns:
        digits, base = _digits(column)
        if size * base >= 2**62:  # close the gaps between the codes before they overflow
            numbers, examples = _ranked(codes, size)
            codes = numbers.astype(np.int64)
            size = len(examples)
        # code <- code base + digit
        codes *= base
        codes += digits
        size *= base
    return _ranked(codes, size)


def narrowed(column: Array) -> Array:
    """Hold whole numbers in as few bytes as they need."""
    if column.dtype.kind != "i" or not len(column):
        return column
    # A signed type that holds -n holds everything up to n - 1.
    reach = max(int(column.max()) + 1, -int(column.min()), 1)
    return column.astype(np.min_scalar_type(-reach), copy=False)


def _digits(column: Array) -> tuple[Array, int]:
    """Write a column's values as whole numbers from 0, and give a base that is above them all."""
    if column.dtype == object:
        seen: dict[object, int] = {}
        digits = np.array([seen.setdefault(label, len(seen)) for label in column.tolist()])
        return digits, len(seen)
    if column.dtype.kind in "bi":
        lowest = int(column.min())
        base = int(column.max()) - lowest + 1
        if base < 2**24:
            return np.subtract(column, lowest, dtype=np.int64), base
    levels, digits = np.unique(column, return_inverse=True)
    return digits, len(levels)


def _ranked(codes: Indices, size: int) -> tuple[Indices, Indices]:
    """Give each code's rank among the distinct ones, and a position of each of those."""
    kind = index_type(len(codes))
    if size > SLOTS_PER_ROW * len(codes):
        _, examples, numbers = np.unique(codes, return_index=True, return_inverse=True)
        return numbers.astype(kind), examples
    # The slot of a code holds first a position that has it, and then its rank.
    slots = np.full(size, -1, kind)
    slots[codes] = np.arange(len(codes), dtype=kind)
    taken = np.flatnonzero(slots >= 0)
    examples = slots[taken].astype(np.int64)
    slots[taken] = np.arange(len(taken), dtype=kind)
    return slots[codes], examples
