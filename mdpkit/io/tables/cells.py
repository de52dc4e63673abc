"""Clean the cells that are read, and undo what kept their text from becoming a formula."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from mdpkit.display.spreadsheets import FORMULA

_FORCED_TEXT = re.compile(r'="([^"]*)"')


def clean(text: str, guarded: bool = True) -> str:
    """Trim a cell, and from delimited text drop what only told a spreadsheet that it is text."""
    text = text.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.strip("\u200b\u200e\u200f\u2060\ufeff").strip())
    if guarded and text[:1] in "'=":
        if forced := _FORCED_TEXT.fullmatch(text):
            return forced[1]
        if text[:1] == "'" and FORMULA.match(text, 1):
            return text[1:]
    return text


def cleaned(cells: Iterable[Any], guarded: bool) -> list[Any]:
    """Clean the cells that hold text, and give "" for those that are missing."""
    present = ["" if cell is None else cell for cell in cells]
    return [clean(cell, guarded) if isinstance(cell, str) else cell for cell in present]
