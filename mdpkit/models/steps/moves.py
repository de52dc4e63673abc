"""Run the rules of one stage on some rows: a step, or all events, or all switches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdpkit.chains.validation import SUM_TOLERANCE
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Array, Floats, Indices, group_totals
from mdpkit.models.description import EventRule, SwitchRule, assignments
from mdpkit.models.draws import Drawn, Draws
from mdpkit.models.steps.frame import Frame, Table
from mdpkit.states.grid import check_settable
from mdpkit.states.variables import Rule, Variables, apply_rule, condition, numbers, plain


class Outcomes(NamedTuple):
    """`amounts` and `counts` are expected values, one for each row that was asked for."""

    rows: Indices
    probabilities: Floats
    written: Table
    amounts: dict[str, Floats]
    counts: dict[str, Floats]


class Move:
    """Alternatives of which at most one happens. A step is a single one, and a flow is a step that only pays."""

    def __init__(self, kind: str, rules: Sequence[EventRule]) -> None:
        self._kind, self._rules = kind, rules
        self._draws = [Draws(rule.draw, f"{kind} {rule.name!r}") for rule in rules]
        self.is_measure = kind == "measure"
        self.name = f"{kind} {rules[0].name!r}" if len(rules) == 1 else f"the {kind}s"

    def run(self, frame: Frame, rows: Indices) -> Outcomes:
        """`rows` follow each other without gaps."""
        amounts: dict[str, Floats] = {}
        counts: dict[str, Floats] = {}
        branches, total = [], np.zeros(len(rows))
        for rule, draws in zip(self._rules, self._draws, strict=True):
            drawn, what = self._fire(rule, draws, frame, rows), f"{self._kind} {rule.name!r}"
            views, here = frame.views(drawn.rows, drawn.values), drawn.rows - rows[0]
            for name, paid in _amounts(rule, what, views, frame, drawn).items():
                amounts[name] = amounts.get(name, 0.0) + group_totals(drawn.probabilities * paid, here, len(rows))
            total += (chance := group_totals(drawn.probabilities, here, len(rows)))
            if self._kind == "event" or rule.when is not True:
                counts[rule.name] = counts.get(rule.name, 0.0) + chance
            passed = drawn.values | assignments(rule.keep, f"keep of {what}", *views)
            written = _changes(rule.to, what, frame, views) | {f"w.{name}": each for name, each in passed.items()}
            branches.append((drawn.rows, drawn.probabilities, written))
        if self._kind != "event" and self._rules[0].when is True:
            return Outcomes(*branches[0], amounts, counts)
        if total.max() > 1 + SUM_TOLERANCE:
            place = frame.place(rows[total.argmax()])
            raise ModelError(f"probabilities of the events {place} sum to {total.max():.7g}, more than 1")
        # What rounding leaves over is no real chance that nothing happens.
        idle = 1 - total > EPSILON * sum(np.bincount(each - rows[0], minlength=len(rows)) for each, *_ in branches)
        return _joined([*branches, (rows[idle], 1 - total[idle], {})], frame, amounts, counts)

    def _fire(self, rule: EventRule, draws: Draws, frame: Frame, rows: Indices) -> Drawn:
        what, (before, after), first = f"{self._kind} {rule.name!r}", rule.conditions, rows[0]
        weights = np.zeros(len(rows))
        rows = rows[condition(before, f"when of {what}", *frame.views(rows))]
        weights[rows - first] = numbers(rule.weight, f"probability of {what}", *frame.views(rows))
        for row in np.flatnonzero(~((weights >= 0) & (weights < np.inf)))[:1]:
            raise ModelError(
                f"probability of {what} {frame.place(first + row)} is {weights[row]:g}; "
                "it must be finite and not negative"
            )
        drawn = draws.outcomes(first + np.flatnonzero(weights), frame.views, frame.place)
        drawn.probabilities[:] *= weights[drawn.rows - first]
        if after is True:
            return drawn
        return drawn.some(condition(after, f"when of {what}", *frame.views(drawn.rows, drawn.values)))


class Switches:
    """All that apply are made together, and each sees the state before any of them."""

    name, is_measure = "the switches", False

    def __init__(self, rules: Sequence[SwitchRule]) -> None:
        self._rules = rules

    def run(self, frame: Frame, rows: Indices) -> Outcomes:
        outcomes = Outcomes(rows, np.ones(len(rows)), {}, {}, {})
        setters: dict[str, Indices] = {}
        for number, rule in enumerate(self._rules):
            what = f"switch {rule.name!r}"
            active = condition(rule.when, f"when of {what}", *frame.views(rows))
            views, made = frame.views(rows[active]), Drawn(rows[active], np.ones(active.sum()), {})
            for name, paid in _amounts(rule, what, views, frame, made).items():
                outcomes.amounts.setdefault(name, np.zeros(len(rows)))[active] += paid
            outcomes.counts[rule.name] = outcomes.counts.get(rule.name, 0.0) + 1.0 * active
            for name, values in _changes(rule.to, what, frame, views).items():
                setter = setters.setdefault(name, np.full(len(rows), -1))
                for row in np.flatnonzero(active & (setter >= 0))[:1]:
                    both = f"{self._rules[setter[row]].name!r} and {rule.name!r}"
                    raise ModelError(f"switches {both} both set {name[2:]!r} {frame.place(rows[row])}")
                column = outcomes.written.get(name, frame.read(name, rows))
                outcomes.written[name] = column = column.astype(np.result_type(column, values))
                column[active], setter[active] = values, number
        return outcomes


def _amounts(rule: SwitchRule, what: str, views: Sequence[Variables], frame: Frame, drawn: Drawn) -> dict[str, Floats]:
    """An amount is a part named after its step, unless it is a dict of named parts."""
    if rule.amount is None:
        return {}
    given = apply_rule(rule.amount, what if what.startswith(("flow", "measure")) else f"amount of {what}", *views)
    named = given if isinstance(given, Mapping) else {rule.name: given}
    parts = {name: numbers(each, f"amount of {what}", *views) for name, each in named.items()}
    for name, paid in parts.items():
        for row in np.flatnonzero(~np.isfinite(paid))[:1]:
            draws = "".join(f", {key}={plain(column[row])!r}" for key, column in drawn.values.items())
            raise ModelError(
                f"amount {name!r} of {what} {frame.place(drawn.rows[row])}{draws} is {paid[row]:g}; it must be finite"
            )
    return parts


def _changes(rule: Rule, what: str, frame: Frame, views: Sequence[Variables]) -> Table:
    changes, scope = assignments(rule, f"to of {what}", *views), frame.scope
    try:
        check_settable("state", changes, scope.states, [name for name in scope.states if name not in scope.derived])
    except ModelError as error:
        hint = "; to pass a quantity on to later steps, use keep=" * ("unknown" in str(error) and "step" in what)
        raise ModelError(f"to of {what}: {error}{hint}") from None
    return {f"s.{name}": _as_column(values) for name, values in changes.items()}


def _as_column(values: Array) -> Array:
    return values.astype(object) if values.dtype.kind in "US" else values


def _joined(
    branches: list[tuple[Indices, Floats, Table]], frame: Frame, amounts: dict[str, Floats], counts: dict[str, Floats]
) -> Outcomes:
    """Where a branch does not set a variable it keeps its value, and what was not drawn is 0."""
    written = {}
    for name in dict.fromkeys(name for *_, table in branches for name in table):
        is_known = name.startswith("s.") or name[2:] in frame.scope.passed
        pieces = [
            _as_column(table[name])
            if name in table
            else frame.read(name, rows)
            if is_known
            else np.zeros(len(rows), bool)
            for rows, _, table in branches
        ]
        written[name] = np.concatenate(pieces)
    rows, probabilities = (np.concatenate([branch[part] for branch in branches]) for part in (0, 1))
    return Outcomes(rows, probabilities, written, amounts, counts)
