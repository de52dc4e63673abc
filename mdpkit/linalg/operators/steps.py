"""A period as a sequence of stages with post-decision states between them (Powell 2011, section 4.6).

The *cells* before a stage are the combinations of variables that can occur there and that still matter. A stage's
matrix is only over the variables that it reads, its *key*; the others are its *carry*. Until a stage reads the action,
the cells leave it out, and their tables have a column for each action instead. So a table of `width` columns, read row
by row, is also the table of one column over cells and actions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Matrix, csr, index_type, largest, offsets, run_of_each, runs
from mdpkit.linalg.kernels import frozen, parts, unsigned
from mdpkit.linalg.kernels import steps as loops
from mdpkit.linalg.operators.bellman import Backup
from mdpkit.runtime.copying import without_caches
from mdpkit.runtime.memory import require_memory
from mdpkit.runtime.threads import ENTRIES_PER_PIECE, in_threads, pieces

# Below this many multiplications for a backup, a solve by SciPy is over before Numba has loaded.
COMPILE_ABOVE_WORK = 500_000
# The first stage is done for so many state-action pairs at a time, so that their table stays in the cache.
CACHED_PAIRS = 100_000


class Charge(NamedTuple):
    """What is paid, and what is counted, in each cell: the entries at its `key` of named tables."""

    key: Indices
    amounts: Mapping[str, Floats]
    counts: Mapping[str, Floats]
    measures: Mapping[str, Floats] = {}


@dataclass(frozen=True, eq=False)
class Stage:
    """Outcome j of row ``key[c]`` leads from cell c to cell ``index[carry[c] * outcomes + j]`` of the next table."""

    key: Indices
    carry: Indices
    matrix: Matrix  # a cell that never occurs has an empty row
    index: Indices
    width: int
    charges: Sequence[Charge]
    # Where each period's cells begin, if they differ by period. The cells of a period are numbered from 0.
    periods: Indices | None = None

    __getstate__ = without_caches

    @cached_property
    def paid(self) -> Floats:
        total = np.zeros(len(self.key))
        for charge in self.charges:
            if charge.amounts:
                total += np.sum(list(charge.amounts.values()), axis=0)[charge.key]
        return total

    @cached_property
    def lengths(self) -> Indices:
        return np.asarray(np.diff(self.matrix.indptr))

    @cached_property
    def entries(self) -> int:
        """How many entries the matrix would have with a row for each cell."""
        return int(self.lengths[self.key].sum(dtype=np.int64))

    @cached_property
    def longest(self) -> int:
        """The most cells in any period."""
        return len(self.key) if self.periods is None else int(np.diff(self.periods).max())

    def rows(self, cells: Indices, columns: int) -> Matrix:
        """Give the rows of some cells over the cells of the next table."""
        indptr, matrix = offsets(self.lengths[self.key[cells]]), self.matrix
        require_memory(30.0 * indptr[-1], f"writing out {indptr[-1]:,} entries of a step")
        data, targets = np.empty(indptr[-1]), np.empty(indptr[-1], index_type(columns))
        for first, last in pieces(len(cells), len(data), ENTRIES_PER_PIECE // 10):
            keys, here = self.key[cells[first:last]], slice(indptr[first], indptr[last])
            entries = runs(matrix.indptr.astype(np.int64, copy=False), keys)
            bases = np.repeat(self.carry[cells[first:last]].astype(np.int64) * matrix.shape[1], self.lengths[keys])
            data[here], targets[here] = matrix.data[entries], self.index[bases + matrix.indices[entries]]
        return csr(data, targets, indptr, columns)

    def span(self, period: int) -> tuple[int, int]:
        return (0, len(self.key)) if self.periods is None else (self.periods[period], self.periods[period + 1])

    def expect(self, first: int, last: int, sign: float, table: Floats, out: Floats, *, compiled: bool) -> None:
        """Fill the table of some cells from the next table."""
        if compiled:
            (key, carry, paid), matrix, index = self._for_kernel
            cells = key[first:last], carry[first:last], paid[first:last]
            loops.expect(cells, matrix, index, (self.matrix.shape[1], self.width), sign, table, out)
        else:
            rows = self._every_row if last - first == len(self.key) else self._every_row[first:last]
            later = table.reshape(-1, self.width)
            later = np.resize(later, (rows.shape[1], self.width))  # periods differ in their number of cells
            out[:] = (rows @ later + sign * self.paid[first:last, None]).ravel()

    @cached_property
    def _every_row(self) -> Matrix:
        return self.rows(np.arange(len(self.key)), int(self.index.max()) + 1)

    @cached_property
    def _for_kernel(self) -> Any:
        cells = frozen(unsigned(self.key)), frozen(unsigned(self.carry)), frozen(self.paid)
        return cells, tuple(map(frozen, parts(self.matrix))), frozen(unsigned(self.index))


@dataclass(frozen=True, eq=False)
class Steps:
    """The stages of one period, or of several periods that differ. The last stage leads to the states.

    Pairs ``starts[i]:starts[i + 1]`` belong to state i, counted through all periods.
    """

    stages: Sequence[Stage]
    starts: Indices
    pair_actions: Indices
    state_count: int
    action_count: int

    __getstate__ = without_caches

    @property
    def period_count(self) -> int:
        return (len(self.starts) - 1) // self.state_count

    @property
    def stored(self) -> int:
        """How many numbers the stages hold."""
        return sum(2 * stage.matrix.nnz + len(stage.index) + 4 * len(stage.key) for stage in self.stages)

    @cached_property
    def work(self) -> int:
        """The multiplications of one backup of every period."""
        repeats = (self.period_count if stage.periods is None else 1 for stage in self.stages)
        return sum(times * stage.entries * stage.width for times, stage in zip(repeats, self.stages, strict=True))

    @cached_property
    def largest_amount(self) -> float:
        """A limit on what one period pays, whatever happens."""
        return sum(largest(stage.paid) for stage in self.stages)

    def rounding(self, size: float) -> float:
        """Bound the error of `backup` and `scores` for values up to this size (Higham 2002, section 3.1).

        Each stage rounds a sum, and its probabilities may miss 1 by as much again.
        """
        return self._roundings * EPSILON * (self.largest_amount + size)

    def backup(self, values: Floats, sign: float, rows: Indices, period: int = 0) -> Backup:
        """Score each pair by `sign` times its amounts plus the expected value of the next state, and find the best."""
        count, width = self.state_count, self.action_count
        starts = self.starts[period * count : (period + 1) * count + 1]
        result = Backup(np.empty(count), np.empty(count, np.int64), np.empty(count))

        def choose(first: int, last: int, table: Floats) -> None:
            here = slice(first, last)
            if self.work > COMPILE_ABOVE_WORK:
                own, held = frozen(unsigned(starts[first : last + 1])), frozen(unsigned(rows[here]))
                out = result.best[here], unsigned(result.greedy[here]), result.current[here]
                loops.choose(own, frozen(unsigned(self.pair_actions)), width, table, held, out)
                return
            own = starts[first : last + 1] - starts[first]
            owners = run_of_each(own)
            scores = table[owners * width + self.pair_actions[starts[first] : starts[last]]]
            result.best[here] = np.maximum.reduceat(scores, own[:-1])
            winners = np.flatnonzero(~(scores < result.best[here][owners]))
            result.greedy[here] = winners[np.searchsorted(winners, own[:-1])] + starts[first]
            result.current[here] = scores[rows[here] - starts[first]]

        self._pass(values, sign, period, choose)
        return result

    def scores(self, values: Floats, sign: float) -> Floats:
        """Give the score of every pair of a single period."""
        require_memory(8.0 * len(self.pair_actions), f"a number for each of {len(self.pair_actions):,} pairs")
        result = np.empty(len(self.pair_actions))

        def keep(first: int, last: int, table: Floats) -> None:
            here, owners = slice(self.starts[first], self.starts[last]), run_of_each(self.starts[first : last + 1])
            result[here] = table[owners * self.action_count + self.pair_actions[here]]

        self._pass(values, sign, 0, keep)
        return result

    def in_period(self, period: int) -> Steps:
        stages = []
        for stage in self.stages:
            here = slice(*stage.span(period))
            charges = [charge._replace(key=charge.key[here]) for charge in stage.charges]
            stages.append(replace(stage, key=stage.key[here], carry=stage.carry[here], charges=charges, periods=None))
        starts = self.starts[period * self.state_count : (period + 1) * self.state_count + 1]
        actions = self.pair_actions[starts[0] : starts[-1]]
        return replace(self, stages=stages, starts=starts - starts[0], pair_actions=actions)

    def paying(self, tables: Callable[[Charge], Mapping[str, Floats]]) -> Steps:
        """Replace the amounts."""
        return replace(
            self,
            stages=[
                replace(stage, charges=[charge._replace(amounts=tables(charge)) for charge in stage.charges])
                for stage in self.stages
            ],
        )

    def names(self, tables: Callable[[Charge], Mapping[str, Floats]]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for stage in self.stages for each in stage.charges for name in tables(each)))

    def weighted(self, weights: Mapping[str, float]) -> Steps:
        """Multiply some of the named amounts."""
        return self.paying(lambda charge: {name: weights.get(name, 1) * each for name, each in charge.amounts.items()})

    @cached_property
    def _roundings(self) -> int:
        return sum(2 * int(stage.lengths.max()) + 4 for stage in self.stages)

    def _pass(self, values: Floats, sign: float, period: int, use: Any) -> None:
        """Go from the last stage to the first, and hand `use` the table of a few states at a time."""
        table, compiled = np.array(values), self.work > COMPILE_ABOVE_WORK
        for stage in self.stages[:0:-1]:
            table = _table(stage, period, sign, table, compiled)
        stage = self.stages[0]
        begin, each = stage.span(period)[0], self.action_count // stage.width

        def some(first: int, last: int) -> None:
            out = np.empty((last - first) * self.action_count)
            stage.expect(begin + first * each, begin + last * each, sign, table, out, compiled=compiled)
            use(first, last, out)

        pairs = self.state_count * self.action_count
        work = stage.entries * stage.width // self.period_count if compiled else 0
        _share_out(some, self.state_count, work, max(work * CACHED_PAIRS // pairs, 1))


def _table(stage: Stage, period: int, sign: float, later: Floats, compiled: bool) -> Floats:
    (begin, end), width = stage.span(period), stage.width
    table = np.zeros(stage.longest * width)

    def some(first: int, last: int) -> None:
        stage.expect(begin + first, begin + last, sign, later, table[first * width : last * width], compiled=compiled)

    _share_out(some, end - begin, compiled * stage.entries * width * (end - begin) // len(stage.key), ENTRIES_PER_PIECE)
    return table


def _share_out(some: Any, count: int, work: int, most: int) -> None:
    if work < CACHED_PAIRS:
        some(0, count)
    else:
        some(0, 1)  # compiles in this thread, which can tell the user
        in_threads(some, count, work, min(most, ENTRIES_PER_PIECE))
