"""Compile a period into stages. A trial run on a few rows shows what each step reads, and so what must be kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices, Mask, csr, offsets
from mdpkit.linalg.distinct import narrowed
from mdpkit.linalg.operators.steps import Stage, Steps
from mdpkit.models.description import Description, EventRule
from mdpkit.models.steps.frame import PERIOD, Frame, Scope, Table, UnforeseenReadError
from mdpkit.models.steps.moves import Move, Switches
from mdpkit.models.steps.stages import OUTCOMES_AT_ONCE, Traced, charge_of, stage_of
from mdpkit.runtime.memory import require_memory
from mdpkit.runtime.threads import pieces
from mdpkit.states.variables import Variables, condition, plain, required_arguments
from mdpkit.states.vectors import flattened

TRIAL_ROWS = 3

# From the free variables of some states to their indices, or -1.
Locate: TypeAlias = Callable[[Mapping[str, Array]], Indices]


class StepCompiler:
    """`labels` has some values of each state variable, among which are all that are text."""

    def __init__(self, description: Description, labels: Mapping[str, Array]) -> None:
        self._description, self._actions = description, core(description.actions)
        declared = flattened(description.variables)
        self._derived = {name: rule for name, rule in declared.items() if callable(rule)}
        self._free = [f"s.{name}" for name in declared if name not in self._derived]
        self._labels = {**labels, **({"period": np.zeros(0)} if description.periods else {})}
        self._flows: list[Traced] = []
        self._moves: list[Traced] = []

    def compile(self, states: Variables, periods: range, locate: Locate) -> Steps:
        """Give the steps from some states, in some periods."""
        count = len(states) * len(periods)
        table = {name: np.tile(narrowed(states[name[2:]]), len(periods)) for name in self._free}
        if self._description.periods:
            table[PERIOD] = np.repeat(narrowed(np.arange(periods.start, periods.stop)), len(states))
        allowed = self._allowed(table, count)
        if not self._moves:
            self._trace(table, allowed)
        while True:
            with suppress(UnforeseenReadError):  # it has been noted, so the next try keeps that variable
                stages, landings = self._stages(table, allowed)
                break
        actions = np.broadcast_to(narrowed(np.arange(len(self._actions))), allowed.shape)[allowed]
        steps = Steps(stages, offsets(allowed.sum(axis=1)), actions, len(states), len(self._actions))
        targets = locate({name[2:]: landings[name] for name in self._free})
        if targets.min() < 0:
            raise ModelError(self._astray(steps, table, landings, int(targets.argmin())))
        last = replace(stages[-1], index=targets[stages[-1].index].astype(stages[-1].index.dtype))
        return replace(steps, stages=[*stages[:-1], last])

    def _scope(self, passed: tuple[str, ...] = ()) -> Scope:
        return Scope(self._labels, self._derived, self._actions.columns, passed, set())

    def _with_actions(self, table: Table, cells: Indices, actions: Indices) -> Table:
        added = {f"a.{name}": narrowed(column)[actions] for name, column in self._actions.columns.items()}
        return {name: column[cells] for name, column in table.items()} | added

    def _allowed(self, table: Table, count: int) -> Mask:
        width, rules = len(self._actions), self._description.conditions
        require_memory(4.0 * count * width, f"a model of {count:,} states and {width:,} actions")
        allowed = np.ones((count, width), bool)
        for first, last in pieces(count, count * width, OUTCOMES_AT_ONCE) if rules else ():
            pairs = np.arange(first * width, last * width)
            views = Frame(self._scope(), self._with_actions(table, *np.divmod(pairs, width))).views(pairs - pairs[0])
            for rule in rules:
                allowed[first:last] &= condition(rule, "allow", *views[:2]).reshape(-1, width)
        for cell in np.flatnonzero(~allowed.any(axis=1))[:1]:
            raise ModelError(f"{_described(table, cell)} has no allowed action")
        return allowed

    def _trace(self, table: Table, allowed: Mask) -> None:
        description, cells = self._description, _few(len(allowed))
        table = self._with_actions(table, cells, allowed[cells].argmax(axis=1))
        flows = [Move("flow", [EventRule(name, True, None, rule, 1.0)]) for name, rule in description.flows.items()]
        last: list[Move] = []
        for name, rule in description.measures.items():
            is_last = description.steps and callable(rule) and required_arguments(rule) == 3
            (last if is_last else flows).append(Move("measure", [EventRule(name, True, None, rule, 1.0)]))
        moves: list[Move | Switches] = [Switches(description.switches), *flows] if description.switches else []
        moves += [Move("event", description.events)] if description.events else []
        moves += [Move("step", [rule]) for rule in description.steps] + last
        flows = [] if description.switches else flows
        traced = []
        for move in [*flows, *(moves or [Switches([])])]:
            scope, rows = self._scope(tuple(name[2:] for name in table if name[0] == "w")), np.arange(len(cells))
            found = move.run(Frame(scope, table), rows)
            if PERIOD in found.written and description.periods:
                raise ModelError(f"{move.name} sets the period, which counts by itself")
            traced.append(Traced(move, scope, frozenset(found.written), len(found.rows) / len(rows)))
            cells = _few(len(found.rows))
            table = {name: column[found.rows[cells]] for name, column in table.items()}
            table |= {name: column[cells] for name, column in found.written.items()}
        self._flows, self._moves = traced[: len(flows)], traced[len(flows) :]

    def _stages(self, table: Table, allowed: Mask) -> tuple[list[Stage], Table]:
        moves, (count, width) = self._moves, allowed.shape
        # A flow that reads nothing but the action can wait for the first step that reads it.
        late = [flow for flow in self._flows if all(name.startswith("a.") for name in flow.scope.reads)]
        is_early = any(flow.reads_action for flow in self._flows if flow not in late)
        join = 0 if is_early else next((number for number, each in enumerate(moves) if each.reads_action), 0)
        needs, usable = [set(self._free)], None if allowed.all() else allowed
        for each in moves[:0:-1]:
            needs.insert(0, needs[0] - each.writes | each.scope.reads)
        stages, periods = [], _period_starts(table)
        for number, (each, needed) in enumerate(zip(moves, needs, strict=True)):
            size, places = count, None
            if number == join:
                size, periods = count * width, None if periods is None else periods * width
                require_memory(size * (64.0 + 2 * len(table)), f"{size:,} combinations of states and actions")
                places = np.arange(size) if usable is None else np.flatnonzero(usable)
                table, count = self._with_actions(table, *np.divmod(places, width)), len(places)
            flows = [flow for flow in self._flows if number == (join if flow in late else 0)]
            charges = [charge_of(flow, table, count) for flow in flows]
            names = [name for name in dict.fromkeys([*table, *sorted(each.writes)]) if name in needed]
            stage, table, count = stage_of(each, table, count, names, width if number < join else 1)
            stage = replace(stage, charges=[*charges, *stage.charges], periods=periods)
            if PERIOD in table and self._description.periods:
                order = np.argsort(table[PERIOD], kind="stable")
                table = {name: column[order] for name, column in table.items()}
                stage = replace(stage, index=np.argsort(order).astype(stage.index.dtype)[stage.index])
            if number < join and usable is not None:
                usable = _passed_on(stage, usable, count)
            if (periods := _period_starts(table) if self._description.periods else None) is not None:
                own = np.arange(count) - np.repeat(periods[:-1], np.diff(periods))
                stage = replace(stage, index=own.astype(stage.index.dtype)[stage.index])
            stages.append(stage if places is None or len(places) == size else _spread_out(stage, places, size))
        return stages, table

    def _astray(self, steps: Steps, table: Table, landings: Table, landing: int) -> str:
        """Find a pair that leads to a landing outside the states."""
        marks = 1.0 * (np.arange(len(landings[self._free[0]])) == landing)
        for period in range(steps.period_count):
            one = steps.in_period(period)
            if (chances := one.scores(marks, 0.0)).any():
                break
        pair = int(np.argmax(chances > 0))
        origin = _described(table, period * steps.state_count + int(np.searchsorted(one.starts, pair, "right")) - 1)
        action = f"under {self._actions.describe(one.pair_actions[pair])} " * (len(self._actions) > 1)
        return (
            f"the period leaves the state space: {action}in {origin} it can end in {_described(landings, landing)}; "
            "limit the variables with np.minimum or np.clip, or the actions with allow"
            + ". That holds for every state in every period, even if it cannot occur then"
            * (PERIOD in table)
        )


def _few(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, TRIAL_ROWS)).astype(np.int64)


def _described(table: Table, row: int) -> str:
    return f"state ({', '.join(f'{name[2:]}={plain(column[row])!r}' for name, column in table.items())})"


def _period_starts(table: Table) -> Indices | None:
    return offsets(np.bincount(table[PERIOD] - table[PERIOD][0])) if PERIOD in table else None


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
    return replace(
        stage,
        key=spread(stage.key, matrix.shape[0]),
        carry=spread(stage.carry, 0),
        matrix=csr(matrix.data, matrix.indices, np.append(matrix.indptr, matrix.nnz), matrix.shape[1]),
        charges=[charge._replace(key=spread(charge.key, 0)) for charge in stage.charges],
    )
