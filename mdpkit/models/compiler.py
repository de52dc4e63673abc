"""Run the event builder's rules over all state-action pairs and collect the result as matrices.

The switches come first, and move each pair at once. Its events, flows and measures then see the state switched into.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices, Mask, group_maxima, index_type, offsets
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.models.choices.menu import Menu
from mdpkit.models.choices.options import Options, options_of
from mdpkit.models.description import Description, EventRule, SwitchRule, assignments
from mdpkit.models.draws import Draws
from mdpkit.models.edge import TOLL, Edge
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


class _Firing(NamedTuple):
    """An event with one outcome of its draws."""

    rate: Floats  # in every pair
    rows: Indices  # the pairs where that is not zero
    drawn: Mapping[str, Array]  # in those rows


class Compiled(NamedTuple):
    layout: Layout
    rates: PairMatrix  # or probabilities; without the events that have a choice
    ledger: Ledger
    menus: list[Menu]


class Compiler:
    """With an `edge`, the grid is a cut of a model without a limit."""

    def __init__(self, description: Description, grid: Movable, states: Visible, edge: Edge | None = None) -> None:
        self._description = description
        self._grid = grid
        self._states = states
        self._edge = edge
        self._sorted_positions = list(flattened(description.interchangeable))
        self._plain_events = [event for event in description.events if event.options is None]

    def compile(self, states: Space) -> Compiled:
        description = self._description
        pairs = allowed_pairs(description, self._states, np.arange(len(states), dtype=index_type(len(states))))
        layout = Layout(states, description.actions, pairs.starts, pairs.choices)
        event_count = len(description.events)
        require_memory(
            self._bytes_needed(len(pairs), len(self._plain_events)),
            f"a model of {len(pairs):,} state-action pairs and {event_count} events",
        )

        pairs, switches = self._make_switches(pairs)
        menus = [self._menu(pairs, switches, rule) for rule in description.choosing]
        is_busy = np.zeros(len(pairs), bool)
        for menu in menus if switches else ():
            is_busy |= menu.busy_pairs()
        rates, ledger = self._written_out(pairs, self._ledger(pairs, switches), is_busy)
        ledger = replace(ledger, measures=_named(pairs, "measure", description.measures) or None)
        return Compiled(layout, rates, ledger, menus)

    def visit(self, origins: Indices) -> float:
        """Make every move from some states. Give the bytes that compiling them will take."""
        pairs = allowed_pairs(self._description, self._states, origins)
        pairs, _ = self._make_switches(pairs)
        for rule in self._description.choosing:
            self._events(options_of(pairs, rule).rows, [rule])
        events, _ = self._events(pairs, self._plain_events)
        return self._bytes_needed(len(pairs), len(events))

    def scores(self, origins: Indices, shown: Mapping[str, Array], values: Floats) -> tuple[Floats, Indices]:
        """Score the pairs of states that the rules see as `shown`, and give where each state's begin."""
        unsorted = {name: shown[name] for name in self._sorted_positions}
        pairs = allowed_pairs(self._description, self._states, origins, unsorted)
        pairs, switches = self._make_switches(pairs)
        ledger = self._ledger(pairs, switches)
        scores = _scores(pairs, ledger, values) + ledger.switch_amounts() + values[pairs.at]
        for rule in self._description.choosing:
            options = options_of(pairs, rule)
            scores += group_maxima(_scores(options.rows, self._ledger_of_options(options, rule), values), options.pairs)
        return scores, pairs.starts

    def _bytes_needed(self, pair_count: int, event_count: int) -> float:
        description = self._description
        columns = len(description.variables) + len(description.flows)
        options = sum(len(event.options or ()) for event in description.choosing)
        per_pair = 64 + 8 * columns + 12 * len(description.switches) + 32 * event_count + 100 * options
        return float(pair_count) * per_pair

    def _ledger(self, pairs: Pairs, switches: tuple[Switch, ...]) -> Ledger:
        events, tolls = self._events(pairs, self._plain_events)
        flows = _named(pairs, "flow", self._description.flows)
        return Ledger(flows | tolls, events, switches)

    def _ledger_of_options(self, options: Options, rule: EventRule) -> Ledger:
        events, flows = self._events(options.rows, [rule])
        if rule.flow is not None:
            flows[rule.name] = options.rows.evaluate(rule.flow, f"flow of event {rule.name!r}")
        return Ledger(flows, events)

    def _menu(self, pairs: Pairs, switches: tuple[Switch, ...], rule: EventRule) -> Menu:
        assert rule.options is not None
        options = options_of(pairs, rule)
        # Each firing that moves calls for a decision, which pays for its switches again.
        repeated = Ledger(switches=switches).taking(options.pairs).switches
        ledger = replace(self._ledger_of_options(options, rule), switches=repeated)
        rates, ledger = self._written_out(options.rows, ledger, is_busy=np.ones(len(options.rows), bool))
        return Menu(rule.name, rule.options, offsets(np.bincount(options.pairs)), options.labels, rates, ledger)

    def _written_out(self, pairs: Pairs, ledger: Ledger, is_busy: Mask) -> tuple[PairMatrix, Ledger]:
        """Give the matrix of a ledger's events, and the ledger with what follows from it for the switches."""
        if self._description.continuous:
            transitions = in_continuous_time(pairs, ledger, is_busy)
        else:
            transitions = in_discrete_time(pairs, ledger)
        if ledger.switches:
            ledger = replace(ledger, dwell=pairs.at, decision_rate=transitions.decision_rate)
        return PairMatrix(transitions.matrix(len(pairs.starts) - 1), pairs.starts), ledger

    def _make_switches(self, pairs: Pairs) -> tuple[Pairs, tuple[Switch, ...]]:
        """Give the pairs as they are after the switches, each of which sees them as they were before any."""
        rules = self._description.switches
        if not rules:
            return pairs, ()
        dwell = pairs.at.copy()
        unsorted = {name: pairs.views()[0][name].copy() for name in self._sorted_positions}
        setters = _Setters(pairs, rules)
        switches = []
        tolls = np.zeros(len(pairs))
        for number, rule in enumerate(rules):
            what = f"switch {rule.name!r}"
            active = pairs.holds(rule.when, f"when of {what}")
            rows = np.flatnonzero(active)
            views = pairs.views(rows)
            changes = assignments(rule.to, f"to of {what}", *views)
            for name in changes:
                setters.claim(name, rows, number)
            dwell[rows], paid = self._move(pairs, rows, dwell[rows], _rows_of(unsorted, rows) | changes, what)
            tolls[rows] += paid
            for name in changes.keys() & unsorted.keys():
                unsorted[name][rows] = changes[name]
            switches.append(Switch(rule.name, active, _amount(pairs, rule, what, rows, views)))
        if tolls.any():
            switches.append(Switch(TOLL, tolls != 0, tolls))
        return replace(pairs, at=dwell, unsorted=unsorted), tuple(switches)

    def _events(self, pairs: Pairs, rules: Sequence[EventRule]) -> tuple[tuple[Event, ...], dict[str, Floats]]:
        """Also give the flow of tolls that the events pay at the edge of a cut, if there is one."""
        events = []
        tolls = None if self._edge is None else np.zeros(len(pairs))
        for rule in rules:
            what = f"event {rule.name!r}"
            for firing in self._firings(pairs, rule, what):
                event, paid = self._event(pairs, rule, what, firing)
                events.append(event)
                if tolls is not None:
                    tolls[firing.rows] += firing.rate[firing.rows] * paid
        return tuple(events), {} if tolls is None else {TOLL: tolls}

    def _rate(self, pairs: Pairs, rule: EventRule, what: str) -> Floats:
        """Give the event's rate in each pair, or in discrete time its probability."""
        noun = f"rate of {what}" if self._description.continuous else f"probability of {what}"
        rows = np.flatnonzero(pairs.holds(rule.before_draws, f"when of {what}"))
        rate = pairs.evaluate_on(rows, rule.weight, noun)
        if rate.min() < 0:
            pair = int(np.argmax(rate < 0))
            raise ModelError(f"{noun} {pairs.place(pair)} is {rate[pair]:g}; it must not be negative")
        return rate

    def _firings(self, pairs: Pairs, rule: EventRule, what: str) -> Iterator[_Firing]:
        """With draws, give a firing for the first outcome of each pair, one for the second, and so on."""
        rate = self._rate(pairs, rule, what)
        if not rule.draw:
            yield _Firing(rate, np.flatnonzero(rate), {})
            return
        drawn = Draws(rule.draw, what).outcomes(np.flatnonzero(rate), pairs.drawn_views, pairs.place)
        drawn = drawn.some(condition(rule.after_draws, f"when of {what}", *pairs.drawn_views(drawn.rows, drawn.values)))
        counts = np.bincount(drawn.rows, minlength=len(pairs))
        most = counts.max()
        require_memory(44.0 * len(pairs) * most, f"{what}, with {most:,} outcomes in {len(pairs):,} pairs,")

        first_outcomes = offsets(counts)[:-1]
        for rank in range(max(most, 1)):
            outcomes = drawn.some(first_outcomes[counts > rank] + rank)
            share = np.zeros(len(pairs))
            share[outcomes.rows] = outcomes.probabilities
            yield _Firing(rate * share, outcomes.rows, outcomes.values)

    def _event(self, pairs: Pairs, rule: EventRule, what: str, firing: _Firing) -> tuple[Event, Floats | float]:
        """Find where the event leads and what it pays. Also give the toll in the rows where it fires."""
        rows = firing.rows
        views = pairs.drawn_views(rows, firing.drawn) if rule.draw else pairs.views(rows)
        changes = assignments(rule.to, f"to of {what}", *views)
        if changes.keys() & pairs.unsorted.keys():
            changes = _rows_of(pairs.unsorted, rows) | changes
        target = pairs.at.copy()
        target[rows], tolls = self._move(pairs, rows, target[rows], changes, what)
        return Event(rule.name, firing.rate, target, _amount(pairs, rule, what, rows, views)), tolls

    def _move(
        self, pairs: Pairs, rows: Indices, origins: Indices, changes: Mapping[str, Array], what: str
    ) -> tuple[Indices, Floats | float]:
        """Give the states that some changes lead to, and the tolls."""
        try:
            targets, tolls = self._targets(origins, changes)
        except ModelError as error:
            raise ModelError(f"to of {what}: {error}") from None
        if (targets < 0).any():
            first = int(np.argmax(targets < 0))
            values = ", ".join(f"{name}={plain(value[first])!r}" for name, value in changes.items())
            raise ModelError(
                f"{what} leaves the state space: {pairs.place(rows[first])} it sets {values}; limit it with when="
            )
        return targets, tolls

    def _targets(self, origins: Indices, changes: Mapping[str, Array]) -> tuple[Indices, Floats | float]:
        edge = self._edge
        if edge is None or changes.keys().isdisjoint(edge.box.names):
            return self._grid.move(origins, changes), 0.0
        before = self._states.view(origins)
        wanted = {name: before.gather(name) for name in edge.free} | dict(changes)
        stopped, crosses, tolls = edge.turn_back(wanted)
        targets = self._grid.move(origins, {name: stopped[name] for name in changes})
        # The point on the edge may be no state, under `where`.
        return np.where(crosses & (targets < 0), origins, targets), tolls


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


def _scores(pairs: Pairs, ledger: Ledger, values: Floats) -> Floats:
    # r + sum_e rate_e (v(target_e) - v(s)), where s is the state switched into
    drifts = (event.rate * (values[event.target] - values[pairs.at]) for event in ledger.events)
    return sum(drifts, ledger.total(len(pairs)))


def _named(pairs: Pairs, kind: str, rules: Mapping[str, Rule]) -> dict[str, Floats]:
    return {name: pairs.evaluate(rule, f"{kind} {name!r}") for name, rule in rules.items()}


def _amount(pairs: Pairs, rule: SwitchRule, what: str, rows: Indices, views: Sequence[Variables]) -> Floats | None:
    return None if rule.amount is None else pairs.evaluate_on(rows, rule.amount, f"amount of {what}", views)


def _rows_of(columns: Mapping[str, Array], rows: Indices) -> dict[str, Array]:
    return {name: column[rows] for name, column in columns.items()}
