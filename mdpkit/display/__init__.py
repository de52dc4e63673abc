"""How results and progress show themselves in a terminal and in a notebook."""

from mdpkit.display.progress import Progress
from mdpkit.display.result import Result, footnotes, printable, summary

__all__ = ["Progress", "Result", "footnotes", "printable", "summary"]
