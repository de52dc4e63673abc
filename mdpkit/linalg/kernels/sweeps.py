"""Passes over all state-action pairs. `mdpkit.linalg.sweeps` and `enclosure` hold their SciPy references.

Those with a ``prange`` are compiled by `run_in_threads`. Tuples are unpacked first, because
Numba would otherwise count references for every row.
"""

import numpy as np
from numba import prange

from mdpkit.linalg.arrays import EPSILON, Array, Floats
from mdpkit.linalg.kernels import ONE, Parts, inlined, kernel


@inlined
def row_drift(indptr: Array, indices: Array, data: Floats, pair: int, values: Floats, here: float) -> float:
    """Take two entries at a time, which suits short rows better than the compiler's own unrolling."""
    entry, end, even, odd = np.uint64(indptr[pair]), np.uint64(indptr[pair + ONE]), 0.0, 0.0
    while entry + ONE < end:
        even += data[entry] * (values[indices[entry]] - here)
        odd += data[entry + ONE] * (values[indices[entry + ONE]] - here)
        entry += ONE + ONE
    if entry < end:
        even += data[entry] * (values[indices[entry]] - here)
    return even + odd


def outflow(starts: Array, matrix: Parts, out: Floats) -> None:
    indptr, indices, data = matrix
    for number in prange(len(starts) - 1):
        state = np.uint64(number)
        for pair in range(starts[state], starts[state + ONE]):
            total = 0.0
            for entry in range(indptr[pair], indptr[pair + ONE]):
                total += data[entry] if indices[entry] != state else 0.0
            out[pair] = total


@kernel
def place_rows(indptr: Array, rows: Array, new_indptr: Array) -> int:
    end = new_indptr[0] = np.uint64(0)
    for place, row in enumerate(rows):
        end += indptr[row + ONE] - indptr[row]
        new_indptr[place + 1] = end
    return int(new_indptr[-1])


def copy_rows(matrix: Parts, rows: Array, scale: float, chosen: Parts) -> None:
    (indptr, indices, data), (new_indptr, new_indices, new_data) = matrix, chosen
    for number in prange(len(rows)):
        row = np.uint64(number)
        entry, place, end = np.uint64(indptr[rows[row]]), np.uint64(new_indptr[row]), new_indptr[row + ONE]
        while place < end:
            new_indices[place], new_data[place] = indices[entry], scale * data[entry]
            entry, place = entry + ONE, place + ONE


def scores(starts: Array, matrix: Parts, terms: tuple[Floats, float, Floats], out: Floats) -> None:
    (indptr, indices, data), (rewards, scale, values) = matrix, terms
    for number in prange(len(starts) - 1):
        state = np.uint64(number)
        here = values[state]
        for pair in range(starts[state], starts[state + ONE]):
            out[pair] = rewards[pair] + scale * row_drift(indptr, indices, data, pair, values, here)


def bellman(starts: Array, matrix: Parts, terms: tuple[Floats, float, Floats], rows: Array, out: Parts) -> None:
    (indptr, indices, data), (rewards, scale, values), (best, greedy, current) = matrix, terms, out
    for number in prange(len(starts) - 1):
        state = np.uint64(number)
        here, held, top, winner, held_score = values[state], rows[state], -np.inf, starts[state], 0.0
        for pair in range(starts[state], starts[state + ONE]):
            score = rewards[pair] + scale * row_drift(indptr, indices, data, pair, values, here)
            winner = pair if score > top else winner
            top = score if score > top else top
            held_score = score if pair == held else held_score
        best[state], greedy[state], current[state] = top, winner, held_score


def enclose(starts: Array, matrix: Parts, terms: tuple[Floats, float, Floats], rows: Array, out: Floats) -> None:
    (indptr, indices, data), (rewards, scale, values) = matrix, terms
    for number in prange(len(starts) - 1):
        state = np.uint64(number)
        here, held, top, floor = values[state], rows[state], -np.inf, 0.0
        for pair in range(starts[state], starts[state + ONE]):
            begin, end, drift, size = indptr[pair], indptr[pair + ONE], 0.0, 0.0
            for entry in range(begin, end):
                term = data[entry] * (values[indices[entry]] - here)
                drift, size = drift + term, size + abs(term)
            score = rewards[pair] + scale * drift
            allowance = EPSILON * (4.0 * abs(rewards[pair]) + (end - begin + 4.0) * scale * size)
            top = max(top, score + allowance) if allowance < np.inf else np.inf
            floor = score - allowance if pair == held else floor
        out[0, state], out[1, state] = floor, top


def first_best(starts: Array, matrix: Parts, every: Floats, out: Array) -> None:
    for number in prange(len(starts) - 1):
        state = np.uint64(number)
        top, winner = -np.inf, starts[state]
        for pair in range(starts[state], starts[state + ONE]):
            winner = pair if every[pair] > top else winner
            top = every[pair] if every[pair] > top else top
        out[state] = winner
