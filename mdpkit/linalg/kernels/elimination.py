"""Compiled twins of `mdpkit.linalg.elimination_steps`."""

import math

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.elimination_steps import FAINT
from mdpkit.linalg.kernels import kernel


@kernel
def eliminate(band: Floats, lower: int, pivots: Floats, leak: Floats, first: int, last: int) -> bool:
    has_underflow = False
    for state in range(first, last):
        row, pivot = band[state, lower + 1 :], leak[state]
        for place in range(len(row)):
            pivot += row[place]
        pivots[state] = pivot
        if pivot > 0:
            least = 1.0
            for place in range(len(row)):
                row[place] /= pivot
                least = min(least, row[place] if row[place] > 0 else 1.0)
            for step in range(1, min(lower + 1, len(band) - state)):
                weight = band[state + step, lower - step]
                if weight != 0:
                    leak[state + step] += weight * (leak[state] / pivot)
                    other = band[state + step, lower - step + 1 :]
                    for place in range(len(row)):
                        other[place] += weight * row[place]
                    has_underflow |= leak[state] > 0 and leak[state + step] < FAINT
                    if weight * least < FAINT:
                        for place in range(len(row)):
                            has_underflow |= row[place] > 0 and other[place] < FAINT
    return has_underflow


@kernel
def substitute(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    size, width = band.shape
    for state in range(size):
        total = vector[state]
        for step in range(min(lower, state), 0, -1):
            if band[state, lower - step] != 0:
                total += band[state, lower - step] * vector[state - step]
        vector[state] = total / pivots[state]
    for state in range(size - 1, -1, -1):
        total = vector[state]
        for step in range(min(width - lower, size - state) - 1, 0, -1):
            if band[state, lower + step] != 0:
                total += band[state, lower + step] * vector[state + step]
        vector[state] = total


@kernel
def substitute_transposed(band: Floats, lower: int, pivots: Floats, vector: Floats) -> None:
    size, width = band.shape
    for state in range(size):
        for step in range(1, min(width - lower, size - state)):
            if band[state, lower + step] != 0:
                vector[state + step] += band[state, lower + step] * vector[state]
    for state in range(size - 1, -1, -1):
        vector[state] /= pivots[state]
        for step in range(1, min(lower, state) + 1):
            if band[state, lower - step] != 0:
                vector[state - step] += band[state, lower - step] * vector[state]


@kernel
def balance(band: Floats, lower: int, pivots: Floats, mantissas: Floats, exponents: Array) -> None:
    for state in range(len(band) - 1, -1, -1):
        if mantissas[state] != 0:
            continue
        inflow, common = 0.0, -(2**60)
        for step in range(1, min(lower + 1, len(band) - state)):
            term, exponent = band[state + step, lower - step] * mantissas[state + step], exponents[state + step]
            if term > 0:
                if exponent > common:
                    inflow, common = math.ldexp(inflow, max(common - exponent, -2000)), exponent
                inflow += math.ldexp(term, max(exponent - common, -2000))
        if inflow > 0:
            pivot, pivot_exponent = math.frexp(pivots[state])
            mantissas[state], shift = math.frexp(inflow / pivot)
            exponents[state] = common + shift - pivot_exponent
