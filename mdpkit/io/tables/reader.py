"""Open a table from a file or a DataFrame. A file's content, not its name, says what it is."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.io.limits import check_limit
from mdpkit.io.strict_json import frame_columns
from mdpkit.io.tables.delimited import read_delimited
from mdpkit.io.tables.headers import Headers
from mdpkit.io.tables.table import Table, encode
from mdpkit.io.tables.workbook import read_workbook
from mdpkit.io.text import decode, read_bytes
from mdpkit.states.matching import is_frame


def read_table(
    source: Any, headers: Headers, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """Read delimited text, a workbook, JSON records or a DataFrame."""
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal must be '.' or ',', not {decimal!r}")
    if is_frame(source):
        return _from_columns("DataFrame", *frame_columns(source), headers, decimal)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"expected a path or a DataFrame, not {type(source).__name__}")
    path = Path(os.path.expanduser(source))
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, str(path), headers, decimal, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{path}: this is an old .xls workbook or has a password; save it as plain .xlsx or CSV")
    if sheet is not None:
        raise ModelError(f"{path}: sheet {sheet!r} was asked for, but this is not a workbook")
    text = decode(data, path, encoding)
    del data
    if re.match(r'\s*(\[\s*[{\[\]]|\{\s*["}])', text):
        return _from_json(text, str(path), headers, decimal)
    return read_delimited(text, str(path), headers, decimal)


def _from_json(text: str, source: str, headers: Headers, decimal: str | None) -> Table:
    def record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise ValueError(f"a key is repeated among {[key for key, _ in pairs][:20]}")
        return fields

    try:
        records = json.loads(text, object_pairs_hook=record)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{source}: not valid JSON ({error})") from None
    records = [records] if isinstance(records, dict) else records
    if not all(isinstance(row, dict) for row in records):
        raise ModelError(f"{source}: expected a JSON list with one object for each row")
    names = list(dict.fromkeys(key for row in records for key in row))
    check_limit(source, "columns", len(names))
    check_limit(source, "cells", len(names) * len(records))
    return _from_columns(source, names, [[row.get(name) for row in records] for name in names], headers, decimal)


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
