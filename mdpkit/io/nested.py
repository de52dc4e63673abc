"""A dict or a JSON object as a list of transitions: by state and next state, with actions between, or by column."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.frames import actions_first
from mdpkit.chains.remedies import hidden_turn
from mdpkit.errors import ModelError
from mdpkit.io.columns import has_column_names, heads_log
from mdpkit.io.square_matrix import is_read_turned
from mdpkit.io.tables.reader import Cells, of_columns
from mdpkit.io.transitions import naming
from mdpkit.states.matching import is_dict
from mdpkit.states.sides import spelled_as_rows


def is_nested(source: Any) -> bool:
    """Tell a dict that holds a table from Gymnasium's, whose innermost entries are lists of outcomes."""
    if not (is_dict(source) and source):
        return False
    first = next(iter(source.values()))
    if _is_list(first):
        return any(_is_list(value) and np.isscalar(value[0]) for value in source.values())
    leaves = [leaf for row in source.values() if is_dict(row) for leaf in row.values()]
    return is_dict(first) and not any(isinstance(leaf, list | tuple) for leaf in leaves)


def frame_of_records(source: Any) -> Any:
    """Make a DataFrame of a list with a dict for each row. Leave anything else."""
    has_dicts = isinstance(source, list) and len(source) > 0 and all(map(is_dict, source))
    if not (has_dicts and source[0] and all(cell is None or np.isscalar(cell) for cell in source[0].values())):
        return source
    import pandas as pd

    return pd.DataFrame(source, dtype=object)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and len(value) > 0


def nested_cells(nested: Mapping[Any, Any], source: str, time: str | None, decimal: str | None) -> Cells:
    if (split := _with_labels_apart(nested, source)) is not None:
        return of_columns(source, *split, decimal)
    header = [list(nested)]
    if has_column_names(header) or heads_log(header):
        columns = _columns(nested, source)
        if columns is not None:
            return of_columns(source, list(map(str, nested)), columns, decimal)
    for key, row in nested.items():
        if not is_dict(row):
            raise ModelError(
                f"{source}: expected a dict of next states under {key!r}, as in "
                '{"dry": {"dry": 0.9, "wet": 0.1}, "wet": ...}, or columns such as state, next_state and probability'
            )
    has_actions = any(is_dict(leaf) for row in nested.values() for leaf in row.values())
    if has_actions and not all(is_dict(leaf) for row in nested.values() for leaf in row.values()):
        raise ModelError(f"{source}: some entries have a level for the action, and others have none")
    with naming(source):
        matrices = actions_first(nested) if has_actions else {None: nested}
    entries = [
        (state, action, target, 0 if weight is None else weight)
        for action, matrix in matrices.items()
        for state, row in matrix.items()
        for target, weight in (row or {state: 0}).items()
    ]
    states, actions, targets, weights = map(list, zip(*entries, strict=True))
    has_diagonal = any(isinstance(weight, Real) and weight < 0 and state == to for state, _, to, weight in entries)
    continuous = time == "continuous" or (time is None and has_diagonal)
    ends = {"state": states, "next_state": targets}
    if not has_actions and _is_turned(states, targets, weights, source, continuous):
        ends = {"state": targets, "next_state": states}
    table = {**ends, "rate" if continuous else "probability": weights}
    table |= {"action": actions} if has_actions else {}
    return of_columns(source, list(table), list(table.values()), decimal)


def _with_labels_apart(nested: Mapping[Any, Any], source: str) -> tuple[list[str], list[list[Any]]] | None:
    """Give the header and the columns of one list of rows, which has a list of states, or pandas' two, beside it."""
    if not all(map(_is_list, nested.values())):
        return None
    labels = {key: list(value) for key, value in nested.items() if np.isscalar(value[0])}
    bodies = [value for key, value in nested.items() if key not in labels]
    if len(bodies) != 1 or not (len(labels) == 1 or set(labels) == {"index", "columns"}):
        return None
    (body,) = bodies
    first = next(iter(labels.values()))
    rows = labels.get("index", first)
    header = list(map(str, labels.get("columns", first)))
    if len(body) != len(rows) or not all(_is_list(row) and len(row) == len(header) for row in body):
        raise ModelError(f"{source}: the labels call for {len(rows)} rows of {len(header)} entries each")
    columns = list(map(list, zip(*body, strict=True)))
    return (header, columns) if has_column_names([header]) else (["state", *header], [rows, *columns])


def _columns(nested: Mapping[Any, Any], source: str) -> list[list[Any]] | None:
    """Give the columns, as pandas writes them: lists, or dicts by row. None if the keys are states after all."""
    columns = list(nested.values())
    if all(map(is_dict, columns)):
        rows = list(dict.fromkeys(key for column in columns for key in column))
        return [[column.get(row) for row in rows] for column in columns] if set(rows).isdisjoint(nested) else None
    columns = [list(column) if isinstance(column, list | tuple | np.ndarray) else [column] for column in columns]
    if len(set(map(len, columns))) > 1:
        raise ModelError(f"{source}: the columns differ in length: {dict(zip(nested, map(len, columns), strict=True))}")
    return columns


def _is_turned(states: list[Any], targets: list[Any], weights: list[Any], source: str, continuous: bool) -> bool:
    """pandas writes a DataFrame column by column, so the outer keys may be the next states."""
    if not all(isinstance(weight, Real) for weight in weights):
        return False
    rows = list(dict.fromkeys(states))
    columns = list(dict.fromkeys(targets))
    respelled = dict(zip(columns, spelled_as_rows(rows, columns), strict=True))
    index = {label: place for place, label in enumerate(dict.fromkeys([*rows, *respelled.values()]))}
    coordinates = ([index[state] for state in states], [index[respelled[target]] for target in targets])
    matrix = sp.csr_array((np.array(weights, float), coordinates), shape=(len(index), len(index)))
    return is_read_turned(hidden_turn([matrix], continuous=continuous), source)
