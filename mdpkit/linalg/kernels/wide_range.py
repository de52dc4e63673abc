"""Subtraction-free elimination on numbers that cannot underflow: pairs (m, e) that stand for ``m * UNIT**e``.

The steps are those of `mdpkit.linalg.elimination_steps`. An array of such numbers has a last axis of length two.
"""

import math
from typing import TypeAlias

import numpy as np

from mdpkit.linalg.arrays import Floats
from mdpkit.linalg.kernels import kernel

Wide: TypeAlias = tuple[float, float]

BITS = 480
UNIT, HIGHEST, LOWEST = 2.0**BITS, 2.0 ** (BITS // 2), 2.0 ** -(BITS // 2)


def widened(numbers: Floats) -> Floats:
    exponents = np.floor((np.frexp(numbers)[1] + BITS // 2) / BITS)
    return np.stack([np.ldexp(numbers, (-BITS * exponents).astype(np.int32)), exponents], axis=-1)


def split(numbers: Floats) -> tuple[Floats, Floats]:
    """Give mantissas below one, and exponents to base two."""
    mantissas, exponents = np.frexp(numbers[:, 0])
    return mantissas, exponents + BITS * numbers[:, 1]


@kernel
def _normal(mantissa: float, exponent: float) -> Wide:
    if abs(mantissa) >= HIGHEST:
        return mantissa / UNIT, exponent + 1
    if abs(mantissa) < LOWEST:
        return mantissa * UNIT, exponent - 1
    return mantissa, exponent


@kernel
def _plus_product(mantissa: float, exponent: float, first: Wide, second: Wide) -> Wide:
    term, term_exponent = _normal(first[0] * second[0], first[1] + second[1])
    if term == 0 or (mantissa != 0 and exponent > term_exponent + 1):
        return mantissa, exponent
    if mantissa == 0 or term_exponent > exponent + 1:
        return term, term_exponent
    if exponent != term_exponent:
        term = math.ldexp(term, BITS if term_exponent > exponent else -BITS)
    return _normal(mantissa + term, exponent)


@kernel
def _add(vector: Floats, place: int, first: Wide, second: Wide) -> None:
    vector[place, 0], vector[place, 1] = _plus_product(vector[place, 0], vector[place, 1], first, second)


@kernel
def _divide(vector: Floats, place: int, divisor: Wide) -> None:
    vector[place, 0], vector[place, 1] = _normal(vector[place, 0] / divisor[0], vector[place, 1] - divisor[1])


@kernel
def _at(vector: Floats, place: int) -> Wide:
    return vector[place, 0], vector[place, 1]


@kernel
def eliminate(band: Floats, lower: int, pivots: Floats, leak: Floats, first: int, last: int) -> None:
    for state in range(first, last):
        row = band[state, lower + 1 :]
        _add(pivots, state, _at(leak, state), (1.0, 0.0))
        for place in range(len(row)):
            _add(pivots, state, _at(row, place), (1.0, 0.0))
        if pivots[state, 0] > 0:
            _divide(leak, state, _at(pivots, state))
            for place in range(len(row)):
                _divide(row, place, _at(pivots, state))
            for step in range(1, min(lower + 1, len(band) - state)):
                other = band[state + step, lower - step :]
                if other[0, 0] != 0:
                    weight = _at(other, 0)
                    _add(leak, state + step, weight, _at(leak, state))
                    for place in range(len(row)):
                        _add(other, place + 1, weight, _at(row, place))


@kernel
def substitute(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    size, width, _ = band.shape
    for state in range(size):
        for step in range(1, min(lower, state) + 1):
            _add(vector, state, _at(band[state], lower - step), _at(vector, state - step))
        _divide(vector, state, _at(pivots, state))
    for state in range(size - 1, -1, -1):
        for step in range(1, min(width - lower, size - state)):
            _add(vector, state, _at(band[state], lower + step), _at(vector, state + step))


@kernel
def substitute_transposed(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    size, width, _ = band.shape
    for state in range(size):
        for step in range(1, min(width - lower, size - state)):
            _add(vector, state + step, _at(band[state], lower + step), _at(vector, state))
    balance(band, lower, pivots, vector)


@kernel
def balance(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    """Work back from the last state. One without a pivot ends a closed class and keeps its weight."""
    for state in range(len(band) - 1, -1, -1):
        if pivots[state, 0] != 0:
            _divide(vector, state, _at(pivots, state))
        for step in range(1, min(lower, state) + 1):
            _add(vector, state - step, _at(band[state], lower - step), _at(vector, state))
