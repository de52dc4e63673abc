"""The aggregation multigrid cycle (Notay 2010), for chains that mix slowly and are too wide to eliminate.

A Gauss-Seidel pass in each direction removes the error that varies from state to state. What is smooth is left to
a coarser chain, whose states are groups of about four, and so on until one is cheap to eliminate.
"""

from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, group_totals
from mdpkit.linalg.kernels import multigrid as loops
from mdpkit.linalg.kernels import parts, unsigned
from mdpkit.linalg.kernels.iteration import backward, forward
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.fill import Fill
from mdpkit.linalg.systems.iterative.coarsening import UNWEIGHTED, Grouping
from mdpkit.linalg.systems.system import System

# The last level has at most this share of the states, and eliminating it costs at most this many passes of the first.
LAST_LEVEL_SHARE, LAST_LEVEL_PASSES = 1 / 32, 4
# Adding up weights keeps a chain's drift but doubles its diffusion, and the second is then corrected too weakly.
# So this share of the weight that two groups exchange both ways may be taken off again.
EXCESS_DIFFUSION = 0.6
LONGEST_SEARCHED_ROW = 100


class Multigrid:
    """`groupings`, one for each level, may come from a like system; the list is extended as far as needed."""

    def __init__(self, system: System, factors: loops.Factors, groupings: list[Grouping], excess: float) -> None:
        self._levels: list[tuple[System, Grouping, loops.Factors, int]] = []
        finest, visits, self.work = system, 1, 0.0
        while True:
            if len(self._levels) == len(groupings):
                groupings.append(Grouping.of(system.matrix, factors))
            coarse = _coarsened(system, factors, grouping := groupings[len(self._levels)], excess)
            self.work += 2.5 * visits * system.pass_work
            # States without links cannot be grouped, but cost nothing to eliminate.
            is_small = coarse.size <= LAST_LEVEL_SHARE * finest.size or coarse.size > system.size / 2
            if is_small and len(self._levels) + 1 == len(groupings):
                fill = Fill(_forward(coarse))
                if fill.count(LAST_LEVEL_PASSES * finest.pass_work + 2 * fill.work_so_far):
                    self._levels.append((system, grouping, factors, 1))
                    self._coarsest = Elimination(fill)
                    self.work += 2 * visits * (fill.entries + coarse.pass_work)
                    return
            # A second visit makes up for the crude transfer between levels, and is affordable if the next is small.
            repeats = 2 if coarse.matrix.nnz <= 0.7 * system.matrix.nnz else 1
            self._levels.append((system, grouping, factors, repeats))
            system, factors, visits = coarse, UNWEIGHTED, visits * repeats

    def cycle(self, right_side: Floats, depth: int = 0) -> tuple[Floats, Floats]:
        """Give an approximate solution and the matrix times it."""
        system, grouping, (by_row, by_column), repeats = self._levels[depth]
        solution, image, coarse = np.empty(system.size), np.empty(system.size), np.zeros(grouping.count)
        triangles, groups = system.triangles, unsigned(grouping.groups)
        forward(triangles, right_side, solution)
        loops.restrict(triangles, groups, by_row, solution, coarse)
        if depth + 1 == len(self._levels):
            correction = self._coarsest.solve(coarse, transposed=system.is_transposed)
        else:
            correction, explained = self.cycle(coarse, depth + 1)
            if repeats > 1:
                coarse -= explained
                correction += self.cycle(coarse, depth + 1)[0]
        loops.prolong(triangles, groups, by_column, right_side, correction, solution, image)
        backward(triangles, image, solution)
        return solution, image


def _forward(system: System) -> System:
    if not system.is_transposed:
        return system
    states = np.arange(system.size)
    return System.of(system.matrix.T.tocsr(), states, states, system.leak.copy(), compiled=True)


def _coarsened(system: System, factors: loops.Factors, grouping: Grouping, excess: float) -> System:
    coarse = grouping.merge(system.matrix, factors)
    times = max(factors, key=len)
    leak = group_totals(system.leak * times if len(times) else system.leak, grouping.groups)
    loops.weaken_exchange(parts(coarse), excess, LONGEST_SEARCHED_ROW, weakened := np.empty(coarse.nnz))
    coarse.data, states = weakened, np.arange(grouping.count)
    if system.is_transposed:
        rows = System.of(coarse, states, states, leak.copy(), compiled=True)
        return replace(rows, leak=leak, diagonal=leak + np.ones(len(leak)) @ coarse, is_transposed=True)
    return System.of(coarse, states, states, leak, compiled=True)
