"""Figures of how the rental plan depends on its inputs, and whether the paper's claims hold."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mdpkit.errors import ModelError, unknown_name
from mdpkit.plot.studies import draw_steps, finite_ends, mark_current
from mdpkit.plot.style import GRID, INK, Entry, describe, fill, legend, line, literal, whole_ticks
from mdpkit.rental.counterexamples import ConjectureSearch
from mdpkit.rental.figures.plans import PROFIT
from mdpkit.rental.ranges import StableRange, Staircase
from mdpkit.rental.theory import TheoryCheck

LEVELS = ("return_point", "batch_size", "expansion_point")
NEVER = {"never_return": ("never handed back", "///"), "never_expand": ("never hired", "...")}


def staircase(ax: Axes, result: Staircase, *, y: str | Sequence[str] | None = None) -> None:
    names = _levels_to_draw(result, y)
    ends = _ends(result)
    entries: list[Entry] = []
    for number, name in enumerate(names):
        heights = [getattr(step, name) for step in result.steps]
        if any(height is not None for height in heights):
            entries.append((draw_steps(ax, ends, heights, number), _spaced(name)))
    if not entries:
        ax.set_yticks([])
    for kind, (label, hatch) in NEVER.items():
        spans = [(step.low, step.high - step.low) for step in result.steps if step.kind == kind]
        if spans:
            look: dict[str, Any] = {"facecolor": "none", "edgecolor": "#AAAAAA", "hatch": hatch, "linewidth": 0}
            entries.append((ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), **look), label))
    if len(entries) > 1 or any(step.kind in NEVER for step in result.steps):
        legend(ax, entries)
    ax.set_xlim(ends[0], ends[-1])
    subject = " and ".join(map(_spaced, names)) if len(names) < len(LEVELS) else "plan"
    label = f"{subject} (items)" if len(names) == 1 else "items"
    describe(ax, f"Best {subject} against {_spaced(result.parameter)}", _spaced(result.parameter), label)


def best_profit(ax: Axes, result: Staircase) -> None:
    ends = _ends(result)
    profits = [result.steps[0].profit_low, *(step.profit_high for step in result.steps)]
    entries = [(line(ax, ends, profits, marker=""), "best plan")]
    if len(ends) > 2:
        entries.append((line(ax, ends[1:-1], profits[1:-1], 1, linestyle=""), "the plan changes"))
    legend(ax, entries)
    describe(ax, f"Best profit against {_spaced(result.parameter)}", _spaced(result.parameter), PROFIT)


def stable(ax: Axes, result: StableRange) -> None:
    ends = finite_ends([-math.inf, result.low, result.high, math.inf], result.value).clip(min=0)
    legend(ax, mark_current(ax, result.value, (result.low, result.high), ends))
    ax.set(xlim=(ends[0], ends[-1]), yticks=[])
    ax.spines["left"].set_visible(False)
    describe(ax, result.explanation, _spaced(result.parameter))


def margins(ax: Axes, check: TheoryCheck) -> None:
    claims = list(check.claims.values())
    entries: list[Entry] = []
    for status, label, number, marker in (
        (True, "holds", 0, "o"),
        (False, "fails", 1, "X"),
        (None, "undecided", 3, "d"),
    ):
        places = [place for place, claim in enumerate(claims) if claim.holds is status and claim.margin is not None]
        if places:
            amounts = [claims[place].margin for place in places]
            entries.append((line(ax, amounts, places, number, marker=marker, markersize=8, linestyle=""), label))
    names = [f"{claim.name} (no state)" if claim.margin is None else claim.name for claim in claims]
    ax.set_yticks(range(len(claims)), [literal(name) for name in names])
    ax.set_ylim(len(claims) - 0.5, -0.5)
    # The margins span many orders of magnitude, on both sides of zero. Only rounding noise may look like zero.
    certain = [abs(claim.margin) for claim in claims if claim.margin and abs(claim.margin) > check.error_bound]
    ax.set_xscale("symlog", linthresh=10.0 ** math.floor(math.log10(min(certain, default=1))))
    ax.locator_params(axis="x", numticks=7)
    ax.margins(x=0.08)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.grid(axis="y", color=GRID)
    legend(ax, entries)
    describe(ax, "The paper's claims on this instance", "margin where the claim is tightest")


def tally(ax: Axes, search: ConjectureSearch) -> None:
    found = search.conjectures.values()
    places = range(len(found))
    tried = np.array([item.tried for item in found])
    broken = np.array([len(item.counterexamples) for item in found])
    against = ax.barh(places, broken, 0.65, linewidth=0.6, **fill(1))
    held = ax.barh(places, tried - broken, 0.65, left=broken, linewidth=0.6, **fill(0))
    counts = [f"{count:,} of {total:,}" for count, total in zip(broken, tried, strict=True)]
    ax.bar_label(held, counts, padding=4, fontsize="small")
    ax.set_yticks(places, [literal(name) for name in search.conjectures])
    ax.set(ylim=(len(places) - 0.4, -0.6), xlim=(0, 1.25 * tried.max(initial=1)))
    whole_ticks(ax.xaxis)
    legend(ax, [(against, "broken"), (held, "held")])
    describe(ax, "Counterexamples to the paper's statements", "trials")


def _levels_to_draw(result: Staircase, y: str | Sequence[str] | None) -> list[str]:
    default = ["return_point"] if result.scenario.batch_size else ["return_point", "batch_size"]
    names = [y] if isinstance(y, str) else list(y or default)
    for name in names:
        if name not in LEVELS:
            raise ModelError(unknown_name("y", name, LEVELS))
    return names


def _ends(result: Staircase) -> NDArray[np.float64]:
    return np.array([result.steps[0].low, *(step.high for step in result.steps)])


def _spaced(name: str) -> str:
    return name.replace("_", " ")
