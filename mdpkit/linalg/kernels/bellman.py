"""Passes over all state-action pairs. `mdpkit.linalg.operators.bellman` and `enclosure` hold their SciPy references."""

import math

import numpy as np

from mdpkit.linalg.arrays import EPSILON, Array, Floats
from mdpkit.linalg.kernels import ONE, Kernel, Parts, inlined

Terms = tuple[Floats, float, Floats]  # rewards, scale, values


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


@Kernel
def outflow(first: int, last: int, starts: Array, matrix: Parts, by_pair: bool, out: Floats) -> None:
    """Give each pair's weight towards other states, or only the largest of each state."""
    indptr, indices, data = matrix
    for state in range(np.uint64(first), np.uint64(last)):
        top = 0.0
        for pair in range(starts[state], starts[state + ONE]):
            total = 0.0
            for entry in range(indptr[pair], indptr[pair + ONE]):
                total += data[entry] if indices[entry] != state else 0.0
            top = total if total > top else top
            if by_pair:
                out[pair] = total
        if not by_pair:
            out[state] = top


@Kernel
def scores(first: int, last: int, starts: Array, matrix: Parts, terms: Terms, out: Floats) -> None:
    (indptr, indices, data), (rewards, scale, values) = matrix, terms
    for state in range(np.uint64(first), np.uint64(last)):
        here = values[state]
        for pair in range(starts[state], starts[state + ONE]):
            out[pair] = rewards[pair] + scale * row_drift(indptr, indices, data, pair, values, here)


@Kernel
def backup(first: int, last: int, starts: Array, matrix: Parts, terms: Terms, rows: Array, out: Parts) -> None:
    (indptr, indices, data), (rewards, scale, values), (best, greedy, current) = matrix, terms, out
    for state in range(np.uint64(first), np.uint64(last)):
        here, held, top, winner, held_score = values[state], rows[state], -np.inf, starts[state], 0.0
        for pair in range(starts[state], starts[state + ONE]):
            score = rewards[pair] + scale * row_drift(indptr, indices, data, pair, values, here)
            winner = pair if score > top else winner
            top = score if score > top else top
            held_score = score if pair == held else held_score
        best[state], greedy[state], current[state] = top, winner, held_score


@Kernel
def enclose(
    first: int, last: int, starts: Array, matrix: Parts, terms: Terms, rows: Array, out: tuple[Floats, Floats]
) -> None:
    """`ceilings` has a place for each pair, or for each state."""
    (indptr, indices, data), (rewards, scale, values), (floors, ceilings) = matrix, terms, out
    by_pair = len(ceilings) > len(floors)
    for state in range(np.uint64(first), np.uint64(last)):
        here, held, top, floor = values[state], rows[state], -np.inf, 0.0
        for pair in range(starts[state], starts[state + ONE]):
            begin, end, drift, size = indptr[pair], indptr[pair + ONE], 0.0, 0.0
            for entry in range(begin, end):
                term = data[entry] * (values[indices[entry]] - here)
                drift, size = drift + term, size + abs(term)
            score = rewards[pair] + scale * drift
            allowance = EPSILON * (4.0 * abs(rewards[pair]) + (end - begin + 4.0) * scale * size)
            ceiling = score + allowance if allowance < np.inf else np.inf
            top = ceiling if ceiling > top else top
            floor = score - allowance if pair == held else floor
            if by_pair:
                ceilings[pair] = ceiling
        floors[state] = floor
        if not by_pair:
            ceilings[state] = top


@Kernel
def first_best(first: int, last: int, starts: Array, every: Floats, out: Array) -> None:
    for state in range(np.uint64(first), np.uint64(last)):
        top, winner = -np.inf, starts[state]
        for pair in range(starts[state], starts[state + ONE]):
            winner = pair if every[pair] > top else winner
            top = every[pair] if every[pair] > top else top
        out[state] = winner


@Kernel
def gauss_seidel(
    blocks: Array,
    starts: Array,
    matrix: Parts,
    terms: Terms,
    equation: tuple[float, float, float],
    passes: tuple[int, int, float, float],
    is_fresh: bool,
    rows: Array,
) -> float:
    """Back up states in place, block by block, going over each block to and fro until its values settle.

    Each state gets the value at which its best residual equals `level`, but falls by no more than `least`. A fresh
    block starts at the value of its worst way out. Give the largest change in the last pass over a block of several
    states.
    """
    (indptr, indices, data), (rewards, scale, values) = matrix, terms
    (decay, level, least), (first_pass, last_pass, atol, rtol) = equation, passes
    unsettled = 0.0
    for block in range(len(blocks) - 1):
        begin, end, change = blocks[block], blocks[block + 1], 0.0
        if is_fresh and end - begin > 1:
            worst = math.inf
            for entry in range(indptr[starts[begin]], indptr[starts[end]]):
                if not begin <= indices[entry] < end and values[indices[entry]] < worst:
                    worst = values[indices[entry]]
            for state in range(begin, end if worst < math.inf else begin):
                values[state] = worst
        for number in range(first_pass, last_pass):
            change = size = 0.0
            for place in range(begin, end):
                state = begin + end - 1 - place if number & 1 else place
                here, top, winner = values[state], least, rows[state]
                for pair in range(starts[state], starts[state + 1]):
                    drift = weight = 0.0
                    for entry in range(indptr[pair], indptr[pair + 1]):
                        target = indices[entry]
                        drift += data[entry] * (values[target] - here)
                        weight += data[entry] if target != state else 0.0
                    residual, rate = rewards[pair] + scale * drift - decay * here - level, scale * weight + decay
                    # Staying put for ever is as good as the value if it earns the level, and never better.
                    step = residual / rate if rate > 0 else 0.0 if residual >= 0 else -math.inf
                    if step > top:
                        top, winner = step, pair
                if top > -math.inf:
                    values[state], rows[state] = here + top, winner
                    change = abs(top) if abs(top) > change else change
                    size = abs(here) if abs(here) > size else size
            if end - begin == 1:
                change = 0.0
            if change <= atol or change <= rtol * size:
                break
        unsettled = change if change > unsettled else unsettled
    return unsettled
