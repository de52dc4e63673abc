"""Passes over the stages of a period. `mdpkit.linalg.operators.steps` holds their SciPy references."""

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import ONE, Kernel, Parts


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
    (key, carry, paid), (indptr, indices, data) = cells, matrix
    outcomes, width = np.uint64(sizes[0]), np.uint64(sizes[1])
    two = ONE + ONE
    for cell in range(np.uint64(len(key))):
        base, amount = carry[cell] * outcomes, sign * paid[cell]
        entry, end, here = np.uint64(indptr[key[cell]]), np.uint64(indptr[key[cell] + ONE]), cell * width
        if width == ONE:
            for each in range(entry, end):
                amount += data[each] * table[index[base + indices[each]]]
            out[cell] = amount
            continue
        for column in range(width):
            out[here + column] = amount
        # Four entries at a time spare three of every four loads and stores of the result.
        while entry + two + ONE < end:
            p, q, r, s = data[entry], data[entry + ONE], data[entry + two], data[entry + two + ONE]
            i, j = index[base + indices[entry]] * width, index[base + indices[entry + ONE]] * width
            k, m = index[base + indices[entry + two]] * width, index[base + indices[entry + two + ONE]] * width
            for column in range(width):
                first = p * table[i + column] + q * table[j + column]
                out[here + column] += first + (r * table[k + column] + s * table[m + column])
            entry += two + two
        for each in range(entry, end):
            p, i = data[each], index[base + indices[each]] * width
            for column in range(width):
                out[here + column] += p * table[i + column]


@Kernel
def choose(starts: Array, actions: Array, width: int, table: Floats, rows: Array, out: Parts) -> None:
    """Give each state's best entry among its allowed actions, the first pair that has it, and that of its own pair."""
    best, greedy, current = out
    for state in range(np.uint64(len(rows))):
        here, top, winner = state * np.uint64(width), -np.inf, starts[state]
        for pair in range(starts[state], starts[state + ONE]):
            score = table[here + actions[pair]]
            winner = pair if score > top else winner
            top = score if score > top else top
        best[state], greedy[state], current[state] = top, winner, table[here + actions[rows[state]]]
