"""Turn a square table into weights between labelled states, and tell probabilities, percentages and rates apart."""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mdpkit.chains.remedies import ROUNDED, remedy
from mdpkit.chains.validation import wrong_diagonals, wrong_sums
from mdpkit.errors import ModelError, counted, warn
from mdpkit.io.model_table import amount_name
from mdpkit.io.tables.grid import Grid, LayoutError
from mdpkit.io.tables.square import Square, find_square
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states.spelling import spellings, square_labels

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
        values = _numbers(square, decimal)
        amount_columns = _amount_columns(square)
        is_row, is_column = _of_states(square, values, list(amount_columns))
        body = square.body.take(is_row, is_column)
        rows, columns = _state_labels(body, _kept(square.rows, is_row), _kept(square.columns, is_column))
        short_lines = np.intersect1d(grid.short_lines, body.lines)
        if len(short_lines):  # the file may be cut off
            warn(f"{grid.source}, row {int(short_lines[0])}: fewer cells than other rows; the last are taken as 0")
        amounts = {name: values[is_row, place] for place, name in amount_columns.items()}
        return cls(body, rows, columns, values[is_row][:, is_column], amounts)

    @property
    def is_diagonal(self) -> Mask:
        return np.asarray(np.array(self.rows)[:, None] == np.array(self.columns))

    @property
    def is_generator(self) -> bool:
        """Whether the diagonal takes off what the other entries add, as it does in a table of rates."""
        diagonal = (self.weights * self.is_diagonal).sum(axis=1)
        return bool(diagonal.min() < 0 and diagonal.max() <= 0)

    def rates(self, normalize: bool) -> Floats:
        rates = self._not_negative(np.where(self.is_diagonal, 0, self.weights))
        diagonal = (self.weights - rates).sum(axis=1)
        totals = rates.sum(axis=1)
        wrong = wrong_diagonals(diagonal, totals)
        if wrong.any() and not normalize:
            row = int(wrong.argmax())
            cause = f"the diagonal is {diagonal[row]:.7g}, but the other rates sum to {totals[row]:.7g}"
            raise self._error(row, cause + self._remedy(self.weights, continuous=True))
        return rates

    def probabilities(self, normalize: bool, *, may_be_rates: bool) -> Floats:
        """A row of zeros stays as it is."""
        totals = self._not_negative(self.weights).sum(axis=1)
        is_used = totals > 0
        if normalize:
            return np.asarray(self.weights / np.where(is_used, totals, 1)[:, None])
        is_percent = is_used.any() and abs(np.median(totals[is_used]) / 100 - 1) <= ROUNDED
        whole = 100 if is_percent else 1
        wrong = is_used & wrong_sums(totals / whole, np.count_nonzero(self.weights, axis=1))
        if wrong.any():
            row = int(wrong.argmax())
            hint = self._remedy(self.weights / whole, continuous=False)
            if may_be_rates and not self.weights[self.is_diagonal].any():
                hint += "; if they are rates, set the time option to 'continuous'"
            raise self._error(row, f"the probabilities sum to {totals[row]:.7g}, not {whole}{hint}")
        return self.weights / whole

    def _remedy(self, weights: Floats, *, continuous: bool) -> str:
        if sorted(self.rows) == sorted(self.columns):
            weights = weights[:, self.is_diagonal.argmax(axis=1)]
        elif continuous:
            return ""
        return remedy([weights], continuous=continuous, normalize=NORMALIZE).replace(" (.T)", "")

    def _not_negative(self, weights: Floats) -> Floats:
        if (weights < 0).any():
            row, column = np.argwhere(weights < 0)[0]
            raise self.body.error(row, column, f"{weights[row, column]:g} is negative")
        return weights

    def _error(self, row: int, cause: str) -> ModelError:
        return ModelError(f"{self.body.source}, row {self.body.lines[row]} (state {self.rows[row]!r}): {cause}")


def _numbers(square: Square, decimal: str | None) -> Floats:
    """A cell that is no number is a slip only if the cells look like a matrix; if not, they may be something else."""
    try:
        return np.nan_to_num(square.body.numbers(decimal))
    except ModelError as error:
        height, width = square.body.cells.shape
        is_unrelated = square.rows and square.columns and set(square.rows).isdisjoint(square.columns)
        if is_unrelated or (height != width and not square.rows):
            raise LayoutError(error) from None
        raise error from None


def _amount_columns(square: Square) -> dict[int, str]:
    """Give the place and the name of each column of rewards or costs."""
    height, width = square.body.cells.shape
    if not square.columns or not (square.rows or width > height):
        return {}
    states = set(spellings(square.rows or []))
    found = {}
    for place, label in enumerate(square.columns):
        name = amount_name(label)
        if name and label.casefold() not in states:
            found[place] = name
    return found


def _of_states(square: Square, values: Floats, amount_columns: list[int]) -> tuple[Mask, Mask]:
    """Mark the rows and the columns that hold neither amounts nor totals."""
    height, width = values.shape
    is_row = np.ones(height, bool)
    is_column = np.ones(width, bool)
    is_column[amount_columns] = False
    if square.columns and (square.rows or is_column.sum() > height):
        labels = list(compress(square.columns, is_column))
        is_column[is_column] = ~_totals(labels, square.rows, values[:, is_column])
    if square.rows and (square.columns or height > width):
        is_row = ~_totals(square.rows, _kept(square.columns, is_column), values[:, is_column].T)
    return is_row, is_column


def _state_labels(body: Grid, rows: list[str] | None, columns: list[str] | None) -> tuple[list[str], list[str]]:
    """Label both sides alike. Without any labels, the states count from 0."""
    height, width = body.cells.shape
    if not (rows and columns) and not height == width > 0:
        raise LayoutError(
            f"{body.source}: the numbers fill {counted(height, 'row')} and {counted(width, 'column')}; "
            "a square table needs as many of each, or labels on both sides"
        )
    try:
        return square_labels(rows or columns or list(map(str, range(height))), columns, "the table")
    except ModelError as error:
        raise LayoutError(f"{body.source}: {error}") from None


def _kept(labels: list[str] | None, is_kept: Mask) -> list[str] | None:
    return None if labels is None else list(compress(labels, is_kept))


def _totals(labels: list[str], others: list[str] | None, values: Floats) -> Mask:
    """Mark the columns of totals. A state may be called "all" too, but then it has a row, and its column is no sum."""
    states = set(spellings(others or []))
    # A total is half the sum of a row that includes it.
    is_sum = np.isclose(2 * values, values.sum(axis=1)[:, None], rtol=ROUNDED).all(axis=0)
    is_total = np.zeros(len(labels), bool)
    for place, label in enumerate(spellings(labels)):
        if _TOTAL.fullmatch(label):
            is_total[place] = label not in states or (len(labels) > 2 and is_sum[place])
    return is_total
