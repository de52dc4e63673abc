"""Amounts that come with labels, as a Series, a DataFrame or a dict: put them in the order of states and actions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains.validation import as_floats
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states import Space
from mdpkit.states.matching import is_dict, is_frame, is_series, labels_of, places
from mdpkit.states.space import Labels, as_space, space_of_frame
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


def are_among(keys: Iterable[Any], labels: Labels) -> bool:
    return labels is not None and min(look_up(list(keys), list(as_space(labels, None, "state"))), default=-1) >= 0


class Spaces(NamedTuple):
    """The states and the actions of a model, and which of the pairs have a row in its matrices."""

    states: Space
    actions: Space
    has_row: Mask | None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.states), len(self.actions)

    def table(self, table: Any, what: str, masked: float, missing: float = np.nan) -> Floats:
        """Give numbers by state, or by state and action; a DataFrame may hold either on its rows."""
        table = self._as_frame(table, missing)
        if not is_frame(table):
            return state_amounts(table, what, self.states, self.has_row, masked=masked)
        if has_states_on_top(table, self.states, self.actions):
            table = table.T
        values = state_amounts(table, what, self.states, self.has_row)
        column_count = table.shape[1]
        is_by_state = column_count == 1 and len(self.actions) > 1 and table.columns[0] not in list(self.actions)
        if is_by_state:
            return values[:, 0]
        if labels_of(table.columns) is None and column_count != len(self.actions):
            return values
        column_actions = places(table.columns, core(self.actions), what)
        return values[:, np.argsort(column_actions)]

    def _as_frame(self, table: Any, missing: float) -> Any:
        """Give a DataFrame for numbers that are keyed by state and action. Pairs that are left out get `missing`."""
        if not (is_dict(table) or is_series(table)):
            return table
        if is_series(table) and set(table.index.names) == set(self.states.variables):
            return table
        import pandas as pd

        if is_dict(table) and table and all(map(is_dict, table.values())):
            table = {(first, second): value for first, row in table.items() for second, value in row.items()}
        keys = list(table.keys())
        has_pairs = bool(keys) and all(isinstance(key, tuple) and len(key) == 2 for key in keys)
        if not has_pairs or max(look_up(keys, list(self.states))) >= 0 or len(set(keys)) < len(keys):
            return table
        rows: dict[Any, dict[Any, Any]] = {}
        for (first, second), value in table.items():
            rows.setdefault(first, {})[second] = value
        columns = list(dict.fromkeys(second for _, second in keys))
        cells = [[row.get(column, missing) for column in columns] for row in rows.values()]
        return pd.DataFrame(cells, index=pd.Index(list(rows)), columns=pd.Index(columns))


def has_states_on_top(frame: Any, states: Space, actions: Space | None = None) -> bool:
    """Tell whether the states label the columns, and something else the rows."""
    if labels_of(frame.index) is None:
        return False
    known = list(states)
    is_on_top = min(look_up(frame.columns.tolist(), known), default=-1) >= 0
    is_at_side = min(look_up(frame.index.tolist(), known), default=-1) >= 0
    has_actions_at_side = actions is not None and min(look_up(frame.index.tolist(), list(actions))) >= 0
    may_name_states = len(frame.index) == len(known) and labels_of(frame.columns) is None
    return is_on_top and not is_at_side and (has_actions_at_side or not may_name_states)
