"""Run the event builder's rules over all state-action pairs and collect the result as matrices.

The switches come first, and move each pair at once. Its events, flows and measures then see the state switched into.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices, index_type, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.description import Description, EventRule, SwitchRule, assignments
from mdpkit.models.draws import Draws
from mdpkit.models.layout import Layout
from mdpkit.models.ledger import Event, Ledger, Switch
from mdpkit.models.pairs import Pairs, Visible, allowed_pairs
from mdpkit.models.transitions import in_continuous_time, in_discrete_time
from mdpkit.runtime.memory import require_memory
from mdpkit.states import Space
from mdpkit.states.variables import Rule, Variables, condition, plain
from mdpkit.states.vectors import flattened


class Movable(Protocol):
    def move(self, origins: Indices, changes: Mapping[str, Array]) -> Indices:
        """Give the state reached from each origin by setting some variables; -1 where there is none."""


class Compiler:
    def __init__(self, description: Description, grid: Movable, states: Visible) -> None:
        self._description = description
        self._grid = grid
        self._states = states
        self._sorted_positions = list(flattened(description.interchangeable))

    def compile(self, states: Space) -> tuple[Layout, PairMatrix, Ledger]:
        description = self._description
        pairs = allowed_pairs(description, self._states, np.arange(len(states), dtype=index_type(len(states))))
        layout = Layout(states, description.actions, pairs.starts, pairs.choices)
        event_count = len(description.events)
        require_memory(
            self._bytes_needed(len(pairs), event_count),
            f"a model of {len(pairs):,} state-action pairs and {event_count} events",
        )

        pairs, switches = self._make_switches(pairs)
        ledger = self._ledger(pairs, switches)
        transitions = in_continuous_time(pairs, ledger) if description.continuous else in_discrete_time(pairs, ledger)
        if switches:
            ledger = replace(ledger, dwell=pairs.at, decision_rate=transitions.decision_rate)
        ledger = replace(ledger, measures=_named(pairs, "measure", description.measures) or None)
        return layout, PairMatrix(transitions.matrix(len(states)), pairs.starts), ledger

    def visit(self, origins: Indices) -> float:
        """Make every move from some states. Give the bytes that compiling them will take."""
        pairs = allowed_pairs(self._description, self._states, origins)
        pairs, _ = self._make_switches(pairs)
        events = self._events(pairs)
        return self._bytes_needed(len(pairs), len(events))

    def scores(self, origins: Indices, shown: Mapping[str, Array], values: Floats) -> tuple[Floats, Indices]:
        """Score the pairs of states that the rules see as `shown`, and give where each state's begin."""
        unsorted = {name: shown[name] for name in self._sorted_positions}
        pairs = allowed_pairs(self._description, self._states, origins, unsorted)
        pairs, switches = self._make_switches(pairs)
        ledger = self._ledger(pairs, switches)

        # r + v(s) + sum_e rate_e (v(target_e) - v(s)), where s is the state switched into
        here = values[pairs.at]
        scores = ledger.total(len(pairs)) + ledger.switch_amounts() + here
        for event in ledger.events:
            scores += event.rate * (values[event.target] - here)
        return scores, pairs.starts

    def _bytes_needed(self, pair_count: int, event_count: int) -> float:
        description = self._description
        columns = len(description.variables) + len(description.flows)
        per_pair = 64 + 8 * columns + 12 * len(description.switches) + 32 * event_count
        return float(pair_count) * per_pair

    def _ledger(self, pairs: Pairs, switches: tuple[Switch, ...]) -> Ledger:
        events = self._events(pairs)
        flows = _named(pairs, "flow", self._description.flows)
        return Ledger(flows, events, switches)

    def _make_switches(self, pairs: Pairs) -> tuple[Pairs, tuple[Switch, ...]]:
        """Give the pairs as they are after the switches, each of which sees them as they were before any."""
        rules = self._description.switches
        if not rules:
            return pairs, ()
        dwell = pairs.at.copy()
        unsorted = {name: pairs.views()[0][name].copy() for name in self._sorted_positions}
        setters = _Setters(pairs, rules)
        switches = []
        for number, rule in enumerate(rules):
            what = f"switch {rule.name!r}"
            active = pairs.holds(rule.when, f"when of {what}")
            rows = np.flatnonzero(active)
            views = pairs.views(rows)
            changes = assignments(rule.to, f"to of {what}", *views)
            for name in changes:
                setters.claim(name, rows, number)
            dwell[rows] = self._move(pairs, rows, dwell[rows], _rows_of(unsorted, rows) | changes, what)
            for name in changes.keys() & unsorted.keys():
                unsorted[name][rows] = changes[name]
            switches.append(Switch(rule.name, active, _amount(pairs, rule, what, rows, views)))
        return replace(pairs, at=dwell, unsorted=unsorted), tuple(switches)

    def _events(self, pairs: Pairs) -> tuple[Event, ...]:
        events = []
        for rule in self._description.events:
            what = f"event {rule.name!r}"
            rate = self._rate(pairs, rule, what)
            if rule.draw:
                events += self._drawn_events(pairs, rule, what, rate)
            else:
                events.append(self._event(pairs, rule, what, rate, np.flatnonzero(rate), {}))
        return tuple(events)

    def _rate(self, pairs: Pairs, rule: EventRule, what: str) -> Floats:
        """Give the event's rate in each pair, or in discrete time its probability."""
        noun = f"rate of {what}" if self._description.continuous else f"probability of {what}"
        rows = np.flatnonzero(pairs.holds(rule.before_draws, f"when of {what}"))
        rate = pairs.evaluate_on(rows, rule.weight, noun)
        if rate.min() < 0:
            pair = int(np.argmax(rate < 0))
            raise ModelError(f"{noun} {pairs.place(pair)} is {rate[pair]:g}; it must not be negative")
        return rate

    def _drawn_events(self, pairs: Pairs, rule: EventRule, what: str, rate: Floats) -> list[Event]:
        """Give an event for the first outcome of each pair's draws, one for the second, and so on."""
        drawn = Draws(rule.draw, what).outcomes(np.flatnonzero(rate), pairs.drawn_views, pairs.place)
        drawn = drawn.some(condition(rule.after_draws, f"when of {what}", *pairs.drawn_views(drawn.rows, drawn.values)))
        counts = np.bincount(drawn.rows, minlength=len(pairs))
        most = counts.max()
        require_memory(44.0 * len(pairs) * most, f"{what}, with {most:,} outcomes in {len(pairs):,} pairs,")

        first_outcomes = offsets(counts)[:-1]
        events = []
        for rank in range(max(most, 1)):
            outcomes = drawn.some(first_outcomes[counts > rank] + rank)
            share = np.zeros(len(pairs))
            share[outcomes.rows] = outcomes.probabilities
            events.append(self._event(pairs, rule, what, rate * share, outcomes.rows, outcomes.values))
        return events

    def _event(
        self, pairs: Pairs, rule: EventRule, what: str, rate: Floats, rows: Indices, drawn: Mapping[str, Array]
    ) -> Event:
        """Find where the event leads, and what it pays, in the `rows` where it fires."""
        views = pairs.drawn_views(rows, drawn) if rule.draw else pairs.views(rows)
        changes = assignments(rule.to, f"to of {what}", *views)
        if changes.keys() & pairs.unsorted.keys():
            changes = _rows_of(pairs.unsorted, rows) | changes
        target = pairs.at.copy()
        target[rows] = self._move(pairs, rows, target[rows], changes, what)
        return Event(rule.name, rate, target, _amount(pairs, rule, what, rows, views))

    def _move(self, pairs: Pairs, rows: Indices, origins: Indices, changes: Mapping[str, Array], what: str) -> Indices:
        try:
            targets = self._grid.move(origins, changes)
        except ModelError as error:
            raise ModelError(f"to of {what}: {error}") from None
        if (targets < 0).any():
            first = int(np.argmax(targets < 0))
            values = ", ".join(f"{name}={plain(value[first])!r}" for name, value in changes.items())
            raise ModelError(
                f"{what} leaves the state space: {pairs.place(rows[first])} it sets {values}; limit it with when="
            )
        return targets


class _Setters:
    """Which switch has set each variable in each pair, since no two may set the same one."""

    def __init__(self, pairs: Pairs, rules: Sequence[SwitchRule]) -> None:
        self._pairs = pairs
        self._rules = rules
        self._numbers: dict[str, Indices] = {}  # -1 where none has

    def claim(self, variable: str, rows: Indices, number: int) -> None:
        setters = self._numbers.setdefault(variable, np.full(len(self._pairs), -1))
        clashes = rows[setters[rows] >= 0]
        if len(clashes):
            pair = clashes[0]
            both = f"{self._rules[setters[pair]].name!r} and {self._rules[number].name!r}"
            raise ModelError(f"switches {both} both set {variable!r} {self._pairs.place(pair)}")
        setters[rows] = number


def _named(pairs: Pairs, kind: str, rules: Mapping[str, Rule]) -> dict[str, Floats]:
    return {name: pairs.evaluate(rule, f"{kind} {name!r}") for name, rule in rules.items()}


def _amount(pairs: Pairs, rule: SwitchRule, what: str, rows: Indices, views: Sequence[Variables]) -> Floats | None:
    return None if rule.amount is None else pairs.evaluate_on(rows, rule.amount, f"amount of {what}", views)


def _rows_of(columns: Mapping[str, Array], rows: Indices) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}
