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
from mdpkit.states.matching import is_frame, is_series, labels_of, places, square_labels
from mdpkit.states.space import Labels, as_space, space_of_frame


class Matched(NamedTuple):
    matrices: list[Any]
    states: Labels
    has_row: Mask | None = None  # for each state and matrix, where some labelled matrix lacks rows


def match_matrices(matrices: Sequence[Any], names: Sequence[str], states: Labels, *, continuous: bool) -> Matched:
    """A state that has a column but no row anywhere becomes absorbing, with a warning."""
    sides = {place: _sides(matrix, names[place]) for place, matrix in enumerate(matrices) if is_labelled(matrix)}
    if not sides:
        return Matched(list(matrices), states)
    own = space_of_frame([label for side in (0, 1) for both in sides.values() for label in both[side]], "state")
    given = None if states is None else as_space(states, None, "state")
    # Labels that have nothing in common with the frame's give its states new names.
    is_renamed = given is not None and len(given) == len(own) and not set(map(str, given)) & set(map(str, own))
    space = own if given is None or is_renamed else given
    matched, has_row = list(matrices), np.ones((len(space), len(matrices)), bool)
    for place in sides:
        matched[place], has_row[:, place] = in_space(matrices[place], space, names[place])
    if len(idle := np.flatnonzero(~has_row.any(axis=1))):
        others = f", as are {len(idle) - 1:,} more" * (len(idle) > 1)
        warn(f"{core(space).describe(idle[0])} has no row, so it is taken as absorbing{others}")
        loops = sp.csr_array((np.full(len(idle), 1.0 - continuous), (idle, idle)), shape=(len(space),) * 2)
        matched[0] = matched[0] + loops
    return Matched(matched, space if given is None else given, has_row)


def is_labelled(value: Any) -> bool:
    return (is_frame(value) or is_series(value)) and any(labels_of(axis) is not None for axis in value.axes)


def in_space(frame: Any, space: Space, what: str) -> tuple[Matrix, Mask]:
    """Give a labelled matrix in the order of the space, and the states for which it has a row."""
    import pandas as pd

    rows, columns = (places(pd.Index(side), core(space), what, is_whole=False) for side in _sides(frame, what))
    entries = sp.coo_array(as_floats(frame, what))
    matrix = sp.csr_array((entries.data, (rows[entries.row], columns[entries.col])), shape=(len(space),) * 2)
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
    if not (is_frame(amounts) or is_series(amounts)) or (not is_labelled(amounts) and len(values) != len(space)):
        return values
    found, ordered = places(amounts.index, core(space), what, is_whole=False), np.zeros((len(space), *values.shape[1:]))
    for state in np.setdiff1d(np.arange(len(space)) if has_row is None else np.flatnonzero(has_row.any(axis=1)), found)[
        :1
    ]:
        raise ModelError(f"{what} lacks {core(space).describe(state)}")
    ordered[found] = values
    return ordered


def _sides(frame: Any, what: str) -> tuple[list[Any], list[Any]]:
    if frame.ndim != 2:
        raise ModelError(f"{what} must be a square matrix with a row for each state, not a Series")
    rows, columns = map(labels_of, frame.axes)
    if frame.shape[0] != frame.shape[1] or {type(label) for label in rows or columns or ()} == {int}:
        rows, columns = (axis.tolist() for axis in frame.axes)  # numbers from 0 are then labels like any others
    return square_labels(rows, columns, what)
