"""What is kept of the periods of a plan: all of them, or enough to work any of them out again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.runtime.memory import require_memory
from mdpkit.solvers.horizons.induction import Period
from mdpkit.solvers.horizons.timetable import Timetable

# From a period's number and the values after it.
Step: TypeAlias = Callable[[int, Floats], Period]


class Record(ABC):
    @abstractmethod
    def keep(self, number: int, period: Period) -> None:
        """The periods come from the last to the first."""

    @abstractmethod
    def tables(self) -> tuple[Floats, Indices]:
        """Give the values of each period and of the end, and the pairs. Periods that never came have NaN."""


class WholeRecord(Record):
    def __init__(self, periods: int, terminal: Floats, first_rows: Indices) -> None:
        self._values = np.full((periods + 1, len(terminal)), np.nan)
        self._values[periods] = terminal
        self._rows = np.tile(first_rows, (periods, 1))

    def keep(self, number: int, period: Period) -> None:
        self._values[number] = period.values
        self._rows[number] = period.rows

    def tables(self) -> tuple[Floats, Indices]:
        return self._values, self._rows


class Checkpoints(Record):
    """Of T periods, keep the values of every sqrt(T)-th (Griewank 1992).

    To read a period, its stretch between two checkpoints is worked out again, and is kept until another is needed.
    So reading all periods, forwards or backwards, costs one more solve.
    """

    def __init__(self, step: Step, periods: int, terminal: Floats, first_rows: Indices) -> None:
        self._stride = math.isqrt(periods)
        rows_held = periods / self._stride + 2 * self._stride
        require_memory(8.0 * rows_held * len(terminal), f"a plan for {periods:,} periods and {len(terminal):,} states")
        self._step = step
        self._periods = periods
        self._kept = {periods: terminal}
        self._first_rows = first_rows
        self._earliest = periods
        self._stretch: dict[int, tuple[Floats, Indices]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stretch": {}}

    def keep(self, number: int, period: Period) -> None:
        self._earliest = number
        if number % self._stride == 0:
            self._kept[number] = period.values
        if number == 0:
            self._first_rows = period.rows

    def tables(self) -> tuple[Floats, Indices]:
        count = len(self._first_rows)
        values = Timetable(self._values, range(self._periods + 1), count)
        rows = Timetable(self._rows, range(self._periods), count)
        return cast("Floats", values), cast("Indices", rows)

    def _values(self, number: int) -> Floats:
        if number < self._earliest:
            return np.full(len(self._first_rows), np.nan)
        return self._kept[number] if number in self._kept else self._again(number)[0]

    def _rows(self, number: int) -> Indices:
        if number < max(self._earliest, 1):
            return self._first_rows
        return self._first_rows + self._again(number)[1]

    def _again(self, number: int) -> tuple[Floats, Indices]:
        """Give a period's values, and its pairs less those of the first period, which fit into a byte or two."""
        stretch = self._stretch
        if number not in stretch:
            end = min((number // self._stride + 1) * self._stride, self._periods)
            if end - 1 not in stretch:
                stretch = self._stretch = {}
            begin = min(stretch, default=end)
            values = stretch[begin][0] if stretch else self._kept[end]
            for earlier in range(begin - 1, number - 1, -1):
                values, rows, *_ = self._step(earlier, values)
                shifts = rows - self._first_rows
                stretch[earlier] = values, shifts.astype(np.min_scalar_type(-np.abs(shifts).max() - 1))
        return stretch[number]
