"""Match the labels of a pandas object, or of a square table, to states and actions. pandas itself is never imported."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Indices

if TYPE_CHECKING:
    from mdpkit.states.core import SpaceCore

BY_POSITION = "to go by position, pass its .to_numpy()"


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def labels_of(axis: Any) -> list[Any] | None:
    """Give the labels of a pandas index; None if it merely counts from 0."""
    labels: list[Any] = axis.tolist()
    return None if axis.dtype.kind in "iu" and labels == list(range(len(labels))) else labels


def places(axis: Any, space: SpaceCore, what: str, *, is_whole: bool = True) -> Indices:
    """Give the index in the space of each label of a pandas index. With `is_whole`, none may be missing."""
    names = list(space.columns)
    if axis.nlevels > 1 and set(axis.names) == set(names):
        axis = axis.reorder_levels(names)
    labels, count = axis.tolist(), len(space)
    known = {label: index for index, label in enumerate(space)}
    spelled = {} if all(label in known for label in labels) else {_spelling(label): known[label] for label in known}
    found = np.array([known.get(label, spelled.get(_spelling(label), -1)) for label in labels], np.int64)
    is_counting = labels_of(axis) is None and (type(axis).__name__ == "RangeIndex" or found.min(initial=0) < 0)
    # Labels cannot contradict a space that has none of its own.
    if len(labels) == count and (is_counting or (space.is_counting() and found.min() < 0)):
        return np.arange(count)
    if space.takes_numbers and (found < 0).all() and axis.dtype.kind in "iu":
        found = np.where((axis >= 0) & (axis < count), axis, -1)
    if (found < 0).any():
        raise ModelError(f"{what} has an {unknown_name(space.kind, labels[found.argmin()], known)}; {BY_POSITION}")
    tally = np.bincount(found, minlength=count)
    if tally.max() > 1:
        raise ModelError(f"{what} has {space.describe(int(tally.argmax()))} more than once")
    if is_whole and not tally.all():
        raise ModelError(f"{what} lacks {space.describe(int(tally.argmin()))}")
    return found


def in_order(series: Any, space: SpaceCore, what: str, *, missing: float | None = None) -> Array:
    """Give a Series' values in the order of the space. Without `missing`, every member needs one."""
    values, found = series.to_numpy(), places(series.index, space, what, is_whole=missing is None)
    ordered = np.empty(len(space), values.dtype) if missing is None else np.full(len(space), missing, object)
    ordered[found] = values
    return ordered


def square_labels(rows: list[Any] | None, columns: list[Any] | None, what: str) -> tuple[list[Any], list[Any]]:
    """Give one spelling to the labels of the rows and the columns of a transition matrix. One side may lack them."""
    if rows is None or columns is None:
        rows = columns = rows or columns or []
    for side, labels in (("row", rows), ("column", columns)):
        for label, count in Counter(labels).most_common(1):
            if count > 1:
                raise ModelError(f"{what} has {count} {side}s labelled {label!r}")
    for keys in (list, _spellings, _cores):
        by_key, wanted = dict(zip(keys(rows), rows, strict=True)), keys(columns)
        is_enough = set(wanted) <= by_key.keys() or (keys is _spellings and by_key.keys() & set(wanted))
        if is_enough and len(by_key) == len(rows) and len(set(wanted)) == len(columns):
            return rows, [by_key.get(key, label) for key, label in zip(wanted, columns, strict=True)]
    if set(rows) & set(columns):
        return rows, columns
    if len(rows) == len(columns) and (_counts(rows) or _counts(columns) or all(map(_abbreviates, rows, columns))):
        return (columns, columns) if _counts(rows) and not _counts(columns) else (rows, rows)
    raise ModelError(
        f"the rows of {what} ({_some(rows)}) and its columns ({_some(columns)}) name different states; "
        "give both the same labels, or none"
    )


def _spelling(label: object) -> str:
    """Labels that went through a file may differ in type, case and spaces."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label).strip().casefold()


def _spellings(labels: Sequence[object]) -> list[str]:
    return list(map(_spelling, labels))


def _cores(labels: Sequence[object]) -> list[str]:
    """Drop what all labels begin and end with, as in "from dry" and "from wet"."""
    texts = _spellings(labels)
    head = _shared_length(texts)
    tail = _shared_length([text[head:][::-1] for text in texts])
    return [text[head : len(text) - tail] for text in texts]


def _shared_length(texts: Sequence[str]) -> int:
    return sum(1 for _ in takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False)))


def _counts(labels: Sequence[object]) -> bool:
    return _spellings(labels) in ([str(first + place) for place in range(len(labels))] for first in (0, 1))


def _abbreviates(first: object, second: object) -> bool:
    short, long = sorted((_spelling(first), _spelling(second)), key=len)
    return bool(short) and long.startswith(short)


def _some(labels: Sequence[object]) -> str:
    return ", ".join(map(repr, labels[:4])) + ", ..." * (len(labels) > 4)
