"""Say what would make matrices valid whose rows do not add up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.errors import ModelError, warn
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.packing import Source

# Rows that miss their sum by no more than this share look rounded rather than wrong.
ROUNDED = 0.025
# Rows that come this near to their sum are right.
EXACT = 1e-4
# Columns that come this near to their sum do not do so by chance. Counts may well come to about 100.
NO_CHANCE = {0: 0.011, 1: 0.011, 100: 0.002}
MOST_MATRICES = 50


class Turned(NamedTuple):
    """The sign that matrices have a column for each state that is left: those sum to `whole`, and the rows do not."""

    whole: int
    is_certain: bool  # if not, rounding or chance may have brought it about

    def complain(self, what: str, advice: str) -> None:
        """Speak up where the rows are about to be rescaled, after which nothing would show the slip."""
        if self.is_certain:
            raise ModelError(f"in {what} the columns sum to {self.whole} and the rows do not, so {advice}")
        warn(
            f"in {what} the columns sum more nearly to {self.whole} than the rows, which are rescaled all the same; "
            f"if each column holds the moves out of one state, {advice}"
        )


def turned(sources: Sequence[Source], *, continuous: bool) -> Turned | None:
    """Look for matrices that are transposed. In continuous time each must have its diagonal in place."""
    if not sources:
        return None
    rows = np.concatenate([_sums(source, axis=1) for source in sources])
    columns = np.concatenate([_sums(source, axis=0) for source in sources])
    if continuous:
        diagonal = np.concatenate([source.diagonal() for source in sources]).astype(np.float64)
        if not diagonal.min() < 0:
            return None
        scale = np.maximum(np.abs(diagonal), EXACT * np.abs(diagonal[diagonal != 0]).min())
        return _judged(0, float(np.abs(rows / scale).max()), float(np.abs(columns / scale).max()))
    rows = rows[rows != 0]
    columns = columns[columns != 0]
    if not len(rows) or len(columns) < 2:
        return None
    whole = 100 if columns.max() > 10 else 1
    return _judged(whole, _miss(rows, whole), _miss(columns, whole))


def _judged(whole: int, row_miss: float, column_miss: float) -> Turned | None:
    if not (row_miss > EXACT and column_miss <= min(ROUNDED, row_miss / 2)):
        return None
    return Turned(whole, is_certain=column_miss <= NO_CHANCE[whole] and row_miss > ROUNDED)


def action_matrices(size: int, origin: Indices, action: Indices, target: Indices, weight: Floats) -> list[Source]:
    """Give each action's matrix; none if the actions are so many that they will not have been typed as matrices."""
    used = np.unique(action)
    masks = [action == each for each in used] if len(used) <= MOST_MATRICES else []
    return [sp.csr_array((weight[mask], (origin[mask], target[mask])), shape=(size, size)) for mask in masks]


def check_unturned(sources: Sequence[Source], what: str, *, continuous: bool, is_cube: bool = False) -> None:
    """Keep ``normalize`` from hiding that matrices are transposed."""
    if sign := hidden_turn(sources, continuous=continuous):
        sign.complain(what, _transposing(sources, is_cube))


def hidden_turn(sources: Sequence[Source], *, continuous: bool) -> Turned | None:
    """Do `turned` for what may be counts: a column of counts sums to 1 if its state was entered once."""
    sign = turned(sources, continuous=continuous)
    has_only_ones = sign and all((source != 0).sum() == source.sum() for source in sources)
    return None if has_only_ones else sign


def remedy(
    sources: Sequence[Source], *, continuous: bool, is_cube: bool = False, normalize: str = "normalize=True"
) -> str:
    """Give the end of an error message, or nothing."""
    if sign := turned(sources, continuous=continuous):
        and_rescale = f", and use {normalize}" if sign.whole == 100 else ""
        return f"; the columns sum to {sign.whole}, so {_transposing(sources, is_cube)}{and_rescale}"
    rows = np.concatenate([_sums(source, axis=1) for source in sources])
    if not continuous:
        return _rescaling(rows[rows != 0], normalize) if rows.any() else ""
    diagonal = np.concatenate([np.abs(source.diagonal()) for source in sources])
    if (np.abs(rows) <= ROUNDED * diagonal).all():
        return f"; if the rates were rounded, {normalize} works the diagonal out again"
    return ""


def _transposing(sources: Sequence[Source], is_cube: bool) -> str:
    transpose = "transpose each matrix (.T)" if len(sources) > 1 else "transpose it (.T)"
    return f"{transpose}, or pass axes='ssa' if the last axis holds the actions" if is_cube else transpose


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
