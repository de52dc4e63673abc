"""How results and progress show themselves in a terminal and in a notebook."""

from mdpkit.display.progress import Progress
from mdpkit.display.result import Result, printable

__all__ = ["Progress", "Result", "printable"]
