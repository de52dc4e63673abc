"""Passes over all state-action pairs. `mdpkit.linalg.sweeps` holds their SciPy references."""

import numpy as np

from mdpkit.linalg.arrays import Array, Floats
from mdpkit.linalg.kernels import kernel


@kernel
def outflow(first: int, last: int, starts: Array, indptr: Array, indices: Array, data: Floats, out: Floats) -> None:
    for state in range(np.uint64(first), np.uint64(last)):
        for pair in range(starts[state], starts[state + np.uint64(1)]):
            total = 0.0
            for entry in range(indptr[pair], indptr[pair + np.uint64(1)]):
                total += data[entry] if indices[entry] != state else 0.0
            out[pair] = total


@kernel
def bellman(
    first: int,
    last: int,
    starts: Array,
    indptr: Array,
    indices: Array,
    data: Floats,
    rewards: Floats,
    scale: float,
    values: Floats,
    incumbents: Array,
    best: Floats,
    greedy: Array,
    current: Floats,
) -> None:
    for state in range(np.uint64(first), np.uint64(last)):
        here, top, winner, incumbent, held = values[state], -np.inf, starts[state], incumbents[state], 0.0
        for pair in range(starts[state], starts[state + np.uint64(1)]):
            drift = 0.0
            for entry in range(indptr[pair], indptr[pair + np.uint64(1)]):
                drift += data[entry] * (values[indices[entry]] - here)
            score = rewards[pair] + scale * drift
            winner = pair if score > top else winner
            top = max(top, score)
            held = score if pair == incumbent else held
        best[state], greedy[state], current[state] = top, winner, held


@kernel
def scores(
    first: int,
    last: int,
    starts: Array,
    indptr: Array,
    indices: Array,
    data: Floats,
    rewards: Floats,
    scale: float,
    values: Floats,
    out: Floats,
) -> None:
    for state in range(np.uint64(first), np.uint64(last)):
        here = values[state]
        for pair in range(starts[state], starts[state + np.uint64(1)]):
            drift = 0.0
            for entry in range(indptr[pair], indptr[pair + np.uint64(1)]):
                drift += data[entry] * (values[indices[entry]] - here)
            out[pair] = rewards[pair] + scale * drift


@kernel
def enclose(
    first: int,
    last: int,
    starts: Array,
    indptr: Array,
    indices: Array,
    data: Floats,
    rewards: Floats,
    scale: float,
    values: Floats,
    rows: Array,
    unit: float,
    lower: Floats,
    upper: Floats,
) -> None:
    for state in range(np.uint64(first), np.uint64(last)):
        here, top = values[state], -np.inf
        for pair in range(starts[state], starts[state + np.uint64(1)]):
            begin, end = indptr[pair], indptr[pair + np.uint64(1)]
            drift, size = 0.0, 0.0
            for entry in range(begin, end):
                term = data[entry] * (values[indices[entry]] - here)
                drift += term
                size += abs(term)
            score = rewards[pair] + scale * drift
            allowance = unit * (4.0 * abs(rewards[pair]) + (end - begin + 4.0) * scale * size)
            top = max(top, score + allowance) if allowance < np.inf else np.inf
            if pair == rows[state]:
                lower[state] = score - allowance
        upper[state] = top
