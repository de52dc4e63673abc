"""Change many states' actions at once where policy iteration would change them one after another.

A state often gains from an action only once the state that it leads to has improved. The news then travels by one
state an iteration, and a threshold creeps. A leap anticipates this: states near those that have just improved head
for them. A leap that turns out worse is taken back.
"""

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Mask, span
from mdpkit.linalg.graphs.paths import chances_to_near, distances_to, routes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.solvers.problem import Iterate, Problem

# Iterations that halve neither the span nor the number of changes, after which the policy counts as creeping.
FIRST_WAIT = 3
# The radius of the first leap, in moves, and the factor by which it grows or shrinks with a leap's success.
RADIUS_FACTOR = 4


class Leaper:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._radius, self._wait = problem, RADIUS_FACTOR, FIRST_WAIT
        self._count, self._steady, self._fewest, self._narrowest = 0, 0, np.inf, np.inf
        self._origin: tuple[Iterate, Iterate, Mask] | None = None

    def following(self, evaluated: Iterate, improved: Iterate) -> Iterate:
        """Give the iterate to go on from, after an evaluation and the improvement that followed it."""
        problem, changed = self._problem, improved.rows != evaluated.rows
        changes, self._count = int(changed.sum()), self._count + 1
        if self._origin is not None:
            (before, instead, leapt), self._origin = self._origin, None
            if not self._has_gained(before, evaluated, leapt):
                self._radius //= RADIUS_FACTOR
                if self._radius < RADIUS_FACTOR:
                    self._radius, self._steady, self._wait = RADIUS_FACTOR, 0, 2 * self._wait
                return instead
            self._radius *= RADIUS_FACTOR
        elif changes < self._fewest / 2 or improved.span < self._narrowest / 2:
            self._steady, self._fewest, self._narrowest = 0, changes, improved.span
        else:
            self._steady += 1
        if not changes or improved.is_at_noise:
            return improved
        if self._steady >= self._wait:
            rows = self._heading_for(improved, changed)
            if (leapt := rows != improved.rows).any():
                self._origin = evaluated, improved, leapt
                return problem.backup(improved.values, rows)
            self._steady, self._wait = 0, 2 * self._wait
        if self._steady and self._count > FIRST_WAIT and self._count.bit_count() == 1:
            return ties_towards(problem, improved, changed)
        return improved

    def _has_gained(self, before: Iterate, after: Iterate, leapt: Mask) -> bool:
        """Compare the gains; where they are equal, or some values are known, the values."""
        rises = after.values - before.values
        if self._problem.ends:
            return bool(rises.sum() >= 0)
        rise = (after.residuals - before.residuals).mean() + self._problem.decay * rises.mean()
        if abs(rise) > span(after.residuals) + span(before.residuals) + after.noise:
            return bool(rise > 0)
        return bool(rises[leapt].mean() >= np.median(rises[~leapt]))

    def _heading_for(self, iterate: Iterate, changed: Mask) -> Indices:
        """Give each state within the radius the pair that comes nearer at the least loss."""
        pairs = self._problem.pairs
        distances = distances_to(pairs.graph(), changed, self._radius)
        chances = chances_to_near(pairs, distances)
        with np.errstate(all="ignore"):
            best = first_best(pairs, np.where(chances > 0, -_losses(self._problem, iterate) / chances, -np.inf))
        return np.where(np.isfinite(distances) & (chances[best] > 0), best, iterate.rows)


def ties_towards(problem: Problem, iterate: Iterate, targets: Mask) -> Iterate:
    """Break ties towards the targets, at any distance, since that loses nothing. Level values are common in mazes."""
    tied = _losses(problem, iterate) <= 2 * iterate.noise
    if tied.sum() == len(targets):
        return iterate
    return problem.backup(iterate.values, routes(problem.pairs, tied, targets, iterate.rows))


def _losses(problem: Problem, iterate: Iterate) -> Floats:
    residuals = problem.residuals(iterate.values)
    return np.repeat(residuals[iterate.rows], np.diff(problem.pairs.starts)) - residuals
