"""The solvers that race on whole problems. Each loads one, and gives a function that solves it to about 1e-6.

It gives None if the problem is not of its kind. Only mdpkit and sound Storm prove their accuracy.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.cases import Problem
from benchmarks.reference import RTOL

Run = Callable[[], float]


def mdpkit(problem: Problem, size: float) -> Run:
    """`size` is roughly the answer's, since the others' accuracy is relative to that and not to the largest value."""
    import mdpkit as mk

    if problem.question == "stationary":
        make = mk.MarkovChain.from_rates if problem.continuous else mk.MarkovChain
        return lambda: float(make(problem.pairs).stationary() @ problem.rewards)
    owners, kind = problem.owners, mk.CTMDP if problem.continuous else mk.MDP
    actions = np.arange(len(owners)) - problem.starts[owners]
    model = kind.from_pairs(owners, actions, problem.pairs, problem.rewards, sense=problem.sense)
    criterion = mk.Average() if problem.question == "average" else mk.Total()
    criterion = criterion if problem.discount is None else mk.Discounted(problem.discount)

    def run() -> float:
        solution = mk.solve(model, criterion, **({"rtol": 0, "atol": RTOL * size} if size else {}))
        return float((solution.gains if problem.question == "average" else solution.values)[problem.initial].max())

    return run


def value_iteration(problem: Problem, size: float) -> Run | None:
    """NumPy, with the span test; for a total, until the values hardly move."""
    sign, discount = 1 if problem.sense == "max" else -1, problem.discount or 1.0
    pairs, rewards = problem.pairs * discount, sign * problem.rewards

    def run() -> float:
        values = np.zeros(len(problem.starts) - 1)
        while True:
            step = np.maximum.reduceat(rewards + pairs @ values, problem.starts[:-1]) - values
            low, high = step.min(), step.max()
            if problem.question == "average":
                values += 0.95 * step
                if high - low <= RTOL * size:
                    return sign * (low + high) / 2
                continue
            values += step
            ahead = discount / (1 - discount) if problem.discount else 0
            if (high - low) * ahead <= 2 * RTOL * size if ahead else max(high, -low) <= RTOL * size / 1000:
                return float((sign * (values + ahead * (low + high) / 2))[problem.initial].max())

    return None if problem.continuous else run


def policy_iteration(problem: Problem, size: float) -> Run | None:
    """SciPy's sparse LU, for a discount or a single closed class."""
    sign, discount, count = 1 if problem.sense == "max" else -1, problem.discount or 1.0, len(problem.starts) - 1
    pairs, rewards, owners = problem.pairs * discount, sign * problem.rewards, problem.owners

    def improved(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        worth = rewards + pairs @ values
        tops = np.flatnonzero(worth == np.maximum.reduceat(worth, problem.starts[:-1])[owners])
        greedy = tops[np.searchsorted(tops, problem.starts[:-1])]
        return np.where(worth[greedy] > worth[rows] + 1e-12 * np.abs(values).max(), greedy, rows)

    def run() -> float:
        rows = improved(np.zeros(count), problem.starts[:-1])
        while True:
            equations = sparse.csc_array(sparse.eye_array(count) - pairs[rows])
            if not problem.discount:  # the gain takes the place of the first state's bias
                equations = sparse.hstack([np.ones((count, 1)), equations[:, 1:]], format="csc")
            values = spsolve(equations, rewards[rows])
            figure = (sign * values)[problem.initial if problem.discount else [0]].max()
            rows, previous = improved(values if problem.discount else np.append(0, values[1:]), rows), rows
            if np.array_equal(rows, previous):
                return float(figure)

    return run if not problem.continuous and (problem.discount or problem.question == "average") else None


def storm(problem: Problem, size: float, *, sound: bool = False) -> Run | None:
    import stormpy

    queries = {
        "reach": 'P{}=? [F "goal"]',
        "total": 'R{}=? [F "goal"]',
        "average": "R{}=? [LRA]",
        "stationary": "R{}=? [S]",
    }
    count, has_choices = len(problem.starts) - 1, len(problem.rewards) >= len(problem.starts)
    if problem.discount or (problem.question in ("reach", "total") and problem.goal is None):
        return None
    entries, builder = (
        problem.pairs.sorted_indices().tocoo(),
        stormpy.SparseMatrixBuilder(0, 0, 0, False, has_choices, 0),
    )
    builder.add_next_values(
        *(part.tolist() for part in (*entries.coords, entries.data, problem.starts[: count * has_choices]))
    )
    labels = stormpy.StateLabeling(count)
    for label, states in {
        "init": problem.initial,
        "goal": np.flatnonzero([] if problem.goal is None else problem.goal),
    }.items():
        labels.add_label(label)
        labels.set_states(label, stormpy.BitVector(count, states.tolist()))
    amounts = {f"optional_state{'_action' * has_choices}_reward_vector": problem.rewards.tolist()}
    parts = stormpy.SparseModelComponents(
        builder.build(), labels, {"": stormpy.SparseRewardModel(**amounts)}, problem.continuous
    )
    model = (stormpy.SparseMdp if has_choices else stormpy.SparseCtmc if problem.continuous else stormpy.SparseDtmc)(
        parts
    )
    query, settings = (
        stormpy.parse_properties(queries[problem.question].format(problem.sense * has_choices))[0],
        stormpy.Environment(),
    )
    if sound:
        settings.solver_environment.set_force_sound()
    return lambda: max(map(stormpy.model_checking(model, query, environment=settings).at, problem.initial.tolist()))


CONTENDERS: dict[str, Callable[[Problem, float], Run | None]] = {
    "mdpkit": mdpkit,
    "Storm": storm,
    "value iteration": value_iteration,
    "policy iteration": policy_iteration,
    "sound Storm": partial(storm, sound=True),
}
