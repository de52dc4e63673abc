"""Change many states' actions at once where policy iteration would change them one after another.

A state often gains from an action only once the state that it leads to has improved. The news then travels by one
state an iteration, and a threshold creeps. A leap anticipates this: states near those that have just improved head
for them. A leap that turns out worse is taken back.
"""

import math
from typing import NamedTuple

import numpy as np

from mdpkit.linalg.arrays import Floats, Indices, Mask, span
from mdpkit.linalg.graphs.paths import chances_to_near, distances_to, routes
from mdpkit.linalg.operators.bellman import first_best
from mdpkit.solvers.engine.iterate import Iterate
from mdpkit.solvers.engine.problem import Problem

# Iterations that halve neither the span nor the number of changes, after which the policy counts as creeping.
FIRST_WAIT = 3
# The radius of the first leap, in moves, and the factor by which it grows or shrinks with a leap's success.
RADIUS_FACTOR = 4


class Leap(NamedTuple):
    """A leap that is still to be judged."""

    before: Iterate  # the last evaluation
    instead: Iterate  # what plain policy iteration would have gone on with
    states: Mask  # those that leapt


class Leaper:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._radius = RADIUS_FACTOR
        self._wait = FIRST_WAIT
        self._iterations = 0
        self._creeping = 0  # iterations since the last that made real progress
        self._fewest_changes = math.inf
        self._narrowest_span = math.inf
        self._leap: Leap | None = None

    def following(self, evaluated: Iterate, improved: Iterate) -> Iterate:
        """Give the iterate to go on from, after an evaluation and the improvement that followed it."""
        self._iterations += 1
        changed = improved.rows != evaluated.rows
        leap = self._leap
        self._leap = None
        if leap is None:
            self._note_progress(int(changed.sum()), improved.span)
        elif self._has_gained(leap, evaluated):
            self._radius *= RADIUS_FACTOR
        else:
            self._shrink()
            return leap.instead
        if not changed.any() or improved.is_at_noise:
            return improved
        if self._creeping >= self._wait:
            rows = self._heading_for(improved, changed)
            leaping = rows != improved.rows
            if leaping.any():
                self._leap = Leap(evaluated, improved, leaping)
                return self._problem.backup(improved.values, rows)
            self._wait_longer()
        is_power_of_two = self._iterations.bit_count() == 1
        if self._creeping and self._iterations > FIRST_WAIT and is_power_of_two:
            return ties_towards(self._problem, improved, changed)
        return improved

    def _note_progress(self, changes: int, span: float) -> None:
        if changes < self._fewest_changes / 2 or span < self._narrowest_span / 2:
            self._creeping = 0
            self._fewest_changes = changes
            self._narrowest_span = span
        else:
            self._creeping += 1

    def _shrink(self) -> None:
        self._radius //= RADIUS_FACTOR
        if self._radius < RADIUS_FACTOR:
            self._radius = RADIUS_FACTOR
            self._wait_longer()

    def _wait_longer(self) -> None:
        self._creeping = 0
        self._wait *= 2

    def _has_gained(self, leap: Leap, after: Iterate) -> bool:
        """Compare the gains; where they are equal, or some values are known, the values."""
        before = leap.before
        rises = after.values - before.values
        if self._problem.ends:
            return bool(rises.sum() >= 0)
        gain_rise = (after.residuals - before.residuals).mean() + self._problem.decay * rises.mean()
        uncertainty = span(after.residuals) + span(before.residuals) + after.noise
        if abs(gain_rise) > uncertainty:
            return bool(gain_rise > 0)
        return bool(rises[leap.states].mean() >= np.median(rises[~leap.states]))

    def _heading_for(self, iterate: Iterate, targets: Mask) -> Indices:
        """Give each state within the radius the pair that comes nearer at the least loss."""
        pairs = self._problem.pairs
        distances = distances_to(pairs.graph(), targets, self._radius)
        chances = chances_to_near(pairs, distances)
        with np.errstate(all="ignore"):
            merits = np.where(chances > 0, -_losses(self._problem, iterate) / chances, -np.inf)
        best = first_best(pairs, merits)
        return np.where(np.isfinite(distances) & (chances[best] > 0), best, iterate.rows)


def ties_towards(problem: Problem, iterate: Iterate, targets: Mask) -> Iterate:
    """Break ties towards the targets, at any distance, since that loses nothing. Level values are common in mazes."""
    tied = _losses(problem, iterate) <= iterate.margin
    if tied.sum() == len(iterate.rows):
        return iterate
    return problem.backup(iterate.values, routes(problem.pairs, tied, targets, iterate.rows))


def _losses(problem: Problem, iterate: Iterate) -> Floats:
    """Give by how much each pair's residual is below that of the policy's pair in its state."""
    residuals = problem.residuals(iterate.values)
    return np.repeat(residuals[iterate.rows], np.diff(problem.pairs.starts)) - residuals
