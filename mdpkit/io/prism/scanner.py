"""The words of an explicit file, line by line, and its header of counts."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from mdpkit.errors import ModelError
from mdpkit.io.text import decode, lines_of, read_bytes


class Scanner:
    """A file's lines as lists of words, without blanks and comments. It knows which line it gave last."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.number = 0
        self.text = decode(read_bytes(path), path, encoding)
        self.comments: list[str] = []
        self._words = self._split()

    def __iter__(self) -> Iterator[list[str]]:
        return self._words

    def first(self) -> list[str]:
        """Take the first line; the comments above it are then known."""
        words = next(self._words, None)
        if words is None:
            raise ModelError(f"{self.path}: the file is empty")
        return words

    def peek(self) -> list[str]:
        """Look at the next line without taking it; at the end it has no words."""
        words = next(self._words, [])
        if words:
            self._words = chain([words], self._words)
        return words

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self.path}, line {self.number}: {cause}")

    def index(self, word: str, count: int, what: str = "state") -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 19):
            raise self.error(f"{word[:40]!r} is not a {what} number")
        index = int(word)
        if index >= count:
            raise self.error(f"{what} {index} is out of range; they run from 0 to {count - 1:,}")
        return index

    def value(self, word: str) -> float:
        try:
            top, slash, bottom = word.partition("/")
            value = int(top) / int(bottom) if slash else float(word)
        except (ValueError, ArithmeticError):
            if word.startswith("["):
                raise self.error(
                    f"{word[:40]} is an interval; interval models (IMDP, IDTMC) are not supported"
                ) from None
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{word[:40]!r} is not a finite number")
        return value

    def _split(self) -> Iterator[list[str]]:
        for line in lines_of(self.text):
            self.number += 1
            if words := line.split():
                if words[0][0] != "#":
                    yield words
                elif len(self.comments) < 100:
                    self.comments.append(line.strip())


def parse_counts(lines: Scanner, words: list[str], sizes: tuple[int, ...]) -> list[int]:
    if len(words) not in sizes:
        expected = " or ".join(map(str, sizes))
        raise lines.error(f"expected a header of {expected} counts, not {' '.join(words)[:60]!r}")
    if not all(re.fullmatch("[0-9]{1,100}", word) for word in words):
        raise lines.error(f"expected counts or a model type, not {' '.join(words)[:60]!r}")
    return list(map(int, words))


def check_count(lines: Scanner, what: str, promised: int, found: int) -> None:
    if promised != found:
        hint = "; is the file cut short?" if found < promised else ""
        raise ModelError(f"{lines.path}: the header promises {promised:,} {what}, but there are {found:,}{hint}")
