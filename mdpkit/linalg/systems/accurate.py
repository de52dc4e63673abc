"""Linear solves whose result is used as it is, and so must be accurate or fail."""

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.direct.band import Band
from mdpkit.linalg.systems.direct.band_elimination import BandElimination
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.fill import Fill
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import System

# Errors, as shares of the result: what iteration aims at, and the most that is accepted.
AIMED_ERROR, ACCEPTED_ERROR = 1e-11, 1e-6
# Elimination comes first if it costs no more than this many passes, or this much work.
QUICK_PASSES, QUICK_WORK = 500, 1e8
# It is still done, at up to this work, if iteration cannot resolve the smallest entries of a positive result.
AFFORDABLE_WORK = 1e10
MOST_CORRECTIONS = 8


def is_quickly_exact(chain: PairMatrix) -> bool:
    """Tell whether systems on this chain will be solved by elimination."""
    size, matrix = chain.state_count, chain.matrix
    if size**3 / 3 <= QUICK_WORK or (not chain.is_large and BandElimination.is_quick(Band.narrowest(matrix))):
        return True
    system = System.within(chain, np.ones(size, bool)).compiled()
    return Fill(system).count(max(QUICK_PASSES * system.pass_work, QUICK_WORK) / 2)


class AccurateSolver:
    """Subtraction-free elimination, or else iteration block by block with a check.

    The check rests on the expected times until the chain leaks: a residual r moves each entry of the solution by at
    most ``max|r|`` times that state's time.
    """

    def __init__(self, system: System) -> None:
        self._system, self._times = system, np.empty(0)
        self._stages: list[tuple[Indices, Portfolio]] = []
        self._exact: BandElimination | Elimination | None = BandElimination.of(system) if system.size else None
        if system.size and self._exact is None:
            self._system = system = system.compiled()
            self._fill: Fill | None = None
            self._eliminate(max(QUICK_PASSES * system.pass_work, QUICK_WORK))

    def solve(self, right_side: Floats) -> Floats:
        if not right_side.any():
            return np.zeros(len(right_side))
        if self._exact is None:
            solution, errors = self._iterate(right_side)
            wanted = ACCEPTED_ERROR * (largest(solution) if right_side.min() < 0 else solution / 1000)
            if (errors <= wanted).all():
                return solution
            if not self._eliminate(AFFORDABLE_WORK) and errors.max() <= ACCEPTED_ERROR * largest(solution):
                return solution
        if self._exact is None:
            raise ConvergenceError(
                f"a linear system on {len(right_side):,} states cannot be solved to {ACCEPTED_ERROR:g}: the chain "
                "moves too rarely between its parts for iteration, and is too large for subtraction-free elimination"
            )
        return self._exact.solve(right_side)

    def _eliminate(self, most_work: float) -> bool:
        if Fill.guessed_work(self._system.size, self._system.matrix.nnz) <= 2 * most_work:
            self._fill = self._fill or Fill(self._system)
            if self._fill.count(most_work, most_work / 2):
                self._exact, self._stages = Elimination(self._fill), []
        return self._exact is not None

    def _iterate(self, right_side: Floats) -> tuple[Floats, Floats]:
        """Give a solution and a bound on the error of each entry."""
        system, solution, error = self._system, np.zeros(len(right_side)), np.inf
        rounding = EPSILON * (np.diff(system.matrix.indptr) + 4) * system.diagonal
        if not len(self._times):
            times = self._by_stages(np.ones(system.size), 1e-4)
            least = (system.multiply(times) - rounding * np.abs(times)).min()
            self._times = times / least if least > 0.1 else np.full(system.size, np.inf)
        errors, residual = self._times, right_side
        for _ in range(MOST_CORRECTIONS if np.isfinite(errors).all() else 0):
            solution += self._by_stages(residual, 1e-7)
            residual = right_side - system.multiply(solution)
            errors = (np.abs(residual) + rounding * np.abs(solution)).max() * self._times
            error, previous = errors.max() / largest(solution), error
            if not AIMED_ERROR < error <= previous / 2:
                break
        return solution, errors

    def _by_stages(self, right_side: Floats, reduction: float) -> Floats:
        system, solution = self._system, np.zeros(len(right_side))
        blocks = system.blocks
        for first, last in [] if self._stages else blocks.stages(np.diff(system.matrix.indptr)):
            states = blocks.order[blocks.starts[first] : blocks.starts[last]]
            self._stages.append((states, portfolio := Portfolio()))
            portfolio.load(system if blocks.count == 1 else system.part(states))
        for states, portfolio in self._stages:
            known = 0 if states is self._stages[0][0] else system.matrix[states] @ solution
            solution[states] = portfolio.solve(right_side[states] + known, reduction)
        return solution
