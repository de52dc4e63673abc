"""Turn a square table into weights between labelled states, and tell probabilities, percentages and rates apart."""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from mdpkit.chains.margins import is_called_total, of_moves, of_states, warn_if_backwards
from mdpkit.chains.remedies import ROUNDED, Turned, remedy
from mdpkit.chains.validation import wrong_diagonals, wrong_sums
from mdpkit.errors import ModelError, counted, warn
from mdpkit.io.columns import amount_name
from mdpkit.io.tables.grid import Grid, LayoutError
from mdpkit.io.tables.square import Square, find_square
from mdpkit.linalg.arrays import Floats, Mask
from mdpkit.states.sides import SlipError, square_labels, undirected
from mdpkit.states.spelling import spellings

NORMALIZE = "the normalize option"


def is_read_turned(sign: Turned | None, source: str) -> bool:
    """Decide whether to transpose what a file holds, and say so."""
    if sign and sign.is_certain:
        warn(
            f"{source}: the columns sum to {sign.whole} and the rows do not, so each column is read as the moves "
            "out of its state"
        )
    return sign is not None and sign.is_certain


@dataclass(frozen=True, eq=False)
class SquareMatrix:
    """`amounts` holds, by state, the columns of rewards or costs that stood beside the weights."""

    body: Grid
    rows: list[str]
    columns: list[str]
    weights: Floats
    amounts: dict[str, dict[str, float]]
    is_turned: bool = False  # against the body

    @classmethod
    def of(cls, grid: Grid, decimal: str | None, *, continuous: bool) -> "SquareMatrix":
        square = find_square(grid)
        values = _numbers(square, decimal)
        amount_columns = _amount_columns(square)
        is_row, is_column = _of_states(square, values, list(amount_columns), continuous)
        body = square.body.take(is_row, is_column)
        rows, columns = _state_labels(body, _kept(square.rows, is_row), _kept(square.columns, is_column))
        short_lines = np.intersect1d(grid.short_lines, body.lines)
        if len(short_lines):  # the file may be cut off
            warn(f"{grid.source}, row {int(short_lines[0])}: fewer cells than other rows; the last are taken as 0")
        amounts = {name: dict(zip(rows, values[is_row, place], strict=True)) for place, name in amount_columns.items()}
        return cls(body, rows, columns, values[is_row][:, is_column], amounts)

    def turned(self) -> "SquareMatrix":
        return replace(self, rows=self.columns, columns=self.rows, weights=self.weights.T, is_turned=True)

    @property
    def aligned(self) -> Floats:
        """The weights with a row and a column for each state, in one order."""
        place_of = {label: place for place, label in enumerate(dict.fromkeys(self.rows + self.columns))}
        square = np.zeros((len(place_of), len(place_of)))
        square[: len(self.rows), [place_of[label] for label in self.columns]] = self.weights
        return square

    @property
    def is_filled(self) -> Mask:
        """Whether each row has any number."""
        return np.asarray(self.body.is_numeric.any(axis=0 if self.is_turned else 1))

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
            raise self._error(row, cause + self._remedy(1, continuous=True))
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
            hint = self._remedy(whole, continuous=False)
            if may_be_rates and not self.weights[self.is_diagonal].any():
                hint += "; if they are rates, set the time option to 'continuous'"
            raise self._error(row, f"the probabilities sum to {totals[row]:.7g}, not {whole}{hint}")
        return self.weights / whole

    def _remedy(self, whole: int, *, continuous: bool) -> str:
        return remedy([self.aligned / whole], continuous=continuous, normalize=NORMALIZE).replace(" (.T)", "")

    def _not_negative(self, weights: Floats) -> Floats:
        if (weights < 0).any():
            row, column = np.argwhere(weights < 0)[0]
            cell = (column, row) if self.is_turned else (row, column)
            raise self.body.error(*cell, f"{weights[row, column]:g} is negative")
        return weights

    def _error(self, row: int, cause: str) -> ModelError:
        place = f"column {self.body.places[row]}" if self.is_turned else f"row {self.body.lines[row]}"
        return ModelError(f"{self.body.source}, {place} (state {self.rows[row]!r}): {cause}")


def _numbers(square: Square, decimal: str | None) -> Floats:
    """A cell that is no number is a slip only if the cells look like a matrix; if not, they may be something else."""
    try:
        return np.nan_to_num(square.body.numbers(decimal))
    except ModelError as error:
        height, width = square.body.cells.shape
        is_unrelated = (
            square.rows
            and square.columns
            and set(map(undirected, square.rows)).isdisjoint(map(undirected, square.columns))
        )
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


def _of_states(square: Square, values: Floats, amount_columns: list[int], continuous: bool) -> tuple[Mask, Mask]:
    """Mark the rows and the columns that belong to states."""
    is_column = np.ones(values.shape[1], bool)
    is_column[amount_columns] = False
    weights = values[:, is_column]
    height, width = weights.shape
    rows = square.rows
    columns = _kept(square.columns, is_column)
    what = square.body.source
    sides = (rows or _implied(columns, height), columns or _implied(rows, width))
    is_row, is_weight = of_states(*sides, weights, what, continuous=continuous)
    if rows and columns:
        rows = list(compress(rows, is_row))
        if not continuous:
            kept = list(compress(columns, is_weight))
            is_weight[is_weight] = of_moves(rows, kept, weights[is_row][:, is_weight], what)
        side = [square.corner] if re.fullmatch(r"to\W+from", square.corner, re.IGNORECASE) else rows
        warn_if_backwards(side, list(compress(columns, is_weight)), weights[is_row][:, is_weight], what)
    is_column[is_column] = is_weight
    return is_row, is_column


def _implied(labels: list[str] | None, count: int) -> list[str]:
    """Give labels for a side that has none, from those of the other side. A side that is shorter lacks the totals."""
    known = labels or []
    if len(known) > count:
        known = [label for label in known if not is_called_total(label)]
    return [*known, *(f"number {place + 1}" for place in range(len(known), count))][:count]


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
        # Labels that nearly match show that a matrix was meant.
        kind = ModelError if isinstance(error, SlipError) else LayoutError
        raise kind(f"{body.source}: {error}") from None


def _kept(labels: list[str] | None, is_kept: Mask) -> list[str] | None:
    return None if labels is None else list(compress(labels, is_kept))
