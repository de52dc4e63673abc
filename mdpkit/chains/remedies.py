"""Say what would make matrices valid whose rows do not add up."""

from collections.abc import Sequence

import numpy as np

from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.operators.packing import Source

# Rows that miss their sum by no more than this share look rounded rather than wrong.
ROUNDED = 0.025


def remedy(
    sources: Sequence[Source], *, continuous: bool, is_cube: bool = False, normalize: str = "normalize=True"
) -> str:
    """Give the end of an error message, or nothing."""
    rows = np.concatenate([_sums(source, axis=1) for source in sources])
    columns = np.concatenate([_sums(source, axis=0) for source in sources])
    transpose = "transpose each matrix (.T)" if len(sources) > 1 else "transpose it (.T)"
    or_axes = ", or pass axes='ssa' if the last axis holds the actions" if is_cube else ""
    if continuous:
        diagonal = np.concatenate([np.abs(source.diagonal()) for source in sources])
        if (np.abs(columns) <= 1e-4 * diagonal).all():
            return f"; the columns sum to 0, so {transpose}{or_axes}"
        if (np.abs(rows) <= ROUNDED * diagonal).all():
            return f"; if the rates were rounded, {normalize} works the diagonal out again"
        return ""
    rows = rows[rows != 0]
    columns = columns[columns != 0]
    if not len(rows):
        return ""
    if _is_transposed(rows, columns, 1):
        return f"; the columns sum to 1, so {transpose}{or_axes}"
    if _is_transposed(rows, columns, 100):
        return f"; the columns sum to 100, so {transpose} and use {normalize}{or_axes}"
    return _rescaling(rows, normalize)


def _is_transposed(rows: Floats, columns: Floats, whole: float) -> bool:
    return len(columns) > 0 and _miss(columns, whole) <= min(ROUNDED, _miss(rows, whole) / 2)


def _rescaling(rows: Floats, normalize: str) -> str:
    """Tell rounded figures, percentages and counts by the sums of their rows."""
    if _miss(rows, 1) <= 1e-5:
        return ""
    if _miss(rows, 1) <= ROUNDED:
        return f"; if the rows were rounded, {normalize} rescales them"
    if _miss(rows, 100) <= ROUNDED:
        return f"; the rows are in per cent, so divide by 100 or use {normalize}"
    if (rows % 1 == 0).all() and rows.min() >= 1:
        return f"; if these are counts, {normalize} turns them into probabilities"
    return ""


def _sums(source: Source, axis: int) -> Floats:
    return np.asarray(source.sum(axis=axis, dtype=np.float64)).ravel()


def _miss(sums: Floats, whole: float) -> float:
    return float(np.abs(sums / whole - 1).max())
