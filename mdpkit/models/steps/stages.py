"""Compile one stage: run its rules once for each combination of the variables that they read."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.errors import warn
from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, index_type, offsets, row_totals
from mdpkit.linalg.distinct import distinct, narrowed
from mdpkit.linalg.operators.steps import Charge, Stage
from mdpkit.models.steps.frame import Frame, Scope, Table, rows_of
from mdpkit.models.steps.moves import Move, Outcomes, Switches
from mdpkit.runtime.memory import require_memory

# Rules run on about so many outcomes at a time, whose temporary arrays then stay in the cache.
OUTCOMES_AT_ONCE = 200_000
# More outcomes than this take minutes.
MANY_OUTCOMES = 2e9
# An entry of a matrix takes as much memory as three slots of an index.
SLOTS_PER_ENTRY = 3


class Cells(NamedTuple):
    """Combinations of variables, one in each row of a table. The table may have no column."""

    table: Table
    size: int


@dataclass
class Traced:
    """A move, with what a trial run showed it to read and write."""

    move: Move | Switches
    scope: Scope
    writes: frozenset[str]
    outcomes_per_row: float

    @property
    def reads_action(self) -> bool:
        return any(name.startswith("a.") for name in self.scope.reads)

    @property
    def reads_only_action(self) -> bool:
        return all(name.startswith("a.") for name in self.scope.reads)

    def charge(self, key: Indices, amounts: dict[str, Floats], counts: dict[str, Floats]) -> Charge:
        if self.move.is_measure:
            return Charge(key, amounts={}, counts=counts, measures=amounts)
        return Charge(key, amounts, counts)


class _Evaluation(NamedTuple):
    """What a move does with some keys."""

    matrix: Matrix  # from the keys to the distinct outcomes
    outcomes: Table  # the variables that were asked for, in each outcome
    amounts: dict[str, Floats]  # expected, for each key
    counts: dict[str, Floats]


def charge_of(flow: Traced, cells: Cells) -> Charge:
    key, keys = _project(cells, flow.scope.reads)
    found = _evaluate(flow, keys, names=[])
    return flow.charge(key, found.amounts, found.counts)


def stage_of(traced: Traced, cells: Cells, needed: Collection[str], width: int) -> tuple[Stage, Cells]:
    """Give the stage from some cells, and the cells of the `needed` variables that it leads to."""
    touched = traced.scope.reads | traced.writes
    key, keys = _project(cells, traced.scope.reads)
    carry, carried = _project(cells, {name for name in needed if name not in touched})
    found = _evaluate(traced, keys, [name for name in needed if name in touched])
    charge = traced.charge(key, found.amounts, found.counts)
    stage = Stage(key, carry, found.matrix, index=np.zeros(0, np.int32), width=width, charges=[charge])

    # slot = carry * outcome_count + outcome. The slots that occur are the next cells.
    outcome_count = found.matrix.shape[1]
    slot_count = carried.size * outcome_count
    bytes_per_slot = 24.0 + 8 * width + 2 * len(needed)
    require_memory(bytes_per_slot * min(slot_count, stage.entries), f"the states after {traced.move.name}")
    has_every_combination = cells.size == keys.size * carried.size
    slots = np.arange(slot_count) if has_every_combination else _reached(stage, carried.size)
    carries, outcomes = np.divmod(slots, outcome_count)
    following = {
        name: found.outcomes[name][outcomes] if name in touched else carried.table[name][carries] for name in needed
    }

    if slot_count <= SLOTS_PER_ENTRY * stage.entries:
        stage = _with_index(stage, slots, slot_count)
    else:  # so few slots occur that a row for each cell is smaller
        stage = _with_row_per_cell(stage, slots)
    return stage, Cells(following, len(slots))


def _project(cells: Cells, names: Collection[str]) -> tuple[Indices, Cells]:
    """Find the distinct combinations of some variables. Give the number of each cell's, and the combinations."""
    chosen = [name for name in cells.table if name in names]
    numbers, examples = distinct((cells.table[name] for name in chosen), cells.size)
    table = {name: cells.table[name][examples] for name in chosen}
    return numbers, Cells(table, len(examples))


def _reached(stage: Stage, carry_count: int) -> Indices:
    """Give the slots that occur, in order: the nonzeros of (carries x keys) @ (keys x outcomes)."""
    matrix = stage.matrix
    key_count, outcome_count = matrix.shape
    cells = sp.csr_array((np.ones(len(stage.key), bool), (stage.carry, stage.key)), (carry_count, key_count))
    reached = cells @ sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    reached.sort_indices()
    slots: Indices = np.repeat(np.arange(carry_count) * outcome_count, np.diff(reached.indptr)) + reached.indices
    return slots


def _with_index(stage: Stage, slots: Indices, slot_count: int) -> Stage:
    index = np.zeros(slot_count, index_type(len(slots)))
    index[slots] = np.arange(len(slots))
    return replace(stage, index=index)


def _with_row_per_cell(stage: Stage, slots: Indices) -> Stage:
    """Make each cell its own key, with nothing carried, and each next cell an outcome."""
    outcome_count = stage.matrix.shape[1]
    rows = stage.matrix[stage.key]
    targets = np.searchsorted(
        slots, np.repeat(stage.carry.astype(np.int64) * outcome_count, np.diff(rows.indptr)) + rows.indices
    )
    key = np.arange(len(stage.key), dtype=stage.key.dtype)
    return replace(
        stage,
        key=key,
        carry=np.zeros_like(key),
        matrix=csr(rows.data, targets, rows.indptr, len(slots)),
        index=np.arange(len(slots), dtype=index_type(len(slots))),
    )


def _evaluate(traced: Traced, keys: Cells, names: Sequence[str]) -> _Evaluation:
    """Run a move on all keys, a piece at a time. Outcomes count as distinct if they differ in the `names`."""
    name = traced.move.name
    count = keys.size
    if count * traced.outcomes_per_row > MANY_OUTCOMES:
        warn(
            f"{name} has about {count * traced.outcomes_per_row:.1g} outcomes in all, which will take long; "
            "split it into steps that each make one draw and read few variables"
        )
    frame = Frame(traced.scope, keys.table)
    pieces = []
    done = 0
    entries = 0
    length = max(int(OUTCOMES_AT_ONCE / traced.outcomes_per_row), 1)
    while done < count:
        rows = np.arange(done, min(done + length, count))
        found = traced.move.run(frame, rows)
        pieces.append(_piece(found, rows, keys.table, names))
        done += len(rows)
        entries += pieces[-1].matrix.nnz
        fitting = OUTCOMES_AT_ONCE * len(rows) // len(found.rows)
        length = min(max(fitting, 1), 4 * len(rows))
        require_memory(30.0 * entries * count / done, f"{name}, with about {entries * count // done:,} entries,")
        Progress.report(f"{name}, {done / count:.0%}")
    return _joined(pieces, names)


def _piece(found: Outcomes, rows: Indices, keys: Table, names: Sequence[str]) -> _Evaluation:
    """Merge the outcomes of some keys that agree in the `names`."""
    columns = {name: found.written[name] if name in found.written else keys[name][found.rows] for name in names}
    kinds, examples = distinct(columns.values(), len(found.rows))
    matrix = sp.csr_array((found.probabilities, (found.rows - rows[0], kinds)), (len(rows), len(examples)))
    outcomes = {name: narrowed(column[examples]) for name, column in columns.items()}
    return _Evaluation(matrix, outcomes, found.amounts, found.counts)


def _joined(pieces: Sequence[_Evaluation], names: Sequence[str]) -> _Evaluation:
    """Stack the pieces' rows, merge the outcomes that they share, and make each row sum to 1."""
    blocks = [piece.matrix for piece in pieces]
    columns = {name: np.concatenate([piece.outcomes[name] for piece in pieces]) for name in names}
    firsts = offsets(np.array([block.shape[1] for block in blocks]))  # where each piece's outcomes begin
    kinds, examples = distinct(columns.values(), int(firsts[-1]))
    matrix = csr(
        np.concatenate([block.data for block in blocks]),
        np.concatenate([kinds[first:][block.indices] for first, block in zip(firsts[:-1], blocks, strict=True)]),
        offsets(np.concatenate([np.diff(block.indptr) for block in blocks])),
        len(examples),
    )
    totals = row_totals(matrix, matrix.data)
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))

    def rescaled(tables: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
        return {part: np.concatenate([table[part] for table in tables]) / totals for part in tables[0]}

    amounts = rescaled([piece.amounts for piece in pieces])
    counts = rescaled([piece.counts for piece in pieces])
    return _Evaluation(matrix, rows_of(columns, examples), amounts, counts)
