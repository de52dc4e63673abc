"""A column of a sweep against its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mdpkit.analysis.sweeps import Monotonicity, Sweep
from mdpkit.cores import core
from mdpkit.display import summary
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Array, Indices
from mdpkit.plot.maps import shade
from mdpkit.plot.slices import Scale
from mdpkit.plot.style import MARKERS, Entry, are_whole, describe, legend, line, note, whole_ticks

HEADLINES = ("gain", "profit", "value")


def column(ax: Axes, sweep: Sweep, *, x: str | None = None, y: str | None = None) -> None:
    parameters = [_scale(name, core(sweep).column(name)) for name in sweep.parameters]
    if not parameters and x is None:
        raise ModelError("this sweep has no parameters, so name a column with x=")
    across = max(parameters, key=lambda scale: len(scale.levels)) if x is None else _scale(x, core(sweep).column(x))
    y = _headline(sweep) if y is None else y
    if y is None:
        describe(ax, "Sweep", across.name)
        note(ax, next(filter(None, sweep.errors), "No point gave a number."))
        return
    amounts = np.array(core(sweep).numbers(y))
    # Points that agree in all the other parameters form a series.
    others = [scale for scale in parameters if scale.name != across.name and len(scale.levels) > 1]
    series = _series_of_each(others, len(sweep))
    series_count = series.max(initial=-1) + 1
    if len(others) == 1 and len(MARKERS) < series_count <= len(sweep) / 2:
        shade(ax, across, others[0], amounts, y)
        describe(ax, f"{y} against {across.name} and {others[0].name}", across.name, others[0].name)
        return

    entries: list[Entry] = []
    if series_count > len(MARKERS):
        line(ax, across.positions, amounts, linestyle="")
    else:
        entries = _draw_series(ax, across, amounts, others, series)
    title = ", ".join(scale.name for scale in others) if entries else None
    failed = np.flatnonzero([error is not None for error in sweep.errors])
    if len(failed):
        places = across.positions[failed]
        marks = ax.plot(places, np.zeros(len(failed)), "kx", transform=ax.get_xaxis_transform(), clip_on=False)
        entries.append((marks[0], "failed"))
    if are_whole(amounts):
        whole_ticks(ax.yaxis)
    across.mark(ax.xaxis)
    legend(ax, entries, title)
    describe(ax, f"{y} against {across.name}", across.name, y)


def trend(ax: Axes, result: Monotonicity) -> None:
    places = [reading.position for reading in core(result).readings]
    amounts = [reading.value for reading in core(result).readings]
    entries = [(line(ax, places, amounts, linestyle=""), "each row")]
    for number, (move, first, second) in enumerate(core(result).moves, 1):
        ends = [first.position, second.position]
        chord = line(ax, ends, [first.value, second.value], number, fillstyle="none", markersize=10)
        entries.append((chord, f"largest {move}"))
    legend(ax, entries)
    describe(ax, summary(result)[0], result.parameter, result.column)


def _series_of_each(others: list[Scale], point_count: int) -> Indices:
    if not others:
        return np.zeros(point_count, int)
    _, series = np.unique([scale.codes for scale in others], axis=1, return_inverse=True)
    return series.ravel()


def _draw_series(ax: Axes, across: Scale, amounts: Array, others: list[Scale], series: Indices) -> list[Entry]:
    places = across.positions
    look = {} if across.is_numeric else {"linestyle": ""}
    entries: list[Entry] = []
    for number in np.unique(series).tolist():
        rows = np.flatnonzero(series == number)
        rows = rows[np.argsort(places[rows], kind="stable")]
        trace = line(ax, places[rows], amounts[rows], number, **look)
        if others:
            label = ", ".join(str(scale.levels[scale.codes[rows[0]]]) for scale in others)
            entries.append((trace, label))
    return entries


def _scale(name: str, cells: Sequence[Any]) -> Scale:
    is_numeric = all(isinstance(cell, Real) for cell in cells)
    return Scale.of(name, np.array(cells) if is_numeric else np.array([str(cell) for cell in cells], object))


def _headline(sweep: Sweep) -> str | None:
    def is_numeric(cells: Sequence[Any]) -> bool:
        given = [cell for cell in cells if cell is not None]
        return bool(given) and all(isinstance(cell, Real) for cell in given)

    numeric = [name for name, cells in core(sweep).cells.items() if name not in sweep.parameters and is_numeric(cells)]
    return next((name for name in (*HEADLINES, *numeric) if name in numeric), None)
