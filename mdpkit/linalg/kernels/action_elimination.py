"""The loops of `mdpkit.linalg.operators.action_elimination`."""

import numpy as np

from mdpkit.linalg.arrays import Array
from mdpkit.linalg.kernels import ONE, Kernel, Parts
from mdpkit.linalg.kernels.bellman import Terms, row_drift


@Kernel
def longest_rows(first: int, last: int, starts: Array, matrix: Parts, out: Array) -> None:
    indptr = matrix[0]
    for state in range(np.uint64(first), np.uint64(last)):
        longest = np.uint64(0)
        for pair in range(starts[state], starts[state + ONE]):
            longest = max(longest, indptr[pair + ONE] - indptr[pair])
        out[state] = longest


@Kernel
def reconsider(first: int, last: int, starts: Array, matrix: Parts, terms: Terms, margin: float, policy: Parts) -> None:
    """Where the chosen pair's lead is used up, choose anew and measure the lead again."""
    (indptr, indices, data), (rewards, scale, values), (rows, changed, leads) = matrix, terms, policy
    for state in range(np.uint64(first), np.uint64(last)):
        if leads[state] > 0:
            continue
        here, held, top, second, winner, held_score = values[state], rows[state], -np.inf, -np.inf, starts[state], 0.0
        for pair in range(starts[state], starts[state + ONE]):
            score = rewards[pair] + scale * row_drift(indptr, indices, data, pair, values, here)
            winner = pair if score > top else winner
            second, top = max(second, min(score, top)), max(score, top)
            held_score = score if pair == held else held_score
        changed[state] = top > held_score + margin
        rows[state] = winner if changed[state] else held
        leads[state] = top - second if rows[state] == winner else 0.0


@Kernel
def copy_changed(
    first: int, last: int, starts: Array, matrix: Parts, rows: Array, changed: Array, chain: Parts
) -> None:
    """Copy each changed state's row into its slot, filling the rest with zero weights."""
    (indptr, indices, data), (slots, new_indices, new_data) = matrix, chain
    for state in range(np.uint64(first), np.uint64(last)):
        if changed[state]:
            entry, end = np.uint64(indptr[rows[state]]), indptr[rows[state] + ONE]
            for place in range(slots[state], slots[state + ONE]):
                new_indices[place], new_data[place] = (indices[entry], data[entry]) if entry < end else (state, 0.0)
                entry += ONE
