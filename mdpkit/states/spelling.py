"""The one rule for labels: when two are the same despite their type, case or spaces, and when one is a slip."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

_WHOLE_FLOAT = re.compile(r"(-?\d+)[.,]0+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_CODE = re.compile(r"0\d\d+")  # padded with zeros, so that all have one length
# Gaps, a full stop, and what pasting leaves of HTML, Markdown and a terminal's colours.
_FILLER = re.compile(r"[\s_]|(?<=\w)-(?=\w)|\.$|</?[a-z]+>|&nbsp;|\*\*|\x1b\[[\d;]*m")
_WORD = re.compile(r"[^\W\d_]+|\d+")
# Roman numerals and ratings, in which one letter more makes another label.
_GRADE = re.compile(r"[ivx]+|(.)\1*")
# Runs of tosses, of wins and losses, or of bases, in which the same holds.
_OUTCOMES = re.compile(r"[ACGTU]+|([A-Z])\1*([A-Z])(\1|\2)*")


def as_text(cell: object) -> str:
    """Give a cell as it was typed: a workbook stores 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return str(cell)


def without_zeros(text: str) -> str:
    """Give "7" for "7.0", which is how a column with a gap saves its whole numbers."""
    whole = _WHOLE_FLOAT.fullmatch(text)
    return whole[1] if whole else text


def spelling(label: object) -> str:
    text = as_text(label).strip()
    if not text.isascii():  # an accent and a space can each be stored in two ways
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    return without_zeros(text).casefold()


def spellings(labels: Iterable[object]) -> list[str]:
    return list(map(spelling, labels))


def number_in(label: object) -> Decimal | None:
    """Give the number that a label is or spells."""
    if isinstance(label, bool) or not isinstance(label, str | Real):
        return None
    text = str(label).strip()
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def look_up(labels: Sequence[Any], known: Sequence[Any]) -> list[int]:
    """Give the place of each label among the known ones; -1 where it has none.

    A label is found as it is, or else by its spelling, or else by its number, but never if two could be meant.

    >>> look_up([2.0, "1", "DRY", "a"], [1, "2", "dry", "A", " a"])
    [1, 0, 2, -1]
    """
    place_of = {label: place for place, label in enumerate(known)}
    found = [place_of.get(label, -1) for label in labels]
    for key in (spelling, number_in):
        if -1 not in found:
            break
        place_of = _unique_places(known, key)
        found = [
            place_of.get(key(label), -1) if place < 0 else place for label, place in zip(labels, found, strict=True)
        ]
    return found


def _unique_places(labels: Sequence[Any], key: Callable[[Any], Any]) -> dict[Any, int]:
    keys = list(map(key, labels))
    counts = Counter(keys)
    return {each: place for place, each in enumerate(keys) if each is not None and counts[each] == 1}


def counts_from_zero(labels: Sequence[Any]) -> bool:
    """Tell whether the labels are 0, 1, 2, ... in any order and spelling."""
    return sorted(look_up(labels, range(len(labels)))) == list(range(len(labels)))


def is_slip(first: object, second: object, *, loosely: bool = False) -> bool:
    """Tell whether two labels look like one word, typed once with a slip. Those of a series, as in "stage B", do not.

    A first letter more, as in "old" and "sold", counts only loosely.

    >>> is_slip("worn", "wron"), is_slip("stage1", "stage2"), is_slip("hired", "fired")
    (True, False, False)
    """
    if not (isinstance(first, str) and isinstance(second, str)):
        return False
    if _squeezed(first) == _squeezed(second):
        has_words = any(map(str.islower, first + second)) and not any(map(str.isdigit, _squeezed(first)))
        return has_words and len(first) > 2
    if _CODE.fullmatch(first) and _CODE.fullmatch(second):
        return abs(len(first) - len(second)) == 1
    if _OUTCOMES.fullmatch(first + second):
        return False
    words = _words(first)
    others = _words(second)
    if len(words) != len(others):
        return False
    differing = [(word, other) for word, other in zip(words, others, strict=True) if word != other]
    if len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    return _is_one_keystroke(short, long) and (loosely or short != long[1:])


def is_digit_slip(first: str, second: str) -> bool:
    """Tell whether two labels are one keystroke apart. Numbers are so often that this alone proves nothing."""
    return first != second and _is_one_edit(first, second)


def has_more_words(longer: str, label: str) -> bool:
    """Tell whether a label is another with a remark before or after it. A number or a "not" is no remark."""
    words = _words(label)
    more = _words(longer)
    if not (0 < len(words) < len(more) and label.casefold() in longer.casefold()):
        return False
    added = more[len(words) :] if more[: len(words)] == words else more[: -len(words)]
    is_within = words in (more[: len(words)], more[-len(words) :])
    has_remark = any(word.isalpha() and len(word) > 1 for word in added) and added[0] not in ("no", "non", "not")
    return is_within and has_remark and len(longer.split()) > 1


def abbreviates(first: object, second: object) -> bool:
    """Tell whether one label is the start of the other."""
    short, long = sorted((spelling(first), spelling(second)), key=len)
    return bool(short) and long.startswith(short)


def is_shortened(first: object, second: object) -> bool:
    """Tell whether one label is the other cut off within a word, as "B" is of "Beach" but not of "BB" or "B2"."""
    short, long = sorted((spelling(first), spelling(second)), key=len)
    is_within_word = long[len(short) - 1 : len(short) + 1].isalpha()
    return abbreviates(short, long) and is_within_word and not _GRADE.fullmatch(_WORD.findall(long)[-1])


@lru_cache(4096)
def _squeezed(text: str) -> str:
    return _FILLER.sub("", unicodedata.normalize("NFKC", text)).casefold()


@lru_cache(4096)
def _words(text: str) -> list[str]:
    """Split at gaps, digits and inner capitals."""
    return _WORD.findall(re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def _is_one_keystroke(word: str, other: str) -> bool:
    """Tell whether a letter is added, changed or swapped with the next. Another first letter makes another word."""
    is_grade = _GRADE.fullmatch(word) and _GRADE.fullmatch(other)
    if is_grade or not (word + other).isalpha() or max(len(word), len(other)) < 3:
        return False
    has_other_initial = len(word) == len(other) and word[1:] == other[1:]
    return not has_other_initial and _is_one_edit(word, other)


def _is_one_edit(text: str, other: str) -> bool:
    shared = shared_length([text, other])
    short, long = sorted((text[shared:], other[shared:]), key=len)
    is_swapped = short == long[1::-1] + long[2:]
    is_changed = short[1:] == long[1:] and len(short) == len(long)
    return short == long[1:] or is_swapped or is_changed


def shared_length(texts: Sequence[str]) -> int:
    """Count the characters that all texts begin with."""
    length = 0
    for letters in zip(*texts, strict=False):
        if len(set(letters)) > 1:
            break
        length += 1
    return length


def some(labels: Sequence[object]) -> str:
    """List the first few labels for a message."""
    shown = ", ".join(map(repr, labels[:4]))
    return f"{shown}, ..." if len(labels) > 4 else shown
