"""A verdict on structure, drawn over the policy or the values that were judged."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mdpkit.analysis import Verdict
from mdpkit.cores import core
from mdpkit.display import summary
from mdpkit.linalg.arrays import Array
from mdpkit.plot.slices import At, Slice, take_slice
from mdpkit.plot.solutions import draw_actions, draw_numbers
from mdpkit.plot.style import DASHES, Entry, legend
from mdpkit.plot.windows import Window, shown_states

MOST_MARKS = 1000
THRESHOLDS = {"threshold": "threshold", "up": "up at", "down": "down at", "s": "s =", "S": "S ="}
UNCHECKED = {"marker": "o", "ms": 3.5, "mfc": "white", "mec": "grey"}
BROKEN = {"marker": "X", "ms": 8, "mfc": "black", "mec": "white"}


def verdict(
    ax: Axes,
    result: Verdict,
    *,
    x: str | None = None,
    y: str | None = None,
    at: At = None,
    action: str | None = None,
    window: Window = None,
) -> None:
    model = result.solution.model
    focus = result.broken if result.broken.any() else result.checked
    is_plane = x is None
    if x is None and y is None:
        x, y = (*result.variables, None, None)[:2]
    among = shown_states(result.solution, window, at, int(focus.argmax()) if result.broken.any() else None)
    if not (among & focus).any() and window is None:  # the check was about states further out
        among = shown_states(result.solution, window, at, int(focus.argmax()))
    through = int((focus & among).argmax())
    view = take_slice(model.states, x, y, at, among=among, through=through, is_plane=is_plane)
    title = summary(result)[0]
    if result.policy is None:
        name = core(result.solution).objective.value_label
        drawn = draw_numbers(ax, view, result.values[view.rows], name, title)
    else:
        drawn = draw_actions(ax, view, model.actions, result.policy[view.rows], title, action)
    entries = drawn.entries
    if result.variables[:1] == (view.x.name,) and view.x.is_numeric:
        entries += _thresholds(ax, result, view)
    fault = "breaks it" if result.status == "fails" else "undecided"
    for states, label, look in ((~result.checked, "not checked", UNCHECKED), (result.broken, fault, BROKEN)):
        marked = states[view.rows]
        if marked.any():
            entries.append((_marks(ax, view.x.positions[marked], drawn.heights[marked], look), label))
    legend(ax, entries, drawn.title)


def _marks(ax: Axes, places: Array, heights: Array, look: dict[str, Any]) -> Any:
    # Picked at random, since every k-th state of a grid would draw stripes that are not there.
    shown = np.random.default_rng(0).permutation(len(places))[:MOST_MARKS]
    return ax.plot(places[shown], heights[shown], linestyle="", mew=0.6, zorder=4, clip_on=False, **look)[0]


def _thresholds(ax: Axes, result: Verdict, view: Slice) -> list[Entry]:
    """Draw each kind of threshold in the slice: an upright line if there is one, or else a curve against y."""
    held = view.fixed.items()
    rows = [row for row in result.thresholds if all(row.get(name, value) == value for name, value in held)]
    entries: list[Entry] = []
    for number, (key, label) in enumerate(THRESHOLDS.items()):
        if key in result.solution.model.states.variables:
            continue
        found = [row for row in rows if isinstance(row.get(key), Real)]
        if len(found) == 1 and len(rows) == 1:
            limit = ax.axvline(found[0][key], color="black", linestyle=DASHES[1 + number % 3], linewidth=1.3)
            entries.append((limit, f"{label} {found[0][key]:.10g}"))
        elif found and view.y is not None and view.y.name in found[0]:
            by_level = {row[view.y.name]: row[key] for row in found}
            curve = np.array([by_level.get(level, np.nan) for level in view.y.levels.tolist()], float)
            curve[(curve < view.x.places[0]) | (curve > view.x.places[-1])] = np.nan  # beyond the window
            dots = "." if len(curve) < MOST_MARKS / 10 else ""
            trace = ax.plot(curve, view.y.places, color="black", linestyle=DASHES[number % 4], marker=dots)[0]
            entries.append((trace, key))
    return entries
