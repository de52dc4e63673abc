"""Tell the states of a table of moves from what stands around them: totals, and columns of other numbers."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.chains.remedies import ROUNDED
from mdpkit.chains.validation import as_floats
from mdpkit.errors import warn
from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.operators.packing import Source
from mdpkit.states.sides import spelled_as_rows
from mdpkit.states.spelling import some, spelling

# A total is known by its sums. These names spare the warning, and give away one that is an average.
_TOTAL = re.compile(
    r"((row|col|column|grand)\W*)?"
    r"(total[se]?|totaal|totalt|totaux|sums?|all|overall|summe|gesamt|insgesamt|somme|somma|suma|soma|summa|razem|celkem|toplam"
    r"|итого|всего|合計|合计|总计|합계|\u03c3|\u2211)(?P<rest>\W.*)?"
)
_UNIT = re.compile(r"\W*(states|rows?|columns?|counts?|n)?\W*([(\[].*)?")
# A count n is the sum of its neighbours about once in n + 1 times by chance. A total must beat these odds.
ODDS = 50


def is_called_total(label: object) -> bool:
    return _TOTAL.fullmatch(spelling(label)) is not None


def _is_only_called_total(label: object) -> bool:
    """Further words may make a state, as in "total loss" or "all down". A unit does not."""
    found = _TOTAL.fullmatch(spelling(label))
    return found is not None and _UNIT.fullmatch(found["rest"] or "") is not None


class _Signs(NamedTuple):
    """What each column of a table, or of its transpose, looks like."""

    is_named: Mask
    is_sum: Mask
    is_average: Mask
    is_convincing: Mask  # if it is a sum

    @classmethod
    def of(cls, labels: Sequence[Any], values: Floats) -> "_Signs":
        is_named = np.array(list(map(is_called_total, labels)), bool)
        # In rows that are distributions already, a state that takes half of each is no total.
        if not (is_named.any() or _halves(values[:5], ROUNDED).any()) or are_distributions(values):
            return cls(is_named, *np.zeros((3, len(labels)), bool))
        are_counts = (values % 1 == 0).all()
        # Counts add up exactly, and shares only as far as they were rounded.
        is_exact = are_counts & ~is_named & (values != 100).any(axis=0)
        is_sum = _halves(values, np.where(is_exact, 0, ROUNDED)) & values.any(axis=0)
        is_sum &= is_named | (np.count_nonzero(values.any(axis=0)) > 2)
        is_average = np.zeros(len(labels), bool)
        for column in np.flatnonzero(is_named | is_sum):
            others = np.delete(values, column, axis=1)
            lowest = others.min(axis=1, initial=np.inf)
            highest = others.max(axis=1, initial=-np.inf)
            is_average[column] = ((lowest <= values[:, column]) & (values[:, column] <= highest)).all()
        is_whole = ((values == 1) | (values == 0)).all(axis=0) & (not are_counts)
        return cls(is_named, is_sum, is_average, is_whole | _beat_the_odds(values / _unit(values)))


def _halves(values: Floats, slack: Floats | float) -> Mask:
    """Mark the columns that are half the sum of each row, as a total is of a row that includes it."""
    totals = values.sum(axis=1, keepdims=True)
    return np.asarray((np.abs(2 * values - totals) <= slack * np.abs(totals) + 1e-12).all(axis=0))


def _unit(values: Floats) -> float:
    """Give what all counts are multiples of. Round figures add up by chance as often as small ones do."""
    are_counts = (values % 1 == 0).all() and 0 < np.abs(values).max(initial=0) < 2**53
    return float(np.gcd.reduce(values.astype(np.int64), axis=None)) if are_counts else 1.0


def _beat_the_odds(totals: Floats) -> Mask:
    is_count = totals % 1 == 0
    return np.asarray(np.log1p(np.abs(np.where(is_count, totals, 10 * totals))).sum(axis=0) >= np.log(ODDS))


def of_states(
    rows: Sequence[Any], columns: Sequence[Any], values: Floats, what: str, *, continuous: bool
) -> tuple[Mask, Mask]:
    """Mark the rows and the columns that are no totals. Warn of those that are, unless their name says so."""
    across = _Signs.of(columns, values)
    down = _Signs.of(rows, values.T)
    partners = _partners(rows, columns)
    is_lone_column = partners < 0
    is_lone_row = ~np.isin(np.arange(len(rows)), partners)
    is_total_column = np.zeros(len(columns), bool)
    is_total_row = np.zeros(len(rows), bool)

    def judge(label: Any, signs: _Signs, place: int) -> bool:
        is_plain = _is_only_called_total(label)
        if (signs.is_named[place] and signs.is_sum[place]) or (is_plain and signs.is_average[place]):
            return True
        if is_plain and not are_distributions(values):
            warn(f"in {what}, {label!r} is left out as a total, though it is not the sum of the others")
            return True
        if signs.is_named[place] and signs.is_average[place]:
            warn(f"in {what}, {label!r} is kept as a state; delete it if it is a total")
        is_likely = bool(signs.is_sum[place] and not is_lone_column.all())
        return is_likely and is_left_out(repr(label), what, is_convincing=signs.is_convincing[place] and not continuous)

    for column in np.flatnonzero(across.is_sum & ~is_lone_column).tolist():
        row = partners[column]
        are_shares = are_distributions(np.delete(np.delete(values, row, axis=0), column, axis=1))
        if len(columns) > 2 and (down.is_sum[row] or down.is_average[row] or are_shares):
            is_total_column[column] = is_total_row[row] = judge(columns[column], across, column)
    for column in np.flatnonzero(across.is_named & ~across.is_sum & ~is_lone_column).tolist():
        row = partners[column]
        if len(columns) > 2 and _is_mostly_largest(values, column) and _is_mostly_largest(values.T, row):
            is_total_column[column] = is_total_row[row] = judge(columns[column], across, column)
    for column in np.flatnonzero(is_lone_column).tolist():
        is_total_column[column] = judge(columns[column], across, column)
    for row in np.flatnonzero(is_lone_row).tolist():
        is_total_row[row] = judge(rows[row], down, row)
    return ~is_total_row, ~is_total_column


def _is_mostly_largest(values: Floats, column: int) -> bool:
    """A total that a slip has spoiled still has the largest entry of most rows."""
    is_largest = (values[:, column] >= values.max(axis=1)) & (values[:, column] > 0)
    return bool(is_largest.mean() > 0.5)


def is_left_out(name: str, what: str, *, is_convincing: bool) -> bool:
    """Decide about what is the sum of the others, but is not called a total, and say so."""
    if is_convincing:
        warn(f"in {what}, {name} is the sum of the others, so it is left out as a total")
    else:
        warn(f"in {what}, {name} is the sum of the others, but is kept as a state; delete it if it is a total")
    return bool(is_convincing)


def of_moves(rows: Sequence[Any], columns: Sequence[Any], values: Floats, what: str) -> Mask:
    """Mark the columns, except those without a row that stand beside probabilities which add up already."""
    is_lone = _partners(rows, columns) < 0
    if not is_lone.any():
        return ~is_lone
    weights = values[:, ~is_lone]
    are_single_counts = np.isin(weights, (0, 1)).all() and (values % 1 == 0).all()
    is_spare = len(rows) > 1 and not are_single_counts and weights.any(axis=1).all()
    if not (is_spare and are_distributions(weights, 1e-3) and not are_distributions(values)):
        return np.ones(len(columns), bool)
    warn(f"in {what} the rows add up without {some(list(compress(columns, is_lone)))}, which is left out")
    return ~is_lone


def place_of_totals(matrix: Source) -> tuple[int, bool] | None:
    """Find the row and column of a square matrix that are the sums of the others, and tell whether that convinces."""
    across = np.asarray(matrix.sum(axis=1, dtype=np.float64)).ravel()
    down = np.asarray(matrix.sum(axis=0, dtype=np.float64)).ravel()
    place = int(across.argmax())
    if np.count_nonzero(across) < 3:
        return None
    column = as_floats(matrix[:, [place]], "the matrix").ravel()
    row = as_floats(matrix[[place]], "the matrix").ravel()
    slack = 0 if (across % 1 == 0).all() else ROUNDED
    if not (np.allclose(2 * column, across, slack) and np.allclose(2 * row, down, slack)):
        return None
    unit = _unit(as_floats(sp.coo_array(matrix).data, "the matrix"))
    # Rows that repeat one pattern, as those of a graph do, are one piece of evidence.
    return place, bool(_beat_the_odds(np.unique(across) / 2 / unit))


def are_distributions(values: Floats, slack: float = ROUNDED) -> bool:
    """Tell whether all rows that hold anything sum to 1, or to 100."""
    totals = values.sum(axis=1)
    totals = totals[totals != 0]
    return len(totals) > 0 and any(np.allclose(totals, whole, rtol=slack) for whole in (1, 100))


def _partners(rows: Sequence[Any], columns: Sequence[Any]) -> Indices:
    """Give the row of each column's state, or -1."""
    row_of = {label: place for place, label in enumerate(rows)}
    return np.array([row_of.get(label, -1) for label in spelled_as_rows(list(rows), list(columns))], np.int64)


def warn_if_backwards(side: Sequence[Any], top: Sequence[Any], values: Floats, what: str) -> None:
    """Heed titles and labels that say "to" at the side or "from" on top, where no sum shows the direction."""

    def all_begin(labels: Sequence[Any], words: str) -> bool:
        return len(labels) > 0 and all(re.match(rf"({words})([\W_]|$)", spelling(label)) for label in labels)

    has_to_at_side = all_begin(side, "to|next") and not all_begin(top, "to|next")
    has_from_on_top = all_begin(top, "from") and not all_begin(side, "from")
    if not (has_to_at_side or has_from_on_top):
        return
    if not (are_distributions(values) or are_distributions(values.T) or (values < 0).any()):
        warn(
            f"in {what} the labels suggest that the moves lead from the columns to the rows, but they are read from "
            "the rows to the columns; transpose it if the labels are right"
        )
