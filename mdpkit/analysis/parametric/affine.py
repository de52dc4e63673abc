"""What one policy earns, and what each other action would add, as straight lines in the coefficient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdpkit.chains.long_run import LongRun
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, best_of_each, row_totals
from mdpkit.linalg.graphs.paths import distances_to
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.accurate import AccurateSolver, is_quickly_exact
from mdpkit.linalg.systems.system import System
from mdpkit.solvers.engine.problem import Problem

# Relative errors allowed for after elimination and after an iterative solve.
DIRECT_ERROR = 32 * EPSILON
ITERATIVE_ERROR = 1e-10


class EndlessError(Exception):
    """Under a total criterion, the policy can go on paying or earning for ever."""


@dataclass(frozen=True, eq=False)
class Affine:
    """Affine functions of the coefficient. Both arrays have two rows: the intercepts and the slopes."""

    terms: Floats
    errors: Floats

    @property
    def slopes(self) -> Floats:
        slopes: Floats = self.terms[1]
        return slopes

    @property
    def slope_errors(self) -> Floats:
        errors: Floats = self.errors[1]
        return errors

    def __sub__(self, other: Affine) -> Affine:
        return Affine(self.terms - other.terms, self.errors + other.errors)

    def at(self, coefficient: float) -> Floats:
        values: Floats = self.terms[0] + coefficient * self.terms[1]
        return values

    def error_at(self, coefficient: float) -> Floats:
        errors: Floats = self.errors[0] + abs(coefficient) * self.errors[1]
        return errors

    def denoised(self, chosen: Indices) -> Affine:
        """Zero the terms that may be rounding alone, so that an exact tie never looks like a crossing."""
        terms = np.where(np.abs(self.terms) > 4 * self.errors, self.terms, 0)
        terms[:, chosen] = 0
        return Affine(terms, self.errors)

    def where(self, condition: Mask, other: Affine) -> Affine:
        return Affine(np.where(condition, self.terms, other.terms), np.where(condition, self.errors, other.errors))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The policy is optimal wherever no advantage is positive."""

    rows: Indices
    worth: Affine  # each state's gain or value
    advantages: Affine  # each pair's effect on the gain if it has one, and otherwise on the (relative) values
    changes_gain: Mask
    recurrent: Mask | None  # for the average criterion


def evaluate_lines(problem: Problem, rewards: Floats, rows: Indices) -> Evaluation:
    """Evaluate a policy for the two rows of `rewards`: the rest of the reward, and one unit of the part."""
    pairs = problem.pairs
    chain = PairMatrix.of_chain(pairs.moves[rows] * problem.scale, pairs.is_large)
    precision = DIRECT_ERROR if is_quickly_exact(chain) else ITERATIVE_ERROR
    own = Affine(rewards[:, rows], precision * np.abs(rewards[:, rows]))

    def advantages_under(values: Affine, charge: Affine) -> Affine:
        # r(s, a) + sum_j q(j | s, a) (v(j) - v(s)) - charge(s)
        drift = _drift(problem, values)
        return Affine(
            rewards + drift.terms - charge.terms[:, pairs.owners],
            precision * np.abs(rewards) + drift.errors + charge.errors[:, pairs.owners],
        ).denoised(rows)

    changes_gain = np.zeros(pairs.pair_count, bool)
    if not problem.has_gain:
        values = _values(problem, chain, own)
        interest = Affine(problem.decay * values.terms, problem.decay * values.errors)
        return Evaluation(rows, values, advantages_under(values, interest), changes_gain, recurrent=None)

    long_run = LongRun(chain)
    gains, bias = _gains_and_bias(long_run, chain, own)
    advantages = advantages_under(bias, gains)
    if long_run.class_count > 1:
        # sum_j q(j | s, a) (g(j) - g(s)) comes first, and the bias only breaks its ties.
        climbs = _drift(problem, gains, exact_ties=True).denoised(rows)
        changes_gain = np.asarray(climbs.terms.any(axis=0))
        advantages = climbs.where(changes_gain, advantages)
    return Evaluation(rows, gains, advantages, changes_gain, long_run.recurrent)


def _values(problem: Problem, chain: PairMatrix, rewards: Affine) -> Affine:
    free = np.arange(chain.state_count) < problem.free
    if problem.decay:
        return _solve(chain, free, rewards, problem.decay)
    if np.isinf(distances_to(chain.graph(), ~free)).any():
        raise EndlessError
    return _solve(chain, free, rewards)


def _gains_and_bias(long_run: LongRun, chain: PairMatrix, rewards: Affine) -> tuple[Affine, Affine]:
    recurrent = np.flatnonzero(long_run.recurrent)
    classes = long_run.classes[recurrent]
    shares = long_run.stationary[recurrent]

    def average(amounts: Floats) -> Floats:
        by_class = np.bincount(classes, shares * amounts[recurrent]).astype(float)
        return long_run.extend(by_class)

    def averages(lines: Affine) -> Affine:
        return Affine(np.array([average(row) for row in lines.terms]), np.array([average(row) for row in lines.errors]))

    # g = P* r
    gains = averages(rewards)
    # -Q h = r - g, with h = 0 at the most visited state of each class
    free = np.ones(chain.state_count, bool)
    free[recurrent[best_of_each(shares, classes)]] = False
    bias = _solve(chain, free, rewards - gains)
    if long_run.class_count > 1:  # policy iteration is sure to end only if the classes are levelled: P* h = 0
        bias = bias - averages(bias)
    return gains, bias


def _solve(chain: PairMatrix, free: Mask, right_sides: Affine, decay: float = 0.0) -> Affine:
    """The system's inverse has no negative entry, so solving for the errors carries them through."""
    solver = AccurateSolver(System.within(chain, free, decay))
    solutions = np.zeros((4, len(free)))
    for solution, right_side in zip(solutions, (*right_sides.terms, *right_sides.errors), strict=True):
        solution[free] = solver.solve(right_side[free])
    return Affine(solutions[:2], np.abs(solutions[2:]))


def _drift(problem: Problem, values: Affine, *, exact_ties: bool = False) -> Affine:
    """Give the rate at which each pair changes the values.

    With `exact_ties`, equal values count as free of error, so that even a very rare move to another gain is seen.
    """
    moves = problem.pairs.moves
    sources = np.repeat(problem.pairs.owners, np.diff(moves.indptr))
    steps = values.terms[:, moves.indices] - values.terms[:, sources]
    errors = values.errors[:, moves.indices] + values.errors[:, sources]
    if exact_ties:
        errors[steps == 0] = 0
    totals = problem.scale * np.array([row_totals(moves, moves.data * row) for row in (*steps, *errors)])
    return Affine(totals[:2], totals[2:])
