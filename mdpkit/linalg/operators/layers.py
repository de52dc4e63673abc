"""Steps written out as layers of states, for the algorithms that need a matrix.

The post-decision states become states of their own, and a period takes one move for each stage. That matrix has the
sum of the stages' entries, where the product of the stages can have their product.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from mdpkit.linalg.arrays import Floats, Indices, Matrix, csr, index_type, offsets, row_slice, row_totals
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.operators.steps import Charge, Steps
from mdpkit.runtime.copying import without_caches
from mdpkit.runtime.deadline import check_deadline
from mdpkit.runtime.memory import require_memory

# Rows that are multiplied out first, to tell early whether all of them would fit.
SAMPLED_ROWS = 64


class Layers:
    """The rows of `pairs` are the model's pairs, or a policy's, and then the states of each later layer."""

    __getstate__ = without_caches

    def __init__(self, pairs: PairMatrix, bounds: Indices) -> None:
        self.pairs, self.bounds = pairs, bounds  # where each layer's states begin
        self.depth, self.state_count = len(bounds) - 1, int(bounds[1])

    def layer(self, number: int) -> Matrix:
        """View the rows of one layer."""
        return row_slice(self.pairs.matrix, *self.pairs.starts[self.bounds[number : number + 2]])

    def extended(self, values: Floats, scale: float = 1.0, loss: float = 0.0) -> Floats:
        """Give the later layers the values that follow from those of the states."""
        every = np.zeros(self.pairs.state_count)
        every[: self.state_count] = values
        for number in range(self.depth - 1, 0, -1):
            every[self.bounds[number] : self.bounds[number + 1]] = scale * (self.layer(number) @ every) - loss
        return every

    def extended_rows(self, rows: Indices) -> Indices:
        return np.append(rows, self.pairs.starts[self.state_count : -1])

    @cached_property
    def product(self) -> PairMatrix:
        """The stages multiplied out."""
        first, starts = self.layer(0), self.pairs.starts[: self.state_count + 1]
        count = first.shape[0]

        def through(rows: Matrix) -> Matrix:
            check_deadline()
            return reduce(lambda left, _: left @ self._later, range(1, self.depth), rows)

        sample = first[np.linspace(0, count - 1, min(SAMPLED_ROWS, count)).astype(np.int64)]
        entries = through(sample).nnz * count // sample.shape[0]
        require_memory(36.0 * entries, f"multiplying out the steps, to about {entries:,} entries,")
        cuts = np.linspace(0, count, entries // 2_000_000 + 2).astype(np.int64)
        whole = sp.vstack([through(first[begin:end]) for begin, end in pairwise(cuts)], format="csr")
        whole.sum_duplicates()
        whole.data /= np.repeat(row_totals(whole, whole.data), np.diff(whole.indptr))
        return PairMatrix(csr(whole.data, whole.indices, whole.indptr, self.state_count), starts)

    @cached_property
    def _later(self) -> Matrix:
        """The square matrix in which only the later layers have rows."""
        rows = row_slice(self.pairs.matrix, self.pairs.starts[self.state_count], self.pairs.pair_count)
        return csr(rows.data, rows.indices, np.append(np.zeros(self.state_count, np.int64), rows.indptr), rows.shape[1])


class Unfolding:
    """The layers that some pairs lead through, and what those pairs are paid on the way."""

    def __init__(self, steps: Steps, rows: Indices | None = None, starts: Indices | None = None) -> None:
        count, starts = steps.state_count, steps.starts if rows is None or starts is None else starts
        if rows is None:
            require_memory(40.0 * steps.work, f"writing out {steps.work:,} entries of the steps")
        actions = steps.pair_actions if rows is None else steps.pair_actions[rows]
        nodes = np.repeat(np.arange(count) * steps.action_count, np.diff(starts)) + actions
        self._steps, self._cells, blocks, bounds = steps, [], [], [0, count]
        for stage, following in zip(steps.stages, [*steps.stages[1:], None], strict=True):
            check_deadline()
            size = count if following is None else len(following.key) * following.width
            cells, columns = np.divmod(nodes, stage.width)
            block = stage.rows(cells, size)
            targets = block.indices
            if stage.width > 1:
                targets *= stage.width
                targets += np.repeat(columns.astype(targets.dtype), np.diff(block.indptr))
            if following is not None:
                numbers = np.zeros(size, index_type(bounds[-1] + size))
                numbers[targets] = 1
                nodes = np.flatnonzero(numbers)
                numbers[nodes] = np.arange(bounds[-1], bounds[-1] + len(nodes))
                targets = numbers[targets]
                bounds.append(bounds[-1] + len(nodes))
            self._cells.append(cells)
            blocks.append((block.data, targets, np.diff(block.indptr)))
        data, targets, lengths = map(np.concatenate, zip(*blocks, strict=True))
        del blocks, block
        matrix = csr(data, targets, offsets(lengths), bounds[-1])
        matrix.sum_duplicates()
        starts = np.append(starts, starts[-1] + np.arange(1, bounds[-1] - count + 1))
        self.layers = Layers(PairMatrix(matrix, starts), np.array(bounds))

    def total(self) -> Floats:
        """Give each pair's expected amount in one period."""
        return self._collected(
            [stage.paid[cells] for stage, cells in zip(self._steps.stages, self._cells, strict=True)]
        )

    def named(self, tables: Callable[[Charge], Mapping[str, Floats]]) -> dict[str, Floats]:
        """Do the same for each name among the amounts, or the counts."""
        stages = self._steps.stages
        return {
            name: self._collected(
                [
                    sum((tables(each)[name][each.key[cells]] for each in stage.charges if name in tables(each)), 0.0)
                    for stage, cells in zip(stages, self._cells, strict=True)
                ]
            )
            for name in self._steps.names(tables)
        }

    def _collected(self, amounts: list[Floats | float]) -> Floats:
        layers, later = self.layers, np.zeros(self.layers.pairs.state_count)
        for number in range(layers.depth - 1, 0, -1):
            later[layers.bounds[number] : layers.bounds[number + 1]] = amounts[number] + layers.layer(number) @ later
        return np.asarray(amounts[0] + layers.layer(0) @ later)
