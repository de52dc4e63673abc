"""The steady state, exact or simulated, and sample paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from mdpkit.analysis.simulation import Estimate, Simulation
from mdpkit.chains import SteadyState
from mdpkit.cores import core
from mdpkit.display.numbers import amounts
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Floats
from mdpkit.plot.maps import shade
from mdpkit.plot.slices import Scale, take_slice, variable
from mdpkit.plot.style import (
    COLOURS,
    INK,
    MOST_MARKERS,
    Entry,
    are_whole,
    describe,
    fill,
    legend,
    line,
    literal,
    note,
    whole_ticks,
)
from mdpkit.states import Space
from mdpkit.states.cuts import shown_parts, trusted

SHOWN_EVENTS = 300
# On a linear scale, tails below this share of the peak are cropped.
VISIBLE = 1e-4
SHARE = "share of time"


def distribution(
    ax: Axes, result: SteadyState | Simulation, *, x: str | None = None, y: str | None = None, log: bool = False
) -> None:
    across = variable(result.states, x)
    title = "Simulated distribution" if isinstance(result, Simulation) else "Steady-state distribution"
    if y is None:
        kept = _on_trusted_points(result.states, across.codes)
        _marginal(ax, _some(across, kept), result.distribution[kept], log)
        describe(ax, title, across.name, SHARE)
    else:
        up = variable(result.states, y)
        kept = _on_trusted_points(result.states, up.codes * len(across.levels) + across.codes)
        _joint(ax, _some(across, kept), _some(up, kept), result.distribution[kept], log)
        describe(ax, title, across.name, up.name)


def _on_trusted_points(states: Space, points: Array) -> Array:
    """Mark the states that fall on the same point of the figure as a trusted one."""
    return np.isin(points, points[trusted(states)])


def _some(scale: Scale, kept: Array) -> Scale:
    return scale if kept.all() else Scale.of(scale.name, scale.levels[scale.codes[kept]])


def _joint(ax: Axes, across: Scale, up: Scale, probabilities: Floats, log: bool) -> None:
    width = len(across.levels)
    cells, cell_of_state = np.unique(up.codes * width + across.codes, return_inverse=True)
    shares = np.bincount(cell_of_state, probabilities)
    rows, columns = np.divmod(cells, width)
    if not log:
        seen = shares >= VISIBLE * shares.max()
        inside = _is_within(rows, rows[seen]) & _is_within(columns, columns[seen])
        rows = rows[inside]
        columns = columns[inside]
        shares = shares[inside]
    shade(ax, Scale.of("", across.levels[columns]), Scale.of("", up.levels[rows]), shares, SHARE, log=log)


def _is_within(codes: Array, seen: Array) -> Array:
    within: Array = (codes >= seen.min()) & (codes <= seen.max())
    return within


def _marginal(ax: Axes, across: Scale, probabilities: Floats, log: bool) -> None:
    shares = np.bincount(across.codes, probabilities)
    if not log and len(shares) > MOST_MARKERS / 2 and across.is_numeric:
        seen = np.flatnonzero(shares >= VISIBLE * shares.max())
        kept = slice(max(seen[0] - 1, 0), seen[-1] + 2)
        across = Scale.of(across.name, across.levels[kept])
        shares = shares[kept]
    if len(shares) <= MOST_MARKERS:
        width = 0.85 * np.diff(across.places).min() if len(shares) > 1 else 0.85
        ax.bar(across.places, shares, width, color=COLOURS[0], log=log)
    else:
        line(ax, across.places, shares, marker="")
        if log:
            ax.set_yscale("log", nonpositive="mask")
            ax.set_ylim(top=min(ax.get_ylim()[1], 1))
        else:
            ax.set_ylim(bottom=0)
    across.mark(ax.xaxis)


def parts(ax: Axes, result: SteadyState | Simulation) -> None:
    continuous = core(result).process.continuous if isinstance(result, Simulation) else core(result).continuous
    title = "The parts of the total"
    if isinstance(result, Simulation):
        title += f", simulated, with {100 * result.confidence:g}% intervals"
    describe(ax, title, "per unit of time" if continuous else "per step")
    if not result.parts:
        note(ax, "This process has no rewards.")
        return
    shown: Mapping[str, float | Estimate] = result.parts
    draw_amounts(ax, [*shown_parts(shown).items(), ("total", result.gain)])


def draw_amounts(ax: Axes, bars: Sequence[tuple[str, float | Estimate]], labels: Sequence[str] = ()) -> None:
    """Draw a bar for each amount; the last is their total."""
    labels = labels or amounts([float(amount) for _, amount in bars])
    for place, (_, amount) in enumerate(bars):
        error = amount.half_width if isinstance(amount, Estimate) else None
        look = fill(1) if place == len(bars) - 1 else fill(0)
        bar = ax.barh(place, float(amount), 0.65, xerr=error, capsize=3, linewidth=0.6, **look)
        ax.bar_label(bar, [labels[place]], padding=4, fontsize="small")
    ax.set_yticks(range(len(bars)), [literal(name) for name, _ in bars])
    ax.set_ylim(len(bars) - 0.4, -0.6)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.margins(x=0.2)


def path(ax: Axes, run: Simulation, *, y: str | Sequence[str] | None = None, until: float | None = None) -> None:
    scales = _path_scales(run.states, y)
    if until is None:
        until = core(run).begins[SHOWN_EVENTS] if len(core(run).begins) > SHOWN_EVENTS else run.duration
    times, states, events, stays = core(run).steps(until)
    # The last state lasts to the edge of the figure.
    times = np.append(times, min(until, run.duration))
    states = np.append(states, states[-1])

    heights = [scale.places[scale.codes[states]] for scale in scales]
    entries: list[Entry] = []
    for number, scale in enumerate(scales):
        trace = line(ax, times, heights[number], number, drawstyle="steps-post", marker="", linewidth=1.1)
        entries.append((trace, scale.name))
    switched = np.flatnonzero(np.diff(stays) == 0) + 1
    for number, name in enumerate(dict.fromkeys(events[switched]), 1):
        made = switched[events[switched] == name]
        dots = line(ax, times[made], heights[0][made - 1], number, linestyle="", markersize=6, clip_on=False)
        entries.append((dots, name or "switch"))

    if len(entries) > 1:
        legend(ax, entries)
    if len(scales) == 1:
        scales[0].mark(ax.yaxis)
    elif all(are_whole(scale.places) for scale in scales):
        whole_ticks(ax.yaxis)
    clock = "time" if core(run).process.continuous else "step"
    describe(ax, "A sample path", clock, ", ".join(scale.name for scale in scales))


def _path_scales(states: Space, y: str | Sequence[str] | None) -> list[Scale]:
    """Give the variables to follow; by default the axes of the policy's figure, if they can share one axis."""
    numeric = set(core(states).measurable())
    if not y:
        view = take_slice(states)
        y = [view.x.name, view.y.name] if view.y and {view.x.name, view.y.name} <= numeric else view.x.name
    names = [y] if isinstance(y, str) else list(y)
    scales = [variable(states, name) for name in names]
    labelled = set(names) - numeric
    if len(scales) > 1 and labelled:
        raise ModelError(f"{min(labelled)!r} does not hold numbers, so it must be drawn alone")
    return scales
