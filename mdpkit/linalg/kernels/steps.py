"""Passes over the stages of a period. `mdpkit.linalg.operators.steps` holds their SciPy references."""

from typing import Any

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import ONE, Kernel, Parts, inlined


@inlined
def _outcome(matrix: Parts, index: Array, base: int, width: Any, entry: Any) -> tuple[float, int]:
    """Give an entry's probability, and where the row that it leads to begins in the next table."""
    _, indices, data = matrix
    return data[entry], index[base + indices[entry]] * width


@Kernel
def expect(
    cells: tuple[Array, Array, Floats],
    matrix: Parts,
    index: Array,
    sizes: tuple[int, int],
    sign: float,
    table: Floats,
    out: Floats,
) -> None:
    """Give each cell's amount plus the expected entry of the next table, in every column."""
    key, carry, paid = cells
    indptr, indices, data = matrix
    outcomes = np.uint64(sizes[0])
    width = np.uint64(sizes[1])
    two = ONE + ONE
    three = two + ONE
    for cell in range(np.uint64(len(key))):
        # out(c, a) = sign paid(c) + sum_j p(j | key(c)) table(index(carry(c), j), a)
        base = carry[cell] * outcomes
        amount = sign * paid[cell]
        entry = np.uint64(indptr[key[cell]])
        end = np.uint64(indptr[key[cell] + ONE])
        if width == ONE:
            for each in range(entry, end):
                amount += data[each] * table[index[base + indices[each]]]
            out[cell] = amount
            continue
        here = cell * width
        for column in range(width):
            out[here + column] = amount
        # Four entries at a time spare three of every four loads and stores of the result.
        while entry + three < end:
            p0, row0 = _outcome(matrix, index, base, width, entry)
            p1, row1 = _outcome(matrix, index, base, width, entry + ONE)
            p2, row2 = _outcome(matrix, index, base, width, entry + two)
            p3, row3 = _outcome(matrix, index, base, width, entry + three)
            for column in range(width):
                first_half = p0 * table[row0 + column] + p1 * table[row1 + column]
                second_half = p2 * table[row2 + column] + p3 * table[row3 + column]
                out[here + column] += first_half + second_half
            entry += two + two
        for each in range(entry, end):
            p, row = _outcome(matrix, index, base, width, each)
            for column in range(width):
                out[here + column] += p * table[row + column]


@Kernel
def choose(starts: Array, actions: Array, width: int, table: Floats, rows: Array, out: Parts) -> None:
    """Give each state's best entry among its allowed actions, the first pair that has it, and that of its own pair."""
    best, greedy, current = out
    for state in range(np.uint64(len(rows))):
        # best(s) = max over the allowed a of table(s, a)
        here = state * np.uint64(width)
        winner = starts[state]
        top = -np.inf
        for pair in range(starts[state], starts[state + ONE]):
            score = table[here + actions[pair]]
            winner = pair if score > top else winner
            top = score if score > top else top
        best[state] = top
        greedy[state] = winner
        current[state] = table[here + actions[rows[state]]]
