"""Run the event builder's rules over all state-action pairs and collect the result as matrices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE, check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Array, Floats, Indices, Mask, Matrix, csr, index_type, offsets, run_of_each
from mdpkit.linalg.memory import require_memory
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Event, Ledger, Switch
from mdpkit.states import Space
from mdpkit.states.grid import Grid
from mdpkit.states.variables import Rule, Variables, apply_rule, condition, numbers, plain, spread


@dataclass(frozen=True)
class SwitchRule:
    name: str
    when: Rule
    to: Rule
    amount: Rule


@dataclass(frozen=True)
class EventRule(SwitchRule):
    weight: Rule


class Compiler:
    _layout: Layout
    _at: Indices  # the state that rules see for each pair: its own until the switches are made

    def __init__(self, grid: Grid, states: Space, actions: Space, continuous: bool) -> None:
        self._grid, self._states, self._actions, self._continuous = grid, states, actions, continuous

    def compile(
        self, conditions: list[Rule], flows: Mapping[str, Rule], events: list[EventRule], switches: list[SwitchRule]
    ) -> tuple[Layout, PairMatrix, Ledger]:
        self._layout = self._allowed_pairs(conditions)
        count = len(self._layout.pair_actions)
        each = 64 + 8 * len(self._states.variables) + 8 * len(flows) + 32 * len(events) + 12 * len(switches)
        require_memory(float(count) * each, f"a model of {count:,} state-action pairs and {len(events)} events")
        owners = self._at = run_of_each(self._layout.starts).astype(index_type(len(self._states)))
        made = self._make_switches(switches)
        fired = tuple(self._event(rule) for rule in events)
        amounts = {name: self._numbers(rule, f"flow {name!r}", None) for name, rule in flows.items()}
        if self._continuous:
            moves, decision_rate = self._continuous_moves(fired, owners)
            if (settled := self._settled(Ledger(amounts, fired, made), decision_rate, owners)).any():
                # Passing on to the final state, at any pace, gives the switch's amount a stay to be spread over.
                pace = settled * (decision_rate.max() or 1.0)
                moves, decision_rate = [*moves, (pace, self._at)], decision_rate + pace
        else:
            moves, decision_rate = self._discrete_moves(fired)
        ledger = Ledger(amounts, fired, made, self._at, decision_rate) if made else Ledger(amounts, fired)
        return self._layout, PairMatrix(self._matrix(moves), self._layout.starts), ledger

    def _allowed_pairs(self, conditions: list[Rule]) -> Layout:
        shape = len(self._states), len(self._actions)
        count = shape[0] * shape[1]
        require_memory(40.0 * count, f"a model of {shape[0]:,} states and {shape[1]:,} actions")
        allowed = np.ones(count, bool)
        if conditions:
            states, actions = np.divmod(np.arange(count), shape[1])
            for rule in conditions:
                allowed &= condition(rule, "allow", core(self._states).view(states), core(self._actions).view(actions))
        return Layout.of(self._states, self._actions, allowed.reshape(shape))

    def _make_switches(self, rules: list[SwitchRule]) -> tuple[Switch, ...]:
        switches: list[Switch] = []
        dwell = self._at.copy()
        changed_by: dict[str, Indices] = {}
        for number, rule in enumerate(rules):
            what = f"switch {rule.name!r}"
            active = condition(rule.when, f"when of {what}", *self._views(None))
            rows = np.flatnonzero(active)
            changes = self._changes(rule.to, what, rows)
            for name in changes:
                earlier = changed_by.setdefault(name, np.full(len(dwell), -1))
                clashes = rows[earlier[rows] >= 0]
                if len(clashes):
                    raise ModelError(
                        f"switches {rules[earlier[clashes[0]]].name!r} and {rule.name!r} both set {name!r} "
                        f"{self._layout.locate(clashes[0])}"
                    )
                earlier[rows] = number
            dwell[rows] = self._move(dwell[rows], changes, what, rows)
            switches.append(Switch(rule.name, active, self._amount(rule, what, rows)))
        self._at = dwell
        return tuple(switches)

    def _event(self, rule: EventRule) -> Event:
        what = f"event {rule.name!r}"
        noun = f"{'rate' if self._continuous else 'probability'} of {what}"
        rate = self._numbers(
            rule.weight, noun, np.flatnonzero(condition(rule.when, f"when of {what}", *self._views(None)))
        )
        if rate.min() < 0:
            pair = int(np.argmax(rate < 0))
            raise ModelError(f"{noun} {self._layout.locate(pair)} is {rate[pair]:g}; it must not be negative")
        rows = np.flatnonzero(rate)
        target = self._at.copy()
        target[rows] = self._move(target[rows], self._changes(rule.to, what, rows), what, rows)
        return Event(rule.name, rate, target, self._amount(rule, what, rows))

    def _continuous_moves(
        self, events: tuple[Event, ...], owners: Indices
    ) -> tuple[list[tuple[Floats, Indices]], Floats]:
        decision_rate = np.zeros(len(owners))
        moves = []
        for event in events:
            # An event that changes nothing calls for no decision; one that undoes the switch does.
            rate = _without(event.rate, event.target == self._at)
            decision_rate += rate
            moves.append((_without(rate, event.target == owners), event.target))
        return moves, decision_rate

    def _settled(self, ledger: Ledger, decision_rate: Floats, owners: Indices) -> Mask:
        """Find the pairs that switch into a final state: one where no action moves, switches or earns differently."""
        settled: Mask = (decision_rate == 0) & (self._at != owners)
        if settled.any():
            firsts, parts = self._layout.starts[:-1], ledger.parts(slice(None)).values()
            is_inert = (decision_rate == 0) & ~np.any([switch.active for switch in ledger.switches], axis=0)
            for part in parts:
                is_inert &= part == part[firsts][owners]
            settled &= np.logical_and.reduceat(is_inert, firsts)[self._at]
            for part in parts:
                settled &= part == part[firsts][self._at]
        return settled

    def _discrete_moves(self, events: tuple[Event, ...]) -> tuple[list[tuple[Floats, Indices]], Floats]:
        total = sum((event.rate for event in events), np.zeros(len(self._at)))
        pair = int(np.argmax(total))
        if total[pair] > 1 + SUM_TOLERANCE:
            raise ModelError(f"probabilities of {self._layout.describe(pair)} sum to {total[pair]:.7g}, more than 1")
        for event in events:
            np.divide(event.rate, total, out=event.rate, where=total > 1)
        # What rounding leaves over is no real chance of staying.
        stay = np.where(1 - total > len(events) * EPSILON, 1 - total, 0)
        return [*((event.rate, event.target) for event in events), (stay, self._at)], np.ones(len(stay))

    def _matrix(self, moves: list[tuple[Floats, Indices]]) -> Matrix:
        indptr = offsets(sum((weight > 0 for weight, _ in moves), np.zeros(len(self._at), np.int32)))
        data, indices = np.empty(indptr[-1]), np.empty(indptr[-1], self._at.dtype)
        free = indptr[:-1].copy()
        for weight, target in moves:
            fires = weight > 0
            places = free[fires]
            data[places], indices[places] = weight[fires], target[fires]
            free += fires
        matrix = csr(data, indices, indptr, len(self._states))
        matrix.sum_duplicates()
        return matrix

    def _views(self, rows: Indices | None) -> tuple[Variables, Variables]:
        chosen = slice(None) if rows is None else rows
        return core(self._states).view(self._at[chosen]), core(self._actions).view(self._layout.pair_actions[chosen])

    def _numbers(self, rule: Rule, what: str, rows: Indices | None) -> Floats:
        """Evaluate a rule on some pairs; it is zero on the others."""
        values = numbers(rule, what, *self._views(rows))
        if rows is not None:
            everywhere = np.zeros(len(self._at))
            everywhere[rows] = values
            values = everywhere
        check_finite(values, what, self._layout.describe)
        return values

    def _amount(self, rule: SwitchRule, what: str, rows: Indices) -> Floats | None:
        return None if rule.amount is None else self._numbers(rule.amount, f"amount of {what}", rows)

    def _changes(self, rule: Rule, what: str, rows: Indices) -> dict[str, Array]:
        views = self._views(rows)
        changes = {} if rule is None else apply_rule(rule, f"to of {what}", *views)
        if not isinstance(changes, Mapping):
            example = next(iter(self._states.variables))
            raise ModelError(f"to of {what} must give a dict of the variables that change, as in {{{example!r}: ...}}")
        return {
            name: spread(apply_rule(value, f"to of {what}", *views), f"{name!r} in to of {what}", len(rows))
            for name, value in changes.items()
        }

    def _move(self, origins: Indices, changes: Mapping[str, Array], what: str, rows: Indices) -> Indices:
        try:
            targets = self._grid.move(origins, changes)
        except ModelError as error:
            raise ModelError(f"to of {what}: {error}") from None
        if (targets < 0).any():
            first = int(np.argmax(targets < 0))
            values = ", ".join(f"{name}={plain(value[first])!r}" for name, value in changes.items())
            raise ModelError(
                f"{what} leaves the state space: {self._layout.locate(rows[first])} it sets {values}; "
                "limit it with when="
            )
        return targets


def _without(rate: Floats, ignored: Array) -> Floats:
    """Zero some rates, copying the array only if that changes it."""
    return np.where(ignored, 0, rate) if rate[ignored].any() else rate
