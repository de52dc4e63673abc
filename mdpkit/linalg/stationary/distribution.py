"""Stationary distributions, with a bound on the error of each probability.

Elimination and iteration take turns with growing budgets of work, so the cheaper one finishes. A chain narrow enough
for elimination to be in reach gets every probability to relative accuracy, however tiny. A wider one is solved as a
linear system, which resolves probabilities only down to a small share of the largest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdpkit.errors import ConvergenceError
from mdpkit.linalg import work
from mdpkit.linalg.arrays import Array, Floats, Mask
from mdpkit.linalg.kernels import wide
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.stationary.balancing import AbsoluteBalance, RelativeBalance
from mdpkit.linalg.stationary.guesses import Guess
from mdpkit.linalg.systems.direct.band import Band
from mdpkit.linalg.systems.direct.band_elimination import BandElimination
from mdpkit.linalg.systems.direct.elimination import Elimination
from mdpkit.linalg.systems.direct.fill import Fill, elimination_rounding
from mdpkit.linalg.systems.system import Classes, System

# Budgets in passes over the chain: the first, and the one after which a chain too wide to eliminate is given up.
FIRST_BUDGET, LAST_BUDGET = 100, 30_000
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
    size, everywhere = chain.state_count, np.ones(chain.state_count, bool)
    if not chain.is_large and (band := BandElimination.of(System.within(chain, everywhere))):
        return _exact(band.balance(), elimination_rounding(band.entries), classes, counted)
    chain = PairMatrix(chain.matrix, chain.starts, from_large=True)
    one_pass = work.of_pass(size, chain.matrix.nnz)
    fill: Fill | None = None
    iteration: AbsoluteBalance | RelativeBalance | None = None
    budget = FIRST_BUDGET * one_pass
    while True:
        if (guess is None or iteration) and (fill or Fill.guessed_work(size, chain.matrix.nnz) <= budget):
            fill = fill or Fill(System.within(chain, everywhere))
            if fill.count(budget, budget / 2):
                return _exact(Elimination(fill).balance(), fill.rounding, classes, counted)
            if not fill.fits and (budget > LAST_BUDGET * one_pass or (iteration and iteration.is_hopeless)):
                raise ConvergenceError(
                    f"the stationary distribution of {size:,} states cannot be found to {ACCEPTED_ERROR:g}: "
                    "iteration makes too little progress, as when a chain moves too rarely between its parts, and "
                    "elimination does not fit in memory"
                )
        if iteration is None:
            is_relative = guess is None and _is_narrow(chain)
            iteration = RelativeBalance(chain, classes) if is_relative else AbsoluteBalance(chain, classes, guess)
        if not iteration.is_hopeless and (found := iteration.advance(iteration.SHARE * budget)):
            result = _normalized(np.where(counted, found[0], 0), np.where(counted, found[1], 0), classes)
            if classes.totals(result.errors).max() <= ACCEPTED_ERROR:
                return result
            iteration.is_hopeless = True
        budget *= 2


def _is_narrow(chain: PairMatrix) -> bool:
    size, matrix = chain.state_count, chain.matrix
    if size > NARROW_STATES or size * (matrix.nnz / size / 2) ** 2 > NARROW_WORK:
        return False
    return Band.narrowest(matrix).work <= NARROW_WORK


def _exact(weights: Array, rounding: float, classes: Classes, counted: Mask) -> Stationary:
    weights = np.where(counted, weights, 0)
    plain = wide.narrowed(weights, weights[classes.highest(wide.magnitudes(weights))])
    plain /= classes.totals(plain)
    return Stationary(plain, (rounding + elimination_rounding(len(plain))) * plain)


def _normalized(weights: Floats, errors: Floats, classes: Classes) -> Stationary:
    total, slack = classes.totals(weights), classes.totals(errors)
    if not (slack < total).all():
        return Stationary(weights, np.full(len(weights), math.inf))
    probabilities = weights / total
    return Stationary(probabilities, (errors + probabilities * slack) / (total - slack))
