"""The transitions of one square table, or of a sheet for each action."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mdpkit.chains.remedies import hidden_turn
from mdpkit.errors import ModelError, warn
from mdpkit.io.listing import Listing
from mdpkit.io.model_table import numbered_labels
from mdpkit.io.reward_table import RewardTable
from mdpkit.io.square_matrix import SquareMatrix, is_read_turned
from mdpkit.io.tables.grid import LayoutError
from mdpkit.io.tables.reader import Cells
from mdpkit.io.transitions import Transitions
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.states import Space
from mdpkit.states.sides import likely_twins
from mdpkit.states.spelling import spelling, spellings


def listing_of_squares(
    source: str,
    sheets: Mapping[str, Cells],
    paying: Sequence[RewardTable],
    decimal: str | None,
    time: str | None,
    normalize: bool,
) -> Listing:
    matrices = _matrices(source, sheets, paying, decimal, time)
    continuous = time == "continuous" or (time is None and any(each.is_generator for each in matrices.values()))
    sign = hidden_turn([each.aligned for each in matrices.values()], continuous=continuous)
    if is_read_turned(sign, source):
        matrices = {name: each.turned() for name, each in matrices.items()}
    elif sign and normalize:
        sign.complain(source, "transpose it")
    states = _States(list(matrices.values()))
    listed = _transitions(matrices, states, continuous, normalize, may_be_rates=time is None)
    never_entered = [states.typed[state] for state in np.setdiff1d(listed.origin, listed.target)]
    if len(matrices) > 1 and (twins := likely_twins(states.typed, never_entered)):
        warn(f"{source}: {twins[0]!r} and {twins[1]!r} are taken as different labels")
    listing = Listing.of(source, listed).with_ends()
    return listing.with_parts(_amounts_beside(matrices, paying, states.typed))


class _States:
    """The states that some matrices name, and in `typed` their labels as they stand there."""

    def __init__(self, matrices: Sequence[SquareMatrix]) -> None:
        self._ignores_case = len(matrices) > 1  # sheets may differ in it
        rows = [label for matrix in matrices for label in matrix.rows]
        columns = [label for matrix in matrices for label in matrix.columns]
        first_typed: dict[str, str] = {}
        for label in rows + columns:
            first_typed.setdefault(self._key(label), label)
        labels, ranks = numbered_labels(list(first_typed.values()))
        self._numbers = dict(zip(first_typed, ranks.tolist(), strict=True))
        self.space = Space({"state": labels})
        self.typed = sorted(first_typed.values(), key=self._number)

    def numbers(self, labels: Sequence[str]) -> Indices:
        return np.array([self._number(label) for label in labels])

    def _number(self, label: str) -> int:
        return int(self._numbers[self._key(label)])

    def _key(self, label: str) -> str:
        return spelling(label) if self._ignores_case else label


class _Moves(NamedTuple):
    origin: Indices
    action: Indices
    target: Indices
    weight: Floats

    @classmethod
    def loops(cls, states: Indices, action: int, weights: Floats) -> "_Moves":
        return cls(states, np.full(len(states), action), states, weights)


def _amounts_beside(
    matrices: Mapping[str, SquareMatrix], paying: Sequence[RewardTable], states: list[str]
) -> dict[str, Floats]:
    """Give the columns of amounts that stand beside the weights, in the order of the states."""
    parts = {}
    for matrix in matrices.values():
        if matrix.amounts and paying:
            raise ModelError(f"{matrix.body.source}: give the amounts here or in {paying[0].cells.source}, not both")
        for name, amounts in matrix.amounts.items():
            parts[name] = np.array([amounts.get(label, 0.0) for label in states])
    return parts


def _matrices(
    source: str, sheets: Mapping[str, Cells], paying: Sequence[RewardTable], decimal: str | None, time: str | None
) -> dict[str, SquareMatrix]:
    """Sheets of notes are passed over, but never one that the rewards name as an action."""
    actions = {label for each in paying for rows in each.cells.heads() for row in rows for label in spellings(row)}
    grids = {name: grid for cells in sheets.values() for name, grid in cells.grids().items()}
    matrices = {}
    # Of the sheets that are no matrix, the one with the most numbers was likeliest meant as one.
    likeliest = None
    most_numbers = 0
    for name, grid in grids.items():
        try:
            matrices[name] = SquareMatrix.of(grid, decimal, continuous=time == "continuous")
        except LayoutError as error:
            if name and spelling(name) in actions:
                raise ModelError(str(error)) from None
            numbers = int(grid.is_numeric.sum())
            if likeliest is None or numbers > most_numbers:
                likeliest = error
                most_numbers = numbers
    if not matrices:
        raise likeliest or LayoutError(f"{source}: there is no table")
    if len(matrices) > 1 and not paying:
        raise ModelError(
            f"{source}: sheets {list(matrices)} each hold a square table; choose one with the sheet option, "
            "or add a sheet named 'rewards' or 'costs' to make each an action"
        )
    fewest_weights = min(np.count_nonzero(matrix.weights) for matrix in matrices.values())
    if most_numbers > 1 and 2 * most_numbers >= fewest_weights:
        warn(f"a sheet is passed over: {likeliest}")
    return matrices


def _transitions(
    matrices: Mapping[str, SquareMatrix],
    states: _States,
    continuous: bool,
    normalize: bool,
    *,
    may_be_rates: bool,
) -> Transitions:
    """An action is allowed where it has a row."""
    moves = []
    for action, matrix in enumerate(matrices.values()):
        weights = matrix.rates(normalize) if continuous else matrix.probabilities(normalize, may_be_rates=may_be_rates)
        rows = states.numbers(matrix.rows)
        columns = states.numbers(matrix.columns)
        if len(set(rows)) < len(rows):
            raise ModelError(f"{matrix.body.source}: two labels differ only in their case")
        row, column = np.nonzero(weights)
        moves.append(_Moves(rows[row], np.full(len(row), action), columns[column], weights[row, column]))
        if continuous:
            # Rates of zero are a way to stay for ever, and blank cells a way to rule an action out.
            allowed = rows if len(matrices) == 1 else rows[matrix.is_filled]
            moves.append(_Moves.loops(allowed, action, np.zeros(len(allowed))))
    origin, choice, target, weight = map(np.concatenate, zip(*moves, strict=True))
    actions = Space({"action": [name.strip() for name in matrices]}, kind="action")
    return Transitions(states.space, actions, origin, choice, target, weight, continuous)
