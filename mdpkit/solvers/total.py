"""Total reward: merge the cycles that pay nothing, refuse totals that do not exist, and solve what is left."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Mask
from mdpkit.linalg.end_components import end_components
from mdpkit.linalg.graphs import distances_to
from mdpkit.solvers.answer import Answer, Tolerance
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.driver import converge
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Algorithm, Problem, Start
from mdpkit.solvers.reduction import Reduction


def solve_total(
    problem: Problem,
    algorithm: Algorithm,
    start: Start,
    tolerance: Tolerance,
    monitor: Monitor,
    describe: Callable[[int], str],
) -> Answer:
    components, inside = end_components(problem.pairs, problem.rewards == 0)
    reduction = Reduction.of(problem, components, inside, np.zeros(components.max() + 1))
    for faulty, cause in _faults(reduction.problem):
        if faulty.any():
            state = describe(int(np.argmax(faulty[reduction.places])))
            raise ModelError(
                f"the total from {state} {cause}; use Average() or Discounted(...), or let the process end"
            )
    rows = None if start.rows is None else reduction.merge_rows(start.rows)
    answer = converge(
        reduction.problem, algorithm, Start(reduction.merge(start.values), rows, start.deadline), tolerance, monitor
    )
    return replace(answer, values=answer.values[reduction.places], rows=reduction.expand_rows(answer.rows))


def _faults(problem: Problem) -> list[tuple[Mask, str]]:
    """Find the states that have no total. Without any, every policy that does not end loses without limit."""
    pairs = problem.pairs
    is_terminal = np.arange(pairs.state_count) == problem.terminal
    winning, level = np.zeros(pairs.state_count, bool), np.zeros(pairs.state_count, bool)
    if (problem.rewards > 0).any():
        components, inside = end_components(pairs, ~is_terminal[pairs.owners])
        if (problem.rewards[inside] > 0).any():
            members = components >= 0
            start = Start(np.zeros(members.sum()))
            cycling = converge(problem.within(members, inside), automatic, start, Tolerance(1e-12, 0), Monitor())
            assert cycling.gains is not None
            winning[members], level[members] = cycling.gains > cycling.bound, cycling.gains >= -cycling.bound
    return [
        (winning, "is unbounded: the process can stay in a cycle that does better with every round"),
        (
            level,
            "is not defined: the process can stay in a cycle whose gains and losses cancel, so the sum never settles",
        ),
        (np.isinf(distances_to(pairs.graph(), is_terminal)), "is unbounded: the process never ends and goes on paying"),
    ]
