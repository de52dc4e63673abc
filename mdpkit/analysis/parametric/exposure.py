"""Tell whether a policy keeps as far from the solver's cut as the solution's own, so that the cut does not bend it.

The cut and its tolls were made for one coefficient. At another, the best policy may let the process run out to the cut,
or be lured there by tolls that have become too low.
"""

import numpy as np

from mdpkit.analysis.parametric.scope import Scope
from mdpkit.chains.long_run import LongRun
from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import Floats, Indices, best_of_each
from mdpkit.linalg.graphs.paths import distances_to
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.accurate import AccurateSolver
from mdpkit.linalg.systems.system import System
from mdpkit.states.cuts import near_the_cut

# Each exposure may be this large, or so many times that of the solution's own policy, but that only up to a ceiling.
NEGLIGIBLE = 1e-6
TIMES_OWN = 10
CEILING = 1e-2


class Exposure:
    def __init__(self, scope: Scope) -> None:
        self._problem = scope.form.problem
        self._trusted = scope.padded(scope.trusted)
        self._untrusted = scope.padded(~scope.trusted)
        self._near = scope.padded(near_the_cut(scope.solution.model.states))
        own = self._exposures(scope.first_rows)
        self._most = np.clip(TIMES_OWN * own, NEGLIGIBLE, np.maximum(CEILING, 2 * own))

    def is_inside(self, rows: Indices) -> bool:
        try:
            return bool((self._exposures(rows) <= self._most).all())
        except ConvergenceError:  # the steady state has parts that hardly meet
            return False

    def _exposures(self, rows: Indices) -> Floats:
        """Give the highest chance to come near the cut from a trusted state, and the share of time beyond those.

        The chance is discounted, or for a gain it is that of getting there before the likeliest state.
        """
        problem = self._problem
        chain = PairMatrix.of_chain(problem.pairs.moves[rows] * problem.scale, problem.pairs.is_large)
        free = ~self._near & np.isfinite(distances_to(chain.graph(), self._near))
        share = 0.0
        if problem.has_gain:
            long_run = LongRun(chain)
            recurrent = np.flatnonzero(long_run.recurrent)
            free[recurrent[best_of_each(long_run.stationary[recurrent], long_run.classes[recurrent])]] = False
            reached = np.isfinite(distances_to(chain.graph().T, self._trusted))
            share = float(long_run.stationary[reached & self._untrusted].sum())
        chances = self._near.astype(float)
        if free.any():
            entering = chain.moves @ chances
            chances[free] = AccurateSolver(System.within(chain, free, problem.decay)).solve(entering[free])
        return np.array([chances[self._trusted].max(), share])
