"""How the rows of a matrix compete to be a state's action, for a plan in continuous time."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdpkit.linalg import work
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, largest
from mdpkit.linalg.kernels import frozen, frozen_parts, unsigned
from mdpkit.linalg.kernels import horizons as loops
from mdpkit.linalg.operators.bellman import Backup, first_best, scores
from mdpkit.linalg.operators.terms import Terms
from mdpkit.runtime.deadline import check_deadline
from mdpkit.solvers.engine.problem import Problem

# A jump by NumPy costs about so many passes of the kernel.
NUMPY_PASSES = 10


class Walk(NamedTuple):
    """The jumps of a policy's uniformized chain. The last three change in place."""

    rewards: Floats  # of each row
    rows: Indices
    stay: float  # the mean time between jumps
    values: Floats
    slopes: Floats  # the policy's scores at those values
    total: Floats  # of the values after each jump, weighted


class Rivals:
    """Each row is an action. The last axis of a `table` has an entry for each row."""

    # No action's advantage exceeds the sum of so many columns of `advantages`.
    summands = 1
    _jumps_made = 0

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.clock = problem.clock
        self.first_rows = problem.first_rows

    @property
    def has_choice(self) -> bool:
        return self.problem.pairs.pair_count > self.first_rows.size

    @cached_property
    def roundings(self) -> float:
        """A score is off by at most this share of its terms' sizes (Higham 2002, section 3.1)."""
        longest_row = int(np.diff(self.problem.pairs.matrix.indptr).max())
        return EPSILON * (longest_row + self.summands + 3)

    @property
    def jump_work(self) -> float:
        pairs = self.problem.pairs
        return work.of_pass(pairs.state_count, pairs.matrix.nnz)

    def jump(self, walk: Walk, weights: Floats) -> Floats:
        """Make a jump for each weight.

        Give a row for each: the largest lead of another action, the lowest slope, the highest score, and the largest
        absolute value.
        """
        problem = self.problem
        pairs = problem.pairs
        self._jumps_made += len(weights)
        if not (pairs.is_large or self._jumps_made * NUMPY_PASSES * self.jump_work > work.LOADING_NUMBA):
            return self._jump_by_numpy(walk, weights)
        seen = np.empty((len(weights), 4))
        starts = frozen(unsigned(pairs.starts))
        terms = frozen(walk.rewards), problem.scale, walk.values
        rows = frozen(unsigned(np.ascontiguousarray(walk.rows, np.int64)))
        loops.jump(starts, frozen_parts(pairs.matrix), terms, rows, walk.stay, weights, (walk.slopes, walk.total, seen))
        return seen

    def _jump_by_numpy(self, walk: Walk, weights: Floats) -> Floats:
        rewards, rows, stay, values, slopes, total = walk
        seen = np.empty((len(weights), 4))
        for number, weight in enumerate(weights):
            check_deadline()
            values += stay * slopes
            total += weight * values
            every = scores(self.problem.pairs, rewards, self.problem.scale, values)
            best, _, slopes[:] = self.improvement(every, rows)
            seen[number] = (best - slopes).max(), slopes.min(), best.max(), largest(values)
        return seen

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
        self.clock = terms.clock or 1.0
        self.first_rows = terms.first_joints
        self.summands = terms.width + 1
        self._terms = terms

    @property
    def jump_work(self) -> float:
        return NUMPY_PASSES * super().jump_work

    def jump(self, walk: Walk, weights: Floats) -> Floats:
        return self._jump_by_numpy(walk, weights)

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
