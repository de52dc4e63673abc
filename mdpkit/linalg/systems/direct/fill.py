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
from mdpkit.linalg.systems.direct.band import links_both_ways
from mdpkit.linalg.systems.system import System
from mdpkit.runtime.memory import fits_in_memory
from mdpkit.runtime.threads import ENTRIES_PER_PIECE

# Both factors with their indices, and the pattern while it is being found.
BYTES_PER_ENTRY = 40


class Fill:
    """`inner` has the weights within blocks, and `outer` those between them, if there are several."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.blocks = system.blocks
        self.inner = system.matrix
        self.outer = None
        if self.blocks.count > 1:
            labels = self.blocks.labels
            is_inner = labels[system.matrix.indices] == labels[run_of_each(system.matrix.indptr)]
            self.inner = keep_entries(system.matrix, is_inner)
            self.outer = keep_entries(system.matrix, ~is_inner)

        self._graph, self._queue = _before_elimination(links_both_ways(self.inner))
        # A hub's list would be read again for each of its neighbours.
        self._hubs = np.flatnonzero(self._graph.lengths > 10 * math.sqrt(system.size))
        self._graph.kinds[self._hubs] = loops.HUB
        self._order = np.empty(system.size - len(self._hubs), np.int64)
        self._counters = np.zeros(3, np.int64)

        # The hubs are taken to end up all linked with each other.
        hubs = float(len(self._hubs))
        self.entries = hubs * (hubs - 1) / 2
        self.multiplications = hubs**3 / 3
        self._fixed_work = work.ELIMINATION_ENTRY * system.pass_work / 2

    @staticmethod
    def guessed_work(size: int, entries: int) -> float:
        """Give a low guess at the work of counting and eliminating, before anything has been counted."""
        degree = entries / size
        multiplications = min(10 * degree**3, size**2 / 3) * size
        return work.ELIMINATION_ENTRY * work.of_pass(size, entries) + multiplications

    @property
    def is_complete(self) -> bool:
        return self._done == len(self._order)

    @property
    def work_so_far(self) -> float:
        return self._fixed_work + work.ORDERING_STEP * float(self._counters[loops.STEPS])

    @property
    def work(self) -> float:
        """What the elimination will cost; until the count is complete, about the least that it can."""
        # Each state left costs its degree squared, and degrees seldom fall until few states are left.
        lowest = float(self._counters[loops.LOWEST])
        left = len(self._order) - self._done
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
        return elimination_rounding(self.entries + len(self._graph.columns))

    def count(self, most_work: float, most_spent: float = math.inf) -> bool:
        """Count on while the elimination may cost at most `most_work`, and tell whether it is now known to."""
        while not self.is_complete and self.work <= most_work and self.work_so_far <= most_spent and self.fits:
            self._count_on()
        return self.is_complete and self.work <= most_work and self.fits

    @cached_property
    def plan(self) -> tuple[Indices, Matrix]:
        """The order, block by block, and the pattern of the upper factor in that order."""
        order = np.concatenate([self._order, self._hubs])
        pattern, columns = self._pattern_with_hubs()
        if self.blocks.count > 1:
            ranks = np.argsort(self.blocks.labels[order], kind="stable")
            order = order[ranks]
            pattern = pattern[runs(columns, ranks)]
            columns = offsets(np.diff(columns)[ranks])
        position = np.empty(len(order), pattern.dtype)
        position[order] = np.arange(len(order))
        return order, csr(np.zeros(len(pattern), bool), position[pattern], columns, len(order))

    @property
    def _done(self) -> int:
        return int(self._counters[loops.DONE])

    def _count_on(self) -> None:
        """Add about a quarter to the work so far."""
        first = self._done
        columns = self._graph.columns
        if columns[first] + len(columns) > len(self._graph.pattern):  # the next state's pattern might not fit
            doubled = np.concatenate([self._graph.pattern, np.empty_like(self._graph.pattern)])
            self._graph = self._graph._replace(pattern=doubled)
        steps = int(min(self.work_so_far / work.ORDERING_STEP / 4, ENTRIES_PER_PIECE))
        loops.eliminate_states(self._graph, self._queue, self._order, self._counters, steps)
        lengths = np.diff(columns[first : self._done + 1]).astype(float)
        self.entries += float(lengths.sum())
        self.multiplications += float(np.square(lengths).sum())

    def _pattern_with_hubs(self) -> tuple[Indices, Indices]:
        """Give all patterns and where each starts. That of a hub has the later hubs of its block."""
        labels = self.blocks.labels
        cliques = []
        for rank, hub in enumerate(self._hubs):
            later = self._hubs[rank + 1 :]
            cliques.append(later[labels[later] == labels[hub]])
        clique_starts = offsets(np.array([len(clique) for clique in cliques], int))
        graph = self._graph
        end = graph.columns[self._done]
        pattern = np.concatenate([graph.pattern[:end], *cliques], dtype=graph.pattern.dtype)
        return pattern, np.append(graph.columns[: self._done], end + clique_starts)


def _before_elimination(links: Matrix) -> tuple[loops.Graph, loops.Queue]:
    """Give a graph without elements, and an empty queue."""
    size = links.shape[0]
    degrees = np.diff(links.indptr)
    kind = degrees.dtype
    graph = loops.Graph(
        starts=links.indptr,
        links=links.indices,
        lengths=degrees.copy(),
        elements=np.zeros(size, kind),
        kinds=np.full(size, loops.VARIABLE, kind),
        ranks=np.zeros(size, kind),
        columns=np.zeros(size + 1, np.int64),
        pattern=np.empty(links.nnz + size, kind),
        marks=np.full(size, -1, kind),
        outside=np.zeros(size, kind),
    )
    places = size + 1  # with the spare one
    queue = loops.Queue(degrees, np.full(places, -1, kind), np.zeros(places, kind), np.zeros(places, kind))
    return graph, queue


def elimination_rounding(entries: float) -> float:
    """Limit the relative error of stationary probabilities from factors with so many entries below the diagonal.

    Eliminating a state spoils each row that enters it by at most five half-epsilons. By the Markov chain tree theorem
    that moves a probability by at most twice as much (O'Cinneide 1993); working back and rescaling add the rest.
    """
    return 8 * EPSILON * entries
