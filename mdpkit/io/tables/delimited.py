"""CSV and its relatives. The separator is the one under which a header appears."""

import csv
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.tables.grid import Grid, check_square, is_number
from mdpkit.io.tables.headers import HEADER_ROWS, Headers
from mdpkit.io.tables.numbers import PLAIN
from mdpkit.io.tables.table import Table, encode, in_blocks
from mdpkit.io.text import lines_of

# Space between a closing quote and the separator, which a strict parser would refuse.
_PADDED_QUOTE = r'("(?:[^"]|"")*+")(?:[ ]+(?=[{}\r\n]|$))?'
_DECLARED = r'(?i)"?sep=([^\w\s"\\^\]]|\t)'
_HOLDS_SEPARATOR = re.compile("[;\t|]|[0-9] +[0-9]|, ?[0-9].*,")


class Delimited:
    """Text whose separator is not known yet."""

    def __init__(self, text: str, source: str) -> None:
        self._text = text
        self._source = source

    @cached_property
    def heads(self) -> dict[str, list[list[str]]]:
        """The first lines, split by each separator that the text may have."""
        if not self._text or self._text.isspace():
            raise ModelError(f"{self._source}: the file is empty")
        declared = re.match(_DECLARED, self._first_lines[0])
        separators = declared[1] if declared else ",;\t| "
        return {separator: _split_each(self._first_lines, separator) for separator in separators}

    def likely_heads(self) -> list[list[list[str]]]:
        """Give the heads, without splitting at its spaces a line whose words have another separator between them."""
        heads = dict(self.heads)
        if " " in heads:
            lines = zip(self._first_lines, heads[" "], strict=True)
            heads[" "] = [[] if re.search(r'[^\W\d][" ]*[,;|\t]', line) else row for line, row in lines]
        return list(heads.values())

    def table(self, headers: Headers, decimal: str | None) -> Table:
        """Parse the rows below the header."""
        source = self._source
        check_limit(source, "rows", _line_ends(self._text))
        separator, top = self._find_header(headers)
        text = _unpadded(self._text, separator)
        rows = _rows(islice(lines_of(text), top, None), separator, source, top + 1)
        header = next(rows)
        check_limit(source, "columns", len(header))
        check_limit(source, "cells", len(header) * _line_ends(text))
        # The columns up to the last one that is recognized; those behind it are notes.
        known = max(place for place, cell in enumerate(header, 1) if place == 1 or headers.name_of(cell))
        short: list[int] = []

        def blocks() -> Iterator[list[tuple[str, ...]]]:
            first = top + 2
            for block in in_blocks(rows):
                if set(map(len, block)) != {len(header)}:
                    numbered = list(enumerate(block, first))
                    short.extend(number for number, row in numbered if len(row) < known and _is_data(row))
                    block = [_fit(row, len(header), known, f"{source}, row {number}") for number, row in numbered]
                first += len(block)
                yield list(zip(*block, strict=True))

        columns = encode(header, blocks(), guarded=True)
        if short:  # a cell may be missing from its middle, or the file may be cut off
            warnings.warn(
                f"{source}, row {short[0]}: fewer cells than the header; the last are taken as blank", stacklevel=4
            )
        return Table(source, columns, headers, first_row=top + 2, decimal=decimal, point_is_usual=separator == ",")

    def grid(self) -> Grid:
        """Parse text that may have no header. The separator is the one that sets off the most numbers."""
        source = self._source
        separator = max(self.heads, key=lambda each: sum(map(_tidiness, self.heads[each])))
        check_square(source, _line_ends(self._text.rstrip()))
        rows = []
        for row in _rows(lines_of(_unpadded(self._text, separator)), separator, source, 1):
            check_square(source, len(row))
            rows.append(row)
        if re.match(_DECLARED, self._text):
            rows[0] = []
        grid = Grid.of(source, rows, point_is_usual=separator in ", ", guarded=True)
        return replace(grid, short_lines=_short_lines(grid, rows))

    @cached_property
    def _first_lines(self) -> list[str]:
        return [line[:100_000] for line in islice(lines_of(self._text), HEADER_ROWS)]

    def _find_header(self, headers: Headers) -> tuple[str, int]:
        """Give the separator and the number of lines above the header."""
        best = None
        most_named = 0
        for separator, rows in self.heads.items():
            named, top = headers.locate(rows)
            # Spaces also part the words of a title, so they count only where nothing else does.
            if separator == " " and (most_named > 1 or re.search("[,;\t|]", self._first_lines[top])):
                continue
            if named > most_named:
                best = (separator, top)
                most_named = named
        if best is None:
            raise self._no_header(headers)
        return best

    def _no_header(self, headers: Headers) -> ModelError:
        first = next(line for line in [*self._first_lines, self._text] if line.strip()).strip()
        for cell in re.split("[,;\t|]", first[:2000]):
            if meant := headers.nearest(cell, headers.names):
                return ModelError(f"{self._source}: unknown column {cell!r}; did you mean {meant!r}?")
        return ModelError(
            f"{self._source}: no header with columns such as {', '.join(headers.names[:4])} in the first "
            f"{HEADER_ROWS} lines; the file begins {first[:60]!r}"
        )


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")


def _split_each(lines: list[str], separator: str) -> list[list[str]]:
    """Line by line, so that a stray quote in a title cannot swallow the header."""
    return [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]


def _short_lines(grid: Grid, rows: list[list[str]]) -> tuple[int, ...]:
    """Find the lines of numbers that end before the last column of numbers, but for the first: it may be a header."""
    lines = grid.lines[grid.is_numeric.any(axis=1)][1:].tolist()
    width = np.flatnonzero(grid.is_numeric.any(axis=0)).max(initial=0) + 1
    return tuple(line for line in lines if len(rows[line - 1]) < width)


def _tidiness(row: list[str]) -> int:
    """A wrong separator leaves the true one inside the cells."""
    cells = [cell.strip() for cell in row[:100]]
    numbers = sum(map(is_number, cells))
    if not numbers:
        return 0
    unsplit = [cell for cell in cells if _HOLDS_SEPARATOR.search(cell) and not is_number(cell)]
    return numbers - 2 * len(unsplit)


def _unpadded(text: str, separator: str) -> str:
    if separator != " " and re.search(rf'" +(?:[{separator}\r\n]|$)', text):
        return re.sub(rf"(?:^|(?<=[{separator}\r\n])) *" + _PADDED_QUOTE.format(separator), r"\1", text)
    return text


def _rows(lines: Iterator[str], separator: str, source: str, number: int) -> Iterator[list[str]]:
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            yield row
            number += 1
    except csv.Error as error:
        cause = "a cell is too long" if "limit" in str(error) else "a quotation mark is not closed where its cell ends"
        raise ModelError(f"{source}, row {number}: {cause} ({error})") from None


def _is_data(row: list[str]) -> bool:
    return any(map(str.strip, row[1:])) and not row[0].startswith("# ")


def _fit(row: list[str], width: int, known: int, place: str) -> list[str]:
    """Pad a short row, as a spreadsheet does. A long one has probably had a number split in two."""
    if row and len(row) != width and row[0].startswith("# "):
        return [""] * width
    spilled = len(row) > width and known < width and PLAIN.fullmatch(row[width - 1].strip())
    if spilled or any(cell.strip() for cell in row[width:]):
        raise ModelError(
            f"{place}: {len(row)} cells under a header of {width}; put quotes around a cell that holds the separator"
        )
    return row[:width] + [""] * (width - len(row))
