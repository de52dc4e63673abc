"""Steps written out as layers of states, for the algorithms that need a matrix.

The post-decision states become states of their own, and a period takes one move for each stage. That matrix has the
sum of the stages' entries, where the product of the stages can have their product.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, index_type, offsets, row_slice, row_totals
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.operators.steps import Stage, Steps, Tables
from mdpkit.runtime.copying import without_caches
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.memory import require_memory

# Rows that are multiplied out first, to tell early whether all of them would fit.
SAMPLED_ROWS = 64


class Layers:
    """The rows of `pairs` are the model's pairs, or a policy's, and then the states of each later layer."""

    __getstate__ = without_caches

    def __init__(self, pairs: PairMatrix, bounds: Indices) -> None:
        self.pairs = pairs
        self.bounds = bounds  # where each layer's states begin
        self.depth = len(bounds) - 1
        self.state_count = int(bounds[1])

    def states(self, number: int) -> slice:
        """Give the states of one layer."""
        return slice(self.bounds[number], self.bounds[number + 1])

    def layer(self, number: int) -> Matrix:
        """View the rows of one layer."""
        first, last = self.pairs.starts[self.bounds[number : number + 2]]
        return row_slice(self.pairs.matrix, first, last)

    def extended(self, values: Floats, scale: float = 1.0, loss: float = 0.0) -> Floats:
        """Give the later layers the values that follow from those of the states."""
        every = np.zeros(self.pairs.state_count)
        every[: self.state_count] = values
        for number in range(self.depth - 1, 0, -1):
            # v_k = scale P_k v_(k+1) - loss, where the last layer leads back to the states
            every[self.states(number)] = scale * (self.layer(number) @ every) - loss
        return every

    def extended_rows(self, rows: Indices) -> Indices:
        """Add to a policy the only pair of each state in the later layers."""
        return np.append(rows, self.pairs.starts[self.state_count : -1])

    @cached_property
    def product(self) -> PairMatrix:
        """The stages multiplied out."""
        first = self.layer(0)
        count = first.shape[0]
        sample = first[np.linspace(0, count - 1, min(SAMPLED_ROWS, count)).astype(np.int64)]
        entries = self._through_later(sample).nnz * count // sample.shape[0]
        require_memory(36.0 * entries, f"multiplying out the steps, to about {entries:,} entries,")

        # P = P_0 P_1 ... P_(depth-1), for a few rows at a time
        piece_count = entries // 2_000_000 + 1
        cuts = np.linspace(0, count, piece_count + 1).astype(np.int64)
        whole = sp.vstack([self._through_later(first[begin:end]) for begin, end in pairwise(cuts)], format="csr")
        whole.sum_duplicates()
        whole.data /= np.repeat(row_totals(whole, whole.data), np.diff(whole.indptr))
        starts = self.pairs.starts[: self.state_count + 1]
        return PairMatrix(csr(whole.data, whole.indices, whole.indptr, self.state_count), starts)

    def _through_later(self, rows: Matrix) -> Matrix:
        """Multiply rows of the first layer by all later layers."""
        check_deadline()
        for _ in range(1, self.depth):
            rows = rows @ self._later
        return rows

    @cached_property
    def _later(self) -> Matrix:
        """The square matrix in which only the later layers have rows."""
        rows = row_slice(self.pairs.matrix, self.pairs.starts[self.state_count], self.pairs.pair_count)
        indptr = np.append(np.zeros(self.state_count, np.int64), rows.indptr)
        return csr(rows.data, rows.indices, indptr, rows.shape[1])


class Unfolding:
    """The layers that some pairs lead through, and what those pairs are paid on the way.

    A *node* is a place in the table before a stage: a cell and a column. Those that are reached become states.
    """

    def __init__(self, steps: Steps, rows: Indices | None = None, starts: Indices | None = None) -> None:
        if rows is None or starts is None:
            starts = steps.starts
        if rows is None:
            require_memory(40.0 * steps.work, f"writing out {steps.work:,} entries of the steps")
        self._steps = steps
        self._cells: list[Indices] = []  # for each layer, the cell of each row

        count = steps.state_count
        actions = steps.pair_actions if rows is None else steps.pair_actions[rows]
        nodes = np.repeat(np.arange(count) * steps.action_count, np.diff(starts)) + actions
        bounds = [0, count]
        blocks = []
        for stage, following in zip(steps.stages, [*steps.stages[1:], None], strict=True):
            check_deadline()
            next_size = count if following is None else len(following.key) * following.width
            cells, columns = np.divmod(nodes, stage.width)
            block = _block(stage, cells, columns, next_size)
            if following is not None:
                nodes, targets = _numbered(block.targets, next_size, bounds[-1])
                block = block._replace(targets=targets)
                bounds.append(bounds[-1] + len(nodes))
            self._cells.append(cells)
            blocks.append(block)

        data, targets, lengths = map(np.concatenate, zip(*blocks, strict=True))
        del blocks, block
        matrix = csr(data, targets, offsets(lengths), bounds[-1])
        matrix.sum_duplicates()
        later_count = bounds[-1] - count  # each of these states has one pair
        starts = np.append(starts, starts[-1] + np.arange(1, later_count + 1))
        self.layers = Layers(PairMatrix(matrix, starts), np.array(bounds))

    def total(self) -> Floats:
        """Give each pair's expected amount in one period."""
        return self._collected([stage.paid[cells] for stage, cells in self._visits()])

    def named(self, tables: Tables) -> dict[str, Floats]:
        """Do the same for each name among the amounts, or the counts."""
        return {name: self._total_of(name, tables) for name in self._steps.names(tables)}

    def _total_of(self, name: str, tables: Tables) -> Floats:
        return self._collected([_charged(stage, cells, name, tables) for stage, cells in self._visits()])

    def _visits(self) -> Iterator[tuple[Stage, Indices]]:
        return zip(self._steps.stages, self._cells, strict=True)

    def _collected(self, amounts: Sequence[Floats | float]) -> Floats:
        """Give each pair's expected sum of the amounts of all layers."""
        layers = self.layers
        to_come = np.zeros(layers.pairs.state_count)
        # u_k = amount_k + P_k u_(k+1), with u = 0 at the end of the period
        for number in range(layers.depth - 1, 0, -1):
            to_come[layers.states(number)] = amounts[number] + layers.layer(number) @ to_come
        return np.asarray(amounts[0] + layers.layer(0) @ to_come)


class _Block(NamedTuple):
    """The rows of one layer."""

    data: Floats
    targets: Indices
    lengths: Indices


def _block(stage: Stage, cells: Indices, columns: Indices, next_size: int) -> _Block:
    """Give the rows of some nodes over the nodes of the next table. A move changes the cell and keeps the column."""
    rows = stage.rows(cells, next_size)
    lengths = np.diff(rows.indptr)
    targets = rows.indices
    if stage.width > 1:
        # node = cell width + column
        targets *= stage.width
        targets += np.repeat(columns.astype(targets.dtype), lengths)
    return _Block(rows.data, targets, lengths)


def _numbered(targets: Indices, size: int, first_state: int) -> tuple[Indices, Indices]:
    """Make states of the nodes that are reached. Give those nodes, and the targets as states."""
    numbers = np.zeros(size, index_type(first_state + size))
    numbers[targets] = 1
    reached = np.flatnonzero(numbers)
    numbers[reached] = np.arange(first_state, first_state + len(reached))
    return reached, numbers[targets]


def _charged(stage: Stage, cells: Indices, name: str, tables: Tables) -> Floats | float:
    """Add up what a stage charges under one name in some cells."""
    charges = [charge for charge in stage.charges if name in tables(charge)]
    return sum((tables(charge)[name][charge.key[cells]] for charge in charges), 0.0)
