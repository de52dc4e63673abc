"""A solution's policy, values and convergence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from mdpkit.cores import core
from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.plot.maps import regions, shade
from mdpkit.plot.slices import FEW_LEVELS, Scale, Slice, take_slice
from mdpkit.plot.style import FILLS, MOST_MARKERS, describe, legend, line, note, whole_ticks
from mdpkit.solvers import Average, Reach, Solution, Step
from mdpkit.states import Space

At = Mapping[str, Any] | None


class Drawn(NamedTuple):
    """What a caller needs to add to a figure: where each state stands on the y axis, and the legend so far."""

    heights: Array
    entries: list[tuple[Any, Any]]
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
) -> None:
    view, chosen = _lay_out(solution, solution.policy, solution.period_policies, x, y, at, period)
    title = "Best policy" if core(solution).is_optimized else "Given policy"
    drawn, mix = draw_actions(ax, view, solution.model.actions, chosen, title, action), core(solution).mix
    if mix is not None and (marked := (np.diff(mix.starts) > 1)[view.rows]).any():
        look = {"linestyle": "", "marker": "o", "markersize": 10, "fillstyle": "none", "markeredgewidth": 1.5}
        rings = line(ax, view.x.places[view.x.codes][marked], drawn.heights[marked], 1, **look)
        legend(ax, [*drawn.entries, (rings, "drawn at random")], drawn.title)


def probability(
    ax: Axes, solution: Solution, *, action: Any = None, x: str | None = None, y: str | None = None, at: At = None
) -> None:
    actions, view = solution.model.actions, take_slice(solution.model.states, x, y, at)
    index = len(actions) - 1 if action is None else actions.index(action)
    title = f"Chance of {core(actions).describe(index)} at a decision"
    draw_numbers(ax, view, solution.probabilities[view.rows, index], "probability", title)


def values(
    ax: Axes,
    solution: Solution,
    *,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    period: int | None = None,
) -> None:
    by_period = None if solution.period_values is None else solution.period_values[:-1]
    view, amounts = _lay_out(solution, solution.values, by_period, x, y, at, period)
    name, amounts = value_name(solution), np.where(np.isfinite(amounts), amounts, np.nan)
    draw_numbers(ax, view, amounts, name, f"{name.capitalize()} of each state")


def convergence(ax: Axes, solution: Solution, *, x: str = "iterations") -> None:
    draw_histories(ax, [(solution.method, solution.history)], x, f"Convergence of {solution.method}")


def value_name(solution: Solution) -> str:
    if isinstance(solution.criterion, Reach):
        return "probability"
    kind = "relative" if isinstance(solution.criterion, Average) else "expected"
    return f"{kind} {'value' if solution.model.sense == 'max' else 'cost'}"


def draw_numbers(ax: Axes, view: Slice, amounts: Array, name: str, title: str) -> Drawn:
    """Draw a number for each state of a slice, as a few lines or else as shades."""
    if view.y is not None and len(view.y.levels) > FEW_LEVELS:
        shade(ax, view.x, view.y, amounts, name)
        describe(ax, view.titled(title), view.x.name, view.y.name)
        return Drawn(view.y.places[view.y.codes], [])
    places, joined = view.x.places[view.x.codes], {} if view.x.is_numeric else {"linestyle": ""}
    if view.y is None and view.x.is_numeric and len(amounts) > MOST_MARKERS:
        joined = {"marker": ""}
    entries = [
        (line(ax, places[rows], amounts[rows], number, **joined), level)
        for number, (level, rows) in enumerate(view.lines())
    ]
    if view.y is not None:
        legend(ax, entries, view.y.name)
    view.x.mark(ax.xaxis)
    describe(ax, view.titled(title), view.x.name, name)
    return Drawn(amounts, []) if view.y is None else Drawn(amounts, entries, view.y.name)


def draw_actions(
    ax: Axes, view: Slice, actions: Space, chosen: Indices, title: str, action: str | None = None
) -> Drawn:
    """Draw the action of each state of a slice."""
    scale, entries = _action_scale(actions, chosen, action), None
    if view.y is None:
        if not scale.is_numeric and len(scale.levels) > len(FILLS):
            scale = Scale.of(scale.name, scale.levels[scale.codes])
        joined = {"drawstyle": "steps-mid"} if view.x.is_numeric else {"linestyle": ""}
        if view.x.is_numeric and len(chosen) > MOST_MARKERS:
            joined["marker"] = ""
        line(ax, view.x.places[view.x.codes], scale.places[scale.codes], **joined)
        view.x.mark(ax.xaxis)
        scale.mark(ax.yaxis)
        if not scale.is_numeric:
            ax.set_ylim(-0.5, len(scale.levels) - 0.5)
    elif entries := regions(ax, view.x, view.y, scale.codes, scale.levels.tolist()):
        legend(ax, entries, scale.name)
    else:
        scale.mark(shade(ax, view.x, view.y, scale.places[scale.codes], scale.name, blend=False).ax.yaxis)
    upright = view.y or scale
    describe(ax, view.titled(title), view.x.name, upright.name)
    return Drawn(upright.places[upright.codes], entries or [], scale.name if entries else None)


def draw_histories(ax: Axes, histories: Sequence[tuple[str, Sequence[Step]]], x: str, title: str) -> None:
    if x not in ("iterations", "seconds"):
        raise ModelError(unknown_name("x", x, ["iterations", "seconds"]))
    describe(ax, title, x, "estimated error")
    tables = [np.array(steps, float).reshape(-1, 3) for _, steps in histories]
    tables = [table[np.isfinite(table[:, 2])] for table in tables]
    every = np.concatenate([np.empty((0, 3)), *tables])
    if not len(every):
        note(ax, "No iteration has an estimate of its error.")
        return
    # An error of zero has no place on a logarithmic scale, so it gets a line of its own below the others.
    floor, column = every[every[:, 2] > 0, 2].min(initial=1e-14) / 100, int(x == "seconds")
    ax.set_yscale("log")
    entries = [
        (line(ax, table[:, column], np.maximum(table[:, 2], floor), number, fillstyle="none", markersize=6), name)
        for number, ((name, _), table) in enumerate(zip(histories, tables, strict=True))
        if len(table)
    ]
    if not every[:, 2].all():
        entries.append((ax.axhline(floor, color="grey", linewidth=0.8, zorder=0), "no error left"))
    if len(histories) > 1 and every[:, column].max() > 30 * every[:, column].min() > 0:
        ax.set_xscale("log")
    elif x == "iterations":
        whole_ticks(ax.xaxis)
    if len(entries) > 1 or len(histories) > 1:
        legend(ax, entries)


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


def _lay_out(
    solution: Solution, column: Array, by_period: Array | None, x: str | None, y: str | None, at: At, period: Any
) -> tuple[Slice, Array]:
    view = take_slice(solution.model.states, x, y, at)
    if by_period is None:
        if period is not None:
            raise ModelError(f"period= is for a FiniteHorizon solution, and this one is for {solution.criterion}")
        return view, column[view.rows]
    count = len(by_period)
    if period is None and view.y is None:
        across = Scale(view.x.name, view.x.levels, np.tile(view.x.codes, count))
        name, levels = ("period", np.arange(count)) if solution.times is None else ("time", solution.times[:-1])
        periods = Scale(name, levels, np.repeat(np.arange(count), len(view.rows)))
        return Slice(np.tile(view.rows, count), across, periods, view.fixed), by_period[:, view.rows].ravel()
    if period is not None and not (isinstance(period, Integral) and 0 <= int(period) < count):
        raise ModelError(f"period must be a whole number from 0 to {count - 1}, not {period!r}")
    return Slice(view.rows, view.x, view.y, {**view.fixed, "period": period or 0}), by_period[period or 0, view.rows]
