"""Checks of the policy: threshold, monotone, switching curve, hysteresis and (s, S)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from mdpkit.analysis.structure import shapes, thresholds
from mdpkit.analysis.structure.judging import NOTHING, Reading
from mdpkit.analysis.structure.lines import Fixed, Lines, distinct_name, ranked
from mdpkit.analysis.structure.scope import Scope, for_each
from mdpkit.analysis.structure.verdict import Verdict
from mdpkit.chains.validation import check_finite
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats, Indices, row_totals
from mdpkit.states.variables import Rule, apply_rule, as_column, condition, numbers, required_arguments, spread

Side: TypeAlias = Literal["above", "below"] | None
Direction: TypeAlias = Literal["increasing", "decreasing"] | None
SIDES = ("above", "below")
DIRECTIONS = ("increasing", "decreasing")
OTHER_SIDE = {"above": "below", "below": "above"}


class PolicyChecks(Scope):
    def takes(self, action: Rule, *, where: Rule = None) -> Verdict:
        """Check that an action is optimal in every chosen state; strictly so if the margin exceeds its uncertainty."""
        name, levels = self._taking(action)
        states = np.flatnonzero(self._chosen(where))
        claim = f"{name} is taken in every chosen state"
        if not len(states):
            return self._judge().verdict("undecided", claim, NOTHING, states)
        return self._judge().policy(states, levels, 2, [Reading(claim, shapes.constant, lambda _: [])])

    def threshold(
        self, action: Rule, *, along: str, side: Side = None, where: Rule = None, fixed: Fixed = None
    ) -> Verdict:
        """Check that an action is taken exactly from a threshold up (`side` ``"above"``) or down (``"below"``).

        The threshold is the state nearest the divide at which the action is taken. Each line has its own, on the
        same side. Without a `side`, either will do.
        """
        name, levels = self._taking(action)
        lines = self._lines(where, fixed, along)
        readings = [
            Reading(
                f"{name} is taken at and {word} a threshold in {along}{for_each(lines.held)}",
                shapes.monotone(lines, rises),
                partial(thresholds.divides, lines, rises),
            )
            for word, rises in _options("side", side, SIDES)
        ]
        return _with_threshold(self._fit(lines, levels, 2, readings), lines)

    def monotone_policy(
        self, *, along: str, of: Rule = None, direction: Direction = None, where: Rule = None, fixed: Fixed = None
    ) -> Verdict:
        """Check that the action never falls, or never rises, along a variable. The thresholds give its runs.

        `of` is an action variable, needed if there are several, or a function of ``s, a``. Labels are ordered as the
        model lists them.
        """
        name, column = self._quantity(of, "of")
        lines = self._lines(where, fixed, along)
        if isinstance(of, str | None):  # the order in which states allow the actions may differ from the model's
            labels, by_action = ranked(self._model.actions.variables[name])
            levels = by_action[core(self._model).layout.pair_actions]
        else:
            labels, levels = ranked(column)
        readings = [
            Reading(
                f"{name} is {word} in {along}{for_each(lines.held)}",
                shapes.monotone(lines, rises),
                partial(thresholds.runs, lines, name, labels),
            )
            for word, rises in _options("direction", direction, DIRECTIONS)
        ]
        return self._fit(lines, levels, len(labels), readings)

    def switching_curve(
        self,
        action: Rule,
        *,
        along: str,
        across: str,
        side: Side = None,
        direction: Direction = None,
        where: Rule = None,
        fixed: Fixed = None,
    ) -> Verdict:
        """Check for a `threshold` along one variable that moves in one `direction` as another rises."""
        name, levels = self._taking(action)
        lines = self._lines(where, fixed, along, across)
        readings = [
            Reading(
                f"{name} is taken at and {word} a threshold in {along} that is {trend} in {across}"
                + for_each(lines.held[:-1]),
                shapes.curve(lines, rises, rises_across=rises != climbs),
                partial(thresholds.divides, lines, rises),
            )
            for word, rises in _options("side", side, SIDES)
            for trend, climbs in _options("direction", direction, DIRECTIONS)
        ]
        return _with_threshold(self._fit(lines, levels, 2, readings, across), lines)

    def hysteresis(
        self, mode: str, *, along: str, to: Rule = None, side: Side = None, where: Rule = None, fixed: Fixed = None
    ) -> Verdict:
        """Check that a mode with two values goes up past one threshold and down past another, which do not overlap.

        With `side` ``"above"`` the mode goes up at and above the first and down at and below the second. `to` is the
        mode that an action leads to, as an action variable or a function of ``s, a``; by default the model tells.
        """
        lines = self._lines(where, fixed, along, mode)
        modes = self._axes.levels(mode)
        if len(modes) != 2:
            raise ModelError(f"hysteresis needs a mode with two values, but {mode!r} has {len(modes)}")
        levels = self._next_mode(mode) if to is None else self._aimed_mode(mode, to)
        readings = [
            Reading(
                f"{mode} goes up at and {word} one threshold in {along}, and down at and {OTHER_SIDE[word]} another"
                + for_each(lines.held[:-1]),
                shapes.curve(lines, rises, rises_across=True),
                partial(thresholds.switches, lines, rises),
            )
            for word, rises in _options("side", side, SIDES)
        ]
        return self._fit(lines, levels, 2, readings, mode)

    def order_up_to(self, *, along: str, quantity: Rule = None, where: Rule = None, fixed: Fixed = None) -> Verdict:
        """Check for an (s, S) policy: at and below s, order what brings the stock `along` to S; above s, nothing.

        `quantity` is the amount ordered: an action variable, needed if there are several, or a function of ``s, a``.
        """
        lines = self._lines(where, fixed, along)
        name, column = self._quantity(quantity, "quantity")
        if self._axes.levels(along).dtype == object:
            raise ModelError(f"the stock {along!r} must hold numbers")
        layout = core(self._model).layout
        amounts = numbers(column, name, core(self._model.states).view(layout.owners))
        check_finite(amounts, name, layout.describe)
        sizes, levels = _order_sizes(amounts)
        claim = f"at and below s, {along} is brought up to S{for_each(lines.held)}"
        reading = Reading(claim, shapes.order_up_to(lines, sizes), partial(thresholds.reorders, lines, sizes))
        return self._fit(lines, levels, len(sizes), [reading])

    def _fit(self, lines: Lines, levels: Indices, count: int, readings: Sequence[Reading], *across: str) -> Verdict:
        judge = self._judge(lines.along, *across)
        with_neighbour, _ = lines.windows(2)
        if not len(with_neighbour):
            return judge.verdict("undecided", readings[0].claim, NOTHING, lines.states)
        return judge.policy(lines.states, levels, count, readings)

    def _taking(self, action: Rule) -> tuple[str, Indices]:
        """Name some actions, and give each pair level 1 if it takes one of them."""
        self._require_decision()
        actions = self._model.actions
        pair_actions = core(self._model).layout.pair_actions
        if callable(action):
            answers = self._on_pairs(action, "the action")
            return "the action", condition(answers, "the action", core(actions).view(pair_actions)).astype(np.int64)
        chosen = actions.select(action)
        if not chosen.any():
            raise ModelError(f"no action matches {action!r}")
        name = core(actions).describe(int(chosen.argmax())) if chosen.sum() == 1 else f"an action among {action!r}"
        return name, chosen[pair_actions].astype(np.int64)

    def _quantity(self, rule: Rule, option: str) -> tuple[str, Array]:
        """Name an action variable or a function, and give its value for each pair."""
        self._require_decision()
        actions = self._model.actions
        if callable(rule):
            return "the quantity", as_column(self._on_pairs(rule, option))
        if rule is None and len(actions.variables) == 1:
            rule = next(iter(actions.variables))
        if not isinstance(rule, str):
            raise ModelError(
                f"give {option}= one of the action variables {', '.join(actions.variables)}, or a function"
            )
        return rule, core(actions).view(core(self._model).layout.pair_actions)[rule]

    def _on_pairs(self, rule: Rule, what: str) -> Array:
        layout = core(self._model).layout
        if required_arguments(rule) != 2:
            raise ModelError(f"{what} must be a function of both the state and the action: lambda s, a: ...")
        states = core(self._model.states).view(layout.owners)
        actions = core(self._model.actions).view(layout.pair_actions)
        return spread(apply_rule(rule, what, states, actions), what, len(layout.owners))

    def _aimed_mode(self, mode: str, to: Rule) -> Indices:
        """Give the rank of the mode that each pair leads to, as the user tells it."""
        _, column = self._quantity(to, "to")
        levels = self._axes.locate(mode, column)
        if levels.min() < 0:
            raise ModelError(f"to gives {column.tolist()[levels.argmin()]!r}, which is not a value of {mode!r}")
        return levels

    def _next_mode(self, mode: str) -> Indices:
        """Give the rank of the mode that each pair leads to: by a switch if there are such, or else by its moves."""
        model = core(self._model)
        pairs = model.pairs
        modes = self._axes.ranks(mode)
        if model.dwell is not None and (modes[model.dwell] != modes[pairs.owners]).any():
            return modes[model.dwell]
        matrix = pairs.moves if model.continuous else pairs.matrix
        ups = row_totals(matrix, modes[matrix.indices] == 1) > 0
        downs = row_totals(matrix, modes[matrix.indices] == 0) > 0
        if (ups & downs).any():
            raise ModelError(
                f"{model.layout.describe(int(np.argmax(ups & downs)))} can lead to either value of "
                f"{mode!r}; say which one an action aims for with to=lambda s, a: ..."
            )
        return np.where(ups | downs, ups, modes[pairs.owners])


def _order_sizes(amounts: Floats) -> tuple[Floats, Indices]:
    """Give the distinct amounts and each pair's place among them. Zero comes first, even before negative ones."""
    sizes, levels = ranked(np.append(np.round(amounts, 12), 0))
    order = np.argsort(sizes != 0, kind="stable")
    places = np.argsort(order)
    return sizes[order], places[levels[:-1]]


def _options(option: str, given: Any, words: tuple[str, str]) -> list[tuple[str, bool]]:
    """Give the words to try, each with whether it is the first of the two."""
    if given is not None and given not in words:
        raise ModelError(f"{option} must be {words[0]!r}, {words[1]!r} or None for either, not {given!r}")
    return [(word, word == words[0]) for word in words if given in (None, word)]


def _with_threshold(verdict: Verdict, lines: Lines) -> Verdict:
    return replace(verdict, _threshold_name=distinct_name("threshold", lines.held))
