"""How much a file may hold. Each limit is checked before the memory for it is taken."""

from mdpkit.errors import ModelError

LIMITS = {
    "bytes of text": 2 * 2**30,
    "bytes of arrays": 64 * 2**30,
    "rows": 50_000_000,
    "columns": 1_000,
    "cells": 250_000_000,
    "workbook cells": 50_000_000,
    "rows or columns of a square table": 5_100,  # 5,000 states, and room for titles and totals
    "scenarios": 1_000_000,
    "states": 100_000_000,
    "transitions": 1_000_000_000,
    "states without any transition": 1_000_000,
}


def check_limit(place: object, unit: str, count: int) -> None:
    """Refuse ``count`` of ``unit`` if that is more than a file may hold."""
    if count > LIMITS[unit]:
        raise ModelError(f"{place}: {count:,} {unit} is past the limit of {LIMITS[unit]:,}")
