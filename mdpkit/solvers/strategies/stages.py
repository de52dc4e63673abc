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
from mdpkit.linalg.arrays import EPSILON, Indices, Mask, largest
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.bounds.checks import check_for
from mdpkit.solvers.bounds.near_zero import judged
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import salvage
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Part, Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.precision import converge

StageSolver: TypeAlias = Callable[[Problem, Start, Tolerance], Answer]


def converge_in_stages(problem: Problem, known: Mask, start: Start, job: Job) -> Answer:
    """Solve for a discounted or total reward. The `known` states keep their values and pairs from the start."""
    uses_structure = job.method.uses_structure
    if not known.any() and (not uses_structure or is_one_block(problem)):
        return converge(problem, start, job)

    def solve_stage(stage: Problem, first: Start, tolerance: Tolerance) -> Answer:
        job.monitor.next_stage()
        return converge(stage, first, job.aiming_at(tolerance))

    stages = Stages(problem, known, start)
    answer = (
        stages.solve(solve_stage, job.tolerance) if uses_structure else stages.solve_as_one(solve_stage, job.tolerance)
    )
    if problem.decay and answer.failure and answer.hit_a_limit:
        check = check_for(problem, Start(answer.values, answer.rows))
        reached = salvage(check, None, job.tolerance, answer.failure)
        answer = replace(reached, method=answer.method, reason=answer.reason)
    if not job.monitor.iterations and not answer.failure:
        job.monitor.record(answer.bound)
    return judged(problem, answer, job.tolerance)


def is_one_block(problem: Problem) -> bool:
    """A few single states that lead into one block are not worth a copy of all the rest."""
    blocks = problem.pairs.blocks
    if blocks.count == 1:
        return True
    state_count = problem.pairs.state_count
    are_others_single = blocks.starts[1] + blocks.count - 1 == state_count
    return bool(are_others_single and blocks.count <= state_count // 100)


class Stages:
    """The values, pairs and errors of a problem's states, as its stages are solved. Only the `kept` pairs are used."""

    def __init__(self, problem: Problem, known: Mask, start: Start, kept: Mask | None = None) -> None:
        self._problem = problem
        self._known = known
        self._first_rows = start.rows
        self._kept = kept
        self._numbers = problem.scratch_numbers()
        self._values = start.values.copy()
        self._rows = problem.rows_of(start).copy()
        self._errors = np.zeros(len(known))
        self._size = largest(np.where(known, start.values, 0))  # of the values so far
        self._failure: Failure | None = None
        self._efforts: Counter[tuple[str, str]] = Counter()  # the entries that each method and reason account for

    def solve(self, solve_stage: StageSolver, tolerance: Tolerance) -> Answer:
        blocks = self._problem.pairs.blocks
        waiting = blocks.stages(np.diff(self._problem.pairs.state_offsets))[::-1]  # runs of blocks, the next one last
        share = 1 / len(waiting)
        while waiting and not (self._failure and self._failure.is_limit):
            first, last = waiting.pop()
            states = blocks.order[blocks.starts[first] : blocks.starts[last]]
            states = states[~self._known[states]]
            if not len(states):
                continue
            cuts = blocks.cuts(states)
            try:
                part, answer = self._attempt(states, cuts, solve_stage, tolerance, share)
            except OutOfTimeError:
                return self._answer(is_complete=False).failing(Failure.TIME)
            has_several_blocks = len(cuts) > 2
            if answer.wants_digits and has_several_blocks and _is_within_float64(tolerance):
                # One block that needs long numbers should not need them for its whole stage.
                middle = (first + last) // 2
                waiting += [(middle, last), (first, middle)]
                share *= 1 - share
            else:
                self._accept(part, answer)
        answer = self._answer(is_complete=not waiting)
        if answer.reason and blocks.count > 2:
            return replace(answer, reason=f"{counted(blocks.count, 'block')} solved last to first; {answer.reason}")
        return answer

    def solve_as_one(self, solve_stage: StageSolver, tolerance: Tolerance) -> Answer:
        """Let all states that are not known form one stage, in their own order."""
        states = np.flatnonzero(~self._known)
        if len(states):
            try:
                self._accept(*self._attempt(states, None, solve_stage, tolerance, share=1.0))
            except OutOfTimeError:
                return self._answer(is_complete=False).failing(Failure.TIME)
        return self._answer(is_complete=True)

    def _attempt(
        self, states: Indices, cuts: Indices | None, solve_stage: StageSolver, tolerance: Tolerance, share: float
    ) -> tuple[Part, Answer]:
        part = self._problem.part(states, self._values, self._kept, self._numbers)
        start = part.start(Start(self._values, self._first_rows))
        own_tolerance = Tolerance(tolerance.rtol, tolerance.at(self._size)).times(share)
        return part, solve_stage(replace(part.problem, blocks=cuts), start, own_tolerance)

    def _accept(self, part: Part, answer: Answer) -> None:
        free = part.problem.free
        states = part.states[:free]
        self._values[states] = answer.values[:free]
        self._rows[states] = part.original_rows(answer.rows)
        self._errors[states] = answer.bound + self._errors[part.ends].max(initial=0)
        self._size = max(self._size, answer.size)
        self._failure = answer.failure or self._failure
        self._efforts[answer.method, answer.reason] += part.problem.pairs.matrix.nnz + free

    def _answer(self, *, is_complete: bool) -> Answer:
        method, reason = max(self._efforts, key=self._efforts.__getitem__, default=("", ""))
        bound = float(self._errors.max()) if is_complete else np.inf
        return Answer(self._values, self._rows, None, bound, method, reason, self._failure)


def _is_within_float64(tolerance: Tolerance) -> bool:
    return tolerance.atol > 0 or tolerance.rtol > 1e4 * EPSILON
