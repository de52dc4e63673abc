"""The look that all figures share. No two series differ by colour alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mdpkit.display import printable
from mdpkit.linalg.arrays import Array

# Okabe and Ito's colours, less the yellow that is lost on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")
FILLS = (
    ("#CFE1EE", ""),
    ("#E69F00", "///"),
    ("#56B4E9", "..."),
    ("#F0E442", "\\\\\\"),
    ("#009E73", "xxx"),
    ("#CC79A7", "|||"),
    ("#BBBBBB", "---"),
    ("#D55E00", "oo"),
    ("#0B3C5D", ""),
    ("#FFF3C4", "++"),
)
SHADES = "cividis"
INK = "#333333"
GRID = "#E4E4E4"
MOST_MARKERS = 80
MOST_POINTS = 4000
LONGEST_LABEL = 40

# A line of a legend: what was drawn, and its label.
Entry = tuple[Any, object]


def literal(label: object) -> str:
    """Make a label show as it was typed: between dollar signs Matplotlib would see a formula."""
    text = printable(f"{label:.10g}" if isinstance(label, float) else label)
    if len(text) > LONGEST_LABEL:
        text = text[: LONGEST_LABEL - 3] + "..."
    return text.replace("$", r"\$")


def describe(ax: Axes, title: str, x: object = "", y: object = "") -> None:
    lines = textwrap.wrap(printable(title), 70, max_lines=3, placeholder=" ...")
    ax.set_title("\n".join(lines).replace("$", r"\$"), loc="left", fontsize="medium", fontweight="bold")
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y))
    ax.spines[["top", "right"]].set_visible(False)


def series(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": MARKERS[number % len(MARKERS)],
        "linestyle": DASHES[number % len(DASHES)],
    }


def fill(number: int) -> dict[str, Any]:
    colour, hatch = FILLS[number % len(FILLS)]
    return {"facecolor": colour, "hatch": hatch, "edgecolor": INK}


def line(ax: Axes, x: Any, y: Any, number: int = 0, /, **options: Any) -> Any:
    """Draw one series. A long one keeps its extremes, and only some of its markers."""
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    if len(x) > MOST_POINTS:
        kept = _extremes(y)
        x = x[kept]
        y = y[kept]
    look: dict[str, Any] = series(number) | {"markersize": 4.5}
    if len(x) > MOST_MARKERS and options.get("linestyle") != "":
        look["markevery"] = (0.02 * number, 0.1)
    look |= options
    return ax.plot(x, y, **look)[0]


def legend(ax: Axes, entries: Sequence[Entry], title: object = None) -> None:
    """Set a legend beside the axes, where it hides nothing."""
    if not entries:
        return
    box = ax.legend(
        [handle for handle, _ in entries],
        ["?"] * len(entries),
        title=None if title is None else literal(title),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        handlelength=2.6,
        handleheight=1.4,
        alignment="left",
    )
    # Set afterwards, because a label that starts with an underscore would be dropped.
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def note(ax: Axes, words: str) -> None:
    """Say why there is nothing to draw."""
    text = textwrap.fill(printable(words), 60).replace("$", r"\$")
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def are_whole(numbers: Array) -> bool:
    """Whether an axis for these numbers needs no fractions. Those that are not finite are not drawn."""
    return bool((numbers[np.isfinite(numbers)] % 1 == 0).all())


def _extremes(y: Array) -> Array:
    """Give the places of both ends, and of the lowest and the highest point in each block of neighbours."""
    size = math.ceil(2 * len(y) / MOST_POINTS)
    blocks = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    firsts = size * np.arange(len(blocks))
    last = len(y) - 1
    kept = np.concatenate([[0, last], firsts + blocks.argmin(axis=1), firsts + blocks.argmax(axis=1)])
    return np.unique(np.minimum(kept, last))
