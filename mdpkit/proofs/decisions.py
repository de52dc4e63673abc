"""From the actions that a user names to a level for each option of one term."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mdpkit.analysis.structure.lines import ranked
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.proofs.reading.formulas import Unreadable
from mdpkit.proofs.reading.parts import MOST_OPTIONS, Unseen, kinds_of
from mdpkit.proofs.reading.terms import Equation
from mdpkit.states import Space
from mdpkit.states.variables import Rule, condition, numbers, required_arguments


class Ranking(NamedTuple):
    name: str
    event: str | None
    levels: Indices  # of each action, or each option of the event

    def in_term(self, equation: Equation) -> tuple[int, list[int]]:
        """Find the term whose options settle the level, and give each option's."""
        for place, term in enumerate(equation.terms):
            if self.event is not None and self.event in term.choices:
                return place, self.levels[term.choices[self.event]].tolist()
            if self.event is None and term.reads:
                kinds, examples = kinds_of(equation.actions, term.reads)
                if np.array_equal(self.levels[examples][kinds], self.levels):
                    return place, self.levels[term.actions].tolist()
        raise Unreadable("no one term makes this decision; ask about one action variable that some rule reads")


class Decision(NamedTuple):
    """The choice at an event, or with None the model's own actions."""

    event: str | None
    space: Space

    def taking(self, action: Rule) -> Ranking:
        """Give level 1 to some actions."""
        if callable(action):
            return self._ranking("the action", self._of_function(action, "the action", True).astype(np.int64))
        chosen = self.space.select(action)
        if not chosen.any():
            raise ModelError(f"no action matches {action!r}")
        if isinstance(action, Mapping):
            name = ", ".join(f"{variable}={label!r}" for variable, label in action.items())
        elif chosen.sum() == 1:
            name = core(self.space).describe(int(chosen.argmax()))
        else:
            name = f"an action among {action!r}"
        return self._ranking(name, chosen.astype(np.int64))

    def ordering(self, of: Rule) -> Ranking:
        variables = self.space.variables
        if callable(of):
            return self._ranking("the quantity", ranked(self._of_function(of, "of", False))[1])
        if of is None and len(variables) == 1:
            (of,) = variables
        if not isinstance(of, str):
            raise ModelError(f"give of= one of the action variables {', '.join(variables)}, or a function")
        core(self.space).view()[of]  # refuses an unknown name
        if of not in variables:
            raise ModelError(f"of= must name one position of {of!r}")
        return self._ranking(of, ranked(variables[of])[1])

    def labels(self, variable: str) -> list[Any]:
        return list(ranked(self.space.variables[variable])[0].tolist())

    def _ranking(self, name: str, levels: Indices) -> Ranking:
        return Ranking(name if self.event is None else f"{name} of {self.event!r}", self.event, levels)

    def _of_function(self, rule: Rule, what: str, is_condition: bool) -> Array:
        if required_arguments(rule) != 2:
            raise ModelError(f"{what} must be a function of both the state and the action: lambda s, a: ...")

        def on(rows: Indices) -> Array:
            states = Unseen(len(rows), f"{what} reads the state; a proof takes a function of the action alone")
            return (condition if is_condition else numbers)(rule, what, states, core(self.space).view(rows))

        rows = np.arange(len(self.space))
        results = on(rows)
        if any(on(rows[[row]])[0] != results[row] for row in rows[:MOST_OPTIONS]):
            raise Unreadable(f"{what} looks across the actions")
        return results
