"""A policy in plain words."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdpkit.cores import core
from mdpkit.errors import counted
from mdpkit.linalg.arrays import Indices
from mdpkit.plot.slices import FEW_LEVELS, take_slice
from mdpkit.solvers import Solution
from mdpkit.states import Space

MOST_RULES, MOST_EXTENTS = 12, 5


def policy_in_words(solution: Solution) -> list[str]:
    """Give a rule for each stretch of states that are treated alike, or else say where each action is taken."""
    states, actions = solution.model.states, solution.model.actions
    if not np.ptp(solution.policy):
        return [f"In every state: {_named(actions, solution.policy[0])}."]
    view = take_slice(states)
    if view.fixed or (view.y is not None and len(view.y.levels) > FEW_LEVELS):
        return _extents(solution)
    rules: list[str] = []
    for level, stretch in view.lines():
        rows, given = view.rows[stretch], "" if view.y is None else f"{view.y.name} is {_shown(level)} and "
        levels = view.x.levels[view.x.codes[stretch]]
        for first, last, words in _stretches(solution, rows, view.x.name):
            if len(rules) == MOST_RULES:
                return _extents(solution)
            ends = levels[[first, last]].tolist()
            if first == last or view.x.is_numeric:
                span = _span(*ends)
            elif last - first < MOST_RULES:
                span = " or ".join(map(_shown, levels[first : last + 1].tolist()))
            else:
                return _extents(solution)
            rules.append(f"When {given}{view.x.name} is {span}: {words}.")
    return rules


def _stretches(solution: Solution, rows: Indices, along: str) -> list[tuple[int, int, str]]:
    """Group neighbours that take the same action, or that switch into the same state, as in ordering up to a level."""
    model, chosen = solution.model, solution.policy[rows]
    switched = core(model).dwell
    dwell = rows if switched is None else switched[core(solution).rows[rows]]
    is_alike = (np.diff(chosen) == 0) | ((np.diff(dwell) == 0) & (dwell != rows)[1:] & (dwell != rows)[:-1])
    firsts = np.flatnonzero(np.append(True, ~is_alike))
    stretches = []
    for first, last in zip(firsts[: MOST_RULES + 1], np.append(firsts[1:], len(rows)) - 1, strict=False):
        span = slice(first, last + 1)
        if not np.ptp(chosen[span]):
            stretches.append((first, last, _named(model.actions, chosen[first])))
        elif not np.ptp(dwell[span]):
            target = model.states.variables[along][dwell[[first]]].tolist()[0]
            words = f"choose the {' and '.join(model.actions.variables)} that brings {along} to {_shown(target)}"
            stretches.append((first, last, words))
        else:
            stretches += [(k, k, _named(model.actions, chosen[k])) for k in range(first, last + 1)[: MOST_RULES + 1]]
    return stretches


def _extents(solution: Solution) -> list[str]:
    states, counts = solution.model.states, np.bincount(solution.policy)
    used = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    lines = []
    for action in used[:MOST_EXTENTS]:
        limits = []
        for name, column in states.variables.items():
            if column.dtype != object:
                taken = column[solution.policy == action]
                if (taken.min(), taken.max()) != (column.min(), column.max()):
                    limits.append(f"{name} is {_span(taken.min().item(), taken.max().item())}")
        where = f", only where {' and '.join(limits)}" if limits else ""
        lines.append(
            f"In {counts[action]:,} of the {counted(len(states), 'state')}{where}: "
            f"{_named(solution.model.actions, action)}."
        )
    if (rest := len(used) - MOST_EXTENTS) > 0:
        lines.append(f"In the other states: {rest:,} more action{'s' * (rest > 1)}.")
    return ["The policy, in outline:", *lines]


def _named(actions: Space, index: Any) -> str:
    label, names = actions.label(index), list(actions.variables)
    if names == ["action"]:
        return label if isinstance(label, str) else f"action {_shown(label)}"
    return ", ".join(
        f"{name} = {_shown(value)}" for name, value in zip(names, label if len(names) > 1 else [label], strict=True)
    )


def _span(low: Any, high: Any) -> str:
    return _shown(low) if low == high else f"from {_shown(low)} to {_shown(high)}"


def _shown(label: Any) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label)
