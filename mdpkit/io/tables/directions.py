"""Find two headers that name one thing before and after a move, as "from_rating" and "to_rating" do."""

import re
from collections.abc import Sequence
from typing import Any

# Each pair marks what is left and what is entered. A bare name is the one or the other, as its partner requires.
_MARKS = [
    *((before, after) for before in ("from", "current", "old", "") for after in ("to", "next", "new")),
    *((before, after) for before in ("prev", "previous", "last", "old") for after in ("current", "next", "new", "")),
    ("source", "target"),
    ("src", "dst"),
    ("start", "end"),
    ("before", "after"),
    ("von", "nach"),
    ("de", "vers"),
    ("desde", "hacia"),
]
_WORD = re.compile(r"[^\W_]+")


def directed_pair(row: Sequence[Any]) -> tuple[str, str] | None:
    """Give the header of what is left and that of what is entered, if just one pair is there.

    >>> directed_pair(["status", "prev_status", "n"])
    ('prev_status', 'status')
    """
    # By what a header names, and then by its mark.
    headers: dict[tuple[str, ...], dict[str, str]] = {}
    for cell in row[:50]:
        words = _WORD.findall(re.sub("(?<=[a-z])(?=[A-Z])", " ", cell).casefold()) if isinstance(cell, str) else []
        if words:
            headers.setdefault(tuple(words), {})[""] = cell
            headers.setdefault(tuple(words[1:]), {})[words[0]] = cell
            headers.setdefault(tuple(words[:-1]), {})[words[-1]] = cell
    pairs = {
        (marked[before], marked[after])
        for marked in headers.values()
        if len(marked) > 1
        for before, after in _MARKS
        if before in marked and after in marked
    }
    return pairs.pop() if len(pairs) == 1 else None
