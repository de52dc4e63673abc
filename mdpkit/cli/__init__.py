"""The ``mdpkit`` command: argument parsing and printing, no mathematics."""

from mdpkit.cli.app import main

__all__ = ["main"]
