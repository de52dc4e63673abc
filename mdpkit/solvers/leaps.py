"""Change many states' actions at once where policy iteration would change them one after another.

A state often gains from an action only once the state that it leads to has improved. The news then travels by one
state an iteration, and a threshold creeps. A leap anticipates this: states near those that have just improved head
for them. Policy iteration converges from any policy, so a wrong leap costs only time.
"""

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Mask
from mdpkit.linalg.bellman import first_best
from mdpkit.linalg.graphs import chances_to_near, distances_to, routes
from mdpkit.solvers.problem import Iterate, Problem

# Iterations in which the number of changes does not halve, after which the policy counts as creeping.
FIRST_WAIT = 3
# The radius of the first leap, in moves, and the factor by which it grows or shrinks with the leap's success.
RADIUS_FACTOR = 4
# Ties are worth a search if there is one for this share of the states.
TIED_SHARE = 0.01


class Leaper:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._radius, self._wait = problem, RADIUS_FACTOR, FIRST_WAIT
        self._count, self._steady, self._fewest = 0, 0, np.inf
        self._leapt: Mask | None = None

    def next_policy(self, iterate: Iterate, changed: Mask) -> Indices:
        """Give the policy to evaluate next, after an improvement step that changed the marked states."""
        changes, rows = int(changed.sum()), iterate.rows
        self._count += 1
        if self._leapt is not None:
            undone, self._leapt = (changed & self._leapt).sum() / self._leapt.sum(), None
            if undone < 0.25:
                self._radius *= RADIUS_FACTOR
            else:
                self._radius, self._steady, self._fewest = self._radius // RADIUS_FACTOR, 0, np.inf
                if self._radius < RADIUS_FACTOR:
                    self._radius, self._wait = RADIUS_FACTOR, 2 * self._wait
        elif changes < self._fewest / 2:
            self._steady, self._fewest = 0, changes
        else:
            self._steady += 1
        if not changes or iterate.is_at_noise:
            return rows
        if self._count >= 4 and self._count.bit_count() == 1:
            rows = ties_towards(self._problem, iterate, changed)
        if self._steady >= self._wait:
            heading = self._heading_for(iterate, changed)
            if (leapt := heading != iterate.rows).any():
                self._leapt, rows = leapt, np.where(leapt, heading, rows)
            else:
                self._steady, self._wait = 0, 2 * self._wait
        return rows

    def _heading_for(self, iterate: Iterate, changed: Mask) -> Indices:
        """Give each state within the radius the pair that comes nearer at the least loss, unless its own does."""
        pairs = self._problem.pairs
        distances = distances_to(pairs.graph(), changed, self._radius)
        chances = chances_to_near(pairs, distances)
        with np.errstate(all="ignore"):
            best = first_best(pairs, np.where(chances > 0, -_losses(self._problem, iterate) / chances, -np.inf))
        return np.where(np.isfinite(distances) & (chances[best] > 0), best, iterate.rows)


def ties_towards(problem: Problem, iterate: Iterate, targets: Mask) -> Indices:
    """Break ties towards the targets, at any distance, since that loses nothing. Level values are common in mazes."""
    tied = _losses(problem, iterate) <= 2 * iterate.noise
    if tied.sum() < (1 + TIED_SHARE) * len(targets):
        return iterate.rows
    return routes(problem.pairs, tied, targets, iterate.rows)


def _losses(problem: Problem, iterate: Iterate) -> Floats:
    residuals = problem.residuals(iterate.values)
    return np.repeat(residuals[iterate.rows], np.diff(problem.pairs.starts)) - residuals
