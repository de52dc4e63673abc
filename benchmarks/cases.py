"""Whole problems of every structure: a model, a question and a start. They come from `structures`, or from files.

A file is a NumPy ``.npz`` archive; docs/performance.md lists its arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import structures
from benchmarks.workloads import Arrays, by_state, shuffled


@dataclass(frozen=True)
class Problem:
    pairs: sparse.csr_array  # a row for each state-action pair, grouped by state
    starts: np.ndarray  # each state's first row, and the number of rows
    rewards: np.ndarray
    question: str  # average, stationary, total, reach, or a discount factor
    initial: np.ndarray  # the figure asked for is the largest among these states
    sense: str = "max"
    continuous: bool = False
    goal: np.ndarray | None = None  # marks the absorbing states that a total or a reach is about

    @property
    def discount(self) -> float | None:
        return None if self.question.isalpha() else float(self.question)

    @property
    def owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


def _asking(question: str, make: Callable[[], Arrays], initial: int = 0) -> Callable[[], Problem]:
    def problem() -> Problem:
        transitions, rewards = make()
        starts = rewards.shape[1] * np.arange(len(rewards) + 1)
        return Problem(sparse.csr_array(by_state(transitions)), starts, rewards.ravel(), question, np.array([initial]))

    return problem


OWN = {
    "sales (acyclic)": _asking("total", lambda: structures.sales(1000, 200), 200),
    "ring": _asking("average", lambda: structures.ring(100_000)),
    "wear (a hub)": _asking("average", lambda: structures.wear(100_000)),
    "wear, shuffled": _asking("average", lambda: shuffled(structures.wear(100_000))),
    "maze (a grid)": _asking("total", lambda: structures.maze(300)),
    "seasons (rare events)": _asking("average", lambda: structures.seasons(120)),
    "stopping (a far threshold)": _asking("total", lambda: structures.stopping(30_000), 15_000),
    "composition": _asking("0.9999", lambda: structures.composition(5, 100_000)),
}


def load(name: str) -> Problem:
    """Make one of our own cases, or read a file."""
    if name in OWN:
        return OWN[name]()
    with np.load(Path(name)) as file:
        shape = len(file["rewards"]), len(file["starts"]) - 1
        pairs = sparse.csr_array((file["data"], file["indices"], file["indptr"]), shape=shape)
        facts = str(file["question"]), file["initial"], str(file["sense"]), bool(file["continuous"]), file.get("goal")
        return Problem(pairs, file["starts"], file["rewards"], *facts)
