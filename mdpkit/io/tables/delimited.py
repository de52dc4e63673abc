"""CSV and its relatives. The separator is the one under which a header appears."""

import csv
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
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


def read_delimited(text: str, source: str, headers: Headers, decimal: str | None) -> Table:
    """Parse delimited text into a table."""
    check_limit(source, "rows", text.count("\n") or text.count("\r"))
    separator, top = _find_header(text, source, headers)
    text = _unpadded(text, separator)
    lines = lines_of(text)
    for _ in range(top):
        next(lines)
    rows = _rows(lines, separator, source, top + 1)
    header = next(rows)
    check_limit(source, "columns", len(header))
    check_limit(source, "cells", len(header) * (text.count("\n") or text.count("\r")))
    known = max(place for place, cell in enumerate(header, 1) if place == 1 or headers.name_of(cell))
    short: list[int] = []

    def blocks() -> Iterator[list[tuple[str, ...]]]:
        number = top + 2
        for block in in_blocks(rows):
            if set(map(len, block)) != {len(header)}:
                short.extend(place for place, row in enumerate(block, number) if len(row) < known and _is_data(row))
                block = [
                    _fit(row, len(header), known, f"{source}, row {place}") for place, row in enumerate(block, number)
                ]
            number += len(block)
            yield list(zip(*block, strict=True))

    columns = encode(header, blocks(), guarded=True)
    if short:  # a cell may be missing from its middle, or the file may be cut off
        warnings.warn(
            f"{source}, row {short[0]}: fewer cells than the header; the last are taken as blank", stacklevel=4
        )
    return Table(source, columns, headers, first_row=top + 2, decimal=decimal, point_is_usual=separator == ",")


def delimited_grid(text: str, source: str) -> Grid:
    """Parse text that may have no header. The separator is the one that sets off the most numbers."""
    heads = first_rows(text, source)
    separator = max(heads, key=lambda each: sum(map(_tidiness, heads[each])))
    check_square(source, text.rstrip().count("\n") or text.rstrip().count("\r"))
    rows = []
    for row in _rows(lines_of(_unpadded(text, separator)), separator, source, 1):
        check_square(source, len(row))
        rows.append(row)
    if re.match(_DECLARED, text):
        rows[0] = []
    grid = Grid.of(source, rows, point_is_usual=separator in ", ", guarded=True)
    lengths = {line: len(rows[line - 1]) for line in grid.lines[grid.is_numeric.any(axis=1)][1:].tolist()}
    width = np.flatnonzero(grid.is_numeric.any(axis=0)).max(initial=0) + 1
    return replace(grid, short_lines=tuple(line for line, length in lengths.items() if length < width))


def first_rows(text: str, source: str) -> dict[str, list[list[str]]]:
    """Split the first lines by each separator that the text may have."""
    if not text or text.isspace():
        raise ModelError(f"{source}: the file is empty")
    lines = [line[:100_000] for line in islice(lines_of(text), HEADER_ROWS)]
    declared = re.match(_DECLARED, lines[0])
    # Line by line, so that a stray quote in a title cannot swallow the header.
    return {
        separator: [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
        for separator in (declared[1] if declared else ",;\t| ")
    }


def _tidiness(row: list[str]) -> int:
    """A wrong separator leaves the true one inside the cells."""
    cells = [cell.strip() for cell in row[:100]]
    numbers = sum(map(is_number, cells))
    return numbers and numbers - 2 * sum(
        bool(re.search("[;\t|]|[0-9] +[0-9]|, ?[0-9].*,", cell)) and not is_number(cell) for cell in cells
    )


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


def _find_header(text: str, source: str, headers: Headers) -> tuple[str, int]:
    """Give the separator and the number of lines above the header."""
    lines = [line[:100_000] for line in islice(lines_of(text), HEADER_ROWS)]
    best = (0, ",", 0)
    for separator, rows in first_rows(text, source).items():
        named, top = headers.locate(rows)
        # Spaces also part the words of a title, so they count only where nothing else does.
        if named > best[0] and (separator != " " or (best[0] < 2 and not re.search("[,;\t|]", lines[top]))):
            best = (named, separator, top)
    if not best[0]:
        first = next(line for line in [*lines, text] if line.strip()).strip()
        for cell in re.split("[,;\t|]", first[:2000]):
            if meant := headers.nearest(cell, headers.names):
                raise ModelError(f"{source}: unknown column {cell!r}; did you mean {meant!r}?")
        raise ModelError(
            f"{source}: no header with columns such as {', '.join(headers.names[:4])} in the first "
            f"{HEADER_ROWS} lines; the file begins {first[:60]!r}"
        )
    return best[1:]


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
