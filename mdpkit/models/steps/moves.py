"""Run the rules of one stage on some rows: a step, or all events, or all switches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Array, Floats, Indices, group_totals
from mdpkit.models.description import Description, EventRule, SwitchRule, assignments, reads_draws
from mdpkit.models.draws import Drawn, Draws
from mdpkit.models.steps.frame import Frame, Table, bare
from mdpkit.states.grid import check_settable
from mdpkit.states.variables import Rule, Variables, apply_rule, condition, numbers, plain


class Outcomes(NamedTuple):
    """`amounts` and `counts` are expected values, one for each row that was asked for."""

    rows: Indices
    probabilities: Floats
    written: Table
    amounts: dict[str, Floats]
    counts: dict[str, Floats]


class _Branch(NamedTuple):
    """The outcomes of one alternative."""

    rows: Indices
    probabilities: Floats
    written: Table


class Move:
    """Alternatives of which at most one happens. A step is a single one, and a flow is a step that only pays."""

    def __init__(self, kind: str, rules: Sequence[EventRule]) -> None:
        self._kind = kind
        self._rules = rules
        self._draws = [Draws(rule.draw, f"{kind} {rule.name!r}") for rule in rules]
        self.is_measure = kind == "measure"
        self.name = f"{kind} {rules[0].name!r}" if len(rules) == 1 else f"the {kind}s"

    def run(self, frame: Frame, rows: Indices) -> Outcomes:
        """`rows` follow each other without gaps."""
        amounts: dict[str, Floats] = {}
        counts: dict[str, Floats] = {}
        branches = []
        total = np.zeros(len(rows))
        for rule, draws in zip(self._rules, self._draws, strict=True):
            what = f"{self._kind} {rule.name!r}"
            drawn = _fire(rule, what, draws, frame, rows)
            views = frame.views(drawn.rows, drawn.values)
            owners = drawn.rows - rows[0]
            for name, paid in _amounts(rule, what, views, frame, drawn).items():
                expected = group_totals(drawn.probabilities * paid, owners, len(rows))
                amounts[name] = amounts.get(name, 0.0) + expected
            chance = group_totals(drawn.probabilities, owners, len(rows))
            total += chance
            if not self._is_certain:
                counts[rule.name] = counts.get(rule.name, 0.0) + chance
            branches.append(_Branch(drawn.rows, drawn.probabilities, _written(rule, what, views, frame, drawn)))
        if self._is_certain:
            return Outcomes(*branches[0], amounts, counts)
        branches.append(_nothing_happens(branches, total, frame, rows))
        return Outcomes(*_joined(branches, frame), amounts, counts)

    @property
    def _is_certain(self) -> bool:
        """Whether it is a single rule that applies everywhere."""
        return self._kind != "event" and self._rules[0].when is True


class Switches:
    """All that apply are made together, and each sees the state before any of them."""

    name = "the switches"
    is_measure = False

    def __init__(self, rules: Sequence[SwitchRule]) -> None:
        self._rules = rules

    def run(self, frame: Frame, rows: Indices) -> Outcomes:
        written: Table = {}
        amounts: dict[str, Floats] = {}
        counts: dict[str, Floats] = {}
        setters: dict[str, Indices] = {}  # for each variable, the switch that has set it in each row, or -1
        for number, rule in enumerate(self._rules):
            what = f"switch {rule.name!r}"
            active = condition(rule.when, f"when of {what}", *frame.views(rows))
            made = Drawn(rows[active], np.ones(active.sum()), {})
            views = frame.views(made.rows)
            for name, paid in _amounts(rule, what, views, frame, made).items():
                amounts.setdefault(name, np.zeros(len(rows)))[active] += paid
            counts[rule.name] = counts.get(rule.name, 0.0) + active.astype(float)
            for name, values in _changes(rule.to, what, frame, views).items():
                setter = setters.setdefault(name, np.full(len(rows), -1))
                clashes = np.flatnonzero(active & (setter >= 0))
                if len(clashes):
                    both = f"{self._rules[setter[clashes[0]]].name!r} and {rule.name!r}"
                    raise ModelError(f"switches {both} both set {bare(name)!r} {frame.place(rows[clashes[0]])}")
                setter[active] = number
                column = written.get(name, frame.read(name, rows))
                column = column.astype(np.result_type(column, values))
                column[active] = values
                written[name] = column
        return Outcomes(rows, np.ones(len(rows)), written, amounts, counts)


def moves_of(description: Description) -> tuple[list[Move], list[Move | Switches]]:
    """Give the flows and measures that see the state in which a period begins, and the period's moves in order."""
    flows = [_paying("flow", name, rule) for name, rule in description.flows.items()]
    last_measures = []
    for name, rule in description.measures.items():
        if description.steps and reads_draws(rule):
            last_measures.append(_paying("measure", name, rule))
        else:
            flows.append(_paying("measure", name, rule))

    moves: list[Move | Switches] = []
    if description.switches:  # flows see the state switched into, so they are moves that follow the switches
        moves = [Switches(description.switches), *flows]
        flows = []
    if description.events:
        moves.append(Move("event", description.events))
    moves += [Move("step", [rule]) for rule in description.steps]
    moves += last_measures
    if not moves:  # a period needs a stage, even if nothing happens in it
        moves.append(Switches([]))
    return flows, moves


def _paying(kind: str, name: str, amount: Rule) -> Move:
    return Move(kind, [EventRule(name, when=True, to=None, amount=amount, weight=1.0)])


def _fire(rule: EventRule, what: str, draws: Draws, frame: Frame, rows: Indices) -> Drawn:
    """Give the outcomes in which a rule fires, each with the probability that it fires and draws just that."""
    first = rows[0]
    weights = np.zeros(len(rows))
    possible = rows[condition(rule.before_draws, f"when of {what}", *frame.views(rows))]
    weights[possible - first] = numbers(rule.weight, f"probability of {what}", *frame.views(possible))
    invalid = np.flatnonzero(~((weights >= 0) & (weights < np.inf)))
    if len(invalid):
        row = invalid[0]
        raise ModelError(
            f"probability of {what} {frame.place(first + row)} is {weights[row]:g}; it must be finite and not negative"
        )
    drawn = draws.outcomes(first + np.flatnonzero(weights), frame.views, frame.place)
    drawn.probabilities[:] *= weights[drawn.rows - first]
    if rule.after_draws is True:
        return drawn
    return drawn.some(condition(rule.after_draws, f"when of {what}", *frame.views(drawn.rows, drawn.values)))


def _amounts(rule: SwitchRule, what: str, views: Sequence[Variables], frame: Frame, drawn: Drawn) -> dict[str, Floats]:
    """An amount is a part named after its step, unless it is a dict of named parts."""
    if rule.amount is None:
        return {}
    noun = what if what.startswith(("flow", "measure")) else f"amount of {what}"
    given = apply_rule(rule.amount, noun, *views)
    named = given if isinstance(given, Mapping) else {rule.name: given}
    parts = {name: numbers(each, f"amount of {what}", *views) for name, each in named.items()}
    for name, paid in parts.items():
        invalid = np.flatnonzero(~np.isfinite(paid))
        if len(invalid):
            row = invalid[0]
            draws = "".join(f", {key}={plain(column[row])!r}" for key, column in drawn.values.items())
            raise ModelError(
                f"amount {name!r} of {what} {frame.place(drawn.rows[row])}{draws} is {paid[row]:g}; it must be finite"
            )
    return parts


def _written(rule: EventRule, what: str, views: Sequence[Variables], frame: Frame, drawn: Drawn) -> Table:
    """Give the state variables that a rule sets, and what it passes on to later steps."""
    passed = drawn.values | assignments(rule.keep, f"keep of {what}", *views)
    changes = _changes(rule.to, what, frame, views)
    return changes | {f"w.{name}": column for name, column in passed.items()}


def _changes(rule: Rule, what: str, frame: Frame, views: Sequence[Variables]) -> Table:
    changes = assignments(rule, f"to of {what}", *views)
    scope = frame.scope
    settable = [name for name in scope.states if name not in scope.derived]
    try:
        check_settable("state", changes, scope.states, settable)
    except ModelError as error:
        message = f"to of {what}: {error}"
        if "unknown" in str(error) and "step" in what:
            message += "; to pass a quantity on to later steps, use keep="
        raise ModelError(message) from None
    return {f"s.{name}": _as_column(values) for name, values in changes.items()}


def _as_column(values: Array) -> Array:
    return values.astype(object) if values.dtype.kind in "US" else values


def _nothing_happens(branches: Sequence[_Branch], total: Floats, frame: Frame, rows: Indices) -> _Branch:
    """Give the branch that takes the probability which the others, with their `total`, leave."""
    if total.max() > 1 + SUM_TOLERANCE:
        place = frame.place(rows[total.argmax()])
        raise ModelError(f"probabilities of the events {place} sum to {total.max():.7g}, more than 1")
    # What rounding leaves over is no real chance that nothing happens.
    terms = sum(np.bincount(branch.rows - rows[0], minlength=len(rows)) for branch in branches)
    idle = 1 - total > EPSILON * terms
    return _Branch(rows[idle], 1 - total[idle], {})


def _joined(branches: Sequence[_Branch], frame: Frame) -> _Branch:
    names = dict.fromkeys(name for branch in branches for name in branch.written)
    written = {name: np.concatenate([_value_after(branch, name, frame) for branch in branches]) for name in names}
    rows = np.concatenate([branch.rows for branch in branches])
    probabilities = np.concatenate([branch.probabilities for branch in branches])
    return _Branch(rows, probabilities, written)


def _value_after(branch: _Branch, name: str, frame: Frame) -> Array:
    """Where a branch does not set a variable it keeps its value, and what was not drawn is 0."""
    if name in branch.written:
        return _as_column(branch.written[name])
    if name.startswith("s.") or bare(name) in frame.scope.passed:
        return frame.read(name, branch.rows)
    return np.zeros(len(branch.rows), bool)
