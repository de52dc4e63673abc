"""Find a transition matrix among the cells of a sheet: below any titles, with or without labels and totals."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdpkit.io.tables.grid import DASHES, Grid, LayoutError, is_number, spellings
from mdpkit.io.tables.headers import HEADER_ROWS
from mdpkit.io.tables.table import as_text
from mdpkit.linalg.arrays import Mask


@dataclass(frozen=True, eq=False)
class Square:
    """The cells that hold numbers, and the labels of their rows and columns, where there are any."""

    body: Grid
    rows: list[str] | None
    columns: list[str] | None


def find_square(grid: Grid) -> Square:
    if not grid.is_numeric.any():
        raise LayoutError(f"{grid.source}: there are no numbers")
    for arranged in _arrangements(grid):
        if corner := _corner(arranged):
            top, left = corner
            return _below_header(arranged.take(slice(top, None), slice(left, None)), has_row_labels=True)
    grid = _without_margins(grid)
    is_text = grid.is_filled & ~grid.is_numeric & ~np.isin(grid.cells, list(DASHES))
    height, width = grid.cells.shape
    has_header = is_text[0, 1:].sum() > grid.is_numeric[0, 1:].sum()
    has_header |= height == width + 1 and (_counts(grid.cells[0]) or is_text[0].all())
    has_row_labels = is_text[int(has_header) :, 0].mean() > 0.5 if height > has_header else False
    if not has_row_labels and width == height - has_header + 1:
        has_row_labels = _counts(grid.cells[int(has_header) :, 0])
    if has_header or (has_row_labels and height == width and _counts(grid.cells[0, 1:])):
        return _below_header(grid, has_row_labels=bool(has_row_labels))
    body = grid.take(columns=slice(int(has_row_labels), None))
    return Square(body, _texts(grid.cells[:, 0]) if has_row_labels else None, None)


def repeats_header(rows: Any, top: int, left: int) -> int:
    """Count the labels in a column that the row above them has too."""
    below = spellings(row[left] for row in rows[top + 1 :] if len(row) > left)
    return len((set(spellings(rows[top][left:])) & set(below)) - {""})


def _arrangements(grid: Grid) -> Iterator[Grid]:
    """The labels of the rows need not stand on the left, so also try the columns of text there."""
    yield grid
    places = np.arange(len(grid.places))
    for column in places[~grid.is_numeric.any(axis=0) & (grid.is_filled.sum(axis=0) > 1)][:5]:
        yield grid.take(columns=np.append(column, np.delete(places, column)))


def _corner(grid: Grid) -> tuple[int, int] | None:
    """Find where a row and a column of the same labels meet."""
    filled = grid.is_filled
    for top in range(min(len(filled) - 1, HEADER_ROWS)):
        used = np.flatnonzero(filled[top + 1 :].any(axis=0))
        for left in used[:2].tolist():
            labels = grid.cells[top, left:][filled[top, left:]]
            if len(labels) < 2 - (len(used) == 2) or 2 * repeats_header(grid.cells, top, left) < max(len(labels), 2):
                continue
            if not (grid.is_numeric[top, left:].sum() > len(labels) / 2):
                return top, left
            if _are_labels(grid.take(slice(top, None), slice(left, None))):
                return top, left
        if grid.is_numeric[top].sum() > 1:
            return None
    return None


def _are_labels(grid: Grid) -> bool:
    """Numbers in the first row and column may also be the first of the matrix's own."""
    grid = _without_margins(grid)
    header, side = spellings(grid.cells[0]), spellings(grid.cells[1:, 0])
    if len(set(header)) < len(header) or len(set(side)) < len(side) or "" in side:
        return False
    if grid.is_numeric[0, 0]:  # as R writes it, without a corner
        return header[:-1] == side and not header[-1]
    if header[0] and header[0] not in DASHES:
        return True
    if len(header) == len(side) + 1 > 2 and all(cell == "" or cell in DASHES for cell in grid.cells.diagonal()):
        raise grid.error(0, 0, "write a word here if the first row and column are labels, or 0 if they are not")
    across, down = ([label for label in labels if is_number(label)] for labels in (header[1:], side))
    return set(across) == set(down) or all(
        all(map(str.isdecimal, labels)) and labels == sorted(labels, key=int) for labels in (across, down)
    )


def _without_margins(grid: Grid) -> Grid:
    """Drop the titles above, the notes below, and blank columns at the sides."""
    counts, numbers = grid.is_filled.sum(axis=1), grid.is_numeric.sum(axis=1)
    top = int(np.argmax((counts == numbers) | (counts >= max(counts.max() - 1, min(counts.max(), 2)))))
    grid = grid.take(slice(top, max(np.flatnonzero(numbers)[-1], top) + 1))
    used = np.flatnonzero(grid.is_filled.any(axis=0))
    return grid.take(columns=slice(used[0], used[-1] + 1))


def _below_header(grid: Grid, *, has_row_labels: bool) -> Square:
    header, side = _texts(grid.cells[0]), spellings(grid.cells[1:, 0])
    is_data = (grid.cells != grid.cells[0]).any(axis=1) | (not has_row_labels and grid.is_numeric[0].all())
    is_data[0], has_numbers = False, grid.is_numeric[:, int(has_row_labels) :].any(axis=1)
    last = np.flatnonzero(grid.is_numeric[is_data].any(axis=0)).max(initial=0)
    is_known = [label in side for label in spellings(header[:2])]
    if has_row_labels and header[0] and not header[last] and (is_known[0] or not any(is_known)):
        header = ["", *header[:-1]]  # R leaves the corner out
    named = set(spellings(header[1:])) - {""} if has_row_labels else set()
    is_data &= has_numbers | np.isin(spellings(grid.cells[:, 0]), list(named))
    body = grid.take(is_data)
    is_kept: Mask = body.is_numeric.any(axis=0) | np.array(
        [bool(label) and (label in side or not has_row_labels) for label in spellings(header)]
    )
    is_kept[0] &= not has_row_labels
    if not (is_data.any() and is_kept.any()):
        raise LayoutError(f"{grid.source}: there are no numbers below the header")
    for column in np.flatnonzero(is_kept & (np.array(header) == ""))[:1]:
        raise LayoutError(
            f"{grid.source}, row {body.lines[body.is_numeric[:, column].argmax()]}, column {body.places[column]}: "
            "there is a number, but no label above it"
        )
    for row in np.flatnonzero(~body.is_filled[:, 0])[:has_row_labels]:
        raise body.error(row, 0, "the row has no label")
    rows = _texts(body.cells[:, 0]) if has_row_labels else None
    return Square(body.take(columns=is_kept), rows, [header[column] for column in np.flatnonzero(is_kept)])


def _texts(cells: Any) -> list[str]:
    return list(map(as_text, cells))


def _counts(cells: Any) -> bool:
    """Tell whether the cells are whole numbers that go up by one."""
    texts = _texts(cells)
    if not (len(texts) > 1 and re.fullmatch(r"-?\d{1,9}", texts[0])):
        return False
    return texts == [str(int(texts[0]) + step) for step in range(len(texts))]
