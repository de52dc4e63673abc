"""Methods side by side."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from mdpkit.analysis import Comparison, CrossCheck, MethodRun
from mdpkit.cores import core
from mdpkit.plot.histories import draw_histories
from mdpkit.plot.slices import variable
from mdpkit.plot.style import GRID, INK, describe, legend, line, literal, note
from mdpkit.states.cuts import trusted


def convergence(ax: Axes, comparison: Comparison, *, x: str = "iterations") -> None:
    histories = [(_label(run), run.history) for run in comparison.runs]
    draw_histories(ax, histories, x, f"Error against {'time' if x == 'seconds' else x}")


def seconds(ax: Axes, comparison: Comparison) -> None:
    describe(ax, "Time to solve", "seconds")
    # Dots, since a bar on a logarithmic scale has no foot.
    ax.set_xscale("log")
    for place, run in enumerate(comparison.runs):
        if run.seconds > 0:
            fillstyle = "full" if run.status == "solved" else "none"
            line(ax, [run.seconds], [place], place, markersize=7, fillstyle=fillstyle)
    labels = [_label(run) for run in comparison.runs]
    ax.set_yticks(range(len(labels)), map(literal, labels))
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.grid(color=GRID)


def difference(ax: Axes, check: CrossCheck) -> None:
    title = f"Cross-check with pymdptoolbox: {check.status}"
    if check.reference is None:
        describe(ax, title)
        note(ax, check.reason)
        return
    states = check.solution.model.states
    across = variable(states, None)
    rows = np.flatnonzero(trusted(states))
    order = rows[across.codes[rows].argsort(kind="stable")]
    gaps = (core(check.solution).outcome - check.reference)[order]
    entries = [(line(ax, across.positions[order], gaps, linestyle=""), "each state")]
    limits = [ax.axhline(sign * check.tolerance, color=INK, linestyle="--", linewidth=1) for sign in (-1, 1)]
    legend(ax, [*entries, (limits[0], "tolerance")])
    across.mark(ax.xaxis)
    describe(ax, title, across.name, "mdpkit less pymdptoolbox")


def _label(run: MethodRun) -> str:
    return run.method if run.status == "solved" else f"{run.method} ({run.status})"
