"""Read each event, flow and condition of a description, once for each decision that makes a difference to it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from mdpkit.analysis.structure.lines import combined, ranked
from mdpkit.analysis.sweeps.fingerprint import fingerprint
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.models.description import Description, EventRule
from mdpkit.models.draws import Drawn, DrawnVariables, Draws
from mdpkit.proofs.reading import formulas as f
from mdpkit.proofs.reading.comparing import Reading
from mdpkit.proofs.reading.formulas import ONE, ZERO, Formula, Unreadable
from mdpkit.proofs.reading.tracing import Given, Kind, Tracer
from mdpkit.states import Space
from mdpkit.states.variables import Rule, Variables

MOST_OPTIONS = 100
MOST_OUTCOMES = 100


class Move(NamedTuple):
    rate: Formula
    amount: Formula
    to: list[Formula]


class Effect(NamedTuple):
    """What one decision does."""

    allowed: Formula = ONE
    flow: Formula = ZERO
    moves: tuple[Move, ...] = ()


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    event: EventRule | None
    reads: frozenset[str]  # of the model's action variables
    kinds: Indices  # for each action, the number of its values of those variables
    effects: list[list[Effect]]  # for each of those numbers, one for each of the event's own options


class Unseen(Variables):
    """The states, for a rule that must not depend on them."""

    def __init__(self, count: int, complaint: str) -> None:
        super().__init__("state", {}, np.arange(count))
        self._complaint = complaint

    def __getitem__(self, name: str) -> Array:
        raise Unreadable(self._complaint)


class _Watched(Variables):
    """A decision that notes which of its variables are read."""

    def __init__(self, columns: Mapping[str, Array], rows: Indices, read: set[str]) -> None:
        super().__init__("action", columns, rows)
        self._read = read

    def gather(self, name: str) -> Array:
        self._read.add(name)
        return super().gather(name)


class PartReader:
    def __init__(self, description: Description, tracer: Tracer) -> None:
        self._description = description
        self._tracer = tracer
        self.readings: dict[tuple[str, int], Reading] = {}

    def parts(self) -> list[Part]:
        description = self._description
        flows = [self._part(name, None, partial(self._flow, name, rule)) for name, rule in description.flows.items()]
        events = [self._part(event.name, event, partial(self._event, event)) for event in description.events]
        conditions = [self._part("", None, partial(self._condition, rule)) for rule in description.conditions]
        return flows + events + conditions

    def read(self, rule: Rule, what: str, kind: Kind, *given: Mapping[str, Array]) -> list[Formula]:
        if (what, id(rule)) not in self.readings:
            self.readings[what, id(rule)] = Reading(rule, what, kind, fingerprint(rule))
        formulas = self._tracer.formulas(rule, what, kind, given)
        self.readings[what, id(rule)].cases.append((given, formulas))
        return formulas

    def _part(self, name: str, event: EventRule | None, effects: Callable[[dict[str, Array]], list[Effect]]) -> Part:
        """Which action variables a part reads shows only as it is read, so it is read until no new one turns up."""
        actions = self._description.actions
        own = event.options.variables if event and event.options else {}
        reads: frozenset[str] = frozenset()
        while True:
            kinds, examples = kinds_of(actions, reads)
            if len(examples) > MOST_OPTIONS:
                raise Unreadable(f"{name or 'allow'!r} reads more than {MOST_OPTIONS} combinations of actions")
            self._tracer.decisions_read = set(reads)
            found = [effects(_row(actions, example)) for example in examples]
            if self._tracer.decisions_read - own.keys() == reads:
                return Part(name, event, reads, kinds, found)
            reads = frozenset(self._tracer.decisions_read - own.keys())

    def _one(self, rule: Rule, what: str, kind: Kind, *given: Mapping[str, Array]) -> Formula:
        return self.read(rule, what, kind, *given)[0]

    def _flow(self, name: str, rule: Rule, action: dict[str, Array]) -> list[Effect]:
        return [Effect(flow=self._one(rule, f"flow {name!r}", "number", action))]

    def _condition(self, rule: Rule, action: dict[str, Array]) -> list[Effect]:
        return [Effect(allowed=self._one(rule, "allow", "condition", action))]

    def _event(self, event: EventRule, action: dict[str, Array]) -> list[Effect]:
        what = f"event {event.name!r}"
        options = event.options
        if options is not None and len(options) > MOST_OPTIONS:
            raise Unreadable(f"{what} has more than {MOST_OPTIONS} options")
        decisions = [action] if options is None else [action | _row(options, row) for row in range(len(options))]
        allow = True if event.allow is None else event.allow
        fires = [self._one(event.before_draws, f"when of {what}", "condition", each) for each in decisions]
        allowed = [self._one(allow, f"allow of {what}", "condition", each) for each in decisions]
        if event.flow is None and ONE not in allowed + fires:
            # Where the choice makes no difference, nothing need be allowed.
            is_moot = f.when(reduce(f.either, fires + allowed), ZERO, ONE)
            allowed = [f.either(each, is_moot) for each in allowed]
        effects = []
        for decision, permit, firing in zip(decisions, allowed, fires, strict=True):
            flow = self._one(_or_zero(event.flow), f"flow of {what}", "number", decision)
            moves = () if ZERO in (permit, firing) else self._moves(event, decision, firing)
            effects.append(Effect(permit, flow, moves))
        return effects

    def _moves(self, event: EventRule, decision: dict[str, Array], fires: Formula) -> tuple[Move, ...]:
        what = f"event {event.name!r}"
        rate = self._one(event.weight, f"rate of {what}", "number", decision)
        moves = []
        for chance, given in self._outcomes(event, decision) if rate != ZERO else ():
            counts = self._one(event.after_draws, f"when of {what}", "condition", *given) if event.draw else ONE
            share = f.when(fires, f.when(counts, f.multiply(f.constant(chance), rate)))
            amount = self._one(_or_zero(event.amount), f"amount of {what}", "amount", *given)
            moves.append(Move(share, amount, self.read(event.to, f"to of {what}", "to", *given)))
        return tuple(moves)

    def _outcomes(self, event: EventRule, decision: dict[str, Array]) -> list[tuple[float, Given]]:
        if not event.draw:
            return [(1, [decision])]
        what = f"event {event.name!r}"
        digest = fingerprint(event.draw)
        drawn = self._drawn(event, decision, 1)
        if len(drawn.rows) > MOST_OUTCOMES:
            raise Unreadable(f"the draws of {what} have more than {MOST_OUTCOMES} outcomes")
        thrice = self._drawn(event, decision, 3)
        is_same = np.array_equal(thrice.probabilities, np.tile(drawn.probabilities, 3)) and all(
            np.array_equal(thrice.values[name], np.tile(column, 3)) for name, column in drawn.values.items()
        )
        if not is_same or fingerprint(event.draw) != digest:
            raise Unreadable(f"the draws of {what} change from call to call")
        return [
            (chance, [decision, {name: column[[row]] for name, column in drawn.values.items()}])
            for row, chance in enumerate(drawn.probabilities.tolist())
        ]

    def _drawn(self, event: EventRule, decision: dict[str, Array], count: int) -> Drawn:
        what = f"event {event.name!r}"

        def views(rows: Indices, drawn: Mapping[str, Array]) -> tuple[Variables, Variables, Variables]:
            states = Unseen(len(rows), f"the draws of {what} depend on the state; give each outcome an event")
            actions = _Watched(decision, np.zeros_like(rows), self._tracer.decisions_read)
            return states, actions, DrawnVariables(drawn, len(rows))

        try:
            return Draws(event.draw, what).outcomes(np.arange(count), views, lambda _: "")
        except ModelError as error:  # such as a table with a row for each state
            raise Unreadable(str(error)) from None


def kinds_of(actions: Space, names: Iterable[str]) -> tuple[Indices, list[int]]:
    """Number the actions by their values of some variables, and give an action for each number."""
    kinds = combined((ranked(actions.variables[name])[1] for name in sorted(names)), len(actions))
    return kinds, np.unique(kinds, return_index=True)[1].tolist()


def _row(space: Space, index: int) -> dict[str, Array]:
    return {name: column[[index]] for name, column in core(space).columns.items()}


def _or_zero(rule: Rule) -> Any:
    return 0 if rule is None else rule
