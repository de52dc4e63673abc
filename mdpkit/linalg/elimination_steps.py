"""The steps of subtraction-free elimination in NumPy: the path for small chains and the reference for the kernels.

``band[i, lower + j - i]`` holds the weight from i to j. Once state k is eliminated, its row holds the probabilities
of the later states that it moves on to, and its column the weights with which later states enter it.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from mdpkit.linalg.arrays import Array, Floats

# A weight below this has lost digits to underflow, or is about to.
FAINT = 1e-280


def eliminate(band: Floats, lower: int, pivots: Floats, leak: Floats, first: int, last: int) -> bool:
    """Eliminate a run of states, and tell whether a weight has underflowed."""
    square, upper = _as_square(band, lower)
    suspects: list[str] = []
    has_underflow = False
    with np.errstate(under="call", call=lambda kind, _: suspects.append(kind)):
        for state in range(first, last):
            below, right = slice(state + 1, state + 1 + lower), slice(state + 1, state + 1 + upper)
            row, column = square[state, right], square[below, state]
            pivot = pivots[state] = leak[state] + row.sum()
            if pivot > 0:
                row /= pivot
                square[below, right] += column[:, None] * row
                leak[below] += column * (leak[state] / pivot)
                if suspects:  # a lost term matters only where it was all there is
                    suspects.clear()
                    has_underflow |= bool((square[below, right][column > 0][:, row > 0] < FAINT).any())
                    has_underflow |= bool(leak[state] and (leak[below][column > 0] < FAINT).any())
    return has_underflow


def substitute(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    square, upper = _as_square(band, lower)
    for state in range(len(vector)):
        before = slice(max(state - lower, 0), state)
        vector[state] = (vector[state] + _dot(square[state, before], vector[before])) / pivots[state]
    for state in reversed(range(len(vector))):
        after = slice(state + 1, state + 1 + upper)
        vector[state] += _dot(square[state, after], vector[after])


def substitute_transposed(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    square, upper = _as_square(band, lower)
    for state in range(len(vector)):
        before = slice(max(state - upper, 0), state)
        vector[state] += _dot(square[before, state], vector[before])
    for state in reversed(range(len(vector))):
        after = slice(state + 1, state + 1 + lower)
        vector[state] = (vector[state] + _dot(square[after, state], vector[after])) / pivots[state]


def balance(band: Floats, lower: int, pivots: Floats, mantissas: Floats, exponents: Array) -> None:
    """Work back from the states already given a mantissa. Each weight has its own exponent, so none overflows."""
    square, _ = _as_square(band, lower)
    for state in np.flatnonzero(mantissas == 0)[::-1].tolist():
        after = slice(state + 1, state + 1 + lower)
        inflows = square[after, state] * mantissas[after]
        if inflows.any():
            common = int(exponents[after][inflows > 0].max())
            inflow = np.ldexp(inflows, np.clip(exponents[after] - common, -2000, 0).astype(np.int32)).sum()
            pivot, pivot_exponent = math.frexp(pivots[state])
            mantissas[state], exponent = math.frexp(inflow / pivot)
            exponents[state] = common + exponent - pivot_exponent


def _dot(weights: Floats, vector: Floats) -> float:
    """Multiply, letting no infinite entry spread through a zero weight."""
    return float((weights * vector).sum(where=weights != 0))


def _as_square(band: Floats, lower: int) -> tuple[Floats, int]:
    """View the band as a square matrix, valid inside the band only."""
    size, width = band.shape
    return as_strided(band.ravel()[lower:], (size, size), (8 * (width - 1), 8)), width - lower - 1
