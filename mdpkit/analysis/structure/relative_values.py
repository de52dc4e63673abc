"""A bound on the error of relative values, which the bound on the gain does not give.

Let z be a recurrent state, and call the pairs that may be optimal *rivals*. If every policy of rivals reaches z, the
optimality equation among rivals has one solution that agrees with the computed values at z. It differs from them by
at most the residuals summed on the way to z, each measured from the exact gain. If, given that error, all other pairs
are certainly worse, it solves the whole model's equation too. docs/reference/verdicts.md states what follows.
"""

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg.arrays import EPSILON, Floats, Indices, Mask, offsets, row_totals
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.linalg.operators.bellman import scores
from mdpkit.linalg.operators.enclosure import enclose_scores
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.systems.accurate import AccurateSolver
from mdpkit.linalg.systems.system import System
from mdpkit.solvers.engine.improvement import CycleGuard, improved_by
from mdpkit.solvers.engine.problem import Problem

MOST_ROUNDS = 20
# A smaller share of the largest residual would be lost in the error of a linear solve.
SMALLEST_SHARE = 1e-8


def score_ranges(problem: Problem, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Enclose each pair's score under any values within `errors` of the given ones, rounding included."""
    pairs = problem.pairs
    moves = pairs.moves
    lengths = np.diff(moves.indptr)
    # score(s, a) = r(s, a) + sum_j q(j | s, a) (v(j) - v(s))
    terms = moves.data * (values[moves.indices] - np.repeat(values[pairs.owners], lengths))
    middle = problem.rewards + problem.scale * row_totals(moves, terms)
    rounding = 4 * np.abs(problem.rewards) + (lengths + 4) * problem.scale * row_totals(moves, np.abs(terms))
    # The errors move it by at most sum_j q(j | s, a) (e(j) + e(s)).
    reach = problem.scale * (moves @ errors + pairs.outflow * errors[pairs.owners])
    radius = 2 * EPSILON * rounding + (1 + 1e-9) * reach
    return middle - radius, middle + radius


def relative_errors(problem: Problem, values: Floats, rows: Indices, anchor: int) -> Floats | None:
    """Bound each relative value's error against the anchor's; give None if they may not be unique."""
    pairs = problem.pairs
    errors = np.zeros(len(values))
    low, high = score_ranges(problem, values, errors)
    # Under the exact values, the best score of every state would be the gain.
    floor = low[rows]
    ceiling = np.maximum.reduceat(high, pairs.starts[:-1])
    gain = (floor[anchor] + ceiling[anchor]) / 2
    residuals = np.maximum(ceiling - gain, gain - floor)
    rivals = np.zeros(pairs.pair_count, bool)
    for _ in range(MOST_ROUNDS):
        contenders = high >= low[rows][pairs.owners]
        if not (contenders & ~rivals).any():
            return errors
        rivals |= contenders
        _, avoids_anchor = end_components(pairs, rivals & (pairs.owners != anchor))
        if avoids_anchor.any():
            return None
        rival_rows = offsets(rivals)[rows]
        found = _errors_among(pairs.subset(rivals), problem.scale, rival_rows, anchor, residuals)
        if found is None:
            return None
        errors = found
        low, high = score_ranges(problem, values, errors)
    return None


def _errors_among(pairs: PairMatrix, scale: float, rows: Indices, anchor: int, residuals: Floats) -> Floats | None:
    """Bound the residuals, and the error of the gain, summed on the way to the anchor."""
    worst = float(residuals.max())
    away = np.arange(len(rows)) != anchor
    if worst == 0:
        return np.zeros(len(rows))
    times = _most_collected(pairs, scale, rows, away, np.ones(len(rows)))
    if times is None:
        return None
    # Sharper where the residuals near the anchor are far smaller than the worst, as in a long queue.
    collected = _most_collected(pairs, scale, rows, away, np.maximum(residuals, SMALLEST_SHARE * worst))
    if collected is None:
        return 2 * worst * times
    leaving = (pairs.moves @ collected)[pairs.starts[anchor] : pairs.starts[anchor + 1]]
    gain_error = min(worst, float(residuals[anchor] + scale * leaving.max()))
    return (1 + 1e-9) * (collected + gain_error * times)


def _most_collected(pairs: PairMatrix, scale: float, rows: Indices, away: Mask, rates: Floats) -> Floats | None:
    """Bound what any policy collects until it reaches the anchor. Only the final check is trusted."""
    rewards = rates[pairs.owners]
    totals = np.zeros(len(rates))
    guard = CycleGuard()
    while not guard.repeats(rows):
        try:
            # The extra leaves room for rounding, and for policies that collect only a little more.
            totals[away] = AccurateSolver(System.within(pairs.choose(rows), away)).solve(1.5 * rates[away] / scale)
        except ConvergenceError:
            return None
        if not np.isfinite(totals).all():
            return None
        # If r + Q x <= 0 under every action, then no policy collects more than x.
        _, ceilings = enclose_scores(pairs, rewards, scale, totals, rows)
        if (ceilings[away] <= 0).all():
            return totals
        least_gain = np.where(away, 0.1 * rates, np.inf)
        rows = improved_by(pairs, rows, scores(pairs, rewards, scale, totals), least_gain)
    return None
