"""A chain from one square table, and a decision model from a sheet for each action with a sheet of rewards."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.chains.frames import absorbing_loops
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.io.model_table import MODEL_HEADERS, amount_name, numbered_labels, signed_parts
from mdpkit.io.square_matrix import SquareMatrix
from mdpkit.io.square_rewards import read_amounts
from mdpkit.io.tables.grid import Grid, LayoutError, is_number
from mdpkit.io.tables.square import repeats_header
from mdpkit.io.transitions import Transitions, naming
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.models import CTMDP, MDP
from mdpkit.states import Space
from mdpkit.states.spelling import spelling, spellings


def has_column_names(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether some row heads a list of transitions. States may be called S, I and R, but then rows are too."""
    for top, row in enumerate(rows):
        if _names_columns(row) and repeats_header(rows, top, 0) < 2 and repeats_header(rows, top, 1) < 2:
            return True
    return False


def _names_columns(row: Sequence[Any]) -> bool:
    """Either each column that is needed is there once, or several are named by words rather than letters."""
    names = []
    words = set()
    for cell in row[:2000]:
        name = None if is_number(cell) else MODEL_HEADERS.name_of(cell)
        if name:
            names.append(name)
            if len(str(cell).strip("' ")) > 2:
                words.add(name)
    has_weight = "probability" in names or "rate" in names
    is_whole = "state" in names and "next_state" in names and has_weight and len(set(names)) == len(names)
    is_plain = len(words) > 1 and not words.isdisjoint({"next_state", "probability", "rate"})
    return is_whole or is_plain


def may_have_column_names(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether a table that is not square was meant as a list of transitions, with slips in its header."""
    named, top = MODEL_HEADERS.locate(rows)
    if named > 1:
        return repeats_header(rows, top, 0) < 2
    first_row = rows[0] if rows else []
    return any(MODEL_HEADERS.nearest(str(cell), MODEL_HEADERS.names) for cell in first_row[1:50])


def model_from_squares(
    source: str, grids: Mapping[str, Grid], *, decimal: str | None, time: str | None, sense: str | None, normalize: bool
) -> MDP | CTMDP | MarkovChain:
    paying = {name: grid for name, grid in grids.items() if amount_name(name) and len(grids) > 1}
    others = {name: grid for name, grid in grids.items() if name not in paying}
    matrices = _matrices(source, others, paying, decimal)
    continuous = time == "continuous" or (time is None and any(each.is_generator for each in matrices.values()))
    states = _States(list(matrices.values()))
    listed = _transitions(source, matrices, states, continuous, normalize, may_be_rates=time is None)
    parts = _amounts_beside(matrices, paying, states.typed)
    is_allowed = np.zeros((len(states.typed), len(matrices)), bool)
    is_allowed[listed.origin, listed.action] = True
    for title, grid in paying.items():
        name = amount_name(title) or ""
        if name in parts:
            raise ModelError(f"{source}: two sheets give the {name}; keep one")
        parts[name] = read_amounts(grid, states.typed, list(matrices), is_allowed, decimal)[is_allowed]
    parts, usual_sense = signed_parts(parts)
    with naming(source):
        return listed.chain(parts) if len(matrices) == 1 else listed.model(parts, sense or usual_sense)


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
        return label.casefold() if self._ignores_case else label


class _Moves(NamedTuple):
    origin: Indices
    action: Indices
    target: Indices
    weight: Floats

    @classmethod
    def loops(cls, states: Indices, action: int, weights: Floats) -> "_Moves":
        return cls(states, np.full(len(states), action), states, weights)


def _amounts_beside(
    matrices: Mapping[str, SquareMatrix], paying: Mapping[str, Grid], states: list[str]
) -> dict[str, Floats]:
    """Give the columns of amounts that stand beside the weights, in the order of the states."""
    parts = {}
    for matrix in matrices.values():
        if matrix.amounts and paying:
            sheet = next(iter(paying))
            raise ModelError(f"{matrix.body.source}: give the amounts here or in sheet {sheet!r}, not both")
        for name, amounts in matrix.amounts.items():
            by_label = dict(zip(matrix.rows, amounts, strict=True))
            parts[name] = np.array([by_label.get(label, 0.0) for label in states])
    return parts


def _matrices(
    source: str, grids: Mapping[str, Grid], paying: Mapping[str, Grid], decimal: str | None
) -> dict[str, SquareMatrix]:
    """Sheets of notes are passed over, but never one that the rewards name as an action."""
    actions = {label for grid in paying.values() for label in spellings(grid.cells.flat)}
    matrices = {}
    # Of the sheets that are no matrix, the one with the most numbers was likeliest meant as one.
    likeliest = None
    most_numbers = 0
    for name, grid in grids.items():
        try:
            matrices[name] = SquareMatrix.of(grid, decimal)
        except LayoutError as error:
            if spelling(name) in actions:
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
    source: str,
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
            allowed = rows if len(matrices) == 1 else rows[matrix.body.is_numeric.any(axis=1)]
            moves.append(_Moves.loops(allowed, action, np.zeros(len(allowed))))
    idle = np.setdiff1d(np.arange(len(states.space)), np.concatenate([each.origin for each in moves]))
    if len(idle):
        complaint = f"{source}: {core(states.space).describe(idle[0])} has no row that leads anywhere"
        moves.append(_Moves.loops(idle, 0, absorbing_loops(len(idle), complaint, continuous=continuous)))
    origin, choice, target, weight = map(np.concatenate, zip(*moves, strict=True))
    actions = Space({"action": [name.strip() for name in matrices]}, kind="action")
    return Transitions(states.space, actions, origin, choice, target, weight, continuous)
