"""Compile a period into stages. A trial run on a few rows shows what each step reads, and so what must be kept."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices, Mask, offsets
from mdpkit.linalg.distinct import narrowed
from mdpkit.linalg.operators.steps import Stage, Steps
from mdpkit.models.description import Description
from mdpkit.models.steps.frame import PERIOD, Frame, Scope, Table, UnforeseenReadError, bare, rows_of, with_actions
from mdpkit.models.steps.moves import Move, Switches, moves_of
from mdpkit.models.steps.sequence import StageSequence, plan
from mdpkit.models.steps.stages import OUTCOMES_AT_ONCE, Cells, Traced
from mdpkit.runtime.memory import require_memory
from mdpkit.runtime.threads import pieces
from mdpkit.states.variables import Variables, condition, plain
from mdpkit.states.vectors import flattened

TRIAL_ROWS = 3

# From the free variables of some states to their indices, or -1.
Locate: TypeAlias = Callable[[Mapping[str, Array]], Indices]


class StepCompiler:
    """`labels` has some values of each state variable, among which are all that are text."""

    def __init__(self, description: Description, labels: Mapping[str, Array]) -> None:
        self._description = description
        self._actions = core(description.actions)
        declared = flattened(description.variables)
        self._derived = {name: rule for name, rule in declared.items() if callable(rule)}
        self._free = [f"s.{name}" for name in declared if name not in self._derived]
        self._labels = dict(labels)
        if description.periods:
            self._labels["period"] = np.zeros(0)
        self._flows: list[Traced] = []
        self._moves: list[Traced] = []

    def compile(self, states: Variables, periods: range, locate: Locate) -> Steps:
        """Give the steps from some states, in some periods."""
        origins = self._origins(states, periods)
        allowed = self._allowed(origins)
        if not self._moves:
            self._trace(origins, allowed)
        stages, landings = self._stages(origins, allowed)

        width = len(self._actions)
        pair_actions = np.broadcast_to(narrowed(np.arange(width)), allowed.shape)[allowed]
        steps = Steps(stages, offsets(allowed.sum(axis=1)), pair_actions, len(states), width)
        targets = locate({bare(name): landings.table[name] for name in self._free})
        if targets.min() < 0:
            raise ModelError(self._astray(steps, origins, landings, int(targets.argmin())))
        return _leading_to(targets, steps)

    def _origins(self, states: Variables, periods: range) -> Cells:
        """Give a cell for each state in each period."""
        table = {name: np.tile(narrowed(states[bare(name)]), len(periods)) for name in self._free}
        if self._description.periods:
            table[PERIOD] = np.repeat(narrowed(np.arange(periods.start, periods.stop)), len(states))
        return Cells(table, len(states) * len(periods))

    def _scope(self, passed: tuple[str, ...] = ()) -> Scope:
        return Scope(self._labels, self._derived, self._actions.columns, passed, reads=set())

    def _allowed(self, origins: Cells) -> Mask:
        """Give a row for each origin, with a column for each action."""
        count = origins.size
        width = len(self._actions)
        require_memory(4.0 * count * width, f"a model of {count:,} states and {width:,} actions")
        allowed = np.ones((count, width), bool)
        if self._description.conditions:
            for first, last in pieces(count, count * width, OUTCOMES_AT_ONCE):
                pairs = np.arange(first * width, last * width)
                table = with_actions(origins.table, self._actions.columns, *np.divmod(pairs, width))
                states, actions, _ = Frame(self._scope(), table).views(np.arange(len(pairs)))
                for rule in self._description.conditions:
                    allowed[first:last] &= condition(rule, "allow", states, actions).reshape(-1, width)
        idle = np.flatnonzero(~allowed.any(axis=1))
        if len(idle):
            raise ModelError(f"{_described(origins.table, idle[0])} has no allowed action")
        return allowed

    def _trace(self, origins: Cells, allowed: Mask) -> None:
        """Follow a few origins through the period, each under its first action."""
        chosen = _few(origins.size)
        first_actions = allowed[chosen].argmax(axis=1)
        trial = Cells(with_actions(origins.table, self._actions.columns, chosen, first_actions), len(chosen))
        flows, moves = moves_of(self._description)
        traces = []
        for move in [*flows, *moves]:
            traced, trial = self._try(move, trial)
            traces.append(traced)
        self._flows = traces[: len(flows)]
        self._moves = traces[len(flows) :]

    def _try(self, move: Move | Switches, trial: Cells) -> tuple[Traced, Cells]:
        """Run a move on a few cells. Give what it read and wrote, and a few of the cells that it leads to."""
        scope = self._scope(passed=tuple(bare(name) for name in trial.table if name.startswith("w.")))
        found = move.run(Frame(scope, trial.table), np.arange(trial.size))
        if PERIOD in found.written and self._description.periods:
            raise ModelError(f"{move.name} sets the period, which counts by itself")
        traced = Traced(move, scope, frozenset(found.written), outcomes_per_row=len(found.rows) / trial.size)
        chosen = _few(len(found.rows))
        following = rows_of(trial.table, found.rows[chosen]) | rows_of(found.written, chosen)
        return traced, Cells(following, len(chosen))

    def _stages(self, origins: Cells, allowed: Mask) -> tuple[list[Stage], Cells]:
        """Give the stages, and the cells in which the last one lands."""
        while True:
            with suppress(UnforeseenReadError):  # it has been noted, so the next try keeps that variable
                sequence = StageSequence(
                    origins, allowed, self._actions.columns, has_periods=bool(self._description.periods)
                )
                return sequence.compile(plan(self._flows, self._moves, self._free))

    def _astray(self, steps: Steps, origins: Cells, landings: Cells, landing: int) -> str:
        """Word the complaint about a landing outside the states."""
        origin, action = _way_to(landing, landings.size, steps)
        place = f"in {_described(origins.table, origin)}"
        if len(self._actions) > 1:
            place = f"under {self._actions.describe(action)} {place}"
        message = (
            f"the period leaves the state space: {place} it can end in {_described(landings.table, landing)}; "
            "limit the variables with np.minimum or np.clip, or the actions with allow"
        )
        if self._description.periods:
            message += ". That holds for every state in every period, even if it cannot occur then"
        return message


def _leading_to(targets: Indices, steps: Steps) -> Steps:
    """Let the last stage lead to the state of each landing."""
    *earlier, last = steps.stages
    last = replace(last, index=targets[last.index].astype(last.index.dtype))
    return replace(steps, stages=[*earlier, last])


def _way_to(landing: int, landing_count: int, steps: Steps) -> tuple[int, int]:
    """Find an origin and an action that can end in a landing."""
    # With these values and no amounts, a pair's score is its chance to end there.
    values = np.zeros(landing_count)
    values[landing] = 1.0
    for period in range(steps.period_count):
        one_period = steps.in_period(period)
        chances = one_period.scores(values, sign=0.0)
        if chances.any():
            break
    pair = int(np.argmax(chances > 0))
    state = int(np.searchsorted(one_period.starts, pair, "right")) - 1
    return period * steps.state_count + state, one_period.pair_actions[pair]


def _few(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, TRIAL_ROWS)).astype(np.int64)


def _described(table: Table, row: int) -> str:
    values = ", ".join(f"{bare(name)}={plain(column[row])!r}" for name, column in table.items())
    return f"state ({values})"
