"""Keep text from becoming a formula in a spreadsheet, and undo that on reading."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from mdpkit.io.tables.numbers import PLAIN

# Apostrophes already in front count too, so that guarding can always be undone.
_FORMULA = re.compile(r"'*(?:\s*[-=+@]|[\t\r])")
_FORCED_TEXT = re.compile(r'="([^"]*)"')


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run.

    >>> guard("=1+1"), guard("-3"), clean(guard("=1+1"))
    ("'=1+1", '-3', '=1+1')
    """
    return "'" + text if _FORMULA.match(text) and not PLAIN.fullmatch(text) else text


def clean(text: str, guarded: bool = True) -> str:
    """Trim a cell, and from delimited text drop what only told a spreadsheet that it is text."""
    text = text.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.strip("\u200b\u200e\u200f\u2060\ufeff").strip())
    if guarded and text[:1] in "'=":
        if forced := _FORCED_TEXT.fullmatch(text):
            return forced[1]
        if text[:1] == "'" and _FORMULA.match(text, 1):
            return text[1:]
    return text


def cleaned(cells: Iterable[Any], guarded: bool) -> list[Any]:
    """Clean the cells that hold text, and give "" for those that are missing."""
    present = ["" if cell is None else cell for cell in cells]
    return [clean(cell, guarded) if isinstance(cell, str) else cell for cell in present]
