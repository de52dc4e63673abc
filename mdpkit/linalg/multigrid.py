"""Aggregation multigrid, for chains too wide to factorize.

A Gauss-Seidel sweep in each direction removes the error that varies from state to state. What is smooth is left to
a coarser chain, whose states are groups of about four, and so on until one is small enough to eliminate. The cycle
preconditions a minimal-residual iteration (GCR).
"""

import numpy as np

from mdpkit.display import Progress
from mdpkit.linalg.arrays import Floats, Indices, Matrix, largest
from mdpkit.linalg.coarsening import Grouping, Hierarchy, blank_parts
from mdpkit.linalg.elimination import Elimination
from mdpkit.linalg.kernels import Parts, parts, unsigned
from mdpkit.linalg.kernels import multigrid as loops
from mdpkit.linalg.ordering import Band, Ordering
from mdpkit.linalg.pairs import PairMatrix
from mdpkit.linalg.system import StalledError, System

RESTART = 12
# A round of RESTART cycles that leaves more than this share of the residual has failed; two in a row are a stall.
LEAST_PROGRESS = 0.5
# Adding up weights keeps a chain's drift but doubles its diffusion, and the second is then corrected too weakly.
# So this share of the weight that two groups exchange both ways is taken off again.
EXCESS_DIFFUSION = 0.6
LONGEST_SEARCHED_ROW = 100
# Where this share of the outflow leaks, errors do not travel far, and one visit to the next level is enough.
QUICK_LEAK = 0.005


class Multigrid:
    """`previous`, the solver of a like system, lends its order, and its groups of states if they served it well."""

    def __init__(self, system: System, band: Band, previous: "Multigrid | None" = None) -> None:
        self._ordering: Ordering = previous._ordering if previous else _local_ordering(system.chain, band)
        matrix, leak = system.chain.matrix, system.leak
        if not self._ordering.is_natural:
            matrix, leak = system.chain.choose(self._ordering.order).matrix, leak[self._ordering.order]
            matrix.indices = self._ordering.position.astype(matrix.indices.dtype).take(matrix.indices)
            matrix.has_sorted_indices = matrix.has_canonical_format = False
        self._leak, self._leak_size, self._cycles = leak / leak.max(), float(leak.max()), 0
        lender = previous if previous and previous._cycles <= RESTART else None
        self._hierarchy: Hierarchy = lender._hierarchy if lender else Hierarchy.of(matrix)
        self._levels: list[_Level] = []
        for grouping in self._hierarchy.groupings:
            self._levels.append(_Level(matrix, leak, grouping))
            matrix, leak = self._levels[-1].coarsened()
        chain = PairMatrix.of_chain(matrix, from_large=True)
        self._coarsest = Elimination(System(chain, leak), Band.of(chain, self._hierarchy.last_ordering))

    def solve(self, right_side: Floats, tolerance: float, transposed: bool = False) -> Floats:
        scale = largest(right_side) or 1.0
        residual = (right_side if self._ordering.is_natural else right_side[self._ordering.order]) / scale
        solution, self._cycles, failures = np.zeros(len(residual)), 0, 0
        goal = None
        while failures < 2:
            if not transposed:
                solution += self._remove_leak(residual)
            size = loops.dot(residual, residual)
            goal = tolerance**2 * size if goal is None else goal
            left = self._minimize(residual, solution, size, goal, transposed)
            if left <= goal:
                solution *= scale
                return solution if self._ordering.is_natural else solution[self._ordering.position]
            failures = 0 if left <= LEAST_PROGRESS**2 * size else failures + 1
        raise StalledError

    def _minimize(self, residual: Floats, solution: Floats, size: float, goal: float, transposed: bool) -> float:
        """Improve the solution and residual in place for one round; give the residual's squared length."""
        basis: list[tuple[Floats, Floats, float]] = []
        while size > goal and len(basis) < RESTART:
            self._cycles += 1
            direction, image = self._cycle(0, residual, transposed)
            if not transposed:
                direction -= self._remove_leak(image)
            for old_direction, old_image, old_length in basis:
                overlap = -loops.dot(image, old_image) / old_length
                loops.add_multiple(image, overlap, old_image)
                loops.add_multiple(direction, overlap, old_direction)
            length = loops.dot(image, image)
            if not 0 < length < np.inf:
                break
            step = loops.dot(image, residual) / length
            loops.add_multiple(solution, step, direction)
            loops.add_multiple(residual, -step, image)
            size = loops.dot(residual, residual)
            basis.append((direction, image, length))
            Progress.report(f"multigrid cycle {self._cycles}")
        return size

    def _remove_leak(self, vector: Floats) -> float:
        """Take out of a residual what a constant added to the solution accounts for, and give that constant.

        Left in, a small error in the gain would count in every state and swamp the residual.
        """
        share = loops.dot(self._leak, vector) / loops.dot(self._leak, self._leak)
        loops.add_multiple(vector, -share, self._leak)
        return share / self._leak_size

    def _cycle(self, depth: int, right_side: Floats, transposed: bool) -> tuple[Floats, Floats]:
        """Give an approximate solution and the matrix times it."""
        level = self._levels[depth]
        solution, image, coarse = np.empty(len(right_side)), np.empty(len(right_side)), np.empty(level.coarse_size)
        arguments = level.arguments(transposed)
        loops.descend(*arguments, right_side, solution, coarse)
        if depth + 1 == len(self._levels):
            correction = self._coarsest.solve(coarse, 0, transposed)
        else:
            correction, explained = self._cycle(depth + 1, coarse, transposed)
            if level.needs_second_visit:
                coarse -= explained
                correction += self._cycle(depth + 1, coarse, transposed)[0]
        loops.ascend(*arguments, right_side, correction, solution, image)
        return solution, image


def _local_ordering(chain: PairMatrix, band: Band) -> Ordering:
    """Sweeps need only that linked states lie near each other, which the given order often provides."""
    distance = np.abs(chain.matrix.indices - chain.sources()).mean() if chain.matrix.nnz else 0
    return Ordering(np.arange(band.size), is_natural=True) if distance <= band.width else band.ordering


class _Level:
    def __init__(self, matrix: Matrix, leak: Floats, grouping: Grouping) -> None:
        self._matrix, self._leak, self._grouping = matrix, leak, grouping
        self._inverse = 1 / (leak + PairMatrix.of_chain(matrix, from_large=True).outflow)
        self._triangles: dict[bool, tuple[Parts, Parts]] = {}
        self.coarse_size, self.needs_second_visit = grouping.count, False

    def coarsened(self) -> tuple[Matrix, Floats]:
        """Give the next level's weights and leaks."""
        coarse = self._grouping.merge(self._matrix)
        weakened = np.empty(coarse.nnz)
        loops.weaken_exchange(parts(coarse), EXCESS_DIFFUSION, LONGEST_SEARCHED_ROW, weakened)
        coarse.data = weakened
        is_cheap = coarse.nnz <= 0.7 * self._matrix.nnz
        self.needs_second_visit = is_cheap and bool((self._leak * self._inverse).mean() < QUICK_LEAK)
        return coarse, np.bincount(self._grouping.groups, self._leak).astype(float, copy=False)

    def arguments(self, transposed: bool) -> tuple[Parts, Parts, Floats, Indices]:
        if transposed not in self._triangles:
            matrix = self._matrix.T.tocsr() if transposed else self._matrix
            self._triangles[transposed] = blank_parts(matrix, matrix.shape[0]), blank_parts(matrix, matrix.shape[0])
            loops.split(parts(matrix), *self._triangles[transposed])
        return *self._triangles[transposed], self._inverse, unsigned(self._grouping.groups)
