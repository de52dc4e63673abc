"""The result of `sweep`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mdpkit.analysis.sweeps.columns import Columns, as_key
from mdpkit.analysis.sweeps.monotonicity import Monotonicity, Reading, monotonicity
from mdpkit.display import Result
from mdpkit.display.spreadsheets import guard, guard_in_workbook
from mdpkit.errors import ModelError, counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BOUNDED_COLUMNS = {"gain", "gain_min", "gain_max", "value", "value_min", "value_max"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Result):
    """A table with a row for each point, in the order of the grid. Made by `sweep`.

    It reads like its DataFrame: ``result["gain"]``, ``result.query(...)``, ``result.to_csv(...)``.
    To change the table, take your own copy with `to_frame`.

    Attributes
    ----------
    parameters : tuple of str
    points : tuple of dict
    results : tuple of dict or None
        What each point gave, with any nesting kept; None where it failed.
    errors, warnings : tuple of str or None
    resumed : int
        How many points were read from the results file.
    """

    parameters: tuple[str, ...]
    points: tuple[dict[str, Any], ...]
    results: tuple[dict[str, Any] | None, ...]
    errors: tuple[str | None, ...]
    warnings: tuple[str | None, ...]
    resumed: int

    def to_frame(self) -> pd.DataFrame:
        """Give the parameters, the results (nested names joined by dots), any ``warning``, and ``error``."""
        return self._frame(self._core.cells)

    def to_csv(self, *arguments: Any, **options: Any) -> Any:
        """Write as pandas does, with an apostrophe before any text that a spreadsheet would run as a formula."""
        return self._export("to_csv", guard, arguments, self._line_ends() | options)

    def to_excel(self, *arguments: Any, **options: Any) -> Any:
        """Write as pandas does, with an apostrophe before any text that would become a formula."""
        return self._export("to_excel", guard_in_workbook, arguments, options)

    def to_clipboard(self, *arguments: Any, **options: Any) -> Any:
        """Copy as pandas does, with text guarded as in `to_csv`."""
        return self._export("to_clipboard", guard, arguments, self._line_ends() | options)

    def monotone(
        self, column: str, parameter: str, *, by: Sequence[str] | None = None, rtol: float = 1e-9, atol: float = 0.0
    ) -> Monotonicity:
        """Check whether a column only rises, or only falls, as a parameter grows.

        Parameters
        ----------
        column, parameter : str
        by : sequence of str, optional
            Only rows that agree in these columns are compared. By default, all other parameters.
        rtol, atol : float
            A smaller change counts as none. So does a change of gain or value within the error bounds.
        """
        if not (rtol >= 0 and atol >= 0):
            raise ModelError(f"rtol and atol must not be negative: got {rtol}, {atol}")
        if by is None:
            by = [name for name in self.parameters if name != parameter]
        keys = [self._core.column(name) for name in ([by] if isinstance(by, str) else by)]
        groups: dict[tuple[Any, ...], list[Reading]] = {}
        for reading in self._readings(column, parameter, rtol, atol):
            key = tuple(as_key(cells[reading.row]) for cells in keys)
            groups.setdefault(key, []).append(reading)
        return monotonicity(column, parameter, list(groups.values()), len(self))

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[str]:
        return iter(self._core.cells)

    def __getitem__(self, key: Any) -> Any:
        return self.to_frame()[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.to_frame(), name)

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="column"``
            The column `y` against the parameter `x`, with a line for each value of the other parameters.
        """
        return super().plot(ax, **options)

    def _frame(self, cells: dict[str, list[Any]]) -> pd.DataFrame:
        import pandas as pd

        # In a column of text pandas would turn None into NaN, which is true.
        remarks = list(cells)[-2:] if any(self.warnings) else list(cells)[-1:]
        return pd.DataFrame(cells | {name: pd.Series(cells[name], dtype=object) for name in remarks})

    def _export(
        self, method: str, guarded: Callable[[str], str], arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        frame = self._frame(self._core.with_text(guarded))
        if options.get("columns") is not None:
            frame = frame[list(options.pop("columns"))]
        return getattr(frame.rename(columns=guarded), method)(*arguments, **options)

    def _line_ends(self) -> dict[str, Any]:
        """Python quotes a carriage return only if lines end with one. Left bare, it would begin an unguarded row."""
        texts = (str(cell) for name, cells in self._core.cells.items() for cell in (name, *cells))
        return {"lineterminator": "\r\n"} if any("\r" in text for text in texts) else {}

    def _readings(self, column: str, parameter: str, rtol: float, atol: float) -> Iterator[Reading]:
        """Read the rows that did not fail, and that have a number for the parameter."""
        positions = self._core.numbers(parameter)
        values = self._core.numbers(column)
        names = ("error_bound", "cut_error") if column in BOUNDED_COLUMNS else ()
        errors = [self._core.cells[name] for name in names if name in self._core.cells]
        for row, (position, value) in enumerate(zip(positions, values, strict=True)):
            if math.isnan(position) or self.errors[row] is not None:
                continue
            # A change is between two readings, so each gets half of the tolerance.
            tolerance = max(atol, rtol * abs(value)) / 2 if math.isfinite(value) else 0
            error = sum(cells[row] or 0 for cells in errors)
            yield Reading(position, value, max(tolerance, error), row)

    def _summary(self) -> list[str]:
        failed = [row for row, error in enumerate(self.errors) if error is not None]
        lines = [f"Sweep of {counted(len(self), 'point')}"]
        if self.resumed:
            lines[0] += f", {self.resumed:,} of them from the results file"
        if failed:
            lines.append(f"{len(failed):,} failed; the first, in row {failed[0]}: {self.errors[failed[0]]}")
        return lines

    @cached_property
    def _core(self) -> Columns:
        return Columns(self.parameters, self.points, self.results, self.errors, self.warnings)
