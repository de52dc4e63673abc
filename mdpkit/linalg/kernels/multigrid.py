"""The loops of `mdpkit.linalg.multigrid`. Matrices come as their three CSR arrays."""

from typing import Any

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import ONE, Parts, kernel


@kernel
def pair_up(links: Parts, groups: Array) -> int:
    """Join each state to the free neighbour it is most strongly linked with, unless that link is a weak one."""
    indptr, indices, data = links
    count = 0
    for state in range(len(groups)):
        if groups[state] >= 0:
            continue
        strongest, nearest, strongest_free, partner = 0.0, state, 0.0, state
        for entry in range(indptr[state], indptr[state + 1]):
            other: Any = np.int64(indices[entry])
            if other != state:
                if data[entry] > strongest:
                    strongest, nearest = data[entry], other
                if groups[other] < 0 and data[entry] > strongest_free:
                    strongest_free, partner = data[entry], other
        if strongest_free >= 0.25 * strongest:
            groups[state] = groups[partner] = count
            count += 1
        else:
            groups[state] = groups[nearest]
    return count


@kernel
def merge(fine: Parts, groups: Array, member_starts: Array, members: Array, coarse: Parts) -> int:
    """Add up the weights between groups, dropping those within a group."""
    indptr, indices, data = fine
    new_indptr, new_indices, new_data = coarse
    count = len(member_starts) - 1
    places, end = np.full(count, -1, np.int64), 0
    for group in range(count):
        begin = new_indptr[group] = end
        for member in range(member_starts[group], member_starts[group + 1]):
            state = members[member]
            for entry in range(indptr[state], indptr[state + ONE]):
                other = groups[indices[entry]]
                if other != group:
                    if places[other] < begin:
                        places[other], new_indices[np.uint64(end)], new_data[np.uint64(end)] = end, other, data[entry]
                        end += 1
                    else:
                        new_data[np.uint64(places[other])] += data[entry]
    new_indptr[count] = end
    return end


@kernel
def weaken_exchange(matrix: Parts, share: float, longest: int, out: Floats) -> None:
    """Take off each weight a share of what its two states exchange both ways. Long rows are not searched."""
    indptr, indices, data = matrix
    for state in range(np.uint64(len(indptr) - 1)):
        is_short = indptr[state + ONE] - indptr[state] <= longest
        for entry in range(indptr[state], indptr[state + ONE]):
            other, back = indices[entry], 0.0
            if is_short and indptr[other + ONE] - indptr[other] <= longest:
                for reverse in range(indptr[other], indptr[other + ONE]):
                    back += data[reverse] if indices[reverse] == state else 0.0
            out[entry] = data[entry] - share * min(data[entry], back)


@kernel
def split(matrix: Parts, lower: Parts, upper: Parts) -> None:
    """Copy the weights below and above the diagonal apart."""
    indptr, indices, data = matrix
    (lower_indptr, lower_indices, lower_data), (upper_indptr, upper_indices, upper_data) = lower, upper
    below = above = np.uint64(0)
    lower_indptr[0] = upper_indptr[0] = 0
    for state in range(np.uint64(len(indptr) - 1)):
        for entry in range(indptr[state], indptr[state + ONE]):
            if indices[entry] < state:
                lower_indices[below], lower_data[below] = indices[entry], data[entry]
                below += ONE
            elif indices[entry] > state:
                upper_indices[above], upper_data[above] = indices[entry], data[entry]
                above += ONE
        lower_indptr[state + ONE], upper_indptr[state + ONE] = below, above


@kernel
def descend(
    lower: Parts, upper: Parts, inverse: Floats, groups: Array, right_side: Floats, solution: Floats, coarse: Floats
) -> None:
    """Sweep forward from zero, and add up the residual over each group."""
    indptr, indices, data = lower
    for state in range(np.uint64(len(solution))):
        total = right_side[state]
        for entry in range(indptr[state], indptr[state + ONE]):
            total += data[entry] * solution[indices[entry]]
        solution[state] = total * inverse[state]
    indptr, indices, data = upper
    coarse[:] = 0
    for state in range(np.uint64(len(solution))):
        total = 0.0
        for entry in range(indptr[state], indptr[state + ONE]):
            total += data[entry] * solution[indices[entry]]
        coarse[groups[state]] += total


@kernel
def ascend(
    lower: Parts,
    upper: Parts,
    inverse: Floats,
    groups: Array,
    right_side: Floats,
    correction: Floats,
    solution: Floats,
    image: Floats,
) -> None:
    """Add each group's correction, sweep backward, and put the matrix times the result in `image`."""
    size = np.uint64(len(solution))
    indptr, indices, data = lower
    for state in range(size):
        solution[state] += correction[groups[state]]
        total = right_side[state]
        for entry in range(indptr[state], indptr[state + ONE]):
            total += data[entry] * solution[indices[entry]]
        image[state] = total
    indptr, indices, data = upper
    for countdown in range(size):
        row = size - ONE - countdown
        total = image[row]
        for entry in range(indptr[row], indptr[row + ONE]):
            total += data[entry] * solution[indices[entry]]
        solution[row] = total * inverse[row]
    indptr, indices, data = lower
    for state in range(size):
        total = image[state]
        for entry in range(indptr[state], indptr[state + ONE]):
            total -= data[entry] * solution[indices[entry]]
        image[state] = total


@kernel
def dot(first: Floats, second: Floats) -> float:
    """Sum in a fixed order, which a threaded BLAS would not."""
    a = b = c = d = 0.0
    whole = len(first) - len(first) % 4
    for place in range(0, whole, 4):
        a += first[place] * second[place]
        b += first[place + 1] * second[place + 1]
        c += first[place + 2] * second[place + 2]
        d += first[place + 3] * second[place + 3]
    for place in range(whole, len(first)):
        a += first[place] * second[place]
    return (a + b) + (c + d)


@kernel
def add_multiple(target: Floats, factor: float, vector: Floats) -> None:
    for place in range(len(target)):
        target[place] += factor * vector[place]
