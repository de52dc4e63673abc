"""The table of a sweep, without pandas."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

from mdpkit.analysis.sweeps.fingerprint import fingerprint
from mdpkit.errors import ModelError, unknown_name


class Columns:
    def __init__(
        self,
        parameters: Sequence[str],
        points: Sequence[Mapping[str, Any]],
        results: Sequence[Mapping[str, Any] | None],
        errors: Sequence[str | None],
        warnings: Sequence[str | None],
    ) -> None:
        columns = {name: [point.get(name) for point in points] for name in parameters}
        rows = [dict(_flattened(found or {})) for found in results]
        extras: list[tuple[str, list[Any]]] = []
        for name in dict.fromkeys(name for row in rows for name in row):
            # A result that only repeats a parameter needs no column of its own.
            if not (name in columns and _repeats(rows, name, columns[name])):
                extras.append((name, [row.get(name) for row in rows]))
        if any(warnings):
            extras.append(("warning", list(warnings)))
        extras.append(("error", list(errors)))
        for name, cells in extras:
            while name in columns:
                name += "_"
            columns[name] = cells
        self.cells = columns
        self._errors = errors

    def column(self, name: str) -> list[Any]:
        if name not in self.cells:
            if all(self._errors):
                raise ModelError(
                    f"there is no column {name!r}, because every point failed; the first: {self._errors[0]}"
                )
            raise ModelError(unknown_name("column", name, self.cells))
        return self.cells[name]

    def with_text(self, change: Callable[[str], str]) -> dict[str, list[Any]]:
        """Give the cells, with a change to those that are written as text."""

        def changed(cell: Any) -> Any:
            if cell is None or isinstance(cell, Real):
                return cell
            text = change(str(cell))
            return cell if text == str(cell) else text

        return {name: list(map(changed, cells)) for name, cells in self.cells.items()}

    def numbers(self, name: str) -> list[float]:
        cells = self.column(name)
        for row, cell in enumerate(cells):
            if not (cell is None or isinstance(cell, Real)):
                raise ModelError(f"{name!r} must hold numbers, and row {row} has {cell!r}")
        return [math.nan if cell is None else float(cell) for cell in cells]


def _repeats(rows: Sequence[Mapping[str, Any]], name: str, given: Sequence[Any]) -> bool:
    """Tell whether every row that has results holds the given value under this name."""
    return all(as_key(row.get(name)) == as_key(cell) for row, cell in zip(rows, given, strict=True) if row)


def _flattened(results: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, item in results.items():
        if isinstance(item, Mapping):
            yield from _flattened(item, f"{prefix}{name}.")
        else:
            yield prefix + name, item


def as_key(cell: Any) -> Any:
    """Make any cell fit for a dict's key."""
    is_plain = cell is None or isinstance(cell, str | int | float)
    if is_plain and cell == cell:  # NaN is not equal to itself
        return cell
    return (fingerprint(cell),)
