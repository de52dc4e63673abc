"""Linear solves whose result is used as it is, and so must be accurate or fail."""

from functools import cached_property

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import Floats, Indices, largest
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.direct.band import Band
from mdpkit.linalg.systems.direct.band_elimination import BandElimination
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.fill import Fill
from mdpkit.linalg.systems.portfolio import Portfolio
from mdpkit.linalg.systems.system import System

# The error that iteration aims at, as a share of the result.
AIMED_ERROR = 1e-11
# The most that is accepted.
ACCEPTED_ERROR = 1e-6
# Elimination comes first if it costs no more than this many passes.
QUICK_PASSES = 500
# So it does if it costs no more than this, which nobody would wait for.
QUICK_WORK = 1e8
# It is still done, at up to this work, if iteration cannot resolve the smallest entries of a positive result.
AFFORDABLE_WORK = 1e10
# Each correction aims at seven more digits, so few are of any use.
MOST_CORRECTIONS = 8


def is_quickly_exact(chain: PairMatrix) -> bool:
    """Tell whether systems on this chain will be solved by elimination."""
    if chain.state_count**3 / 3 <= QUICK_WORK:
        return True
    if not chain.is_large and BandElimination.is_quick(Band.narrowest(chain.matrix)):
        return True
    system = System.within(chain, np.ones(chain.state_count, bool)).compiled()
    return Fill(system).count(_quick_work(system) / 2)


def _quick_work(system: System) -> float:
    return max(QUICK_PASSES * system.pass_work, QUICK_WORK)


class AccurateSolver:
    """Subtraction-free elimination, or else iteration block by block with a check.

    The check rests on the expected times until the chain leaks: a residual r moves each entry of the solution by at
    most ``max|r|`` times that state's time.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._fill: Fill | None = None
        self._exact: BandElimination | Elimination | None = BandElimination.of(system) if system.size else None
        self._stages: list[tuple[Indices, Portfolio]] = []
        if system.size and self._exact is None:
            self._system = system.compiled()
            self._try_elimination(_quick_work(self._system))

    def solve(self, right_side: Floats) -> Floats:
        if not right_side.any():
            return np.zeros(len(right_side))
        if self._exact is not None:
            return self._exact.solve(right_side)

        solution, errors = self._iterate(right_side)
        # Where nothing cancels, even the smallest entries should have their digits.
        sizes = largest(solution) if right_side.min() < 0 else solution / 1000
        if (errors <= ACCEPTED_ERROR * sizes).all():
            return solution
        exact = self._try_elimination(AFFORDABLE_WORK)
        if exact is not None:
            return exact.solve(right_side)
        if errors.max() <= ACCEPTED_ERROR * largest(solution):
            return solution
        raise ConvergenceError(
            f"a linear system on {len(right_side):,} states cannot be solved to {ACCEPTED_ERROR:g}: the chain "
            "moves too rarely between its parts for iteration, and is too large for subtraction-free elimination"
        )

    def _try_elimination(self, most_work: float) -> Elimination | None:
        if Fill.guessed_work(self._system.size, self._system.matrix.nnz) > 2 * most_work:
            return None
        self._fill = self._fill or Fill(self._system)
        if not self._fill.count(most_work, most_work / 2):
            return None
        self._exact = Elimination(self._fill)
        self._stages = []
        return self._exact

    def _iterate(self, right_side: Floats) -> tuple[Floats, Floats]:
        """Give a solution and a bound on the error of each entry."""
        solution = np.zeros(len(right_side))
        errors = self._times
        if not np.isfinite(errors).all():
            return solution, errors
        rounding = self._rounding()
        residual = right_side
        previous_error = np.inf
        for _ in range(MOST_CORRECTIONS):
            # x += A^-1 r
            solution += self._by_stages(residual, 1e-7)
            residual = right_side - self._system.multiply(solution)
            # |x - x*| <= max|r| t
            errors = (np.abs(residual) + rounding * np.abs(solution)).max() * self._times
            error = errors.max() / largest(solution)
            if not AIMED_ERROR < error <= previous_error / 2:
                break
            previous_error = error
        return solution, errors

    @cached_property
    def _times(self) -> Floats:
        """Limits on the expected times: a vector t with A t >= 1, or infinities if none is found."""
        times = self._by_stages(np.ones(self._system.size), 1e-4)
        least = (self._system.multiply(times) - self._rounding() * np.abs(times)).min()
        return times / least if least > 0.1 else np.full(self._system.size, np.inf)

    def _rounding(self) -> Floats:
        """Limit the error of each entry of A x, for each unit of x there."""
        return self._system.rounding() * self._system.diagonal

    def _by_stages(self, right_side: Floats, reduction: float) -> Floats:
        self._stages = self._stages or _stages(self._system)
        solution = np.zeros(len(right_side))
        for number, (states, portfolio) in enumerate(self._stages):
            from_earlier = self._system.matrix[states] @ solution if number > 0 else 0
            solution[states] = portfolio.solve(right_side[states] + from_earlier, reduction)
        return solution


def _stages(system: System) -> list[tuple[Indices, Portfolio]]:
    """Give the states of each run of blocks, with a solver for them. Each leads only to itself and earlier ones."""
    blocks = system.blocks
    stages = []
    for first, last in blocks.stages(np.diff(system.matrix.indptr)):
        states = blocks.order[blocks.starts[first] : blocks.starts[last]]
        portfolio = Portfolio()
        portfolio.load(system if blocks.count == 1 else system.part(states))
        stages.append((states, portfolio))
    return stages
