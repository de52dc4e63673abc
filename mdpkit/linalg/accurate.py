"""Linear solves whose result is used as it is, and so must be accurate or fail."""

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, largest
from mdpkit.linalg.choice import AdaptiveSolver
from mdpkit.linalg.elimination import Elimination, is_affordable
from mdpkit.linalg.ordering import Band
from mdpkit.linalg.system import StalledError, System

AIMED_ERROR, ACCEPTED_ERROR = 1e-11, 1e-6
REFINEMENTS = 8


class AccurateSolver:
    """Subtraction-free elimination where it is affordable, and otherwise a checked solve by any other solver.

    The check rests on the expected times until the chain leaks: a residual r moves the solution by at most
    ``max|r| * max(times)`` in any entry, and that of the transposed system by ``sum(|r| * times)`` in all.
    """

    def __init__(self, system: System) -> None:
        self._system, self._times = system, np.empty(0)
        self._solver: Elimination | AdaptiveSolver | None = None
        if len(system.leak):
            band = Band.narrowest(system.chain)
            self._solver = Elimination(system, band) if is_affordable(band) else AdaptiveSolver()
            if isinstance(self._solver, AdaptiveSolver):
                self._solver.load(system, band)

    def solve(self, right_side: Floats, transposed: bool = False) -> Floats:
        if self._solver is None or not right_side.any():
            return np.zeros(len(right_side))
        if isinstance(self._solver, Elimination):
            return self._solver.solve(right_side, 0, transposed)
        try:
            while (solution := self._refined(self._solver, right_side, transposed)) is None:
                if not self._solver.fall_back():
                    raise StalledError
        except StalledError:
            raise ConvergenceError(
                f"a linear system on {len(right_side):,} states cannot be solved to {ACCEPTED_ERROR:g}: the chain "
                "moves too rarely between its parts for iteration, and is too large for subtraction-free elimination"
            ) from None
        return solution

    def _refined(self, solver: AdaptiveSolver, right_side: Floats, transposed: bool) -> Floats | None:
        system = self._system
        if not len(self._times):
            times = solver.solve(np.ones(len(right_side)), 1e-3)
            shortfall = system.multiply(times).min()
            if not shortfall > 0.1:
                return None
            self._times = times / shortfall
        solution, residual, error = np.zeros(len(right_side)), right_side, np.inf
        for _ in range(REFINEMENTS):
            solution += solver.solve(residual, 1e-5, transposed)
            residual = right_side - system.multiply(solution, transposed)
            limits = np.abs(residual) + EPSILON * (system.leak + system.chain.outflow) * np.abs(solution)
            previous = error
            if transposed:
                error = float((limits * self._times).sum() / np.abs(solution).sum())
            else:
                error = float(limits.max() * self._times.max() / largest(solution))
            if error <= AIMED_ERROR or error > previous / 2:
                break
        return solution if error <= ACCEPTED_ERROR else None
