"""Stationary distributions, with a bound on the error of each probability.

Elimination and iteration take turns with growing budgets of work, so the cheaper one finishes. A chain narrow enough
for elimination to be in reach gets every probability to relative accuracy, however tiny. A wider one is solved as a
linear system, which resolves probabilities only down to a small share of the largest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from mdpkit.errors import ConvergenceError
from mdpkit.linalg import work
from mdpkit.linalg.arrays import Array, Floats, Mask
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.balancing import AbsoluteBalance, Estimate, RelativeBalance, shares_of_highest
from mdpkit.linalg.stationary.guesses import Guess
from mdpkit.linalg.systems.direct.band import Band, cuthill_mckee
from mdpkit.linalg.systems.direct.band_elimination import BandElimination
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.fill import Fill, elimination_rounding
from mdpkit.linalg.systems.system import Classes, System

# The first budget, in passes over the chain.
FIRST_BUDGET = 100
# The one after which a chain too wide to eliminate is given up.
LAST_BUDGET = 30_000
# A chain whose band needs no more multiplications than this counts as narrow.
NARROW_WORK = 2e10
# Beyond this many states that allows only bands so thin that the first budget covers them.
NARROW_STATES = 4_000_000
# A result whose errors add up to more than this is refused.
ACCEPTED_ERROR = 1e-6


class Stationary(NamedTuple):
    probabilities: Floats
    errors: Floats


def stationary(chain: PairMatrix, classes: Classes, counted: Mask, guess: Guess | None = None) -> Stationary:
    """Give each class's distribution over the `counted` states, for a chain that consists of closed classes only.

    A `guess` is for a caller who can do without tiny probabilities: the linear system is then solved from there.
    """
    if not chain.is_large:
        band = BandElimination.of(_system(chain))
        if band is not None:
            return _exact(band.balance(), elimination_rounding(band.entries), classes, counted)
    return _by_turns(PairMatrix(chain.matrix, chain.starts, from_large=True), classes, counted, guess)


def _by_turns(chain: PairMatrix, classes: Classes, counted: Mask, guess: Guess | None) -> Stationary:
    size = chain.state_count
    one_pass = work.of_pass(size, chain.matrix.nnz)
    budget = FIRST_BUDGET * one_pass
    fill: Fill | None = None
    iteration: AbsoluteBalance | RelativeBalance | None = None
    is_hopeless = False  # iteration has ended, with too large an error
    while True:
        # Elimination's turn. With a guess, iteration has the first.
        may_eliminate = guess is None or iteration is not None
        if fill is None and may_eliminate and Fill.guessed_work(size, chain.matrix.nnz) <= budget:
            fill = Fill(_system(chain))
        if fill is not None:
            if fill.count(budget, budget / 2):
                return _exact(Elimination(fill).balance(), fill.rounding, classes, counted)
            if not fill.fits and (is_hopeless or budget > LAST_BUDGET * one_pass):
                raise ConvergenceError(
                    f"the stationary distribution of {size:,} states cannot be found to {ACCEPTED_ERROR:g}: "
                    "iteration makes too little progress, as when a chain moves too rarely between its parts, and "
                    "elimination does not fit in memory"
                )

        # Iteration's turn.
        iteration = iteration or _iteration(chain, classes, guess)
        estimate = None if is_hopeless else iteration.advance(iteration.SHARE * budget)
        if estimate is not None:
            result = _normalized(estimate, classes, counted)
            if classes.totals(result.errors).max() <= ACCEPTED_ERROR:
                return result
            is_hopeless = True
        budget *= 2


def _system(chain: PairMatrix) -> System:
    return System.within(chain, np.ones(chain.state_count, bool))


def _iteration(chain: PairMatrix, classes: Classes, guess: Guess | None) -> AbsoluteBalance | RelativeBalance:
    if guess is None and _is_narrow(chain):
        return RelativeBalance(chain, classes)
    return AbsoluteBalance(chain, classes, guess)


def _is_narrow(chain: PairMatrix) -> bool:
    size = chain.state_count
    least_half_width = chain.matrix.nnz / size / 2
    if size > NARROW_STATES or size * least_half_width**2 > NARROW_WORK:
        return False
    if Band.of(chain.matrix, np.arange(size)).work <= NARROW_WORK:
        return True
    # No order helps if many states lie within a few moves of one. That is far quicker to see than to find an order.
    widest = math.sqrt(NARROW_WORK / size)
    if _all_lie_within(chain, moves=int(size / widest / 2)):
        return False
    return Band.of(chain.matrix, cuthill_mckee(chain.matrix)).work <= NARROW_WORK


def _all_lie_within(chain: PairMatrix, moves: int) -> bool:
    """Tell whether so many moves lead from the first state to any other."""
    order, parents = csgraph.breadth_first_order(chain.matrix, 0)
    state = order[-1]
    while state != 0 and moves > 0:
        state = parents[state]
        moves -= 1
    return bool(state == 0 and len(order) == chain.state_count)


def _exact(weights: Array, rounding: float, classes: Classes, counted: Mask) -> Stationary:
    """Normalize wide weights that have the given relative error."""
    probabilities = shares_of_highest(np.where(counted, weights, 0), classes)
    probabilities /= classes.totals(probabilities)
    relative_error = rounding + elimination_rounding(len(probabilities))
    return Stationary(probabilities, relative_error * probabilities)


def _normalized(estimate: Estimate, classes: Classes, counted: Mask) -> Stationary:
    weights = np.where(counted, estimate.weights, 0)
    errors = np.where(counted, estimate.errors, 0)
    total = classes.totals(weights)
    total_error = classes.totals(errors)
    if not (total_error < total).all():
        return Stationary(weights, np.full(len(weights), math.inf))
    # p_i = w_i / W is off by at most (e_i + p_i E) / (W - E).
    probabilities = weights / total
    return Stationary(probabilities, (errors + probabilities * total_error) / (total - total_error))
