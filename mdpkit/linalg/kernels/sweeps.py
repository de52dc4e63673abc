"""Passes over all state-action pairs. `mdpkit.linalg.sweeps` and `enclosure` hold their SciPy references.

`states` holds the first state to do and the one after the last. The inner loop is written out in each kernel, and
tuples are unpacked first, because Numba would otherwise count references for every row.
"""

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Array, Floats
from mdpkit.linalg.kernels import ONE, Parts, kernel


@kernel
def outflow(states: Array, starts: Array, matrix: Parts, out: Floats) -> None:
    indptr, indices, data = matrix
    for state in range(states[0], states[1]):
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


@kernel
def copy_rows(span: Array, matrix: Parts, rows: Array, scale: float, chosen: Parts) -> None:
    (indptr, indices, data), (new_indptr, new_indices, new_data) = matrix, chosen
    for row in range(span[0], span[1]):
        entry, place, end = np.uint64(indptr[rows[row]]), np.uint64(new_indptr[row]), new_indptr[row + ONE]
        while place < end:
            new_indices[place], new_data[place] = indices[entry], scale * data[entry]
            entry, place = entry + ONE, place + ONE


@kernel
def scores(states: Array, starts: Array, matrix: Parts, terms: tuple[Floats, float, Floats], out: Floats) -> None:
    (indptr, indices, data), (rewards, scale, values) = matrix, terms
    for state in range(states[0], states[1]):
        here = values[state]
        for pair in range(starts[state], starts[state + ONE]):
            drift = 0.0
            for entry in range(indptr[pair], indptr[pair + ONE]):
                drift += data[entry] * (values[indices[entry]] - here)
            out[pair] = rewards[pair] + scale * drift


@kernel
def bellman(
    states: Array, starts: Array, matrix: Parts, terms: tuple[Floats, float, Floats], rows: Array, out: Parts
) -> None:
    (indptr, indices, data), (rewards, scale, values), (best, greedy, current) = matrix, terms, out
    for state in range(states[0], states[1]):
        here, held, top, winner, held_score = values[state], rows[state], -np.inf, starts[state], 0.0
        for pair in range(starts[state], starts[state + ONE]):
            drift = 0.0
            for entry in range(indptr[pair], indptr[pair + ONE]):
                drift += data[entry] * (values[indices[entry]] - here)
            score = rewards[pair] + scale * drift
            winner = pair if score > top else winner
            top = score if score > top else top
            held_score = score if pair == held else held_score
        best[state], greedy[state], current[state] = top, winner, held_score


@kernel
def enclose(
    states: Array, starts: Array, matrix: Parts, terms: tuple[Floats, float, Floats], rows: Array, out: Floats
) -> None:
    (indptr, indices, data), (rewards, scale, values) = matrix, terms
    for state in range(states[0], states[1]):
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


@kernel
def first_best(states: Array, starts: Array, matrix: Parts, every: Floats, out: Array) -> None:
    for state in range(states[0], states[1]):
        top, winner = -np.inf, starts[state]
        for pair in range(starts[state], starts[state + ONE]):
            winner = pair if every[pair] > top else winner
            top = every[pair] if every[pair] > top else top
        out[state] = winner
