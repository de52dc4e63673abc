"""The behaviour that every result shares: it prints, converts to a table and plots."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from mdpkit.display.views import draw

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SHOWN_ROWS = 30


def printable(text: object) -> str:
    """Spell out control characters, so that a label cannot drive a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


class Result(ABC):
    """A summary in words above a table."""

    # False where the summary says it all, or the table has a row for every state.
    _prints_table: ClassVar[bool] = True

    @abstractmethod
    def _summary(self) -> list[str]:
        """Give the finding, one line an item."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Give the result as a pandas DataFrame."""

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the result on `ax`, or on a new figure, and return the axes."""
        return draw(self, ax, options)

    def _shown_table(self) -> pd.DataFrame:
        return self.to_frame()

    def _footnotes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        table = []
        if self._prints_table:
            table = self._shown_table().to_string(index=False, max_rows=SHOWN_ROWS).split("\n")
        return "\n".join(map(printable, [*self._summary(), *table, *self._footnotes()]))

    def _repr_html_(self) -> str:
        most_rows = SHOWN_ROWS if self._prints_table else 10
        table = self._shown_table().to_html(index=False, max_rows=most_rows)
        body = _paragraph(self._summary()) + table + _paragraph(self._footnotes())
        # The two classes stop a notebook from typesetting a label that holds dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{body}</div>'


def summary(result: Result) -> list[str]:
    return result._summary()  # noqa: SLF001


def footnotes(result: Result) -> list[str]:
    return result._footnotes()  # noqa: SLF001


def _paragraph(lines: list[str]) -> str:
    text = "<br>".join(html.escape(printable(line)) for line in lines)
    return f'<p style="white-space: pre-wrap">{text}</p>' if text else ""
