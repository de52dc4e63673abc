"""Copy rows of a sparse matrix."""

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import ONE, Kernel, Parts


@Kernel
def place_rows(indptr: Array, rows: Array, new_indptr: Array) -> int:
    end = new_indptr[0] = np.uint64(0)
    for place in range(len(rows)):
        end += indptr[rows[place] + ONE] - indptr[rows[place]]
        new_indptr[place + 1] = end
    return int(end)


@Kernel
def copy_rows(first: int, last: int, matrix: Parts, rows: Array, places: Array, copy: Parts) -> None:
    """Copy each row to the given row of `copy`, or in order if there are no `places`."""
    (indptr, indices, data), (new_indptr, new_indices, new_data) = matrix, copy
    for row in range(np.uint64(first), np.uint64(last)):
        place = np.uint64(new_indptr[places[row] if len(places) else row])
        for entry in range(indptr[rows[row]], indptr[rows[row] + ONE]):
            new_indices[place], new_data[place] = indices[entry], data[entry]
            place += ONE


@Kernel
def renumber(indices: Array, numbers: Array, count: int, newcomers: Array) -> int:
    """Replace each index by its number. One that has none (-1) gets the next, and is listed. Give the new count."""
    for entry in range(len(indices)):
        target = indices[entry]
        if numbers[target] < 0:
            numbers[target], newcomers[count] = count, target
            count += 1
        indices[entry] = numbers[target]
    return count


@Kernel
def split_rows(
    matrix: Parts, rows: Array, numbers: Array, scale: float, out: Parts, middle: Array, leak: Floats, diagonal: Floats
) -> int:
    """Copy rows, scaled and renumbered, with the entries left of the diagonal first. Give the number of entries.

    An entry on the diagonal is dropped, and one that leads to a state without a number (-1) is added to the leak.
    """
    (indptr, indices, data), (new_indptr, new_indices, new_data) = matrix, out
    end = new_indptr[0] = np.uint64(0)
    for state in range(len(rows)):
        begin, stop, total, lost = indptr[rows[state]], indptr[rows[state] + ONE], 0.0, 0.0
        for entry in range(begin, stop):
            target = numbers[indices[entry]]
            if target < 0:
                lost += data[entry]
            elif target < state:
                new_indices[end], new_data[end] = target, scale * data[entry]
                total, end = total + data[entry], end + ONE
        middle[state] = end
        for entry in range(begin, stop):
            target = numbers[indices[entry]]
            if target > state:
                new_indices[end], new_data[end] = target, scale * data[entry]
                total, end = total + data[entry], end + ONE
        new_indptr[state + 1] = end
        leak[state] += scale * lost
        diagonal[state] = leak[state] + scale * total
    return int(end)
