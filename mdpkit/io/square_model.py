"""A chain from one square table, and a decision model from a sheet for each action with a sheet of rewards."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdpkit.chains import MarkovChain
from mdpkit.cores import core
from mdpkit.errors import ModelError, warn
from mdpkit.io.model_table import MODEL_HEADERS, amount_name, numbered_labels, signed_parts
from mdpkit.io.square_matrix import SquareMatrix
from mdpkit.io.square_rewards import read_amounts
from mdpkit.io.tables.grid import Grid, LayoutError, is_number, spellings
from mdpkit.io.tables.square import repeats_header
from mdpkit.io.transitions import Transitions, naming
from mdpkit.models import CTMDP, MDP
from mdpkit.states import Space


def has_column_names(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether some row heads a list of transitions. States may be called S, I and R, but then rows are too."""
    for top, row in enumerate(rows):
        named = [(name, cell) for cell in row[:2000] if not is_number(cell) and (name := MODEL_HEADERS.name_of(cell))]
        names, words = {name for name, _ in named}, {name for name, cell in named if len(str(cell).strip("' ")) > 2}
        is_whole = {"state", "next_state"} <= names and names & {"probability", "rate"} and len(names) == len(named)
        is_plain = len(words) > 1 and words & {"next_state", "probability", "rate"}
        if (is_whole or is_plain) and max(repeats_header(rows, top, left) for left in (0, 1)) < 2:
            return True
    return False


def may_have_column_names(rows: Sequence[Sequence[Any]]) -> bool:
    """Tell whether a table that is not square was meant as a list of transitions, with slips in its header."""
    named, top = MODEL_HEADERS.locate(rows)
    if named > 1:
        return repeats_header(rows, top, 0) < 2
    return any(MODEL_HEADERS.nearest(str(cell), MODEL_HEADERS.names) for row in rows[:1] for cell in row[1:50])


def model_from_squares(
    source: str, grids: Mapping[str, Grid], *, decimal: str | None, time: str | None, sense: str | None, normalize: bool
) -> MDP | CTMDP | MarkovChain:
    paying = {name: grid for name, grid in grids.items() if amount_name(name) and len(grids) > 1}
    matrices = _matrices(source, {name: grids[name] for name in grids if name not in paying}, paying, decimal)
    continuous = time == "continuous" or (time is None and any(each.is_generator for each in matrices.values()))
    listed, labels = _transitions(source, matrices, continuous, normalize, may_be_rates=time is None)
    parts = {}
    for matrix in matrices.values():
        if matrix.amounts and paying:
            raise ModelError(
                f"{matrix.body.source}: give the amounts here or in sheet {next(iter(paying))!r}, not both"
            )
        for name, amounts in matrix.amounts.items():
            by_label = dict(zip(matrix.rows, amounts, strict=True))
            parts[name] = np.array([by_label.get(label, 0.0) for label in labels])
    is_needed = np.zeros((len(labels), len(matrices)), bool)
    is_needed[listed.origin, listed.action] = True
    for title, grid in paying.items():
        if (name := amount_name(title) or "") in parts:
            raise ModelError(f"{source}: two sheets give the {name}; keep one")
        parts[name] = read_amounts(grid, labels, list(matrices), is_needed, decimal)[is_needed]
    parts, usual_sense = signed_parts(parts)
    with naming(source):
        return listed.chain(parts) if len(matrices) == 1 else listed.model(parts, sense or usual_sense)


def _matrices(
    source: str, grids: Mapping[str, Grid], paying: Mapping[str, Grid], decimal: str | None
) -> dict[str, SquareMatrix]:
    """Sheets of notes are passed over, but never one that the rewards name as an action."""
    actions = {label for grid in paying.values() for label in spellings(grid.cells.flat)}
    matrices, others = {}, []
    for name, grid in grids.items():
        try:
            matrices[name] = SquareMatrix.of(grid, decimal)
        except LayoutError as error:
            if name.strip().casefold() in actions:
                raise ModelError(str(error)) from None
            others.append((int(grid.is_numeric.sum()), error))
    count, likeliest = max(others, key=lambda other: other[0], default=(0, LayoutError(f"{source}: there is no table")))
    if not matrices:
        raise likeliest
    if len(matrices) > 1 and not paying:
        raise ModelError(
            f"{source}: sheets {list(matrices)} each hold a square table; choose one with the sheet option, "
            "or add a sheet named 'rewards' or 'costs' to make each an action"
        )
    if 2 * count >= min(np.count_nonzero(matrix.weights) for matrix in matrices.values()) and count > 1:
        warn(f"a sheet is passed over: {likeliest}")
    return matrices


def _transitions(
    source: str, matrices: Mapping[str, SquareMatrix], continuous: bool, normalize: bool, *, may_be_rates: bool
) -> tuple[Transitions, list[str]]:
    """An action is allowed where it has a row. Also give the states' labels as they were typed."""
    typed: dict[str, str] = {}
    for side in ("rows", "columns"):
        for matrix in matrices.values():
            for label in getattr(matrix, side):
                typed.setdefault(label if len(matrices) == 1 else label.casefold(), label)
    states, ranks = numbered_labels(list(typed.values()))
    number = dict(zip(typed, ranks.tolist(), strict=True))
    entries = []
    for action, matrix in enumerate(matrices.values()):
        weights = matrix.rates(normalize) if continuous else matrix.probabilities(normalize, may_be_rates=may_be_rates)
        rows, columns = (
            np.array([number[label if len(matrices) == 1 else label.casefold()] for label in side])
            for side in (matrix.rows, matrix.columns)
        )
        if len(set(rows)) < len(rows):
            raise ModelError(f"{matrix.body.source}: two labels differ only in their case")
        row, column = np.nonzero(weights)
        entries.append((rows[row], np.full(len(row), action), columns[column], weights[row, column]))
        # Rates of zero are a way to stay for ever, and blank cells a way to rule an action out.
        staying = rows[(matrix.body.is_numeric.any(axis=1) | (len(matrices) == 1)) & continuous]
        entries.append((staying, np.full(len(staying), action), staying, np.zeros(len(staying))))
    space = Space({"state": states})
    idle = np.setdiff1d(ranks, np.concatenate([entry[0] for entry in entries]))
    if len(idle):
        more = f", as are {len(idle) - 1:,} more" * (len(idle) > 1)
        warn(
            f"{source}: {core(space).describe(idle[0])} has no row that leads anywhere, "
            f"so it is taken as absorbing{more}"
        )
        entries.append((idle, np.zeros_like(idle), idle, np.full(len(idle), 1.0 - continuous)))
    origin, choice, target, weight = map(np.concatenate, zip(*entries, strict=True))
    actions = Space({"action": [name.strip() for name in matrices]}, kind="action")
    labels = [label for _, label in sorted(zip(ranks.tolist(), typed.values(), strict=True))]
    return Transitions(space, actions, origin, choice, target, weight, continuous), labels
