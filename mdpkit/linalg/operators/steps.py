"""A period as a sequence of stages with post-decision states between them (Powell 2011, section 4.6).

The *cells* before a stage are the combinations of variables that can occur there and that still matter. A stage's
matrix is only over the variables that it reads, its *key*; the others are its *carry*. Until a stage reads the action,
the cells leave it out, and their tables have a column for each action instead. So a table of `width` columns, read row
by row, is also the table of one column over cells and actions.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from mdpkit.linalg.arrays import (
    EPSILON,
    Floats,
    Indices,
    Matrix,
    csr,
    index_type,
    largest,
    offsets,
    run_maxima,
    run_of_each,
    runs,
)
from mdpkit.linalg.kernels import Parts, frozen, frozen_parts, unsigned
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


# Picks one kind of a charge's tables, or makes new ones from them.
Tables: TypeAlias = Callable[[Charge], Mapping[str, Floats]]


class _KernelViews(NamedTuple):
    """A stage's arrays with the types that the kernel takes."""

    key: Indices
    carry: Indices
    paid: Floats
    matrix: Parts
    targets: Indices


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
        matrix = self.matrix
        indptr = offsets(self.lengths[self.key[cells]])
        require_memory(30.0 * indptr[-1], f"writing out {indptr[-1]:,} entries of a step")
        data = np.empty(indptr[-1])
        targets = np.empty(indptr[-1], index_type(columns))
        for first, last in pieces(len(cells), len(data), ENTRIES_PER_PIECE // 10):
            keys = self.key[cells[first:last]]
            entries = runs(matrix.indptr.astype(np.int64, copy=False), keys)
            here = slice(indptr[first], indptr[last])
            data[here] = matrix.data[entries]
            # target = index[carry outcomes + j]
            bases = np.repeat(self.carry[cells[first:last]].astype(np.int64) * matrix.shape[1], self.lengths[keys])
            targets[here] = self.index[bases + matrix.indices[entries]]
        return csr(data, targets, indptr, columns)

    def span(self, period: int) -> tuple[int, int]:
        """Give where the cells of a period begin and end."""
        if self.periods is None:
            return 0, len(self.key)
        return self.periods[period], self.periods[period + 1]

    def expect(self, first: int, last: int, sign: float, table: Floats, out: Floats, *, compiled: bool) -> None:
        """Fill the table of some cells from the next table."""
        # out(c, a) = sign paid(c) + sum_j p(j | c) table(j, a)
        if compiled:
            views = self._for_kernel
            cells = views.key[first:last], views.carry[first:last], views.paid[first:last]
            sizes = self.matrix.shape[1], self.width
            loops.expect(cells, views.matrix, views.targets, sizes, sign, table, out)
        else:
            rows = self._every_row if last - first == len(self.key) else self._every_row[first:last]
            later = table.reshape(-1, self.width)
            later = np.resize(later, (rows.shape[1], self.width))  # periods differ in their number of cells
            out[:] = (rows @ later + sign * self.paid[first:last, None]).ravel()

    @cached_property
    def _every_row(self) -> Matrix:
        return self.rows(np.arange(len(self.key)), int(self.index.max()) + 1)

    @cached_property
    def _for_kernel(self) -> _KernelViews:
        return _KernelViews(
            key=frozen(unsigned(self.key)),
            carry=frozen(unsigned(self.carry)),
            paid=frozen(self.paid),
            matrix=frozen_parts(self.matrix),
            targets=frozen(unsigned(self.index)),
        )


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
        total = 0
        for stage in self.stages:
            repeats = self.period_count if stage.periods is None else 1
            total += repeats * stage.entries * stage.width
        return total

    @cached_property
    def largest_amount(self) -> float:
        """A limit on what one period pays, whatever happens."""
        return sum(largest(stage.paid) for stage in self.stages)

    def largest_gain(self, sign: float) -> float:
        """Limit what one period pays in the direction of `sign`, whatever happens."""
        return self._largest_gains[sign]

    def expected_gains(self, sign: float, rows: Indices, period: int = 0) -> Backup:
        """Score each pair by only those of its amounts that have the given sign."""
        return self._gains_alone[sign].backup(np.zeros(self.state_count), 1.0, rows, period)

    def amounts_at_stake(self, gain: float, size: float, score: float) -> float:
        """Limit the expected absolute amounts of a pair, by the sizes of its gains, of the values and of its score.

        A pair with a lower score may have larger losses, but its rounding grows far more slowly than its score falls.
        So the rounding of a state's best pair covers all the others, whatever penalties they have.
        """
        # |amounts| = gains + losses = 2 gains - amounts, and amounts = score - the next value
        return min(self.largest_amount, 2 * gain + size + score)

    def rounding(self, size: float, amounts: float | None = None) -> float:
        """Bound the error of `backup` and `scores` for values and amounts up to these sizes (Higham 2002, section 3.1).

        Each stage rounds a sum, and its probabilities may miss 1 by as much again.
        """
        # error <= roundings eps (|amount| + |value|)
        return self._roundings * EPSILON * ((self.largest_amount if amounts is None else amounts) + size)

    def backup(self, values: Floats, sign: float, rows: Indices, period: int = 0) -> Backup:
        """Score each pair by `sign` times its amounts plus the expected value of the next state, and find the best."""
        starts = self._starts_in(period)
        result = Backup.empty(self.state_count)

        def choose_by_kernel(first: int, last: int, table: Floats) -> None:
            here = slice(first, last)
            own_starts = frozen(unsigned(starts[first : last + 1]))
            actions = frozen(unsigned(self.pair_actions))
            held = frozen(unsigned(rows[here]))
            out = result.best[here], unsigned(result.greedy[here]), result.current[here]
            loops.choose(own_starts, actions, self.action_count, table, held, out)

        def choose_by_numpy(first: int, last: int, table: Floats) -> None:
            here = slice(first, last)
            first_pair = starts[first]
            own_starts = starts[first : last + 1] - first_pair
            owners = run_of_each(own_starts)
            scores = table[owners * self.action_count + self.pair_actions[first_pair : starts[last]]]
            best, winners = run_maxima(scores, own_starts, owners)
            result.best[here] = best
            result.greedy[here] = winners + first_pair
            result.current[here] = scores[rows[here] - first_pair]

        # best(s) = max_a score(s, a), where score(s, a) = E[sign amounts + v(next state) | s, a]
        self._pass(values, sign, period, choose_by_kernel if self._is_compiled else choose_by_numpy)
        return result

    def scores(self, values: Floats, sign: float) -> Floats:
        """Give the score of every pair of a single period."""
        require_memory(8.0 * len(self.pair_actions), f"a number for each of {len(self.pair_actions):,} pairs")
        result = np.empty(len(self.pair_actions))

        def keep(first: int, last: int, table: Floats) -> None:
            here = slice(self.starts[first], self.starts[last])
            owners = run_of_each(self.starts[first : last + 1])
            result[here] = table[owners * self.action_count + self.pair_actions[here]]

        self._pass(values, sign, 0, keep)
        return result

    def in_period(self, period: int) -> Steps:
        stages = []
        for stage in self.stages:
            here = slice(*stage.span(period))
            charges = [charge._replace(key=charge.key[here]) for charge in stage.charges]
            stages.append(replace(stage, key=stage.key[here], carry=stage.carry[here], charges=charges, periods=None))
        starts = self._starts_in(period)
        actions = self.pair_actions[starts[0] : starts[-1]]
        return replace(self, stages=stages, starts=starts - starts[0], pair_actions=actions)

    def paying(self, tables: Tables) -> Steps:
        """Replace the amounts."""
        stages = []
        for stage in self.stages:
            charges = [charge._replace(amounts=tables(charge)) for charge in stage.charges]
            stages.append(replace(stage, charges=charges))
        return replace(self, stages=stages)

    def names(self, tables: Tables) -> tuple[str, ...]:
        """List the names of the tables, each once, in the order in which they are charged."""
        charges = [charge for stage in self.stages for charge in stage.charges]
        return tuple(dict.fromkeys(name for charge in charges for name in tables(charge)))

    def weighted(self, weights: Mapping[str, float]) -> Steps:
        """Multiply some of the named amounts."""
        return self.paying(lambda charge: {name: weights.get(name, 1) * each for name, each in charge.amounts.items()})

    @cached_property
    def _largest_gains(self) -> dict[float, float]:
        highest = sum(stage.paid.max(initial=0) for stage in self.stages)
        lowest = sum(stage.paid.min(initial=0) for stage in self.stages)
        return {1.0: float(highest), -1.0: -float(lowest)}

    @cached_property
    def _gains_alone(self) -> dict[float, Steps]:
        def gains(sign: float, charge: Charge) -> dict[str, Floats]:
            return {name: np.maximum(sign * each, 0) for name, each in charge.amounts.items()}

        return {sign: self.paying(partial(gains, sign)) for sign in (1.0, -1.0)}

    @cached_property
    def _roundings(self) -> int:
        return sum(2 * int(stage.lengths.max()) + 4 for stage in self.stages)

    @property
    def _is_compiled(self) -> bool:
        return self.work > COMPILE_ABOVE_WORK

    def _starts_in(self, period: int) -> Indices:
        first = period * self.state_count
        return self.starts[first : first + self.state_count + 1]

    def _pass(self, values: Floats, sign: float, period: int, use: Callable[[int, int, Floats], None]) -> None:
        """Go from the last stage to the first, and hand `use` the table of a few states at a time."""
        compiled = self._is_compiled
        opening, *later_stages = self.stages
        # table_k = sign paid_k + P_k table_(k+1), where the table after the last stage is v
        table = np.array(values)
        for stage in reversed(later_stages):
            table = _table(stage, period, sign, table, compiled)

        begin, _ = opening.span(period)
        cells_per_state = self.action_count // opening.width

        def some(first: int, last: int) -> None:
            first_cell = begin + first * cells_per_state
            last_cell = begin + last * cells_per_state
            out = np.empty((last - first) * self.action_count)
            opening.expect(first_cell, last_cell, sign, table, out, compiled=compiled)
            use(first, last, out)

        if compiled:
            work = opening.entries * opening.width // self.period_count
            cached_work = work * CACHED_PAIRS // (self.state_count * self.action_count)
            _share_out(some, self.state_count, work, max(cached_work, 1))
        else:
            some(0, self.state_count)


def _table(stage: Stage, period: int, sign: float, later: Floats, compiled: bool) -> Floats:
    """Give the table before a stage from the one after it."""
    begin, end = stage.span(period)
    cell_count = end - begin
    table = np.zeros(stage.longest * stage.width)

    def some(first: int, last: int) -> None:
        out = table[first * stage.width : last * stage.width]
        stage.expect(begin + first, begin + last, sign, later, out, compiled=compiled)

    if compiled:
        work = stage.entries * stage.width * cell_count // len(stage.key)
        _share_out(some, cell_count, work, ENTRIES_PER_PIECE)
    else:
        some(0, cell_count)
    return table


def _share_out(some: Callable[[int, int], None], count: int, work: int, most: int) -> None:
    """Call ``some(first, last)`` for runs that cover ``range(count)``, each with about `most` of the work."""
    if work < CACHED_PAIRS:
        some(0, count)
    else:
        some(0, 1)  # compiles in this thread, which can tell the user
        in_threads(some, count, work, min(most, ENTRIES_PER_PIECE))
