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
from mdpkit.plot.style import FILLS, INK, MOST_MARKERS, Entry, are_whole, describe, legend, line, whole_ticks
from mdpkit.states.cuts import trusted


def gain(ax: Axes, result: Sensitivity) -> None:
    ends = _ends(result)
    pieces = result.pieces
    # Each piece gives the height at its low end, and the last one also that at its high end.
    intercepts, slopes = np.array([_line(result, piece) for piece in (*pieces, pieces[-1])]).T
    heights = intercepts + slopes * ends
    entries: list[Entry] = [(line(ax, ends, heights, marker=""), "best policy")]
    kinks = np.flatnonzero([piece.is_kink for piece in pieces])
    if 0 < len(kinks) <= MOST_MARKERS:
        entries.append((line(ax, ends[kinks], heights[kinks], 1, linestyle=""), "the policy changes"))
    _finish(ax, result, entries, f"Best {_noun(result)} against {result.part}", _noun(result))


def staircase(ax: Axes, result: Sensitivity, *, y: Callable[[Piece], Any] | None = None, label: str = "") -> None:
    if not (y is None or callable(y)):
        raise ModelError(f"y must be a function of a piece, as in y=lambda piece: piece.policy[0], not {y!r}")
    if y is None:
        heights = [_line(result, piece)[1] for piece in result.pieces]
        label = label or f"slope of the {_noun(result)}"
    else:
        heights = [y(piece) for piece in result.pieces]
    entries: list[Entry] = [(draw_steps(ax, _ends(result), heights), "best policy")]
    _finish(ax, result, entries, f"The best policy against {result.part}", label)


def draw_steps(ax: Axes, ends: Floats, heights: Sequence[float | None], number: int = 0) -> Any:
    """Draw a level between each two ends, with a gap where it is None."""
    levels = np.array(heights, float)
    if are_whole(levels):
        whole_ticks(ax.yaxis)
    return line(ax, np.repeat(ends, 2)[1:-1], np.repeat(levels, 2), number, marker="", linewidth=2)


def finite_ends(ends: Sequence[float], current: float) -> Floats:
    """Stand in for infinite ends with points a little beyond the finite ones."""
    finite = [end for end in (*ends, current) if math.isfinite(end)]
    margin = 0.2 * (max(finite) - min(finite)) or abs(current) or 1.0
    return np.array(ends, float).clip(min(finite) - margin, max(finite) + margin)


def mark_current(ax: Axes, current: float, same: tuple[float, float], ends: Floats) -> list[Entry]:
    """Show the parameter's present value, and the range around it in which the decision stays the same."""
    entries: list[Entry] = []
    if ends[0] <= current <= ends[-1]:
        entries.append((ax.axvline(current, color=INK, linestyle=":", linewidth=1.2), f"now: {current:.6g}"))
    low = max(same[0], ends[0])
    high = min(same[1], ends[-1])
    if low < high:
        entries.append((ax.axvspan(low, high, color=FILLS[0][0], linewidth=0, zorder=0), "same decision"))
    return entries


def _ends(result: Sensitivity) -> Floats:
    return finite_ends([result.pieces[0].low, *(piece.high for piece in result.pieces)], result.coefficient)


def _line(result: Sensitivity, piece: Piece) -> tuple[float, float]:
    """Give the intercept and the slope; where they depend on the start state, their means over trusted states."""
    inside = trusted(result.solution.model.states)
    return core(piece) or (float(piece.intercepts[inside].mean()), float(piece.slopes[inside].mean()))


def _noun(result: Sensitivity) -> str:
    return core(result.solution).objective.noun


def _finish(ax: Axes, result: Sensitivity, entries: list[Entry], title: str, y: str) -> None:
    if not all(core(piece) for piece in result.pieces):
        title += " (mean over start states)"
    legend(ax, [*entries, *mark_current(ax, result.coefficient, result.range, _ends(result))])
    describe(ax, title, f"coefficient of {result.part}", y)
