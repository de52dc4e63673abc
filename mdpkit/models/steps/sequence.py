"""Put the stages of a period one after another, keeping between them only the variables that still matter.

The action joins the cells as late as it can. Until then the cells leave it out, and stand for every action at once.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Array, Indices, Mask, csr, offsets
from mdpkit.linalg.operators.steps import Stage
from mdpkit.models.steps.frame import PERIOD, Table, rows_of, with_actions
from mdpkit.models.steps.stages import Cells, Traced, charge_of, stage_of
from mdpkit.runtime.memory import require_memory


class PlannedStage(NamedTuple):
    traced: Traced
    flows: list[Traced]  # charged in the cells before the move
    needed: set[str]  # the variables that matter after it


class Plan(NamedTuple):
    before_action: list[PlannedStage]
    joining_action: PlannedStage
    after_action: list[PlannedStage]


def plan(flows: Sequence[Traced], moves: Sequence[Traced], state_variables: Collection[str]) -> Plan:
    if any(flow.reads_action and not flow.reads_only_action for flow in flows):
        join = 0
    else:
        join = next((number for number, move in enumerate(moves) if move.reads_action), 0)
    needs = _needed_after(moves, state_variables)
    stages = [PlannedStage(move, [], needed) for move, needed in zip(moves, needs, strict=True)]
    for flow in flows:
        # A flow that reads nothing but the action can wait for the first step that reads it.
        stages[join if flow.reads_only_action else 0].flows.append(flow)
    return Plan(stages[:join], stages[join], stages[join + 1 :])


def _needed_after(moves: Sequence[Traced], state_variables: Collection[str]) -> list[set[str]]:
    """Go backwards from the end of the period: needed before a move = (needed after it - written) | read."""
    needs = [set(state_variables)]
    for move in reversed(moves[1:]):
        needs.append((needs[-1] - move.writes) | move.scope.reads)
    return needs[::-1]


class StageSequence:
    """Goes through the period once, and holds the cells that it has come to."""

    def __init__(self, origins: Cells, allowed: Mask, actions: Mapping[str, Array], *, has_periods: bool) -> None:
        self._actions = actions
        self._action_count = allowed.shape[1]
        self._has_periods = has_periods
        self._cells = origins
        self._period_starts = _period_starts(origins.table) if has_periods else None
        # The actions that can have been taken in each cell, until the action joins; None if all can.
        self._usable = None if allowed.all() else allowed

    def compile(self, plan: Plan) -> tuple[list[Stage], Cells]:
        """Give the stages, and the cells in which the last one lands."""
        stages = [self._before_action(planned) for planned in plan.before_action]
        stages.append(self._joining_action(plan.joining_action))
        stages += [self._with_action(planned) for planned in plan.after_action]
        return stages, self._cells

    def _before_action(self, planned: PlannedStage) -> Stage:
        stage = self._advance(planned, width=self._action_count)
        if self._usable is not None:
            self._usable = _passed_on(stage, self._usable, self._cells.size)
        return self._numbered_by_period(stage)

    def _joining_action(self, planned: PlannedStage) -> Stage:
        width = self._action_count
        size = self._cells.size * width
        require_memory(size * (64.0 + 2 * len(self._cells.table)), f"{size:,} combinations of states and actions")
        places = np.arange(size) if self._usable is None else np.flatnonzero(self._usable)
        self._cells = Cells(with_actions(self._cells.table, self._actions, *np.divmod(places, width)), len(places))
        if self._period_starts is not None:
            self._period_starts = self._period_starts * width
        stage = self._with_action(planned)
        return stage if len(places) == size else _spread_out(stage, places, size)

    def _with_action(self, planned: PlannedStage) -> Stage:
        return self._numbered_by_period(self._advance(planned, width=1))

    def _advance(self, planned: PlannedStage, width: int) -> Stage:
        """Compile a stage, and go on to the cells after it."""
        charges = [charge_of(flow, self._cells) for flow in planned.flows]
        known = dict.fromkeys([*self._cells.table, *sorted(planned.traced.writes)])
        needed = [name for name in known if name in planned.needed]
        stage, self._cells = stage_of(planned.traced, self._cells, needed, width)
        stage = replace(stage, charges=[*charges, *stage.charges], periods=self._period_starts)
        self._period_starts = None
        if self._has_periods and PERIOD in self._cells.table:
            order = np.argsort(self._cells.table[PERIOD], kind="stable")
            self._cells = Cells(rows_of(self._cells.table, order), self._cells.size)
            self._period_starts = _period_starts(self._cells.table)
            stage = _renumbered(stage, np.argsort(order))
        return stage

    def _numbered_by_period(self, stage: Stage) -> Stage:
        """Number the cells that a stage leads to from 0 in each period."""
        starts = self._period_starts
        if starts is None:
            return stage
        return _renumbered(stage, np.arange(self._cells.size) - np.repeat(starts[:-1], np.diff(starts)))


def _period_starts(table: Table) -> Indices:
    periods = table[PERIOD]
    return offsets(np.bincount(periods - periods[0]))


def _renumbered(stage: Stage, numbers: Indices) -> Stage:
    """Let a stage lead to cell ``numbers[c]`` where it led to cell c."""
    return replace(stage, index=numbers.astype(stage.index.dtype)[stage.index])


def _passed_on(stage: Stage, usable: Mask, count: int) -> Mask:
    """Mark the actions that can have been taken in each cell of the next table."""
    require_memory(5.0 * (usable.size + count * stage.width), "following the allowed actions through the steps")
    rows = stage.rows(np.arange(len(stage.key)), count)
    rows.data = np.ones(rows.nnz, bool)
    return np.asarray(rows.T @ usable)


def _spread_out(stage: Stage, places: Indices, size: int) -> Stage:
    """Put a stage's cells at their places among all combinations with an action. The others get an empty row."""

    def spread(numbers: Indices, fill: int) -> Indices:
        every = np.full(size, fill, numbers.dtype)
        every[places] = numbers
        return every

    matrix = stage.matrix
    empty_row = matrix.shape[0]
    return replace(
        stage,
        key=spread(stage.key, empty_row),
        carry=spread(stage.carry, 0),
        matrix=csr(matrix.data, matrix.indices, np.append(matrix.indptr, matrix.nnz), matrix.shape[1]),
        charges=[charge._replace(key=spread(charge.key, 0)) for charge in stage.charges],
    )
