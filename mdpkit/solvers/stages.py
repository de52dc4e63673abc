"""Solve a problem block by block, from the blocks that are led to back to those that lead there.

Large blocks are solved alone and small ones in runs; either is a *stage*. Each stage is a problem of its own, whose
ends are the states already solved. An error in their values moves the stage's by no more than itself, so a stage's
bound is its own plus the largest of its ends'.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from mdpkit.errors import counted
from mdpkit.linalg.arrays import EPSILON, Mask, largest
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.answer import Answer, judged
from mdpkit.solvers.driver import Method, converge, salvage
from mdpkit.solvers.failures import Failure
from mdpkit.solvers.monitor import Monitor
from mdpkit.solvers.problem import Problem, Start
from mdpkit.solvers.tolerance import Tolerance

StageSolver: TypeAlias = Callable[[Problem, Start, Tolerance], Answer]


def converge_in_stages(
    problem: Problem, known: Mask, method: Method, start: Start, tolerance: Tolerance, monitor: Monitor
) -> Answer:
    """Solve for a discounted or total reward. The `known` states keep their values and pairs from the start."""

    def solve_stage(stage: Problem, first: Start, share: Tolerance) -> Answer:
        monitor.next_stage()
        return converge(stage, method, first, share, monitor)

    if not known.any() and (not method.uses_structure or is_one_block(problem)):
        return converge(problem, method, start, tolerance, monitor)
    answer = solve_in_stages(problem, known, solve_stage, start, tolerance, is_whole=not method.uses_structure)
    if problem.decay and answer.failure and answer.failure.is_limit:
        reached = salvage(problem, Start(answer.values, answer.rows), tolerance, answer.failure)
        answer = replace(reached, method=answer.method, reason=answer.reason)
    if not monitor.iterations and not answer.failure:
        monitor.record(answer.bound)
    return judged(problem, answer, tolerance)


def is_one_block(problem: Problem) -> bool:
    """A few single states that lead into one block are not worth a copy of all the rest."""
    blocks = problem.pairs.blocks
    return blocks.count == 1 or (
        blocks.starts[1] + blocks.count - 1 == len(blocks.labels) and blocks.count <= len(blocks.labels) // 100
    )


def solve_in_stages(
    problem: Problem,
    known: Mask,
    solve_stage: StageSolver,
    start: Start,
    tolerance: Tolerance,
    *,
    kept: Mask | None = None,
    is_whole: bool = False,
) -> Answer:
    """Only the `kept` pairs are used. With `is_whole` all states form one stage, in their own order."""
    pairs, blocks = problem.pairs, problem.pairs.blocks
    waiting = [(0, blocks.count)] if is_whole else blocks.stages(np.diff(pairs.state_offsets))[::-1]
    values, errors = start.values.copy(), np.zeros(len(known))
    rows = pairs.starts[:-1].copy() if start.rows is None else start.rows.copy()
    numbers = np.full(len(known), -1, pairs.matrix.indices.dtype)
    share, size, failure = 1 / len(waiting), largest(np.where(known, values, 0)), None
    efforts: Counter[tuple[str, str]] = Counter()
    while waiting and not (failure and failure.is_limit):
        first, last = waiting.pop()
        states = np.arange(len(known)) if is_whole else blocks.order[blocks.starts[first] : blocks.starts[last]]
        if not len(states := states[~known[states]]):
            continue
        try:
            part = problem.part(states, values, numbers, kept)
            cuts = np.flatnonzero(np.diff(blocks.labels[states], prepend=-1, append=-1))
            stage = part.problem if is_whole else replace(part.problem, blocks=cuts)
            begin = part.start(Start(values, start.rows))
            answer = solve_stage(stage, begin, Tolerance(tolerance.rtol, tolerance.at(size)).times(share))
        except OutOfTimeError:
            waiting, failure = [(first, last)], Failure.TIME
            break
        if answer.failure and answer.failure.wants_digits and len(cuts) > 2 and not is_whole and _may_help(tolerance):
            # One block that needs long numbers should not need them for its whole stage.
            waiting += [((first + last) // 2, last), (first, (first + last) // 2)]
            share *= 1 - share
            continue
        values[states], rows[states] = answer.values[: stage.free], part.rows[answer.rows[: stage.free]]
        errors[states] = answer.bound + errors[part.states[stage.free :]].max(initial=0)
        size, failure = max(size, answer.size), answer.failure or failure
        efforts[answer.method, answer.reason] += stage.pairs.matrix.nnz + stage.free
    (method, reason), _ = efforts.most_common(1)[0] if efforts else (("", ""), 0)
    if reason and not is_whole and blocks.count > 2:
        reason = f"{counted(blocks.count, 'block')} solved last to first; {reason}"
    return Answer(values, rows, None, np.inf if waiting else float(errors.max()), method, reason, failure)


def _may_help(tolerance: Tolerance) -> bool:
    return tolerance.atol > 0 or tolerance.rtol > 1e4 * EPSILON
