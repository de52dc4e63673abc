"""Number the distinct rows of a table."""

from collections.abc import Iterable

import numpy as np

from mdpkit.linalg.arrays import Array, Indices, index_type

# Marking a table of this many slots for each row is faster than sorting the rows.
SLOTS_PER_ROW = 16


def distinct(columns: Iterable[Array], count: int) -> tuple[Indices, Indices]:
    """Give each of `count` rows the number of its kind, and one row of each kind. Numbers are kept in order."""
    codes, size = np.zeros(count, np.int64), 1
    for column in columns if count else ():
        digits, base = _digits(column)
        if size * base >= 2**62:
            numbers, examples = _ranked(codes, size)
            codes, size = numbers.astype(np.int64), len(examples)
        codes *= base
        codes += digits
        size *= base
    return _ranked(codes, size)


def narrowed(column: Array) -> Array:
    """Hold whole numbers in as few bytes as they need."""
    if column.dtype.kind != "i" or not len(column):
        return column
    return column.astype(np.min_scalar_type(-max(int(column.max()) + 1, -int(column.min()), 1)), copy=False)


def _digits(column: Array) -> tuple[Array, int]:
    if column.dtype == object:
        seen: dict[object, int] = {}
        return np.array([seen.setdefault(label, len(seen)) for label in column.tolist()]), len(seen)
    if column.dtype.kind in "bi" and (base := int(column.max()) - int(column.min()) + 1) < 2**24:
        return np.subtract(column, int(column.min()), dtype=np.int64), base
    levels, digits = np.unique(column, return_inverse=True)
    return digits, len(levels)


def _ranked(codes: Indices, size: int) -> tuple[Indices, Indices]:
    kind = index_type(len(codes))
    if size > SLOTS_PER_ROW * len(codes):
        _, examples, numbers = np.unique(codes, return_index=True, return_inverse=True)
        return numbers.astype(kind), examples
    slots = np.full(size, -1, kind)
    slots[codes] = np.arange(len(codes), dtype=kind)
    taken = np.flatnonzero(slots >= 0)
    examples = slots[taken].astype(np.int64)
    slots[taken] = np.arange(len(taken), dtype=kind)
    return slots[codes], examples
