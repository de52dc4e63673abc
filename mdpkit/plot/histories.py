"""The error of one or more solves, iteration by iteration."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from mdpkit.errors import ModelError, unknown_name
from mdpkit.linalg.arrays import Floats
from mdpkit.plot.style import Entry, describe, legend, line, note, whole_ticks
from mdpkit.solvers import Step

# The columns of a history as a table, which are the fields of a Step.
X_COLUMNS = {"iterations": 0, "seconds": 1}
ERROR = 2


def draw_histories(ax: Axes, histories: Sequence[tuple[str, Sequence[Step]]], x: str, title: str) -> None:
    if x not in list(X_COLUMNS):
        raise ModelError(unknown_name("x", x, list(X_COLUMNS)))
    describe(ax, title, x, "estimated error")
    tables = [_with_estimates(steps) for _, steps in histories]
    if not any(len(table) for table in tables):
        note(ax, "No iteration has an estimate of its error.")
        return
    column = X_COLUMNS[x]
    efforts = np.concatenate([table[:, column] for table in tables])
    errors = np.concatenate([table[:, ERROR] for table in tables])

    # An error of zero has no place on a logarithmic scale, so it gets a line of its own below the others.
    floor = errors[errors > 0].min(initial=1e-14) / 100
    ax.set_yscale("log")
    entries: list[Entry] = []
    for number, (name, _) in enumerate(histories):
        table = tables[number]
        if len(table):
            heights = np.maximum(table[:, ERROR], floor)
            entries.append((line(ax, table[:, column], heights, number, fillstyle="none", markersize=6), name))
    if not errors.all():
        entries.append((ax.axhline(floor, color="grey", linewidth=0.8, zorder=0), "no error left"))

    if len(histories) > 1 and efforts.max() > 30 * efforts.min() > 0:
        ax.set_xscale("log")
    elif x == "iterations":
        whole_ticks(ax.xaxis)
    if len(entries) > 1 or len(histories) > 1:
        legend(ax, entries)


def _with_estimates(steps: Sequence[Step]) -> Floats:
    """Give a row for each step that has an estimate of its error."""
    table = np.array(steps, float).reshape(-1, 3)
    estimated: Floats = table[np.isfinite(table[:, ERROR])]
    return estimated
