"""Answers to judge every solver by, from plain SciPy and proved by the Bellman residual."""

import hashlib
from pathlib import Path

import numpy as np

from benchmarks.workloads import Arrays, Vector, by_state

CACHE = Path(__file__).parent.parent / "build" / "benchmarks"
RTOL = 1e-6
"""What every solver is asked for, relative to the gain or to the largest value."""


def gain_bounds(arrays: Arrays, bias: Vector) -> tuple[float, float]:
    """Bounds on the optimal gain, which hold whatever ``bias`` is."""
    best = np.full(len(bias), -np.inf)
    for matrix, rewards in zip(arrays.transitions, arrays.rewards.T, strict=True):
        np.maximum(best, rewards + matrix @ bias, out=best)
    return float((best - bias).min()), float((best - bias).max())


def _modified_policy_iteration(arrays: Arrays, discount: float | None) -> Vector:
    states, actions = arrays.rewards.shape
    pairs = by_state(arrays.transitions) * (discount or 1.0)
    values = np.zeros(states)
    for round_number in range(1, 10_000):
        worth = arrays.rewards.ravel() + pairs @ values
        chosen = worth.reshape(states, actions).argmax(axis=1) + actions * np.arange(states)
        change = worth[chosen] - values
        middle, width = (change.max() + change.min()) / 2, np.ptp(change)
        if discount is None:
            answer = np.array([middle])
        else:
            answer, width = values + middle / (1 - discount), width / (1 - discount)
        if width <= RTOL / 100 * np.abs(answer).max():
            return answer
        chain, rewards = pairs[chosen], arrays.rewards.ravel()[chosen]
        for _ in range(min(5 * round_number, 500)):
            values = chain @ values + rewards
        values -= values[0]
    raise RuntimeError(f"the reference answer did not converge: its bounds are still {width:g} apart")


def reference(arrays: Arrays, discount: float | None) -> Vector:
    """The gain (as one entry) or the discounted values, a hundred times more accurate than ``RTOL``.

    This is slow, so it is kept on disk under a digest of the model.
    """
    digest = hashlib.sha256(f"{discount} {RTOL}".encode() + arrays.rewards.tobytes())
    for matrix in arrays.transitions:
        for part in (matrix.data, matrix.indices, matrix.indptr):
            digest.update(part.tobytes())
    path = CACHE / f"{digest.hexdigest()[:16]}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, _modified_policy_iteration(arrays, discount))
    return np.load(path)
