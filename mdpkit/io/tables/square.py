"""Find a transition matrix among the cells of a sheet: below any titles, with or without labels and totals."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdpkit.errors import warn
from mdpkit.io.tables.grid import DASHES, Grid, LayoutError, is_number
from mdpkit.io.tables.headers import HEADER_ROWS
from mdpkit.linalg.arrays import Mask
from mdpkit.states.sides import undirected
from mdpkit.states.spelling import as_text, spelling, spellings


@dataclass(frozen=True, eq=False)
class Square:
    """The cells that hold numbers, and the labels of their rows and columns, where there are any."""

    body: Grid
    rows: list[str] | None
    columns: list[str] | None
    corner: str = ""


def find_square(grid: Grid) -> Square:
    if not grid.is_numeric.any():
        raise LayoutError(f"{grid.source}: there are no numbers")
    for arranged in _arrangements(grid):
        if (cornered := _from_corner(arranged)) is not None:
            return _below_header(cornered, has_row_labels=True)
    return _by_shape(_without_margins(grid))


def _by_shape(grid: Grid) -> Square:
    """No labels are on both sides, so go by where the text is, and by what would leave a square."""
    is_text = grid.is_filled & ~grid.is_numeric & ~np.isin(grid.cells, list(DASHES))
    height, width = grid.cells.shape
    has_text_on_top = is_text[0, 1:].sum() > grid.is_numeric[0, 1:].sum()
    has_spare_row = height == width + 1 and (_counts(grid.cells[0]) or is_text[0].all())
    has_header = has_text_on_top or has_spare_row
    top = 1 if has_header else 0
    has_text_at_side = height > top and is_text[top:, 0].mean() > 0.5
    has_spare_column = width == height - top + 1 and _counts(grid.cells[top:, 0])
    has_row_labels = bool(has_text_at_side or has_spare_column)
    if has_header or (has_row_labels and height == width and _counts(grid.cells[0, 1:])):
        return _below_header(grid, has_row_labels=has_row_labels)
    if has_row_labels:
        return Square(grid.take(columns=slice(1, None)), _texts(grid.cells[:, 0]), None)
    return Square(grid, None, None)


def repeats_header(rows: Any, top: int, left: int) -> int:
    """Count the labels in a column that the row above them has too."""
    below = spellings(row[left] for row in rows[top + 1 :] if len(row) > left)
    above = spellings(rows[top][left:])
    return len((set(map(undirected, above)) & set(map(undirected, below))) - {""})


def _arrangements(grid: Grid) -> Iterator[Grid]:
    """The labels of the rows need not stand on the left, so also try the columns of text there."""
    yield grid
    places = np.arange(len(grid.places))
    is_text = ~grid.is_numeric.any(axis=0) & (grid.is_filled.sum(axis=0) > 1)
    for column in places[is_text][:5]:
        yield grid.take(columns=np.append(column, np.delete(places, column)))


def _from_corner(grid: Grid) -> Grid | None:
    """Give the cells from where a row and a column of the same labels meet."""
    filled = grid.is_filled
    for top in range(min(len(filled) - 1, HEADER_ROWS)):
        used = np.flatnonzero(filled[top + 1 :].any(axis=0))
        fewest_labels = 1 if len(used) == 2 else 2
        for left in used[:2].tolist():
            labels = int(filled[top, left:].sum())
            if labels < fewest_labels or 2 * repeats_header(grid.cells, top, left) < max(labels, 2):
                continue
            cornered = grid.take(slice(top, None), slice(left, None))
            is_mostly_text = grid.is_numeric[top, left:].sum() <= labels / 2
            if (is_mostly_text or _are_labels(cornered)) and _can_drop_left(grid.take(slice(top, None)), left):
                return cornered
        if grid.is_numeric[top].sum() > 1:  # the matrix has begun
            return None
    return None


def _can_drop_left(grid: Grid, left: int) -> bool:
    """Tell whether the columns before the labels are no part of the model. Warn of numbers that are lost with them."""
    states = set(map(undirected, spellings(grid.cells[1:, left])))
    for column in np.flatnonzero(grid.is_numeric[1:, :left].any(axis=0) & grid.is_filled[0, :left]):
        header = spelling(grid.cells[0, column])
        if undirected(header) in states or re.match("reward|cost|profit|payoff", header):
            return False
        if not _counts(grid.cells[1:, column]):
            warn(f"{grid.source}: column {grid.cells[0, column]!r} is taken as a note, and has no effect on the model")
    return True


def _are_labels(grid: Grid) -> bool:
    """Numbers in the first row and column may also be the first of the matrix's own."""
    grid = _without_margins(grid)
    header = spellings(grid.cells[0])
    side = spellings(grid.cells[1:, 0])
    if len(set(header)) < len(header) or len(set(side)) < len(side) or "" in side:
        return False
    if grid.is_numeric[0, 0]:  # as R writes it, without a corner
        return header[:-1] == side and not header[-1]
    if header[0] and header[0] not in DASHES:
        return True
    if len(header) == len(side) + 1 > 2 and all(cell == "" or cell in DASHES for cell in grid.cells.diagonal()):
        raise grid.error(0, 0, "write a word here if the first row and column are labels, or 0 if they are not")
    across = list(filter(is_number, header[1:]))
    down = list(filter(is_number, side))
    return set(across) == set(down) or (_ascend(across) and _ascend(down))


def _ascend(labels: list[str]) -> bool:
    return all(map(str.isdecimal, labels)) and labels == sorted(labels, key=int)


def _without_margins(grid: Grid) -> Grid:
    """Drop the titles above, the notes below, and blank columns at the sides."""
    filled = grid.is_filled.sum(axis=1)
    numbers = grid.is_numeric.sum(axis=1)
    # A header may lack its corner, but a lone cell is a title.
    header_width = filled.max() - 1 if filled.max() > 2 else filled.max()
    top = int(np.argmax((filled == numbers) | (filled >= header_width)))
    bottom = max(np.flatnonzero(numbers)[-1], top)
    grid = grid.take(slice(top, bottom + 1))
    used = np.flatnonzero(grid.is_filled.any(axis=0))
    return grid.take(columns=slice(used[0], used[-1] + 1))


def _below_header(grid: Grid, *, has_row_labels: bool) -> Square:
    """Take the first row as the labels of the columns, and leave out the rows and columns of notes."""
    header = _texts(grid.cells[0])
    side = spellings(grid.cells[1:, 0])
    is_data = _unlike_header(grid, has_row_labels=has_row_labels)
    if has_row_labels and _lacks_corner(header, side, grid.is_numeric[is_data]):
        header = ["", *header[:-1]]
    labels = spellings(header)
    # A row or a column without numbers is kept if its label is that of a state.
    if has_row_labels:
        is_state = np.isin(spellings(grid.cells[:, 0]), list(set(labels[1:]) - {""}))
        is_data &= grid.is_numeric[:, 1:].any(axis=1) | is_state
    else:
        is_data &= grid.is_numeric.any(axis=1)
    body = grid.take(is_data)
    is_named = [label != "" and (label in side or not has_row_labels) for label in labels]
    is_kept: Mask = body.is_numeric.any(axis=0) | np.array(is_named)
    if has_row_labels:
        is_kept[0] = False
    if not (is_data.any() and is_kept.any()):
        raise LayoutError(f"{grid.source}: there are no numbers below the header")
    columns = [header[column] for column in np.flatnonzero(is_kept)]
    numbers = body.take(columns=is_kept)
    if "" in columns:
        column = columns.index("")
        row = numbers.is_numeric[:, column].argmax()
        raise LayoutError(numbers.error(row, column, "there is a number, but no label above it"))
    return Square(numbers, _row_labels(body) if has_row_labels else None, columns, header[0])


def _unlike_header(grid: Grid, *, has_row_labels: bool) -> Mask:
    """Mark the rows that do not repeat the header. Where that is all numbers, a row like it is data too."""
    is_data: Mask = (grid.cells != grid.cells[0]).any(axis=1)
    if not has_row_labels and grid.is_numeric[0].all():
        is_data[1:] = True
    is_data[0] = False
    return is_data


def _lacks_corner(header: list[str], side: list[str], is_numeric: Mask) -> bool:
    """R leaves the corner out, so that each label stands one column too far to the left."""
    last = np.flatnonzero(is_numeric.any(axis=0)).max(initial=0)
    is_state = [label in side for label in spellings(header[:2])]
    return header[0] != "" and header[last] == "" and (is_state[0] or not any(is_state))


def _row_labels(body: Grid) -> list[str]:
    labels = _texts(body.cells[:, 0])
    if "" in labels:
        raise body.error(labels.index(""), 0, "the row has no label")
    return labels


def _texts(cells: Any) -> list[str]:
    return list(map(as_text, cells))


def _counts(cells: Any) -> bool:
    """Tell whether the cells are whole numbers that go up by one."""
    texts = _texts(cells)
    if not (len(texts) > 1 and re.fullmatch(r"-?\d{1,9}", texts[0])):
        return False
    return texts == [str(int(texts[0]) + step) for step in range(len(texts))]
