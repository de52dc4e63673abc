"""Match the labels of a pandas object to states and actions. pandas itself is never imported."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.states.spelling import spelling

BY_POSITION = "to go by position, pass its .to_numpy()"


class Members(Protocol):
    """What matching needs to know of a space. `SpaceCore` is one."""

    kind: str
    columns: dict[str, Array]
    takes_numbers: bool

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    def is_counting(self) -> bool: ...

    def describe(self, index: int) -> str: ...


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def labels_of(axis: Any) -> list[Any] | None:
    """Give the labels of a pandas index; None if it merely counts from 0."""
    labels: list[Any] = axis.tolist()
    return None if axis.dtype.kind in "iu" and labels == list(range(len(labels))) else labels


def places(axis: Any, space: Members, what: str, *, is_whole: bool = True) -> Indices:
    """Give the index in the space of each label of a pandas index. With `is_whole`, none may be missing."""
    names = list(space.columns)
    if axis.nlevels > 1 and set(axis.names) == set(names):
        axis = axis.reorder_levels(names)
    labels = axis.tolist()
    known = {label: index for index, label in enumerate(space)}
    found = _look_up(labels, known)
    is_unknown = found < 0
    is_unlabelled = labels_of(axis) is None and (type(axis).__name__ == "RangeIndex" or is_unknown.any())
    # Labels cannot contradict a space that has none of its own.
    if len(labels) == len(space) and (is_unlabelled or (space.is_counting() and is_unknown.any())):
        return np.arange(len(space))
    if space.takes_numbers and is_unknown.all() and axis.dtype.kind in "iu":
        found = np.where((axis >= 0) & (axis < len(space)), axis, -1)
    if (found < 0).any():
        raise ModelError(f"{what} has an {unknown_name(space.kind, labels[found.argmin()], known)}; {BY_POSITION}")
    tally = np.bincount(found, minlength=len(space))
    if tally.max() > 1:
        raise ModelError(f"{what} has {space.describe(int(tally.argmax()))} more than once")
    if is_whole and not tally.all():
        raise ModelError(f"{what} lacks {space.describe(int(tally.argmin()))}")
    return found


def in_order(series: Any, space: Members, what: str, *, missing: float | None = None) -> Array:
    """Give a Series' values in the order of the space. Without `missing`, every member needs one."""
    values = series.to_numpy()
    found = places(series.index, space, what, is_whole=missing is None)
    ordered = np.empty(len(space), values.dtype) if missing is None else np.full(len(space), missing, object)
    ordered[found] = values
    return ordered


def _look_up(labels: list[Any], known: Mapping[Any, int]) -> Indices:
    """Find each label as it is, or else by its spelling; -1 where neither is known."""
    if all(label in known for label in labels):
        return np.array([known[label] for label in labels], np.int64)
    spelled = {spelling(label): index for label, index in known.items()}
    return np.array([known.get(label, spelled.get(spelling(label), -1)) for label in labels], np.int64)
