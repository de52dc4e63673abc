"""Carry a policy's improvement on through the states, by Gauss-Seidel passes that only raise values (Hastings 1968)."""

import numpy as np

from mdpkit.linalg.work import of_pass
from mdpkit.solvers.algorithms.gauss_seidel import MOST_PASSES, relax
from mdpkit.solvers.engine.iterate import Iterate
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance

# Unless some values are known, fewer passes carry an improvement no further than the next iteration.
USEFUL_PASSES = 10


def propagated(problem: Problem, evaluated: Iterate, improved: Iterate, work: float) -> Iterate:
    """Give the iterate to go on from, for about so much work."""
    pairs = problem.pairs
    passes = min(int(work / of_pass(pairs.pair_count, pairs.matrix.nnz)), MOST_PASSES)
    fewest = 2 if problem.ends else max(USEFUL_PASSES, 2)
    if passes < fewest or not pairs.is_large or problem.classes.labels is not None:
        return improved
    values = improved.values.copy()
    rows = improved.rows.copy()
    level = 0.0 if problem.ends else evaluated.residuals.max()
    negligible = Tolerance.absolute(improved.span / problem.clock / 100)
    relax(problem, values, rows, passes, negligible, level=level, least_step=0.0)
    if not problem.ends:
        # Where all values rise together, the passes favour short cycles, and may take back most of the improvement.
        changes_before = np.count_nonzero(improved.rows != evaluated.rows)
        changes_after = np.count_nonzero(rows != evaluated.rows)
        if changes_after < changes_before / 2:
            return improved
    return problem.backup(values, rows).improved()
