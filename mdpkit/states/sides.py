"""Give one spelling to the states that are left, which label a matrix's rows, and those entered, its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mdpkit.errors import ModelError
from mdpkit.states.spelling import (
    abbreviates,
    as_text,
    is_shortened,
    is_slip,
    look_up,
    shared_length,
    some,
    spelling,
    spellings,
)

_DIRECTION = re.compile(r"(?:from|to|next|von|nach|de|vers|desde|hacia)[\s_:.]+(?=\S)", re.IGNORECASE)
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
# Slips are looked for among this many labels of each side that the other side lacks.
MOST_COMPARED = 100


class SlipError(ModelError):
    """Labels of rows and columns that nearly match."""


def square_labels(rows: list[Any] | None, columns: list[Any] | None, what: str) -> tuple[list[Any], list[Any]]:
    """Give the labels of the rows, and those of the columns as the rows spell them. One side may lack labels."""
    if rows is None or columns is None:
        rows = columns = rows or columns or []
    _refuse_repeats(rows, "row", what)
    _refuse_repeats(columns, "column", what)
    respelled = spelled_as_rows(rows, columns)
    if not set(rows).isdisjoint(respelled):
        _refuse_slips(rows, respelled, what)
        return rows, respelled
    stemmed = _rows_of(_stems(columns), _stems(rows))
    if len(rows) > 1 and min(stemmed, default=-1) >= 0:
        return rows, [rows[place] for place in stemmed]
    if len(rows) == len(columns) and (_counts(rows) or _counts(columns) or all(map(abbreviates, rows, columns))):
        labels = columns if _counts(rows) and not _counts(columns) else rows
        return labels, labels
    raise ModelError(
        f"the rows of {what} ({some(rows)}) and its columns ({some(columns)}) name different states; "
        "give both the same labels, or none"
    )


def spelled_as_rows(rows: list[Any], columns: list[Any]) -> list[Any]:
    """Give each column the label of its row. A column without a row gets a label of the rows' kind."""
    if set(map(type, rows + columns)) == {str} and set(columns) <= set(rows):
        return columns
    places = _rows_of(columns, rows)
    if max(places, default=0) < 0:
        plain = _without_direction(columns)
        places = _rows_of(plain, _without_direction(rows))
        columns = plain if max(places) >= 0 else columns
    kind = _kind_of_numbers(rows) if min(places, default=0) < 0 else None
    taken = set(rows) | set(columns)

    def label_of(column: Any, place: int) -> Any:
        if place >= 0:
            return rows[place]
        if kind is None or not INTEGER.fullmatch(spelling(column)):
            return column
        number = kind(spelling(column))
        return column if number in taken and number != column else number

    return list(map(label_of, columns, places))


def likely_slip(strays: Sequence[Any], labels: Sequence[Any], *, loosely: bool = False) -> tuple[Any, Any] | None:
    """Find one of the strays that looks like one of the labels mistyped, and give the two."""
    texts = [label for label in labels if isinstance(label, str)][: 10 * MOST_COMPARED]
    for stray in strays[:MOST_COMPARED]:
        for label in texts:
            if label != stray and is_slip(stray, label, loosely=loosely):
                return stray, label
    return None


def mistyped(stray: str, label: str) -> str:
    """Word the complaint about a next state that has no row, and looks like one that has."""
    return f"unknown state {stray!r}; did you mean {label!r}? If not, it needs a row to itself"


def likely_twins(labels: Sequence[Any], suspects: Sequence[Any]) -> tuple[Any, Any] | None:
    """Find two labels that differ only in case, or else one of the suspects and the label that it mistypes."""
    first: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str) and len(label) > 2 and first.setdefault(label.casefold(), label) != label:
            return first[label.casefold()], label
    return likely_slip(suspects, labels, loosely=True)


def _rows_of(columns: list[Any], rows: list[Any]) -> list[int]:
    """No two columns share a row: "A" is a state of its own if there is a column "a" too."""
    places = look_up(columns, rows)
    claims = Counter(places)
    return [
        place if place >= 0 and (claims[place] == 1 or rows[place] == column) else -1
        for column, place in zip(columns, places, strict=True)
    ]


def _kind_of_numbers(labels: list[Any]) -> type[int] | type[str] | None:
    """Give the type in which the labels are held, if all are whole numbers."""
    if not all(INTEGER.fullmatch(as_text(label)) for label in labels):
        return None
    return str if all(isinstance(label, str) for label in labels) else int


def _refuse_repeats(labels: list[Any], side: str, what: str) -> None:
    if len(set(labels)) < len(labels):
        label, count = Counter(labels).most_common(1)[0]
        raise ModelError(f"{what} has {count} {side}s labelled {label!r}")


def _refuse_slips(rows: list[Any], columns: list[Any], what: str) -> None:
    """A state that is never entered may stand beside one that is never left, but not if they look alike."""
    shared = set(rows) & set(columns)
    lone_rows = [label for label in rows if label not in shared]
    lone_columns = [label for label in columns if label not in shared]
    opposite = [pair for pair in zip(rows, columns, strict=False) if shared.isdisjoint(pair)]
    alike = likely_slip(lone_rows, lone_columns) or next((pair for pair in opposite if is_shortened(*pair)), None)
    if alike:
        row, column = alike
        raise SlipError(
            f"{what} has a row {row!r} without a column, and a column {column!r} without a row; spell them alike if "
            f"they are one state, and otherwise give {column!r} a row"
        )


def undirected(text: str) -> str:
    """Drop a "From" or a "To" at the start."""
    found = _DIRECTION.match(text)
    return text[found.end() :] if found else text


def _without_direction(labels: list[Any]) -> list[Any]:
    has_direction = all(isinstance(label, str) and _DIRECTION.match(label) for label in labels)
    return list(map(undirected, labels)) if has_direction else labels


def _stems(labels: Sequence[object]) -> list[str]:
    """Drop what all labels begin and end with, as in "X1" and "X2"."""
    texts = spellings(labels)
    head = shared_length(texts)
    tail = shared_length([text[head:][::-1] for text in texts])
    return [text[head : len(text) - tail] for text in texts]


def _counts(labels: Sequence[object]) -> bool:
    """Tell whether the labels merely count from 0 or from 1."""
    numbers = spellings(range(len(labels) + 1))
    return spellings(labels) in (numbers[:-1], numbers[1:])
