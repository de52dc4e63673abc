"""The loops of `mdpkit.linalg.stationary.distribution`. Weights of states are wide numbers."""

import math

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import ONE, Kernel, Parts, wide


@Kernel
def reverse(
    first: int, last: int, incoming: Parts, outflow: Floats, weights: Array, out: tuple[Floats, Floats]
) -> None:
    """Give each entry's share of its state's inflow, and each state's inflow over its outflow."""
    (indptr, sources, rates), (shares, ratios) = incoming, out
    for state in range(np.uint64(first), np.uint64(last)):
        begin, end, exponent, inflow = indptr[state], indptr[state + ONE], -math.inf, 0.0
        for entry in range(begin, end):
            exponent = weights[sources[entry]].imag if weights[sources[entry]].imag > exponent else exponent
        for entry in range(begin, end):
            shares[entry] = rates[entry] * wide.at_exponent(weights[sources[entry]], exponent)
            inflow += shares[entry]
        inverse = 1 / inflow
        for entry in range(begin, end):
            shares[entry] *= inverse
        ratio, gap = inflow / (outflow[state] * weights[state].real), exponent - weights[state].imag
        ratios[state] = (
            ratio if gap == 0 else ratio / wide.UNIT if gap == -1 else ratio * wide.UNIT if gap == 1 else 0.0
        )


@Kernel
def relax(incoming: Parts, stays: Floats, weights: Array, backwards: bool) -> None:
    """Make a Gauss-Seidel pass: give each state the weight at which it loses what it receives, given its mean stay."""
    (indptr, sources, rates), size = incoming, np.uint64(len(weights))
    for place in range(size):
        state = size - ONE - place if backwards else place
        exponent, inflow = weights[sources[indptr[state]]].imag, 0.0
        for entry in range(indptr[state], indptr[state + ONE]):
            source = weights[sources[entry]]
            if source.imag == exponent:
                inflow += rates[entry] * source.real
            elif source.imag < exponent:
                inflow += rates[entry] * wide.at_exponent(source, exponent)
            else:
                inflow = wide.at_exponent(complex(inflow, exponent), source.imag) + rates[entry] * source.real
                exponent = source.imag
        weights[state] = wide.normal(inflow * stays[state], exponent)


@Kernel
def walk(matrix: Parts, outflow: Floats, draws: Floats, start: int, entries: int, visits: Floats) -> int:
    """Follow the chain until the draws are used up or so many entries have been read. Give the state reached."""
    (indptr, indices, data), state = matrix, np.uint64(start)
    for draw in draws:
        left, following = draw * outflow[state], state
        for entry in range(indptr[state], indptr[state + ONE]):
            if left >= 0 and indices[entry] != state:
                left, following = left - data[entry], np.uint64(indices[entry])
            entries -= 1
        visits[state] += 1
        state = following
        if entries <= 0:
            break
    return int(state)
