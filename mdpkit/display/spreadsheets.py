"""Keep text from becoming a formula in a spreadsheet."""

import re

# Apostrophes already in front count too, so that guarding can always be undone.
FORMULA = re.compile(r"'*(?:\s*[-=+@]|[\t\r])")
PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")


def guard(text: str) -> str:
    """Put an apostrophe before a cell of delimited text that a spreadsheet would run.

    >>> guard("=1+1"), guard("-3")
    ("'=1+1", '-3')
    """
    return "'" + text if FORMULA.match(text) and not PLAIN.fullmatch(text) else text


def guard_in_workbook(text: str) -> str:
    """A workbook's cells have types, and pandas makes a formula only of text that begins as one."""
    return "'" + text if text.startswith(("=", "{=")) else text
