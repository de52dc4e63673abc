"""The sheet of rewards that goes with square tables: an amount for each state and action, or for each state."""

import numpy as np

from mdpkit.errors import ModelError, counted, unknown_name
from mdpkit.io.tables.grid import Grid, spellings
from mdpkit.linalg.arrays import Floats, Indices, Mask


def read_amounts(grid: Grid, states: list[str], actions: list[str], is_needed: Mask, decimal: str | None) -> Floats:
    """Give an (S, A) table. Where an action is allowed its cell must be filled: a blank could mean 0 or "never"."""
    grid = grid.take(columns=grid.is_filled.any(axis=0))
    table = np.full(is_needed.shape, np.nan)
    if (top := _header(grid, ["state", "action"], 0)) is not None and grid.cells.shape[1] == 3:
        _fill_from_list(table, grid.take(slice(top, None)), states, actions, decimal)
    elif (top := _header(grid, actions, len(states))) is not None:
        rows, columns, values = _labelled(grid, top, states, actions, ("state", "action"), decimal)
        table[np.ix_(rows, columns)] = values
    elif (top := _header(grid, states, len(actions))) is not None:
        rows, columns, values = _labelled(grid, top, actions, states, ("action", "state"), decimal)
        table[np.ix_(columns, rows)] = values.T
    else:
        rows, values = _without_actions(grid, states, actions, decimal)
        table[rows] = values
    for state, action in np.argwhere(is_needed & np.isnan(table))[:1]:
        which = f"action {actions[action]!r} in " * (len(actions) > 1)
        raise ModelError(
            f"{grid.source}: there is no amount for {which}state {states[state]!r}; write 0 for none"
            + ", or rule the action out by leaving its row of the matrix blank" * (len(actions) > 1)
        )
    return table


def _header(grid: Grid, labels: list[str], rows_below: int) -> int | None:
    """Find the row that holds all the labels. Numbers count as labels only if enough rows follow."""
    wanted = set(spellings(labels))
    for top, row in enumerate(grid.cells):
        is_text = (grid.is_filled[top] & ~grid.is_numeric[top])[1:].any()
        if wanted <= set(spellings(row)) and (is_text or len(grid.cells) - top > rows_below):
            return top
    return None


def _fill_from_list(table: Floats, grid: Grid, states: list[str], actions: list[str], decimal: str | None) -> None:
    header, body = spellings(grid.cells[0]), grid.take(slice(1, None))
    amounts = body.take(columns=~np.isin(header, ["state", "action"])).numbers(decimal)[:, 0]
    for row, amount in enumerate(amounts):
        (state,), (action,) = (
            _places(grid, [body.cells[row, header.index(kind)]], known, kind)
            for kind, known in (("state", states), ("action", actions))
        )
        if not np.isnan(table[state, action]):
            raise body.error(row, 0, "an earlier row has the same state and action")
        table[state, action] = amount


def _labelled(
    grid: Grid, top: int, rows: list[str], columns: list[str], kinds: tuple[str, str], decimal: str | None
) -> tuple[Indices, Indices, Floats]:
    header, body = grid.take([top]), grid.take(slice(top + 1, None))
    has_labels = spellings(header.cells[0, :1])[0] not in spellings(columns)
    is_kept = body.is_numeric.any(axis=0) | np.isin(spellings(header.cells[0]), spellings(columns))
    is_kept[0] &= not has_labels
    body = body.take(body.is_numeric[:, is_kept].any(axis=1))
    across = _places(grid, header.cells[0, is_kept].tolist(), columns, kinds[1])
    down = _places(grid, body.cells[:, 0].tolist() if has_labels else len(body.cells), rows, kinds[0])
    return down, across, body.take(columns=is_kept).numbers(decimal)


def _without_actions(grid: Grid, states: list[str], actions: list[str], decimal: str | None) -> tuple[Indices, Floats]:
    """One column serves all actions, and bare numbers go in the order of the sheets."""
    body = grid.take(grid.is_numeric.any(axis=1))
    body = body.take(columns=body.is_filled.any(axis=0))
    width = body.cells.shape[1]
    has_labels = width > 1 and set(spellings(body.cells[:, 0])) == set(spellings(states))
    has_labels |= width > 1 and not body.is_numeric[:, 0].any()
    is_named = len(body.cells) < len(grid.cells)
    is_shared = width - has_labels == 1 and not (is_named and set(spellings(actions)) & set(spellings(grid.cells.flat)))
    if not is_shared and (width - has_labels != len(actions) or is_named):
        raise ModelError(
            f"{grid.source}: it needs a row for each state, and either one column of amounts or a column for each "
            f"of the sheets {actions}, under that name"
        )
    rows = _places(grid, body.cells[:, 0].tolist() if has_labels else len(body.cells), states, "state")
    return rows, body.take(columns=slice(int(has_labels), None)).numbers(decimal)


def _places(grid: Grid, labels: list[object] | int, known: list[str], kind: str) -> Indices:
    """Give the place of each label among the known ones; a count in place of labels goes by position."""
    if isinstance(labels, int):
        if labels != len(known):
            raise ModelError(f"{grid.source}: there are {counted(labels, 'row')} for {counted(len(known), kind)}")
        return np.arange(labels)
    places = {label: place for place, label in enumerate(spellings(known))}
    found = [places.get(label, -1) for label in spellings(labels)]
    if -1 in found:
        raise ModelError(f"{grid.source}: {unknown_name(kind, labels[found.index(-1)], known)}")
    if len(set(found)) < len(found):
        raise ModelError(f"{grid.source}: {kind} {known[max(found, key=found.count)]!r} is there twice")
    return np.array(found, np.int64)
