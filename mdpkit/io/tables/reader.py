"""Open a table from a file or a DataFrame. A file's content, not its name, says what it is."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains.frames import has_numbers_as_labels
from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.strict_json import frame_columns
from mdpkit.io.tables.delimited import Delimited
from mdpkit.io.tables.grid import Grid, check_square
from mdpkit.io.tables.headers import HEADER_ROWS, Headers
from mdpkit.io.tables.table import Table, encode
from mdpkit.io.tables.workbook import read_sheets, sheet_grids, sheet_table
from mdpkit.io.text import decode, read_bytes
from mdpkit.states.matching import is_frame, labels_of


class Cells(NamedTuple):
    """An opened file, which can be read in two ways. `heads` has the first rows of each sheet or way to split lines."""

    source: str
    heads: Callable[[], Iterable[Sequence[Sequence[Any]]]]
    table: Callable[[Headers], Table]
    grids: Callable[[], dict[str, Grid]]
    sheets: Mapping[str, "Cells"] = MappingProxyType({})  # of a workbook, each on its own
    nested: dict[str, Any] | None = None  # JSON that is one object


def read_table(
    source: Any, headers: Headers, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    return open_cells(source, encoding=encoding, decimal=decimal, sheet=sheet).table(headers)


def open_cells(source: Any, *, encoding: str | None, decimal: str | None, sheet: str | None) -> Cells:
    """Open delimited text, a workbook, JSON or a DataFrame."""
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r}")
    if is_frame(source):
        return _from_frame(source, decimal)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected a path or a DataFrame, not {type(source).__name__}")
    path = Path(os.path.expanduser(source))
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, str(path), sheet, decimal)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{path}: this is an old .xls workbook or has a password; save it as plain .xlsx or CSV")
    if sheet is not None:
        raise ModelError(f"{path}: sheet {sheet!r} was asked for, but this is not a workbook")
    text = decode(data, path, encoding)
    del data
    # A fence or a comment above JSON is then refused as JSON, and not as a table with stray quotes.
    if re.match(r'(\s*(```|//).*\n)?\s*(\[\s*[{\[\]]|\{\s*["}])', text):
        return _from_json(text, str(path), decimal)
    return _from_text(text, str(path), decimal)


def _from_text(text: str, source: str, decimal: str | None) -> Cells:
    delimited = Delimited(text, source)
    return Cells(
        source,
        heads=delimited.likely_heads,
        table=lambda headers: delimited.table(headers, decimal),
        grids=lambda: {"": delimited.grid()},
    )


def _from_workbook(data: bytes, source: str, sheet: str | None, decimal: str | None) -> Cells:
    def opened(sheets: dict[str, list[list[Any]]], place: str) -> Cells:
        return Cells(
            place,
            heads=lambda: (rows[:HEADER_ROWS] for rows in sheets.values()),
            table=lambda headers: sheet_table(sheets, source, headers, decimal),
            grids=lambda: sheet_grids(sheets, source),
        )

    found = read_sheets(data, source, sheet)
    each = {name: opened({name: rows}, f"{source}, sheet {name!r}") for name, rows in found.items()}
    return opened(found, source)._replace(sheets=each)


def _from_frame(frame: Any, decimal: str | None) -> Cells:
    return Cells(
        "DataFrame",
        heads=lambda: [_rows(*frame_columns(frame.head(HEADER_ROWS)))],
        table=lambda headers: _from_columns("DataFrame", *frame_columns(frame), headers, decimal),
        grids=lambda: {"": _frame_grid(frame)},
    )


def _rows(names: list[str], columns: list[list[Any]], most: int | None = None) -> list[list[Any]]:
    """Give the header, and then the rows."""
    body = islice(zip(*columns, strict=True), most)
    return [names, *(list(map(_plain, row)) for row in body)]


def _frame_grid(frame: Any) -> Grid:
    check_square("DataFrame", max(frame.shape))
    if frame.empty:
        raise ModelError(f"DataFrame: there are no cells; its shape is {frame.shape}")
    header, *rows = _rows(*frame_columns(frame.reset_index(drop=True)))
    has_header = labels_of(frame.columns) is not None
    side: Sequence[object] | None = None
    if labels_of(frame.index) is not None or has_numbers_as_labels(frame):
        side = [str(label) for label in frame.index]
    if side is not None:
        header = ["state", *header]
        rows = [[label, *row] for label, row in zip(side, rows, strict=True)]
    elif not has_header:
        header = []
    return Grid.of("DataFrame", [header, *rows], point_is_usual=True, first=0)


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError(f"a key is repeated among {[key for key, _ in pairs][:20]}")
    return fields


def _from_json(text: str, source: str, decimal: str | None) -> Cells:
    try:
        records = json.loads(text, object_pairs_hook=_json_object)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{source}: not valid JSON ({error})") from None
    nested = records if isinstance(records, dict) and any(map(_has_parts, records.values())) else None
    records = [records] if isinstance(records, dict) else records
    is_matrix = bool(records) and all(isinstance(row, list) for row in records)
    if not (is_matrix or all(isinstance(row, dict) for row in records)):
        raise ModelError(f"{source}: expected a JSON list with one object for each row")
    names = [] if is_matrix else list(dict.fromkeys(key for row in records for key in row))
    if nested is None:
        check_limit(source, "columns", len(names))
    check_limit(source, "cells", len(names) * len(records))
    columns = [[row.get(name) for row in records] for name in names]

    def grid() -> Grid:
        check_square(source, len(records))
        rows = [[], *(list(map(_plain, row)) for row in records)] if is_matrix else _rows(names, columns)
        return Grid.of(source, rows, point_is_usual=True, first=0)

    return of_columns(source, names, columns, decimal)._replace(grids=lambda: {"": grid()}, nested=nested)


def _has_parts(value: object) -> bool:
    return isinstance(value, dict | list)


def of_columns(source: str, names: list[str], columns: list[list[Any]], decimal: str | None) -> Cells:
    return Cells(
        source,
        heads=lambda: [_rows(names, columns, HEADER_ROWS)],
        table=lambda headers: _from_columns(source, names, columns, headers, decimal),
        grids=lambda: {"": Grid.of(source, _rows(names, columns), point_is_usual=True, first=0)},
    )


def _from_columns(
    source: str, names: list[str], cells: list[list[Any]], headers: Headers, decimal: str | None
) -> Table:
    for position, column in enumerate(cells):
        if not set(map(type, column)) <= {str, int, float, type(None)}:
            cells[position] = [_plain(cell) for cell in column]
    columns = encode(names, [cells], guarded=False)
    return Table(source, columns, headers, first_row=1, decimal=decimal, point_is_usual=True)


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if cell is None or type(cell) in (int, float) else str(cell)
