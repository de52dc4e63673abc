"""Passes over all state-action pairs. `mdpkit.linalg.sweeps` and `enclosure` hold their SciPy references.

`reach` is at least `scale` times any pair's outflow, and `peak` is the highest value. A pair whose reward falls short
even if it led to the peak at that pace cannot be the best, so its row is not read.
"""

from typing import TypeAlias

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Array, Floats
from mdpkit.linalg.kernels import ONE, Parts, inlined, kernel

Span: TypeAlias = Array  # the first state and the one after the last


@kernel
def outflow(states: Span, starts: Array, matrix: Parts, out: Floats) -> None:
    indptr, indices, data = matrix
    for state in range(states[0], states[1]):
        for pair in range(starts[state], starts[state + ONE]):
            total = 0.0
            for entry in range(indptr[pair], indptr[pair + ONE]):
                total += data[entry] if indices[entry] != state else 0.0
            out[pair] = total


@kernel
def copy_rows(states: Span, starts: Array, matrix: Parts, rows: Array, scale: float, chain: Parts) -> None:
    indptr, indices, data = matrix
    for state in range(states[0], states[1]):
        place = np.uint64(chain[0][state])
        for entry in range(indptr[rows[state]], indptr[rows[state] + ONE]):
            chain[1][place], chain[2][place] = indices[entry], scale * data[entry]
            place += ONE


@inlined
def _drift(matrix: Parts, pair: int, values: Floats, here: float) -> float:
    indptr, indices, data = matrix
    drift = 0.0
    for entry in range(indptr[pair], indptr[pair + ONE]):
        drift += data[entry] * (values[indices[entry]] - here)
    return drift


@kernel
def scores(
    states: Span, starts: Array, matrix: Parts, rewards: Floats, scale: float, values: Floats, out: Floats
) -> None:
    for state in range(states[0], states[1]):
        for pair in range(starts[state], starts[state + ONE]):
            out[pair] = rewards[pair] + scale * _drift(matrix, pair, values, values[state])


@kernel
def bellman(
    states: Span,
    starts: Array,
    matrix: Parts,
    rewards: Floats,
    scale: float,
    values: Floats,
    rows: Array,
    reach: float,
    peak: float,
    result: tuple[Floats, Array, Floats],
) -> None:
    best, greedy, current = result
    for state in range(states[0], states[1]):
        here, held = values[state], rows[state]
        top = current[state] = rewards[held] + scale * _drift(matrix, held, values, here)
        winner, hope = held, reach * (peak - here)
        for pair in range(starts[state], starts[state + ONE]):
            if pair != held and rewards[pair] + hope > top:
                score = rewards[pair] + scale * _drift(matrix, pair, values, here)
                winner = pair if score > top else winner
                top = max(top, score)
        best[state], greedy[state] = top, winner


@inlined
def _interval(
    matrix: Parts, pair: int, reward: float, scale: float, values: Floats, here: float
) -> tuple[float, float]:
    indptr, indices, data = matrix
    drift, size = 0.0, 0.0
    for entry in range(indptr[pair], indptr[pair + ONE]):
        term = data[entry] * (values[indices[entry]] - here)
        drift += term
        size += abs(term)
    allowance = EPSILON * (4.0 * abs(reward) + (indptr[pair + ONE] - indptr[pair] + 4.0) * scale * size)
    if not allowance < np.inf:
        return -np.inf, np.inf
    return reward + scale * drift - allowance, reward + scale * drift + allowance


@kernel
def enclose(
    states: Span,
    starts: Array,
    matrix: Parts,
    rewards: Floats,
    scale: float,
    values: Floats,
    rows: Array,
    reach: float,
    peak: float,
    result: tuple[Floats, Floats],
) -> None:
    lower, upper = result
    for state in range(states[0], states[1]):
        here, held = values[state], rows[state]
        lower[state], top = _interval(matrix, held, rewards[held], scale, values, here)
        hope = reach * (peak - here)
        for pair in range(starts[state], starts[state + ONE]):
            # Rounding keeps order, so a sum that comes out below the top is below it.
            if pair != held and not rewards[pair] + hope < top:
                top = max(top, _interval(matrix, pair, rewards[pair], scale, values, here)[1])
        upper[state] = top
