"""Tell the states of a table of moves from what stands around them: totals, and columns of other numbers."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains.remedies import ROUNDED
from mdpkit.errors import warn
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states.sides import spelled_as_rows
from mdpkit.states.spelling import some, spelling

# A total is known by its sums. These names only spare the warning, and give away one that is an average.
_TOTAL = re.compile(
    r"((row|col|column|grand)\W*)?"
    r"(total[se]?|totaal|totalt|totaux|sums?|all|summe|gesamt|insgesamt|somme|somma|suma|soma|summa|razem|celkem|toplam"
    r"|итого|всего|合計|合计|总计|합계|\u03c3|\u2211)(\W.*)?"
)


class _Side(NamedTuple):
    """The columns of a table, or of its transpose."""

    labels: Sequence[Any]
    values: Floats

    def sums(self) -> Mask:
        """Mark the columns that are the sum of two or more others."""
        values = self.values
        totals = values.sum(axis=1)
        if np.count_nonzero(values.any(axis=0)) < 3:
            return np.zeros(len(self.labels), bool)
        # Counts add up exactly, and shares only as far as they were rounded.
        is_exact = (values % 1 == 0).all() & ~self.named() & (values != 100).any(axis=0)
        slack = np.where(is_exact, 0, ROUNDED) * np.abs(totals)[:, None]
        # A total is half the sum of a row that includes it.
        return np.asarray((np.abs(2 * values - totals[:, None]) <= slack + 1e-12).all(axis=0) & values.any(axis=0))

    def named(self) -> Mask:
        return np.array(list(map(is_called_total, self.labels)), bool)


def is_called_total(label: object) -> bool:
    return _TOTAL.fullmatch(spelling(label)) is not None


def of_states(
    rows: Sequence[Any], columns: Sequence[Any], values: Floats, what: str, *, continuous: bool
) -> tuple[Mask, Mask]:
    """Mark the rows and the columns that belong to states, and warn of others unless they are called totals."""
    across = _Side(columns, values)
    down = _Side(rows, values.T)
    row_of = {label: place for place, label in enumerate(rows)}
    partners = np.array([row_of.get(label, -1) for label in spelled_as_rows(list(rows), list(columns))], np.int64)
    is_lone_column = partners < 0
    is_lone_row = ~np.isin(np.arange(len(rows)), partners)
    # Where the rows are distributions already, a state that takes half of each is no total.
    may_have_sums = not (_are_distributions(values) or _are_distributions(values.T))
    has_partners = not is_lone_column.all()
    is_sum_column = across.sums() & may_have_sums
    is_sum_row = down.sums() & may_have_sums

    is_total_column = is_lone_column & (across.named() | (is_sum_column & has_partners))
    is_total_row = is_lone_row & (down.named() | (is_sum_row & has_partners))
    for column in np.flatnonzero(is_sum_column & ~is_lone_column):
        if is_sum_row[partners[column]]:
            is_total_column[column] = is_total_row[partners[column]] = True
    # The two totals may have different names, and one state is enough if they are called so.
    for column in np.flatnonzero(across.named() & ~is_lone_column & may_have_sums):
        if len(columns) > 2 and np.allclose(2 * values[:, column], values.sum(axis=1), rtol=ROUNDED):
            is_total_column[column] = is_total_row[partners[column]] = True

    unnamed = [*compress(columns, is_total_column & ~across.named()), *compress(rows, is_total_row & ~down.named())]
    if unnamed:
        warn(f"in {what}, {unnamed[0]!r} is the sum of the others, so it is left out as a total; call it 'Total'")
    is_extra = is_lone_column & ~is_total_column
    inner = values[~is_total_row]
    if continuous or not (
        is_extra.any() and _are_spare(inner[:, ~is_lone_column & ~is_total_column], inner[:, is_extra])
    ):
        return ~is_total_row, ~is_total_column
    warn(f"in {what} the rows add up without {some(list(compress(columns, is_extra)))}, which is left out")
    return ~is_total_row, ~is_total_column & ~is_extra


def ends_in_totals(values: Floats) -> bool:
    """Tell whether the last row and the last column of a square table are the sums of the others."""
    if len(values) < 3 or not np.isclose(2 * values[-1, -1], values[-1].sum(), rtol=ROUNDED):
        return False
    numbers = range(len(values))
    return bool(_Side(numbers, values).sums()[-1] and _Side(numbers, values.T).sums()[-1])


def _are_distributions(values: Floats) -> bool:
    totals = values.sum(axis=1)
    totals = totals[totals != 0]
    return any(np.allclose(totals, whole, rtol=ROUNDED) for whole in (1, 100))


def _are_spare(weights: Floats, extras: Floats) -> bool:
    """Tell whether the rows are distributions without some more columns, and only without them."""
    are_single_counts = np.isin(weights, (0, 1)).all() and (extras % 1 == 0).all()
    if len(weights) < 2 or are_single_counts or not weights.any(axis=1).all():
        return False
    totals = weights.sum(axis=1)
    is_exact = any(np.allclose(totals, whole, rtol=1e-3) for whole in (1, 100))
    return is_exact and not _are_distributions(np.column_stack([weights, extras]))
