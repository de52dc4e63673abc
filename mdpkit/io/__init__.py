"""Models and results, from and to files."""

from mdpkit.io.files import read, write

__all__ = ["read", "write"]
