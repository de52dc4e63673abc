"""How the rows of a matrix compete to be a state's action, for a plan in continuous time."""

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices
from mdpkit.linalg.operators.bellman import Backup, first_best
from mdpkit.linalg.operators.terms import Terms
from mdpkit.solvers.engine.problem import Problem


class Rivals:
    """Each row is an action. The last axis of a `table` has an entry for each row."""

    # No action's advantage exceeds the sum of so many columns of `advantages`.
    summands = 1

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.clock = problem.clock
        self.first_rows = problem.first_rows

    def taken(self, table: Floats, rows: Indices) -> Floats:
        """Give each state's entry under a policy."""
        return table[..., rows]

    def improvement(self, scores: Floats, rows: Indices) -> Backup:
        greedy = first_best(self.problem.pairs, scores)
        return Backup(scores[greedy], greedy, scores[rows])

    def advantages(self, polynomials: Floats, rows: Indices) -> Floats:
        """Give polynomials that are positive wherever some action is ahead of the policy's."""
        return polynomials - polynomials[:, rows[self.problem.pairs.owners]]


class JointRivals(Rivals):
    """Each row is an option, and an action is a sum of them."""

    def __init__(self, options: Problem, terms: Terms) -> None:
        self.problem = options
        self.clock = float(terms.fastest.sum(axis=1).max()) or 1.0
        self.first_rows = terms.first_joints
        self.summands = terms.width + 1
        self._terms = terms

    def taken(self, table: Floats, rows: Indices) -> Floats:
        return np.asarray(table[..., rows].sum(axis=-1))

    def improvement(self, scores: Floats, rows: Indices) -> Backup:
        return self._terms.improvement(scores, rows)

    def advantages(self, polynomials: Floats, rows: Indices) -> Floats:
        """Measure each option against its term's present best, and each pair with those options against the policy."""
        terms = self._terms
        joints = terms.completions(polynomials[0], rows)
        of_options = polynomials - polynomials[:, joints.ravel()[terms.by_term.owners]]
        of_pairs = self.taken(polynomials, joints) - self.taken(polynomials, rows)[:, terms.pair_owners]
        return np.hstack([of_options, of_pairs])
