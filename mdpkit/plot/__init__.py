"""Figures and the HTML report. Figures are reached through each result's ``plot`` method."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mdpkit.display import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["report"]


def report(result: Result, *, title: str | None = None) -> str:
    """Give one self-contained HTML page: the decision in plain words, then figures and independent checks.

    The checks are run here, so this takes a few seconds. The page has no scripts and loads nothing.

    Parameters
    ----------
    result : Solution or rental Plan
    title : str, optional
        The page's heading.
    """
    from mdpkit.plot.pages import write_page

    return write_page(result, title)


def _draw(result: Result, ax: Axes | None = None, **options: Any) -> Axes:
    from mdpkit.plot.views import draw

    return draw(result, ax, options)
