"""Count iterations, keep their history, show progress and enforce the limits."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from mdpkit.display import Progress
from mdpkit.errors import ModelError, require_number

# Later iterations are recorded one in a hundred.
FULL_HISTORY = 10_000


class Step(NamedTuple):
    """One iteration: its number, the seconds since the start, and the solver's own estimate of the error."""

    iteration: int
    seconds: float
    error: float


class GiveUpError(Exception):
    """Going on is not allowed or cannot help; the message says why."""


class Monitor:
    def __init__(
        self,
        max_iterations: int = 1000,
        time_limit: float | None = None,
        callback: Callable[[Step], object] | None = None,
    ) -> None:
        require_number("max_iterations", max_iterations)
        require_number("time_limit", 1 if time_limit is None else time_limit)
        if not (max_iterations >= 1 and (time_limit is None or time_limit > 0)):
            raise ModelError(f"max_iterations and time_limit must be positive, not {max_iterations} and {time_limit}")
        self._max_iterations, self._time_limit = max_iterations, time_limit
        self._callback = callback
        self._started = time.monotonic()
        self._steps: list[Step] = []
        self.deadline = math.inf if time_limit is None else self._started + time_limit
        self.iterations = 0

    @property
    def history(self) -> tuple[Step, ...]:
        return tuple(self._steps)

    def record(self, error: float) -> None:
        self.iterations += 1
        step = Step(self.iterations, time.monotonic() - self._started, error)
        if self.iterations > FULL_HISTORY and self._steps[-1].iteration % 100:
            self._steps.pop()
        self._steps.append(step)
        Progress.report(f"iteration {self.iterations:,}, error {error:.1e}")
        if self._callback:
            self._callback(step)

    def check_limits(self) -> None:
        if self.iterations >= self._max_iterations:
            raise GiveUpError(f"it reached max_iterations={self._max_iterations:,}")
        if time.monotonic() >= self.deadline:
            raise GiveUpError(f"it reached the time limit of {self._time_limit:g} s")
