"""Turn a square table into weights between labelled states, and tell probabilities, percentages and rates apart."""

import re
from dataclasses import dataclass

import numpy as np

from mdpkit.chains.remedies import ROUNDED, remedy
from mdpkit.chains.validation import SUM_TOLERANCE, allowed_miss
from mdpkit.errors import ModelError, counted, warn
from mdpkit.io.model_table import amount_name
from mdpkit.io.tables.grid import Grid, LayoutError, spellings
from mdpkit.io.tables.square import find_square
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states.matching import square_labels

_TOTAL = re.compile(r"((row|col|column|grand)\W*)?(totals?|sums?|all|summe|gesamt|somme|suma|\u03c3|\u2211)(\W.*)?")
NORMALIZE = "the normalize option"


@dataclass(frozen=True, eq=False)
class SquareMatrix:
    """`amounts` holds the columns of rewards or costs that stood beside the weights."""

    body: Grid
    rows: list[str]
    columns: list[str]
    weights: Floats
    amounts: dict[str, Floats]

    @classmethod
    def of(cls, grid: Grid, decimal: str | None) -> "SquareMatrix":
        square = find_square(grid)
        try:
            values = np.nan_to_num(square.body.numbers(decimal))
        except ModelError as error:
            height, width = square.body.cells.shape
            is_unrelated = square.rows and square.columns and not set(square.rows) & set(square.columns)
            raise (LayoutError(error) if is_unrelated or (height != width and not square.rows) else error) from None
        rows, columns, (height, width) = square.rows, square.columns, values.shape
        is_row, is_column, amounts = np.ones(height, bool), np.ones(width, bool), {}
        states = set(spellings(rows or []))
        for place, label in enumerate(columns or [] if rows or width > height else []):
            if (name := amount_name(label)) and label.casefold() not in states:
                amounts[name], is_column[place] = values[:, place], False
        if columns and (rows or is_column.sum() > height):
            is_column[is_column] = ~_totals(_kept(columns, is_column), rows, values[:, is_column])
        if rows and (columns or height > width):
            is_row = ~_totals(rows, columns and _kept(columns, is_column), values[:, is_column].T)
        rows, columns = rows and _kept(rows, is_row), columns and _kept(columns, is_column)
        body, height, width = square.body.take(is_row, is_column), int(is_row.sum()), int(is_column.sum())
        if not (rows and columns) and not height == width > 0:
            raise LayoutError(
                f"{grid.source}: the numbers fill {counted(height, 'row')} and {counted(width, 'column')}; "
                "a square table needs as many of each, or labels on both sides"
            )
        try:
            rows, columns = square_labels(rows or columns or list(map(str, range(height))), columns, "the table")
        except ModelError as error:
            raise LayoutError(f"{grid.source}: {error}") from None
        for line in np.intersect1d(grid.short_lines, body.lines)[:1].astype(int):  # the file may be cut off
            warn(f"{grid.source}, row {line}: fewer cells than other rows; the last are taken as 0")
        return cls(body, rows, columns, values[is_row][:, is_column], {name: amounts[name][is_row] for name in amounts})

    @property
    def is_diagonal(self) -> Mask:
        return np.asarray(np.array(self.rows)[:, None] == np.array(self.columns))

    @property
    def is_generator(self) -> bool:
        """Whether the diagonal takes off what the other entries add, as it does in a table of rates."""
        diagonal = (self.weights * self.is_diagonal).sum(axis=1)
        return bool(diagonal.min() < 0 >= diagonal.max())

    def rates(self, normalize: bool) -> Floats:
        rates = self._not_negative(np.where(self.is_diagonal, 0, self.weights))
        diagonal, totals = (self.weights - rates).sum(axis=1), rates.sum(axis=1)
        wrong = (diagonal < 0) & (np.abs(diagonal + totals) > SUM_TOLERANCE * totals)
        if wrong.any() and not normalize:
            row = int(wrong.argmax())
            cause = f"the diagonal is {diagonal[row]:.7g}, but the other rates sum to {totals[row]:.7g}"
            raise self._error(row, cause + self._remedy(self.weights, continuous=True))
        return rates

    def probabilities(self, normalize: bool, *, may_be_rates: bool) -> Floats:
        """A row of zeros stays as it is."""
        totals = self._not_negative(self.weights).sum(axis=1)
        is_used = totals > 0
        whole = 100 if is_used.any() and abs(np.median(totals[is_used]) / 100 - 1) <= ROUNDED else 1
        wrong = is_used & (np.abs(totals / whole - 1) > allowed_miss(np.count_nonzero(self.weights, axis=1)))
        if wrong.any() and not normalize:
            row = int(wrong.argmax())
            hint = self._remedy(self.weights / whole, continuous=False)
            if may_be_rates and not self.weights[self.is_diagonal].any():
                hint += "; if they are rates, set the time option to 'continuous'"
            raise self._error(row, f"the probabilities sum to {totals[row]:.7g}, not {whole}{hint}")
        return np.asarray(self.weights / (np.where(is_used, totals, 1)[:, None] if normalize else whole))

    def _remedy(self, weights: Floats, *, continuous: bool) -> str:
        if sorted(self.rows) == sorted(self.columns):
            weights = weights[:, self.is_diagonal.argmax(axis=1)]
        elif continuous:
            return ""
        return remedy([weights], continuous=continuous, normalize=NORMALIZE).replace(" (.T)", "")

    def _not_negative(self, weights: Floats) -> Floats:
        for row, column in np.argwhere(weights < 0)[:1]:
            raise self.body.error(row, column, f"{weights[row, column]:g} is negative")
        return weights

    def _error(self, row: int, cause: str) -> ModelError:
        return ModelError(f"{self.body.source}, row {self.body.lines[row]} (state {self.rows[row]!r}): {cause}")


def _kept(labels: list[str], is_kept: Mask) -> list[str]:
    return [label for label, keep in zip(labels, is_kept, strict=True) if keep]


def _totals(labels: list[str], others: list[str] | None, values: Floats) -> Mask:
    """Mark the columns of totals. A state may be called "all" too, but then it has a row, and its column is no sum."""
    across, is_sum = set(spellings(others or [])), np.isclose(2 * values, values.sum(axis=1)[:, None], rtol=ROUNDED)
    return np.array(
        [
            bool(_TOTAL.fullmatch(label)) and (label not in across or (len(labels) > 2 and is_sum[:, place].all()))
            for place, label in enumerate(spellings(labels))
        ],
        bool,
    )
