"""A policy in plain words."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import counted
from mdpkit.linalg.arrays import Indices
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.models.layout import has_actions
from mdpkit.plot.slices import FEW_LEVELS, take_slice
from mdpkit.solvers import Solution
from mdpkit.solvers.solution import decision_of
from mdpkit.states import Space
from mdpkit.states.cuts import is_cut_by_solver, trusted

MOST_RULES = 12
MOST_EXTENTS = 5


class _Stretch(NamedTuple):
    """Neighbours along a line of states, both ends included, and what is done in them."""

    first: int
    last: int
    deed: str


# So many choices at events get their own words and figure.
MOST_EVENTS = 12


def shown_events(solution: Solution) -> list[str | None]:
    """Name the decisions that get words and a figure. None stands for the model's own actions."""
    model = core(solution.model)
    if not isinstance(model, ChoiceCore):
        return [None]
    own = [None] if has_actions(model.actions) else []
    return [*own, *(menu.event for menu in model.menus[:MOST_EVENTS])]


def decisions_in_words(solution: Solution) -> list[str]:
    """Word the model's own actions, and then the choice of each event."""
    model = core(solution.model)
    if not isinstance(model, ChoiceCore):
        return policy_in_words(solution)
    rules = []
    for event in shown_events(solution):
        own = policy_in_words(decision_of(solution, event), is_choice=event is not None)
        rules += own if event is None else [f"{event}: {rule}" for rule in own]
    if (left_out := len(model.menus) - MOST_EVENTS) > 0:
        rules.append(f"Not shown: the choices of {counted(left_out, 'more event')}; see to_frame().")
    return rules


def policy_in_words(solution: Solution, *, is_choice: bool = False) -> list[str]:
    """Give a rule for each stretch of trusted states that are treated alike, or else say where each action is taken.

    With `is_choice` the actions are the options of an event, which make no switches.
    """
    states = solution.model.states
    taken = solution.policy[trusted(states)]
    if not np.ptp(taken):
        return [f"In every {_noun(states)}: {_named(solution.model.actions, taken[0])}."]
    return _rules(solution, None if is_choice else core(solution.model).dwell) or _extents(solution)


def _noun(states: Space) -> str:
    return "trusted state" if is_cut_by_solver(states) else "state"


def _rules(solution: Solution, switched: Indices | None) -> list[str] | None:
    """Give None if a few short rules cannot state the policy."""
    view = take_slice(solution.model.states)
    if view.fixed or (view.y is not None and len(view.y.levels) > FEW_LEVELS):
        return None
    rules: list[str] = []
    for level, line in view.lines():
        given = "" if view.y is None else f"{view.y.name} is {_shown(level)} and "
        levels = view.x.levels[view.x.codes[line]]
        for first, last, deed in _stretches(solution, view.rows[line], view.x.name, switched):
            if len(rules) == MOST_RULES:
                return None
            if first == last or view.x.is_numeric:
                span = _span(levels.item(first), levels.item(last))
            elif last - first < MOST_RULES:
                span = " or ".join(map(_shown, levels[first : last + 1].tolist()))
            else:
                return None
            rules.append(f"When {given}{view.x.name} is {span}: {deed}.")
    return rules


def _stretches(solution: Solution, rows: Indices, along: str, switched: Indices | None) -> list[_Stretch]:
    """Group neighbours that take the same action, or that switch into the same state, as in ordering up to a level."""
    model = solution.model
    chosen = solution.policy[rows]
    dwell = rows if switched is None else switched[core(solution).rows[rows]]
    switches = dwell != rows
    same_action = np.diff(chosen) == 0
    same_target = (np.diff(dwell) == 0) & switches[1:] & switches[:-1]
    firsts = np.flatnonzero(np.append(True, ~(same_action | same_target)))
    lasts = np.append(firsts[1:], len(rows)) - 1

    # One more than can be shown is enough to tell that they are too many.
    enough = MOST_RULES + 1
    stretches = []
    for first, last in zip(firsts[:enough], lasts[:enough], strict=True):
        span = slice(first, last + 1)
        if not np.ptp(chosen[span]):
            stretches.append(_Stretch(first, last, _named(model.actions, chosen[first])))
        elif not np.ptp(dwell[span]):
            target = model.states.variables[along].item(dwell[first])
            deed = f"choose the {' and '.join(model.actions.variables)} that brings {along} to {_shown(target)}"
            stretches.append(_Stretch(first, last, deed))
        else:
            for place in range(first, last + 1)[:enough]:
                stretches.append(_Stretch(place, place, _named(model.actions, chosen[place])))
    return stretches


def _extents(solution: Solution) -> list[str]:
    """Say in how many states each of the commonest actions is taken, and within what limits."""
    states = solution.model.states
    counts = np.bincount(solution.policy[trusted(states)])
    used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    all_states = counted(int(counts.sum()), _noun(states))
    lines = ["The policy, in outline:"]
    for action in used[:MOST_EXTENTS]:
        limits = _limits(solution, action)
        where = f", only where {' and '.join(limits)}" if limits else ""
        lines.append(f"In {counts[action]:,} of the {all_states}{where}: {_named(solution.model.actions, action)}.")
    if len(used) > MOST_EXTENTS:
        lines.append(f"In the other states: {counted(len(used) - MOST_EXTENTS, 'more action')}.")
    return lines


def _limits(solution: Solution, action: int) -> list[str]:
    """Word the range of each variable over the states that take an action, unless that is its whole range."""
    limits = []
    inside = trusted(solution.model.states)
    for name, whole in solution.model.states.variables.items():
        column = whole[inside]
        if column.dtype != object:
            taken = column[solution.policy[inside] == action]
            if (taken.min(), taken.max()) != (column.min(), column.max()):
                limits.append(f"{name} is {_span(taken.min().item(), taken.max().item())}")
    return limits


def _named(actions: Space, index: Any) -> str:
    label = actions.label(index)
    names = list(actions.variables)
    if names == ["action"]:
        return label if isinstance(label, str) else f"action {_shown(label)}"
    values = label if len(names) > 1 else [label]
    return ", ".join(f"{name} = {_shown(value)}" for name, value in zip(names, values, strict=True))


def _span(low: Any, high: Any) -> str:
    return _shown(low) if low == high else f"from {_shown(low)} to {_shown(high)}"


def _shown(label: Any) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label)
