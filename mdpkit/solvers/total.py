"""Total reward (Puterman, chapter 7): merge the cycles that pay nothing, refuse totals that do not exist, and solve."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mdpkit.errors import ModelError
from mdpkit.linalg.arrays import Mask
from mdpkit.linalg.graphs.end_components import end_components
from mdpkit.linalg.graphs.paths import closed_classes, distances_to
from mdpkit.linalg.graphs.reachability import surely
from mdpkit.linalg.operators.bellman import first_best, scores, stays_in_block
from mdpkit.linalg.systems.system import Classes
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.answer import Answer
from mdpkit.solvers.automatic import automatic
from mdpkit.solvers.driver import Method, converge
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.reduction import Reduction
from mdpkit.solvers.stages import converge_in_stages
from mdpkit.solvers.tolerance import Tolerance


def solve_total(
    problem: Problem,
    method: Method,
    start: Start,
    tolerance: Tolerance,
    monitor: Monitor,
    describe: Callable[[int], str],
) -> Answer:
    pairs = problem.pairs
    richest = first_best(pairs, problem.rewards)
    is_final = (pairs.fastest == 0) & (problem.rewards[richest] == 0)
    free = (problem.rewards == 0) & ~np.repeat(is_final, np.diff(pairs.starts))
    reduction = None
    if (free & stays_in_block(pairs)).any() and end_components(pairs, free)[1].any():
        components, inside = end_components(pairs, problem.rewards == 0)
        reduction = Reduction.of(problem, components, inside, np.zeros(components.max() + 1))
        problem, is_final = reduction.problem, reduction.known
        start = Start(reduction.merge(start.values), None if start.rows is None else reduction.merge_rows(start.rows))
    for faulty, cause in _faults(problem, is_final):
        if faulty.any():
            state = describe(int(np.argmax(faulty if reduction is None else faulty[reduction.places])))
            raise ModelError(
                f"the total from {state} {cause}; use Average() or Discounted(...), or let the process end"
            )
    start = replace(start, values=np.where(is_final, 0, start.values))
    answer = converge_in_stages(problem, is_final, method, start, tolerance, monitor)
    if reduction is None:
        return replace(answer, rows=np.where(is_final, richest, answer.rows))
    return replace(answer, values=answer.values[reduction.places], rows=reduction.expand_rows(answer.rows))


def solve_until(
    problem: Problem, start: Start, tolerance: Tolerance, solve: Callable[[Problem, Start, Tolerance], Answer]
) -> Answer:
    """Where nothing is ever gained, a state that cannot be sure to stop losing has the total minus infinity."""
    pairs = problem.pairs
    if problem.rewards.max() > 0:
        return solve(problem, start, tolerance)
    ends, usable = surely(pairs, resting := end_components(pairs, problem.rewards == 0)[0] >= 0)
    if ends.all():
        return solve(problem, start, tolerance)
    usable = (scores(pairs, np.zeros(pairs.pair_count), 1.0, (~ends).astype(float)) == 0) & (
        usable | resting[pairs.owners]
    )
    states, values, rows = np.flatnonzero(ends), np.full(len(ends), -np.inf), pairs.starts[:-1].copy()
    if not len(states):
        return Answer(values, rows, None, 0.0, reason="the graph alone")
    part = problem.part(states, start.values, np.full(len(ends), -1, pairs.matrix.indices.dtype), usable)
    answer = solve(part.problem, part.start(start), tolerance)
    values[states], rows[states] = answer.values, part.rows[answer.rows]
    return replace(answer, values=values, rows=rows)


def _faults(problem: Problem, is_final: Mask) -> Iterator[tuple[Mask, str]]:
    """Find the states that have no total. Without any, every policy that does not end loses without limit."""
    pairs = problem.pairs
    if (is_paid := problem.rewards > 0).any() and (is_paid & stays_in_block(pairs)).any():
        components, inside = end_components(pairs, ~is_final[pairs.owners])
        if (is_paid & inside).any():
            members, values = np.flatnonzero(components >= 0), np.zeros(pairs.state_count)
            part = problem.part(members, values, np.full(len(values), -1, pairs.matrix.indices.dtype), inside)
            cycles = replace(part.problem, classes=Classes(components[members]))
            best = converge(cycles, Method(automatic), Start(values[members]), Tolerance(1e-12, 0), Monitor())
            if best.failure is Failure.TIME:
                raise OutOfTimeError
            gains = np.full(len(values), -np.inf)
            gains[members] = best.gains
            yield gains > best.bound, "is unbounded: the process can stay in a cycle that does better with every round"
            yield (
                (components >= 0) & (gains >= -best.bound),
                "is not defined: the process can stay in a cycle whose gains and losses cancel, "
                "so the sum never settles",
            )
    if ((closed_classes(pairs) >= 0) & ~is_final).any():
        yield np.isinf(distances_to(pairs.graph(), is_final)), "is unbounded: the process never ends and goes on paying"
