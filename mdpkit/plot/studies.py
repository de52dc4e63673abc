"""How an answer changes with a parameter."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mdpkit.analysis import Piece, Sensitivity
from mdpkit.cores import core
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats
from mdpkit.plot.style import FILLS, INK, MOST_MARKERS, describe, legend, line, whole_ticks
from mdpkit.solvers import Average


def gain(ax: Axes, result: Sensitivity) -> None:
    ends, pieces = _ends(result), result.pieces
    lines = np.array([_line(piece) for piece in (*pieces, pieces[-1])])
    heights = lines[:, 0] + lines[:, 1] * ends
    entries = [(line(ax, ends, heights, marker=""), "best policy")]
    kinks = np.flatnonzero([piece.is_kink for piece in pieces])
    if 0 < len(kinks) <= MOST_MARKERS:
        entries.append((line(ax, ends[kinks], heights[kinks], 1, linestyle=""), "the policy changes"))
    _finish(ax, result, entries, f"Best {_noun(result)} against {result.part}", _noun(result))


def staircase(ax: Axes, result: Sensitivity, *, y: Callable[[Piece], Any] | None = None, label: str = "") -> None:
    if not (y is None or callable(y)):
        raise ModelError(f"y must be a function of a piece, as in y=lambda piece: piece.policy[0], not {y!r}")
    heights = [_line(piece)[1] if y is None else y(piece) for piece in result.pieces]
    label = label or ("" if y else f"slope of the {_noun(result)}")
    entries = [(draw_steps(ax, _ends(result), heights), "best policy")]
    _finish(ax, result, entries, f"The best policy against {result.part}", label)


def draw_steps(ax: Axes, ends: Floats, heights: Sequence[float | None], number: int = 0) -> Any:
    """Draw a level between each two ends, with a gap where it is None."""
    levels = np.array(heights, float)
    if (levels[np.isfinite(levels)] % 1 == 0).all():
        whole_ticks(ax.yaxis)
    return line(ax, np.repeat(ends, 2)[1:-1], np.repeat(levels, 2), number, marker="", linewidth=2)


def finite_ends(ends: Sequence[float], current: float) -> Floats:
    """Stand in for infinite ends with points a little beyond the finite ones."""
    finite = [end for end in (*ends, current) if math.isfinite(end)]
    margin = 0.2 * (max(finite) - min(finite)) or abs(current) or 1.0
    return np.array(ends, float).clip(min(finite) - margin, max(finite) + margin)


def mark_current(ax: Axes, current: float, same: tuple[float, float], ends: Floats) -> list[tuple[Any, str]]:
    """Show the parameter's present value, and the range around it in which the decision stays the same."""
    entries: list[tuple[Any, str]] = []
    if ends[0] <= current <= ends[-1]:
        entries.append((ax.axvline(current, color=INK, linestyle=":", linewidth=1.2), f"now: {current:.6g}"))
    low, high = max(same[0], ends[0]), min(same[1], ends[-1])
    if low < high:
        entries.append((ax.axvspan(low, high, color=FILLS[0][0], linewidth=0, zorder=0), "same decision"))
    return entries


def _ends(result: Sensitivity) -> Floats:
    return finite_ends([result.pieces[0].low, *(piece.high for piece in result.pieces)], result.coefficient)


def _line(piece: Piece) -> tuple[float, float]:
    return core(piece) or (float(piece.intercepts.mean()), float(piece.slopes.mean()))


def _noun(result: Sensitivity) -> str:
    return "gain" if isinstance(result.solution.criterion, Average) else "value"


def _finish(ax: Axes, result: Sensitivity, entries: list[tuple[Any, str]], title: str, y: str) -> None:
    if not all(core(piece) for piece in result.pieces):
        title += " (mean over start states)"
    legend(ax, [*entries, *mark_current(ax, result.coefficient, result.range, _ends(result))])
    describe(ax, title, f"coefficient of {result.part}", y)
