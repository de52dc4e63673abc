"""Figures and the HTML report. Figures are reached through each result's ``plot`` method."""

from mdpkit.display import Result
from mdpkit.display.views import views_of
from mdpkit.plot.pages import page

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
    views_of(result)  # loads the module that registers its page
    return page(result, title)
