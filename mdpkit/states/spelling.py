"""Tell when labels that went through a file are the same, though they differ in type, case or spaces."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mdpkit.errors import ModelError


def as_text(cell: object) -> str:
    """Give a cell as it was typed: a workbook stores 7 as 7.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return str(cell)


def spelling(label: object) -> str:
    return as_text(label).strip().casefold()


def spellings(labels: Iterable[object]) -> list[str]:
    return list(map(spelling, labels))


def square_labels(rows: list[Any] | None, columns: list[Any] | None, what: str) -> tuple[list[Any], list[Any]]:
    """Give one spelling to the labels of the rows and the columns of a transition matrix. One side may lack them."""
    if rows is None or columns is None:
        rows = columns = rows or columns or []
    _refuse_repeats(rows, "row", what)
    _refuse_repeats(columns, "column", what)
    for keys, needs_all in ((list, True), (spellings, False), (_stems, True)):
        respelled = _spelled_as_rows(rows, columns, keys, needs_all=needs_all)
        if respelled is not None:
            return rows, respelled
    if set(rows) & set(columns):
        return rows, columns
    if len(rows) == len(columns) and (_counts(rows) or _counts(columns) or all(map(_abbreviates, rows, columns))):
        labels = columns if _counts(rows) and not _counts(columns) else rows
        return labels, labels
    raise ModelError(
        f"the rows of {what} ({_some(rows)}) and its columns ({_some(columns)}) name different states; "
        "give both the same labels, or none"
    )


def _refuse_repeats(labels: list[Any], side: str, what: str) -> None:
    if len(set(labels)) < len(labels):
        label, count = Counter(labels).most_common(1)[0]
        raise ModelError(f"{what} has {count} {side}s labelled {label!r}")


def _spelled_as_rows(
    rows: list[Any], columns: list[Any], keys: Callable[[list[Any]], list[Any]], *, needs_all: bool
) -> list[Any] | None:
    """Give each column the label of the row with the same key; None if keys repeat, or too few columns have a row."""
    row_of = dict(zip(keys(rows), rows, strict=True))
    wanted = keys(columns)
    if len(row_of) < len(rows) or len(set(wanted)) < len(columns):
        return None
    has_row = [key in row_of for key in wanted]
    if not (all(has_row) if needs_all else any(has_row)):
        return None
    return [row_of.get(key, label) for key, label in zip(wanted, columns, strict=True)]


def _stems(labels: Sequence[object]) -> list[str]:
    """Drop what all labels begin and end with, as in "from dry" and "from wet"."""
    texts = spellings(labels)
    head = _shared_length(texts)
    tail = _shared_length([text[head:][::-1] for text in texts])
    return [text[head : len(text) - tail] for text in texts]


def _shared_length(texts: Sequence[str]) -> int:
    length = 0
    for letters in zip(*texts, strict=False):
        if len(set(letters)) > 1:
            break
        length += 1
    return length


def _counts(labels: Sequence[object]) -> bool:
    """Tell whether the labels merely count from 0 or from 1."""
    numbers = spellings(range(len(labels) + 1))
    return spellings(labels) in (numbers[:-1], numbers[1:])


def _abbreviates(first: object, second: object) -> bool:
    short, long = sorted((spelling(first), spelling(second)), key=len)
    return bool(short) and long.startswith(short)


def _some(labels: Sequence[object]) -> str:
    shown = ", ".join(map(repr, labels[:4]))
    return f"{shown}, ..." if len(labels) > 4 else shown
