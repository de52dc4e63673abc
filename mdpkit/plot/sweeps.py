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
from mdpkit.plot.maps import shade
from mdpkit.plot.slices import Scale
from mdpkit.plot.style import MARKERS, describe, legend, line, note, whole_ticks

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
    amounts, places = np.array(core(sweep).numbers(y)), across.places[across.codes]
    others = [scale for scale in parameters if scale.name != across.name and len(scale.levels) > 1]
    keys, groups = np.unique(
        [np.zeros(len(sweep), int), *(scale.codes for scale in others)], axis=1, return_inverse=True
    )
    entries: list[tuple[Any, str]] = []
    if len(others) == 1 and len(MARKERS) < keys.shape[1] <= len(sweep) / 2:
        shade(ax, across, others[0], amounts, y)
        describe(ax, f"{y} against {across.name} and {others[0].name}", across.name, others[0].name)
        return
    if keys.shape[1] > len(MARKERS):
        line(ax, places, amounts, linestyle="")
    else:
        for number, key in enumerate(keys.T):
            rows = np.flatnonzero(groups.ravel() == number)
            rows = rows[np.argsort(places[rows], kind="stable")]
            trace = line(ax, places[rows], amounts[rows], number, **({} if across.is_numeric else {"linestyle": ""}))
            label = ", ".join(str(scale.levels[code]) for scale, code in zip(others, key[1:], strict=True))
            entries += [(trace, label)] * bool(others)
    title = ", ".join(scale.name for scale in others) if entries else None
    if len(failed := np.flatnonzero([error is not None for error in sweep.errors])):
        marks = ax.plot(places[failed], np.zeros(len(failed)), "kx", transform=ax.get_xaxis_transform(), clip_on=False)
        entries.append((marks[0], "failed"))
    if (amounts[np.isfinite(amounts)] % 1 == 0).all():
        whole_ticks(ax.yaxis)
    across.mark(ax.xaxis)
    legend(ax, entries, title)
    describe(ax, f"{y} against {across.name}", across.name, y)


def trend(ax: Axes, result: Monotonicity) -> None:
    places, amounts, *_ = zip(*core(result).readings, strict=True)
    entries = [(line(ax, places, amounts, linestyle=""), "each row")]
    for number, (move, *ends) in enumerate(core(result).moves, 1):
        chord = line(
            ax, [end.position for end in ends], [end.value for end in ends], number, fillstyle="none", markersize=10
        )
        entries.append((chord, f"largest {move}"))
    legend(ax, entries)
    describe(ax, summary(result)[0], result.parameter, result.column)


def _scale(name: str, cells: Sequence[Any]) -> Scale:
    is_numeric = all(isinstance(cell, Real) for cell in cells)
    return Scale.of(name, np.array(cells) if is_numeric else np.array([str(cell) for cell in cells], object))


def _headline(sweep: Sweep) -> str | None:
    def is_numeric(cells: Sequence[Any]) -> bool:
        given = [cell for cell in cells if cell is not None]
        return bool(given) and all(isinstance(cell, Real) for cell in given)

    numeric = [name for name, cells in core(sweep).cells.items() if name not in sweep.parameters and is_numeric(cells)]
    return next((name for name in (*HEADLINES, *numeric) if name in numeric), None)
