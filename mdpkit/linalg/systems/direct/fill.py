"""An order of elimination that keeps the factors sparse, and an exact count of what they will cost.

The order is approximate minimum degree (Amestoy, Davis and Duff 1996) on the links within each block, with hubs last.
It is found a little at a time, so that a count that is already too high can be left unfinished.
"""

import math
from functools import cached_property

import numpy as np

from mdpkit.linalg import work
from mdpkit.linalg.arrays import EPSILON, Indices, Matrix, csr, keep_entries, offsets, run_of_each, runs
from mdpkit.linalg.kernels import minimum_degree as loops
from mdpkit.linalg.systems.system import System
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.runtime.threads import ENTRIES_PER_PIECE

# Both factors with their indices, and the pattern while it is being found.
BYTES_PER_ENTRY = 40


class Fill:
    def __init__(self, system: System) -> None:
        self.system, self.blocks, self.inner, self.outer = system, system.blocks, system.matrix, None
        size, labels = system.size, self.blocks.labels
        if self.blocks.count > 1:
            is_inner = labels[system.matrix.indices] == labels[run_of_each(system.matrix.indptr)]
            self.inner, self.outer = keep_entries(system.matrix, is_inner), keep_entries(system.matrix, ~is_inner)
        links = csr(np.ones(self.inner.nnz, bool), self.inner.indices, self.inner.indptr, size)
        links = links + links.T
        self._starts, self._links, degrees = links.indptr, links.indices, np.diff(links.indptr)
        # A hub's list would be read again for each of its neighbours.
        is_hub = degrees > 10 * math.sqrt(size)
        self._hubs = np.flatnonzero(is_hub)
        # One spare column takes the writes meant for the missing neighbour, -1, of a list's last state.
        self._table = np.zeros((10, size + 1), degrees.dtype)
        self._table[0, self._hubs], self._table[1:3, :size], self._table[[5, 8]] = loops.HUB, degrees, -1
        self._order, self._columns = np.empty(size - len(self._hubs), np.int64), np.zeros(size + 1, np.int64)
        self._pattern, self._counters = np.empty(links.nnz + size, degrees.dtype), np.zeros(3, np.int64)
        hubs = float(len(self._hubs))
        self.entries, self.multiplications = hubs * (hubs - 1) / 2, hubs**3 / 3
        self._fixed_work = work.ELIMINATION_ENTRY * system.pass_work / 2

    @staticmethod
    def guessed_work(size: int, entries: int) -> float:
        """Give a low guess at the work of counting and eliminating, before anything has been counted."""
        return (
            work.ELIMINATION_ENTRY * work.of_pass(size, entries) + min(10 * (entries / size) ** 3, size**2 / 3) * size
        )

    @property
    def is_complete(self) -> bool:
        return bool(self._counters[0] == len(self._order))

    @property
    def work_so_far(self) -> float:
        return self._fixed_work + work.ORDERING_STEP * float(self._counters[2])

    @property
    def work(self) -> float:
        """What the elimination will cost; until the count is complete, about the least that it can."""
        done, lowest = map(float, self._counters[:2])
        left = len(self._order) - done
        ahead = lowest**2 * max(left - 2 / 3 * lowest, left / 3)
        return (
            self._fixed_work
            + work.ELIMINATION_ENTRY / 4 * self.entries
            + work.MULTIPLICATION * (self.multiplications + ahead)
        )

    @property
    def fits(self) -> bool:
        return fits_in_memory(2 * BYTES_PER_ENTRY * self.entries)

    @property
    def rounding(self) -> float:
        """A limit on the relative error of each stationary probability; see `elimination_rounding`."""
        return elimination_rounding(self.entries + len(self._columns))

    def count(self, most_work: float, most_spent: float = math.inf) -> bool:
        """Count on while the elimination may cost at most `most_work`, and tell whether it is now known to."""
        while not self.is_complete and self.work <= most_work and self.work_so_far <= most_spent and self.fits:
            done = self._counters[0]
            if self._columns[done] + len(self._columns) > len(self._pattern):
                self._pattern = np.concatenate([self._pattern, np.empty_like(self._pattern)])
            steps = int(min(self.work_so_far / work.ORDERING_STEP / 4, ENTRIES_PER_PIECE))
            state = self._starts, self._links, self._table, self._order, self._pattern, self._columns, self._counters
            loops.eliminate_states(*state, steps)
            lengths = np.diff(self._columns[done : self._counters[0] + 1]).astype(float)
            self.entries += float(lengths.sum())
            self.multiplications += float(np.square(lengths).sum())
        return self.is_complete and self.work <= most_work and self.fits

    @cached_property
    def plan(self) -> tuple[Indices, Matrix]:
        """The order, block by block, and the pattern of the upper factor in that order."""
        hubs, count, labels = self._hubs, len(self._order), self.blocks.labels
        order = np.concatenate([self._order, hubs])
        cliques = [hubs[rank + 1 :][labels[hubs[rank + 1 :]] == labels[hub]] for rank, hub in enumerate(hubs)]
        pattern = np.concatenate([self._pattern[: self._columns[count]], *cliques], dtype=self._pattern.dtype)
        columns = np.append(
            self._columns[:count], self._columns[count] + offsets(np.array(list(map(len, cliques)), int))
        )
        if self.blocks.count > 1:
            ranks = np.argsort(labels[order], kind="stable")
            order, pattern, columns = order[ranks], pattern[runs(columns, ranks)], offsets(np.diff(columns)[ranks])
        position = np.empty(len(order), pattern.dtype)
        position[order] = np.arange(len(order))
        return order, csr(np.zeros(len(pattern), bool), position[pattern], columns, len(order))


def elimination_rounding(entries: float) -> float:
    """Limit the relative error of stationary probabilities from factors with so many entries below the diagonal.

    Eliminating a state spoils each row that enters it by at most five half-epsilons. By the Markov chain tree theorem
    that moves a probability by at most twice as much (O'Cinneide 1993); working back and rescaling add the rest.
    """
    return 8 * EPSILON * entries
