"""Amounts that come with labels, as a Series, a DataFrame or a dict: put them in the order of the states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdpkit.chains.validation import as_floats
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states import Space
from mdpkit.states.matching import is_dict, is_frame, is_series, labels_of, places
from mdpkit.states.space import space_of_frame
from mdpkit.states.spelling import counts_from_zero, look_up, number_in


def named_parts(amounts: Any, name: str) -> Mapping[str, Any]:
    """Tell a dict of named parts from one with a number for each state, which is one part with the given name."""
    has_parts = is_dict(amounts) and not (amounts and all(map(np.isscalar, amounts.values())))
    return amounts if has_parts else {name: amounts}


def states_named_by(tables: Sequence[Any], count: int) -> Space | None:
    """Take the states' names from the first table or Series that has any."""
    for table in tables:
        labels = labels_of(table.index) if is_frame(table) or is_series(table) else None
        if labels is not None and are_names(labels, count):
            return space_of_frame(labels, "state")
    return None


def are_names(labels: list[Any], count: int) -> bool:
    """Tell whether labels can name 0, 1, 2, ... in their order. Numbers such as 3, 1, 2 were meant to be looked up."""
    if len(set(labels)) != count or len(labels) != count or counts_from_zero(labels):
        return False
    if max(look_up(labels, range(count))) < 0:
        return True
    numbers = [number for number in map(number_in, labels) if number is not None]
    return numbers == sorted(numbers)


def state_amounts(
    amounts: Any, what: str, space: Space, has_row: Mask | None, *, masked: float | None = None
) -> Floats:
    """Give a vector or a table with a row for each state. A state that had no row in the matrices needs none here."""
    if is_dict(amounts):
        axis = list(amounts)
        values = as_floats(list(amounts.values()), what)
    else:
        values = as_floats(amounts, what, masked=masked)
        if not (is_frame(amounts) or is_series(amounts)):
            return values
        axis = amounts.index
        if labels_of(axis) is None and len(values) != len(space) and not _lacks_only_ends(len(values), space, has_row):
            return values
    found = places(axis, core(space), what, is_whole=False)
    needed = np.arange(len(space)) if has_row is None else np.flatnonzero(has_row.any(axis=1))
    missing = np.setdiff1d(needed, found)
    if len(missing):
        raise ModelError(f"{what} lacks {core(space).describe(missing[0])}")
    ordered = np.zeros((len(space), *values.shape[1:]))
    ordered[found] = values
    if has_row is not None:
        is_end = ~has_row.any(axis=1)
        ordered[is_end] = np.where(np.isnan(ordered[is_end]), 0, ordered[is_end])
    return ordered


def _lacks_only_ends(count: int, space: Space, has_row: Mask | None) -> bool:
    return has_row is not None and count < len(space) and core(space).is_counting() and not has_row[count:].any()
