"""Write a DataFrame as CSV, TSV, xlsx or JSON, with its text staying text."""

import codecs
import csv
import io
import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mdpkit.display.spreadsheets import guard
from mdpkit.errors import ModelError
from mdpkit.io.atomic import write_atomic
from mdpkit.io.strict_json import frame_columns, to_json
from mdpkit.io.tables.numbers import TWO_READINGS

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CELL_LENGTH = 32_767
# What XML cannot hold is written as _x0001_, so an underscore that begins such a code needs the same.
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_table(frame: Any, path: Path) -> None:
    """Write in the format that the suffix names."""
    write_atomic(path, partial(TABLE_WRITERS[path.suffix.lower()], frame))


def _write_delimited(separator: str, frame: Any, stream: BinaryIO) -> None:
    headers, cells = frame_columns(frame)
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator)
    writer.writerow(map(guard, headers))
    writer.writerows(zip(*(map(_delimited_cell, column) for column in cells), strict=True))
    text = buffer.getvalue()
    # Without the mark Excel takes UTF-8 for the local code page; plain ASCII is better off without it.
    stream.write(text.encode() if text.isascii() else codecs.BOM_UTF8 + text.encode())


def _delimited_cell(cell: Any) -> Any:
    if isinstance(cell, float):
        text = float.__repr__(cell)
        return text + "0" if len(text) < 9 and TWO_READINGS.fullmatch(text) else text
    return cell if cell is None or isinstance(cell, int) else guard(str(cell))


def _write_workbook(frame: Any, stream: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(frame) >= _SHEET_ROWS or frame.shape[1] + frame.index.nlevels > _SHEET_COLUMNS:
        raise ModelError(f"a sheet cannot hold {len(frame):,} rows of {frame.shape[1]:,} columns; write CSV instead")
    headers, cells = frame_columns(frame)
    typed = [[_typed(cell) for cell in (header, *column)] for header, column in zip(headers, cells, strict=True)]
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("mdpkit")
    sheet.freeze_panes = "A2"
    for position, header in enumerate(headers, 1):
        sheet.column_dimensions[get_column_letter(position)].width = min(max(len(header) + 2, 12), 40)
    for row in zip(*typed, strict=True):
        written = [WriteOnlyCell(sheet, value) for value, _ in row]
        for cell, (_, kind) in zip(written, row, strict=True):
            cell.data_type = kind
        sheet.append(written)
    workbook.save(stream)


def _typed(cell: Any) -> tuple[Any, str]:
    """Give a cell's value and type. Left to itself, openpyxl runs "=1+1" and rounds floats to 16 digits."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if cell is None:
        return None, "n"
    if isinstance(cell, bool):
        return cell, "b"
    if (isinstance(cell, float) and math.isfinite(cell)) or (isinstance(cell, int) and abs(cell) <= 2**53):
        return repr(cell), "n"
    text = _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", str(cell))
    if len(text.encode("utf-16-le")) > 2 * _CELL_LENGTH:
        raise ModelError(f"a workbook's cell holds {_CELL_LENGTH:,} characters, fewer than {text[:30]!r}... has")
    return text, "s"


def _write_json(frame: Any, stream: BinaryIO) -> None:
    stream.write(to_json(frame).encode() + b"\n")


TABLE_WRITERS: dict[str, Callable[[Any, BinaryIO], None]] = {
    ".csv": partial(_write_delimited, ","),
    ".tsv": partial(_write_delimited, "\t"),
    ".xlsx": _write_workbook,
    ".json": _write_json,
}
