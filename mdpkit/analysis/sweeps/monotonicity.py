"""Whether a column of a sweep only rises or only falls with a parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from mdpkit.display import Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Reading(NamedTuple):
    position: float
    value: float
    error: float
    row: int


class Ceiling(NamedTuple):
    """The most that a row's value can be."""

    height: float
    row: int


class Trend(NamedTuple):
    readings: list[Reading]
    moves: list[tuple[str, Reading, Reading]]  # the largest rise and the largest fall


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Monotonicity(Result):
    """The answer of `Sweep.monotone`; true if the column never moves both ways.

    Attributes
    ----------
    column, parameter : str
    rise, fall : (int, int) or None
        The rows between which the column rises, and falls, the most as the parameter grows. None if it never does.
    skipped : int
        The rows left out, because they failed or have no value.
    """

    column: str
    parameter: str
    rise: tuple[int, int] | None
    fall: tuple[int, int] | None
    skipped: int
    _core: Trend

    _prints_table: ClassVar[bool] = False

    @property
    def direction(self) -> Literal["increasing", "decreasing", "constant"] | None:
        """Flat stretches count as increasing and as decreasing. None if the column moves both ways."""
        if self.rise:
            return None if self.fall else "increasing"
        return "decreasing" if self.fall else "constant"

    def __bool__(self) -> bool:
        return self.direction is not None

    def to_frame(self) -> pd.DataFrame:
        """Give the largest rise and the largest fall."""
        import pandas as pd

        rows = [
            (move, first.row, second.row, first.position, second.position, first.value, second.value)
            for move, first, second in self._core.moves
        ]
        ends = [f"{name}_{end}" for name in ("row", "parameter", "value") for end in ("from", "to")]
        return pd.DataFrame(rows, columns=["move", *ends])

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw on `ax`, or on a new figure, and return the axes.

        ``kind="trend"``
            The rows, with the largest rise and the largest fall.
        """
        return super().plot(ax, **options)

    def _summary(self) -> list[str]:
        lines = [f"{self.column} is {self.direction or 'not monotone'} in {self.parameter}"]
        if self.direction is None:
            for move, first, second in self._core.moves:
                lines.append(
                    f"  a {move} from {first.value:.10g} at {first.position:.10g} (row {first.row}) "
                    f"to {second.value:.10g} at {second.position:.10g} (row {second.row})"
                )
        if self.skipped:
            lines.append(f"  rows left out for want of a value: {self.skipped:,}")
        return lines


def monotonicity(column: str, parameter: str, groups: Sequence[list[Reading]], skipped: int) -> Monotonicity:
    readings = {reading.row: reading for group in groups for reading in group}
    rise = _largest_move(groups, 1)
    fall = _largest_move(groups, -1)
    moves = []
    if rise:
        moves.append(("rise", readings[rise[0]], readings[rise[1]]))
    if fall:
        moves.append(("fall", readings[fall[0]], readings[fall[1]]))
    trend = Trend(list(readings.values()), moves)
    return Monotonicity(column=column, parameter=parameter, rise=rise, fall=fall, skipped=skipped, _core=trend)


def _largest_move(groups: Sequence[list[Reading]], sign: int) -> tuple[int, int] | None:
    """Compare with the extreme so far, not with the neighbour: small steps can add up to more than the errors."""
    largest = 0.0
    rows = None
    for group in groups:
        lowest = Ceiling(math.inf, row=-1)
        for _, alike in groupby(sorted(group), key=lambda reading: reading.position):
            readings = list(alike)
            for reading in readings:
                move = sign * reading.value - reading.error - lowest.height
                if move > largest:
                    largest = move
                    rows = (lowest.row, reading.row)
            ceilings = [Ceiling(sign * reading.value + reading.error, reading.row) for reading in readings]
            lowest = min(lowest, *ceilings)
    return rows
