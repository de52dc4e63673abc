"""Cells as they stand in a file, before anything is known of a header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.tables.cells import cleaned
from mdpkit.io.tables.numbers import PLAIN, NumberReader, readings
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask

# Printed tables show an impossible move by a dash or a dot.
DASHES = {"-", "--", "\u2013", "\u2014", "\u2212", "."}
_RULE = re.compile(r"[-=_:+]{3,}|```.*")


class LayoutError(ModelError):
    """The cells do not have the shape that was looked for."""


def check_square(source: str, length: int) -> None:
    try:
        check_limit(source, "rows or columns of a square table", length)
    except ModelError as error:
        raise LayoutError(f"{error}; list the transitions, one a row") from None


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return type(cell) in (int, float)
    return bool(cell and (PLAIN.fullmatch(cell) or (len(cell) < 700 and readings(cell)[0])))


@dataclass(frozen=True, eq=False)
class Grid:
    """A blank cell is "". `lines` and `places` hold the number that a spreadsheet shows for each row and column."""

    source: str
    cells: Array
    is_numeric: Mask
    lines: Indices
    places: Indices
    point_is_usual: bool
    short_lines: tuple[int, ...] = ()  # of text, where they end before the last column of numbers

    @classmethod
    def of(
        cls, source: str, rows: Sequence[Sequence[Any]], *, point_is_usual: bool, guarded: bool = False, first: int = 1
    ) -> "Grid":
        """Leave out blank rows, comments and ruled lines."""
        check_square(source, max(len(rows), max(map(len, rows), default=0)))
        kept = {}
        for line, row in enumerate(rows, first):
            cells = cleaned(row, guarded)
            if _has_content(cells):
                kept[line] = cells
        width = max(map(len, kept.values()), default=0)
        table = np.full((len(kept), width), "", object)
        for target, cells in zip(table, kept.values(), strict=True):
            target[: len(cells)] = cells
        is_numeric = np.fromiter(map(is_number, table.flat), bool, table.size).reshape(table.shape)
        lines = np.array(list(kept), np.int64)
        return cls(source, table, is_numeric, lines, np.arange(1, width + 1), point_is_usual)

    @cached_property
    def is_filled(self) -> Mask:
        return np.asarray(self.cells != "")

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Grid":
        cells = self.cells[rows][:, columns]
        is_numeric = self.is_numeric[rows][:, columns]
        return replace(self, cells=cells, is_numeric=is_numeric, lines=self.lines[rows], places=self.places[columns])

    def error(self, row: Any, column: Any, cause: str) -> ModelError:
        return ModelError(f"{self.source}, row {self.lines[row]}, column {self.places[column]}: {cause}")

    def numbers(self, decimal: str | None) -> Floats:
        """Read every cell, with NaN for a blank or a dash."""
        cells = [cell for cell in dict.fromkeys(self.cells.flat) if cell != "" and cell not in DASHES]
        reader = NumberReader(decimal, lambda: (cell for cell in cells if isinstance(cell, str)), self.point_is_usual)
        values = reader.read_at_once(cells)
        for cell in cells[len(values) :]:
            try:
                values.append(reader.read(cell))
            except ValueError as error:
                row, column = np.argwhere(self.cells == cell)[0]
                cause = str(error) if isinstance(cell, str | int | float) else f"the cell holds {cell}"
                raise self.error(row, column, cause) from None
        distinct = dict.fromkeys(["", *DASHES], np.nan) | dict(zip(cells, values, strict=True))
        return np.fromiter(map(distinct.__getitem__, self.cells.flat), float, self.cells.size).reshape(self.cells.shape)


def _has_content(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    if not filled:
        return False
    first = str(filled[0])
    is_comment = first.startswith("# ") or (first.startswith("#") and len(filled) == 1)
    is_ruled_line = all(_RULE.fullmatch(str(cell)) for cell in filled)
    return not (is_comment or is_ruled_line)
