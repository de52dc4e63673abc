"""Excel workbooks. Calamine reads the cells, after a look at the sheet for what it would hide or choke on."""

import io
import re
import zipfile
from datetime import date, time, timedelta
from typing import Any
from xml.etree import ElementTree

from mdpkit.errors import ModelError, unknown_name
from mdpkit.io.limits import check_limit
from mdpkit.io.tables.grid import Grid
from mdpkit.io.tables.headers import HEADER_ROWS, Headers
from mdpkit.io.tables.table import Table, encode, in_blocks

_ERROR_CELL = re.compile(rb"""<(?:\w+:)?c\b([^<>]*\bt=["']e["'][^<>]*)>(?:.{0,9000}?v>(#[^<]*))?""", re.DOTALL)
_UNCALCULATED = re.compile(
    rb"<(?:\w+:)?c\b([^<>]*)>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*</[\w:]+>)\s*"
    rb"(<(?:\w+:)?v ?/>|<(?:\w+:)?v></[\w:]+>)?\s*</(?:\w+:)?c>"
)
_REFERENCE = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)""")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")


def read_sheets(data: bytes, path: str, sheet: str | None) -> dict[str, list[list[Any]]]:
    """Give the cells of the named sheet, or else of every visible one."""
    try:
        return _read_sheets(data, path, sheet)
    except (ModelError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Calamine is not an Exception
        raise ModelError(f"{path}: not an xlsx workbook, or a damaged one ({error})") from None


def sheet_grids(found: dict[str, list[list[Any]]], path: str) -> dict[str, Grid]:
    return {
        name: Grid.of(f"{path}, sheet {name!r}", [_plain(tuple(row)) for row in rows], point_is_usual=False)
        for name, rows in found.items()
    }


def sheet_table(found: dict[str, list[list[Any]]], path: str, headers: Headers, decimal: str | None) -> Table:
    """Read the one sheet that has the table's header."""
    located = {name: headers.locate(rows[:HEADER_ROWS]) for name, rows in found.items()}
    most = max((named for named, _ in located.values()), default=0)
    if not most:
        raise ModelError(f"{path}: no sheet has a header with columns such as {', '.join(headers.names[:4])}")
    name, *others = [name for name, (named, _) in located.items() if named >= min(most, 3)]
    if others:
        raise ModelError(f"{path}: sheets {[name, *others]} each hold such a table; choose one with the sheet option")
    _, top = located[name]
    header = found[name][top]
    rows = found[name][top + 1 :]
    check_limit(path, "columns", len(header))
    blocks = ([_plain(cells) for cells in zip(*block, strict=True)] for block in in_blocks(iter(rows)))
    columns = encode(header, blocks, guarded=False)
    source = f"{path}, sheet {name!r}"
    table = Table(source, columns, headers, first_row=top + 2, decimal=decimal, point_is_usual=False)
    _check_cells(table)
    return table


def _check_cells(table: Table) -> None:
    for known, column in table.columns.items():
        for code, cell in enumerate(column.values):
            if isinstance(cell, _Unusable):
                raise table.error((column.codes == code).argmax(), known, f"the cell holds {cell}")
        # Excel stores 50% as 0.5, so under a header that says % small numbers may be either.
        if "%" in column.header and 0 < max((cell for cell in column.values if type(cell) is float), default=0) <= 1:
            raise ModelError(
                f"{table.source}: column {column.header!r} may hold shares or percentages; take the % out of its "
                "header, and give shares or cells formatted as percentages"
            )


class _Unusable:
    """A cell that Calamine reports as blank, although somebody meant it to hold a value."""

    def __init__(self, description: str) -> None:
        self.description = description

    def __str__(self) -> str:
        return self.description


def _plain(cells: tuple[Any, ...]) -> tuple[Any, ...]:
    """Turn dates and truth values into text: neither is a number, though True equals 1."""
    if set(map(type, cells)) <= {str, float, int}:
        return cells
    return tuple(str(cell).upper() if isinstance(cell, bool | date | time | timedelta) else cell for cell in cells)


def _read_sheets(data: bytes, path: str, sheet: str | None) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(data))
    check_limit(path, "bytes of text", sum(member.file_size for member in archive.infolist()))
    links = {
        link.get("Id"): link.get("Target", "")
        for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet")
    names = [entry.attrib["name"] for entry in entries]
    if sheet is not None and sheet not in names:
        raise ModelError(f"{path}: {unknown_name('sheet', sheet, names)}")
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {}
    for name, entry in zip(names, entries, strict=True):
        target = links[next(value for key, value in entry.items() if key.endswith("}id"))]
        wanted = name == sheet if sheet is not None else entry.get("state", "visible") == "visible"
        if wanted and "chartsheets/" not in target:
            xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
            _check_extent(xml, f"{path}, sheet {name!r}")
            sheets[name] = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            _mark_unusable(sheets[name], xml)
            _repeat_merged(sheets[name], xml)
    return sheets


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _check_extent(xml: bytes, place: str) -> None:
    """Calamine allocates the whole rectangle, so one stray cell in the far corner would take all memory."""
    height = width = 0
    for start in range(0, len(xml), 2**22):
        # Cells that close at once have a format but no value, and take no room.
        cells = re.findall(rb"""r=["']([A-Za-z]+)(\d+)[^<>/]*>""", xml[start : start + 2**22 + 500])
        if cells:
            letters, numbers = zip(*cells, strict=True)
            width = max(width, *map(_column_number, set(letters)))
            height = max(height, *map(int, set(numbers)))
    check_limit(place, "workbook cells", height * width)


def _mark_unusable(rows: list[list[Any]], xml: bytes) -> None:
    """Mark errors, and formulas without a value."""
    unusable = []
    if b'"e"' in xml or b"'e'" in xml:
        unusable += [(tag, f"the error {value.decode()}") for tag, value in _ERROR_CELL.findall(xml)]
    if b"<f" in xml or b":f" in xml:
        unusable += [
            (tag, "a formula that was never calculated; open the workbook in a spreadsheet and save it")
            for tag, empty in _UNCALCULATED.findall(xml)
            if not (empty and b'"str"' in tag)  # a formula whose result is empty text
        ]
    for tag, description in unusable:
        if reference := _REFERENCE.search(tag):
            row = int(reference[2]) - 1
            column = _column_number(reference[1]) - 1
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = _Unusable(description)


def _repeat_merged(rows: list[list[Any]], xml: bytes) -> None:
    """Repeat a merged cell in each row that it spans."""
    for letters, first, last in _MERGED.findall(xml):
        column = _column_number(letters) - 1
        spanned = rows[int(first) - 1 : int(last)]
        for cells in spanned[1:]:
            if column < len(cells) and any(cell != "" for cell in cells):
                cells[column] = spanned[0][column]
