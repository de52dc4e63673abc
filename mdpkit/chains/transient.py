"""A chain's distribution after a given time. Only non-negative numbers are added, so no entry turns negative."""

import math

import numpy as np
import scipy.sparse as sp

from mdpkit.display import Progress
from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Floats, Matrix
from mdpkit.linalg.operators.pairs import PairMatrix

# Up to this many states a long time is reached by squaring, however stiff the chain.
SQUARING_STATES = 500
MOST_STEPS = 1e7
MOST_WORK = 1e12


def after_steps(matrix: Matrix, start: Floats, steps: int) -> Floats:
    """Give p(n) = p(0) P^n."""
    if len(start) > SQUARING_STATES or steps < 1000:
        _refuse_too_long(matrix, steps)
        return _mixture(matrix, start, steps, np.ones(1))
    return _by_squaring(matrix.toarray(), start, steps)


def after_time(rates: PairMatrix, start: Floats, time: float) -> Floats:
    """Uniformize with the clock rate c: p(t) = sum over n of Poisson(n; c t) p(0) P^n, where P = I + Q / c."""
    clock = float(rates.outflow.max()) or 1.0
    matrix = rates.moves / clock + sp.diags_array(np.maximum(1 - rates.outflow / clock, 0))
    expected = clock * time
    if len(start) > SQUARING_STATES or expected < 1000:
        _refuse_too_long(matrix, expected)
        return _mixture(matrix, start, *_poisson_weights(expected))
    # exp(Q t) = exp(Q t / k)^k
    pieces = 2 ** math.ceil(math.log2(expected))
    one_piece = _mixture(matrix, np.eye(len(start)), *_poisson_weights(expected / pieces))
    return _by_squaring(one_piece, start, pieces)


def _poisson_weights(mean: float) -> tuple[int, Floats]:
    """Give the first count that matters and the probabilities from there on, built outwards from the mode."""
    mode = int(mean)
    reach = int(10 * math.sqrt(mean)) + 40
    first = max(mode - reach, 0)
    # w(n) / w(n - 1) = mean / n
    below = np.cumprod(np.arange(mode, first, -1) / (mean or 1))[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    weights = np.concatenate([below, [1.0], above])
    return first, weights / weights.sum()


def _mixture(matrix: Matrix, start: Floats, first: int, weights: Floats) -> Floats:
    """Weigh the distributions after `first`, `first` + 1, ... steps."""
    forward = matrix.T.tocsr()
    current = start.T
    total = np.zeros_like(current)
    with Progress("transient distribution") as progress:
        for step in range(first + len(weights)):
            if step >= first:
                total += weights[step - first] * current
            current = forward @ current
            progress.update(f"step {step:,} of {first + len(weights):,}")
    return total.T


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
