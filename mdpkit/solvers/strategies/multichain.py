"""The average reward of any model (Puterman, chapter 9): the gains, and then the bias of the pairs that keep them."""

from dataclasses import replace

import numpy as np

from mdpkit.linalg.arrays import Floats, largest, span
from mdpkit.linalg.graphs.paths import closed_classes
from mdpkit.linalg.operators.bellman import scores
from mdpkit.runtime.deadline import OutOfTimeError
from mdpkit.solvers.algorithms.settling import settle
from mdpkit.solvers.bounds.checks import check_for, gain_errors
from mdpkit.solvers.bounds.near_zero import judged, least_size
from mdpkit.solvers.engine.answer import Answer
from mdpkit.solvers.engine.driver import salvage
from mdpkit.solvers.engine.failures import Failure
from mdpkit.solvers.engine.iterate import Start
from mdpkit.solvers.engine.problem import Problem
from mdpkit.solvers.engine.tolerance import Tolerance
from mdpkit.solvers.strategies.gains import SHARE, best_gains
from mdpkit.solvers.strategies.job import Job
from mdpkit.solvers.strategies.precision import converge
from mdpkit.solvers.strategies.stages import Stages, is_one_block

# The bias carries no bound, so a stage that has not settled after so many iterations is left as it is.
MOST_BIAS_ITERATIONS = 200


def solve_average(problem: Problem, start: Start, job: Job) -> Answer:
    if not job.method.uses_structure or _has_one_gain(problem):
        return converge(problem, start, job)
    tolerance = job.tolerance
    answer = best_gains(problem, start, job)
    if answer.failure and answer.hit_a_limit:
        if answer.bound == np.inf:
            check = check_for(problem, Start(answer.values, answer.rows))
            return salvage(check, None, tolerance, answer.failure)
    else:
        try:
            with np.errstate(all="ignore"):
                answer = _with_bias(problem, answer, tolerance)
        except OutOfTimeError:
            return answer.failing(Failure.TIME)
    return judged(problem, _merged(problem, answer, tolerance), tolerance)


def _has_one_gain(problem: Problem) -> bool:
    """Tell whether there is one block, but for a few states that every pair leaves for it."""
    if not is_one_block(problem):
        return False
    blocks = problem.pairs.blocks
    if blocks.count == 1:
        return True
    others = blocks.order[blocks.starts[1] :]
    part = problem.pairs.part(others, problem.scratch_numbers())[0]
    return bool(part.outflow[: part.starts[len(others)]].all())


def _with_bias(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer:
    """Improve the policy outside the closed classes, and keep the result if it provably still earns the gains."""
    bias = _bias(problem, answer, tolerance)
    if bias is None:
        return answer
    answer = replace(answer, values=bias.values)
    if np.array_equal(bias.rows, answer.rows):
        return answer
    wanted = _wanted(problem, replace(answer, rows=bias.rows), tolerance)  # the old policy may pay needless penalties
    bound = float(gain_errors(problem, bias.values, bias.rows, answer.outcome).max())
    if not bound <= wanted:  # the residuals alone do not show it, so the new policy is evaluated
        own = best_gains(problem.restricted(bias.rows), Start(_finite(bias.values)), Job(tolerance))
        bound = answer.bound + own.bound + largest(own.outcome - answer.outcome)
    acceptable = wanted if answer.bound <= wanted else 4 * answer.bound
    return replace(answer, rows=bias.rows, bound=bound) if bound <= acceptable else answer


def _bias(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer | None:
    """The bias is the total of reward less gain, until a closed class is reached; None if all states are in one."""
    pairs = problem.pairs
    gains = answer.outcome
    is_closed = closed_classes(pairs) >= 0
    if is_closed.all():
        return None
    keeps_gain = None
    if span(gains) > answer.bound:
        gain_drift = scores(pairs, np.zeros(pairs.pair_count), 1.0, gains)
        keeps_gain = gain_drift >= -answer.bound * pairs.outflow
        keeps_gain[answer.rows] = True
    excess = problem.rewards - np.repeat(gains, np.diff(pairs.starts))
    excess[(np.abs(excess) <= answer.bound) & (pairs.outflow == 0)] = 0  # staying put at the gain earns no bias
    enough = 2 * max(answer.bound, SHARE * tolerance.at(answer.size))

    def settle_stage(stage: Problem, first: Start, _: Tolerance) -> Answer:
        settled = settle(stage, first, enough, MOST_BIAS_ITERATIONS)
        return Answer(settled.values, stage.rows_of(settled), None, 0.0)

    stages = Stages(replace(problem, rewards=excess), is_closed, Start(_finite(answer.values), answer.rows), keeps_gain)
    bias = stages.solve(settle_stage, tolerance)
    if bias.failure is Failure.TIME:
        raise OutOfTimeError
    return bias


def _merged(problem: Problem, answer: Answer, tolerance: Tolerance) -> Answer:
    """Report gains as one if they differ by less than their bound, and the tolerance allows it."""
    gains = answer.outcome
    spread = span(gains)
    if 0 < spread <= answer.bound and answer.bound + spread <= _wanted(problem, answer, tolerance):
        return replace(answer, gains=np.full(len(gains), gains[0]), bound=answer.bound + spread)
    return answer


def _wanted(problem: Problem, answer: Answer, tolerance: Tolerance) -> float:
    return tolerance.at(max(answer.size, least_size(problem, answer)))


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0, neginf=0)
