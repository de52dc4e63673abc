"""Transition matrices that come as DataFrames: take the states from their labels, and put them in one order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.validation import as_floats
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Floats, Mask, Matrix
from mdpkit.states import Space
from mdpkit.states.matching import is_frame, is_series, labels_of, places
from mdpkit.states.space import Labels, as_space, space_of_frame
from mdpkit.states.spelling import square_labels


class Matched(NamedTuple):
    matrices: list[Any]
    states: Labels
    has_row: Mask | None = None  # for each state and matrix, where some labelled matrix lacks rows


class _Sides(NamedTuple):
    rows: list[Any]
    columns: list[Any]


def match_matrices(matrices: Sequence[Any], names: Sequence[str], states: Labels, *, continuous: bool) -> Matched:
    """A state that has a column but no row anywhere becomes absorbing, with a warning."""
    labelled = [place for place, matrix in enumerate(matrices) if is_labelled(matrix)]
    if not labelled:
        return Matched(list(matrices), states)
    own = _states_of([_sides(matrices[place], names[place]) for place in labelled])
    given = None if states is None else as_space(states, None, "state")
    space = own if given is None or _renames(given, own) else given
    matched = list(matrices)
    has_row = np.ones((len(space), len(matrices)), bool)
    for place in labelled:
        matched[place], has_row[:, place] = in_space(matrices[place], space, names[place])
    idle = np.flatnonzero(~has_row.any(axis=1))
    if len(idle):
        loops = absorbing_loops(len(idle), f"{core(space).describe(idle[0])} has no row", continuous=continuous)
        matched[0] = matched[0] + sp.csr_array((loops, (idle, idle)), shape=(len(space), len(space)))
    return Matched(matched, space if given is None else given, has_row)


def absorbing_loops(count: int, complaint: str, *, continuous: bool) -> Floats:
    """Give the weights with which states that lack a row lead to themselves, and warn. `complaint` names the first."""
    others = f", as are {count - 1:,} more" if count > 1 else ""
    warn(f"{complaint}, so it is taken as absorbing{others}")
    return np.zeros(count) if continuous else np.ones(count)


def is_labelled(value: Any) -> bool:
    return (is_frame(value) or is_series(value)) and any(labels_of(axis) is not None for axis in value.axes)


def in_space(frame: Any, space: Space, what: str) -> tuple[Matrix, Mask]:
    """Give a labelled matrix in the order of the space, and the states for which it has a row."""
    import pandas as pd

    sides = _sides(frame, what)
    rows = places(pd.Index(sides.rows), core(space), what, is_whole=False)
    columns = places(pd.Index(sides.columns), core(space), what, is_whole=False)
    entries = sp.coo_array(as_floats(frame, what))
    matrix = sp.csr_array((entries.data, (rows[entries.row], columns[entries.col])), shape=(len(space), len(space)))
    return matrix, np.isin(np.arange(len(space)), rows)


def states_named_by(tables: Sequence[Any], count: int) -> Space | None:
    """Take the states' names from the first table or Series that has any."""
    for table in tables:
        labels = labels_of(table.index) if is_labelled(table) else None
        if labels is not None and len(set(labels)) == count and set(labels) != set(range(count)):
            return space_of_frame(labels, "state")
    return None


def state_amounts(amounts: Any, what: str, space: Space, has_row: Mask | None) -> Floats:
    """Give a vector or a table with a row for each state. A state that had no row in the matrices needs none here."""
    values = as_floats(amounts, what)
    is_pandas = is_frame(amounts) or is_series(amounts)
    if not is_pandas or (not is_labelled(amounts) and len(values) != len(space)):
        return values
    found = places(amounts.index, core(space), what, is_whole=False)
    needed = np.arange(len(space)) if has_row is None else np.flatnonzero(has_row.any(axis=1))
    missing = np.setdiff1d(needed, found)
    if len(missing):
        raise ModelError(f"{what} lacks {core(space).describe(missing[0])}")
    ordered = np.zeros((len(space), *values.shape[1:]))
    ordered[found] = values
    return ordered


def _sides(frame: Any, what: str) -> _Sides:
    if frame.ndim != 2:
        raise ModelError(f"{what} must be a square matrix with a row for each state, not a Series")
    rows = labels_of(frame.index)
    columns = labels_of(frame.columns)
    label_types = {type(label) for label in rows or columns or ()}
    if frame.shape[0] != frame.shape[1] or label_types == {int}:  # numbers from 0 are then labels like any others
        rows = frame.index.tolist()
        columns = frame.columns.tolist()
    return _Sides(*square_labels(rows, columns, what))


def _states_of(frames: Sequence[_Sides]) -> Space:
    """The labels of all rows come first, and then those that only columns have."""
    rows = [label for sides in frames for label in sides.rows]
    columns = [label for sides in frames for label in sides.columns]
    return space_of_frame(rows + columns, "state")


def _renames(given: Space, own: Space) -> bool:
    """Labels that have nothing in common with the frame's give its states new names."""
    return len(given) == len(own) and set(map(str, given)).isdisjoint(map(str, own))
