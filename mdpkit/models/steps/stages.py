"""Compile one stage: run its rules once for each combination of the variables that they read."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.errors import warn
from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, index_type, offsets, row_totals
from mdpkit.linalg.distinct import distinct, narrowed
from mdpkit.linalg.operators.steps import Charge, Stage
from mdpkit.models.steps.frame import Frame, Scope, Table
from mdpkit.models.steps.moves import Move, Switches
from mdpkit.runtime.memory import require_memory

# Rules run on about so many outcomes at a time, whose temporary arrays then stay in the cache.
OUTCOMES_AT_ONCE = 200_000
# More outcomes than this take minutes.
MANY_OUTCOMES = 2e9
# An entry of a matrix takes as much memory as three slots of an index.
SLOTS_PER_ENTRY = 3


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

    def charge(self, key: Indices, amounts: dict[str, Floats], counts: dict[str, Floats]) -> Charge:
        return Charge(key, {}, counts, amounts) if self.move.is_measure else Charge(key, amounts, counts)


def charge_of(flow: Traced, table: Table, count: int) -> Charge:
    key, keys = _project(table, flow.scope.reads, count)
    _, _, amounts, counts = _evaluate(flow, keys, int(key.max()) + 1, [])
    return flow.charge(key, amounts, counts)


def stage_of(traced: Traced, table: Table, count: int, needed: Collection[str], width: int) -> tuple[Stage, Table, int]:
    """Give the stage from the `count` cells of a table, the next table of the `needed` variables, and its size."""
    touched = traced.scope.reads | traced.writes
    key, keys = _project(table, traced.scope.reads, count)
    carry, carried = _project(table, {name for name in needed if name not in touched}, count)
    key_count, carry_count = int(key.max()) + 1, int(carry.max()) + 1
    matrix, results, amounts, counts = _evaluate(traced, keys, key_count, [name for name in needed if name in touched])
    outcomes, slot_count = matrix.shape[1], carry_count * matrix.shape[1]
    stage = Stage(key, carry, matrix, np.zeros(0, np.int32), width, [traced.charge(key, amounts, counts)])
    what = f"the states after {traced.move.name}"
    require_memory((24.0 + 8 * width + 2 * len(needed)) * min(slot_count, stage.entries), what)
    slots = np.arange(slot_count) if count == key_count * carry_count else _reached(stage, carry_count)
    carries, reached = np.divmod(slots, outcomes)
    following = {name: results[name][reached] if name in results else carried[name][carries] for name in needed}
    if slot_count <= SLOTS_PER_ENTRY * stage.entries:
        index = np.zeros(slot_count, index_type(len(slots)))
        index[slots] = np.arange(len(slots))
        return replace(stage, index=index), following, len(slots)
    # So few combinations of outcome and carry occur that a row for each cell is smaller.
    rows = matrix[key]
    targets = np.searchsorted(slots, np.repeat(carry.astype(np.int64) * outcomes, np.diff(rows.indptr)) + rows.indices)
    own, matrix = np.arange(count, dtype=key.dtype), csr(rows.data, targets, rows.indptr, len(slots))
    index = np.arange(len(slots), dtype=index_type(len(slots)))
    return replace(stage, key=own, carry=0 * own, matrix=matrix, index=index), following, len(slots)


def _project(table: Table, names: Collection[str], count: int) -> tuple[Indices, Table]:
    chosen = [name for name in table if name in names]
    numbers, examples = distinct((table[name] for name in chosen), count)
    return numbers, {name: table[name][examples] for name in chosen}


def _reached(stage: Stage, carry_count: int) -> Indices:
    matrix = stage.matrix
    cells = sp.csr_array((np.ones(len(stage.key), bool), (stage.carry, stage.key)), (carry_count, matrix.shape[0]))
    reached = cells @ sp.csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), matrix.shape)
    reached.sort_indices()
    slots: Indices = np.repeat(np.arange(carry_count) * matrix.shape[1], np.diff(reached.indptr)) + reached.indices
    return slots


def _evaluate(
    traced: Traced, keys: Table, count: int, names: list[str]
) -> tuple[Matrix, Table, dict[str, Floats], dict[str, Floats]]:
    """Give the matrix from the keys to the distinct outcomes, the `names` in each outcome, and what each key pays."""
    frame, name = Frame(traced.scope, keys), traced.move.name
    if count * traced.outcomes_per_row > MANY_OUTCOMES:
        warn(
            f"{name} has about {count * traced.outcomes_per_row:.1g} outcomes in all, which will take long; "
            "split it into steps that each make one draw and read few variables"
        )
    blocks, results, amounts, counts = [], [], [], []
    done, entries, size = 0, 0, max(int(OUTCOMES_AT_ONCE / traced.outcomes_per_row), 1)
    while done < count:
        rows = np.arange(done, min(done + size, count))
        found = traced.move.run(frame, rows)
        columns = [found.written[each] if each in found.written else keys[each][found.rows] for each in names]
        kinds, examples = distinct(columns, len(found.rows))
        blocks.append(sp.csr_array((found.probabilities, (found.rows - done, kinds)), (len(rows), len(examples))))
        results.append([narrowed(column[examples]) for column in columns])
        amounts.append(found.amounts)
        counts.append(found.counts)
        done, entries = done + len(rows), entries + blocks[-1].nnz
        size = min(max(OUTCOMES_AT_ONCE * len(rows) // len(found.rows), 1), 4 * len(rows))
        require_memory(30.0 * entries * count / done, f"{name}, with about {entries * count // done:,} entries,")
        Progress.report(f"{name}, {done / count:.0%}")
    columns = [np.concatenate(column) for column in zip(*results, strict=True)]
    firsts = offsets(np.array([block.shape[1] for block in blocks]))
    kinds, examples = distinct(columns, int(firsts[-1]))
    matrix = csr(
        np.concatenate([block.data for block in blocks]),
        np.concatenate([kinds[first:][block.indices] for first, block in zip(firsts, blocks, strict=False)]),
        offsets(np.concatenate([np.diff(block.indptr) for block in blocks])),
        len(examples),
    )
    totals = row_totals(matrix, matrix.data)
    matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
    paid, counted = (
        {part: np.concatenate([piece[part] for piece in pieces]) / totals for part in pieces[0]}
        for pieces in (amounts, counts)
    )
    return matrix, {each: column[examples] for each, column in zip(names, columns, strict=True)}, paid, counted
