"""Match the labels of a pandas object or a dict to states and actions. pandas itself is never imported."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from mdpkit.errors import ModelError, unknown_name, warn
from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.states.spelling import look_up, some

BY_POSITION = "to go by position, pass its .to_numpy()"


class Members(Protocol):
    """What matching needs to know of a space. `SpaceCore` is one."""

    kind: str
    columns: dict[str, Array]
    takes_numbers: bool

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    @property
    def spelled_numbers(self) -> Floats | None: ...

    def is_counting(self) -> bool: ...

    def describe(self, index: int) -> str: ...


def is_frame(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_dict(value: object) -> bool:
    """SciPy's dok matrices derive from dict, but their keys are no labels."""
    return isinstance(value, Mapping) and not sp.issparse(value)


def as_vector(value: Any) -> Any:
    """Give the Series of a DataFrame that has one column, as `read_csv` makes of a vector."""
    return value.iloc[:, 0] if is_frame(value) and value.shape[1] == 1 else value


def labels_of(axis: Any) -> list[Any] | None:
    """Give the labels of a pandas index; None if it merely counts from 0."""
    labels: list[Any] = axis.tolist()
    return None if axis.dtype.kind in "iu" and labels == list(range(len(labels))) else labels


def places(axis: Any, space: Members, what: str, *, is_whole: bool = True) -> Indices:
    """Give the index in the space of each label in a pandas index or a list. With `is_whole`, none may be missing."""
    labels = _listed(axis, space)
    known = list(space)
    found = np.array(look_up(labels, known), np.int64)
    if len(labels) == len(space) and not isinstance(axis, list) and _goes_by_position(axis, found, space, what):
        return np.arange(len(space))
    if space.takes_numbers and (found < 0).all():
        found = np.array([label if type(label) is int and 0 <= label < len(space) else -1 for label in labels], int)
    if (found < 0).any():
        advice = "" if isinstance(axis, list) else f"; {BY_POSITION}"
        raise ModelError(f"{what} has an {unknown_name(space.kind, labels[found.argmin()], known)}{advice}")
    tally = np.bincount(found, minlength=len(space))
    if tally.max() > 1:
        raise ModelError(f"{what} has {space.describe(int(tally.argmax()))} more than once")
    if is_whole and not tally.all():
        raise ModelError(f"{what} lacks {space.describe(int(tally.argmin()))}")
    return found


def in_order(labelled: Any, space: Members, what: str, *, missing: float | None = None) -> Array:
    """Give the values of a Series or a dict in the order of the space. Without `missing`, every member needs one."""
    if is_series(labelled):
        axis = labelled.index
        values = labelled.to_numpy()
    else:
        axis = list(labelled)
        values = np.fromiter(labelled.values(), object, len(axis))
    found = places(axis, space, what, is_whole=missing is None)
    ordered = np.empty(len(space), values.dtype) if missing is None else np.full(len(space), missing, object)
    ordered[found] = values
    return ordered


def _listed(axis: Any, space: Members) -> list[Any]:
    if isinstance(axis, list):
        return axis
    if axis.nlevels > 1 and set(axis.names) == set(space.columns):
        axis = axis.reorder_levels(list(space.columns))
    return list(axis.tolist())


def _goes_by_position(axis: Any, found: Indices, space: Members, what: str) -> bool:
    """Position counts only where one side has no labels of its own, and never silently against a label."""
    is_known = found >= 0
    if labels_of(axis) is not None:
        has_only_names = space.is_counting() and not is_known.any() and axis.dtype.kind not in "iuf"
        if has_only_names:
            warn(
                f"{what} is matched by position: its labels are {some(axis.tolist())}, and the {space.kind}s are "
                f"numbered; pass {space.kind}s= to name them, or its .to_numpy() to confirm the order"
            )
        return bool(has_only_names)
    is_default = type(axis).__name__ == "RangeIndex" and axis.name is None
    if is_known.all() and not is_default:
        return False
    is_elsewhere = is_known & (found != np.arange(len(found)))
    if is_elsewhere.any() and (is_known.all() or not is_default):
        warn(
            f"{what} is matched by position: its index counts from 0, and the {space.kind}s are {some(list(space))}; "
            f"pass its .to_numpy() to confirm the order, or its .to_dict() to go by label"
        )
    return True
