"""A table in memory: named columns whose cells know where they came from."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.tables.cells import clean, cleaned
from mdpkit.io.tables.headers import Headers
from mdpkit.io.tables.numbers import NumberReader, readings
from mdpkit.states.spelling import as_text

_SCALED = re.compile(r"[(\[].*(000|thousand|million|\b[km] ?[$€£]|[$€£] ?[km]\b|\bcents?\b)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """Row ``i`` holds ``values[codes[i]]``, so each distinct cell is stored and parsed once. A blank is ""."""

    header: str
    codes: NDArray[np.intp]
    values: list[Any]

    def where(self, marks: list[bool]) -> NDArray[np.bool_]:
        """Turn a mark for each distinct cell into one for each row."""
        return np.array(marks, bool)[self.codes]

    def text(self, row: int | np.integer) -> str:
        return as_text(self.values[self.codes[row]])

    def blank(self) -> NDArray[np.bool_]:
        return self.where([value == "" for value in self.values])

    def without(self, marks: Collection[str]) -> "Column":
        """Blank the cells that hold one of the marks."""
        return Column(self.header, self.codes, ["" if value in marks else value for value in self.values])

    def holds_numbers(self) -> bool:
        filled = [value for value in self.values[:50] if value != ""]
        return bool(filled) and all(readings(str(value))[0] for value in filled)

    def has_numbers(self) -> bool:
        """Tell whether numbers are at least half of what it holds."""
        filled = [value for value in self.values[:50] if value != ""]
        return 2 * sum(bool(readings(str(value))[0]) for value in filled) >= max(len(filled), 1)


def encode(headers: Sequence[object], blocks: Iterable[Sequence[Sequence[Any]]], guarded: bool) -> list[Column]:
    """Build columns from blocks of rows, each block given column by column."""
    # Looking up a cell that is new gives it the next code.
    seen: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in headers]
    codes: list[list[NDArray[np.intp]]] = [[np.empty(0, np.intp)] for _ in headers]
    for block in blocks:
        for cells, known, parts in zip(block, seen, codes, strict=True):
            parts.append(np.fromiter(map(known.__getitem__, cells), np.intp, len(cells)))
    return [
        Column(clean(as_text(header), guarded), np.concatenate(parts), cleaned(known, guarded))
        for header, known, parts in zip(headers, seen, codes, strict=True)
    ]


def in_blocks(rows: Iterator[Any]) -> Iterator[list[Any]]:
    """Group rows into blocks small enough to stay in the cache and out of the garbage collector's way."""
    while block := list(islice(rows, 500)):
        yield block


class Table:
    """The rows below a header, without the blank ones.

    Attributes
    ----------
    source : str
        The file, and the sheet, for messages.
    columns : dict
        The recognised columns, by their proper names.
    notes : list of Column
        The other columns.
    """

    def __init__(
        self,
        source: str,
        columns: list[Column],
        headers: Headers,
        *,
        first_row: int,
        decimal: str | None,
        point_is_usual: bool,
    ) -> None:
        self.source = source
        self._headers = headers
        self._decimal = decimal
        self._point_is_usual = point_is_usual
        check_limit(source, "columns", len(columns))
        kept = np.flatnonzero(_data_rows(columns)) if columns else np.empty(0, np.intp)
        self._rows = kept + first_row
        self.columns: dict[str, Column] = {}
        self.notes: list[Column] = []
        for position, column in enumerate(columns, 1):
            column = _select(column, kept)
            name = headers.name_of(column.header)
            if name in self.columns:
                raise ModelError(
                    f"{source}: columns {self.columns[name].header!r} and {column.header!r} both give {name}"
                )
            if name:
                self.columns[name] = column
            elif column.header or any(value != "" for value in column.values):
                self.notes.append(Column(column.header or f"column {position}", column.codes, column.values))

    def __len__(self) -> int:
        return len(self._rows)

    def promote(self, note: Column, name: str) -> None:
        """Make a column of a note."""
        self.columns[name] = note
        self.notes = [other for other in self.notes if other is not note]

    def row_number(self, row: Any) -> int:
        """Give the number that a spreadsheet shows beside a row."""
        return int(self._rows[row])

    def error(self, row: Any, name: str | None, cause: str) -> ModelError:
        """Make the error for one row, or for one of its cells."""
        column = f", column {self.columns[name].header!r}" if name in self.columns else ""
        return ModelError(f"{self.source}, row {self.row_number(row)}{column}: {cause}")

    def refuse(self, wrong: NDArray[np.bool_], name: str, cause: str) -> None:
        """Raise for the first wrong row, if there is one. ``{}`` in the cause stands for its cell."""
        if wrong.any():
            row = wrong.argmax()
            column = self.columns[name]
            raise self.error(row, name, cause.format(column.text(row)))

    def check_columns(self, required: Iterable[Sequence[str]], optional: Iterable[str]) -> None:
        """Insist on one column from each required group, on rows, and that no note is a misspelled column."""
        missing = [group for group in required if not any(name in self.columns for name in group)]
        wanted = [name for group in missing for name in group]
        unused = [name for name in optional if name not in self.columns]
        for note in self.notes:
            meant = self._headers.nearest(note.header, wanted, loosely=True)
            if not meant:
                meant = self._headers.nearest(note.header, unused, loosely=note.holds_numbers())
            if meant:
                raise ModelError(
                    f"{self.source}: unknown column {note.header!r}; did you mean {meant!r}? "
                    "If it is only a note, give it a name less like that"
                )
        if missing:
            found = ", ".join(repr(column.header) for column in [*self.columns.values(), *self.notes][:20])
            lacking = ", ".join(" or ".join(group) for group in missing)
            raise ModelError(f"{self.source}: no column for {lacking}; the header has {found or 'no names'}")
        if not len(self):
            raise ModelError(f"{self.source}: there are no rows below the header")

    def numbers(self, names: Collection[str], blanks: Collection[str] = ()) -> dict[str, NDArray[np.float64]]:
        """Read those of the named columns that exist, with NaN for a blank. They share one decimal mark."""
        columns = {name: self.columns[name] for name in names if name in self.columns}
        if blanks:
            columns = {name: column.without(blanks) for name, column in columns.items()}
        return self.numbers_in(columns)

    def numbers_in(self, columns: Mapping[str, Column]) -> dict[str, NDArray[np.float64]]:
        reader = NumberReader(
            self._decimal,
            lambda: (cell for column in columns.values() for cell in column.values if isinstance(cell, str)),
            self._point_is_usual,
        )
        numbers = {}
        for name, column in columns.items():
            if _SCALED.search(column.header):
                raise ModelError(f"{self.source}: column {column.header!r} is scaled; give the amounts in full")
            percent = "%" in column.header
            values = [] if percent else reader.read_at_once(column.values)
            try:
                for cell in column.values[len(values) :]:
                    values.append(reader.read(cell, percent))
            except ValueError as error:
                raise self.error((column.codes == len(values)).argmax(), name, str(error)) from None
            numbers[name] = np.array(values)[column.codes]
        return numbers


def _data_rows(columns: list[Column]) -> NDArray[np.bool_]:
    """Mark the rows that are neither blank, nor a lone ``# comment``, nor the header over again."""
    first, *others = columns
    filled = first.where([cell != "" and not _is_comment(cell) for cell in first.values])
    for column in others:
        if not filled.all():
            filled |= ~column.blank()
    repeated = np.full(len(filled), bool(others))
    for column in columns:
        if repeated.any():
            repeated &= column.where([cell == column.header for cell in column.values])
    filled[repeated] = False
    return filled


def _is_comment(cell: object) -> bool:
    return isinstance(cell, str) and cell.startswith(("#", "```"))


def _select(column: Column, rows: NDArray[np.intp]) -> Column:
    if len(rows) == len(column.codes):
        return column
    used, codes = np.unique(column.codes[rows], return_inverse=True)
    return Column(column.header, codes, [column.values[code] for code in used.tolist()])
