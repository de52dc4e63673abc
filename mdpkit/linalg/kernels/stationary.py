"""The loops of `mdpkit.linalg.stationary`. Weights of states are wide numbers."""

import math

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import ONE, Kernel, Parts, wide


@Kernel
def reverse(
    first: int, last: int, incoming: Parts, outflow: Floats, weights: Array, out: tuple[Floats, Floats]
) -> None:
    """Give each entry's share of its state's inflow, and each state's inflow over its outflow."""
    indptr, sources, rates = incoming
    shares, ratios = out
    for state in range(np.uint64(first), np.uint64(last)):
        begin = indptr[state]
        end = indptr[state + ONE]
        # The inflow is a plain number at the highest exponent among its sources.
        exponent = -math.inf
        for entry in range(begin, end):
            source = weights[sources[entry]]
            exponent = source.imag if source.imag > exponent else exponent
        inflow = 0.0
        for entry in range(begin, end):
            shares[entry] = rates[entry] * wide.at_exponent(weights[sources[entry]], exponent)
            inflow += shares[entry]
        inverse = 1 / inflow
        for entry in range(begin, end):
            shares[entry] *= inverse
        ratio = inflow / (outflow[state] * weights[state].real)
        gap = exponent - weights[state].imag
        if gap == 0:
            ratios[state] = ratio
        elif gap == -1:
            ratios[state] = ratio / wide.UNIT
        elif gap == 1:
            ratios[state] = ratio * wide.UNIT
        else:
            ratios[state] = 0.0  # far from balance


@Kernel
def relax(incoming: Parts, stays: Floats, weights: Array, backwards: bool) -> None:
    """Make a Gauss-Seidel pass: give each state the weight at which it loses what it receives, given its mean stay."""
    indptr, sources, rates = incoming
    size = np.uint64(len(weights))
    for place in range(size):
        state = size - ONE - place if backwards else place
        # w_i = sum_j w_j q_ji / q_i, added up at the highest exponent met so far
        exponent = weights[sources[indptr[state]]].imag
        inflow = 0.0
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
    indptr, indices, data = matrix
    state = np.uint64(start)
    for draw in draws:
        # The move taken is the one whose rate uses up the drawn share of the outflow.
        left = draw * outflow[state]
        following = state
        for entry in range(indptr[state], indptr[state + ONE]):
            if left >= 0 and indices[entry] != state:
                left -= data[entry]
                following = np.uint64(indices[entry])
            entries -= 1
        visits[state] += 1
        state = following
        if entries <= 0:
            break
    return int(state)
