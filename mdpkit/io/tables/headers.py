"""Recognise column names however they are spelled, and find the row that holds them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

HEADER_ROWS = 100
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


def _key(header: object) -> str:
    text = unicodedata.normalize("NFKC", str(header)[:200]).casefold().strip()
    # An apostrophe at the end is part of the name, as in s', unless one opens the name too.
    if str(header).lstrip().startswith("'"):
        text = text.strip("'\"")
    return re.sub(r"[^\w']|_", "", text.replace("\u2032", "'").replace("\u2019", "'"))


class Headers:
    """The columns that one kind of table may have.

    >>> headers = Headers({"fleet_size": ["N"]})
    >>> headers.name_of(" Fleet Size (items)"), headers.name_of("n"), headers.nearest("fleet_sise", ["fleet_size"])
    ('fleet_size', 'fleet_size', 'fleet_size')
    """

    def __init__(self, aliases: Mapping[str, Iterable[str]]) -> None:
        self.names = list(aliases)
        # An alias goes before a name: beside "previous state", "state" is the next one.
        self._known = {_key(alias): name for name, others in aliases.items() for alias in (name, *others)}
        self._known |= {_key(alias): name for name, others in aliases.items() for alias in others}

    def name_of(self, header: object) -> str | None:
        """Give the column that a header names. A unit in brackets does not count."""
        return self._known.get(_key(header)) or self._known.get(_key(_BRACKETED.sub("", str(header)[:200])))

    def nearest(self, header: str, among: Iterable[str], *, loosely: bool = False) -> str | None:
        """Give the column that a header misspells or, loosely, shares its words with."""
        key = _key(_BRACKETED.sub("", header[:200]))
        wanted = set(among)
        known = {alias: name for alias, name in self._known.items() if name in wanted and len(alias) > 3}
        close = get_close_matches(key, known, n=1, cutoff=0.7 if loosely else 0.85)
        close += [alias for alias in known if sorted(alias) == sorted(key)]
        if loosely:
            close += [alias for alias in known if len(key) > 3 and (key in alias or alias in key)]
        return known[close[0]] if close else None

    def locate(self, rows: Sequence[Sequence[object]]) -> tuple[int, int]:
        """Give the most columns that any of the rows names, and the first row that names so many."""
        counts = [len({self.name_of(cell) for cell in row[:2000] if cell != ""} - {None}) for row in rows]
        return (max(counts), counts.index(max(counts))) if counts else (0, 0)
