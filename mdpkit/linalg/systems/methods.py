"""The linear solvers that compete in a `Portfolio`. Each can say what finishing would cost it, and take a turn.

Work is counted in matrix entries read, never in seconds, so that results repeat. The *distance* still to go is the
logarithm of the factor by which the residual must yet shrink.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mdpkit.display import Progress
from mdpkit.linalg import work as rates
from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.kernels.iteration import dot
from mdpkit.linalg.systems.direct.band import cuthill_mckee
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.fill import Fill
from mdpkit.linalg.systems.iterative import krylov
from mdpkit.linalg.systems.iterative.coarsening import Grouping, estimate_flows
from mdpkit.linalg.systems.iterative.multigrid import Multigrid
from mdpkit.linalg.systems.system import System

# A method keeps its turn until a rival promises to finish this many times more cheaply, as changing has a cost too.
LOYALTY = 1.5
# Rounds of `estimate_flows` for new groups, and for each later system.
FIRST_ROUNDS, LATER_ROUNDS = 5, 1


@dataclass
class Attempt:
    """The best solution so far, with its residual and that residual's length."""

    solution: Floats | None  # None stands for zeros; the arrays are replaced, never changed
    residual: Floats
    norm: float
    goal: float

    @property
    def distance(self) -> float:
        return math.log(self.norm / self.goal) if self.norm > self.goal else 0.0


class Method(ABC):
    name: str

    @abstractmethod
    def load(self, system: System) -> None:
        """Turn to the next system, keeping what has been measured."""

    @abstractmethod
    def cost(self, distance: float) -> float:
        """Predict the work of going so far."""

    @abstractmethod
    def turn(self, attempt: Attempt, rival_price: float, allowance: float) -> float:
        """Improve the attempt for as long as this seems cheaper than the rival's price for each unit of distance.

        Give the work done.
        """


class Iterative(Method):
    """`price` is the work for each unit of distance, in passes: at first a hopeful guess, later the last measured.

    A method that loses its turn keeps its place, since a residual may stand still for long before it falls.
    """

    def __init__(self, name: str, iteration: krylov.Iteration, price: float, patience: int) -> None:
        self.name, self._iteration, self.price, self._patience = name, iteration, price, patience

    def load(self, system: System) -> None:
        self._system = system
        self._ordered: System | None = None
        self._order: Indices | None = None
        self._run: _Run | None = None

    def cost(self, distance: float) -> float:
        return self._system.pass_work * (self.price * distance + (0 if self._ordered else self._setup_passes()))

    def turn(self, attempt: Attempt, rival_price: float, allowance: float) -> float:
        unit = self._system.pass_work
        work = 0.0 if self._ordered else unit * self._setup_passes()
        system = self._ordered = self._ordered or self._prepare()
        if self._run is None or self._run.attempt is not attempt:
            self._run = _Run(attempt, self._order, self._iteration, self._precondition)
        run, is_alive = self._run, True
        while is_alive and run.least > attempt.goal:
            # Looks come at growing intervals and judge only the steps since the last, as early ones flatter.
            before, least = run.work, run.least
            is_alive = run.advance(max(run.steps // 2, self._patience), self._step_work(), self.name)
            work += run.work - before
            self.price = (run.work - before) / unit / max(math.log(least / max(run.least, attempt.goal / 10)), 0.1)
            if self.price * unit > LOYALTY * rival_price or work > allowance:
                break
        if run.least <= attempt.goal:
            self.price = run.work / unit / math.log(run.first / max(run.least, attempt.goal / 10))
        run.offer(system)
        if not is_alive:
            self.price, self._patience, self._run = max(2 * self.price, run.work / unit), 2 * self._patience, None
        return work

    def rest(self) -> None:
        """Free the vectors of the run under way."""
        self._run = None

    def _setup_passes(self) -> float:
        return rates.REORDERING

    def _prepare(self) -> System:
        """With the blocks in order, one pass solves all that is acyclic."""
        blocks = self._system.blocks
        self._order = None if blocks.count == 1 else blocks.order
        return self._system if self._order is None else self._system.part(self._order)

    def _step_work(self) -> float:
        return 1.7 * self._system.pass_work

    def _approximate(self, system: System, right_side: Floats) -> tuple[Floats, Floats]:
        return krylov.symmetric_gauss_seidel(system, right_side)

    def _precondition(self, right_side: Floats) -> tuple[Floats, Floats]:
        assert self._ordered is not None
        direction, image = self._approximate(self._ordered, right_side)
        return direction, self._ordered.centre(image)


class Multilevel(Iterative):
    def __init__(self, excess: float, price: float) -> None:
        super().__init__("aggregation multigrid", krylov.minimal_residual, price, patience=8)
        self._excess = excess
        self._groupings: list[Grouping] = []
        self._local: Indices | None = None
        self._flows: Floats | None = None
        self._steps = 0

    def load(self, system: System) -> None:
        super().load(system)
        self._cycle: Multigrid | None = None
        if self._steps > krylov.RESTART:  # the groups have not served well, so they are found anew
            self._groupings = []
        self._steps = 0

    def _setup_passes(self) -> float:
        return rates.LEVELS + (0 if self._groupings else rates.GROUPING)

    def _prepare(self) -> System:
        if self._flows is None:
            self._local, self._flows = _local_order(self._system), np.ones(self._system.size)
        self._order = self._local
        system = self._system if self._order is None else self._system.part(self._order)
        factors = estimate_flows(system, self._flows, LATER_ROUNDS if self._groupings else FIRST_ROUNDS)
        self._cycle = Multigrid(system, factors, self._groupings, self._excess)
        return system

    def _step_work(self) -> float:
        assert self._cycle is not None
        return self._cycle.work

    def _approximate(self, system: System, right_side: Floats) -> tuple[Floats, Floats]:
        assert self._cycle is not None
        self._steps += 1
        return self._cycle.cycle(system.centre(right_side))  # the last level would blow up what rounding left


class _Run:
    """One iteration under way, from what was the best solution when it began."""

    def __init__(
        self, attempt: Attempt, order: Indices | None, iteration: krylov.Iteration, precondition: krylov.Preconditioner
    ) -> None:
        self.attempt, self._here = attempt, slice(None) if order is None else order
        self._origin, self._right_side = attempt.solution, attempt.residual[self._here]
        self._change, self._residual = np.zeros(len(self._right_side)), self._right_side.copy()
        self._best: Floats | None = None
        self._iterates = iteration(precondition, self._change, self._residual)
        self._is_monotone = iteration is krylov.minimal_residual
        self.first = self.least = attempt.norm
        self.steps, self.work = 0, 0.0

    def advance(self, steps: int, step_work: float, name: str) -> bool:
        """Take up to so many steps, and tell whether more can follow."""
        for _ in range(steps):
            operations = next(self._iterates, None)
            self.steps, self.work = self.steps + 1, self.work + step_work
            if operations is None or not (norm := math.sqrt(dot(self._residual, self._residual))) < math.inf:
                return False
            self.work += rates.VECTOR * (operations + 2) * len(self._change)
            Progress.report(f"{name}, step {self.steps:,}")
            if norm <= self.attempt.goal:
                self.least, self._best = norm, self._change
                break
            if norm < self.least:
                self.least, self._best = norm, self._change if self._is_monotone else self._change.copy()
        return True

    def offer(self, system: System) -> None:
        """Give the attempt this run's best solution, if that is better than the one it has."""
        attempt, best, self._best = self.attempt, self._best, None
        if best is None or self.least >= attempt.norm:
            return
        solution = np.zeros(len(best)) if self._origin is None else self._origin.copy()
        solution[self._here] += best
        attempt.solution, attempt.norm = solution, self.least
        if attempt.distance:
            attempt.residual = np.empty(len(best))
            attempt.residual[self._here] = system.centre(self._right_side - system.multiply(best))
            attempt.norm = max(self.least, math.sqrt(dot(attempt.residual, attempt.residual)))


class Direct(Method):
    """Its turns go to counting the fill until that is known to be affordable."""

    name = Elimination.name

    def __init__(self) -> None:
        self._expected = 0.0  # what an earlier system's count came to

    def load(self, system: System) -> None:
        self._system = system
        self.fill: Fill | None = None
        self.factors: Elimination | None = None

    def cost(self, distance: float) -> float:
        if self.factors is not None:
            return 0.0
        if self.fill is None:
            return max(self._expected, Fill.guessed_work(self._system.size, self._system.matrix.nnz))
        if not self.fill.fits:
            return math.inf
        # An unfinished count will take at least about as long again.
        return self.fill.work + (0 if self.fill.is_complete else 2 * self.fill.work_so_far)

    def turn(self, attempt: Attempt, rival_price: float, allowance: float) -> float:
        work, rival = 0.0, min(LOYALTY * rival_price * attempt.distance, max(allowance, self.cost(0)))
        if self.factors is None:
            work -= self.fill.work_so_far if self.fill else 0
            fill = self.fill = self.fill or Fill(self._system)
            is_affordable = fill.count(rival, max(rival / 2, 1.5 * fill.work_so_far))
            self._expected = self.cost(0) + fill.is_complete * fill.work_so_far
            if not is_affordable:
                return work + fill.work_so_far
            self.factors, work = Elimination(fill), work + fill.work_so_far + fill.work
        change = self._system.solve_with(self.factors.solve, attempt.residual)
        attempt.solution, attempt.norm = change if attempt.solution is None else attempt.solution + change, 0.0
        return work + 4 * self._system.pass_work


def _local_order(system: System) -> Indices | None:
    """Passes need only that linked states lie near each other, which the given order often provides."""
    matrix = system.matrix
    entries = np.arange(0, matrix.nnz, matrix.nnz // 1000 + 1, dtype=matrix.indptr.dtype)
    reach = np.abs(matrix.indices[entries] - np.searchsorted(matrix.indptr, entries, side="right"))
    return cuthill_mckee(matrix) if len(reach) and np.median(reach) > system.size / 10 else None
