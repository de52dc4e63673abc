"""The core of a model whose data change with the period.

Its steps are compiled for a run of periods at a time. If all runs together are small they are kept. Otherwise only
the rules are, and each run is compiled again when a solve comes to it.
"""

from __future__ import annotations

import copy
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from mdpkit.display import Progress
from mdpkit.errors import ModelError, counted
from mdpkit.linalg.distinct import narrowed
from mdpkit.linalg.operators.steps import Steps
from mdpkit.models.core import ModelCore, Sense
from mdpkit.models.layout import Layout
from mdpkit.models.steps.core import TABLES, StepCore
from mdpkit.states import Space

# A run holds about so many numbers.
RUN_SIZE = 2_000_000
# Runs are kept until they hold so many together.
KEPT_SIZE = 8_000_000
# A run is at most so many times as long as the one before.
MOST_GROWTH = 100


class Recompiled:
    """A run of periods that is compiled whenever it is needed."""

    def __init__(self, compile_run: Callable[[range], Steps], periods: range, steps: Steps) -> None:
        self._compile = compile_run
        self._periods = periods
        self._checksum = _checksum(steps)
        self.period_count = len(periods)

    def __call__(self) -> Steps:
        steps = self._compile(self._periods)
        if _checksum(steps) != self._checksum:
            raise ModelError(
                f"the rules give other numbers for period {self._periods[0]} than they did at build(): a model too "
                "large to store for every period runs them again, so the data that they read must not change"
            )
        return steps


def compile_runs(compile_run: Callable[[range], Steps], periods: int) -> list[Steps | Recompiled]:
    """Check every period."""
    runs: list[Steps | Recompiled] = []
    done = 0
    stored = 0
    length = 1
    while done < periods:
        span = range(done, min(done + length, periods))
        steps = compile_run(span)
        stored += steps.stored
        runs.append(steps if stored <= KEPT_SIZE else Recompiled(compile_run, span, steps))
        done = span.stop
        fitting = RUN_SIZE * len(span) // steps.stored
        length = max(min(fitting, MOST_GROWTH * len(span)), 1)
        Progress.report(f"period {done:,} of {periods:,}")
    return runs


class PeriodCore(ModelCore):
    """Its layout has every action in every state, since what is allowed may change too."""

    periods: int
    clock_rate = dwell = None
    continuous = has_events = False

    def __init__(self, states: Space, actions: Space, runs: list[Steps | Recompiled], sense: Sense) -> None:
        every_action = np.tile(narrowed(np.arange(len(actions))), len(states))
        self.layout = Layout(states, actions, len(actions) * np.arange(len(states) + 1), every_action)
        self._runs = runs
        self.sense = sense
        self.periods = sum(run.period_count for run in runs)
        self._factors: dict[str, float] = {}

    def __getattr__(self, name: str) -> Any:
        if name in ("pairs", "ledger", "rewards"):
            self.refuse()
        raise AttributeError(name)

    @property
    def part_names(self) -> tuple[str, ...]:
        return self._steps(self._runs[0]).names(TABLES["part"])

    @property
    def measure_names(self) -> tuple[str, ...]:
        return self._steps(self._runs[0]).names(TABLES["measure"])

    @property
    def entry_count(self) -> int:
        steps = self._steps(self._runs[0])
        return int(steps.work // steps.period_count) + self.periods * len(self.layout.states)

    @property
    def size(self) -> str:
        return counted(self.periods, "period")

    def refuse(self) -> NoReturn:
        raise ModelError(
            "this model's data change with the period, so it has no single matrix, reward or long run: solve it with "
            f"FiniteHorizon({self.periods}), or take one period with model.in_period(0)"
        )

    def runs(self, periods: int) -> Iterator[tuple[int, Steps]]:
        """Give the runs that hold the first so many periods, from the last to the first, each with its first period."""
        first = self.periods
        for run in reversed(self._runs):
            first -= run.period_count
            if first < periods:
                yield first, self._steps(run)

    def in_period(self, period: int) -> StepCore:
        first, steps = next(self.runs(period + 1))
        return StepCore(self.layout.states, self.layout.actions, steps.in_period(period - first), self.sense)

    def rescaled(self, factors: Mapping[str, float]) -> PeriodCore:
        names = {*self._factors, *factors}
        twin = copy.copy(self)
        vars(twin)["_factors"] = {name: self._factors.get(name, 1) * factors.get(name, 1) for name in names}
        return twin

    def _steps(self, run: Steps | Recompiled) -> Steps:
        steps = run if isinstance(run, Steps) else run()
        return steps.weighted(self._factors) if self._factors else steps


def _checksum(steps: Steps) -> int:
    checksum = zlib.crc32(steps.pair_actions.tobytes())
    for stage in steps.stages:
        for array in (stage.matrix.data, stage.matrix.indices, stage.index, stage.paid):
            checksum = zlib.crc32(array.tobytes(), checksum)
    return checksum
