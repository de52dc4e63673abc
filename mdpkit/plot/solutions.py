"""A solution's policy, values and convergence."""

from __future__ import annotations

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.models.choices.core import ChoiceCore
from mdpkit.plot.histories import draw_histories
from mdpkit.plot.maps import regions, shade
from mdpkit.plot.slices import FEW_LEVELS, At, Scale, Slice, take_slice
from mdpkit.plot.style import FILLS, MOST_MARKERS, Entry, describe, legend, line
from mdpkit.plot.windows import Window, shown_states
from mdpkit.solvers import Solution
from mdpkit.solvers.solution import decision_of
from mdpkit.states import Space


class Drawn(NamedTuple):
    """What a caller needs to add to a figure: where each state stands on the y axis, and the legend so far."""

    heights: Array
    entries: list[Entry]
    title: str | None = None


def policy(
    ax: Axes,
    solution: Solution,
    *,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    action: str | None = None,
    period: int | None = None,
    event: str | None = None,
    window: Window = None,
) -> None:
    solution = _decision(solution, event)
    view = _slice(solution, x, y, at, window)
    view, chosen = _lay_out(solution, view, solution.policy, solution.period_policies, period)
    title = "Best policy" if core(solution).is_optimized else "Given policy"
    if event is not None:
        title += f" for {event}"
    drawn = draw_actions(ax, view, solution.model.actions, chosen, title, action)
    mix = core(solution).mix
    if mix is None:
        return
    is_random = (np.diff(mix.starts) > 1)[view.rows]
    if is_random.any():
        look = {"linestyle": "", "marker": "o", "markersize": 10, "fillstyle": "none", "markeredgewidth": 1.5}
        rings = line(ax, view.x.positions[is_random], drawn.heights[is_random], 1, **look)
        legend(ax, [*drawn.entries, (rings, "drawn at random")], drawn.title)


def probability(
    ax: Axes,
    solution: Solution,
    *,
    action: Any = None,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    event: str | None = None,
    window: Window = None,
) -> None:
    solution = _decision(solution, event)
    actions = solution.model.actions
    view = _slice(solution, x, y, at, window)
    index = len(actions) - 1 if action is None else actions.index(action)
    title = f"Chance of {core(actions).describe(index)} at a decision"
    if event is not None:
        title += f" for {event}"
    draw_numbers(ax, view, solution.probabilities[view.rows, index], "probability", title)


def values(
    ax: Axes,
    solution: Solution,
    *,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    period: int | None = None,
    event: str | None = None,
    window: Window = None,
) -> None:
    if event is not None:  # the values are the same, but the default window is that of this event's figure
        solution = decision_of(solution, event)
    by_period = None if solution.period_values is None else solution.period_values[:-1]
    view, amounts = _lay_out(solution, _slice(solution, x, y, at, window), solution.values, by_period, period)
    name = core(solution).objective.value_label
    amounts = np.where(np.isfinite(amounts), amounts, np.nan)
    draw_numbers(ax, view, amounts, name, f"{name.capitalize()} of each state")


def convergence(ax: Axes, solution: Solution, *, x: str = "iterations") -> None:
    draw_histories(ax, [(solution.method, solution.history)], x, f"Convergence of {solution.method}")


def draw_numbers(ax: Axes, view: Slice, amounts: Array, name: str, title: str) -> Drawn:
    """Draw a number for each state of a slice, as a few lines or else as shades."""
    if view.y is not None and len(view.y.levels) > FEW_LEVELS:
        shade(ax, view.x, view.y, amounts, name)
        describe(ax, view.titled(title), view.x.name, view.y.name)
        return Drawn(view.y.positions, [])
    look = {}
    if not view.x.is_numeric:
        look["linestyle"] = ""
    elif view.y is None and len(amounts) > MOST_MARKERS:
        look["marker"] = ""
    places = view.x.positions
    entries: list[Entry] = []
    for number, (level, rows) in enumerate(view.lines()):
        entries.append((line(ax, places[rows], amounts[rows], number, **look), level))
    if view.y is not None:
        legend(ax, entries, view.y.name)
    view.x.mark(ax.xaxis)
    describe(ax, view.titled(title), view.x.name, name)
    return Drawn(amounts, []) if view.y is None else Drawn(amounts, entries, view.y.name)


def draw_actions(
    ax: Axes, view: Slice, actions: Space, chosen: Indices, title: str, action: str | None = None
) -> Drawn:
    """Draw the action of each state of a slice."""
    scale = _action_scale(actions, chosen, action)
    if view.y is None:
        drawn = _actions_along_line(ax, view.x, scale)
        y_name = scale.name
    else:
        drawn = _actions_over_plane(ax, view.x, view.y, scale)
        y_name = view.y.name
    describe(ax, view.titled(title), view.x.name, y_name)
    return drawn


def _actions_along_line(ax: Axes, x: Scale, actions: Scale) -> Drawn:
    if not actions.is_numeric and len(actions.levels) > len(FILLS):
        # Too many to name, so only those that are taken stay on the axis.
        actions = Scale.of(actions.name, actions.levels[actions.codes])
    look = {"drawstyle": "steps-mid"} if x.is_numeric else {"linestyle": ""}
    if x.is_numeric and len(actions.codes) > MOST_MARKERS:
        look["marker"] = ""
    line(ax, x.positions, actions.positions, **look)
    x.mark(ax.xaxis)
    actions.mark(ax.yaxis)
    if not actions.is_numeric:
        ax.set_ylim(-0.5, len(actions.levels) - 0.5)
    return Drawn(actions.positions, [])


def _actions_over_plane(ax: Axes, x: Scale, y: Scale, actions: Scale) -> Drawn:
    if entries := regions(ax, x, y, actions.codes, actions.levels.tolist()):
        legend(ax, entries, actions.name)
        return Drawn(y.positions, entries, actions.name)
    colour_bar = shade(ax, x, y, actions.positions, actions.name, blend=False)
    actions.mark(colour_bar.ax.yaxis)
    return Drawn(y.positions, [])


def _action_scale(actions: Space, chosen: Indices, name: str | None) -> Scale:
    """Show whole actions if they can be told apart, or else one of their variables."""
    columns = actions.variables
    if name is not None and name not in columns:
        raise ModelError(unknown_name("action variable", name, columns))
    if name is None and len(columns) > 1 and len(np.unique(chosen)) <= len(FILLS):
        labels = np.array([", ".join(map(str, label)) for label in actions], object)
        return Scale(", ".join(columns), labels, chosen)
    name = next(iter(columns)) if name is None else name
    whole = Scale.of(name, columns[name])
    return Scale(name, whole.levels, whole.codes[chosen])


def _decision(solution: Solution, event: str | None) -> Solution:
    has_choices = isinstance(core(solution.model), ChoiceCore)
    return decision_of(solution, event) if has_choices or event is not None else solution


def _slice(solution: Solution, x: str | None, y: str | None, at: At, window: Window) -> Slice:
    return take_slice(solution.model.states, x, y, at, among=shown_states(solution, window, at))


def _lay_out(
    solution: Solution, view: Slice, column: Array, by_period: Array | None, period: Any
) -> tuple[Slice, Array]:
    """Give the slice to draw, and the entry of `column`, or of `by_period` if there is a horizon, for each point."""
    if by_period is None:
        if period is not None:
            raise ModelError(f"period= is for a FiniteHorizon solution, and this one is for {solution.criterion}")
        return view, column[view.rows]
    count = len(by_period)
    if period is None and view.y is None:
        return _through_periods(view, count, solution.times), by_period[:, view.rows].ravel()
    if period is not None and not (isinstance(period, Integral) and 0 <= int(period) < count):
        raise ModelError(f"period must be a whole number from 0 to {count - 1}, not {period!r}")
    shown = period or 0
    return Slice(view.rows, view.x, view.y, {**view.fixed, "period": shown}), by_period[shown, view.rows]


def _through_periods(view: Slice, count: int, times: Array | None) -> Slice:
    """Repeat a line of states for each period, which goes along y."""
    across = Scale(view.x.name, view.x.levels, np.tile(view.x.codes, count))
    periods = np.repeat(np.arange(count), len(view.rows))
    up = Scale("period", np.arange(count), periods) if times is None else Scale("time", times[:-1], periods)
    return Slice(np.tile(view.rows, count), across, up, view.fixed)
