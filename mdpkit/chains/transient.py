"""A chain's distribution after a given time. Only non-negative numbers are added, so no entry turns negative."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import EPSILON, Floats, Matrix
from mdpkit.linalg.operators.pairs import PairMatrix
from mdpkit.linalg.poisson import SPARE_CLOCK, Weights, poisson_weights

# Up to this many states a long time is reached by squaring, however stiff the chain.
SQUARING_STATES = 500
MOST_STEPS = 1e7
MOST_WORK = 1e12
# So often it is checked whether the distribution has settled. A probability that changes by less than NEGLIGIBLE has.
STEPS_PER_LOOK = 64
NEGLIGIBLE = 1e-60


def after_steps(matrix: Matrix, start: Floats, steps: int) -> Floats:
    """Give p(n) = p(0) P^n."""
    if len(start) > SQUARING_STATES or steps < 1000:
        _refuse_too_long(matrix, steps)
        return _mixture(matrix, start, Weights(steps, np.ones(1)))
    return _by_squaring(matrix.toarray(), start, steps)


def after_time(rates: PairMatrix, start: Floats, time: float) -> Floats:
    """Uniformize with the clock rate c: p(t) = sum over n of Poisson(n; c t) p(0) P^n, where P = I + Q / c."""
    clock = SPARE_CLOCK * float(rates.outflow.max()) or 1.0
    matrix = rates.moves / clock + sp.diags_array(np.maximum(1 - rates.outflow / clock, 0))
    expected = clock * time
    if len(start) > SQUARING_STATES or expected < 1000:
        _refuse_too_long(matrix, expected)
        return _mixture(matrix, start, poisson_weights(expected))
    # exp(Q t) = exp(Q t / k)^k
    pieces = 2 ** math.ceil(math.log2(expected))
    one_piece = _mixture(matrix, np.eye(len(start)), poisson_weights(expected / pieces))
    return _by_squaring(one_piece, start, pieces)


def _mixture(matrix: Matrix, start: Floats, weights: Weights) -> Floats:
    """Weigh the distributions after each number of steps. `start` is one distribution, or has one in each row."""
    forward = matrix.T.tocsr()
    current = start.T
    total = np.zeros_like(current)
    with Progress("transient distribution") as progress:
        for step in range(weights.end):
            if step % STEPS_PER_LOOK == 0:
                progress.update(f"step {step:,} of {weights.end:,}")
                can_stop = start.ndim == 1 and 0 < step < weights.end - STEPS_PER_LOOK
                if can_stop and (settled := _settled(matrix, forward, current)):
                    return total + settled.mixture(weights, step)
            if step >= weights.first:
                total += weights.chances[step - weights.first] * current
            current = forward @ current
    return total.T


class _Settled(NamedTuple):
    """A distribution that keeps its shape outside the absorbing states, and loses a fixed share to them at each step.

    That is a quasi-stationary distribution (Darroch and Seneta 1965), or without absorption a stationary one.
    """

    absorbed: Floats
    moving: Floats
    arriving: Floats  # in the absorbing states, at the next step
    leak: float

    def mixture(self, weights: Weights, step: int) -> Floats:
        """Weigh this distribution, which is that after `step` steps, and all later ones."""
        chances = weights.chances[max(step - weights.first, 0) :]
        further = np.arange(weights.end - len(chances), weights.end) - step
        # moving(n) = (1 - leak)^n moving, and absorbed(n) = absorbed + arriving (1 - (1 - leak)^n) / leak
        logarithms = further * math.log1p(-self.leak)
        arrivals = -np.expm1(logarithms) / self.leak if self.leak else further
        kept = float(chances @ np.exp(logarithms))
        return float(chances.sum()) * self.absorbed + kept * self.moving + float(chances @ arrivals) * self.arriving


def _settled(matrix: Matrix, forward: Matrix, spread: Floats) -> _Settled | None:
    """Tell whether a step changes the shape, in every state, by no more than its own rounding might.

    The matrix is not negative, so n more steps then change no probability by more than n times that share of itself.
    """
    is_absorbing = (np.diff(matrix.indptr) == 1) & (matrix.diagonal() == 1)
    moving = np.where(is_absorbing, 0, spread)
    following = forward @ moving
    arriving = np.where(is_absorbing, following, 0)
    mass = float(moving.sum())
    leak = min(float(arriving.sum()) / mass, 1 - EPSILON) if mass else 0.0
    changes = np.abs(following - arriving - (1 - leak) * moving)
    if (changes > 8 * EPSILON * (following - arriving) + NEGLIGIBLE).any():
        return None
    return _Settled(spread - moving, moving, arriving, leak)


def _by_squaring(matrix: Floats, start: Floats, steps: int) -> Floats:
    while steps:
        if steps % 2:
            start = start @ matrix
        steps //= 2
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return start


def _refuse_too_long(matrix: Matrix, steps: float) -> None:
    most = min(MOST_STEPS, MOST_WORK / matrix.nnz)
    if steps > most:
        raise ModelError(
            f"this time takes {steps:.3g} steps, and the limit for a chain of this size is {most:.3g}; "
            "for the long run use stationary(start)"
        )
