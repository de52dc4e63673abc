"""The variables between two steps, as rules see them. Every read is noted, since a step is stored over what it reads.

A table's columns are named as a rule would write them: ``s.stock``, ``a.order``, ``w.demand``.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Array, Indices
from mdpkit.linalg.distinct import narrowed
from mdpkit.states.variables import Rule, Variables, apply_rule, as_column, plain, spread

Table: TypeAlias = dict[str, Array]
PERIOD = "s.period"
PREFIXES = {"state": "s", "action": "a", "drawn": "w"}


def bare(name: str) -> str:
    """Give ``stock`` for ``s.stock``."""
    return name[2:]


def rows_of(table: Table, rows: Indices) -> Table:
    return {name: column[rows] for name, column in table.items()}


def with_actions(table: Table, action_columns: Mapping[str, Array], rows: Indices, actions: Indices) -> Table:
    """Give some rows of a table, each with the variables of an action."""
    added = {f"a.{name}": narrowed(column)[actions] for name, column in action_columns.items()}
    return rows_of(table, rows) | added


class UnforeseenReadError(BaseException):
    """A rule read a variable that it had not read before. No handler in a user's rule may catch this."""


@dataclass(frozen=True)
class Scope:
    """The variables that exist at one step."""

    states: Mapping[str, Array]  # some values of each, among which are all its labels
    derived: Mapping[str, Rule]
    actions: Mapping[str, Array]
    passed: tuple[str, ...]  # drawn or kept by earlier steps
    reads: set[str]


class Frame:
    def __init__(self, scope: Scope, table: Table) -> None:
        self.scope = scope
        self._table = table

    def read(self, name: str, rows: Indices) -> Array:
        self.scope.reads.add(name)
        if name not in self._table:
            raise UnforeseenReadError
        column = self._table[name][rows]
        return column.astype(np.int64, copy=False) if column.dtype.kind == "i" else column

    def views(self, rows: Indices, drawn: Mapping[str, Array] | None = None) -> tuple[Variables, Variables, Variables]:
        scope = self.scope
        drawn = drawn or {}
        passed = dict.fromkeys((*scope.passed, *drawn), np.empty(0))
        return (
            _Seen("state", scope.states, rows, self, {}),
            _Seen("action", scope.actions, rows, self, {}),
            _Seen("drawn", passed, rows, self, drawn),
        )

    def place(self, row: int) -> str:
        """Say where a row is, by the variables that the step has read."""
        names = [name for name in self._table if name in self.scope.reads]
        values = ", ".join(f"{bare(name)}={plain(self._table[name][row])!r}" for name in names)
        return f"where {values}" if values else "in every state"


class _Seen(Variables):
    def __init__(
        self, kind: str, names: Mapping[str, Array], rows: Indices, frame: Frame, drawn: Mapping[str, Array]
    ) -> None:
        super().__init__(kind, names, rows)
        self._frame = frame
        self._drawn = drawn

    def gather(self, name: str) -> Array:
        assert self.rows is not None
        if name in self._drawn:
            return self._drawn[name].view()
        derived = self._frame.scope.derived
        if self.kind == "state" and name in derived:
            what = f"state variable {name!r}"
            values = apply_rule(derived[name], what, self)
            return as_column(spread(values, what, len(self)))
        return self._frame.read(f"{PREFIXES[self.kind]}.{name}", self.rows)
