"""A table of amounts with a cell for each state and action, or for each state."""

from typing import NamedTuple

import numpy as np

from mdpkit.errors import ModelError, counted, unknown_name
from mdpkit.io.tables.grid import Grid
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.states.spelling import counts_from_zero, look_up, spelling, spellings


class _Side(NamedTuple):
    """The states or the actions, as the labels along one side of a table."""

    kind: str
    labels: list[str]
    is_ordered: bool = True  # whether the user has seen them in this order

    def places(self, grid: Grid, cells: list[object]) -> Indices:
        """Give the place of each cell among the labels."""
        found = look_up(cells, self.labels)
        if -1 in found:
            raise ModelError(f"{grid.source}: {unknown_name(self.kind, cells[found.index(-1)], self.labels)}")
        if len(set(found)) < len(found):
            raise ModelError(f"{grid.source}: {self.kind} {self.labels[max(found, key=found.count)]!r} is there twice")
        return np.array(found, np.int64)

    def places_of_rows(self, body: Grid, *, has_labels: bool) -> Indices:
        """Go by the first column, or else by position."""
        if has_labels:
            return self.places(body, body.cells[:, 0].tolist())
        if not (self.is_ordered or counts_from_zero(self.labels)):
            raise ModelError(f"{body.source}: the amounts need a first column that names the {self.kind} of each")
        if len(body.cells) != len(self.labels):
            rows = counted(len(body.cells), "row")
            raise ModelError(f"{body.source}: there are {rows} for {counted(len(self.labels), self.kind)}")
        numbers = range(len(self.labels))
        return np.array(numbers if self.is_ordered else look_up(numbers, self.labels))


def read_amounts(
    grid: Grid, states: list[str], actions: list[str], is_needed: Mask, decimal: str | None, *, is_ordered: bool
) -> Floats:
    """Give an (S, A) table. Where an action is allowed its cell must be filled: a blank could mean 0 or "never"."""
    if not grid.is_numeric.any():
        raise ModelError(f"{grid.source}: there are no amounts")
    grid = grid.take(columns=grid.is_filled.any(axis=0))
    table = _in_any_layout(grid, _Side("state", states, is_ordered), _Side("action", actions), decimal)
    missing = np.argwhere(is_needed & np.isnan(table))
    if not len(missing):
        return table
    state, action = missing[0]
    if len(actions) == 1:
        raise ModelError(f"{grid.source}: there is no amount for state {states[state]!r}; write 0 for none")
    raise ModelError(
        f"{grid.source}: there is no amount for action {actions[action]!r} in state {states[state]!r}; write 0 for "
        "none, or rule the action out by leaving its row of the matrix blank"
    )


def _in_any_layout(grid: Grid, states: _Side, actions: _Side, decimal: str | None) -> Floats:
    """Give an (S, A) table with NaN where no amount is given."""
    has_choices = actions.labels not in ([""], ["0"])  # as a chain's only action is called
    top = _header(grid, actions.labels, rows_below=len(states.labels)) if has_choices else None
    if top is not None:
        return _labelled(grid.take(slice(top, None)), states, actions, decimal)
    top = _header(grid, states.labels, rows_below=len(actions.labels))
    if top is not None:
        return _labelled(grid.take(slice(top, None)), actions, states, decimal).T
    return _without_actions(grid, states, actions, decimal)


def _header(grid: Grid, labels: list[str], rows_below: int) -> int | None:
    """Find the row that holds all the labels. Numbers count as labels only if enough rows follow."""
    wanted = set(spellings(labels))
    for top, row in enumerate(grid.cells):
        is_text = (grid.is_filled[top] & ~grid.is_numeric[top])[1:].any()
        if wanted <= set(spellings(row)) and (is_text or len(grid.cells) - top > rows_below):
            return top
    return None


def _labelled(grid: Grid, down: _Side, across: _Side, decimal: str | None) -> Floats:
    """Read a table whose first row holds the labels `across`."""
    known = spellings(across.labels)
    grid = _labels_first(grid, down, known)
    header = grid.cells[0]
    body = grid.take(slice(1, None))
    has_labels = spelling(header[0]) not in known
    is_kept = body.is_numeric.any(axis=0) | np.isin(spellings(header), known)
    if has_labels:
        is_kept[0] = False
    body = body.take(body.is_numeric[:, is_kept].any(axis=1))
    columns = across.places(grid, header[is_kept].tolist())
    rows = down.places_of_rows(body, has_labels=has_labels)
    table = _blank_table(down, across)
    table[np.ix_(rows, columns)] = body.take(columns=is_kept).numbers(decimal)
    return table


def _labels_first(grid: Grid, down: _Side, across: list[str]) -> Grid:
    """Move the labels of the rows to the left, if the first column holds amounts."""
    header = spellings(grid.cells[0])
    if header[0] not in across:
        return grid
    for column, title in enumerate(header):
        is_text = grid.is_filled[1:, column].all() and not grid.is_numeric[:, column].any()
        names_rows = is_text and max(look_up(grid.cells[1:, column].tolist(), down.labels), default=-1) >= 0
        if title not in across and (title == down.kind or names_rows):
            return grid.take(columns=np.append(column, np.delete(np.arange(len(header)), column)))
    return grid


def _without_actions(grid: Grid, states: _Side, actions: _Side, decimal: str | None) -> Floats:
    """One column serves all actions, and bare numbers go in the order of the sheets."""
    is_header = np.array([label == "state" for label in spellings(grid.cells[:, 0])]) & ("state" not in states.labels)
    body = grid.take(grid.is_numeric.any(axis=1) & ~is_header)
    body = body.take(columns=body.is_filled.any(axis=0))
    has_labels = _starts_with_labels(body, states)
    amounts = body.take(columns=slice(1, None)) if has_labels else body
    width = amounts.cells.shape[1]
    has_header = len(body.cells) < len(grid.cells)
    names_an_action = has_header and not set(spellings(actions.labels)).isdisjoint(spellings(grid.cells.flat))
    is_shared = width == 1 and not names_an_action
    is_bare = width == len(actions.labels) and not has_header and states.is_ordered
    if not (is_shared or is_bare):
        raise ModelError(
            f"{grid.source}: it needs a row for each state, and either one column of amounts or a column for each "
            f"of the {'sheets' if states.is_ordered else 'actions'} {actions.labels}, under that name"
        )
    rows = states.places_of_rows(body, has_labels=has_labels)
    table = _blank_table(states, actions)
    table[rows] = amounts.numbers(decimal)
    return table


def _starts_with_labels(body: Grid, states: _Side) -> bool:
    if body.cells.shape[1] < 2:
        return False
    return not body.is_numeric[:, 0].any() or set(spellings(body.cells[:, 0])) == set(spellings(states.labels))


def _blank_table(down: _Side, across: _Side) -> Floats:
    return np.full((len(down.labels), len(across.labels)), np.nan)
