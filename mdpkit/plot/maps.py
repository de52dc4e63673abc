"""Draw something over a plane of states: numbers as shades, or categories as hatched regions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from mdpkit.linalg.arrays import Array, Floats, Indices
from mdpkit.plot.slices import Scale
from mdpkit.plot.style import FILLS, INK, MARKERS, SHADES, Entry, fill, literal

MOST_CELLS_A_SIDE = 500
MOST_RUNS = 20_000
# A region that never takes this share of the width, or of the height, could go unseen.
NARROW = 0.01
MOST_DOTS = 30


class _Boxes(NamedTuple):
    """Rectangles, each over a run of neighbours along x."""

    left: Floats
    right: Floats
    bottom: Floats
    top: Floats

    @classmethod
    def over(cls, x: Scale, y: Scale, firsts: Indices, lasts: Indices) -> _Boxes:
        return cls(
            left=x.edges[x.codes[firsts]],
            right=x.edges[x.codes[lasts] + 1],
            bottom=y.edges[y.codes[firsts]],
            top=y.edges[y.codes[firsts] + 1],
        )

    def path(self) -> Path:
        left, right, bottom, top = self
        corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
        return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))

    def could_go_unseen(self, x: Scale, y: Scale) -> bool:
        width = (self.right - self.left).max()
        height = (self.top - self.bottom).sum()
        return bool(width < NARROW * np.ptp(x.edges) or height < NARROW * np.ptp(y.edges))


def shade(
    ax: Axes, x: Scale, y: Scale, values: Array, label: str, *, log: bool = False, blend: bool = True
) -> Colorbar:
    """Shade each state by its value. Where states are smaller than pixels, a cell shows their mean.

    Without `blend` it shows one of them: the mean of two actions would be a third, which nobody takes.
    """
    columns, x_edges = _cells(x)
    rows, y_edges = _cells(y)
    width = len(x_edges) - 1
    height = len(y_edges) - 1
    shown = np.isfinite(values)
    if log:
        shown &= values > 0
    cells = (rows * width + columns)[shown]
    totals = np.bincount(cells, values[shown], minlength=height * width)
    counts = np.bincount(cells, minlength=height * width)
    if not blend:
        totals[cells] = values[shown] * counts[cells]
    means = np.ma.masked_where(counts == 0, totals / np.maximum(counts, 1)).reshape(height, width)
    mesh = ax.pcolormesh(x_edges, y_edges, means, cmap=SHADES, norm=LogNorm() if log else None, rasterized=True)
    _frame(ax, x, y)
    return ax.figure.colorbar(mesh, ax=ax, label=literal(label))


def regions(ax: Axes, x: Scale, y: Scale, codes: Indices, labels: Sequence[Any]) -> list[Entry] | None:
    """Fill the region of each category, for states in order of y and then x, and give the legend's entries.

    Draws nothing and gives None if the regions are too many, or too ragged, for hatches to be made out.
    """
    used = np.unique(codes)
    ends_run = (np.diff(codes) != 0) | (np.diff(x.codes) != 1) | (np.diff(y.codes) != 0)
    firsts = np.flatnonzero(np.append(True, ends_run))
    if len(used) > len(FILLS) or len(firsts) > MOST_RUNS:
        return None
    lasts = np.append(firsts[1:], len(codes)) - 1
    entries: list[Entry] = []
    for place, code in enumerate(used):
        # While there are fills enough, a category looks the same in every figure.
        number = code if len(labels) <= len(FILLS) else place
        runs = codes[firsts] == code
        boxes = _Boxes.over(x, y, firsts[runs], lasts[runs])
        # Added as a plain artist, since the limits are known and finding them from a long path is slow.
        ax.add_artist(PathPatch(boxes.path(), linewidth=0, **fill(number)))
        handle: Any = Patch(linewidth=0.5, **fill(number))
        if boxes.could_go_unseen(x, y):
            handle = (handle, _dots(ax, x, y, np.flatnonzero(codes == code), number))
        entries.append((handle, labels[code]))
    _frame(ax, x, y)
    return entries


def _dots(ax: Axes, x: Scale, y: Scale, members: Indices, number: int) -> Any:
    """Mark some of a region's states in its colour."""
    members = members[:: math.ceil(len(members) / MOST_DOTS)]
    look: dict[str, Any] = {"marker": MARKERS[number % len(MARKERS)], "mfc": FILLS[number][0], "mec": INK}
    across = x.places[x.codes[members]]
    up = y.places[y.codes[members]]
    return ax.plot(across, up, linestyle="", clip_on=False, zorder=3, **look)[0]


def _cells(scale: Scale) -> tuple[Indices, Floats]:
    """Pool neighbouring levels into cells. Give the cell of each state, and the cells' edges."""
    levels_per_cell = math.ceil(len(scale.levels) / MOST_CELLS_A_SIDE)
    edges = scale.edges
    return scale.codes // levels_per_cell, np.append(edges[:-1:levels_per_cell], edges[-1])


def _frame(ax: Axes, x: Scale, y: Scale) -> None:
    x.mark(ax.xaxis)
    y.mark(ax.yaxis)
    ax.set(xlim=x.edges[[0, -1]], ylim=y.edges[[0, -1]])
