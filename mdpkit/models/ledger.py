"""Where a model's money comes from: flows, events and switches, each with a name.

Every array has one entry for each state-action pair. A pair with a switch describes the stay in the state switched
into: the flows and events are those of that state, and the next decision comes when an event moves it. The switch
is paid for once a decision, so its cost per unit of time is its amount times the rate of decisions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.runtime.copying import added_field


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    rate: Floats  # a probability in discrete time; zero where the event cannot fire
    target: Indices
    amount: Floats | None


@dataclass(frozen=True, eq=False)
class Switch:
    name: str
    active: Mask
    amount: Floats | None  # zero where not active


@dataclass(frozen=True, eq=False)
class Ledger:
    """Items that share a name count as one part of the reward."""

    flows: Mapping[str, Floats] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    switches: tuple[Switch, ...] = ()
    # Both are None without switches: the state in which the time is spent, and decisions per unit of time.
    dwell: Indices | None = None
    decision_rate: Floats | None = None
    # What happens per unit of time, where only that is known of it.
    counts: Mapping[str, Floats] | None = added_field(None)
    measures: Mapping[str, Floats] | None = added_field(None)  # like flows, but no part of the reward

    @property
    def part_names(self) -> tuple[str, ...]:
        paying = [item.name for item in self._items if item.amount is not None]
        return tuple(dict.fromkeys([*self.flows, *paying]))

    @property
    def event_names(self) -> tuple[str, ...]:
        names = [item.name for item in self._items]
        return tuple(dict.fromkeys([*(self.counts or ()), *names]))

    def only(self, kind: str, name: str) -> Ledger:
        """Give the ledger that pays one "part", one "measure", or 1 whenever an event happens: its "rate"."""
        tables = {"part": self.flows, "measure": self.measures, "rate": self.counts}
        table = tables[kind] or {}

        def paid(item: Event | Switch) -> Floats | None:
            if item.name != name or kind == "measure":
                return None
            if kind == "part":
                return item.amount
            return np.ones(len(item.rate)) if isinstance(item, Event) else item.active.astype(float)

        flows = {name: table[name]} if name in table else {}
        return self._paying(flows, paid)

    def parts(self, rows: Indices | slice) -> dict[str, Floats]:
        """Give each part's reward per unit of time."""
        parts = {name: flow[rows] for name, flow in self.flows.items()}
        for item, rate in self._firing(rows):
            if item.amount is not None:
                parts[item.name] = parts.get(item.name, 0.0) + rate * item.amount[rows]
        return parts

    def rates(self, rows: Indices | slice) -> dict[str, Floats]:
        """Give how often each event and switch happens, per unit of time."""
        rates = {name: count[rows] for name, count in (self.counts or {}).items()}
        for item, rate in self._firing(rows):
            rates[item.name] = rates.get(item.name, 0.0) + rate
        return rates

    def taking(self, rows: Indices) -> Ledger:
        """Give the ledger of some rows."""

        def some(array: Any) -> Any:
            return None if array is None else array[rows]

        def some_of_each(arrays: Mapping[str, Floats] | None) -> dict[str, Floats]:
            return {name: array[rows] for name, array in (arrays or {}).items()}

        return Ledger(
            some_of_each(self.flows),
            tuple(Event(item.name, item.rate[rows], item.target[rows], some(item.amount)) for item in self.events),
            tuple(Switch(item.name, item.active[rows], some(item.amount)) for item in self.switches),
            some(self.dwell),
            some(self.decision_rate),
            some_of_each(self.counts) or None,
            some_of_each(self.measures) or None,
        )

    def total(self, pair_count: int) -> Floats:
        if len(self.flows) == 1 and not (self.events or self.switches):
            return next(iter(self.flows.values()))
        total = np.zeros(pair_count)
        for part in self.parts(slice(None)).values():
            total += part
        return total

    def switch_amounts(self) -> Floats | float:
        """Give what is paid at the instant of the decision."""
        return sum((switch.amount for switch in self.switches if switch.amount is not None), 0.0)

    def rescaled(self, factors: Mapping[str, float]) -> Ledger:
        def scaled(item: Event | Switch) -> Floats | None:
            if item.amount is None or item.name not in factors:
                return item.amount
            return item.amount * factors[item.name]

        flows = {name: flow * factors.get(name, 1.0) for name, flow in self.flows.items()}
        return self._paying(flows, scaled)

    @property
    def _items(self) -> tuple[Event | Switch, ...]:
        return *self.events, *self.switches

    def _paying(self, flows: Mapping[str, Floats], amount_of: Callable[[Event | Switch], Floats | None]) -> Ledger:
        """Give the ledger in which the same happens, for other amounts."""
        events = tuple(replace(event, amount=amount_of(event)) for event in self.events)
        switches = tuple(replace(switch, amount=amount_of(switch)) for switch in self.switches)
        return replace(self, flows=flows, events=events, switches=switches)

    def _firing(self, rows: Indices | slice) -> list[tuple[Event | Switch, Floats]]:
        firing: list[tuple[Event | Switch, Floats]] = [(event, event.rate[rows]) for event in self.events]
        if self.decision_rate is not None:
            firing += [(switch, switch.active[rows] * self.decision_rate[rows]) for switch in self.switches]
        return firing


def added(ledger: Ledger, others: Iterable[Ledger]) -> Ledger:
    """Add the flows and the events of other ledgers, which have the same rows and the same switches."""
    flows = dict(ledger.flows)
    events = list(ledger.events)
    decision_rate = ledger.decision_rate
    for other in others:
        for name, flow in other.flows.items():
            flows[name] = flows.get(name, 0.0) + flow
        events += other.events
        if decision_rate is not None and other.decision_rate is not None:
            decision_rate = decision_rate + other.decision_rate
    return replace(ledger, flows=flows, events=tuple(events), decision_rate=decision_rate)
