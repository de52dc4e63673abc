"""Whether a column of a sweep only rises or only falls with a parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from mdpkit.display import Result
from mdpkit.errors import ModelError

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
    blank: int | None  # a row without a number, which leaves the question undecided


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Monotonicity(Result):
    """The answer of `Sweep.monotone`; true if the column never moves both ways.

    A point may give None or NaN, as for a threshold that is never reached. The answer then stands only if it is the
    same with infinity in that place. Otherwise it is undecided, which is false and has no direction.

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
        """Flat stretches count as increasing and as decreasing. None if the column moves both ways, or may."""
        if self._core.blank is not None:
            return None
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
        if self._core.blank is not None:
            return [
                f"whether {self.column} is monotone in {self.parameter} is undecided",
                f"  it depends on row {self._core.blank}, which has no number; give math.inf or -math.inf for 'never'",
            ]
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


def monotonicity(column: str, parameter: str, groups: Sequence[list[Reading]], row_count: int) -> Monotonicity:
    """A reading whose value is NaN is *blank*."""
    numbered = [[reading for reading in group if not math.isnan(reading.value)] for group in groups]
    if not any(len({reading.position for reading in group}) > 1 for group in numbered):
        raise ModelError(
            f"no two rows with a value of {column!r} differ in {parameter!r} alone; by= names the columns to hold fixed"
        )
    readings = {reading.row: reading for group in numbered for reading in group}
    rise = _largest_move(numbered, 1)
    fall = _largest_move(numbered, -1)
    moves = []
    if rise:
        moves.append(("rise", readings[rise[0]], readings[rise[1]]))
    if fall:
        moves.append(("fall", readings[fall[0]], readings[fall[1]]))
    missing_signs = [sign for sign, move in ((1, rise), (-1, fall)) if move is None]
    trend = Trend(list(readings.values()), moves, _deciding_blank(groups, missing_signs))
    skipped = row_count - len(readings)
    return Monotonicity(column=column, parameter=parameter, rise=rise, fall=fall, skipped=skipped, _core=trend)


def _deciding_blank(groups: Sequence[list[Reading]], signs: list[int]) -> int | None:
    """Find a blank row that would make a move with one of these signs, if it stood for infinity."""
    blanks = {reading.row for group in groups for reading in group if math.isnan(reading.value)}
    if not blanks:
        return None
    filled = [[each._replace(value=math.inf) if each.row in blanks else each for each in group] for group in groups]
    moves = (_largest_move(filled, sign) or () for sign in signs)
    return next((row for rows in moves for row in rows if row in blanks), None)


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
