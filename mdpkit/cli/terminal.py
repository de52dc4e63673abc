"""Sentences and tables on standard output, complaints on standard error. Text is never taken for markup."""

import io
import math
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from mdpkit.display import printable

GAP = "  "


class _Column(NamedTuple):
    lines: list[str]  # the heading's, then the cells; all padded
    width: int


def prepare_streams() -> None:
    """Spell out, and do not fail on, the characters that the streams' encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def write(text: str) -> None:
    """Print text as it is."""
    print(text, flush=True)


def say(*sentences: str, bold: bool = False) -> None:
    """Print a line for each sentence, wrapped between words on a terminal."""
    for sentence in map(printable, sentences):
        _write_lines(_wrapped(sentence), bold)


def table(columns: Mapping[str, Sequence[object]], *, keys: int = 1, spaced: bool = True) -> None:
    """Print columns under their headings, in which a line feed starts a new line. Floats show 10 digits.

    No cell is ever cut: columns that do not fit go into a further block, which repeats the first `keys` columns.
    """
    depth = max(heading.count("\n") for heading in columns) + 1
    laid_out = [_lay_out(heading, cells, depth) for heading, cells in columns.items()]
    repeated = laid_out[:keys]
    others = laid_out[keys:]
    if keys > 1 and not _fits([*repeated, max(others, key=lambda column: column.width)]):
        # Too wide to repeat: the blocks are matched up by a row number.
        row_count = len(laid_out[0].lines) - depth
        repeated = [_lay_out("#", range(1, row_count + 1), depth)]
        others = laid_out
    for place, block in enumerate(_blocks(repeated, others)):
        lines = [GAP.join(cells).rstrip() for cells in zip(*(column.lines for column in block), strict=True)]
        if spaced or place > 0:
            write("")
        _write_lines([line for line in lines[:depth] if line], bold=True)
        _write_lines(lines[depth:])


def warn(message: object) -> None:
    _tell("warning", message)


def complain(message: object) -> None:
    _tell("error", message)


def _tell(kind: str, message: object) -> None:
    if sys.stderr is not None:
        # On a terminal, a status line may be in the way.
        erase = "\r" + " " * (shutil.get_terminal_size().columns - 1) + "\r" if sys.stderr.isatty() else ""
        with suppress(OSError):
            print(f"{erase}mdpkit: {kind}: {printable(message)}", file=sys.stderr, flush=True)


def _is_terminal() -> bool:
    return sys.stdout is not None and sys.stdout.isatty()


def _width() -> float:
    return max(shutil.get_terminal_size().columns, 10) if _is_terminal() else math.inf


def _wrapped(sentence: str) -> list[str]:
    width = _width()
    if len(sentence) <= width:
        return [sentence]
    indent = " " * (len(sentence) - len(sentence.lstrip()) + 2)
    return textwrap.wrap(sentence, int(width), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _write_lines(lines: Iterable[str], bold: bool = False) -> None:
    text = "\n".join(lines)
    if bold and _is_terminal():
        from rich.console import Console

        Console().out(text, style="bold", highlight=False)
    else:
        write(text)


def _lay_out(heading: str, cells: Sequence[object], depth: int) -> _Column:
    from rich.cells import cell_len

    head = heading.split("\n")
    blanks = [""] * (depth - len(head))
    texts = [_shown(cell) for cell in (*blanks, *head, *cells)]
    width = max(map(cell_len, texts))
    is_text = any(isinstance(cell, str) and not isinstance(cell, Figure) for cell in cells)

    def padded(text: str) -> str:
        pad = " " * (width - cell_len(text))
        return text + pad if is_text else pad + text

    return _Column(list(map(padded, texts)), width)


def _blocks(repeated: list[_Column], others: list[_Column]) -> list[list[_Column]]:
    """Start each block with the repeated columns, and add as many others as fit, but at least one."""
    groups: list[list[_Column]] = [[]]
    for column in others:
        if groups[-1] and not _fits([*repeated, *groups[-1], column]):
            groups.append([])
        groups[-1].append(column)
    return [repeated + group for group in groups]


def _fits(columns: list[_Column]) -> bool:
    return sum(column.width + len(GAP) for column in columns) - len(GAP) <= _width()


def _shown(cell: object) -> str:
    if isinstance(cell, float):
        cell = figure(cell, ".10g")
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return printable("-" if cell is None else cell).encode(encoding, "backslashreplace").decode(encoding)


class Figure(str):
    """Text that stands for a number, and lines up as one."""


def figure(number: float | None, style: str) -> Figure:
    return Figure("-" if number is None or math.isnan(number) else format(number, style))
