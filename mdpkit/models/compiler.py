"""Run the event builder's rules over all state-action pairs and collect the result as matrices."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import Protocol

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE, check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Array, Floats, Indices, Mask, Matrix, csr, index_type, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.description import Description, EventRule, SwitchRule, assignments
from mdpkit.models.draws import DrawnVariables, Draws
from mdpkit.models.layout import Layout, describe_pair
from mdpkit.models.ledger import Event, Ledger, Switch
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space
from mdpkit.states.grid import derived_columns
from mdpkit.states.variables import Rule, Variables, condition, numbers, plain
from mdpkit.states.vectors import Vector, flattened


class Movable(Protocol):
    def move(self, origins: Indices, changes: Mapping[str, Array]) -> Indices:
        """Give the state reached from each origin by setting some variables; -1 where there is none."""


class Visible(Protocol):
    def view(self, rows: Indices) -> Variables: ...

    def describe(self, index: int) -> str: ...


class Compiler:
    _owners: Indices  # the state of each pair
    _choices: Indices  # and its action
    _at: Indices  # the state that rules see for each pair: its own until the switches are made

    def __init__(self, description: Description, grid: Movable, states: Visible) -> None:
        self._description, self._grid, self._states = description, grid, states
        self._actions, self._continuous = description.actions, description.continuous
        # Moving sorts an interchangeable vector, but the action still refers to its positions as they were.
        self._unsorted: dict[str, Array] = {}
        vectors = {name: each for name, each in description.variables.items() if isinstance(each, Vector)}
        self._sorted = list(flattened({name: each for name, each in vectors.items() if each.interchangeable}))

    def visit(self, origins: Indices) -> float:
        """Make every move from some states. Give the bytes that compiling them will take."""
        self._choose_pairs(origins)
        self._make_switches(self._description.switches)
        return self._needed([event for rule in self._description.events for event in self._events(rule)])

    def scores(self, origins: Indices, shown: Mapping[str, Array], values: Floats) -> tuple[Floats, Indices]:
        """Score the pairs of states that the rules see as `shown`, and give where each state's begin."""
        starts = self._choose_pairs(origins, {name: shown[name] for name in self._sorted})
        ledger = self._ledger()
        changes = (event.rate * (values[event.target] - values[self._at]) for event in ledger.events)
        return sum(changes, ledger.total(len(self._at)) + ledger.switch_amounts() + values[self._at]), starts

    def compile(self, states: Space) -> tuple[Layout, PairMatrix, Ledger]:
        starts = self._choose_pairs(np.arange(len(states), dtype=index_type(len(states))))
        self._layout, owners = Layout(states, self._actions, starts, self._choices), self._owners
        count, events = len(owners), self._description.events
        require_memory(self._needed(events), f"a model of {count:,} state-action pairs and {len(events)} events")
        ledger = self._ledger()
        amounts, fired, made = ledger.flows, ledger.events, ledger.switches
        if self._continuous:
            moves, decision_rate = self._continuous_moves(fired, owners)
            if (settled := self._settled(Ledger(amounts, fired, made), decision_rate, owners)).any():
                # Passing on to the final state, at any pace, gives the switch's amount a stay to be spread over.
                pace = settled * (decision_rate.max() or 1.0)
                moves, decision_rate = [*moves, (pace, self._at)], decision_rate + pace
        else:
            moves, decision_rate = self._discrete_moves(fired)
        ledger = Ledger(amounts, fired, made, self._at, decision_rate) if made else Ledger(amounts, fired)
        measures = {
            name: self._numbers(rule, f"measure {name!r}", None) for name, rule in self._description.measures.items()
        }
        return self._layout, PairMatrix(self._matrix(moves), starts), replace(ledger, measures=measures or None)

    def _needed(self, events: Sized) -> float:
        description = self._description
        each = 64 + 8 * (len(description.variables) + len(description.flows)) + 12 * len(description.switches)
        return float(len(self._at)) * (each + 32 * len(events))

    def _ledger(self) -> Ledger:
        made = self._make_switches(self._description.switches)
        fired = tuple(event for rule in self._description.events for event in self._events(rule))
        flows = {name: self._numbers(rule, f"flow {name!r}", None) for name, rule in self._description.flows.items()}
        return Ledger(flows, fired, made)

    def _choose_pairs(self, origins: Indices, shown: Mapping[str, Array] | None = None) -> Indices:
        """Keep the allowed pairs of some states, and give where each state's begin."""
        count, width = len(origins), len(self._actions)
        require_memory(40.0 * count * width, f"a model of {count:,} states and {width:,} actions")
        self._at, self._choices = np.repeat(origins, width), np.tile(np.arange(width, dtype=index_type(width)), count)
        self._unsorted = {name: np.repeat(column, width) for name, column in (shown or {}).items()}
        allowed = np.ones(count * width, bool)
        for rule in self._description.conditions:
            allowed &= condition(rule, "allow", *self._views(None))
        if not allowed.all():
            self._at, self._choices = self._at[allowed], self._choices[allowed]
            self._unsorted = {name: column[allowed] for name, column in self._unsorted.items()}
        self._owners, counts = self._at, allowed.reshape(count, width).sum(axis=1)
        for idle in origins[counts == 0][:1]:
            raise ModelError(f"{self._states.describe(idle)} has no allowed action")
        return offsets(counts)

    def _describe(self, pair: int) -> str:
        return describe_pair(self._states.describe(self._owners[pair]), self._actions, self._choices[pair])

    def _locate(self, pair: int) -> str:
        """Say where something happens: ``under action 'cut' in state 3``, or ``in state 3``."""
        words = self._describe(pair)
        return f"{'in' if words.startswith('state') else 'under'} {words}"

    def _make_switches(self, rules: Sequence[SwitchRule]) -> tuple[Switch, ...]:
        switches: list[Switch] = []
        dwell = self._at.copy()
        changed_by: dict[str, Indices] = {}
        unsorted = {name: self._views(None)[0][name].copy() for name in self._sorted if rules}
        for number, rule in enumerate(rules):
            what = f"switch {rule.name!r}"
            active = condition(rule.when, f"when of {what}", *self._views(None))
            rows = np.flatnonzero(active)
            changes = assignments(rule.to, f"to of {what}", *(views := self._views(rows)))
            for name in changes:
                earlier = changed_by.setdefault(name, np.full(len(dwell), -1))
                clashes = rows[earlier[rows] >= 0]
                if len(clashes):
                    raise ModelError(
                        f"switches {rules[earlier[clashes[0]]].name!r} and {rule.name!r} both set {name!r} "
                        f"{self._locate(clashes[0])}"
                    )
                earlier[rows] = number
            dwell[rows] = self._move(
                dwell[rows], {name: each[rows] for name, each in unsorted.items()} | changes, what, rows
            )
            for name in changes.keys() & unsorted.keys():
                unsorted[name][rows] = changes[name]
            switches.append(Switch(rule.name, active, self._amount(rule, what, rows, views)))
        self._at, self._unsorted = dwell, unsorted or self._unsorted
        return tuple(switches)

    def _events(self, rule: EventRule) -> list[Event]:
        """Give an event for the first outcome of each pair's draws, one for the second, and so on."""
        what, (before, after) = f"event {rule.name!r}", rule.conditions
        noun = f"{'rate' if self._continuous else 'probability'} of {what}"
        rate = self._numbers(
            rule.weight, noun, np.flatnonzero(condition(before, f"when of {what}", *self._views(None)))
        )
        if rate.min() < 0:
            pair = int(np.argmax(rate < 0))
            raise ModelError(f"{noun} {self._locate(pair)} is {rate[pair]:g}; it must not be negative")
        if not rule.draw:
            return [self._event(rule, what, rate, np.flatnonzero(rate), {})]
        drawn = Draws(rule.draw, what).outcomes(np.flatnonzero(rate), self._drawn_views, self._locate)
        drawn = drawn.some(condition(after, f"when of {what}", *self._drawn_views(drawn.rows, drawn.values)))
        counts = np.bincount(drawn.rows, minlength=len(rate))
        require_memory(
            44.0 * len(rate) * counts.max(), f"{what}, with {counts.max():,} outcomes in {len(rate):,} pairs,"
        )
        firsts, events = offsets(counts)[:-1], []
        for rank in range(max(counts.max(), 1)):
            some, share = drawn.some(firsts[counts > rank] + rank), np.zeros(len(rate))
            share[some.rows] = some.probabilities
            events.append(self._event(rule, what, rate * share, some.rows, some.values))
        return events

    def _event(self, rule: EventRule, what: str, rate: Floats, rows: Indices, drawn: Mapping[str, Array]) -> Event:
        views = self._drawn_views(rows, drawn) if rule.draw else self._views(rows)
        changes, target = assignments(rule.to, f"to of {what}", *views), self._at.copy()
        if not changes.keys().isdisjoint(self._unsorted):
            changes = {name: column[rows] for name, column in self._unsorted.items()} | changes
        target[rows] = self._move(target[rows], changes, what, rows)
        return Event(rule.name, rate, target, self._amount(rule, what, rows, views))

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
            raise ModelError(f"probabilities of {self._describe(pair)} sum to {total[pair]:.7g}, more than 1")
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
        matrix = csr(data, indices, indptr, len(self._layout.states))
        matrix.sum_duplicates()
        return matrix

    def _views(self, rows: Indices | None) -> tuple[Variables, Variables]:
        chosen = slice(None) if rows is None else rows
        states = self._states.view(self._at[chosen])
        if self._unsorted:
            columns = {name: states.gather(name) for name in states.columns}
            columns |= {name: column[chosen] for name, column in self._unsorted.items()}
            states = Variables("state", derived_columns("state", flattened(self._description.variables), columns))
        return states, core(self._actions).view(self._choices[chosen])

    def _drawn_views(self, rows: Indices, drawn: Mapping[str, Array]) -> tuple[Variables, Variables, Variables]:
        return *self._views(rows), DrawnVariables(drawn, len(rows))

    def _numbers(self, rule: Rule, what: str, rows: Indices | None, views: Sequence[Variables] = ()) -> Floats:
        """Evaluate a rule on some pairs; it is zero on the others."""
        values = numbers(rule, what, *(views or self._views(rows)))
        if rows is not None:
            everywhere = np.zeros(len(self._at))
            everywhere[rows] = values
            values = everywhere
        check_finite(values, what, self._describe)
        return values

    def _amount(self, rule: SwitchRule, what: str, rows: Indices, views: Sequence[Variables]) -> Floats | None:
        return None if rule.amount is None else self._numbers(rule.amount, f"amount of {what}", rows, views)

    def _move(self, origins: Indices, changes: Mapping[str, Array], what: str, rows: Indices) -> Indices:
        try:
            targets = self._grid.move(origins, changes)
        except ModelError as error:
            raise ModelError(f"to of {what}: {error}") from None
        if (targets < 0).any():
            first = int(np.argmax(targets < 0))
            values = ", ".join(f"{name}={plain(value[first])!r}" for name, value in changes.items())
            raise ModelError(
                f"{what} leaves the state space: {self._locate(rows[first])} it sets {values}; limit it with when="
            )
        return targets


def _without(rate: Floats, ignored: Array) -> Floats:
    """Zero some rates, copying the array only if that changes it."""
    return np.where(ignored, 0, rate) if rate[ignored].any() else rate
