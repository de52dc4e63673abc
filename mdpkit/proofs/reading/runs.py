"""Run a rule once for each value of whatever it needs as an actual number, and join the results into tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.proofs.reading import formulas as f
from mdpkit.proofs.reading.formulas import Ends, Formula, Unreadable

MOST_RUNS = 10_000


class Run:
    """One call of a rule. It takes the `given` values for its first choices, and the lowest for any further ones."""

    def __init__(self, ends: Sequence[Ends], given: Sequence[int], *, is_compared_everywhere: bool) -> None:
        self._ends = ends
        self._given = given
        self.is_compared_everywhere = is_compared_everywhere
        self.choices: dict[Formula, range] = {}
        self._chosen: dict[Formula, int] = {}
        self.complaint = ""  # kept here too, since a rule or NumPy may swallow the exception

    def give_up(self, why: str) -> NoReturn:
        self.complaint = self.complaint or why
        raise Unreadable(why)

    def can_list(self, formula: Formula) -> bool:
        return math.prod(self._ends[place][1] - self._ends[place][0] + 1 for place in f.variables(formula)) <= MOST_RUNS

    def choose(self, formula: Formula) -> int:
        if formula not in self._chosen:
            low, high = f.extent(formula, self._ends)
            if not high - low < MOST_RUNS:
                self.give_up(
                    "it uses a table, a list of arrays, or a function that has no formula here, "
                    "on too many values to list"
                )
            self.choices[formula] = range(math.ceil(low), math.floor(high) + 1)
            place = len(self._chosen)
            self._chosen[formula] = self._given[place] if place < len(self._given) else math.ceil(low)
        return self._chosen[formula]


def tabulated(start: Callable[[Sequence[int]], Run], work: Callable[[Run], list[Formula]], count: int) -> list[Formula]:
    """Give the `count` formulas that some work gives, whatever it chooses."""
    runs = 0

    def from_choices(given: list[int]) -> list[Formula]:
        nonlocal runs
        runs += 1
        if runs > 2 * MOST_RUNS:
            raise Unreadable("it looks up too many combinations of values")
        run = start(given)
        results = _attempted(work, run, count)
        if len(run.choices) <= len(given):
            return results
        index, values = list(run.choices.items())[len(given)]
        branches = [from_choices([*given, value]) for value in values]
        return [f.table(index, values.start, entries) for entries in zip(*branches, strict=True)]

    return from_choices([])


def _attempted(work: Callable[[Run], list[Formula]], run: Run, count: int) -> list[Formula]:
    try:
        with np.errstate(all="ignore"):
            results = work(run)
    except Exception as error:
        if run.complaint:
            raise Unreadable(run.complaint) from None
        if isinstance(error, ModelError | Unreadable):
            raise
        # A table may well lack an entry for a state in which the rule is never used.
        return [f.undefined(f"a rule fails with {type(error).__name__}: {error}")] * count
    if run.complaint:
        raise Unreadable(run.complaint)
    return results
