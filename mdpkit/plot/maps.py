"""Draw something over a plane of states: numbers as shades, or categories as hatched regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.plot.slices import Scale
from mdpkit.plot.style import FILLS, INK, MARKERS, SHADES, fill, literal

MOST_CELLS_A_SIDE = 500
MOST_RUNS = 20_000
# A region that never takes this share of the width, or of the height, could go unseen.
NARROW = 0.01


def shade(
    ax: Axes, x: Scale, y: Scale, values: Array, label: str, *, log: bool = False, blend: bool = True
) -> Colorbar:
    """Shade each state by its value. Where states are smaller than pixels, a cell shows their mean.

    Without `blend` it shows one of them: the mean of two actions would be a third, which nobody takes.
    """
    (columns, x_edges), (rows, y_edges) = _cells(x), _cells(y)
    shape = len(y_edges) - 1, len(x_edges) - 1
    shown = np.isfinite(values) & ((values > 0) | (not log))
    cells = (rows * shape[1] + columns)[shown]
    totals, counts = (np.bincount(cells, weights, shape[0] * shape[1]) for weights in (values[shown], None))
    if not blend:
        totals[cells] = values[shown] * counts[cells]
    means = np.ma.masked_where(counts == 0, totals / np.maximum(counts, 1)).reshape(shape)
    mesh = ax.pcolormesh(x_edges, y_edges, means, cmap=SHADES, norm=LogNorm() if log else None, rasterized=True)
    _frame(ax, x, y)
    return ax.figure.colorbar(mesh, ax=ax, label=literal(label))


def regions(ax: Axes, x: Scale, y: Scale, codes: Indices, labels: Sequence[Any]) -> list[tuple[Any, Any]] | None:
    """Fill the region of each category, for states in order of y and then x, and give the legend's entries.

    Draws nothing and gives None if the regions are too many, or too ragged, for hatches to be made out.
    """
    used = np.unique(codes)
    firsts = np.flatnonzero(np.append(True, (np.diff(codes) != 0) | (np.diff(x.codes) != 1) | (np.diff(y.codes) != 0)))
    if len(used) > len(FILLS) or len(firsts) > MOST_RUNS:
        return None
    lasts = np.append(firsts[1:], len(codes)) - 1
    x_edges, y_edges, entries = x.edges, y.edges, []
    for place, code in enumerate(used):
        number, runs = code if len(labels) <= len(FILLS) else place, codes[firsts] == code
        left, right = x_edges[x.codes[firsts[runs]]], x_edges[x.codes[lasts[runs]] + 1]
        bottom, top = y_edges[y.codes[firsts[runs]]], y_edges[y.codes[firsts[runs]] + 1]
        corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)]).transpose(2, 0, 1)
        # Added as a plain artist, since the limits are known and finding them from a long path is slow.
        ax.add_artist(PathPatch(Path.make_compound_path_from_polys(corners), linewidth=0, **fill(number)))
        handle: Any = Patch(linewidth=0.5, **fill(number))
        if (right - left).max() < NARROW * np.ptp(x_edges) or (top - bottom).sum() < NARROW * np.ptp(y_edges):
            members = np.flatnonzero(codes == code)
            members = members[:: -(-len(members) // 30)]
            look: dict[str, Any] = {
                "marker": MARKERS[number % len(MARKERS)],
                "mfc": FILLS[number][0],
                "mec": INK,
                "linestyle": "",
            }
            dots = ax.plot(x.places[x.codes[members]], y.places[y.codes[members]], clip_on=False, zorder=3, **look)
            handle = (handle, dots[0])
        entries.append((handle, labels[code]))
    _frame(ax, x, y)
    return entries


def _cells(scale: Scale) -> tuple[Indices, Floats]:
    size, edges = -(-len(scale.levels) // MOST_CELLS_A_SIDE), scale.edges
    return scale.codes // size, np.append(edges[:-1:size], edges[-1])


def _frame(ax: Axes, x: Scale, y: Scale) -> None:
    x.mark(ax.xaxis)
    y.mark(ax.yaxis)
    ax.set(xlim=x.edges[[0, -1]], ylim=y.edges[[0, -1]])
