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
    rows, columns = (np.concatenate([_sums(source, axis) for source in sources]) for axis in (1, 0))
    each = "each matrix" if len(sources) > 1 else "it"
    cube = ", or pass axes='ssa' if the last axis holds the actions" * is_cube
    if continuous:
        sizes = np.concatenate([np.abs(source.diagonal()) for source in sources])
        if (np.abs(columns) <= 1e-4 * sizes).all():
            return f"; the columns sum to 0, so transpose {each} (.T){cube}"
        is_rounded = (np.abs(rows) <= ROUNDED * sizes).all()
        return f"; if the rates were rounded, {normalize} works the diagonal out again" * bool(is_rounded)
    rows, columns = rows[rows != 0], columns[columns != 0]
    if not len(rows):
        return ""
    for whole, also in ((1, ""), (100, f" and use {normalize}")):
        if len(columns) and _miss(columns, whole) <= min(ROUNDED, _miss(rows, whole) / 2):
            return f"; the columns sum to {whole}, so transpose {each} (.T){also}{cube}"
    if _miss(rows, 1) <= ROUNDED:
        return f"; if the rows were rounded, {normalize} rescales them" * bool(_miss(rows, 1) > 1e-5)
    if _miss(rows, 100) <= ROUNDED:
        return f"; the rows are in per cent, so divide by 100 or use {normalize}"
    is_whole = (rows % 1 == 0).all() and rows.min() >= 1
    return f"; if these are counts, {normalize} turns them into probabilities" * bool(is_whole)


def _sums(source: Source, axis: int) -> Floats:
    return np.asarray(source.sum(axis=axis, dtype=np.float64)).ravel()


def _miss(sums: Floats, whole: float) -> float:
    return float(np.abs(sums / whole - 1).max())
